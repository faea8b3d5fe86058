"""A simplicial mesh as plain arrays on one rank: its checks, and its way into Firedrake."""

import dataclasses
import warnings
from collections.abc import Iterable

import firedrake as fd
import numpy as np
from mpi4py import MPI

from ..backend import plex_of_cells, set_cell_coordinates
from ..errors import InputError, XGWarning
from .checks import check_real_scalars
from .geometry import face_corners, face_sides, is_degenerate, jacobians, simplex_numbers
from .markers import LABELS, Names, set_marker_names
from .periodicity import joined_points

_LARGEST_MARKER = 2**31 - 1


@dataclasses.dataclass
class Triangulation:
    """Points, cells, and for each marker the vertices of the cells or the faces that carry it.

    Attributes:
        pairs: The points [pair, 2] that a periodic mesh joins.
        vertices: The vertex of each point, if some are the same.
    """

    points: np.ndarray
    cells: np.ndarray
    markers: dict[str, dict[int, np.ndarray]]
    names: Names
    pairs: np.ndarray | None = None
    vertices: np.ndarray | None = None


def _check_indices(points: np.ndarray, tables: Iterable[np.ndarray]) -> None:
    if any(table.min() < 0 or table.max() >= len(points) for table in tables):
        raise InputError(
            "an element refers to a point that is not there, so it is truncated or damaged; export the mesh again"
        )


def check_points(points: np.ndarray, cells: list[np.ndarray], n: int) -> None:
    """Raise, with what is wrong with "it", unless some tables of `cells` have their points and those lie in ℝⁿ."""
    _check_indices(points, cells)
    points = points[np.unique(np.concatenate([table.ravel() for table in cells]))]
    if not np.isfinite(points).all():
        raise InputError("it has coordinates that are not finite; repair or regenerate the mesh")
    if points.shape[1] < n:
        raise InputError(f"its points have {points.shape[1]} coordinates, too few for its cells; export the mesh again")
    if np.ptp(points[:, n:], axis=0).max(initial=0) > 1e-10 * np.ptp(points, axis=0).max():
        raise InputError(
            "its cells form a curved or tilted surface, with z not constant; mesh the volume with tetrahedra"
            " (in Gmsh, put it in a physical group too), or move a flat mesh to the xy-plane"
        )


def refuse_any(points: np.ndarray, elements: np.ndarray, bad: np.ndarray, what: str) -> None:
    """Raise if any of the `elements` are `bad`, with how many "it" has and where the first is."""
    if bad.any():
        where = ", ".join(f"{x:.6g}" for x in points[elements[bad.argmax()]].mean(axis=0))
        raise InputError(f"it has {bad.sum()} {what}, the first near ({where}); repair or regenerate the mesh")


def _check_cells(points: np.ndarray, cells: np.ndarray) -> None:
    """Raise unless the cells, whose vertices are in ascending order, fit together."""
    n = points.shape[1]
    refuse_any(points, cells, is_degenerate(points[cells]), "degenerate cell(s) of zero volume")
    (numbers,) = simplex_numbers(cells)
    refuse_any(points, cells, np.bincount(numbers)[numbers] > 1, "duplicate cells")
    faces = simplex_numbers(cells[:, face_corners(n)].reshape(-1, n))[0].reshape(-1, n + 1)
    crowded = (np.bincount(faces.ravel()) > 2) | (
        np.abs(np.bincount(faces.ravel(), face_sides(points[cells]).ravel())) > 1
    )
    refuse_any(points, cells, crowded[faces].any(axis=1), "cells that overlap their neighbours")


def oriented(points: np.ndarray, cells: np.ndarray) -> np.ndarray:
    """Return the cells as PETSc wants them: tetrahedra with a negative orientation, the others with a positive one."""
    flip = (np.linalg.det(jacobians(points[cells])) > 0) == (points.shape[1] == 3)
    return np.where(flip[:, None], cells[:, [1, 0, *range(2, cells.shape[1])]], cells)


