"""Work that one rank does for all, and decisions that all take together."""

from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

T = TypeVar("T")


def on_root(comm: Any, task: Callable[[], T]) -> T | None:
    """Run `task` on rank 0 and return its result there.

    If it raises, raise on every rank, so that none is left waiting.
    """
    result, failure = None, None
    if comm.rank == 0:
        try:
            result = task()
        except Exception as error:
            failure = error
    shared = comm.bcast(failure)
    if shared is not None:
        raise failure or shared
    return result


def anywhere(comm: Any, condition: np.ndarray | bool) -> bool:
    """Return whether `condition` holds for some entry on some rank."""
    return bool(comm.allreduce(int(np.any(condition))))


def gathered(comm: Any, array: np.ndarray) -> np.ndarray:
    """Return on rank 0 the rows of all ranks. The others get their own."""
    return np.concatenate(comm.gather(array) or [array])


def scattered(comm: Any, whole: Any, count: int) -> np.ndarray:
    """Return this rank's `count` rows of an array that rank 0 has, in the order of `gathered`."""
    counts = comm.gather(count)
    return comm.scatter(counts and np.split(whole, np.cumsum(counts[:-1], dtype=int)))
