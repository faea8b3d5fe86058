"""Solutions as Firedrake checkpoints.

A file has the mesh, Functions in DG spaces, and the attributes "format" and "description" (JSON) in the group
/xg_firedrake. docs/files.md describes them. Every later release must open formats 1 to 4. The first two differ
in the penalties and the conditions that the description stands for, and each later one adds to the one before.
"""

import dataclasses
import functools
import json
import os
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import firedrake as fd
import h5py
import numpy as np
from mpi4py import MPI
from ufl.core.expr import Expr

from ..backend import interpolate
from ..errors import InputError, XGWarning, require_type
from ..mesh.checks import check_mesh
from ..mesh.geometry import is_flat
from ..mesh.markers import marker_names, select, set_marker_names
from ..mesh.nodes import boundary_faces
from ..methods.afw import AFW
from ..methods.boundary_faces import Boundary
from ..methods.discretization import Discretization
from ..methods.evaluation import cell_average, nodal_values
from ..methods.face_penalties import Penalties
from ..methods.fields import Link
from ..methods.materials import Materials
from ..methods.resolution import Method, weight_degree
from ..methods.spaces import Space
from ..methods.weights import Weight
from ..methods.xg import XG
from ..parallel import on_root
from ..problem.boundary import BoundaryPart, Dirichlet, Essential, Natural, Robin, boundary_parts
from ..problem.data import data_degree
from ..problem.hodge_laplace import DividedBoundary, HodgeLaplace, parts_of
from ..problem.materials import CheckedWeights
from ..solvers.harmonic import Mass
from ..solvers.solution import Info, Solution, discrete
from ..solvers.state import Motion, State, motion_of
from .files import replacing, short_name

FORMAT = 4
_GROUP = "/xg_firedrake"
_MOTION = ("laplacian", "velocity")
_CONDITIONS = {kind.__name__: kind for kind in (Natural, Essential, Dirichlet, Robin)}


@dataclasses.dataclass(frozen=True, repr=False)
class _Tabulated:
    """A penalty function of the user's, by its values at the sizes of the mesh's faces."""

    sizes: list[float]
    values: list[float]

    def __call__(self, h: np.ndarray, rho: float, length: float) -> np.ndarray:
        return np.interp(h, self.sizes, self.values)

    def __repr__(self) -> str:
        return "<stored values>"


class _Format1(Penalties):
    """The penalties with which a solution of format 1 was computed. Its check variables are its jumps times these."""

    @functools.cached_property
    def h(self) -> np.ndarray:
        return self.faces.diameters

    def link_weight(self, link: Link, materials: Materials) -> np.ndarray:
        low, high = materials.bounds(link.partner)
        primal = materials.regime == "primal"
        return self.faces.of_neighbours(high, np.maximum) if primal else self.faces.of_neighbours(low, np.minimum)


def _coefficients(solution: Solution | State) -> dict[str, Weight]:
    """Return the materials as the method saw them, but for an eigenpair without the shift of its search."""
    discretization = discrete(solution).discretization
    given = dict(discretization.materials.given)
    if getattr(solution, "eigenvalue", None) is not None:
        given.pop("reaction", None)
        if (reaction := solution.problem.reaction) is not None:
            mesh, spaces = discretization.mesh, discretization.spaces.polynomials
            given["reaction"] = Weight.interpolate(reaction, mesh, weight_degree(reaction, mesh, spaces))
    return given


def _lowest_format(solution: Solution | State) -> int:
    """Return the first format that means the same, so that earlier releases open the file."""
    discretization = discrete(solution).discretization
    if getattr(discretization.method, "face_size", "auto") != "auto":
        return 4
    reaction = _coefficients(solution).get("reaction")
    is_negative = reaction and discretization.anywhere(reaction.values < 0)
    if isinstance(solution, State) or discretization.boundary.robin or is_negative:
        return 3
    is_stretched = discretization.anywhere(discretization.penalties.h != discretization.faces.diameters)
    differs = (discretization.problem.weights or is_stretched) and not isinstance(discretization.penalties, _Format1)
    return 2 if discretization.boundary.has_cuts or differs else 1


