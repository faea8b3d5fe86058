"""Solutions as Firedrake checkpoints.

A file has the mesh, Functions in DG spaces, and the attributes "format" and "description" (JSON) in the group
/xg_firedrake. docs/files.md describes them. Every later release must open formats 1 to 4. The first two differ
in the penalties and the conditions that the description stands for, and each later one adds to the one before.
"""

import functools
import json
import os
import warnings
import weakref
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import firedrake as fd
import h5py
import numpy as np
from mpi4py import MPI
from ufl.domain import extract_domains

from .._support.parallel import on_root
from ..errors import InputError, XGWarning, require_type
from ..evolution.state import Motion, State, motion_of
from ..mesh.checks import check_mesh
from ..mesh.geometry import extent, is_flat
from ..mesh.markers import marker_names, select, set_marker_names
from ..mesh.nodes import boundary_faces
from ..methods.afw import AFW
from ..methods.discretization import Discretization
from ..methods.evaluation import cell_average, nodal_values
from ..methods.face_penalties import Penalties
from ..methods.fields import Link
from ..methods.materials import Materials
from ..methods.penalties import Tabulated
from ..methods.resolution import Method
from ..methods.spaces import Space
from ..methods.xg import XG
from ..problem.boundary import BoundaryPart, Dirichlet, Essential, Natural, Robin, Sheet, boundary_parts
from ..problem.coefficients import CheckedWeights, capacity_regimes
from ..problem.data import lives_on_faces, variables
from ..problem.hodge_laplace import DividedBoundary, HodgeLaplace, data_expressions, parts_of, sheets_of
from ..solvers.loads import Mass
from ..solvers.offsets import Centred
from ..solvers.solution import Discrete, Info, Solution, discrete, solution_of
from .files import replacing, short_name
from .stored_data import data_functions, into_cells, onto_faces

FORMAT = 4
_GROUP = "/xg_firedrake"
_MOTION = ("laplacian", "velocity")
_CONDITIONS = {kind.__name__: kind for kind in (Natural, Essential, Dirichlet, Robin)}
# The keys of a description that earlier formats would misread. They may ignore "offset" and "timed".
_OF_FORMAT_4 = {"part", "capacity", "sheets", "on_faces"}
# For the data of each loaded state, whether they were formulas in t. That is None if the file does not say.
_WERE_TIMED: weakref.WeakKeyDictionary[fd.Function, bool | None] = weakref.WeakKeyDictionary()


class _Format1(Penalties):
    """The penalties with which a solution of format 1 was computed. Its check variables are its jumps times these."""

    @functools.cached_property
    def h(self) -> np.ndarray:
        return self.faces.diameters

    def link_weight(self, link: Link, materials: Materials) -> np.ndarray:
        low, high = materials.bounds(link.partner)
        primal = materials.regime == "primal"
        return self.faces.of_neighbours(high, np.maximum) if primal else self.faces.of_neighbours(low, np.minimum)


def _lowest_format(solution: Solution | State, description: Mapping[str, Any]) -> int:
    """Return the first format that means the same, so that earlier releases open the file."""
    discretization = discrete(solution).discretization
    is_impressed = any(name.startswith("impressed_") for name in description["functions"])
    if (
        getattr(discretization.method, "face_size", "auto") != "auto"
        or is_impressed
        or description.keys() & _OF_FORMAT_4
    ):
        return 4
    if isinstance(solution, State) or discretization.boundary.robin or discretization.materials.is_indefinite:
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


def _method(description: dict[str, Any], mesh: fd.MeshGeometry) -> Method:
    if description.pop("kind") == "AFW":
        return AFW(**description)
    spaces = {name: Space(**space) for name, space in description.pop("spaces").items()}
    penalties = {
        name: Tabulated(value[0], value[1], description["rho"], description["length"] or extent(mesh))
        if isinstance(value, list)
        else value
        for name, value in description.pop("penalties").items()
    }
    return XG(**description, spaces=spaces, penalties=penalties)


def _describe_part(part: BoundaryPart) -> dict[str, Any]:
    description = {"kind": type(part.condition).__name__, "markers": part.markers}
    if isinstance(part.condition, Robin) and not extract_domains(part.condition.coefficient):
        description["coefficient"] = float(part.condition.coefficient)
    return description


def _own_contents(solution: Solution | State) -> tuple[dict[str, Any], dict[str, fd.Function]]:
    """Return the part of the description, and the fields in the space of u, that only one kind of result has."""
    if isinstance(solution, State):
        force, velocity, is_timed = motion_of(solution)
        fields = {"laplacian": Mass(discrete(solution).discretization).inverse(force)}
        state = {"t": solution.t, "step": solution.step, "energy": solution.energy}
        return {"state": state, "timed": is_timed}, fields | ({} if velocity is None else {"velocity": velocity})
    info = {name: getattr(solution.info, name) for name in ("formulation", "unknowns", "iterations", "residual")}
    forms = {f"harmonic_form_{i}": form for i, form in enumerate(discrete(solution).harmonic_forms)}
    return {"info": info, "eigenvalue": solution.eigenvalue}, {"harmonic": solution.harmonic, **forms}


