"""PETSc's solver for one symmetric matrix and many right-hand sides, with a check of every answer."""

import contextlib
import math
import signal
import threading
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
import petsctools
from firedrake.petsc import PETSc

from .._support.timing import announced, progress, stage
from ..errors import ConvergenceError, RoundOffError, SolverError
from .petsc_options import DIRECT, FACTORIZATIONS, Options
from .shells import collect_garbage

# Takes the iterations of all solves so far, and says whether they are too many.
IterationCap = Callable[[int], bool]

NO_DIGITS = "The solution has no correct digits: the system is singular or ill-conditioned, or the solver is not exact"

_WORKSPACE_OPTION = "mat_mumps_icntl_14"
# Per cent of extra workspace, for the pivots that saddle point problems delay. Very different weights delay more.
_WORKSPACES = (200, 600, 2000, 10_000)
# A direct solution whose last correction is larger than this, relative to itself, is no solution.
_LARGEST_CORRECTION = 1e-2
# A Krylov solver that reports success must leave at most this relative residual, or ten times what was asked for.
_LARGEST_RESIDUAL = 1e-4
# No slack takes a tolerance beyond this.
LOOSEST_TOLERANCE = 1e-3
# A factorization tells nothing of its progress, so from this size on it is announced.
_LARGE = 100_000

_REASONS = {
    value: name for name, value in vars(PETSc.KSP.ConvergedReason).items() if name.startswith(("CONVERGED", "DIVERGED"))
}


class Goal(NamedTuple):
    """What a caller needs of one solve. The default is all the accuracy that there is.

    Attributes:
        slack: A factor on the tolerance of a Krylov method, as for a small correction.
        harmless: A relative error that does no harm, since the caller checks its own result. Checks that have found
            less than that in earlier solves are skipped, and with infinity all are.
        null_space: If the solution lies near a null space, the dimension of that. A Krylov method deflates it.
    """

    slack: float = 1.0
    harmless: float = 0.0
    null_space: int = 0

    @property
    def is_checked(self) -> bool:
        """Whether the solver answers for its result."""
        return self.harmless < math.inf

    def skips_check(self, largest_error: float | None) -> bool:
        """Return whether a check is needless whose largest finding so far, if it has run, is `largest_error`."""
        return not self.is_checked or (largest_error is not None and largest_error < self.harmless)


ACCURATE = Goal()


class Convergence(NamedTuple):
    """How a linear solve went: its Krylov iterations, its relative residual and, if measured, its round-off.

    `unbalanced` is the share of the load that the multiplier of a gauge has taken.
    """

    iterations: int = 0
    residual: float = 0.0
    round_off: float = 0.0
    unbalanced: float = 0.0


@contextlib.contextmanager
def petsc_errors(task: str, remedy: str = "Check solver_parameters") -> Iterator[None]:
    """Turn an error of PETSc or SLEPc into a SolverError."""
    try:
        yield
    except (PETSc.Error, SystemError) as raised:
        # slepc4py sets PETSc's error and yet returns, of which Python makes a SystemError.
        error = raised if isinstance(raised, PETSc.Error) else raised.__cause__
        if not isinstance(error, PETSc.Error):
            raise
        while isinstance(error.__cause__, PETSc.Error):  # each matrix or preconditioner in Python adds one
            error = error.__cause__
        if isinstance(error.__cause__, KeyboardInterrupt | MemoryError):
            raise error.__cause__ from None
        lines = (line.partition("]")[2].strip() for line in str(error).splitlines()[1:])
        cause = " ".join(line for line in lines if "() at " not in line) or str(error)
        raise SolverError(f"PETSc failed to {task}: {cause.rstrip('.')}. {remedy}.") from error