def _describe_method(discretization: Discretization) -> dict[str, Any]:
    method = discretization.method
    description = {"kind": type(method).__name__, **vars(method)}
    if isinstance(method, XG):
        if method.face_size == "auto":  # the formats before 4 know no other
            del description["face_size"]
        description["spaces"] = {name: vars(space) for name, space in method.spaces.items()}
        description["penalties"] = {
            name: float(value) for name, value in method.penalties.items() if not callable(value)
        }
        functions = {name for name, value in method.penalties.items() if callable(value)}
        for name in sorted(functions & discretization.penalties.plain.keys()):
            own_pairs = np.column_stack([discretization.penalties.h, discretization.penalties.plain[name]])
            pairs = np.concatenate(discretization.mesh.comm.allgather(own_pairs))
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


def _describe_part(part: BoundaryPart, boundary: Boundary) -> dict[str, Any]:
    more = {"coefficient": boundary.transfers[part.markers]} if isinstance(part.condition, Robin) else {}
    return {"kind": type(part.condition).__name__, "markers": part.markers, **more}


def _own_contents(solution: Solution | State) -> tuple[dict[str, Any], dict[str, fd.Function]]:
    """Return the part of the description, and the fields in the space of u, that only one kind of result has."""
    if isinstance(solution, State):
        force, velocity = motion_of(solution)
        fields = {"laplacian": Mass(discrete(solution).discretization).inverse(force)}
        state = {"t": solution.t, "step": solution.step, "energy": solution.energy}
        return {"state": state}, fields | ({} if velocity is None else {"velocity": velocity})
    info = {name: getattr(solution.info, name) for name in ("formulation", "unknowns", "iterations", "residual")}
    forms = {f"harmonic_form_{i}": form for i, form in enumerate(discrete(solution).harmonic_forms)}
    return {"info": info, "eigenvalue": solution.eigenvalue}, {"harmonic": solution.harmonic, **forms}


def _contents(solution: Solution | State) -> tuple[dict[str, Any], dict[str, fd.Function]]:
    """Return the description and the Functions, by their names in the file."""
    problem, discretization = solution.problem, discrete(solution).discretization
    own, fields = _own_contents(solution)
    fields = {name: discrete(solution).unknowns[name] for name in discretization.cell_fields} | fields
    functions = {name: nodal_values(field, field.ufl_element().embedded_superdegree) for name, field in fields.items()}

    for name, weight in _coefficients(solution).items():
        functions[name if name == "reaction" else f"weight_{name}"] = weight.function
    data = {"f": problem.f} | {
        f"boundary_{i}_{name}": value
        for i, part in enumerate(parts_of(problem))
        for name, value in part.condition.data().items()
    }
    highest = max(space.degree for space in discretization.spaces.polynomials.values()) + 2
    functions |= {
        name: _interpolant(value, problem.mesh, min(data_degree(value, 0), highest)) for name, value in data.items()
    }

    description = {
        "mesh": problem.mesh.name,
        "marker_names": marker_names(problem.mesh),
        "k": problem.k,
        "boundary": [_describe_part(part, discretization.boundary) for part in parts_of(problem)],
        "method": _describe_method(discretization),
        **own,
        "functions": list(functions),
    }
    return description, functions


def save(solution: Solution | State, path: str | os.PathLike[str]) -> None:
    """Write a solution or a `State` with its mesh, problem and method to an HDF5 file. Call it on every rank.

    An earlier file is replaced only when the new one is whole. The load and the boundary data are stored as
    interpolants of two degrees more than the spaces; everything else exactly.
    """
    if not isinstance(solution, State):
        require_type("The first argument", solution, Solution)
    description, functions = _contents(solution)
    mesh, version = solution.problem.mesh, _lowest_format(solution)
    with (
        replacing(path, mesh.comm) as draft,
        short_name(draft) as name_of_file,
        fd.CheckpointFile(name_of_file, "w", comm=mesh.comm) as file,
    ):
        file.save_mesh(mesh)
        for name, function in functions.items():
            file.save_function(function, name=name)
        file.require_group(_GROUP)
        file.set_attr(_GROUP, "format", version)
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
        return {**json.loads(attributes["description"]), "format": int(attributes["format"])}
    except FileNotFoundError:
        raise InputError(f"There is no file {path}; check the path.") from None
    except (OSError, KeyError, json.JSONDecodeError) as error:
        raise InputError(f"{path} is truncated, or is not a solution that xg.save wrote.") from error


