"""Solving in the presence of harmonic forms, which the equation neither balances in f nor determines in u.

The discrete harmonic forms are the eigenfunctions of the lowest eigenvalues, as many as the topology says. Those
eigenvalues are zero or nearly so. For a scalar they are the constants on the pieces of the domain, and where there is
only one piece, the linear solver removes them. Otherwise the matrix gets a small shift, which a few more solves
take out again.
"""

import math
from collections.abc import Callable
from typing import NamedTuple, cast

import firedrake as fd
import numpy as np

from .._support.backend import cell_nodes, local_cells, local_nodes
from .._support.timing import counting
from ..errors import SolverError
from ..linalg.ksp import Convergence, Goal
from ..mesh.geometry import extent, volumes
from ..mesh.nodes import node_maxima
from ..methods.discretization import Discretization
from ..methods.values import Loads, Values, add, constant_u, pairing
from ..methods.weights import Weight
from ..problem.harmonic import free_pieces
from ..problem.hodge_laplace import HodgeLaplace
from .loads import Mass
from .round_off import NOTICEABLE

# The shift, as a fraction of the scale of the smallest positive eigenvalue.
_SHIFT = 1e-3
# A term of the series that removes it is usually far less than this part of the one before.
_CONTRACTION = 1e-2
TOLERANCE = 1e-11
# Changes of the harmonic forms that stop shrinking below this are the round-off or the tolerance of the solves.
_STAGNATION = 1e-5
# Larger ones are never taken for that, whatever round-off is expected.
_UNSETTLED = 1e-2
_MAX_STEPS = 200

# Solves the regularized equations.
Solve = Callable[[Loads, Goal], tuple[Values, Convergence]]


class Regularization(NamedTuple):
    """What is assembled in place of an operator that has harmonic forms.

    Attributes:
        discretization: The problem's own, or one with a shift on each piece that has harmonic forms.
        is_singular: Whether the constants are left as the null space, for the linear solver to remove.
        pieces, shifts: At this rank's nodes of u, the number of that piece or −1, and the shift if there is one.
    """

    discretization: Discretization
    is_singular: bool = False
    pieces: np.ndarray = np.empty(0, dtype=int)
    shifts: np.ndarray | None = None


def regularize(discretization: Discretization) -> Regularization:
    """Return what to assemble for a discretization."""
    if not discretization.harmonic_count:
        return Regularization(discretization)
    mesh = discretization.mesh
    materials = discretization.materials
    space = discretization.spaces.of("u")

    def at_nodes(of_cells: np.ndarray) -> np.ndarray:
        return node_maxima(space, cell_nodes(space), of_cells[:, None])[: local_nodes(space)]

    pieces = free_pieces(mesh, discretization.boundary.parts, discretization.k, materials.reacts[: local_cells(mesh)])
    pieces_at_nodes = at_nodes(pieces + 1).astype(int) - 1
    is_one_piece = discretization.harmonic_count == 1 and not discretization.anywhere(pieces < 0)
    if is_one_piece and constant_u(discretization) is not None:
        return Regularization(discretization, True, pieces_at_nodes)
    count = 1 + max(mesh.comm.allgather(pieces.max(initial=-1)))
    rates = materials.least_rates(np.where(pieces < 0, count, pieces), count + 1)
    shifts = np.where(pieces < 0, 0, _SHIFT * rates[pieces] / extent(mesh) ** 2)
    return Regularization(
        discretization.with_shift(Weight.of_cells(mesh, shifts)), False, pieces_at_nodes, at_nodes(shifts)
    )


def _remaining(change: float, previous: float) -> float:
    """Return the next change of an iteration that contracts by `change / previous`."""
    return change * min(1, change / previous)


