"""From a problem and a method to a solution."""

from collections.abc import Mapping
from typing import Any

import firedrake as fd
from pyadjoint import annotate_tape, stop_annotating

from .._support.choices import AnyFormulation, LocalSolver
from .._support.timing import collecting, stage
from ..condensation.conditioning import kernel_factor
from ..errors import InputError, RoundOffError
from ..linalg.ksp import Convergence
from ..methods.discretization import Discretization
from ..methods.fields import MEAN_FIELDS
from ..methods.resolution import Method
from ..methods.values import Values, add, plain_u
from ..methods.xg import XG
from ..problem.data import Snapshot
from ..problem.hodge_laplace import HodgeLaplace, material_expressions, with_load, with_reaction
from .adjoint import for_the_tape, taped_solve
from .kernel_corrections import describe_harmonic_error
from .loads import assemble_loads, describe_lost_jumps
from .null_space import describe_removed_mean
from .offsets import Centred, as_unknown, large_offset, reaction_moments, without_offset
from .operator import SolutionOperator, prepare, warn
from .request import Request, SolverParameters
from .round_off import NOTICEABLE, describe_round_off
from .solution import Discrete, Info, Solution, solution_of

# A smaller share of the sources in the kernel of one link is taken for what the mesh makes of sources that have none.
_UNBALANCED = 0.03


def _describe_soft_kernel(discretization: Discretization) -> str | None:
    """Return a warning if the weak penalty on u gives the kernel of one link eigenvalues that matter beside κ."""
    if discretization.absent_field != discretization.derived_field or not isinstance(discretization.method, XG):
        return None
    if kernel_factor(discretization) * discretization.method.rho < 0.1:
        return None
    other = "primal" if discretization.method.regime == "dual" else "dual"
    return (
        f"In this regime the operator does not quite vanish on the kernel of the {discretization.problem.part} part,"
        f" and the reaction is too small to hide that. Use regime={other!r}, a smaller rho, or xg.AFW."
    )


def as_solution(
    operator: SolutionOperator,
    problem: HodgeLaplace,
    fields: Discrete,
    harmonic: fd.Function,
    convergence: Convergence,
    timings: Mapping[str, float] | None = None,
) -> Solution:
    """Return what an operator has computed as a `Solution`, with a warning if round-off is noticeable."""
    discretization = fields.discretization
    if convergence.round_off > NOTICEABLE:
        warn(describe_round_off(discretization, convergence.round_off))
    info = Info(operator.plan.system, operator.system.linear.size, *convergence[:3], dict(timings or operator.timings))
    fields = fields._replace(harmonic_forms=operator.harmonic_forms)
    return solution_of(problem, fields, plain_u(discretization, harmonic), info)


def _describe_unbalanced(problem: HodgeLaplace, share: float) -> str | None:
    if share < _UNBALANCED:
        return None
    what = "a divergence, so a gradient part" if problem.part == "coexact" else "a curl, so a coexact part"
    return (
        f"The sources have {what}, of {share:.0e} of their size. Without a reaction the {problem.part} part of the"
        " operator cannot balance that, and u is the solution for the rest."
    )


