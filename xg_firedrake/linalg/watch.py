"""Watching a Krylov method: its progress, and whether to give it up."""

import contextlib
import math
from collections.abc import Callable, Iterator

from firedrake.petsc import PETSc

from .._support.timing import progress

# The rate of convergence says little before this many iterations.
_LEAST_ITERATIONS = 10


class Watch:
    """A monitor for PETSc.

    Attributes:
        is_hopeless: If set, it gets the iterations so far and the total to expect, and says whether to stop.
    """

    def __init__(self) -> None:
        self.is_hopeless: Callable[[int, float], bool] | None = None
        self._logarithms: dict[int, float] = {}
        self._report: Callable[[float], None] | None = None

    @contextlib.contextmanager
    def over(self, ksp: PETSc.KSP) -> Iterator[None]:
        """Watch one solve."""
        limit, self._logarithms = ksp.max_it, {}
        try:
            with progress("Iterating") as self._report:
                yield
        finally:
            ksp.max_it, self._report = limit, None

    def __call__(self, ksp: PETSc.KSP, iteration: int, norm: float) -> None:
        if not self._report or not (0 < norm < math.inf and 0 < ksp.rtol < 1):
            return
        self._logarithms[iteration] = math.log(norm)
        gained, needed = self._logarithms.setdefault(0, math.log(norm)) - math.log(norm), -math.log(ksp.rtol)
        self._report(gained / needed)
        if self.is_hopeless and iteration >= _LEAST_ITERATIONS and gained < needed:
            half = iteration // 2
            rate = (self._logarithms[iteration - half] - math.log(norm)) / half
            if self.is_hopeless(iteration, iteration + (needed - gained) / rate if rate > 0 else math.inf):
                ksp.max_it = iteration
