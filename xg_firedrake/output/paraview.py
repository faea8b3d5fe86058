"""ParaView files. Every cell has Lagrange nodes of its own, which keeps both the jumps and the degree."""

import html
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import firedrake as fd
import meshio
import numpy as np

from .._support.parallel import on_root
from ..errors import InputError
from ..evolution.state import State
from ..mesh.geometry import Charts, geometry_degree
from ..mesh.node_orders import node_indices
from ..methods.evaluation import evaluable, evaluate
from .files import replacing
from .series import earlier_frames, frame_path, write_collection

_KINDS = {
    1: ("line", "VTK_LAGRANGE_CURVE"),
    2: ("triangle", "VTK_LAGRANGE_TRIANGLE"),
    3: ("tetra", "VTK_LAGRANGE_TETRAHEDRON"),
}


def _in_3d(values: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """Return values [point, component] as ParaView wants them: the vectors and tensors of the plane get zeros."""
    if shape in ((1,), (2,), (2, 2)):
        padding = [(0, 0), *((0, 3 - size) for size in shape)]
        values = np.pad(values.reshape(-1, *shape), padding).reshape(-1, 3 ** len(shape))
    return values[:, 0] if values.shape[1] == 1 else values


def _escaped(name: object) -> str:
    """Return a field's name for an XML attribute, which meshio writes as it is and in the locale's encoding."""
    if not isinstance(name, str) or not name or not name.isprintable():
        raise InputError(f"The name of a field must be printable text; got {name!r}.")
    return html.escape(name).encode("ascii", "xmlcharrefreplace").decode()


def _add_to_series(state: Any, path: Path) -> None:
    if not isinstance(state, State):
        raise InputError("A .pvd series takes the states of xg.evolve; write other fields to a .vtu file.")
    comm = state.problem.mesh.comm
    earlier = on_root(comm, lambda: earlier_frames(path, state.t))
    frame = comm.bcast(frame_path(path, earlier or [], state.step))
    write_vtk(state.fields | ({} if state.v is None else {"v": state.v}), frame)
    on_root(comm, lambda: write_collection(path, earlier or [], frame, state.t))


def write_vtk(solution: Any, path: str | os.PathLike[str]) -> None:
    """Write the fields of a solution, or a dictionary of Functions, to one .vtu file.

    An earlier file is replaced only when the new one is whole. Call it on every rank. In ParaView, raise
    "Nonlinear Subdivision Level" to see the polynomials inside the cells.

    With a path that ends in .pvd, a `State` is added to that series, and takes the place of all from its time on.
    """
    if Path(path).suffix.lower() == ".pvd":
        return _add_to_series(solution, Path(path))
    fields = getattr(solution, "fields", solution)
    values = list(fields.values()) if isinstance(fields, Mapping) else []
    if not values or not all(isinstance(field, fd.Function) for field in values):
        raise InputError(
            "write_vtk takes a solution, or a dictionary of Functions, and then a path; got"
            f" {type(solution).__name__} first."
        )
    mesh, *others = (field.function_space().mesh() for field in fields.values())
    on_faces = any(field.ufl_element().family() == "HDiv Trace" for field in values)
    if on_faces or any(other is not mesh for other in others):
        raise InputError("The fields of one ParaView file must all be on the cells of one mesh.")
    if Path(path).suffix.lower() != ".vtu":
        raise InputError(f"The name of a ParaView file must end in .vtu, or for a series in .pvd; got {path}.")
    fields = {_escaped(name): evaluable(field) for name, field in fields.items()}
    n = mesh.topological_dimension
    degree = max(geometry_degree(mesh), *(field.ufl_element().embedded_superdegree for field in fields.values()))
    charts, nodes = Charts(mesh), node_indices(n + 1, degree, "vtk") / degree
    positive = charts.straight().determinants > 0
    # VTK wants positive orientations, so the other cells have their first two vertices exchanged.
    halves = [(np.flatnonzero(positive), nodes), (np.flatnonzero(~positive), nodes[:, [1, 0, *range(2, n + 1)]])]

    def gather(parts: list[np.ndarray], shape: tuple[int, ...]) -> Any:
        whole = np.concatenate(parts)
        pieces = mesh.comm.gather(_in_3d(whole.reshape(-1, whole.shape[-1]), shape))
        return pieces and np.concatenate(pieces)

    points = gather([charts.positions(at[:, 1:], cells) for cells, at in halves], (mesh.geometric_dimension,))
    data = {
        name: gather([evaluate(field, cells, at[:, 1:]) for cells, at in halves], field.ufl_shape)
        for name, field in fields.items()
    }
    kind = _KINDS[n][degree > 1]

    def write(draft: Path) -> None:
        cells = np.arange(len(points)).reshape(-1, len(nodes))
        meshio.vtu.write(draft, meshio.Mesh(points, [(kind, cells)], data))

    with replacing(path, mesh.comm) as draft:
        on_root(mesh.comm, lambda: write(draft))
