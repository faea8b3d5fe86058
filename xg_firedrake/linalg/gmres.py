"""PETSc's GMRES, run to one relative error in two fields that have different units.

With the preconditioner on the left the residual is about the error, whatever the weights and the penalties are. The
unknowns are scaled for each load so that both fields count alike in it.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from firedrake.petsc import PETSc

from ..errors import ConvergenceError
from .ksp import LOOSEST_TOLERANCE, Convergence, Goal, IterationCap, LinearSolver
from .petsc_options import Options
from .shells import PythonContext, lent, shell

_KRYLOV = {"ksp_type": "gmres", "ksp_pc_side": "left", "ksp_rtol": 1e-10, "ksp_max_it": 2000, "ksp_gmres_restart": 50}
# A residual that is computed anew may exceed the tolerance by this factor, or be as large as this round-off.
_EXCESS = 100
_ROUND_OFF = 1e-8
_PASSES = 3


class Balance(NamedTuple):
    """Which of this rank's unknowns belong to u, and the least size of the others over that of u: they may vanish."""

    is_of_u: np.ndarray
    least_ratio: float = 1.0


def _span(vector: PETSc.Vec) -> PETSc.NullSpace:
    return PETSc.NullSpace().create(vectors=[vector / vector.norm()], comm=vector.comm)


class _Deflation:
    """The latest solutions that lie near the null space, which the iteration then leaves out.

    A shift makes them eigenvectors of tiny eigenvalues, on which GMRES would spend half of its steps.
    """

    def __init__(self, matrix: PETSc.Mat) -> None:
        self._matrix = matrix
        self._vectors: list[PETSc.Vec] = []
        self._images: list[PETSc.Vec] = []
        self._inverse = np.empty((0, 0))

    def add(self, x: PETSc.Vec, most: int) -> None:
        """Take in a vector, and keep the `most` latest."""
        x = x / x.norm()
        self._vectors = [*self._vectors, x][-most:]
        self._images = [*self._images, self._matrix * x][-most:]
        self._inverse = np.linalg.pinv([vector.mDot(self._images) for vector in self._vectors], 1e-12)

    def add_solution(self, b: PETSc.Vec, x: PETSc.Vec) -> None:
        """Add to `x` Galerkin's solution in the span of the vectors."""
        if self._vectors:
            x.maxpy(self._inverse @ b.mDot(self._vectors), self._vectors)

    def project(self, x: PETSc.Vec) -> None:
        """Make a vector conjugate to them."""
        if self._vectors:
            x.maxpy(-self._inverse @ x.mDot(self._images), self._vectors)


class ScaledOperator(PythonContext):
    """The matrix and its preconditioner `pc`, for the unknowns over their `scales`.

    Attributes:
        known: A residual with its preconditioned one, which GMRES would compute once more when it starts.
    """

    def __init__(self, matrix: PETSc.Mat, null_space: PETSc.NullSpace | None) -> None:
        self.matrix = matrix
        self.pc = PETSc.PC().create(matrix.comm)
        self.pc.setOperators(matrix)
        self.deflation = _Deflation(matrix)
        self.scales, self._work = matrix.createVecs()
        self.scales.set(1)
        self.known: tuple[PETSc.Vec, PETSc.Vec] | None = None
        self._null_space = null_space

    def precondition(self, b: PETSc.Vec, x: PETSc.Vec) -> None:
        """Apply the preconditioner, without the scales."""
        if self._null_space:  # round-off must not pile up there
            b = b.copy(self._work)
            self._null_space.remove(b)
        with lent(b, x):
            self.pc.apply(b, x)
        if self._null_space:
            self._null_space.remove(x)
        self.deflation.project(x)

    def mult(self, _: PETSc.Mat, x: PETSc.Vec, y: PETSc.Vec) -> None:
        self._work.pointwiseMult(self.scales, x)
        self.matrix.mult(self._work, y)

    def apply(self, _: PETSc.PC, b: PETSc.Vec, x: PETSc.Vec) -> None:
        if self.known and b.equal(self.known[0]):
            self.known[1].copy(x)
        else:
            self.precondition(b, x)
        self.known = None
        x.pointwiseDivide(x, self.scales)

    def view(self, owner: PETSc.Object, viewer: PETSc.Viewer) -> None:
        if isinstance(owner, PETSc.PC):
            self.pc.view(viewer)