class NullSpace:
    """The harmonic forms of a discretization, and its solutions that are orthogonal to them.

    The constants are known without a way to `solve`. Other forms are found by inverse iteration on a subspace. That of
    SLEPc would keep u alone; here each form also needs its σ and ξ, and must end where round-off stops it.

    Attributes:
        count: Their number.
        is_one_constant: Whether they are the constants on a domain of one piece.
        basis: Orthonormal harmonic forms, each with the other unknowns that belong to it.
        round_off: The relative round-off in the basis, if it was measured.
    """

    def __init__(self, regularization: Regularization, solve: Solve | None) -> None:
        discretization = regularization.discretization
        self.count = discretization.harmonic_count
        self.mass = Mass(discretization)
        self.is_one_constant = regularization.is_singular
        self.round_off = 0.0
        self.basis: list[Values] = []
        self._duals: list[fd.Cofunction] = []
        self._regularization = regularization
        self._solve = cast(Solve, solve)
        self._rng = np.random.default_rng(discretization.mesh.comm.rank)
        constant = constant_u(discretization)
        for piece in range(self.count):
            start = self.noise()
            start.dat.data[regularization.pieces < 0] = 0
            if constant is not None:
                start.dat.data[:] = np.where(regularization.pieces == piece, constant.dat.data_ro, 0)
            self._append({"u": start})
        if self.count and constant is None:
            with counting("Harmonic forms") as count_solve:
                self._inverse_iteration(count_solve)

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

    def _inverse_iteration(self, count_solve: Callable[[], None]) -> None:
        previous = 1.0
        for _ in range(_MAX_STEPS):
            earlier = self.basis
            results = []
            for dual in self._duals:
                results.append(self._solve({"u": dual}, Goal(null_space=self.count)))
                count_solve()
            self.round_off = max(convergence.round_off for _, convergence in results)
            self.basis = []
            self._duals = []
            for values, _ in results:
                self._append(values)
            for values in earlier:
                self.remove_from(values["u"])
            change = max(self.mass.norm(values["u"]) for values in earlier)
            has_stalled = 0.95 * previous < change < max(_STAGNATION, min(10 * self.round_off, _UNSETTLED))
            if _remaining(change, previous) < TOLERANCE or has_stalled:
                return
            previous = change
        raise SolverError(
            f"The {self.count} harmonic form(s) do not stand apart from the other eigenfunctions; refine the mesh"
            " or use a smaller rho."
        )

    def remove_from(self, u: fd.Function) -> None:
        """Make u orthogonal to the harmonic forms."""
        for values, dual in zip(self.basis, self._duals, strict=True):
            add(u, -pairing(dual, u), values["u"])

    def _balanced(self, loads: Loads, harmonic: fd.Function) -> Loads:
        """Return loads with the sign of −(βf, v) without the harmonic part of f, which is added to `harmonic`."""
        if self.count:
            loads = loads | {"u": loads["u"].copy(deepcopy=True)}
        for values, dual in zip(self.basis, self._duals, strict=True):
            coefficient = -sum(pairing(load, values[name]) for name, load in loads.items() if name in values)
            add(loads["u"], coefficient, dual)
            add(harmonic, coefficient, values["u"])
        return loads

    def _remove_shift(self, values: Values, harmonic: fd.Function, goal: Goal) -> float:
        """Add the Neumann series that takes the shift out of a solution, and return its relative round-off."""
        term = values["u"]
        previous = 1.0
        round_off = 0.0
        for _ in range(_MAX_STEPS):
            load = self.mass(term)
            load.dat.data.T[...] *= -cast(np.ndarray, self._regularization.shifts)
            slack = goal.slack / (_CONTRACTION * previous)
            terms, convergence = self._solve(self._balanced({"u": load}, harmonic), goal._replace(slack=slack))
            for name in values.keys() & terms.keys():
                add(values[name], 1, terms[name])
            term = terms["u"]
            orthogonal = term.copy(deepcopy=True)
            self.remove_from(orthogonal)  # the small shift magnifies the errors of the solver in the harmonic forms
            size = self.mass.norm(values["u"])
            change = self.mass.norm(orthogonal) / size if size else 0.0
            round_off += change * convergence.round_off
            if _remaining(change, previous) < TOLERANCE:
                return round_off
            previous = change
        raise SolverError(
            "The problem has an eigenvalue far below the others, as at a nearly closed gap; refine the mesh there."
        )

    def orthogonal_solution(self, loads: Loads, fixed: Values, goal: Goal) -> tuple[Values, fd.Function, Convergence]:
        """Return the unknowns, with the values that are `fixed`, the harmonic part of f, and the convergence."""
        harmonic = fd.Function(self.mass.space, name="harmonic")
        values, convergence = self._solve(self._balanced(loads, harmonic), goal)
        round_off = max(convergence.round_off, self.round_off)
        if self._regularization.shifts is not None:
            round_off = max(round_off, self._remove_shift(values, harmonic, goal))
        for name, value in fixed.items():
            add(values[name], 1, value)
        self.remove_from(values["u"])
        return values, harmonic, convergence._replace(round_off=round_off)


def describe_removed_mean(
    problem: HodgeLaplace, null_space: NullSpace, loads: list[fd.Cofunction], harmonic: fd.Function
) -> str | None:
    """Return a warning if the load of a scalar problem had a mean that the boundary conditions cannot balance.

    `loads` are the terms that made up the load of u.
    """
    if not null_space.count or 0 < problem.k < problem.n:
        return None
    removed = null_space.mass(harmonic).dat.data_ro
    of_loads = sum(np.abs(load.dat.data_ro).sum() for load in loads)
    sums = np.array([np.abs(removed).sum(), of_loads, removed.sum(), volumes(problem.mesh).sum()])
    size, size_of_load, integral, volume = problem.mesh.comm.allreduce(sums)
    if size <= NOTICEABLE * size_of_load:
        return None
    simple = null_space.is_one_constant and not problem.weights and problem.boundary is None
    what = f"its mean, {integral / volume:.6g}," if simple else "its mean on each piece, less the outflow,"
    return f"For k = {problem.k} the load must have mean zero here, so {what} was removed. It is in solution.harmonic."
