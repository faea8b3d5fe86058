"""The choice of a formulation and of a linear solver."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..errors import InputError, require_choice
from ..formulations.admissibility import CONFORMING, FORMULATIONS, check_formulation, first_allowed
from ..formulations.discretization import Discretization
from ..formulations.hybrid import HYBRID
from ..formulations.solvability import penalty_sizes
from ..mesh.geometry import extent
from .linear import flatten
from .trace.plan import CoarsePlan, plan_coarse_level

SolverParameters = Mapping[str, Any] | str | None

# Round-off above this, relative to the solution, is reported. So is a mean of f above this, relative to that of |f|;
# a smaller one is what quadrature leaves of a mean of zero.
NOTICEABLE = 1e-6
# "auto" leaves "trace" for "flux" if that is more accurate and round-off would exceed this.
_ACCURATE = 1e-8
# The number of face unknowns from which conjugate gradients take less time or memory than a factorization, by
# dimension.
_ITERATIVE_FROM = {2: 150_000, 3: 15_000}


@dataclasses.dataclass(frozen=True)
class Strategy:
    """The formulation that is reported, the one whose global system is solved, and how.

    Only the iterative solver has a `coarse` level.
    """

    formulation: str
    system: str
    options: Mapping[str, Any]
    coarse: CoarsePlan | None


def expected_round_off(discretization: Discretization, formulation: str) -> float:
    """Return the relative error that cancellation against the strong penalties can cause in a formulation."""
    if formulation in ("seven", CONFORMING):  # they multiply by no penalty
        return 0.0
    h, comm = discretization.faces.diameters, discretization.mesh.comm
    size_of_domain = extent(discretization.mesh)
    share = h**discretization.n / comm.allreduce((h**discretization.n).sum())
    # Each face counts with its share of the domain. The terms with a and b meet the lowest eigenvalue, 1/size².
    sizes = (
        share * size * ((size_of_domain / h) ** 2 if name in "ab" else 1)
        for name, size in penalty_sizes(discretization, formulation)
    )
    return float(np.finfo(float).eps * max(comm.allreduce(size.sum()) for size in sizes))


def _wants_multigrid(options: Mapping[str, Any]) -> bool | None:
    """Return whether PETSc options adjust the iterative solver, or None if they say nothing about that."""
    if "pc_type" in options:
        return bool(options["pc_type"] == "mg")
    if options.get("ksp_type") == "preonly" or any(key.startswith(("pc_factor_", "mat_mumps_")) for key in options):
        return False
    return (
        any(
            key.startswith(("ksp_", "mg_", "pc_mg_"))
            and not key.startswith(("ksp_view", "ksp_monitor", "ksp_converged"))
            for key in options
        )
        or None
    )


def choose(discretization: Discretization, formulation: str, parameters: SolverParameters) -> Strategy:
    """Return the strategy for the user's arguments, or raise if they do not fit the method."""
    require_choice("formulation", formulation, ("auto", *FORMULATIONS))
    preset = parameters if isinstance(parameters, str) and parameters in ("direct", "iterative") else None
    options = flatten({} if preset or parameters is None else parameters)

    if formulation != "auto":
        check_formulation(discretization, formulation)
    elif discretization.conforming:
        formulation = first_allowed(discretization, [CONFORMING])
    else:
        trace, flux = (expected_round_off(discretization, name) for name in ("trace", "flux"))
        spoiled = trace > max(_ACCURATE, 10 * flux) and not options and preset != "iterative"
        formulation = first_allowed(
            discretization, [*["flux"] * spoiled, "trace", "three", "four-I", "four-II", "seven"]
        )

    if preset == "iterative":
        if formulation not in HYBRID:
            raise InputError(
                "The iterative solver is for the formulations 'trace' and 'flux' of an XG method, and this is"
                f" {formulation!r}; use 'direct' or PETSc options."
            )
        if formulation != "trace":
            check_formulation(discretization, "trace")
        return Strategy(formulation, "trace", options, plan_coarse_level(discretization, options))
    iterative = formulation == "trace" and preset is None and _wants_multigrid(options)
    if iterative is None:
        size = discretization.faces.count(~discretization.on_boundary) * discretization.face_unknowns
        iterative = size >= _ITERATIVE_FROM[discretization.n]
    return Strategy(
        formulation, formulation, options, plan_coarse_level(discretization, options) if iterative else None
    )
