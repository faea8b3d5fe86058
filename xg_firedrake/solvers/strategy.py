"""The choice of a formulation and of a linear solver."""

import dataclasses
from collections.abc import Iterator, Mapping
from typing import Any, TypedDict, cast

from .._support.choices import AnyFormulation, LinearSolverName, LocalSolver
from ..condensation.conditioning import STRETCHED
from ..errors import InputError, require_choice
from ..formulations.system import CONFORMING, FORMULATIONS
from ..linalg.ksp import flatten
from ..mesh.geometry import is_surface
from ..methods.discretization import Discretization
from ..methods.hybridization import HYBRID, keeps_means
from ..methods.xg import XG
from ..problem.boundary import Dirichlet
from .admissibility import check_formulation, first_allowed, is_allowed
from .costs import USUAL_ITERATIONS, Costs, system_size
from .round_off import prefers_flux

SolverParameters = Mapping[str, Any] | LinearSolverName | None

# The solvers of the global system: a factorization or what the user's options name, conjugate gradients with linear
# forms as the coarse level, and GMRES with the conforming complex.
PLAIN, LINEAR_FORMS, COMPLEX = "plain", "linear forms", "complex"

# Below this number of unknowns, by dimension, a factorization takes about as long as setting up the iteration.
_ITERATIVE_FROM = {2: 150_000, 3: 15_000}
# Harmonic forms are found, and taken out, by repeated solves.
_SOLVES_PER_HARMONIC_FORM = 4
# Above this range the penalties are not strong, and below it they leave no digit of the conforming part of the matrix.
_LEAST_RHO, _LARGEST_RHO = 1e-9, 1
# Options that mean the same for every Krylov method.
_KRYLOV_OPTIONS = ("ksp_rtol", "ksp_atol", "ksp_max_it", "ksp_gmres_")
_REPORTS = ("ksp_view", "ksp_monitor", "ksp_converged")


class SolverOptions(TypedDict, total=False):
    """The further arguments of the functions that solve, as `solve` has them."""

    formulation: AnyFormulation
    solver_parameters: SolverParameters
    local_solver: LocalSolver
    memory: float | None


@dataclasses.dataclass(frozen=True)
class Request:
    """The user's arguments to `solve` that say how it is done."""

    formulation: str = "auto"
    solver_parameters: SolverParameters = None
    local_solver: str = "dense"
    memory: float | None = None

    @classmethod
    def of(cls, options: Mapping[str, Any]) -> "Request":
        """Return the request for the further arguments of a function, or raise if one is unknown."""
        for name in options:
            require_choice("A further argument", name, [field.name for field in dataclasses.fields(cls)])
        return cls(**options)


@dataclasses.dataclass(frozen=True)
class Strategy:
    """The formulation that is reported, the one whose global system is solved, and how."""

    formulation: str
    system: str
    solver: str
    options: Mapping[str, Any]
    local_solver: str


def in_firedrakes_spaces(discretization: Discretization, strategy: Strategy) -> bool:
    """Return whether Slate's Schur complement is solved as it is: with means of u, or split by the user's options."""
    has_options = strategy.solver == PLAIN and strategy.system != "trace" and bool(strategy.options)
    return has_options or keeps_means(strategy.system, discretization)


def _wants_iteration(options: Mapping[str, Any]) -> bool | None:
    """Return whether PETSc options adjust the iterative solver, or None if they say nothing about that."""
    if "pc_type" in options:
        return bool(options["pc_type"] == "mg")
    if options.get("ksp_type") == "preonly" or any(key.startswith(("pc_factor_", "mat_mumps_")) for key in options):
        return False
    return any(key.startswith(("ksp_", "mg_", "pc_mg_")) and not key.startswith(_REPORTS) for key in options) or None


def _system_on_complex(discretization: Discretization) -> str | None:
    """Return the system that has the conforming complex as its coarse level, if the problem and the method have one."""
    if discretization.conforming:
        return CONFORMING
    boundary, primal = discretization.boundary, discretization.method.regime == "primal"
    system = "tangential" if primal else "flux"
    has_limit = (
        0 < discretization.k < discretization.n
        and _LEAST_RHO <= cast(XG, discretization.method).rho <= _LARGEST_RHO
        and not discretization.assumptions.broken
        and not any(isinstance(part.condition, Dirichlet) for part in boundary.parts)
        and all(discretization.check_fields[check].normal == primal for check in boundary.checks_on_cuts)
    )
    return system if has_limit else None


