"""The strategy to start with, which fits in memory, and the one to change over to."""

import math
from collections.abc import Callable
from typing import NamedTuple

from ..errors import InputError
from ..formulations.uncondensed import KEPT
from ..methods.discretization import Discretization
from .costs import Costs
from .memory import GIGABYTE, estimate_bytes, memory_limit
from .strategy import PLAIN, Request, Strategy, strategies


class Plan(NamedTuple):
    """The `first` strategy. If it iterates and the user has left that open, a factorization is the `alternative`."""

    first: Strategy
    alternative: Strategy | None
    fits: Callable[[Strategy], bool]
    costs: Costs


def make_plan(discretization: Discretization, request: Request, solves: int) -> Plan:
    """Return the plan for about `solves` loads, or raise if no strategy fits the method and the memory."""
    costs, limit, least = Costs(discretization), memory_limit(discretization.mesh.comm, request.memory), math.inf

    def gigabytes(strategy: Strategy) -> float:
        usual, rest = (estimate_bytes(discretization, strategy, factor) / GIGABYTE for factor in (None, 0))
        # Only where it decides is the factor of this very mesh worth finding.
        return estimate_bytes(discretization, strategy, costs.factor[0]) / GIGABYTE if rest <= limit < usual else usual

    allowed = strategies(discretization, request, costs, solves)
    for strategy in allowed:
        if (needed := gigabytes(strategy)) <= limit:
            alternative = None if strategy.solver == PLAIN else next(allowed, None)
            return Plan(strategy, alternative, lambda other: gigabytes(other) <= limit, costs)
        least = min(least, needed)
    remedy = "the iterative solver, " if request.solver_parameters == "direct" or strategy.system in KEPT else ""
    raise InputError(
        f"This solve needs about {least:.3g} GB of memory and may use {limit:.3g} GB. Use {remedy}a coarser"
        " mesh or more machines; to try anyway, pass memory=float('inf'), or --memory inf to xg."
    )
