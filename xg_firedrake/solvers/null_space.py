"""Solving in the presence of harmonic forms, which the equation neither balances in f nor determines in u.

The discrete harmonic forms are the eigenfunctions of the lowest eigenvalues, as many as the topology says. Those
eigenvalues are zero or nearly so. For a scalar they are the constants on the pieces of the domain, and where there is
only one piece, one unknown is fixed. Otherwise the matrix gets a small shift, which a few more solves take out again.
"""

import math
from collections.abc import Callable
from typing import cast

import firedrake as fd
import numpy as np
import ufl

from .._support.backend import assembler, cell_nodes, local_cells, local_nodes
from .._support.timing import counting
from ..errors import SolverError
from ..exterior import KForm
from ..formulations.terms import on_cells, with_quadrature
from ..linalg.free_unknowns import FreeUnknowns, ReducedSystem
from ..linalg.ksp import Convergence, Hint
from ..mesh.geometry import extent
from ..mesh.nodes import node_maxima
from ..methods.discretization import Discretization
from ..methods.values import Loads, Values, add, constant_u, pairing
from ..methods.weights import Weight
from ..problem.harmonic import free_pieces
from .systems import Backend

# The shift, as a fraction of the scale of the smallest positive eigenvalue.
_SHIFT = 1e-3
TOLERANCE = 1e-11
# Corrections that stop shrinking below this are the round-off or the tolerance of the solves.
_STAGNATION = 1e-5
# Larger ones are never taken for that, whatever round-off is expected.
_UNSETTLED = 1e-2
_MAX_STEPS = 200


def _has_converged(change: float, previous: float, round_off: float) -> bool:
    """Return whether an iteration that contracts by `change / previous` is close enough, or as close as it gets."""
    remaining = change * min(1, change / previous)
    has_stalled = 0.95 * previous < change < max(_STAGNATION, min(10 * round_off, _UNSETTLED))
    return remaining < TOLERANCE or has_stalled


class Mass:
    """Takes the unknown u to the linear form (βu, ·)."""

    def __init__(self, discretization: Discretization) -> None:
        self.space = discretization.spaces.of("u")
        self._u = fd.Function(self.space)
        self._discretization = discretization
        self._assemble = assembler(self.form(self._u))

    def form(self, u: fd.Function | fd.Argument) -> ufl.Form:
        """Return (βu, v), for a Function or the trial function."""
        discretization = self._discretization
        left, right = (KForm(value, discretization.k) for value in (u, fd.TestFunction(self.space)))
        weight = discretization.materials.storage
        return with_quadrature(on_cells(weight.times(left) if weight else left, right), discretization)

    def __call__(self, u: fd.Function) -> fd.Cofunction:
        u.dat.copy(self._u.dat)
        return self._assemble()

    def inverse(self, moments: fd.Cofunction) -> fd.Function:
        """Return the u of a linear form (βu, ·)."""
        system = ReducedSystem(self.form(fd.TrialFunction(self.space)), FreeUnknowns(self.space, []), {})
        return system.solve(moments)[0]


