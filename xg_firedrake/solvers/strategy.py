"""The choice of a formulation and of a linear solver."""

import dataclasses
from collections.abc import Iterator, Mapping
from typing import Any

from ..condensation.conditioning import STRETCHED
from ..condensation.face_basis import face_unknowns
from ..errors import InputError, require_choice
from ..formulations.hybrid import HYBRID
from ..formulations.system import CONFORMING, FORMULATIONS
from ..methods.discretization import Discretization
from .admissibility import check_formulation, first_allowed, is_allowed
from .linear import flatten
from .round_off import prefers_flux
from .trace.plan import CoarsePlan, plan_coarse_level

SolverParameters = Mapping[str, Any] | str | None

# The number of face unknowns from which conjugate gradients take less time or memory than a factorization, by
# dimension.
_ITERATIVE_FROM = {2: 150_000, 3: 15_000}
# That grows with the work of the iterations, up to this factor.
_MOST_WORK = 250
_SOLVES_PER_HARMONIC_FORM = 10


@dataclasses.dataclass(frozen=True)
class Request:
    """The user's arguments to `solve` that say how it is done."""

    formulation: str = "auto"
    solver_parameters: SolverParameters = None
    local_solver: str = "dense"
    memory: float | None = None


@dataclasses.dataclass(frozen=True)
class Strategy:
    """The formulation that is reported, the one whose global system is solved, and how.

    Only the iterative solver has a `coarse` level.
    """

    formulation: str
    system: str
    options: Mapping[str, Any]
    coarse: CoarsePlan | None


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


def _is_small(discretization: Discretization, solves: int) -> bool:
    """Return whether a factorization is faster than the iterations of all solves."""
    if discretization.harmonic_count > (discretization.k == 0):  # they are found, and taken out, by repeated solves
        solves *= _SOLVES_PER_HARMONIC_FORM * (discretization.harmonic_count + 1)
    size = discretization.faces.count(~discretization.boundary.faces) * face_unknowns(discretization)
    work = solves * discretization.materials.disparity**0.6  # the power is fitted to the growth of the iterations
    faces = discretization.faces
    if faces.count(faces.diameters > STRETCHED * faces.heights) > faces.space.dim() / 100:
        return True  # the smoother bears a few slivers, but on a layer of flat cells it may never converge
    return bool(size < _ITERATIVE_FROM[discretization.n] * min(work, _MOST_WORK))


def strategies(discretization: Discretization, request: Request, solves: int = 1) -> Iterator[Strategy]:
    """Yield the strategies that the user's arguments allow, the best first, or raise if they do not fit the method.

    `solves` is about the number of loads that will follow.
    """
    formulation, parameters = request.formulation, request.solver_parameters
    require_choice("formulation", formulation, ("auto", *FORMULATIONS))
    preset = parameters if isinstance(parameters, str) and parameters in ("direct", "iterative") else None
    options = flatten({} if preset or parameters is None else parameters)

    candidates = [formulation]
    if formulation == "auto" and discretization.conforming:
        candidates = [CONFORMING]
    elif formulation == "auto":
        candidates = ["trace", "three", "four-I", "four-II", "seven"]
        if (
            not options
            and preset != "iterative"
            and prefers_flux(discretization)
            and is_allowed(discretization, "flux")
        ):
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
    if iterative is False or (iterative is None and _is_small(discretization, solves)):
        yield Strategy(formulation, formulation, options, None)
    if iterative is not False:
        yield Strategy(formulation, "trace", options, plan_coarse_level(discretization, options))
