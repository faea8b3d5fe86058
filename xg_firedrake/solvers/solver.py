"""From a problem and a method to a solution."""

import warnings
from typing import Any

import firedrake as fd

from ..errors import InputError, XGWarning, require_choice
from ..formulations.discretization import Discretization
from ..formulations.system import Forms, unknowns
from ..methods.resolution import Method
from ..methods.xg import XG
from ..problem.hodge_laplace import HodgeLaplace, with_load
from .backends import Backend, Flux, Monolithic, Values
from .harmonic import HarmonicForms
from .linear import Convergence
from .loads import assemble_loads, check_finite, describe_removed_mean, lift_boundary_values
from .memory import first_that_fits
from .round_off import NOTICEABLE, describe_round_off, expected_round_off
from .solution import Info, Solution, plain_u
from .strategy import SolverParameters, strategies
from .trace.backend import CONDENSATIONS, Trace


def _warn(message: str) -> None:
    warnings.warn(message, XGWarning, stacklevel=3)


class Solver:
    """Assembles and factorizes once, then solves for any number of loads. The arguments are those of `solve`.

    The weights and the reaction are read now; the load and the boundary data at each `solve`.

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
        self._discretization = discretization = Discretization(problem, self.method)
        allowed = strategies(discretization, formulation, solver_parameters, self._expected_solves)
        strategy = first_that_fits(discretization, allowed, local_solver, memory)
        self.formulation, self._fields = strategy.formulation, unknowns(discretization, strategy.system)
        self._coordinates = problem.mesh.coordinates.dat.data_ro.copy()
        self._check_theory()

        self._harmonics = harmonics = HarmonicForms(discretization)
        self._backend: Backend
        if strategy.system == "trace":
            self._backend = Trace(discretization, strategy.options, strategy.coarse, local_solver, harmonics.pinned)
        else:
            backend = Flux if strategy.system == "flux" else Monolithic
            self._forms = Forms._of(discretization, strategy.system)
            self._backend = backend(self._forms, strategy.options, harmonics.pinned)
        self._expected_round_off = expected_round_off(discretization, strategy.system)
        self.ksp = self._backend.linear.ksp
        harmonics.find(self._backend)
        self.harmonic_forms = tuple(plain_u(discretization, values["u"]) for values in harmonics.basis)

    def _check_theory(self) -> None:
        if broken := [a.statement for a in self._discretization.assumptions.broken if a.needed_for != "hybridization"]:
            _warn(
                "The paper's stability theorem does not cover this method. It assumes that"
                f" {', and that '.join(broken)}."
            )

    def _solution(
        self, problem: HodgeLaplace, values: Values, harmonic: fd.Function, convergence: Convergence
    ) -> Solution:
        discretization = self._discretization
        round_off = max(convergence.round_off, self._expected_round_off)
        if round_off > NOTICEABLE:
            _warn(
                describe_round_off(discretization, round_off, self.formulation != "flux" or convergence.iterations > 0)
            )
        info = Info(self.formulation, self._backend.linear.size, convergence.iterations, convergence.residual)
        return Solution(problem, discretization, values, plain_u(discretization, harmonic), self.harmonic_forms, info)

    def solve(self, f: Any = None) -> Solution:
        """Return the solution for the load `f`, by default the problem's with the values that it has now."""
        problem = self.problem if f is None else with_load(self.problem, f)
        if self._discretization.anywhere(problem.mesh.coordinates.dat.data_ro != self._coordinates):
            raise InputError("The mesh has moved since this solver was made; make a new xg.Solver.")
        loads = assemble_loads(self._discretization, problem.f, self._fields)
        fixed = lift_boundary_values(self._forms, loads) if self._discretization.conforming else {}
        check_finite(self._discretization, loads)
        values, harmonic, convergence = self._harmonics.solve(self._backend, loads, fixed)
        if message := describe_removed_mean(problem, self._harmonics, loads["u"], harmonic):
            _warn(message)
        return self._solution(problem, values, harmonic, convergence)

    def __repr__(self) -> str:
        return f"Solver({self.problem}, {self.method}, {self.formulation!r}: {self._backend.linear.size:,} unknowns)"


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