class HarmonicForms:
    """The harmonic forms of a discretization. Make this before its forms, which it may shift, and then call `find`.

    Attributes:
        count: Their number.
        pinned: Whether they are the constants, and the backend must fix one unknown.
        basis: Orthonormal harmonic forms, each with the other unknowns that belong to it.
        round_off: The relative round-off in the basis, if it was measured.
    """

    def __init__(self, discretization: Discretization) -> None:
        self.count, self.mass, self.round_off = discretization.harmonic_count, Mass(discretization), 0.0
        self._constant = constant_u(discretization)
        self.pinned = self._is_shifted = False
        if self.count:
            self._make_regular(discretization)
        self._rng = np.random.default_rng(discretization.mesh.comm.rank)
        self.basis: list[Values] = []
        self._duals: list[fd.Cofunction] = []

    def _make_regular(self, discretization: Discretization) -> None:
        """Decide on fixing an unknown, or else add a shift on each piece that has harmonic forms."""
        materials, mesh = discretization.materials, discretization.mesh
        reacts = materials.reacts[: local_cells(mesh)]
        pieces = free_pieces(mesh, discretization.boundary.parts, discretization.k, reacts)
        self._pieces = self._at_nodes(pieces + 1).astype(int) - 1
        is_alone = self.count == 1 and not discretization.anywhere(pieces < 0)
        self.pinned = is_alone and self._constant is not None
        if self.pinned:
            return
        count = 1 + max(mesh.comm.allgather(pieces.max(initial=-1)))
        rates = materials.least_rates(np.where(pieces < 0, count, pieces), count + 1)
        shifts = np.where(pieces < 0, 0, _SHIFT * rates[pieces] / extent(mesh) ** 2)
        materials.add_reaction(Weight.of_cells(mesh, shifts))
        self._shifts, self._is_shifted = self._at_nodes(shifts), True

    def _at_nodes(self, of_cells: np.ndarray) -> np.ndarray:
        """Return for this rank's nodes of u a value that is the same in all cells of a piece, and not negative."""
        nodes = cell_nodes(self.mass.space)
        return node_maxima(self.mass.space, nodes, of_cells[:, None])[: local_nodes(self.mass.space)]

    def _append(self, values: Values) -> None:
        """Add a vector to the basis by Gram–Schmidt."""
        for _ in range(2):
            for other, dual in zip(self.basis, self._duals, strict=True):
                coefficient = pairing(dual, values["u"])
                for name, value in values.items():
                    add(value, -coefficient, other[name])
        dual = self.mass(values["u"])
        norm = math.sqrt(pairing(dual, values["u"]))
        for value in (dual, *values.values()):
            value.dat.data[...] /= norm
        self.basis.append(values)
        self._duals.append(dual)

    def noise(self) -> fd.Function:
        """Return a u with random coefficients."""
        u = fd.Function(self.mass.space)
        u.dat.data[...] = self._rng.normal(size=u.dat.data.shape)
        return u

    def find(self, backend: Backend | None) -> list[Values]:
        """Compute and return the basis, by inverse iteration on a subspace. The constants need no backend.

        SLEPc's would keep u alone. Here each form also needs its σ and ξ, each solve is told what the last has found,
        and the iteration must end where the solves' round-off stops it.
        """
        for piece in range(self.count):
            start = self.noise()
            start.dat.data[self._pieces < 0] = 0
            if self._constant is not None:
                start.dat.data[:] = np.where(self._pieces == piece, self._constant.dat.data_ro, 0)
            self._append({"u": start})
        if self.count and self._constant is None:
            with counting("Harmonic forms") as count_solve:
                self._iterate(cast(Backend, backend), count_solve)
        return self.basis

    def _iterate(self, backend: Backend, count_solve: Callable[[], None]) -> None:
        previous = 1.0
        for _ in range(_MAX_STEPS):
            earlier, duals, self.basis, self._duals = self.basis, self._duals, [], []
            results = []
            for dual in duals:
                backend.linear.hint = Hint(null_space=self.count)
                results.append(backend.solve({"u": dual}))
                count_solve()
            self.round_off = max(convergence.round_off for _, convergence in results)
            for values, _ in results:
                self._append(values)
            for values in earlier:
                self.remove_from(values["u"])
            change = max(self.norm(values["u"]) for values in earlier)
            if _has_converged(change, previous, self.round_off):
                return
            previous = change
        raise SolverError(
            f"The {self.count} harmonic form(s) do not stand apart from the other eigenfunctions; refine the mesh"
            " or use a smaller rho."
        )

    def norm(self, u: fd.Function) -> float:
        """Return the root of (βu, u)."""
        return math.sqrt(max(pairing(self.mass(u), u), 0))

    def remove_from(self, u: fd.Function) -> None:
        """Make u orthogonal to the harmonic forms."""
        for values, dual in zip(self.basis, self._duals, strict=True):
            add(u, -pairing(dual, u), values["u"])

    def _times_shift(self, u: fd.Function) -> fd.Cofunction:
        product = self.mass(u)
        product.dat.data.T[...] *= self._shifts
        return product

    def _solve_projected(
        self, backend: Backend, loads: Loads, guess: fd.Function | None
    ) -> tuple[Values, fd.Function, Convergence]:
        """Solve once, with `guess` for u in the shift. The load −(βf, v) loses the harmonic part of f first."""
        loads = loads | {"u": loads["u"].copy(deepcopy=True)}
        if guess is not None:
            add(loads["u"], -1, self._times_shift(guess))
        harmonic = fd.Function(self.mass.space, name="harmonic")
        for values, dual in zip(self.basis, self._duals, strict=True):
            coefficient = -sum(pairing(load, values[name]) for name, load in loads.items() if name in values)
            add(loads["u"], coefficient, dual)
            add(harmonic, coefficient, values["u"])
        backend.linear.hint = Hint(is_like_last=guess is not None) if self._is_shifted else None
        values, convergence = backend.solve(loads)
        return values, harmonic, convergence

    def solve(self, backend: Backend, loads: Loads, fixed: Values) -> tuple[Values, fd.Function, Convergence]:
        """Return the unknowns, the harmonic part of f and the worst convergence.

        The values `fixed` are added to the backend's.
        """
        u, previous, worst = None, 1.0, Convergence(round_off=self.round_off)
        for _ in range(_MAX_STEPS):
            values, harmonic, convergence = self._solve_projected(backend, loads, u)
            worst = Convergence._make(map(max, worst, convergence))
            for name, value in fixed.items():
                add(values[name], 1, value)
            done = not self._is_shifted or not (size := self.norm(values["u"]))
            if not done and u is not None:
                add(u, -1, values["u"])
                self.remove_from(u)  # the small shift magnifies the errors of the solver in this part
                change = self.norm(u) / size
                done, previous = _has_converged(change, previous, worst.round_off), change
            u = values["u"]
            if done:
                self.remove_from(u)
                return values, harmonic, worst
        raise SolverError(
            "The problem has an eigenvalue far below the others, as at a nearly closed gap; refine the mesh there."
        )
