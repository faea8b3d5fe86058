"""Extended Galerkin methods for the Hodge Laplacian, on Firedrake.

The method is that of Q. Hong, Y. Li and J. Xu, *An Extended Galerkin analysis in finite element exterior calculus*.
"""

import lazy_loader

from ._support.versions import firedrake_fault

__version__ = "0.4.0"

# The names in __init__.pyi are imported on first use. Importing Firedrake starts MPI and hands sys.argv to PETSc, which
# must not happen before the xg command has read its arguments.
_import, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)


def __getattr__(name: str) -> object:
    if name in __all__ and (fault := firedrake_fault()):
        raise ImportError(fault)
    return _import(name)
