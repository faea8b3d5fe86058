"""The extreme |λ| of a symmetric pencil B x = λ M x, by SLEPc."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from firedrake.petsc import PETSc
from slepc4py import SLEPc

from .._support.timing import counting
from ..errors import InputError, SolverError
from ..linalg.ksp import LinearSolver, inertia
from ..linalg.petsc_options import DIRECT
from ..linalg.slepc import solve_eigenproblem

# The shift for the smallest |λ|, relative to the largest. It keeps a singular B from stopping the factorization.
_SHIFT = 1e-11
# A vector that is this close to the span of others, relative to its norm, adds nothing to it.
_DEPENDENT = 1e-10

# The largest |λ| is taken when it has moved by less than this many times the tolerance. The smallest must meet the
# tolerance with its residual, since its Ritz value can rest for a hundred steps before it finds a lower eigenvalue.
_SETTLED = 5

Solve = Callable[[PETSc.Vec, PETSc.Vec], None]
Count = Callable[[], None]


def check_symmetric(name: str, matrix: PETSc.Mat) -> None:
    """Raise unless a matrix is symmetric up to round-off."""
    skew = matrix.transpose(PETSc.Mat())
    skew.axpy(-1, matrix)
    if not skew.norm() <= 1e-11 * matrix.norm():
        raise InputError(
            f"{name} is not symmetric, or not finite; the constants are eigenvalues only for symmetric forms."
        )


def check_positive_definite(name: str, matrix: PETSc.Mat) -> None:
    """Raise unless a symmetric matrix is positive definite, by its inertia."""
    negative, zero, _ = inertia(matrix)
    if negative or zero:
        raise InputError(
            f"{name} is not positive definite; it must be an inner product on all fields, so include an L²"
            " term for each."
        )


def _factorized(matrix: PETSc.Mat, is_definite: bool = False) -> Solve:
    """Return a direct solver. CHOLMOD solves in half the time of MUMPS, but on one rank and with definite matrices."""
    takes_cholmod = is_definite and matrix.comm.size == 1 and PETSc.Sys.hasExternalPackage("suitesparse")
    return LinearSolver(matrix, DIRECT | {"pc_factor_mat_solver_type": "cholmod"} if takes_cholmod else DIRECT).apply


class _InverseOnComplement:
    """A PETSc preconditioner that solves K x = b + W μ with Wᵀx = 0, for the columns W of some constraints.

    Projecting the solution of K x = b does the same only if K keeps the complement invariant. With constraints,
    `solve` may be that of a matrix close to K.
    """

    def __init__(self, matrix: PETSc.Mat, solve: Solve, constraints: Sequence[PETSc.Vec], count: Count) -> None:
        self._matrix = matrix
        self._unconstrained = solve
        self._constraints = constraints
        self._count = count
        self._responses = [constraint.duplicate() for constraint in constraints]
        for constraint, response in zip(constraints, self._responses, strict=True):
            solve(constraint, response)
        products = [[constraint.dot(response) for response in self._responses] for constraint in constraints]
        self._inverse = np.linalg.pinv(np.reshape(products, (len(constraints),) * 2))

    def _solve(self, b: PETSc.Vec, x: PETSc.Vec) -> np.ndarray:
        """Solve once, and return −μ."""
        self._unconstrained(b, x)
        multipliers = self._inverse @ [w.dot(x) for w in self._constraints]
        for factor, response in zip(multipliers, self._responses, strict=True):
            x.axpy(-factor, response)
        return multipliers

    def apply(self, _: PETSc.PC | None, b: PETSc.Vec, x: PETSc.Vec) -> None:
        multipliers = self._solve(b, x)
        if self._constraints:  # K may be all but singular outside the complement, and then the two terms cancel
            residual = b - self._matrix * x
            residual.maxpy(-multipliers, self._constraints)
            correction = x.duplicate()
            self._solve(residual, correction)
            x.axpy(1, correction)
        self._count()


class _Settling:
    """A monitor that lets SLEPc accept the extreme Ritz value once that has stopped moving.

    At the edge of a cluster the value is right long before its residual is small. If its error falls at least like
    1/m in m steps, that is less than the change over the last half of them.
    """

    def __init__(self, tolerance: float) -> None:
        self._tolerance = tolerance
        self._values: list[float] = []

    def __call__(self, eps: SLEPc.EPS, _: int, __: int, values: Sequence[complex], errors: Sequence[float]) -> None:
        self._values.append(abs(values[0]))
        recent = self._values[-max(4, len(self._values) // 2 + 1) :]
        if len(recent) >= 4 and max(recent) - min(recent) <= self._tolerance * recent[-1]:
            eps.setTolerances(tol=max(self._tolerance, 2 * errors[0]))


def orthonormal(vectors: Sequence[PETSc.Vec], norm: PETSc.Mat) -> list[PETSc.Vec]:
    """Return a basis of the span of some vectors that is orthonormal in a norm, by Gram–Schmidt."""
    basis: list[PETSc.Vec] = []
    for given in vectors:
        vector = given.copy()
        before = vector.dot(norm * vector)
        for other in 2 * basis:  # the second pass removes what round-off has left
            vector.axpy(-other.dot(norm * vector), other)
        after = vector.dot(norm * vector)
        if after > _DEPENDENT**2 * before:
            basis.append(vector / math.sqrt(after))
    return basis


class Pencil:
    """A symmetric matrix B and a positive definite one M, on the orthogonal complement of some vectors."""

    def __init__(self, matrix: PETSc.Mat, norm: PETSc.Mat, deflated: Sequence[PETSc.Vec], tolerance: float) -> None:
        self.matrix = matrix
        self.norm = norm
        self._deflated = orthonormal(deflated, norm)
        self._tolerance = tolerance
        if matrix.getSize()[0] < len(self._deflated) + 2:
            raise InputError("There are too few unknowns for an eigenproblem; use a finer mesh.")
        for operator in (matrix, norm):
            operator.setOption(PETSc.Mat.Option.SYMMETRIC, True)

    def with_matrices(self, matrix: PETSc.Mat, norm: PETSc.Mat) -> "Pencil":
        """Return the pencil of other matrices, with the same vectors left out."""
        return Pencil(matrix, norm, self._deflated, self._tolerance)

    def _solve(
        self, options: Mapping[str, Any], inverse: _InverseOnComplement, monitor: _Settling | None = None
    ) -> tuple[float, PETSc.Vec]:
        eps = SLEPc.EPS().create(self.matrix.comm)
        eps.setOperators(self.matrix, self.norm)
        pc = eps.getST().getKSP().getPC()
        pc.setType("python")
        pc.setPythonContext(inverse)
        if self._deflated:
            eps.setDeflationSpace([vector.copy() for vector in self._deflated])
        if monitor:
            eps.setMonitor(monitor)
        usual = {
            "eps_tol": self._tolerance,
            # Both ends of the spectrum are clusters, for which a long Lanczos basis pays.
            "eps_ncv": min(40, self.matrix.getSize()[0] - len(self._deflated)),
            "eps_max_it": 2000,
            # SLEPc would purify an eigenvector against the deflated ones in the Euclidean product, and spoil it.
            "eps_purify": False,
            "st_ksp_type": "preonly",
            "st_matmode": "shell",
        }
        try:
            solve_eigenproblem(eps, {**usual, **options}, 1)
            vector = self.matrix.createVecRight()
            return float(eps.getEigenpair(0, vector).real), vector
        finally:
            eps.destroy()

    def largest(self) -> float:
        """Return the largest |λ|."""
        with counting("Continuity constant") as count:
            inverse = _InverseOnComplement(self.norm, _factorized(self.norm, is_definite=True), [], count)
            return abs(self._solve({"eps_largest_magnitude": None}, inverse, _Settling(_SETTLED * self._tolerance))[0])

    def smallest(self, scale: float, solve: Solve | None = None) -> tuple[float, PETSc.Vec]:
        """Return the λ nearest to zero and its eigenvector of norm 1, by shift and invert.

        `scale` is about the largest |λ|. `solve` inverts a regular B in place of a factorization.
        """
        shift = 0.0 if solve else _SHIFT * scale
        matrix = self.matrix if solve else self.matrix + shift * self.norm
        constraints = [self.norm * vector for vector in self._deflated]
        options = {"st_type": "sinvert", "eps_target": -shift, "eps_target_magnitude": None}
        with counting("Inf-sup constant") as count:
            inverse = _InverseOnComplement(matrix, solve or _factorized(matrix), constraints, count)
            value, vector = self._solve(options, inverse)
            # One step of inverse iteration damps the large eigenvalues, which would spoil the quotient below.
            inverse.apply(None, self.norm * vector, vector)
        vector.scale(1 / math.sqrt(vector.dot(self.norm * vector)))
        # The Rayleigh quotient does not use the solver, so it shows if round-off has spoiled that.
        quotient = vector.dot(self.matrix * vector)
        if not abs(quotient - value) <= max(self._tolerance * abs(value) * (1 if solve else 10), 100 * shift):
            raise SolverError(
                f"Round-off has spoiled the eigenvalue: {value:.6g} against a Rayleigh quotient of"
                f" {quotient:.6g}. Use a less extreme rho, weights or cells."
            )
        return value, vector
