"""The stages of a solve: their times, their events in PETSc's log, and their progress."""

import contextlib
import contextvars
import sys
import time
from collections.abc import Callable, Iterator, Mapping

from firedrake.petsc import PETSc
from mpi4py import MPI
from tqdm import tqdm

# A stage shows its progress after this many seconds.
_PATIENCE = 2.0
_TIMINGS: contextvars.ContextVar[dict[str, float] | None] = contextvars.ContextVar("timings", default=None)


def _is_watched() -> bool:
    return MPI.COMM_WORLD.rank == 0 and (sys.stderr.isatty() or "ipykernel" in type(sys.stderr).__module__)


@contextlib.contextmanager
def collecting(earlier: Mapping[str, float] | None = None) -> Iterator[dict[str, float]]:
    """Yield a dictionary that gets the seconds of all stages inside, added to the `earlier` ones."""
    token = _TIMINGS.set(timings := dict(earlier or {}))
    try:
        yield timings
    finally:
        _TIMINGS.reset(token)


@contextlib.contextmanager
def stage(name: str) -> Iterator[None]:
    """Time some work. The time of a stage inside another counts for the inner one alone."""
    timings, start = _TIMINGS.get(), time.perf_counter()
    timings = {} if timings is None else timings
    counted = sum(timings.values())
    try:
        with PETSc.Log.Event(f"xg {name}"):
            yield
    finally:
        inside = sum(timings.values()) - counted
        timings[name] = timings.get(name, 0) + time.perf_counter() - start - inside


@contextlib.contextmanager
def progress(task: str, at_once: bool = False) -> Iterator[Callable[[float], None]]:
    """Yield a function that takes the finished fraction of a task. A long one gets a bar, which goes when it ends."""
    if not _is_watched():
        yield lambda fraction: None
        return
    layout = "{desc}: {percentage:3.0f}% |{bar:20}| {elapsed}"
    with tqdm(desc=task, total=1, bar_format=layout, delay=0 if at_once else _PATIENCE, leave=False, miniters=0) as bar:
        yield lambda fraction: bar.update(min(max(fraction, 0), 1) - bar.n)
