"""The backend of a strategy, which changes over to a factorization if iterating turns out to cost more."""

import functools
from collections.abc import Callable
from typing import cast

from ..errors import SolverError
from ..formulations.system import System
from ..linalg.ksp import Convergence
from ..methods.discretization import Discretization
from ..methods.hybridization import HYBRID
from ..methods.values import Loads, Values
from .costs import SAFE_ITERATIONS, Costs
from .defect_correction import Refinement
from .plan import Plan
from .strategy import COMPLEX, Strategy, in_firedrakes_spaces
from .systems import Backend, Condensed, Conforming, Monolithic, SlateSchur

# An iteration that has cost less than this part of a factorization may only be on a plateau.
_PATIENCE = 0.1


def _assemble(discretization: Discretization, strategy: Strategy, pinned: bool) -> Refinement:
    backend: Backend
    if strategy.solver == COMPLEX and discretization.conforming:
        backend = Conforming(discretization, strategy.options, pinned)
    elif strategy.system in HYBRID and not in_firedrakes_spaces(discretization, strategy):
        backend = Condensed(discretization, strategy, pinned)
    else:
        kind = SlateSchur if strategy.system in HYBRID else Monolithic
        backend = kind(System(discretization, strategy.system), strategy.options, pinned)
    in_slate = strategy.system in HYBRID and (isinstance(backend, SlateSchur) or strategy.local_solver == "slate")
    return Refinement(backend, discretization, strategy.system, in_slate)


class Budget:
    """The iterations of all solves so far, against the `costs` of a factorization that may not fit in memory."""

    def __init__(self, costs: Costs, fits: Callable[[], bool]) -> None:
        self._costs, self.fits = costs, functools.cache(fits)
        self.iterations = self.solves = 0

    def is_spent(self) -> bool:
        """Return whether the solves so far have cost a factorization more than they would have with it."""
        return self._costs.regret(self.iterations, self.solves) > 1 and self.fits()

    def is_hopeless(self, iterations: int, expected: float) -> bool:
        """Return whether to give up a solve after some `iterations`, of an `expected` total.

        That is when the rest would cost more than starting anew, or when the iterations so far have.
        """
        if expected <= SAFE_ITERATIONS:
            return False
        cost, spent = self._costs.factorization, self.iterations + iterations
        return spent > _PATIENCE * cost and max(expected - iterations, iterations) > cost and self.fits()


class ChangeOver:
    """Solves by the first strategy of a plan, and from some load on by its alternative.

    Attributes:
        strategy, current: The strategy in use, and its backend.
    """

    def __init__(self, discretization: Discretization, plan: Plan, pinned: bool) -> None:
        self._discretization, self._pinned, self._alternative = discretization, pinned, plan.alternative
        self._budget = Budget(plan.costs, lambda: plan.alternative is not None and plan.fits(plan.alternative))
        try:
            self._start(plan.first)
            return
        except SolverError:
            if not (self._alternative and self._budget.fits()):
                raise
        self._change()

    def _start(self, strategy: Strategy) -> None:
        self.strategy, self.current = strategy, _assemble(self._discretization, strategy, self._pinned)
        self.linear, self.fields = self.current.linear, self.current.fields
        if self._alternative:
            self.linear.watch.is_hopeless = self._budget.is_hopeless

    def _change(self) -> None:
        alternative, self._alternative = cast(Strategy, self._alternative), None
        self._start(alternative)

    def solve(self, loads: Loads) -> tuple[Values, Convergence]:
        """Return the unknowns of the formulation in use."""
        if self._alternative and self._budget.is_spent():
            self._change()
        try:
            values, convergence = self.current.solve(loads)
        except SolverError:
            if not (self._alternative and self._budget.fits()):
                raise
            self._change()
            return self.solve(loads)
        self._budget.iterations += convergence.iterations
        self._budget.solves += 1
        return values, convergence
