"""The choice of what is solved and how, and of what takes its place if that fails."""

import dataclasses
import functools
import math
from typing import cast, get_args

from mpi4py import MPI

from .._support.choices import LocalSolver
from ..condensation.conditioning import STRETCHED
from ..errors import InputError, RoundOffError, SolverError, require_choice
from ..formulations.system import CONFORMING, FORMULATIONS
from ..formulations.uncondensed import KEPT
from ..linalg.ksp import IterationCap
from ..linalg.petsc_options import FACTORIZATIONS, Options
from ..mesh.domains import domain
from ..mesh.geometry import cell_count, is_surface
from ..methods.discretization import Discretization
from ..methods.hybridization import HYBRID, keeps_means
from ..methods.resolution import Method
from ..methods.xg import XG
from ..problem.hodge_laplace import HodgeLaplace
from .admissibility import check_formulation, first_allowed, is_allowed
from .costs import GIGABYTE, Costs, memory_limit
from .request import REPORTS, Request
from .round_off import prefers_flux

# The solvers: of the assembled matrix, by a factorization or as the user's options say; GMRES over the conforming
# method; and conjugate gradients over linear forms.
ASSEMBLED = "assembled"
TWO_LEVEL = "two-level"
LINEAR_FORMS = "linear forms"

# Below these numbers of unknowns, by dimension, a factorization is as fast as the iteration. Fitted on boxes.
_ITERATIVE_FROM = {2: 150_000, 3: 10_000}
_CONFORMING_FROM = {2: 20_000, 3: 4_000}
# The iterations of a solve that goes well, and the most that are taken without asking what a factorization costs.
_USUAL_ITERATIONS = 20
FREE_ITERATIONS = 60
# Harmonic forms are found, and taken out, by repeated solves. So is a resonance.
_SOLVES_PER_HARMONIC_FORM = 4
_SOLVES_FOR_RESONANCE = 6
# Above this range the penalties are not strong, and below it they leave no digit of the conforming part of the matrix.
_LEAST_RHO = 1e-9
_LARGEST_RHO = 1
# A smaller mesh is built in a second or two.
_MANY_CELLS = 20_000
_BYTES_PER_CELL = 1000

# The options that the two-level scheme takes, by their beginnings or with their values. `AFW` has none with "mg".
_TWO_LEVEL_OPTIONS = (
    *REPORTS,
    *("ksp_rtol", "ksp_atol", "ksp_max_it", "ksp_gmres_", "ksp_lgmres_", "conforming_"),
    *("mg_levels_ksp_max_it", "mg_coarse_pc_factor_", "mg_coarse_mat_mumps_"),
)
_TWO_LEVEL_VALUES = {
    "ksp_type": ("gmres", "lgmres", "bcgs"),
    "pc_type": ("mg",),
    "mg_coarse_ksp_type": ("preonly",),
    "mg_coarse_pc_type": FACTORIZATIONS,
}


@dataclasses.dataclass(frozen=True)
class Plan:
    """What is solved and how.

    Attributes:
        formulation: The one that the user has named, or else the `system`.
        system: The formulation whose global system is solved.
        solver, options, local_solver: How.
        cap: If the user has left open whether to iterate, the iterations from which a factorization is cheaper.
    """

    request: Request
    formulation: str
    system: str
    solver: str
    options: Options
    local_solver: str
    cap: IterationCap | None = None

    def is_in_firedrakes_spaces(self, discretization: Discretization) -> bool:
        """Return whether Slate's Schur complement is solved as it is: with means of u, or split into its fields."""
        is_split = self.system != "trace" and self.options.get("pc_type") == "fieldsplit"
        return is_split or keeps_means(self.system, discretization)

    def gigabytes(self, costs: Costs, factor_entries: float) -> float:
        """Return the memory that it takes, if a factor with one unknown on each face has so many entries."""
        discretization = costs.discretization
        if self.solver == TWO_LEVEL:
            is_factorized = "mg_coarse_pc_type" in self.options
            size = costs.two_level_bytes(factor_entries, is_factorized)
        elif self.solver == LINEAR_FORMS:
            size = costs.linear_forms_bytes()
        elif self.system not in HYBRID or self.is_in_firedrakes_spaces(discretization):
            return costs.uncondensed_bytes(self.system, factor_entries) / GIGABYTE
        else:
            size = costs.factorized_bytes(self.system, factor_entries)
        if self.system in HYBRID:
            size += costs.local_solver_bytes(self.system, self.local_solver)
        return size / GIGABYTE


