"""The solution operator as a matrix for SLEPc, and its largest eigenvalues."""

import dataclasses
import math
import weakref
from collections.abc import Callable, Mapping
from typing import Any, cast

import firedrake as fd
import petsctools
from firedrake.petsc import PETSc
from slepc4py import SLEPc

from .._support.backend import assemble, local_nodes
from ..condensation.conditioning import STRETCHED
from ..errors import SolverError
from ..linalg.ksp import Convergence, petsc_errors
from .operator import SolutionOperator


def run(eps: SLEPc.EPS, options: Mapping[str, Any], count: int) -> None:
    """Solve an eigenproblem, and raise unless `count` eigenpairs converged."""
    manager = petsctools.OptionsManager({"eps_gen_hermitian": None, "eps_nev": count, **options}, None)
    with petsc_errors("solve the eigenproblem", "Ask for fewer eigenvalues, or use a less extreme problem"):
        manager.set_from_options(eps)
        with manager.inserted_options():
            eps.solve()
    if eps.getConverged() < count:
        raise SolverError(
            f"SLEPc found {eps.getConverged()} of {count} eigenvalue(s) in {eps.getIterationNumber()} restarts;"
            " use a larger tolerance."
        )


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

    SLEPc sees T plus the identity times an `addend`.
    """

    def __init__(self, operator: SolutionOperator, count_solve: Callable[[], None], addend: float = 0.0) -> None:
        self._count_solve, self._addend = count_solve, addend
        self._solver, discretization, self.space = operator, operator.discretization, operator.harmonics.mass.space
        self._shells: list[_Shell] = []
        self._is_indefinite = discretization.materials.is_indefinite
        if discretization.faces.aspect_ratio > STRETCHED:  # an assembled matrix would lose the square of that ratio
            self.mass = self._matrix(self._apply_mass)
        else:
            self.mass = assemble(operator.harmonics.mass.form(fd.TrialFunction(self.space)), mat_type="aij").petscmat
        # SLEPc has absolute thresholds, so it gets an operator of about size 1 whatever the units are.
        self._scale, self._operator, image = 1.0, self._matrix(self._product), self.mass.createVecRight()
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
        y.array[:] = self._solver.harmonics.mass(u).dat.data_ro.ravel()

    def as_vector(self, u: fd.Function) -> PETSc.Vec:
        """Return a copy of a value of the unknown "u"."""
        vector = self.mass.createVecRight()
        vector.array[:] = u.dat.data_ro.ravel()
        return vector

    def norm(self, x: PETSc.Vec) -> float:
        """Return the norm of M."""
        return math.sqrt(abs(x.dot(self.mass * x)))

    def solve(self, x: PETSc.Vec, factor: float = 1) -> tuple[dict[str, fd.Function], fd.Function, Convergence]:
        """Solve with the load `factor` times x."""
        load = fd.Cofunction(self.space.dual())
        load.dat.data[...] = -factor * (self.mass * x).array_r.reshape(load.dat.data.shape)
        return self._solver.solve({"u": load})

    def _product(self, x: PETSc.Vec, y: PETSc.Vec) -> None:
        y.array[:] = self.solve(x, self._scale)[0]["u"].dat.data_ro.ravel()
        y.axpy(self._scale * self._addend, x)
        self._count_solve()

    def _start(self) -> PETSc.Vec:
        """Return a random vector of norm 1, after T has taken out what is rough in it."""
        noise, start = self.mass.createVecs()
        noise.array[:] = self._solver.harmonics.noise().dat.data_ro.ravel()
        self._product(noise, start)
        if not (size := self.norm(start)):
            raise SolverError("The discrete problem has no positive eigenvalue; refine the mesh.")
        return start / size

    def checked(self, theta: float, x: PETSc.Vec, tolerance: float) -> tuple[Any, ...]:
        """Return λ and what `solve` does for the load λx. Its round-off includes how far the result is from x."""
        values, harmonic, convergence = self.solve(x, 1 / theta)
        gap = x.copy()
        gap.array[:] -= values["u"].dat.data_ro.ravel()
        excess = self.norm(gap) - 10 * tolerance
        return 1 / theta, values, harmonic, convergence._replace(round_off=max(convergence.round_off, excess))

    def largest(self, count: int, known: list[PETSc.Vec], tolerance: float) -> list[tuple[float, PETSc.Vec]]:
        """Return at least `count` eigenpairs (θ, x) of the largest |θ + addend|, orthogonal to those `known`."""
        eps, start = SLEPc.EPS().create(self.mass.comm), self._start()
        eps.setOperators(self._operator, self.mass)
        eps.setInitialSpace([start])
        if known:
            eps.setDeflationSpace([vector.copy() for vector in known])
        basis = min(max(2 * count, count + 12), self.mass.getSize()[0] - len(known))
        options = {
            "eps_largest_magnitude" if self._is_indefinite else "eps_largest_real": None,
            "eps_tol": tolerance,
            "eps_ncv": basis,
            "eps_purify": False,
            "eps_max_it": 300,
        }
        try:  # SLEPc would apply M⁻¹ after the first matrix; with no solver for M it only takes its product from there
            run(eps, {**options, "st_ksp_type": "preonly", "st_pc_type": "none"}, count)
        except BaseException as error:
            raise next((shell.error for shell in self._shells if shell.error), error) from None
        vectors = [start.duplicate() for _ in range(eps.getConverged())]
        return [
            (eps.getEigenpair(i, vector).real / self._scale - self._addend, vector) for i, vector in enumerate(vectors)
        ]