class _Steps:
    """Follows PETSc's test of convergence: it shows the progress, and stops a solve at its cap or on Ctrl-C."""

    def __init__(self, cap: IterationCap | None) -> None:
        self._cap = cap
        self._count = 0
        self._first_norm = 0.0
        self._report: Callable[[float], None] = lambda fraction: None
        self._is_interrupted = False

    def _interrupt(self, *_: object) -> None:
        self._is_interrupted = True

    @contextlib.contextmanager
    def watching(self) -> Iterator[None]:
        """Follow one solve. Ctrl-C waits for the end of an iteration, since PETSc does not recover from an error."""
        is_main = threading.current_thread() is threading.main_thread()
        defers = is_main and signal.getsignal(signal.SIGINT) is signal.default_int_handler
        self._is_interrupted = False
        if defers:
            signal.signal(signal.SIGINT, self._interrupt)
        try:
            with progress("Iterating") as self._report:
                yield
        finally:
            if defers:
                signal.signal(signal.SIGINT, signal.default_int_handler)
            if self._is_interrupted:
                raise KeyboardInterrupt from None

    def __call__(self, ksp: PETSc.KSP, iteration: int, norm: float) -> int | None:
        if self._is_interrupted:
            return PETSc.KSP.ConvergedReason.DIVERGED_MAX_IT
        if iteration == 0:
            self._first_norm = norm
            return None
        if 0 < norm < self._first_norm < math.inf and 0 < ksp.rtol < 1:
            self._report(math.log(norm / self._first_norm) / math.log(ksp.rtol))
        self._count += 1
        return PETSc.KSP.ConvergedReason.DIVERGED_MAX_IT if self._cap and self._cap(self._count) else None