def _assembled_plans(discretization: Discretization, request: Request) -> list[Plan]:
    """Return the plans for the assembled matrix, the best first, or raise if the formulation does not apply."""
    require_choice("formulation", request.formulation, ("auto", *FORMULATIONS))
    require_choice("local_solver", request.local_solver, get_args(LocalSolver))
    # The batched local solvers take one Robin coefficient for each face.
    local_solver = "slate" if discretization.boundary.robin_varies else request.local_solver
    options = request.options
    if request.formulation != "auto":
        names = [first_allowed(discretization, [request.formulation])]
    elif discretization.conforming:
        names = [first_allowed(discretization, [CONFORMING])]
    else:
        names = [first_allowed(discretization, ["trace", "three", "four-I", "four-II", "seven"])]
        is_free = not options and request.preset != "iterative"
        if is_free and prefers_flux(discretization) and is_allowed(discretization, "flux"):
            names.insert(0, "flux")
    return [Plan(request, name, name, ASSEMBLED, options, local_solver) for name in names]


def _has_conforming_limit(discretization: Discretization) -> bool:
    """Return whether the method is near a conforming one in which u has continuous traces, whose unknowns those are."""
    if discretization.conforming:
        return True
    boundary = discretization.boundary
    is_primal = discretization.method.regime == "primal"
    return (
        discretization.derived_field in discretization.cell_fields
        and _LEAST_RHO <= cast(XG, discretization.method).rho <= _LARGEST_RHO
        and not discretization.assumptions.broken
        and (discretization.is_scalar or not boundary.has_dirichlet)
        and all(discretization.check_fields[check].normal == is_primal for check in boundary.checks_on_cuts)
    )


def _needs_factor(discretization: Discretization) -> bool:
    """Return whether the conforming level must be factorized. Its cycles need a definite operator with both links."""
    return discretization.materials.is_indefinite or bool(discretization.absent_field)


def _suits_two_levels(options: Options, is_conforming: bool) -> bool:
    """Return whether PETSc options need neither a definite matrix nor an assembled one."""
    if is_conforming and any(key.startswith(("mg_", "pc_")) for key in options):
        return False
    return all(key.startswith(_TWO_LEVEL_OPTIONS) or options[key] in _TWO_LEVEL_VALUES.get(key, ()) for key in options)


def _iterative_plan(discretization: Discretization, assembled: Plan) -> Plan | str:
    """Return the plan that iterates for the solution of another, or the reason why there is none."""
    request = assembled.request
    if discretization.n == 1:
        return "On intervals a factorization takes no longer than one iteration; leave out 'iterative'."
    if assembled.system not in (*HYBRID, CONFORMING):
        return (
            f"The iterative solver is for the hybrid formulations and for xg.AFW, and this is {assembled.system!r}; use"
            " 'direct' or PETSc options."
        )
    options = dict(request.options)
    if request.tolerance:
        options.setdefault("ksp_rtol", request.tolerance)
    has_two_levels = _has_conforming_limit(discretization) and _suits_two_levels(options, discretization.conforming)
    needs_factor = _needs_factor(discretization)
    if needs_factor and (discretization.conforming or not has_two_levels):
        return (
            "With a negative reaction or near a target the operator is indefinite, and with a reaction or in time one"
            " part of it has a large kernel. Then there is no iterative solver but that of xg.XG over a factorization"
            " of the conforming method, which this method, regime or these options do not have; use 'direct'."
        )
    if needs_factor or any(key.startswith(("mg_coarse_pc_factor_", "mg_coarse_mat_")) for key in options):
        options.setdefault("mg_coarse_pc_type", "cholesky")
    if has_two_levels:
        continuous = "tangential" if discretization.method.regime == "primal" else "flux"
        system = CONFORMING if discretization.conforming else "trace" if discretization.is_scalar else continuous
    elif discretization.conforming:
        return "These options need an assembled matrix; name its preconditioner too."
    elif is_surface(discretization.mesh) and discretization.k == 1:
        return (
            "For 1-forms on a surface the iterative solver needs the paper's method, with no Dirichlet condition and"
            " rho from 1e-9 to 1; use 'direct'."
        )
    else:
        system = "trace"
    formulation = system if request.formulation == "auto" else assembled.formulation
    solver = TWO_LEVEL if has_two_levels else LINEAR_FORMS
    return Plan(request, formulation, system, solver, options, assembled.local_solver)


def _prefers_factorization(costs: Costs, iterative: Plan, solves: int) -> bool:
    discretization = costs.discretization
    faces = discretization.faces
    if faces.count(faces.diameters > STRETCHED * faces.heights) > faces.space.dim() / 100:
        return True  # the smoothers bear a few slivers, but on a layer of flat cells they may never converge
    if costs.unknowns < (_CONFORMING_FROM if discretization.conforming else _ITERATIVE_FROM)[discretization.n]:
        return True
    if discretization.harmonic_count > (discretization.k == 0):
        solves *= _SOLVES_PER_HARMONIC_FORM * (discretization.harmonic_count + 1)
    solves += _SOLVES_FOR_RESONANCE * discretization.materials.is_indefinite
    return _costs_more(costs, iterative, solves * _USUAL_ITERATIONS)


