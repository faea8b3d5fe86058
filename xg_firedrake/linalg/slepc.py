"""Running SLEPc."""

import petsctools
from slepc4py import SLEPc

from ..errors import SolverError
from .ksp import petsc_errors
from .petsc_options import Options


def solve_eigenproblem(eps: SLEPc.EPS, options: Options, count: int) -> None:
    """Solve a symmetric eigenproblem, and raise unless `count` eigenpairs converged."""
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