def _named(functions: Mapping[str, fd.Function], prefix: str) -> dict[str, fd.Function]:
    return {name.removeprefix(prefix): function for name, function in functions.items() if name.startswith(prefix)}


def _without_cuts(
    mesh: fd.MeshGeometry, k: int, boundary: dict[Any, Any], path: str | os.PathLike[str]
) -> DividedBoundary:
    """Return the conditions as format 1 means them: on the boundary faces of each marker alone."""
    exterior = boundary_faces(mesh)
    for key in filter(lambda key: key is not None, boundary):
        if mesh.comm.allreduce(int((select(mesh, "faces", [key], "boundary")[0] & ~exterior).any())):
            warnings.warn(
                f"The solution in {path} was computed without its condition on the interior faces of {key!r}. To impose"
                " it there, make the problem again and solve it.",
                XGWarning,
                stacklevel=3,
            )
    return DividedBoundary(boundary, boundary_parts(boundary, mesh, k, among=exterior))


def load(path: str | os.PathLike[str], *, comm: MPI.Comm = MPI.COMM_WORLD) -> Solution | State:
    """Return the solution or the state that `save` wrote, on any number of ranks. Its mesh is ``.problem.mesh``.

    Firedrake rebuilds the finite elements of a checkpoint by running text from it, so open only files that you trust.
    """
    description = comm.bcast(on_root(comm, lambda: _description(Path(path))))
    with short_name(Path(path)) as name_of_file, fd.CheckpointFile(name_of_file, "r", comm=comm) as file:
        mesh = file.load_mesh(description["mesh"])
        functions = {name: file.load_function(mesh, name) for name in description["functions"]}
    set_marker_names(mesh, description["marker_names"])

    check_mesh(mesh)
    boundary = {}
    for i, part in enumerate(description["boundary"]):
        markers, kind = part.pop("markers"), _CONDITIONS[part.pop("kind")]
        key = tuple(markers) if isinstance(markers, list) else markers
        boundary[key] = kind(**part, **_named(functions, f"boundary_{i}_"))
    materials = {"weights": CheckedWeights(_named(functions, "weight_")), "reaction": functions.get("reaction")}
    k, is_first = description["k"], description["format"] == 1
    conditions = _without_cuts(mesh, k, boundary, path) if is_first else boundary
    problem = HodgeLaplace(mesh, k, functions["f"], boundary=conditions, **materials)
    discretization = Discretization(problem, _method(description["method"]), _Format1 if is_first else Penalties)
    if not is_flat(mesh):  # a vector field is then a polynomial only on the reference cell
        for name, function in functions.items():
            if function.ufl_shape and (name in discretization.cell_fields or name.startswith(("harmonic", *_MOTION))):
                polynomials = Space(function.ufl_element().embedded_superdegree)
                field = name if name in discretization.cell_fields else "u"
                functions[name] = cell_average(function, discretization.spaces.broken(polynomials, field))
    unknowns = {name: functions[name] for name in discretization.cell_fields}
    for name in unknowns:
        # A conforming method's derived field has the degree of its weight more than its space.
        if not (discretization.conforming and name == discretization.derived_field and name in problem.weights):
            unknowns[name] = cell_average(functions[name], discretization.spaces.of(name))
    if "state" in description:
        of_u = {
            name: cell_average(functions[name], unknowns["u"].function_space()) for name in _MOTION if name in functions
        }
        motion = Motion(Mass(discretization)(of_u["laplacian"]), of_u.get("velocity"))
        return State(discretization, unknowns, motion, **description["state"])
    harmonic_forms, info = tuple(_named(functions, "harmonic_form_").values()), Info(**description["info"])
    solution = Solution(problem, discretization, unknowns, functions["harmonic"], harmonic_forms, info)
    solution.eigenvalue = description["eigenvalue"]
    return solution
