"""From a problem and a method to their solution operator."""

import dataclasses
import math
import warnings
from collections.abc import Sequence

from pyadjoint import stop_annotating

from .._support.timing import collecting, stage
from ..condensation.conditioning import describe_locking
from ..errors import InputError, RoundOffError, SolverError, XGWarning, require_choice
from ..mesh.geometry import extent
from ..methods.discretization import Discretization
from ..methods.resolution import Method
from ..methods.values import Values, constant_u
from ..methods.xg import XG
from ..problem.harmonic import count_harmonic_forms
from ..problem.hodge_laplace import HodgeLaplace, with_reaction, without_data
from .admissibility import check_reaction
from .null_space import HarmonicForms
from .operator import SolutionOperator
from .plan import make_plan
from .strategy import Request
from .systems import CONDENSATIONS

# Below this part of the lowest positive eigenvalue, a reaction leaves an exact kernel to round-off.
_TINY = 1e-2

Deflated = Sequence[Values] | None


def warn(message: str) -> None:
    warnings.warn(message, XGWarning, stacklevel=3)


def removed_kernel(discretization: Discretization, request: Request, in_time: bool = False) -> Sequence[Values]:
    """Return the harmonic forms that the reaction removes, if their eigenvalues or round-off would show beside it.

    In time those add up over the steps, however large the reaction of a step is.
    """
    materials, mesh = discretization.materials, discretization.mesh
    if discretization.absent_field or not materials.reaction:
        return ()
    least, largest = materials.reaction_range
    is_free = constant_u(discretization) is not None  # the constants take no solve to find
    small = (_TINY if is_free or discretization.conforming else math.pi**2) * materials.rate_scale(extent(mesh))
    if max(least, -largest) >= small and not (in_time and (is_free or not discretization.conforming)):
        return ()
    if count_harmonic_forms(mesh, discretization.boundary.parts)[discretization.k] == discretization.harmonic_count:
        return ()
    plain = Discretization(with_reaction(without_data(discretization.problem), None), discretization.method)
    if is_free:
        return HarmonicForms(plain).find(None)
    try:
        return SolutionOperator(plain, make_plan(plain, request, 1)).harmonics.basis
    except SolverError as error:
        warn(f"The part of u in the harmonic forms may be far off, since those were not found. {error}")
        return ()


def _set_up(
    problem: HodgeLaplace, method: Method, request: Request, solves: int, deflated: Deflated
) -> SolutionOperator:
    with stop_annotating():
        discretization = Discretization(problem, method)
        if discretization.absent_field and not discretization.materials.reaction:
            discretization = Discretization(with_reaction(problem, None), method)
        check_reaction(discretization)
        plan = make_plan(discretization, request, solves)
        if broken := [a.statement for a in discretization.assumptions.broken if a.needed_for != "hybridization"]:
            warn(
                "The paper's stability theorem does not cover this method. It assumes that"
                f" {', and that '.join(broken)}."
            )
        if message := describe_locking(discretization):
            warn(message)
        if deflated is None:
            deflated = removed_kernel(discretization, request)
        return SolutionOperator(discretization, plan, deflated)


def fall_back(
    problem: HodgeLaplace, method: Method, request: Request, error: RoundOffError, deflated: Deflated = None
) -> SolutionOperator:
    """Set up "seven", which multiplies by no penalty, if "auto" has lost all digits. Otherwise raise the error."""
    if request.formulation != "auto" or request.solver_parameters not in (None, "direct") or not isinstance(method, XG):
        raise error
    try:
        return _set_up(problem, method, dataclasses.replace(request, formulation="seven"), 1, deflated)
    except (InputError, SolverError):
        raise error from None


def prepare(
    problem: HodgeLaplace, method: Method | None, request: Request, solves: int = 1, deflated: Deflated = None
) -> SolutionOperator:
    """Assemble and factorize for about `solves` loads, with the values that the weights and the reaction have now.

    `deflated` are the harmonic forms whose small eigenvalues must not add to the reaction. By default they are found if
    that matters, and with none the operator is the form's own.
    """
    require_choice("local_solver", request.local_solver, CONDENSATIONS)
    method = XG() if method is None else method
    with collecting() as timings, stage("prepare"):
        try:
            operator = _set_up(problem, method, request, solves, deflated)
        except RoundOffError as error:
            operator = fall_back(problem, method, request, error, deflated)
    operator.timings = timings
    return operator
