"""Reading a mesh file."""

import os
import warnings
from pathlib import Path

import firedrake as fd
import meshio
import numpy as np
from mpi4py import MPI

from ..errors import InputError, XGWarning
from ..parallel import on_root
from .formats import read_file
from .groups import Group
from .markers import LABELS, Names
from .triangulation import Triangulation, cleaned, to_firedrake

_SIMPLICES = {
    1: ("line", "VTK_LAGRANGE_CURVE"),
    2: ("triangle", "VTK_LAGRANGE_TRIANGLE"),
    3: ("tetra", "VTK_LAGRANGE_TETRAHEDRON"),
}


def _corners(block: meshio.CellBlock) -> np.ndarray:
    return np.asarray(block.data, dtype=np.int64)[:, : block.dim + 1]


def _cells(mesh: meshio.Mesh, path: Path) -> np.ndarray:
    """Return the corners of the elements of the highest dimension."""
    n = max((block.dim for block in mesh.cells if len(block)), default=0)
    if n < 2:
        raise InputError(
            "it has no triangles or tetrahedra; if it is not truncated, mesh the domain itself (in Gmsh, put it"
            " in a physical group too)"
        )
    blocks = [block for block in mesh.cells if block.dim == n and len(block)]
    kinds = sorted({block.type for block in blocks})
    if not all(kind.startswith(_SIMPLICES[n]) for kind in kinds):
        found = " and ".join("quadrilateral" if kind.startswith("quad") else kind for kind in kinds)
        raise InputError(
            f"it has {'mixed ' * (len(kinds) > 1)}{found} cells, and the method needs simplices; mesh with"
            " triangles or tetrahedra only"
        )
    if any(np.ndim(block.data) != 2 or block.data.shape[1] <= n for block in blocks):
        raise InputError("its elements have too few points, so it is truncated or damaged; export the mesh again")
    if any(block.data.shape[1] > n + 1 for block in blocks):
        warnings.warn(
            f"{path} has cells of second or higher order. Their corners are used, so the cells are straight.",
            XGWarning,
            stacklevel=2,
        )
    return np.concatenate([_corners(block) for block in blocks])


def _markers(mesh: meshio.Mesh, groups: list[Group], n: int) -> tuple[dict[str, dict[int, np.ndarray]], Names]:
    """Return the simplices of each marker, and the names. Sets that have only a name are numbered from 1, in order."""
    markers: dict[str, dict[int, list[np.ndarray]]] = {kind: {} for kind in LABELS}
    names: Names = {kind: {} for kind in LABELS}
    for group in groups:
        if (kind := {n: "cells", n - 1: "faces"}.get(group.dimension)) is None:
            continue
        number = group.number if group.number is not None else names[kind].get(group.name or "", len(names[kind]) + 1)
        if number < 0:  # the usual sign of "no marker", and PETSc's own
            continue
        if group.name:
            names[kind][group.name] = number
        blocks = ((mesh.cells[i], members) for i, members in group.members.items())
        tables = [
            _corners(block)[members]
            for block, members in blocks
            if len(members) and block.type.startswith(_SIMPLICES[group.dimension])
        ]
        markers[kind].setdefault(number, []).extend(tables)
    return {
        kind: {number: np.concatenate(tables) for number, tables in marked.items() if tables}
        for kind, marked in markers.items()
    }, names


def _merge_copies(cells: np.ndarray, markers: dict[int, np.ndarray]) -> np.ndarray:
    """Return each cell once if it is written once for each of its markers, as in Gmsh 2.2. Other duplicates stay."""
    if len(markers) < 2 or sum(len(np.unique(table, axis=0)) for table in markers.values()) != len(cells):
        return cells
    return cells[np.sort(np.unique(cells, axis=0, return_index=True)[1])]


def _read(path: Path, array: str | None) -> Triangulation:
    try:
        mesh, groups = read_file(path, array)
        cells = _cells(mesh, path)
        markers, names = _markers(mesh, groups, cells.shape[1] - 1)
        points = np.asarray(mesh.points, dtype=float)
        return cleaned(Triangulation(points, _merge_copies(cells, markers["cells"]), markers, names), str(path))
    except InputError as error:
        raise InputError(f"Cannot use the mesh file {path}: {error}.") from error.__cause__


def load_mesh(
    path: str | os.PathLike[str], *, markers: str | None = None, comm: MPI.Comm = MPI.COMM_WORLD
) -> fd.MeshGeometry:
    """Read a mesh of triangles or tetrahedra, with its markers and their names.

    Args:
        path: A Gmsh file (2.2 or 4.1, text or binary), or any other that meshio reads; the extension tells which.
        markers: The array of cell data that holds the markers, if the file has several.
        comm: The ranks to distribute the mesh over. The first reads the file.

    Raises:
        InputError: On every rank, if the file is missing, damaged or not such a mesh.
    """
    if not isinstance(path, (str, os.PathLike)):
        raise InputError(f"load_mesh takes the path of a file; got {type(path).__name__}.")
    return to_firedrake(on_root(comm, lambda: _read(Path(path), markers)), comm)