class LinearSolver:
    """Solves with `matrix`, factorizing it or building its preconditioner once.

    Args:
        customize: Is called with the preconditioner after that has got its type, and before it reads its options.
        cap: Ends a Krylov method as if it had diverged.
    """

    def __init__(
        self,
        matrix: PETSc.Mat,
        options: Options,
        customize: Callable[[PETSc.PC], None] | None = None,
        cap: IterationCap | None = None,
    ) -> None:
        collect_garbage(matrix.comm)
        self.matrix = matrix
        self.size = int(matrix.getSize()[0])
        self._largest_correction: float | None = None
        matrix.setOption(PETSc.Mat.Option.SYMMETRIC, True)
        is_long = self.size > _LARGE and options.get("pc_type") in FACTORIZATIONS
        with stage("factorize"), announced(f"Factorizing {self.size:,} unknowns", is_long):
            self._set_up_with_workspace(options, customize)
        self._steps = _Steps(cap)
        if not self.is_direct:
            self.ksp.addConvergenceTest(self._steps)

    def _set_up_with_workspace(self, options: Options, customize: Callable[[PETSc.PC], None] | None) -> None:
        """Set up, with more and more workspace for MUMPS unless the user has chosen that."""
        if options.get("pc_factor_mat_solver_type") != "mumps" or _WORKSPACE_OPTION in options:
            return self._set_up(options, customize)
        for workspace in _WORKSPACES:
            self._set_up({**options, _WORKSPACE_OPTION: workspace}, customize)
            if workspace == _WORKSPACES[-1] or not self._lacks_workspace():
                break
            self.ksp.destroy()

    def _lacks_workspace(self) -> bool:
        """Return whether MUMPS stopped because it delayed more pivots than it had room for."""
        pc = self.ksp.pc
        uses_mumps = self.size and pc.getType() in FACTORIZATIONS and pc.getFactorSolverType() == "mumps"
        return bool(uses_mumps and pc.getFactorMatrix().getMumpsInfog(1) in (-8, -9))

    def _set_up(self, options: Options, customize: Callable[[PETSc.PC], None] | None) -> None:
        self._options = petsctools.OptionsManager(dict(options), None)
        self.ksp = PETSc.KSP().create(self.matrix.comm)
        self.ksp.setOperators(self.matrix)
        self.ksp.setOptionsPrefix(self._options.options_prefix)
        with petsc_errors("set up the solver"), self._options.inserted_options():
            if customize:
                self.ksp.pc.setType(options.get("pc_type", "none"))
                customize(self.ksp.pc)
            self.ksp.setFromOptions()
            if self.size:
                self.ksp.setUp()

    @property
    def is_direct(self) -> bool:
        """Whether the solver applies its preconditioner once, without a Krylov method."""
        return self.ksp.getType() in ("preonly", "none")

    @contextlib.contextmanager
    def _solving(self) -> Iterator[None]:
        """Time a solve and translate its errors. Inner solvers may read their options when they are first applied."""
        watching = contextlib.nullcontext() if self.is_direct else self._steps.watching()
        with stage("solve"), petsc_errors("solve"), self._options.inserted_options(), watching:
            yield

    def apply(self, b: PETSc.Vec, x: PETSc.Vec) -> None:
        """Solve into `x`, and raise unless PETSc reports success."""
        with self._solving():
            self._run(b, x, self.ksp.rtol)

    def _run(self, b: PETSc.Vec, x: PETSc.Vec, tolerance: float) -> None:
        usual = self.ksp.rtol
        self.ksp.rtol = tolerance
        try:
            self.ksp.solve(b, x)
        finally:
            self.ksp.rtol = usual
        reason = self.ksp.getConvergedReason()
        if reason == PETSc.KSP.ConvergedReason.DIVERGED_PCSETUP_FAILED:
            raise RoundOffError(
                "The factorization or the preconditioner failed: the system is singular, or memory ran out"
            )
        if reason <= 0 or not np.isfinite(x.norm()):
            raise ConvergenceError(
                f"The solver did not converge: {_REASONS[reason]} after {self.ksp.getIterationNumber()} iterations."
                " Change solver_parameters, or use 'direct'."
            )

    def solve(self, b: PETSc.Vec, x: PETSc.Vec, goal: Goal = ACCURATE) -> Convergence:
        """Solve into `x`, and check the result against the matrix itself."""
        collect_garbage(self.matrix.comm)
        x.zeroEntries()
        if b.norm() == 0:
            return Convergence()
        with self._solving():
            if self.is_direct:
                return self._substitute(b, x, goal)
            tolerance = max(self.ksp.rtol, min(goal.slack * self.ksp.rtol, LOOSEST_TOLERANCE))
            return self._iterate(b, x, goal, tolerance)

    def _residual(self, b: PETSc.Vec, x: PETSc.Vec) -> PETSc.Vec:
        residual = b.duplicate()
        self.matrix.mult(x, residual)
        residual.aypx(-1, b)
        return residual

    def _iterate(self, b: PETSc.Vec, x: PETSc.Vec, goal: Goal, tolerance: float) -> Convergence:
        self._run(b, x, tolerance)
        residual = self._residual(b, x).norm() / b.norm()
        if goal.is_checked and not residual <= max(_LARGEST_RESIDUAL, 10 * tolerance, 10 * self.ksp.atol / b.norm()):
            raise ConvergenceError(
                f"The solver stopped with a true relative residual of {residual:.1e}. Change solver_parameters,"
                " or use 'direct'."
            )
        return Convergence(self.ksp.getIterationNumber(), residual)

    def _substitute(self, b: PETSc.Vec, x: PETSc.Vec, goal: Goal) -> Convergence:
        self._run(b, x, self.ksp.rtol)
        round_off = 0.0 if goal.skips_check(self._largest_correction) else self._refine(b, x)
        return Convergence(0, self._residual(b, x).norm() / b.norm(), round_off)

    def _refine(self, b: PETSc.Vec, x: PETSc.Vec) -> float:
        """Improve `x` by iterative refinement, and return the relative size of the last correction.

        The corrections level off at the round-off of the solve. They miss the cancellation that went into the matrix.
        """
        correction = x.duplicate()
        previous = np.inf
        for _ in range(4):
            self._run(self._residual(b, x), correction, self.ksp.rtol)
            size = correction.norm() / x.norm() if x.norm() else np.inf
            self._largest_correction = max(self._largest_correction or 0.0, size)
            x.axpy(1, correction)
            if size < 1e-9 or size > previous / 2:
                break
            previous = size
        if not size < _LARGEST_CORRECTION:
            raise RoundOffError(NO_DIGITS)
        return float(size)


def inertia(matrix: PETSc.Mat) -> tuple[int, int, int]:
    """Return the numbers of the negative, the vanishing and the positive eigenvalues of a symmetric matrix."""
    options = {**DIRECT, "mat_mumps_icntl_13": 1, "mat_mumps_icntl_24": 1, "mat_mumps_cntl_3": 1e-14}
    return tuple(LinearSolver(matrix, options).ksp.pc.getFactorMatrix().getInertia())


def pin(matrix: PETSc.Mat) -> float:
    """Double the first diagonal entry, that of a mean on a face, and return it on its rank and 0 on the others.

    For a load without a mean, that only fixes the constant.
    """
    first, end = matrix.getOwnershipRange()
    entry = matrix.getValue(0, 0) if first == 0 < end else 0.0
    if entry:
        matrix.setValue(0, 0, entry, addv=True)
    matrix.assemble()
    return float(entry)
