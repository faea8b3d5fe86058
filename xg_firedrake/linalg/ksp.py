"""A PETSc solver for one symmetric matrix and many right-hand sides, which checks every answer."""

import contextlib
import pkgutil
from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple

import firedrake as fd
import numpy as np
import petsctools
from firedrake.petsc import PETSc

from .._support.timing import announced, stage
from ..errors import ConvergenceError, InputError, RoundOffError, SolverError
from .watch import Watch

DIRECT = {
    "ksp_type": "preonly",
    "pc_type": "cholesky",  # in MUMPS this is LDLᵀ with pivoting, which takes indefinite matrices
    "pc_factor_mat_solver_type": "mumps",
}
# Per cent of extra workspace, for the pivots that saddle point problems delay. Very different weights delay more.
_WORKSPACE_OPTION, _WORKSPACE = "mat_mumps_icntl_14", (200, 600, 2000, 10_000)
# A direct solution whose correction is larger than this, relative to itself, is no solution.
_USELESS = 1e-2
# A Krylov solver that reports success must leave at most this relative residual, or ten times what was asked for.
_LARGEST_RESIDUAL = 1e-4
# A factorization tells nothing of its progress, so from this size on it is announced.
_LARGE = 100_000
NO_DIGITS = "The solution has no correct digits: the system is singular or ill-conditioned, or the solver is not exact"

_REASONS = {
    value: name for name, value in vars(PETSc.KSP.ConvergedReason).items() if name.startswith(("CONVERGED", "DIVERGED"))
}


class Convergence(NamedTuple):
    """How a linear solve went: its Krylov iterations, its relative residual and, if measured, its round-off.

    `unbalanced` is the share of the load that the multiplier of a gauge has taken.
    """

    iterations: int = 0
    residual: float = 0.0
    round_off: float = 0.0
    unbalanced: float = 0.0


class Hint(NamedTuple):
    """What is known of the next solution: that it is like the last with a hint, or near a null space of some size."""

    is_like_last: bool = False
    null_space: int = 0


def _needs_forms(option: str, name: Any) -> bool:
    """Return whether a Python preconditioner is one of Firedrake's, which crash outside its solvers."""
    try:
        kind = pkgutil.resolve_name(str(name))
    except (ImportError, AttributeError, ValueError) as error:
        if ".py" in str(name):  # PETSc also takes "file.py:Class"
            return False
        raise InputError(f"{option}={name!r} cannot be imported ({error}); give it as 'module.Class'.") from error
    return isinstance(kind, type) and issubclass(kind, fd.PCBase | fd.SNESBase)


def flatten(parameters: Any) -> dict[str, Any]:
    """Return the user's PETSc options as a flat dictionary, or raise."""
    if not isinstance(parameters, Mapping) or not all(isinstance(key, str) for key in parameters):
        raise InputError(
            f"solver_parameters must be a dictionary of PETSc options, 'direct' or 'iterative'; got {parameters!r}."
        )
    options = dict(petsctools.flatten_parameters(parameters))
    if options.pop("mat_type", "aij") not in ("aij", "baij", "sbaij"):
        raise InputError("The global matrix is always assembled; remove mat_type from solver_parameters.")
    if options.pop("snes_type", "ksponly") != "ksponly":
        raise InputError("The problem is linear; remove snes_type from solver_parameters.")
    for key, value in options.items():
        if (key.endswith("pc_type") and value == "patch") or (
            key.endswith("pc_python_type") and _needs_forms(key, value)
        ):
            raise InputError(
                f"{key}={value!r} needs the forms and the mesh behind the matrix, and the global system here is a plain"
                " matrix. Use one of PETSc's own preconditioners, or hand xg.Forms to firedrake.solve."
            )
    return options


def over_direct(options: Mapping[str, Any], krylov: str = "gmres") -> dict[str, Any]:
    """Return `options` completed by those of the direct solver, or `krylov` if they name another preconditioner."""
    if options.get("pc_type", "lu") in ("lu", "cholesky"):
        return {**DIRECT, **options}
    return {"ksp_type": krylov, "ksp_rtol": 1e-10, **options}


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
        if isinstance(error.__cause__, KeyboardInterrupt | MemoryError):  # from a matrix or a preconditioner in Python
            raise error.__cause__ from None
        lines = (line.partition("]")[2].strip() for line in str(error).splitlines()[1:])
        cause = " ".join(line for line in lines if "() at " not in line) or str(error)
        raise SolverError(f"PETSc failed to {task}: {cause.rstrip('.')}. {remedy}.") from error


class PythonContext:
    """The base of what PETSc holds for a matrix or a preconditioner in Python, if that holds objects of PETSc in turn.

    On several ranks PETSc frees objects when it collects its garbage, and loses those that are let go meanwhile. So
    a context lives on until `collect_garbage` has returned.
    """

    def destroy(self, owner: PETSc.Object) -> None:
        """Take PETSc's notice that it lets go."""
        if PETSc.COMM_WORLD.size > 1:
            _RETIRED.append(self)


_RETIRED: list[PythonContext] = []


def collect_garbage(comm: PETSc.Comm) -> None:
    """Free the objects of PETSc that no rank uses any more. On several ranks it does so only when told to."""
    PETSc.garbage_cleanup(comm)
    _RETIRED.clear()


