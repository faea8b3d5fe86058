"""From a problem and a method to a solution."""

import warnings
from typing import Any

import firedrake as fd
import numpy as np
from pyadjoint import stop_annotating

from ..errors import InputError, RoundOffError, SolverError, XGWarning, require_choice
from ..formulations.conditioning import describe_locking
from ..formulations.discretization import Discretization
from ..methods.resolution import Method
from ..methods.xg import XG
from ..problem.data import values_of, variables
from ..problem.hodge_laplace import HodgeLaplace, material_expressions, with_load
from .backends import Values
from .linear import Convergence
from .loads import assemble_loads, describe_removed_mean
from .memory import first_that_fits
from .operator import SolutionOperator
from .round_off import NOTICEABLE, describe_round_off
from .solution import Info, Solution, plain_u
from .strategy import SolverParameters, strategies
from .taping import taped_solve
from .trace.backend import CONDENSATIONS


def _warn(message: str) -> None:
    warnings.warn(message, XGWarning, stacklevel=3)


class Solver:
    """Assembles and factorizes once, then solves for any number of loads. The arguments are those of `solve`.

    Each `solve` takes the present values of all Constants and Functions. If those in the weights or the reaction have
    changed, it assembles again, and the attributes below are new.

    Attributes:
        formulation: The formulation in use.
        ksp: PETSc's solver for the global system.
        harmonic_forms: A basis of the discrete harmonic forms, orthonormal in the product (βu, v).
    """

    _expected_solves = 1

    def __init__(
        self,
        problem: HodgeLaplace,
        method: Method | None = None,
        formulation: str = "auto",
        solver_parameters: SolverParameters = None,
        *,
        local_solver: str = "dense",
        memory: float | None = None,
    ) -> None:
        require_choice("local_solver", local_solver, CONDENSATIONS)
        self.problem, self.method = problem, XG() if method is None else method
        self._requested, self._parameters = formulation, solver_parameters
        self._local_solver, self._memory = local_solver, memory
        self._start()
        self._coordinates = problem.mesh.coordinates.dat.data_ro.copy()

    def _set_up(self, formulation: str) -> None:
        """Assemble and factorize, for the values that the weights and the reaction have now."""
        with stop_annotating():
            discretization = Discretization(self.problem, self.method)
            allowed = strategies(discretization, formulation, self._parameters, self._expected_solves)
            strategy = first_that_fits(discretization, allowed, self._local_solver, self._memory)
            if broken := [a.statement for a in discretization.assumptions.broken if a.needed_for != "hybridization"]:
                _warn(
                    "The paper's stability theorem does not cover this method. It assumes that"
                    f" {', and that '.join(broken)}."
                )
            if message := describe_locking(discretization):
                _warn(message)
            self._operator = operator = SolutionOperator(discretization, strategy, self._local_solver)
            self.harmonic_forms = tuple(plain_u(discretization, values["u"]) for values in operator.harmonics.basis)
        self.formulation, self.ksp = strategy.formulation, operator.backend.linear.ksp
        self._materials = [(term, values_of(term)) for term in variables(material_expressions(self.problem))]

    def _fall_back(self, error: RoundOffError) -> None:
        """Set up "seven", which multiplies by no penalty, if "auto" has lost all digits. Otherwise raise the error."""
        is_free = self._requested == "auto" and self._parameters in (None, "direct") and isinstance(self.method, XG)
        if not is_free or self.formulation == "seven":
            raise error
        try:
            self._set_up("seven")
        except (InputError, SolverError):
            raise error from None

    def _start(self) -> None:
        self.formulation = self._requested
        try:
            self._set_up(self._requested)
        except RoundOffError as error:
            self._fall_back(error)

    def _solution(
        self, problem: HodgeLaplace, values: Values, harmonic: fd.Function, convergence: Convergence
    ) -> Solution:
        discretization = self._operator.discretization
        if convergence.round_off > NOTICEABLE:
            _warn(describe_round_off(discretization, convergence.round_off))
        info = Info(self.formulation, self._operator.backend.linear.size, convergence.iterations, convergence.residual)
        solution = Solution(
            problem, discretization, values, plain_u(discretization, harmonic), self.harmonic_forms, info
        )
        solution._round_off = convergence.round_off
        return solution

    def solve(self, f: Any = None) -> Solution:
        """Return the solution for the load `f`, by default the problem's with the values that it has now."""
        problem, anywhere = (
            self.problem if f is None else with_load(self.problem, f),
            self._operator.discretization.anywhere,
        )
        if anywhere(problem.mesh.coordinates.dat.data_ro != self._coordinates):
            raise InputError("The mesh has moved since this solver was made; make a new xg.Solver.")
        if anywhere(np.array([(values_of(term) != values).any() for term, values in self._materials])):
            self._start()
        operator = self._operator
        loads = assemble_loads(operator.discretization, problem.f, operator.fields)
        try:
            values, harmonic, convergence = taped_solve(operator, problem, loads)
        except RoundOffError as error:
            self._fall_back(error)
            return self.solve(f)
        with stop_annotating():
            if message := describe_removed_mean(problem, operator.harmonics, loads["u"], harmonic):
                _warn(message)
        return self._solution(problem, values, harmonic, convergence)

    def __repr__(self) -> str:
        size = self._operator.backend.linear.size
        return f"Solver({self.problem}, {self.method}, {self.formulation!r}: {size:,} unknowns)"


def solve(
    problem: HodgeLaplace,
    method: Method | None = None,
    formulation: str = "auto",
    solver_parameters: SolverParameters = None,
    *,
    local_solver: str = "dense",
    memory: float | None = None,
) -> Solution:
    """Solve the Hodge Laplacian. If there are harmonic forms, u is orthogonal to them.

    Args:
        problem: The mesh, the form degree and the data.
        method: An `XG` or an `AFW` method; the default is ``XG()``.
        formulation: "seven", "four-I", "four-II", "three", "flux" or "trace", which all give the same solution, or
            "auto" for the fastest that is accurate.
        solver_parameters: "direct", "iterative", or PETSc options for the global system. The default depends on its
            size, the weights and the memory.
        local_solver: What condenses "trace": "dense" linear algebra on batches of cells, or "slate". Slate always
            condenses "flux", unless the solver is "iterative": that solves "trace" and derives the fluxes.
        memory: The gigabytes that the solve may take; by default those that are free.

    Raises:
        InputError: The input is wrong, the formulation does not apply to the method, or memory would run out.
        SolverError: The linear solver failed.
    """
    return Solver(problem, method, formulation, solver_parameters, local_solver=local_solver, memory=memory).solve()
