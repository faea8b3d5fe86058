"""GMRES for a matrix and a preconditioner that act on arrays."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np
from firedrake.petsc import PETSc
from mpi4py import MPI

from .._support.timing import stage
from ..errors import ConvergenceError
from .ksp import Convergence, LinearSolver, PythonContext, collect_garbage
from .sparse import Action

# With the preconditioner on the left the residual is about the error, whatever the weights and the penalties are.
_KRYLOV = {
    "ksp_type": "gmres",
    "ksp_pc_side": "left",
    "ksp_rtol": 1e-10,
    "ksp_max_it": 2000,
    "ksp_gmres_restart": 50,
    "pc_type": "python",
}

# A residual that is computed anew may exceed the tolerance by this factor, or be as large as this round-off.
_EXCESS, _ROUND_OFF = 100, 1e-8
_PASSES, _USELESS = 3, 1e-3


class _Deflation:
    """The latest solutions that lie near the null space, which the iteration then leaves out.

    A shift makes them eigenvectors of tiny eigenvalues, on which GMRES would spend half of its steps.
    """

    def __init__(self, matrix: Action, size: int, comm: MPI.Comm) -> None:
        self._matrix, self._comm = matrix, comm
        self._vectors, self._images, self._inverse = np.empty((0, size)), np.empty((0, size)), np.empty((0, 0))

    def add(self, x: np.ndarray, most: int) -> None:
        """Take in a vector, and keep the `most` latest."""
        x = x / np.sqrt(self._comm.allreduce(x @ x))
        self._vectors = np.vstack([self._vectors, x])[-most:]
        self._images = np.vstack([self._images, self._matrix(x)])[-most:]
        self._inverse = np.linalg.pinv(self._comm.allreduce(self._vectors @ self._images.T), 1e-12)

    def _part(self, tests: np.ndarray, x: np.ndarray) -> np.ndarray:
        return self._inverse @ self._comm.allreduce(tests @ x) @ self._vectors

    def solution(self, b: np.ndarray) -> np.ndarray:
        """Return Galerkin's solution in the span of the vectors."""
        return self._part(self._vectors, b)

    def project(self, x: np.ndarray) -> np.ndarray:
        """Return the part of a vector that is conjugate to them."""
        return x - self._part(self._images, x) if len(self._vectors) else x


@dataclasses.dataclass
class _Scaled(PythonContext):
    """The matrix and the preconditioner for the unknowns over their `scales`, as PETSc calls them.

    `known` is a residual with its preconditioned one, which GMRES would compute once more when it starts.
    """

    matrix: Action
    preconditioner: Action
    scales: np.ndarray
    known: tuple[np.ndarray, np.ndarray] | None = None

    def mult(self, _: PETSc.Mat, x: PETSc.Vec, y: PETSc.Vec) -> None:
        y.array[:] = self.matrix(self.scales * x.array_r)

    def apply(self, _: PETSc.PC, b: PETSc.Vec, x: PETSc.Vec) -> None:
        known, self.known = self.known, None
        step = known[1] if known and np.array_equal(known[0], b.array_r) else self.preconditioner(b.array_r)
        np.divide(step, self.scales, out=x.array)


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
        self._deflation = deflation = _Deflation(matrix, len(of_u), comm)
        self._scaled = _Scaled(matrix, lambda b: deflation.project(preconditioner(b)), np.ones(len(of_u)))
        self._of_u, self._least, self._comm, self._last = of_u, least, comm, np.zeros(len(of_u))
        shell = PETSc.Mat().createPython(((len(of_u), None),) * 2, self._scaled, comm=comm).setUp()
        super().__init__(shell, _KRYLOV | dict(options), lambda pc: pc.setPythonContext(self._scaled))

    def _norms(self, x: np.ndarray) -> np.ndarray:
        """Return the norms of u and of the other field."""
        sums = np.array([x[part] @ x[part] for part in (self._of_u, ~self._of_u)])
        return np.sqrt(self._comm.allreduce(sums))

    def _sizes(self, x: np.ndarray) -> np.ndarray:
        """Return what the errors of both fields are measured against."""
        of_u, of_other = self._norms(x)
        return np.array([of_u or of_other / self._least, max(of_other, self._least * of_u)])

    def _iterate(self, b: np.ndarray, x: np.ndarray) -> Convergence:
        """Improve `x`. GMRES measures against a first estimate of the solution; where that was far off, it goes on."""
        scaled, tolerance, iterations = self._scaled, self.ksp.rtol, 0
        correction, residual = self.matrix.createVecs()

        def measure() -> tuple[np.ndarray, np.ndarray, float]:
            residual.array[:] = rest = b - scaled.matrix(x)
            step = scaled.preconditioner(rest)
            scaled.known = rest, step
            sizes = self._sizes(x + step)
            return x + step, sizes, float((self._norms(step) / sizes).max())

        estimate, sizes, error = measure()
        if not self.checks:  # the caller removes the round-off of the matrix, below which GMRES would only stall
            noise = scaled.preconditioner(scaled.matrix(3 * estimate) / 3 - scaled.matrix(estimate))
            tolerance = max(tolerance, min((self._norms(noise) / sizes).max(), _USELESS))
        for _ in range(_PASSES):
            scaled.scales = np.where(self._of_u, 1, sizes[1] / sizes[0])
            with self.with_tolerance(tolerance / max(error, 2 * tolerance)):
                self.apply(residual, correction)
            iterations += self.ksp.getIterationNumber()
            x += scaled.scales * correction.array_r
            estimate, sizes, error = measure()
            by_atol = self.ksp.getConvergedReason() == PETSc.KSP.ConvergedReason.CONVERGED_ATOL
            if not self.checks or error < max(_EXCESS * tolerance, _ROUND_OFF) or by_atol:
                x[:] = estimate  # one more step costs nothing, and smooths the jumps that the fluxes magnify
                return Convergence(iterations, error)
        if not error < _USELESS:
            raise ConvergenceError(f"The solver stopped with a relative residual of {error:.1e}. Use 'direct'.")
        return Convergence(iterations, error, round_off=error)

    def solve(self, b: PETSc.Vec, x: PETSc.Vec) -> Convergence:
        """Solve into `x`. The residual that is reported is the preconditioned one, of the field where it is larger."""
        collect_garbage(self.matrix.comm)
        hint, self.hint = self.hint, None
        x.zeroEntries()
        if b.norm() == 0:
            return Convergence()
        with stage("solve"):
            solution = self._last.copy() if hint and hint.is_like_last else np.zeros_like(self._last)
            solution += self._deflation.solution(b.array_r - self._scaled.matrix(solution) if hint else b.array_r)
            convergence = self._iterate(b.array_r, solution)
        self._scaled.known = None
        if hint:
            self._last = solution
        if hint and hint.null_space:
            self._deflation.add(solution, hint.null_space)
        x.array[:] = solution
        return convergence
