"""The extreme |λ| of a symmetric pencil B x = λ M x, by SLEPc."""

from collections.abc import Mapping, Sequence
from typing import Any

import petsctools
from firedrake.petsc import PETSc
from slepc4py import SLEPc

from ..errors import InputError, SolverError
from ..solvers.linear import DIRECT, LinearSolver, petsc_errors

# The shift for the smallest |λ|, relative to the largest. It keeps a singular B from stopping the factorization.
_SHIFT = 1e-11


def run(eps: SLEPc.EPS, options: Mapping[str, Any], count: int) -> None:
    """Solve an eigenproblem, and raise unless `count` eigenpairs converged."""
    manager = petsctools.OptionsManager({"eps_gen_hermitian": None, "eps_nev": count, **options}, None)
    with petsc_errors("solve the eigenproblem"):
        manager.set_from_options(eps)
        with manager.inserted_options():
            eps.solve()
    if eps.getConverged() < count:
        raise SolverError(
            f"SLEPc found {eps.getConverged()} of {count} eigenvalue(s) in {eps.getIterationNumber()} restarts;"
            " use a larger tolerance."
        )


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
    options = {**DIRECT, "mat_mumps_icntl_13": 1, "mat_mumps_icntl_24": 1, "mat_mumps_cntl_3": 1e-14}
    factor = LinearSolver(matrix, options).ksp.pc.getFactorMatrix()
    negative, zero, _ = factor.getInertia()
    if negative or zero:
        raise InputError(
            f"{name} is not positive definite; it must be an inner product on all fields, so include an L²"
            " term for each."
        )


class Pencil:
    """A symmetric matrix, a positive definite one, and vectors whose span is left out."""

    def __init__(self, matrix: PETSc.Mat, norm: PETSc.Mat, deflated: Sequence[PETSc.Vec], tolerance: float) -> None:
        self.matrix, self.norm, self._deflated, self._tolerance = matrix, norm, deflated, tolerance
        for operator in (matrix, norm):
            operator.setOption(PETSc.Mat.Option.SYMMETRIC, True)

    def with_matrices(self, matrix: PETSc.Mat, norm: PETSc.Mat) -> "Pencil":
        """Return the pencil of other matrices, with the same vectors left out."""
        return Pencil(matrix, norm, self._deflated, self._tolerance)

    def _solve(self, options: Mapping[str, Any]) -> tuple[float, PETSc.Vec]:
        eps = SLEPc.EPS().create(self.matrix.comm)
        eps.setOperators(self.matrix, self.norm)
        if self._deflated:
            eps.setDeflationSpace([vector.copy() for vector in self._deflated])
        # Both ends of the spectrum are clusters, for which a long Lanczos basis pays.
        basis = min(40, self.matrix.getSize()[0] - len(self._deflated))
        run(
            eps,
            {
                "eps_tol": self._tolerance,
                "eps_ncv": basis,
                "eps_max_it": 2000,
                **{f"st_{key}": value for key, value in DIRECT.items()},
                **options,
            },
            1,
        )
        vector = self.matrix.createVecRight()
        value = eps.getEigenpair(0, vector).real
        eps.destroy()
        return float(value), vector

    def largest(self) -> float:
        """Return the largest |λ|."""
        return abs(self._solve({"eps_largest_magnitude": None})[0])

    def smallest(self, scale: float) -> tuple[float, PETSc.Vec]:
        """Return the λ nearest to zero and its eigenvector, by shift and invert. `scale` is about the largest |λ|."""
        value, vector = self._solve({"st_type": "sinvert", "eps_target": -_SHIFT * scale, "eps_target_magnitude": None})
        # The Rayleigh quotient does not use the factorization, so it shows if round-off has spoiled that.
        quotient = vector.dot(self.matrix * vector) / vector.dot(self.norm * vector)
        if not abs(quotient - value) <= max(10 * self._tolerance * abs(value), 100 * _SHIFT * scale):
            raise SolverError(
                f"Round-off has spoiled the eigenvalue: {value:.6g} against a Rayleigh quotient of"
                f" {quotient:.6g}. Use a less extreme rho."
            )
        return value, vector