def _iteration(discretization: Discretization, formulation: str, options: Mapping[str, Any]) -> tuple[str, str] | None:
    """Return the system and the solver that iterate for a formulation, if there are any."""
    if formulation not in (*HYBRID, CONFORMING) or discretization.n == 1 or discretization.materials.is_indefinite:
        return None
    if discretization.absent_field:
        return None
    system = _system_on_complex(discretization)
    if system and all(key.startswith((*_KRYLOV_OPTIONS, *_REPORTS)) for key in options):
        return system, COMPLEX
    has_linear_forms = formulation in HYBRID and not (is_surface(discretization.mesh) and discretization.k == 1)
    return ("trace", LINEAR_FORMS) if has_linear_forms else None


def _prefers_factorization(discretization: Discretization, costs: Costs, solves: int) -> bool:
    faces = discretization.faces
    if faces.count(faces.diameters > STRETCHED * faces.heights) > faces.space.dim() / 100:
        return True  # the smoothers bear a few slivers, but on a layer of flat cells they may never converge
    if system_size(discretization) < _ITERATIVE_FROM[discretization.n]:
        return True
    return costs.regret(solves * USUAL_ITERATIONS, solves) > 1


def strategies(discretization: Discretization, request: Request, costs: Costs, solves: int) -> Iterator[Strategy]:
    """Yield the strategies that the user's arguments allow, the best first, or raise if they do not fit the method.

    `solves` is about the number of loads that will follow.
    """
    formulation, parameters = request.formulation, request.solver_parameters
    # The batched local solvers take one Robin coefficient for each face.
    local_solver = "slate" if discretization.boundary.robin_varies else request.local_solver
    require_choice("formulation", formulation, ("auto", *FORMULATIONS))
    preset = parameters if isinstance(parameters, str) and parameters in ("direct", "iterative") else None
    options = flatten({} if preset or parameters is None else parameters)

    candidates = [formulation]
    if formulation == "auto":
        candidates = [CONFORMING] if discretization.conforming else ["trace", "three", "four-I", "four-II", "seven"]
        is_free = not options and preset != "iterative" and not discretization.conforming
        if is_free and prefers_flux(discretization) and is_allowed(discretization, "flux"):
            yield Strategy("flux", "flux", PLAIN, options, local_solver)
    formulation = first_allowed(discretization, candidates)
    if options.get("pc_type") == "mg" and (discretization.materials.is_indefinite or discretization.absent_field):
        preset = "iterative"
    direct = Strategy(formulation, formulation, PLAIN, options, local_solver)

    iteration = _iteration(discretization, formulation, options)
    if preset == "iterative" and discretization.n == 1:
        raise InputError("On intervals a factorization takes no longer than one iteration; leave out 'iterative'.")
    if preset == "iterative" and discretization.materials.is_indefinite:
        raise InputError(
            "With a negative reaction, or for eigenvalues near a target, the operator is indefinite, and the iterative"
            " solver needs a definite one; use 'direct'."
        )
    if preset == "iterative" and discretization.absent_field:
        raise InputError(
            "With a reaction, or in time, one part of the operator has no iterative solver; use 'direct', or leave out"
            " part if the load has no other."
        )
    if preset == "iterative" and not iteration and formulation in HYBRID:
        raise InputError(
            "For 1-forms on a surface the iterative solver needs the paper's method, with no Dirichlet condition and"
            " rho from 1e-9 to 1; use 'direct'."
        )
    if preset == "iterative" and not iteration:
        raise InputError(
            f"The iterative solver is for the hybrid formulations and for xg.AFW, and this is {formulation!r}; use"
            " 'direct' or PETSc options."
        )
    wanted = preset == "iterative" if preset else _wants_iteration(options)
    # Without being asked, only these are solved through another system.
    if not preset and iteration and formulation not in (iteration[0], "trace", "tangential"):
        wanted = False
    if not iteration or wanted is False:
        yield direct
        return
    system, solver = iteration
    check_formulation(discretization, system)
    if discretization.harmonic_count > (discretization.k == 0):
        solves *= _SOLVES_PER_HARMONIC_FORM * (discretization.harmonic_count + 1)
    reported = system if request.formulation == "auto" else formulation
    iterative = Strategy(reported, system, solver, options, local_solver)
    if wanted:
        yield iterative
    else:
        yield from (direct, iterative) if _prefers_factorization(discretization, costs, solves) else (iterative, direct)