def cleaned(raw: Triangulation, source: str) -> Triangulation:
    """Return a mesh that has passed `check_points` without unused points and stray faces, or raise likewise."""
    n = raw.cells.shape[1] - 1
    _check_indices(raw.points, raw.markers["faces"].values())
    if (largest := max(number for kind in LABELS for number in (0, *raw.markers[kind]))) > _LARGEST_MARKER:
        raise InputError(f"it has the marker {largest}, and PETSc takes none above {_LARGEST_MARKER}; renumber them")
    used = np.unique(raw.cells)
    points = raw.points[used, :n]
    renumbered = np.full(len(raw.points), -1)
    renumbered[used] = np.arange(len(used))
    cells = np.sort(renumbered[raw.cells], axis=1)
    _check_cells(points, cells)

    # SciPy's KDTree is of no use here: it recurses without end once a Firedrake kernel has turned off subnormal
    # numbers. The offset keeps round coordinates away from the borders of the bins.
    bins = np.floor((points - points.min(axis=0)) / (1e-10 * np.ptp(points, axis=0).max()) + 0.382)
    if twins := len(points) - len(np.unique(bins, axis=0)):
        warnings.warn(
            f"{source} has {twins} pair(s) of coincident points. The cells there are not connected, as at a crack."
            " If that is not meant, merge the points (in Gmsh: Coherence).",
            XGWarning,
            stacklevel=2,
        )

    cells = oriented(points, cells)
    markers: dict[str, dict[int, np.ndarray]] = {kind: {} for kind in LABELS}
    for kind, present in (("cells", cells), ("faces", cells[:, face_corners(n)].reshape(-1, n))):
        marked = {number: renumbered[table] for number, table in raw.markers[kind].items()}
        known, *numbers = simplex_numbers(present, *marked.values())
        for (number, table), found in zip(marked.items(), (np.isin(rows, known) for rows in numbers), strict=True):
            if found.any():
                markers[kind][number] = table[found]
            if found.any() and not found.all():
                label = next((name for name, named in raw.names[kind].items() if named == number), number)
                warnings.warn(
                    f"{source} gives the marker {label!r} to {(~found).sum()} element(s) that are not {kind} of the"
                    " mesh, and those are left out. Check that all of the domain was exported.",
                    XGWarning,
                    stacklevel=2,
                )
    names = {
        kind: {name: number for name, number in raw.names[kind].items() if number in markers[kind]} for kind in LABELS
    }
    if raw.pairs is None:
        return Triangulation(points, cells, markers, names)
    pairs = renumbered[raw.pairs]
    return Triangulation(points, cells, markers, names, vertices=joined_points(points, cells, pairs[pairs.min(1) >= 0]))


def to_firedrake(triangulation: Triangulation | None, comm: MPI.Comm, periodic: bool = True) -> fd.MeshGeometry:
    """Return the distributed mesh of a cleaned triangulation, which only rank 0 has.

    If several points are one vertex, it is `periodic` unless they are said to coincide.
    """
    check_real_scalars()
    n, names, has_copies = comm.bcast(
        triangulation and (triangulation.points.shape[1], triangulation.names, triangulation.vertices is not None)
    )
    empty = Triangulation(np.empty((0, n)), np.empty((0, n + 1), dtype=int), {kind: {} for kind in LABELS}, names)
    own = triangulation or empty
    vertices = np.arange(len(own.points)) if own.vertices is None else own.vertices
    points = own.points[np.unique(vertices, return_index=True)[1]]
    plex = plex_of_cells(n, vertices[own.cells], points, comm)
    if periodic and has_copies:
        set_cell_coordinates(plex, vertices[own.cells], own.points[own.cells])
    first_vertex = plex.getDepthStratum(0)[0]
    for kind, label in LABELS.items():
        plex.createLabel(label)
        for number, table in own.markers[kind].items():
            for corners in (vertices[table] + first_vertex).tolist():
                plex.setLabelValue(label, plex.getFullJoin(corners)[0], number)
    mesh = fd.Mesh(plex, comm=comm)
    set_marker_names(mesh, names)
    return mesh
