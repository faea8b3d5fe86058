"""From a problem and a method to a solution."""

import dataclasses
import warnings
from collections.abc import Mapping
from typing import Any

import firedrake as fd
from pyadjoint import stop_annotating

from ..choices import AnyFormulation, LocalSolver
from ..condensation.conditioning import describe_locking
from ..errors import InputError, RoundOffError, SolverError, XGWarning, require_choice
from ..methods.discretization import Discretization
from ..methods.resolution import Method
from ..methods.values import Values, plain_u
from ..methods.xg import XG
from ..problem.data import Snapshot
from ..problem.hodge_laplace import HodgeLaplace, material_expressions, with_load
from ..stages import collecting, stage
from .condensed import CONDENSATIONS
from .linear import Convergence
from .loads import assemble_loads, describe_removed_mean
from .operator import SolutionOperator
from .plan import make_plan
from .resonance import describe_resonance
from .round_off import NOTICEABLE, describe_round_off
from .solution import Info, Solution
from .strategy import Request, SolverParameters
from .taping import taped_solve


def _warn(message: str) -> None:
    warnings.warn(message, XGWarning, stacklevel=3)


def _set_up(problem: HodgeLaplace, method: Method, request: Request, solves: int) -> SolutionOperator:
    with stop_annotating():
        discretization = Discretization(problem, method)
        plan = make_plan(discretization, request, solves)
        if broken := [a.statement for a in discretization.assumptions.broken if a.needed_for != "hybridization"]:
            _warn(
                "The paper's stability theorem does not cover this method. It assumes that"
                f" {', and that '.join(broken)}."
            )
        if message := describe_locking(discretization):
            _warn(message)
        return SolutionOperator(discretization, plan)


def _fall_back(problem: HodgeLaplace, method: Method, request: Request, error: RoundOffError) -> SolutionOperator:
    """Set up "seven", which multiplies by no penalty, if "auto" has lost all digits. Otherwise raise the error."""
    if request.formulation != "auto" or request.solver_parameters not in (None, "direct") or not isinstance(method, XG):
        raise error
    try:
        return _set_up(problem, method, dataclasses.replace(request, formulation="seven"), 1)
    except (InputError, SolverError):
        raise error from None


def prepare(problem: HodgeLaplace, method: Method | None, request: Request, solves: int = 1) -> SolutionOperator:
    """Assemble and factorize for about `solves` loads, with the values that the weights and the reaction have now."""
    require_choice("local_solver", request.local_solver, CONDENSATIONS)
    method = XG() if method is None else method
    with collecting() as timings, stage("prepare"):
        try:
            operator = _set_up(problem, method, request, solves)
        except RoundOffError as error:
            operator = _fall_back(problem, method, request, error)
    operator.timings = timings
    return operator


def as_solution(
    operator: SolutionOperator,
    problem: HodgeLaplace,
    values: Values,
    harmonic: fd.Function,
    convergence: Convergence,
    timings: Mapping[str, float] | None = None,
) -> Solution:
    """Return what an operator has computed as a `Solution`, with a warning if round-off is noticeable."""
    discretization = operator.discretization
    if convergence.round_off > NOTICEABLE:
        _warn(describe_round_off(discretization, convergence.round_off))
    formulation, size = operator.backend.strategy.formulation, operator.backend.linear.size
    info = Info(formulation, size, *convergence, dict(timings or operator.timings))
    return Solution(problem, discretization, values, plain_u(discretization, harmonic), operator.harmonic_forms, info)


class Solver:
    """Assembles and factorizes once, then solves for any number of loads. The arguments are those of `solve`.

    Each `solve` takes the present values of all Constants and Functions. If those in the weights or the reaction have
    changed, or if it changes over to a factorization, it assembles again and the attributes below are new.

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
        self.problem, self.method = problem, XG() if method is None else method
        self._request = Request(formulation, solver_parameters, local_solver, memory)
        self._prepare()
        self._coordinates = problem.mesh.coordinates.dat.data_ro.copy()

    def _prepare(self) -> None:
        self._use(prepare(self.problem, self.method, self._request))
        with stop_annotating():
            if message := describe_resonance(self._operator):
                _warn(message)

    def _use(self, operator: SolutionOperator) -> None:
        self._operator, self.formulation = operator, operator.backend.strategy.formulation
        self.ksp, self.harmonic_forms = operator.backend.linear.ksp, operator.harmonic_forms
        self._materials = Snapshot(material_expressions(self.problem), self.problem.mesh)

    def solve(self, f: Any = None) -> Solution:
        """Return the solution for the load `f`, by default the problem's with the values that it has now."""
        problem = self.problem if f is None else with_load(self.problem, f)
        anywhere = self._operator.discretization.anywhere
        if anywhere(problem.mesh.coordinates.dat.data_ro != self._coordinates):
            raise InputError("The mesh has moved since this solver was made; make a new xg.Solver.")
        if self._materials.is_outdated():
            self._prepare()
        operator = self._operator
        with collecting(operator.timings) as timings:
            with stage("load"):
                loads = assemble_loads(operator.discretization, problem.f, operator.backend.fields)
            try:
                with stage("solve"):
                    values, harmonic, convergence = taped_solve(operator, problem, loads)
            except RoundOffError as error:
                if self.formulation == "seven":
                    raise
                self._use(_fall_back(self.problem, self.method, self._request, error))
                return self.solve(f)
        self._use(operator)  # it may have changed over to a factorization
        with stop_annotating():
            if message := describe_removed_mean(problem, operator.harmonics, loads["u"], harmonic):
                _warn(message)
        return as_solution(operator, problem, values, harmonic, convergence, timings)

    def __repr__(self) -> str:
        size = self._operator.backend.linear.size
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
