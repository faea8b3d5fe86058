"""Assembly with less waiting for the code generator."""

import contextlib
import gc
import resource
from collections.abc import Callable, Iterator
from typing import Any

import firedrake as fd
import loopy
from firedrake.assemble import get_assembler
from ufl.algorithms import expand_derivatives

_STACK_BYTES = 120 * 2**20


def _allow_deep_stack() -> None:
    """Raise the limit on the stack.

    Slate keeps its local matrices there, and at high degrees they exceed the usual 8 MB.
    """
    soft, hard = resource.getrlimit(resource.RLIMIT_STACK)
    wanted = _STACK_BYTES if hard == resource.RLIM_INFINITY else min(hard, _STACK_BYTES)
    if soft != resource.RLIM_INFINITY and soft < wanted:
        with contextlib.suppress(ValueError, OSError):
            resource.setrlimit(resource.RLIMIT_STACK, (wanted, hard))


@contextlib.contextmanager
def _quickly() -> Iterator[None]:
    """Pause Python's garbage collector and loopy's own disk cache.

    Together they take a third of the time that a new Slate kernel costs. Firedrake's caches keep the result anyway.
    """
    collecting = gc.isenabled()
    gc.disable()
    try:
        with loopy.CacheMode(False):
            yield
    finally:
        if collecting:
            gc.enable()


def assemble(expression: Any, **options: Any) -> Any:
    """Assemble a form or a Slate tensor."""
    _allow_deep_stack()
    with _quickly():
        return fd.assemble(expression, **options)


def assembler(form: Any) -> Callable[[], Any]:
    """Return a function that assembles a form anew at each call, without UFL's work on it after the first."""
    prepared = get_assembler(form)

    def run() -> Any:
        with _quickly():
            return prepared.assemble()

    return run


def interpolate(expression: Any, space: fd.FunctionSpace, name: str | None = None) -> fd.Function:
    """Return the interpolant of an expression."""
    with _quickly():  # Firedrake loses count of Constants that drop out of derivatives, so those are taken first
        return fd.Function(space, name=name).interpolate(expand_derivatives(expression))
