"""The solution operator as a matrix for SLEPc, and its largest eigenvalues."""

import dataclasses
import math
import weakref
from collections.abc import Callable
from typing import Any, cast

import firedrake as fd
from firedrake.petsc import PETSc
from slepc4py import SLEPc

from .._support.backend import assemble, local_nodes
from .._support.timing import counting
from ..condensation.conditioning import STRETCHED
from ..errors import SolverError
from ..linalg.ksp import ACCURATE, Goal
from ..linalg.slepc import solve_eigenproblem
from ..mesh.geometry import extent
from .operator import Result, SolutionOperator

# Within this relative distance of an eigenvalue, a solution has a hundred times the error of that value.
_NEAR = 1e-2
# Of a random vector that T has smoothed, less than this is round-off.
_VANISHING = 1e-11
# The distance needs few digits.
_FOR_RESONANCE = Goal(slack=1e5, harmless=1e-5)


@dataclasses.dataclass
class _Shell:
    """A PETSc matrix that is given by its product with a vector. PETSc would hide an error in it, so that is kept."""

    product: weakref.WeakMethod[Any]  # Python cannot collect a cycle through PETSc, which would keep the factorization
    error: BaseException | None = None

    def mult(self, _: PETSc.Mat, x: PETSc.Vec, y: PETSc.Vec) -> None:
        try:
            cast(Any, self.product())(x, y)
        except BaseException as error:
            self.error = error
            raise


