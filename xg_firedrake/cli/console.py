"""What the command prints."""

import logging
import os
import signal
import sys
import threading
import warnings
from typing import Any, TextIO

from .._support.versions import firedrake_fault
from ..errors import InputError


def is_first_rank() -> bool:
    """Return whether this process is the one that prints. It can tell before MPI has started."""
    if mpi := sys.modules.get("mpi4py.MPI"):
        return bool(mpi.COMM_WORLD.rank == 0)
    return all(os.environ.get(name, "0") == "0" for name in ("OMPI_COMM_WORLD_RANK", "PMI_RANK", "PMIX_RANK"))


def _print(stream: TextIO, text: object) -> None:
    """Print on the first rank. If the reader has left, as `head` does, the command goes on without it."""
    try:
        if is_first_rank():
            print(text, file=stream, flush=True)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())


def say(text: object) -> None:
    """Print a result."""
    _print(sys.stdout, text)


def note(text: object) -> None:
    """Print one line that is not a result."""
    _print(sys.stderr, f"xg: {' '.join(str(text).split())}")


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    note(f"warning: {message}")


def start_firedrake() -> None:
    """Import Firedrake, and from then on say when it starts to compile and print warnings as one line."""
    if fault := firedrake_fault():
        raise InputError(fault)
    os.environ.setdefault("OMP_NUM_THREADS", "1")
    arguments, sys.argv = sys.argv, sys.argv[:1]  # PETSc would take them for its own options
    try:
        import firedrake  # noqa: F401
    finally:
        sys.argv = arguments
    if threading.current_thread() is threading.main_thread():
        signal.signal(signal.SIGPIPE, signal.SIG_IGN)  # PETSc would abort on a closed pipe
    warnings.showwarning = _show_warning

    announced = False

    def announce(record: logging.LogRecord) -> bool:
        nonlocal announced
        if not announced and (record.name == "tsfc" or "Compiling" in record.getMessage()):
            announced = True
            note("compiling kernels; this can take half a minute, and later runs reuse them")
        return record.levelno >= logging.WARNING

    for name in ("tsfc", "pyop2"):  # both log only when they miss their caches
        logging.getLogger(name).setLevel(logging.INFO)
        logging.getLogger(name).addFilter(announce)
