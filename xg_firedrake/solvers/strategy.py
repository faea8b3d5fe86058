"""The choice of a formulation and of a linear solver."""

import dataclasses
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from ..errors import InputError, require_choice
from ..formulations.admissibility import CONFORMING, FORMULATIONS, check_formulation, first_allowed, is_allowed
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
# "auto" leaves "trace" for "flux" if that is more accurate and round-off would exceed this without weights, or be
# noticeable with them.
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


def _plain_round_off(discretization: Discretization, formulation: str) -> float:
    """Return the relative error that round-off can cause without weights, mostly by cancellation against penalties."""
    h, comm = discretization.faces.diameters, discretization.mesh.comm
    share, stiffness = (
        h**discretization.n / comm.allreduce((h**discretization.n).sum()),
        (extent(discretization.mesh) / h) ** 2,
    )
    # Each face counts with its share of the domain. The terms with a and b meet the lowest eigenvalue, 1/size².
    degree = max(1, *(discretization.spaces[name].degree for name in discretization.cell_fields))
    sizes = [degree**2 * stiffness]  # the condition number of the operator itself
    if formulation not in ("seven", CONFORMING):  # those multiply by no penalty
        sizes += [
            size * (stiffness if name in "ab" else 1) for name, size in penalty_sizes(discretization, formulation)
        ]
    return float(np.finfo(float).eps * max(comm.allreduce(share @ size) for size in sizes))


def expected_round_off(discretization: Discretization, formulation: str) -> float:
    """Return the relative error that round-off can cause in a formulation."""
    return _plain_round_off(discretization, formulation) * discretization.materials.contrast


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


def _is_spoiled(discretization: Discretization) -> bool:
    """Return whether round-off matters in "trace", and "flux" has much less of it."""
    trace, flux = (_plain_round_off(discretization, name) for name in ("trace", "flux"))
    return trace > 10 * flux and (trace > _ACCURATE or expected_round_off(discretization, "trace") > NOTICEABLE)


def _is_small(discretization: Discretization) -> bool:
    """Return whether a factorization is faster than the iterations, which grow with the disparity of the weights."""
    size = discretization.faces.count(~discretization.on_boundary) * discretization.face_unknowns
    return bool(size < _ITERATIVE_FROM[discretization.n] * min(discretization.materials.disparity, 1e4) ** 0.6)


def strategies(discretization: Discretization, formulation: str, parameters: SolverParameters) -> Iterator[Strategy]:
    """Yield the strategies that the user's arguments allow, the best first, or raise if they do not fit the method."""
    require_choice("formulation", formulation, ("auto", *FORMULATIONS))
    preset = parameters if isinstance(parameters, str) and parameters in ("direct", "iterative") else None
    options = flatten({} if preset or parameters is None else parameters)

    candidates = [formulation]
    if formulation == "auto" and discretization.conforming:
        candidates = [CONFORMING]
    elif formulation == "auto":
        candidates = ["trace", "three", "four-I", "four-II", "seven"]
        if not options and preset != "iterative" and _is_spoiled(discretization) and is_allowed(discretization, "flux"):
            yield Strategy("flux", "flux", options, None)
    formulation = first_allowed(discretization, candidates)

    if preset == "iterative" and formulation != "trace":
        if formulation not in HYBRID:
            raise InputError(
                "The iterative solver is for the formulations 'trace' and 'flux' of an XG method, and this is"
                f" {formulation!r}; use 'direct' or PETSc options."
            )
        check_formulation(discretization, "trace")
    iterative = preset == "iterative" if preset else formulation == "trace" and _wants_multigrid(options)
    if iterative is False or (iterative is None and _is_small(discretization)):
        yield Strategy(formulation, formulation, options, None)
    if iterative is not False:
        yield Strategy(formulation, "trace", options, plan_coarse_level(discretization, options))
