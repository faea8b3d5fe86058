"""The lowest eigenvalues of the Hodge Laplacian."""

import dataclasses
from collections.abc import Callable
from typing import Any

import firedrake as fd
import numpy as np
from firedrake.petsc import PETSc
from slepc4py import SLEPc

from ..compilation import assemble
from ..errors import InputError, SolverError, require_integer, require_positive, require_type
from ..exterior import KForm
from ..formulations.terms import on_cells
from ..methods.resolution import Method
from ..problem.hodge_laplace import HodgeLaplace, with_load, without_data
from ..solvers.linear import Convergence
from ..solvers.solution import Solution
from ..solvers.solver import Solver
from .pencil import run


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Spectrum:
    """Eigenpairs in ascending order, each eigenvalue as often as its multiplicity. Harmonic forms come first, with 0.

    Attributes:
        values: The eigenvalues.
        functions: The eigenfunctions u, orthonormal in the product (βu, v).
        solutions: The same, each as the `Solution` for the load λu, with σ and ξ.
    """

    values: np.ndarray
    functions: tuple[fd.Function, ...]
    solutions: tuple[Solution, ...]

    def __repr__(self) -> str:
        return f"Spectrum({', '.join(f'{value:.8g}' for value in self.values)})"


@dataclasses.dataclass
class _Shell:
    """A PETSc matrix that is given by its product with a vector. PETSc would hide an error in it, so that is kept."""

    product: Callable[[PETSc.Vec, PETSc.Vec], None]
    error: BaseException | None = None

    def mult(self, _: PETSc.Mat, x: PETSc.Vec, y: PETSc.Vec) -> None:
        try:
            self.product(x, y)
        except BaseException as error:
            self.error = error
            raise


class _EigenSolver(Solver):
    """A solver for the many loads of an eigenproblem, which pay for a factorization up to a far larger size."""

    _expected_solves = 100


class _Inverse:
    """The solution operator T, whose largest eigenvalues are those of the pencil M T x = θ M x."""

    def __init__(self, solver: Solver) -> None:
        self._solver, discretization = solver, solver._discretization
        self.space = discretization.function_space("u")
        u, v = (KForm(argument(self.space), discretization.k) for argument in (fd.TrialFunction, fd.TestFunction))
        self.mass = assemble(on_cells(discretization.materials.weigh("u", u), v), mat_type="aij").petscmat
        self._shell = _Shell(self._product)
        self._operator = PETSc.Mat().createPython(self.mass.getSizes(), self._shell, comm=self.mass.comm)
        self._operator.setUp()

    def solve(self, x: PETSc.Vec, factor: float = 1) -> tuple[dict[str, fd.Function], fd.Function, Convergence]:
        """Solve with the load `factor` times x."""
        load = fd.Cofunction(self.space.dual())
        with load.dat.vec_wo as values:
            self.mass.mult(x, values)
            values.scale(-factor)
        return self._solver._harmonics.solve(self._solver._backend, {"u": load}, {})

    def _product(self, x: PETSc.Vec, y: PETSc.Vec) -> None:
        with self.solve(x)[0]["u"].dat.vec_ro as u:
            self.mass.mult(u, y)

    def largest(self, count: int, known: list[PETSc.Vec], tolerance: float) -> list[tuple[float, PETSc.Vec]]:
        """Return at least `count` eigenpairs (θ, x) that are orthogonal to the `known` vectors."""
        eps, start = SLEPc.EPS().create(self.mass.comm), self.mass.createVecRight()
        eps.setOperators(self._operator, self.mass)
        start.array[:] = np.random.default_rng([len(known), self.mass.comm.rank]).normal(size=start.local_size)
        eps.setInitialSpace([start])
        if known:
            eps.setDeflationSpace([vector.copy() for vector in known])
        basis = min(max(2 * count, count + 12), self.mass.getSize()[0] - len(known))
        options = {
            "eps_largest_real": None,
            "eps_tol": tolerance,
            "eps_ncv": basis,
            "eps_purify": False,
            "eps_max_it": 300,
        }
        try:
            run(eps, {**options, "st_ksp_type": "cg", "st_ksp_rtol": 1e-14, "st_pc_type": "bjacobi"}, count)
        except BaseException as error:
            raise self._shell.error or error from None
        vectors = [start.duplicate() for _ in range(eps.getConverged())]
        return [(eps.getEigenpair(i, vector).real, vector) for i, vector in enumerate(vectors)]


def _lowest(inverse: _Inverse, count: int, available: int, tolerance: float) -> list[tuple[float, PETSc.Vec]]:
    """Return the `count` largest (θ, x).

    One Krylov space can miss copies of a multiple eigenvalue, so search until none is left.
    """
    pairs = inverse.largest(count, [], tolerance)
    while len(pairs) < available:
        pairs.sort(key=lambda pair: -pair[0])
        known = [vector for _, vector in pairs]
        # A rough value shows whether the rest of the spectrum stays clear.
        if inverse.largest(1, known, 1e-3)[0][0] < (1 - 1e-2) * pairs[count - 1][0]:
            break
        more = inverse.largest(1, known, tolerance)
        if more[0][0] <= (1 + 10 * tolerance) * pairs[count - 1][0]:
            break
        pairs += more
    return sorted(pairs, key=lambda pair: -pair[0])[:count]


def eigenpairs(
    problem: HodgeLaplace,
    method: Method | None = None,
    count: int = 6,
    *,
    tolerance: float = 1e-9,
    **solver_options: Any,
) -> Spectrum:
    """Return the `Spectrum` of the `count` lowest eigenvalues. The problem's load and boundary data are ignored.

    SLEPc iterates with the inverse, which one `Solver` applies; further arguments go to that. `tolerance` bounds the
    relative residual of each eigenpair.
    """
    require_type("problem", problem, HodgeLaplace)
    count, tolerance = require_integer("count", count, 1), require_positive("tolerance", tolerance)
    problem = without_data(problem)
    solver = _EigenSolver(problem, method, **solver_options)
    inverse, harmonics = _Inverse(solver), solver._harmonics.basis
    if count > inverse.space.dim():
        raise InputError(
            f"count is {count}, but u has only {inverse.space.dim()} unknowns; ask for fewer or refine the mesh."
        )

    found = []
    for values in harmonics[:count]:
        zeros = {
            name: fd.Function(solver._discretization.function_space(name), name=name)
            for name in solver._discretization.cell_fields
        }
        found.append((0.0, zeros | {"u": values["u"]}, fd.Function(inverse.space), Convergence()))
    if count > len(harmonics):
        pairs = _lowest(inverse, count - len(harmonics), inverse.space.dim() - len(harmonics) - 1, tolerance)
        if pairs[-1][0] <= 1e-13 * abs(pairs[0][0]):
            raise SolverError(
                f"The discrete problem has fewer than {count} positive eigenvalues; ask for fewer, or check"
                " xg.assumptions(problem, method)."
            )
        found += [(1 / theta, *inverse.solve(vector, 1 / theta)) for theta, vector in pairs]

    solutions = []
    for value, unknowns, harmonic, convergence in found:
        solution = solver._solution(problem, unknowns, harmonic, convergence)
        solution.problem, solution.eigenvalue = with_load(problem, fd.Constant(value) * solution.u), value
        solutions.append(solution)
    return Spectrum(
        np.array([value for value, *_ in found]), tuple(solution.u for solution in solutions), tuple(solutions)
    )
