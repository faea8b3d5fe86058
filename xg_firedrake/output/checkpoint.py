"""Solutions as Firedrake checkpoints.

Format 1 has the mesh, Functions in DG spaces, and the attributes "format" and "description" (JSON) in the group
/xg_firedrake. docs/files.md describes them. Every later release must open it.
"""

import dataclasses
import json
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import firedrake as fd
import h5py
import numpy as np
from mpi4py import MPI
from ufl.core.expr import Expr

from ..compilation import interpolate
from ..errors import InputError, require_type
from ..formulations.discretization import Discretization
from ..mesh.markers import marker_names, set_marker_names
from ..methods.afw import AFW
from ..methods.evaluation import cell_average, nodal_values
from ..methods.resolution import Method, weight_degree
from ..methods.spaces import Space
from ..methods.xg import XG
from ..parallel import on_root
from ..problem.boundary import Dirichlet, Essential, Natural
from ..problem.data import data_degree
from ..problem.hodge_laplace import HodgeLaplace
from ..solvers.solution import Info, Solution
from .files import replacing

FORMAT = 1
_GROUP = "/xg_firedrake"
_CONDITIONS = {kind.__name__: kind for kind in (Natural, Essential, Dirichlet)}


@dataclasses.dataclass(frozen=True, repr=False)
class _Tabulated:
    """A penalty function of the user's, by its values at the diameters of the mesh's faces."""

    diameters: list[float]
    values: list[float]

    def __call__(self, h: np.ndarray, rho: float, length: float) -> np.ndarray:
        return np.interp(h, self.diameters, self.values)

    def __repr__(self) -> str:
        return "<stored values>"


def _describe_method(discretization: Discretization) -> dict[str, Any]:
    method = discretization.method
    description = {"kind": type(method).__name__, **vars(method)}
    if isinstance(method, XG):
        description["spaces"] = {name: vars(space) for name, space in method.spaces.items()}
        description["penalties"] = {
            name: float(value) for name, value in method.penalties.items() if not callable(value)
        }
        for name in sorted(
            (method.penalties.keys() & discretization.plain_penalties.keys()) - description["penalties"].keys()
        ):
            pairs = np.concatenate(
                discretization.mesh.comm.allgather(
                    np.column_stack([discretization.faces.diameters, discretization.plain_penalties[name]])
                )
            )
            description["penalties"][name] = np.unique(pairs, axis=0).T.tolist()
    return description


def _method(description: dict[str, Any]) -> Method:
    if description.pop("kind") == "AFW":
        return AFW(**description)
    spaces = {name: Space(**space) for name, space in description.pop("spaces").items()}
    penalties = {
        name: _Tabulated(*value) if isinstance(value, list) else value
        for name, value in description.pop("penalties").items()
    }
    return XG(**description, spaces=spaces, penalties=penalties)


def _interpolant(expression: Expr, mesh: fd.MeshGeometry, degree: int) -> fd.Function:
    shape = expression.ufl_shape
    space = (fd.FunctionSpace, fd.VectorFunctionSpace, fd.TensorFunctionSpace)[len(shape)](mesh, "DG", degree)
    function = interpolate(expression, space)
    np.nan_to_num(function.dat.data, copy=False, posinf=0, neginf=0)  # boundary data need not be finite inside
    return function


def _contents(solution: Solution) -> tuple[dict[str, Any], dict[str, fd.Function]]:
    """Return the description and the Functions, by their names in the file."""
    problem, discretization = solution.problem, solution._discretization
    discrete = {name: solution._unknowns[name] for name in discretization.cell_fields} | {"harmonic": solution.harmonic}
    discrete |= {f"harmonic_form_{i}": form for i, form in enumerate(solution._harmonic_forms)}
    functions = {
        name: nodal_values(field, field.ufl_element().embedded_superdegree) for name, field in discrete.items()
    }

    coefficients = {f"weight_{name}": weight for name, weight in problem.weights.items()} | (
        {} if problem.reaction is None else {"reaction": problem.reaction}
    )
    functions |= {
        name: _interpolant(value, problem.mesh, weight_degree(value, discretization.spaces))
        for name, value in coefficients.items()
    }
    data = {"f": problem.f} | {
        f"boundary_{i}_{name}": value
        for i, part in enumerate(problem._parts)
        for name, value in part.condition.data().items()
    }
    highest = max(space.degree for space in discretization.spaces.values()) + 2
    functions |= {
        name: _interpolant(value, problem.mesh, min(data_degree(value, 0), highest)) for name, value in data.items()
    }

    description = {
        "mesh": problem.mesh.name,
        "marker_names": marker_names(problem.mesh),
        "k": problem.k,
        "boundary": [{"kind": type(part.condition).__name__, "markers": part.markers} for part in problem._parts],
        "method": _describe_method(discretization),
        "info": vars(solution.info),
        "eigenvalue": solution.eigenvalue,
        "functions": list(functions),
    }
    return description, functions