def _costs_more(costs: Costs, iterative: Plan, iterations: int) -> bool:
    """Return whether some iterations cost more than a factorization."""
    return iterations > FREE_ITERATIONS and iterations > costs.break_even("mg_coarse_pc_type" in iterative.options)


def _plans(costs: Costs, request: Request, solves: int) -> list[Plan]:
    """Return the plans that the user's arguments allow, the best first, or raise if they do not fit the method."""
    discretization = costs.discretization
    *preferred, assembled = _assembled_plans(discretization, request)
    iterative = _iterative_plan(discretization, assembled)
    wanted = request.wants_iteration
    if wanted and _needs_factor(discretization) and not request.preset and not request.names_multigrid:
        wanted = None  # this iteration may fail, so a mere tolerance leaves the choice open
    if isinstance(iterative, str):
        if request.preset == "iterative" or (request.options.get("pc_type") == "mg" and _needs_factor(discretization)):
            raise InputError(iterative)
        return [*preferred, assembled]
    # Without being asked, only these are solved through another system.
    if wanted is False or (not request.preset and assembled.system not in (iterative.system, "trace", "tangential")):
        return [*preferred, assembled]
    check_formulation(discretization, iterative.system)
    if wanted:
        return [iterative]
    if _prefers_factorization(costs, iterative, solves):
        return [*preferred, assembled, iterative]
    return [*preferred, iterative, assembled]


def _needed(plan: Plan, costs: Costs, limit: float) -> float:
    """Return the gigabytes of a plan. Only where that decides is the factor of this very mesh worth finding."""
    most = plan.gigabytes(costs, costs.factor_of_box())
    return plan.gigabytes(costs, costs.factor.entries) if plan.gigabytes(costs, 0) <= limit < most else most


def choose_plan(discretization: Discretization, request: Request, solves: int = 1) -> Plan:
    """Return the plan for about `solves` loads, or raise if none fits the method and the memory."""
    costs = Costs(discretization)
    limit = memory_limit(discretization.mesh.comm, request.memory)
    plans = _plans(costs, request, solves)
    least = math.inf
    for plan in plans:
        needed = _needed(plan, costs, limit)
        if needed <= limit:
            break
        least = min(least, needed)
    else:
        raise _refusal(least, limit, request)
    if plan.solver == ASSEMBLED or plan is plans[-1]:
        return plan
    fits = functools.cache(lambda: _needed(plans[-1], costs, limit) <= limit)
    return dataclasses.replace(plan, cap=lambda iterations: _costs_more(costs, plan, iterations) and fits())


def fall_back(discretization: Discretization, failed: Plan, error: SolverError) -> Plan:
    """Return the plan that takes the place of one that has failed, or raise its `error`.

    An iteration that the user has not asked for gives way to a factorization. If "auto" has lost all digits in that,
    it gives way to "seven", which multiplies by no penalty.
    """
    request = failed.request
    is_open = request.formulation == "auto" and request.solver_parameters in (None, "direct")
    try:
        if failed.cap:
            plan = _assembled_plans(discretization, request)[-1]
        elif isinstance(error, RoundOffError) and is_open and failed.system not in ("seven", CONFORMING):
            (plan,) = _assembled_plans(discretization, dataclasses.replace(request, formulation="seven"))
        else:
            raise error
    except InputError:
        raise error from None
    limit = memory_limit(discretization.mesh.comm, request.memory)
    if _needed(plan, Costs(discretization), limit) > limit:
        raise error
    return plan


def _refusal(needed: float, limit: float, request: Request) -> InputError:
    remedy = "the iterative solver, " if request.solver_parameters == "direct" or request.formulation in KEPT else ""
    return InputError(
        f"This solve needs about {needed:.3g} GB of memory and may use {limit:.3g} GB. Use {remedy}a coarser"
        " mesh or more machines; to try anyway, pass memory=float('inf'), or --memory inf to xg."
    )


def check_size(n: int, k: int | None, cells: int, method: Method | None, request: Request) -> None:
    """Raise if a mesh of so many cells, which is not built yet, cannot be solved on. Without k the mesh alone counts.

    The estimate is that of a small box, scaled. A factor grows faster than that.
    """
    limit = memory_limit(MPI.COMM_WORLD, request.memory)
    if k is None or method is None:
        if (needed := _BYTES_PER_CELL * cells / GIGABYTE) > limit:
            raise InputError(f"A mesh of {cells:,} cells needs {needed:.3g} GB, of {limit:.3g} GB; use a coarser one.")
        return
    if cells < _MANY_CELLS:
        return
    box = domain(("interval", "square", "cube")[n - 1], 6, comm=MPI.COMM_SELF)
    costs = Costs(Discretization(HodgeLaplace(box, k), method))
    of_box = min(plan.gigabytes(costs, costs.factor_of_box() / 2) for plan in _plans(costs, request, 1))
    if (least := of_box * cells / cell_count(box)) > limit:
        raise _refusal(least, limit, request)
