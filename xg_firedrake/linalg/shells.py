"""Matrices and preconditioners that PETSc calls in Python, and the lifetime of what they hold."""

import contextlib
from collections.abc import Iterator
from typing import Any

from firedrake.petsc import PETSc


class PythonContext:
    """The base of what PETSc holds for a matrix or a preconditioner in Python, if that holds objects of PETSc in turn.

    On several ranks PETSc frees objects when it collects its garbage, and loses those that are let go meanwhile. So
    a context lives on until `collect_garbage` has returned.
    """

    def destroy(self, owner: PETSc.Object) -> None:
        """Take PETSc's notice that it lets go."""
        if PETSc.COMM_WORLD.size > 1:
            _RETIRED.append(self)


_RETIRED: list[PythonContext] = []


def collect_garbage(comm: PETSc.Comm) -> None:
    """Free the objects of PETSc that no rank uses any more. On several ranks it does so only when told to."""
    PETSc.garbage_cleanup(comm)
    _RETIRED.clear()


@contextlib.contextmanager
def lent(*vectors: PETSc.Vec) -> Iterator[None]:
    """Guard vectors that PCMG borrows. After an error it keeps them, and in the end frees them once too often."""
    try:
        yield
    except PETSc.Error:
        for vector in vectors:
            vector.incRef()
        raise


def shell(context: PythonContext, rows: int, columns: int, comm: Any) -> PETSc.Mat:
    """Return the matrix whose operations are the methods of a `context`, with this rank's rows and columns."""
    return PETSc.Mat().createPython(((rows, None), (columns, None)), context, comm=comm).setUp()