def save(solution: Solution, path: str | os.PathLike[str]) -> None:
    """Write a solution with its mesh, problem and method to an HDF5 file. Call it on every rank.

    An earlier file is replaced only when the new one is whole. The load and the boundary data are stored as
    interpolants of two degrees more than the spaces; everything else exactly.
    """
    require_type("The first argument", solution, Solution)
    description, functions = _contents(solution)
    mesh = solution.problem.mesh
    with replacing(path, mesh.comm) as draft, fd.CheckpointFile(str(draft), "w", comm=mesh.comm) as file:
        file.save_mesh(mesh)
        for name, function in functions.items():
            file.save_function(function, name=name)
        file.require_group(_GROUP)
        file.set_attr(_GROUP, "format", FORMAT)
        file.set_attr(_GROUP, "description", json.dumps(description, default=int))


def _description(path: Path) -> dict[str, Any]:
    try:
        with h5py.File(path, "r") as file:
            attributes = dict(file[_GROUP].attrs)
        if attributes["format"] > FORMAT:
            raise InputError(
                f"{path} has format {attributes['format']}, and this release reads up to {FORMAT}; upgrade"
                " xg-firedrake."
            )
        return dict(json.loads(attributes["description"]))
    except FileNotFoundError:
        raise InputError(f"There is no file {path}; check the path.") from None
    except (OSError, KeyError, json.JSONDecodeError) as error:
        raise InputError(f"{path} is truncated, or is not a solution that xg.save wrote.") from error


def _named(functions: Mapping[str, fd.Function], prefix: str) -> dict[str, fd.Function]:
    return {name.removeprefix(prefix): function for name, function in functions.items() if name.startswith(prefix)}


def load(path: str | os.PathLike[str], *, comm: MPI.Comm = MPI.COMM_WORLD) -> Solution:
    """Return the solution that `save` wrote, on any number of ranks. Its mesh is ``solution.problem.mesh``.

    Firedrake rebuilds the finite elements of a checkpoint by running text from it, so open only files that you trust.
    """
    description = comm.bcast(on_root(comm, lambda: _description(Path(path))))
    with fd.CheckpointFile(os.fspath(path), "r", comm=comm) as file:
        mesh = file.load_mesh(description["mesh"])
        functions = {name: file.load_function(mesh, name) for name in description["functions"]}
    set_marker_names(mesh, description["marker_names"])

    boundary = {
        tuple(part["markers"]) if isinstance(part["markers"], list) else part["markers"]: _CONDITIONS[part["kind"]](
            **_named(functions, f"boundary_{i}_")
        )
        for i, part in enumerate(description["boundary"])
    }
    problem = HodgeLaplace(
        mesh,
        description["k"],
        functions["f"],
        boundary=boundary,
        weights=_named(functions, "weight_"),
        reaction=functions.get("reaction"),
    )
    discretization = Discretization(problem, _method(description["method"]))
    stored_as_they_are = [discretization.derived_field] * (
        discretization.conforming and discretization.derived_field in problem.weights
    )
    unknowns = {
        name: functions[name]
        if name in stored_as_they_are
        else cell_average(functions[name], discretization.function_space(name))
        for name in discretization.cell_fields
    }
    solution = Solution(
        problem,
        discretization,
        unknowns,
        functions["harmonic"],
        tuple(_named(functions, "harmonic_form_").values()),
        Info(**description["info"]),
    )
    solution.eigenvalue = description["eigenvalue"]
    return solution