class Inverse:
    """The solution operator T, which is symmetric in the product M = (βu, v) and has the eigenvalues θ = 1/λ.

    SLEPc sees T plus the identity times an `addend`, from solves that meet a `goal`.
    """

    def __init__(
        self, operator: SolutionOperator, goal: Goal, count_solve: Callable[[], None], addend: float = 0.0
    ) -> None:
        discretization = operator.discretization
        self.space = operator.null_space.mass.space
        self._solver = operator
        self._goal = goal
        self._count_solve = count_solve
        self._addend = addend
        self._shells: list[_Shell] = []
        if discretization.faces.aspect_ratio > STRETCHED:  # an assembled matrix would lose the square of that ratio
            self.mass = self._matrix(self._apply_mass)
        else:
            self.mass = assemble(operator.null_space.mass.form(fd.TrialFunction(self.space)), mat_type="aij").petscmat
        # SLEPc has absolute thresholds, so it gets an operator of about size 1 whatever the units are.
        self._scale = 1.0
        self._operator = self._matrix(self._product)
        image = self.mass.createVecRight()
        self._product(self._start(), image)
        self._scale = 1 / self.norm(image)

    def _matrix(self, product: Callable[[PETSc.Vec, PETSc.Vec], None]) -> PETSc.Mat:
        self._shells.append(_Shell(weakref.WeakMethod(product)))
        sizes = (local_nodes(self.space) * self.space.block_size, self.space.dim())
        matrix = PETSc.Mat().createPython((sizes, sizes), self._shells[-1], comm=self.space.comm)
        return matrix.setUp()

    def _apply_mass(self, x: PETSc.Vec, y: PETSc.Vec) -> None:
        u = fd.Function(self.space)
        u.dat.data[...] = x.array_r.reshape(u.dat.data.shape)
        y.array[:] = self._solver.null_space.mass(u).dat.data_ro.ravel()

    def as_vector(self, u: fd.Function) -> PETSc.Vec:
        """Return a copy of a value of the unknown "u"."""
        vector = self.mass.createVecRight()
        vector.array[:] = u.dat.data_ro.ravel()
        return vector

    def norm(self, x: PETSc.Vec) -> float:
        """Return the norm of M."""
        return math.sqrt(abs(x.dot(self.mass * x)))

    def _response(self, x: PETSc.Vec, factor: float, goal: Goal) -> Result:
        """Solve with the load `factor` times x."""
        load = fd.Cofunction(self.space.dual())
        load.dat.data[...] = -factor * (self.mass * x).array_r.reshape(load.dat.data.shape)
        return self._solver.apply({"u": load}, goal=goal)

    def _product(self, x: PETSc.Vec, y: PETSc.Vec) -> None:
        y.array[:] = self._response(x, self._scale, self._goal)[0]["u"].dat.data_ro.ravel()
        y.axpy(self._scale * self._addend, x)
        self._count_solve()

    def _start(self) -> PETSc.Vec:
        """Return a random vector of norm 1, after T has taken out what is rough in it."""
        noise, start = self.mass.createVecs()
        noise.array[:] = self._solver.null_space.noise().dat.data_ro.ravel()
        self._product(noise, start)
        if not (size := self.norm(start)):
            raise SolverError("The discrete problem has no positive eigenvalue; refine the mesh.")
        return start / size

    def checked(self, theta: float, x: PETSc.Vec, tolerance: float) -> tuple[Any, ...]:
        """Return λ and the `Result` for the load λx. Its round-off includes how far the result is from x."""
        values, harmonic, convergence = self._response(x, 1 / theta, ACCURATE)
        gap = x.copy()
        gap.array[:] -= values["u"].dat.data_ro.ravel()
        excess = self.norm(gap) - 10 * tolerance
        return 1 / theta, values, harmonic, convergence._replace(round_off=max(convergence.round_off, excess))

    def largest(
        self, count: int, known: list[PETSc.Vec], tolerance: float, by_magnitude: bool
    ) -> list[tuple[float, PETSc.Vec]]:
        """Return at least `count` eigenpairs (θ, x) of the largest θ + addend, orthogonal to those `known`.

        There are none if T vanishes on the rest.
        """
        start = self._start()
        rest = start.copy()
        if known:
            rest.maxpy(-(self.mass * start).mDot(known), known)
        if self.norm(rest) < _VANISHING:
            return []
        eps = SLEPc.EPS().create(self.mass.comm)
        eps.setOperators(self._operator, self.mass)
        eps.setInitialSpace([start])
        if known:
            eps.setDeflationSpace([vector.copy() for vector in known])
        basis = min(max(2 * count, count + 12), self.mass.getSize()[0] - len(known))
        options = {
            "eps_largest_magnitude" if by_magnitude else "eps_largest_real": None,
            "eps_tol": tolerance,
            "eps_ncv": basis,
            "eps_purify": False,
            "eps_max_it": 300,
        }
        try:  # SLEPc would apply M⁻¹ after the first matrix; with no solver for M it only takes its product from there
            solve_eigenproblem(eps, {**options, "st_ksp_type": "preonly", "st_pc_type": "none"}, count)
        except BaseException as error:
            raise next((shell.error for shell in self._shells if shell.error), error) from None
        vectors = [start.duplicate() for _ in range(eps.getConverged())]
        return [
            (eps.getEigenpair(i, vector).real / self._scale - self._addend, vector) for i, vector in enumerate(vectors)
        ]


def describe_resonance(operator: SolutionOperator) -> str | None:
    """Return a warning if a negative reaction makes the operator nearly singular."""
    materials = operator.discretization.materials
    mesh = operator.discretization.mesh
    if operator.null_space.mass.space.dim() < 2:
        return None
    least, largest = materials.reaction_range
    with counting("Resonances") as count_solve:
        gap = 1 / Inverse(operator, _FOR_RESONANCE, count_solve).largest(1, [], 1e-4, by_magnitude=True)[0][0]
    # Without the second term, a slow wave would never be near the harmonic forms.
    scale = max(-least, materials.rate_scale(extent(mesh)))
    if operator.discretization.absent_field:  # its kernel has the eigenvalue κ, which no error changes
        scale = min(scale, -max(least, largest) if largest < 0 else 0)
    if abs(gap) > _NEAR * scale:
        return None
    if least == largest:
        what = f"The reaction {least:.8g} is near the resonance at the eigenvalue {gap - least:#.8g}"
    else:
        what = f"The problem is near a resonance: with its reaction, the operator has the eigenvalue {gap:.3g}"
    return (
        f"{what}. The solution magnifies the relative error of that value {scale / abs(gap):.3g} times; compare with a"
        " higher degree, or move the frequency."
    )