class LinearSolver:
    """Solves with `matrix`, factorizing it or building its preconditioner once.

    `customize` is called with the preconditioner after it has got its type and before it reads its options. A caller
    that checks and refines the solutions itself turns `checks` off, and may leave a `hint`.
    """

    def __init__(
        self, matrix: PETSc.Mat, options: Mapping[str, Any], customize: Callable[[PETSc.PC], None] | None = None
    ) -> None:
        collect_garbage(matrix.comm)
        self.matrix, self.checks, self.watch = matrix, True, Watch()
        self.hint: Hint | None = None
        self.size = int(matrix.getSize()[0])
        matrix.setOption(PETSc.Mat.Option.SYMMETRIC, True)
        is_long = self.size > _LARGE and options.get("pc_type") in ("lu", "cholesky")
        with stage("factorize"), announced(f"Factorizing {self.size:,} unknowns", is_long):
            self._factorize(options, customize)
        if not self.is_direct:
            self.ksp.setMonitor(self.watch)

    def _factorize(self, options: Mapping[str, Any], customize: Callable[[PETSc.PC], None] | None) -> None:
        """Set up, with more and more workspace for MUMPS unless the user has chosen that."""
        if options.get("pc_factor_mat_solver_type") != "mumps" or _WORKSPACE_OPTION in options:
            return self._set_up(options, customize)
        for workspace in _WORKSPACE:
            self._set_up({**options, _WORKSPACE_OPTION: workspace}, customize)
            if workspace == _WORKSPACE[-1] or not self._lacks_workspace():
                break
            self.ksp.destroy()

    def _lacks_workspace(self) -> bool:
        """Return whether MUMPS stopped because it delayed more pivots than it had room for."""
        pc = self.ksp.pc
        uses_mumps = self.size and pc.getType() in ("lu", "cholesky") and pc.getFactorSolverType() == "mumps"
        return bool(uses_mumps and pc.getFactorMatrix().getMumpsInfog(1) in (-8, -9))

    def _set_up(self, options: Mapping[str, Any], customize: Callable[[PETSc.PC], None] | None) -> None:
        self._options = petsctools.OptionsManager(dict(options), None)
        self.ksp = PETSc.KSP().create(self.matrix.comm)
        self.ksp.setOperators(self.matrix)
        self.ksp.setOptionsPrefix(self._options.options_prefix)  # now, so that the solvers inside it inherit the prefix
        with petsc_errors("set up the solver"):
            if customize:
                self.ksp.pc.setType(options.get("pc_type", "none"))
                customize(self.ksp.pc)
            self._options.set_from_options(self.ksp)
            if self.size:
                with self._options.inserted_options():
                    self.ksp.setUp()

    @property
    def is_direct(self) -> bool:
        """Whether the solver applies its preconditioner once, without a Krylov method."""
        return self.ksp.getType() in ("preonly", "none")

    def apply(self, b: PETSc.Vec, x: PETSc.Vec) -> None:
        """Solve into `x`, and raise unless PETSc reports success."""
        with stage("solve"), petsc_errors("solve"), self._options.inserted_options(), self.watch.over(self.ksp):
            self.ksp.solve(b, x)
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

    def relaxed(self) -> contextlib.AbstractContextManager[None]:
        """Let a Krylov method stop four digits sooner, as it may for a correction."""
        return self.with_tolerance(max(self.ksp.rtol, min(1e4 * self.ksp.rtol, 1e-3)))

    @contextlib.contextmanager
    def with_tolerance(self, other: float) -> Iterator[None]:
        """Give a Krylov method another relative tolerance for a while."""
        tolerance, self.ksp.rtol = self.ksp.rtol, other
        try:
            yield
        finally:
            self.ksp.rtol = tolerance

    def _residual(self, b: PETSc.Vec, x: PETSc.Vec) -> PETSc.Vec:
        residual = b.duplicate()
        self.matrix.mult(x, residual)
        residual.aypx(-1, b)
        return residual

    def solve(self, b: PETSc.Vec, x: PETSc.Vec) -> Convergence:
        """Solve into `x`, and check the result against the matrix itself."""
        collect_garbage(self.matrix.comm)
        x.zeroEntries()
        if b.norm() == 0:
            return Convergence()
        self.apply(b, x)
        if self.is_direct:
            round_off = self._refine(b, x) if self.checks else 0.0
            return Convergence(0, self._residual(b, x).norm() / b.norm(), round_off)
        residual = self._residual(b, x).norm() / b.norm()
        if self.checks and not residual <= max(_LARGEST_RESIDUAL, 10 * self.ksp.rtol, 10 * self.ksp.atol / b.norm()):
            raise ConvergenceError(
                f"The solver stopped with a true relative residual of {residual:.1e}. Change solver_parameters,"
                " or use 'direct'."
            )
        return Convergence(self.ksp.getIterationNumber(), residual)

    def _refine(self, b: PETSc.Vec, x: PETSc.Vec) -> float:
        """Improve `x` by iterative refinement, and return the relative size of the last correction.

        The corrections level off at the round-off of the solve. They miss the cancellation that went into the matrix.
        """
        correction = x.duplicate()
        previous = np.inf
        for _ in range(4):
            self.apply(self._residual(b, x), correction)
            size = correction.norm() / x.norm() if x.norm() else np.inf
            x.axpy(1, correction)
            if size < 1e-9 or size > previous / 2:
                break
            previous = size
        if not size < _USELESS:
            raise RoundOffError(NO_DIGITS)
        return float(size)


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
