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
    if MPI.COMM_WORLD.rank or not hasattr(sys.stderr, "isatty"):
        return False
    return sys.stderr.isatty() or "ipykernel" in type(sys.stderr).__module__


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


class _Line(tqdm):
    """A line of progress that goes when it is closed, without tqdm's thread."""

    monitor_interval = 0

    def __init__(self, task: str, layout: str, delay: float, total: float | None = None) -> None:
        super().__init__(desc=task, total=total, bar_format="{desc}" + layout, delay=delay, leave=False, miniters=0)


@contextlib.contextmanager
def progress(task: str) -> Iterator[Callable[[float], None]]:
    """Yield a function that takes the finished fraction of a task, which is shown if it takes long."""
    if not _is_watched():
        yield lambda fraction: None
        return
    with _Line(task, ": |{bar:20}| {percentage:3.0f}%, {elapsed}", _PATIENCE, total=1) as line:
        yield lambda fraction: line.update(min(max(fraction, 0), 1) - line.n)


@contextlib.contextmanager
def counting(task: str) -> Iterator[Callable[[], None]]:
    """Yield a function to call after each solve of a task that takes an unknown number of them."""
    if not _is_watched():
        yield lambda: None
        return
    with _Line(task, ": {n} solves, {elapsed}", _PATIENCE) as line:
        yield line.update


def announced(task: str, is_long: bool) -> contextlib.AbstractContextManager[object]:
    """Name a long task while it runs, if it tells nothing of its progress."""
    return _Line(task, "", delay=0) if is_long and _is_watched() else contextlib.nullcontext()