def _contents(solution: Solution | State) -> tuple[dict[str, Any], dict[str, fd.Function]]:
    """Return the description and the Functions, by their names in the file."""
    discretization, centred = discrete(solution).discretization, discrete(solution).centred
    problem = discretization.problem
    own, fields = _own_contents(solution)
    fields |= {} if centred is None else {"deviation": centred.deviation}
    fields = {name: discrete(solution).unknowns[name] for name in discretization.cell_fields} | fields
    functions = {name: nodal_values(field, field.ufl_element().embedded_superdegree) for name, field in fields.items()}

    for name, weight in discretization.materials.given.items():
        functions[name if name == "reaction" else f"weight_{name}"] = weight.function
    data = data_functions(discretization)
    on_faces = [name for name, function in data.items() if lives_on_faces(function)]
    functions |= {name: into_cells(function) if name in on_faces else function for name, function in data.items()}

    optional = {
        "part": problem.part if problem.part != "all" else None,
        "capacity": discretization.materials.capacity is not None,
        "sheets": [sheet.markers for sheet in sheets_of(problem)],
        "on_faces": on_faces,
        "offset": centred and centred.offset,
    }
    description = {
        "mesh": problem.mesh.name,
        "marker_names": marker_names(problem.mesh),
        "k": problem.k,
        "boundary": list(map(_describe_part, parts_of(problem))),
        "method": _describe_method(discretization),
        **own,
        **{key: value for key, value in optional.items() if value},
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
    mesh, version = solution.problem.mesh, _lowest_format(solution, description)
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


def _key(markers: Any) -> Any:
    return tuple(markers) if isinstance(markers, list) else markers


def _named(functions: Mapping[str, fd.Function], prefix: str) -> dict[str, fd.Function]:
    return {name.removeprefix(prefix): function for name, function in functions.items() if name.startswith(prefix)}


def _weights(description: Mapping[str, Any], weights: Mapping[str, fd.Function]) -> CheckedWeights:
    """Return the weights with the meaning that they had for the stored unknowns."""
    has_capacity = description.get("capacity", False)
    if "u" not in weights or (description["method"]["regime"] == "dual" and not has_capacity):
        return CheckedWeights(weights)
    return CheckedWeights(weights, capacity_in=capacity_regimes(weights["u"], description["k"], has_capacity))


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
    functions |= {name: onto_faces(functions[name]) for name in description.get("on_faces", ())}
    boundary: dict[Any, Any] = {}
    for i, markers in enumerate(description.get("sheets", ())):
        boundary[_key(markers)] = Sheet(functions[f"sheet_{i}"])
    for i, part in enumerate(description["boundary"]):
        markers, kind = part.pop("markers"), _CONDITIONS[part.pop("kind")]
        boundary[_key(markers)] = kind(**part, **_named(functions, f"boundary_{i}_"))
    settings = {
        "weights": _weights(description, _named(functions, "weight_")),
        "reaction": functions.get("reaction"),
        "part": description.get("part", "all"),
        "impressed": _named(functions, "impressed_"),
    }
    k, is_first = description["k"], description["format"] == 1
    conditions = _without_cuts(mesh, k, boundary, path) if is_first else boundary
    problem = HodgeLaplace(mesh, k, functions["f"], boundary=conditions, **settings)
    discretization = Discretization(problem, _method(description["method"], mesh), _Format1 if is_first else Penalties)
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
        motion = Motion(Mass(discretization)(of_u["laplacian"]), of_u.get("velocity"), bool(description.get("timed")))
        _WERE_TIMED.update(dict.fromkeys(variables(data_expressions(problem)), description.get("timed")))
        return State(problem, Discrete(discretization, unknowns), motion, **description["state"])
    harmonic_forms, info = tuple(_named(functions, "harmonic_form_").values()), Info(**description["info"])
    centred = None
    if "offset" in description:
        centred = Centred(description["offset"], cell_average(functions["deviation"], discretization.spaces.of("u")))
    fields = Discrete(discretization, unknowns, harmonic_forms, centred)
    solution = solution_of(problem, fields, functions["harmonic"], info)
    solution.eigenvalue = description["eigenvalue"]
    return solution


def check_times(problem: HodgeLaplace, t: Any) -> None:
    """Raise, or warn, if a run in time would go on with data that a checkpoint has frozen."""
    terms = variables(data_expressions(problem))
    were_timed = [_WERE_TIMED[term] for term in terms if isinstance(term, fd.Function) and term in _WERE_TIMED]
    remedy = "Make the problem again, with its formulas, on the mesh of the stored one."
    if any(were_timed):
        raise InputError(f"The data of this problem depended on t, and a checkpoint has them at one time. {remedy}")
    if None in were_timed and t is not None and not any(term is t for term in terms):
        warnings.warn(f"The data of a stored problem do not follow t. {remedy}", XGWarning, stacklevel=3)