class BalancedGMRES(LinearSolver):
    """Reaches the tolerance in both fields. The residual that it reports is the preconditioned one, of the worse field.

    Args:
        build: Makes its argument the preconditioner of `matrix`.
        constant: A vector that spans the null space, if there is one.
    """

    def __init__(
        self,
        matrix: PETSc.Mat,
        build: Callable[[PETSc.PC], None],
        balance: Balance,
        options: Options,
        cap: IterationCap | None,
        constant: PETSc.Vec | None = None,
    ) -> None:
        null_space = None if constant is None else _span(constant)
        self._operator = operator = ScaledOperator(matrix, null_space)
        self._balance = balance

        def customize(pc: PETSc.PC) -> None:
            operator.pc.setOptionsPrefix(pc.getOptionsPrefix())
            pc.appendOptionsPrefix("scaled_")
            pc.setType("python")
            pc.setPythonContext(operator)
            build(operator.pc)
            operator.pc.setFromOptions()
            operator.pc.setUp()

        size = len(balance.is_of_u)
        super().__init__(shell(operator, size, size, matrix.comm), {**_KRYLOV, **options}, customize, cap)

    def _norms(self, x: PETSc.Vec) -> np.ndarray:
        """Return the norms of u and of the other field."""
        squares = x.array_r**2
        is_of_u = self._balance.is_of_u
        return np.sqrt(x.comm.tompi4py().allreduce(np.array([squares @ is_of_u, squares @ ~is_of_u])))

    def _measure(self, b: PETSc.Vec, x: PETSc.Vec) -> tuple[PETSc.Vec, PETSc.Vec, np.ndarray]:
        """Return the residual, the preconditioned one, and the sizes that the errors of the fields are relative to."""
        residual = b.duplicate()
        step = b.duplicate()
        self._operator.matrix.mult(x, residual)
        residual.aypx(-1, b)
        self._operator.precondition(residual, step)
        of_u, of_other = self._norms(x + step)
        least = self._balance.least_ratio
        return residual, step, np.array([of_u or of_other / least, max(of_other, least * of_u)])

    def _noise(self, x: PETSc.Vec, sizes: np.ndarray) -> float:
        """Return the relative error that the round-off of the matrix causes in a solution."""
        matrix = self._operator.matrix
        noise = x.duplicate()
        self._operator.precondition(matrix * (3 * x) / 3 - matrix * x, noise)
        return float((self._norms(noise) / sizes).max())

    def _iterate(self, b: PETSc.Vec, x: PETSc.Vec, goal: Goal, tolerance: float) -> Convergence:
        """GMRES measures against a first estimate of the solution. Where that was far off, it runs again."""
        operator = self._operator
        operator.deflation.add_solution(b, x)
        residual, step, sizes = self._measure(b, x)
        error = float((self._norms(step) / sizes).max())
        if not goal.is_checked:  # the caller removes the round-off of the matrix, below which GMRES would only stall
            tolerance = max(tolerance, min(self._noise(x + step, sizes), LOOSEST_TOLERANCE))
        iterations = 0
        correction = x.duplicate()
        for _ in range(_PASSES):
            operator.scales.array[:] = np.where(self._balance.is_of_u, 1, sizes[1] / sizes[0])
            operator.known = residual, step
            self._run(residual, correction, tolerance / max(error, 2 * tolerance))
            iterations += self.ksp.getIterationNumber()
            x.axpy(1, correction * operator.scales)
            residual, step, sizes = self._measure(b, x)
            error = float((self._norms(step) / sizes).max())
            by_atol = self.ksp.getConvergedReason() == PETSc.KSP.ConvergedReason.CONVERGED_ATOL
            if not goal.is_checked or error < max(_EXCESS * tolerance, _ROUND_OFF) or by_atol:
                x.axpy(1, step)  # one more step costs nothing, and smooths the jumps that the fluxes magnify
                convergence = Convergence(iterations, error)
                break
        else:
            if not error < LOOSEST_TOLERANCE:
                raise ConvergenceError(f"The solver stopped with a relative residual of {error:.1e}. Use 'direct'.")
            convergence = Convergence(iterations, error, round_off=error)
        if goal.null_space:
            operator.deflation.add(x, goal.null_space)
        return convergence
