"""GMRES for a matrix and a preconditioner that act on arrays."""

import dataclasses
import os
from collections.abc import Mapping
from typing import Any

import numpy as np
from firedrake.petsc import PETSc
from mpi4py import MPI

from ...errors import ConvergenceError
from ...stages import stage
from ..linear import Convergence, LinearSolver
from .sweeps import Action

X = eval(os.environ.get("XS", "{}"))

# With the preconditioner on the left the residual is about the error, whatever the weights and the penalties are.
_KRYLOV = {
    "ksp_type": "gmres",
    "ksp_pc_side": "left",
    "ksp_rtol": 1e-10,
    "ksp_max_it": 2000,
    "ksp_gmres_restart": 50,
    "pc_type": "python",
} | X.get("ksp", {})

# A residual that is computed anew may exceed the tolerance by this factor, or be as large as this round-off.
_EXCESS, _ROUND_OFF = 100, 1e-8
_PASSES, _USELESS = 3, 1e-3


@dataclasses.dataclass
class _Scaled:
    """The matrix and the preconditioner for the unknowns over their `scales`, as PETSc calls them."""

    matrix: Action
    preconditioner: Action
    scales: np.ndarray

    def mult(self, _: PETSc.Mat, x: PETSc.Vec, y: PETSc.Vec) -> None:
        y.array[:] = self.matrix(self.scales * x.array_r)

    def apply(self, _: PETSc.PC, b: PETSc.Vec, x: PETSc.Vec) -> None:
        x.array[:] = self.preconditioner(b.array_r) / self.scales


class BalancedSolver(LinearSolver):
    """Reaches the tolerance in both fields, which have different units and may have very different sizes.

    `of_u` says which unknowns belong to u. The others are measured against their own size, but at least against
    `least` times that of u, since they may vanish.
    """

    def __init__(
        self,
        matrix: Action,
        preconditioner: Action,
        of_u: np.ndarray,
        least: float,
        comm: MPI.Comm,
        options: Mapping[str, Any],
    ) -> None:
        self._scaled, self._of_u, self._least = _Scaled(matrix, preconditioner, np.ones(len(of_u))), of_u, least
        shell = PETSc.Mat().createPython(((len(of_u), None),) * 2, self._scaled, comm=comm).setUp()
        super().__init__(shell, _KRYLOV | dict(options), lambda pc: pc.setPythonContext(self._scaled))

    def _norms(self, x: np.ndarray) -> np.ndarray:
        """Return the norms of u and of the other field."""
        sums = np.array([x[part] @ x[part] for part in (self._of_u, ~self._of_u)])
        return np.sqrt(self.matrix.comm.tompi4py().allreduce(sums))

    def _sizes(self, x: np.ndarray) -> np.ndarray:
        """Return what the errors of both fields are measured against."""
        of_u, of_other = self._norms(x)
        return np.array([of_u or of_other / self._least, max(of_other, self._least * of_u)])

    def solve(self, b: PETSc.Vec, x: PETSc.Vec) -> Convergence:
        """Solve into `x`. The residual that is reported is the preconditioned one, of the field where it is larger.

        GMRES relates that to the first estimate of the solution. Where this was far too large, it goes on.
        """
        PETSc.garbage_cleanup(self.matrix.comm)
        x.zeroEntries()
        if b.norm() == 0:
            return Convergence()
        scaled, residual, step, iterations = self._scaled, b.copy(), x.duplicate(), 0
        tolerance, error = self.ksp.rtol, 1.0
        with stage("solve"):
            sizes = self._sizes(scaled.preconditioner(b.array_r))
            for _ in range(_PASSES):
                scaled.scales = np.where(self._of_u, 1, sizes[1] / sizes[0])
                with self.with_tolerance(min(tolerance / error, 0.1)):
                    self.apply(residual, step)
                by_atol = self.ksp.getConvergedReason() == PETSc.KSP.ConvergedReason.CONVERGED_ATOL
                iterations += self.ksp.getIterationNumber()
                x.array[:] += scaled.scales * step.array_r
                residual.array[:] = b.array_r - scaled.matrix(x.array_r)
                sizes = self._sizes(x.array_r)
                error = float((self._norms(scaled.preconditioner(residual.array_r)) / sizes).max())
                if not self.checks or error < max(_EXCESS * tolerance, _ROUND_OFF) or by_atol:
                    return Convergence(iterations, error)
        if error < _USELESS:
            return Convergence(iterations, error, error)
        raise ConvergenceError(f"The solver stopped with a relative residual of {error:.1e}. Use 'direct'.")
