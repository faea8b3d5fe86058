"""A PETSc solver for one symmetric matrix and many right-hand sides, which checks every answer."""

import contextlib
from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
import petsctools
from firedrake.petsc import PETSc

from ..errors import InputError, SolverError

DIRECT = {
    "ksp_type": "preonly",
    "pc_type": "cholesky",  # in MUMPS this is LDLᵀ with pivoting, which takes indefinite matrices
    "pc_factor_mat_solver_type": "mumps",
    "mat_mumps_icntl_14": 200,  # per cent of extra workspace, for the pivots that saddle point problems delay
}
# Weights of very different sizes delay more.
_MORE_WORKSPACE = (600, 2000, 10_000)
# A direct solution whose correction is larger than this, relative to itself, is no solution.
_USELESS = 1e-2
# A Krylov solver that reports success must leave at most this relative residual, or ten times what was asked for.
_LARGEST_RESIDUAL = 1e-4

_REASONS = {
    value: name for name, value in vars(PETSc.KSP.ConvergedReason).items() if name.startswith(("CONVERGED", "DIVERGED"))
}


class Convergence(NamedTuple):
    """How a linear solve went: its Krylov iterations, its relative residual and, if direct, its estimated round-off."""

    iterations: int = 0
    residual: float = 0.0
    round_off: float = 0.0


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
    return options


def over_direct(options: Mapping[str, Any], krylov: str = "gmres") -> dict[str, Any]:
    """Return `options` completed by those of the direct solver, or `krylov` if they name another preconditioner."""
    if options.get("pc_type", "lu") in ("lu", "cholesky"):
        return {**DIRECT, **options}
    return {"ksp_type": krylov, "ksp_rtol": 1e-10, **options}


@contextlib.contextmanager
def petsc_errors(task: str) -> Iterator[None]:
    """Turn an error of PETSc into a SolverError."""
    try:
        yield
    except PETSc.Error as error:
        lines = (line.partition("]")[2].strip() for line in str(error).splitlines()[1:])
        cause = " ".join(line for line in lines if "() at " not in line) or str(error)
        raise SolverError(f"PETSc failed to {task}: {cause.rstrip('.')}. Check solver_parameters.") from error


class LinearSolver:
    """Solves with `matrix`, factorizing it or building its preconditioner once.

    `customize` is called with the preconditioner after it has got its type and before it reads its options. After a
    direct solve, `correction` is a sample of the round-off in the solution.
    """

    def __init__(
        self, matrix: PETSc.Mat, options: Mapping[str, Any], customize: Callable[[PETSc.PC], None] | None = None
    ) -> None:
        PETSc.garbage_cleanup(matrix.comm)  # on several ranks, PETSc frees unused objects only when told to
        self.matrix = matrix
        self.size = int(matrix.getSize()[0])
        matrix.setOption(PETSc.Mat.Option.SYMMETRIC, True)
        self._set_up(options, customize)
        for workspace in _MORE_WORKSPACE:
            if self._lacks_workspace():
                self.ksp.destroy()
                self._set_up({**options, "mat_mumps_icntl_14": workspace}, customize)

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
        with petsc_errors("solve"), self._options.inserted_options():
            self.ksp.solve(b, x)
        reason = self.ksp.getConvergedReason()
        if reason == PETSc.KSP.ConvergedReason.DIVERGED_PCSETUP_FAILED:
            raise SolverError(
                "The factorization or the preconditioner failed: the system is singular, or memory ran out."
                " Check xg.assumptions(problem, method) and solver_parameters."
            )
        if reason <= 0 or not np.isfinite(x.norm()):
            raise SolverError(
                f"The solver did not converge: {_REASONS[reason]} after {self.ksp.getIterationNumber()} iterations."
                " Change solver_parameters, or use 'direct'."
            )

    def _residual(self, b: PETSc.Vec, x: PETSc.Vec) -> PETSc.Vec:
        residual = b.duplicate()
        self.matrix.mult(x, residual)
        residual.aypx(-1, b)
        return residual

    def solve(self, b: PETSc.Vec, x: PETSc.Vec) -> Convergence:
        """Solve into `x`, and check the result against the matrix itself."""
        PETSc.garbage_cleanup(self.matrix.comm)
        x.zeroEntries()
        if b.norm() == 0:
            return Convergence()
        self.apply(b, x)
        if self.is_direct:
            round_off = self._refine(b, x)
            return Convergence(0, self._residual(b, x).norm() / b.norm(), round_off)
        residual = self._residual(b, x).norm() / b.norm()
        if not residual <= max(_LARGEST_RESIDUAL, 10 * self.ksp.rtol):
            raise SolverError(
                f"The solver stopped with a true relative residual of {residual:.1e}. Change solver_parameters,"
                " or use 'direct'."
            )
        return Convergence(self.ksp.getIterationNumber(), residual)

    def _refine(self, b: PETSc.Vec, x: PETSc.Vec) -> float:
        """Improve `x` by iterative refinement, and return the relative size of the last correction.

        The corrections level off at the round-off of the solve. They miss the cancellation that went into the matrix.
        """
        self.correction = correction = x.duplicate()
        previous = np.inf
        for _ in range(4):
            self.apply(self._residual(b, x), correction)
            size = correction.norm() / x.norm() if x.norm() else np.inf
            x.axpy(1, correction)
            if size < 1e-9 or size > previous / 2:
                break
            previous = size
        if not size < _USELESS:
            raise SolverError(
                "The solution has no correct digits: the system is singular or too ill-conditioned, or the"
                " solver is not exact. Use a less extreme rho, and check"
                " xg.assumptions(problem, method) and solver_parameters."
            )
        return float(size)
