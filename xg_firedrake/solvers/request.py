"""What the user asks of a solver."""

import dataclasses
import functools
from collections.abc import Mapping
from typing import Any, TypedDict, get_args

from .._support.choices import AnyFormulation, LinearSolverName, LocalSolver
from ..errors import require_choice
from ..linalg.petsc_options import Options, flatten

SolverParameters = Mapping[str, Any] | LinearSolverName | None

# The options that change nothing.
REPORTS = ("ksp_view", "ksp_monitor", "ksp_converged")


class SolverOptions(TypedDict, total=False):
    """The further arguments of the functions that solve, as `solve` has them."""

    formulation: AnyFormulation
    solver_parameters: SolverParameters
    local_solver: LocalSolver
    memory: float | None


@dataclasses.dataclass(frozen=True)
class Request:
    """The user's arguments to `solve` that say how it is done, and a `tolerance` in place of the iterative solver's."""

    formulation: str = "auto"
    solver_parameters: SolverParameters = None
    local_solver: str = "dense"
    memory: float | None = None
    tolerance: float | None = None

    @classmethod
    def of(cls, options: Mapping[str, Any]) -> "Request":
        """Return the request for the further arguments of a function, or raise if one is unknown."""
        for name in options:
            require_choice("A further argument", name, SolverOptions.__annotations__)
        return cls(**options)

    @property
    def preset(self) -> str | None:
        """The word "direct" or "iterative", if that is what `solver_parameters` are."""
        parameters = self.solver_parameters
        return parameters if isinstance(parameters, str) and parameters in get_args(LinearSolverName) else None

    @functools.cached_property
    def options(self) -> Options:
        """The PETSc options among them."""
        return flatten({} if self.preset or self.solver_parameters is None else self.solver_parameters)

    @property
    def names_multigrid(self) -> bool:
        """Whether they name a multigrid cycle or one of its levels."""
        return self.options.get("pc_type") == "mg" or any(
            key.startswith(("mg_", "pc_mg_", "conforming_")) for key in self.options
        )

    @property
    def wants_iteration(self) -> bool | None:
        """Whether they ask for our iterative solver, or None if they leave that open."""
        options = self.options
        if self.preset:
            return self.preset == "iterative"
        if "pc_type" in options:
            return bool(options["pc_type"] == "mg")
        if options.get("ksp_type") == "preonly" or any(key.startswith(("pc_factor_", "mat_mumps_")) for key in options):
            return False
        names_krylov = any(key.startswith("ksp_") and not key.startswith(REPORTS) for key in options)
        return names_krylov or self.names_multigrid or None
