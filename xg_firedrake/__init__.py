"""Extended Galerkin methods for the Hodge Laplacian, on Firedrake.

The method is that of Q. Hong, Y. Li and J. Xu, *An Extended Galerkin analysis in finite element exterior calculus*.
"""

import importlib
from typing import Any

# Each public name and its module. They are imported on first use, because importing Firedrake starts MPI and
# hands sys.argv to PETSc, which must not happen before the xg command has read its arguments.
_MODULES = {
    "Forms": "formulations.system",
    "HodgeLaplace": "problem",
    "InputError": "errors",
    "LocalSolvers": "solvers.local",
    "Solution": "solvers.solution",
    "Solver": "solvers.solver",
    "SolverError": "errors",
    "Space": "methods.spaces",
    "XG": "methods.xg",
    "XGWarning": "errors",
    "assumptions": "methods.assumptions",
    "betti_numbers": "mesh.topology",
    "load_mesh": "mesh.reading",
    "marker_names": "mesh.markers",
    "plot": "output.plotting",
    "solve": "solvers.solver",
    "write_vtk": "output.vtk",
}

__all__ = [*_MODULES, "exterior"]


def __getattr__(name: str) -> Any:
    if name == "exterior":
        return importlib.import_module(".exterior", __name__)
    if name in _MODULES:
        return getattr(importlib.import_module(f".{_MODULES[name]}", __name__), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted(__all__)