class Solver:
    """Assembles and factorizes once, then solves for any number of loads. The arguments are those of `solve`.

    Each `solve` takes the present values of all Constants and Functions. If those in the weights or the reaction have
    changed, or if it falls back on a factorization, it assembles again and the attributes below are new.

    Attributes:
        formulation: The formulation in use.
        ksp: PETSc's solver for the global system.
        harmonic_forms: A basis of the discrete harmonic forms, orthonormal in the product (βu, v).
    """

    def __init__(
        self,
        problem: HodgeLaplace,
        method: Method | None = None,
        formulation: AnyFormulation = "auto",
        solver_parameters: SolverParameters = None,
        *,
        local_solver: LocalSolver = "dense",
        memory: float | None = None,
    ) -> None:
        self.problem = problem
        self.method = XG() if method is None else method
        self._request = Request(formulation, solver_parameters, local_solver, memory)
        self._prepare()
        self._coordinates = problem.mesh.coordinates.dat.data_ro.copy()

    def _prepare(self) -> None:
        self._operator = operator = prepare(self.problem, self.method, self._request)
        self._materials = Snapshot(material_expressions(self.problem), self.problem.mesh)
        with stop_annotating():
            messages = [_describe_soft_kernel(operator.discretization)]
            if operator.discretization.materials.is_indefinite:
                from .inverse import describe_resonance  # only here does a solve need SLEPc

                messages.insert(0, describe_resonance(operator))
        for message in filter(None, messages):
            warn(message)
        self._show_plan()

    def _show_plan(self) -> None:
        """Set the attributes that a fall-back changes."""
        self.formulation = self._operator.plan.formulation
        self.ksp = self._operator.system.linear.ksp
        self.harmonic_forms = self._operator.harmonic_forms

    def solve(self, f: Any = None) -> Solution:
        """Return the solution for the load `f`, by default the problem's with the values that it has now."""
        problem = self.problem if f is None else with_load(self.problem, f)
        anywhere = self._operator.discretization.anywhere
        if anywhere(problem.mesh.coordinates.dat.data_ro != self._coordinates):
            raise InputError("The mesh has moved since this solver was made; make a new xg.Solver.")
        if self._materials.is_outdated():
            self._prepare()
        with collecting(self._operator.timings) as timings:
            try:
                result = self._fields(problem)
            except RoundOffError as error:
                self._operator.replace_plan(error)
                result = self._fields(problem)
        self._show_plan()
        return as_solution(self._operator, problem, *result, timings)

    def _fields(self, problem: HodgeLaplace) -> tuple[Discrete, fd.Function, Convergence]:
        operator = self._operator
        if operator.discretization.problem.reaction is None and problem.reaction is not None:
            problem = with_reaction(problem, None)  # it is zero, so one link has a gauge
        given = operator.discretization.with_data(problem)
        with stage("load"):
            with stop_annotating():
                resolved = given.with_resolved_data()
                lifting = operator.lifting()
                lost_jumps = describe_lost_jumps(problem)
            taped = resolved.with_data(for_the_tape(resolved.problem))
            loads = assemble_loads(taped, taped.problem.f, operator.system.fields)
        with stage("solve"):
            values, harmonic, convergence = taped_solve(operator, problem, loads, lifting, resolved is not given)
            fields = Discrete(given, values, is_solved=True)
            if not annotate_tape() and (offset := large_offset(given, values["u"])):
                values, centred, convergence = self._solve_centred(resolved, offset)
                fields = Discrete(given, values, centred=centred, is_solved=True)
        with stop_annotating():
            of_u = [terms["u"] for terms in (loads, lifting[1]) if terms]
            harmonic_error = describe_harmonic_error(problem, operator.harmonic_error(values["u"]))
            removed_mean = describe_removed_mean(problem, operator.null_space, of_u, harmonic)
        unbalanced = _describe_unbalanced(problem, convergence.unbalanced)
        for message in filter(None, [lost_jumps, removed_mean, harmonic_error, unbalanced]):
            warn(message)
        return fields, harmonic, convergence

    def _solve_centred(self, discretization: Discretization, offset: float) -> tuple[Values, Centred, Convergence]:
        """Solve once more, for the deviation of u from an offset."""
        operator = self._operator
        constant = as_unknown(discretization, offset)
        deviation = without_offset(discretization, offset)
        loads = assemble_loads(deviation, deviation.problem.f, operator.system.fields)
        add(loads["u"], 1, reaction_moments(discretization, constant))
        values, _, convergence = operator.apply(loads, operator.lifting(constant))
        centred = Centred(offset, values["u"])
        add(constant, 1, values["u"])
        # Fluxes of u among the unknowns lack the offset, and can be had from the jumps.
        kept = {name: value for name, value in values.items() if name not in ("u_hat", "u_star_hat", *MEAN_FIELDS)}
        return kept | {"u": constant}, centred, convergence

    def __repr__(self) -> str:
        size = self._operator.system.linear.size
        return f"Solver({self.problem}, {self.method}, {self.formulation!r}: {size:,} unknowns)"


def solve(
    problem: HodgeLaplace,
    method: Method | None = None,
    formulation: AnyFormulation = "auto",
    solver_parameters: SolverParameters = None,
    *,
    local_solver: LocalSolver = "dense",
    memory: float | None = None,
) -> Solution:
    """Solve the Hodge Laplacian. If there are harmonic forms, u is orthogonal to them.

    Args:
        problem: The mesh, the form degree and the data.
        method: An `XG` or an `AFW` method; the default is ``XG()``.
        formulation: "seven", "four-I", "four-II", "three", "flux", "trace" or "tangential", which all give the same
            solution, or "auto" for the fastest that is accurate.
        solver_parameters: "direct", "iterative", or PETSc options for the global system. The default factorizes a
            small system, and otherwise iterates until a factorization turns out to be cheaper.
        local_solver: What condenses a hybrid formulation: "dense" linear algebra on batches of cells, or "slate".
        memory: The gigabytes that the solve may take; by default those that are free.

    Raises:
        InputError: The input is wrong, the formulation does not apply to the method, or memory would run out.
        SolverError: The linear solver failed.
    """
    return Solver(problem, method, formulation, solver_parameters, local_solver=local_solver, memory=memory).solve()
