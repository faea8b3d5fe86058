"""Assembly with less waiting for the code generator."""

import contextlib
import gc
import resource
from typing import Any

import firedrake as fd
import loopy

_STACK_BYTES = 120 * 2**20


def _allow_deep_stack() -> None:
    """Raise the limit on the stack. Slate keeps its local matrices there, and at high degrees they exceed the usual 8 MB."""
    soft, hard = resource.getrlimit(resource.RLIMIT_STACK)
    wanted = _STACK_BYTES if hard == resource.RLIM_INFINITY else min(hard, _STACK_BYTES)
    if soft != resource.RLIM_INFINITY and soft < wanted:
        with contextlib.suppress(ValueError, OSError):
            resource.setrlimit(resource.RLIMIT_STACK, (wanted, hard))


def assemble(expression: Any, **options: Any) -> Any:
    """Call `firedrake.assemble` with Python's garbage collector and loopy's own disk cache paused.

    Together they take a third of the time that a new Slate kernel costs. Firedrake's caches keep the result anyway.
    """
    _allow_deep_stack()
    collecting = gc.isenabled()
    gc.disable()
    try:
        with loopy.CacheMode(False):
            return fd.assemble(expression, **options)
    finally:
        if collecting:
            gc.enable()
