"""A simplicial mesh as plain arrays on one rank: its checks, and its way into Firedrake."""

import dataclasses
import warnings
from collections.abc import Iterable

import firedrake as fd
import numpy as np
from mpi4py import MPI

from .._support.backend import cell_nodes, original_points, plex_of_cells, set_cell_coordinates, set_cell_orientations
from .._support.parallel import gathered, scattered
from ..errors import InputError, XGWarning
from .checks import check_real_scalars
from .curves import TANGLED, UNTANGLE, Curves
from .markers import LABELS, Names, set_marker_names
from .periodicity import joined_points
from .simplices import (
    coincident,
    face_corners,
    face_sides,
    flipped,
    is_degenerate,
    jacobians,
    parities,
    refuse_any,
    simplex_numbers,
)
from .surfaces import orientations
from .tabulation import element_points, lattice

_LARGEST_MARKER = 2**31 - 1


@dataclasses.dataclass
class Triangulation:
    """Points, cells, and for each marker the vertices of the cells or the faces that carry it.

    Attributes:
        pairs: The points [pair, 2] that a periodic mesh joins.
        vertices: The vertex of each point, if the mesh is periodic.
        curves: The shapes of the cells, if they are curved. Their corners are those of `cells`, in order.
    """

    points: np.ndarray
    cells: np.ndarray
    markers: dict[str, dict[int, np.ndarray]]
    names: Names
    pairs: np.ndarray | None = None
    vertices: np.ndarray | None = None
    curves: Curves | None = None


def _check_indices(points: np.ndarray, tables: Iterable[np.ndarray]) -> None:
    if any(table.min() < 0 or table.max() >= len(points) for table in tables):
        raise InputError(
            "an element refers to a point that is not there, so it is truncated or damaged; export the mesh again"
        )


def checked_points(points: np.ndarray, cells: list[np.ndarray], n: int) -> np.ndarray:
    """Return the points in ℝⁿ, or in ℝ³ if some tables of `cells` form a surface, or raise what is wrong with "it"."""
    _check_indices(points, cells)
    used = points[np.unique(np.concatenate([table.ravel() for table in cells]))]
    if not np.isfinite(used).all():
        raise InputError("it has coordinates that are not finite; repair or regenerate the mesh")
    if points.shape[1] < n:
        raise InputError(f"its points have {points.shape[1]} coordinates, too few for its cells; export the mesh again")
    is_surface = np.ptp(used[:, n:3], axis=0).max(initial=0) > 1e-10 * np.ptp(used, axis=0).max()
    return points[:, : n + is_surface]


def _check_cells(points: np.ndarray, cells: np.ndarray) -> None:
    """Raise unless the cells, whose vertices are in ascending order, fit together."""
    n, simplices = cells.shape[1] - 1, points[cells]
    refuse_any(simplices, is_degenerate(simplices), "degenerate cell(s) of zero volume")
    (numbers,) = simplex_numbers(cells)
    refuse_any(simplices, np.bincount(numbers)[numbers] > 1, "duplicate cells")
    if n == points.shape[1]:
        faces = simplex_numbers(cells[:, face_corners(n)].reshape(-1, n))[0]
        crowded = (np.bincount(faces) > 2) | (np.abs(np.bincount(faces, face_sides(simplices).ravel())) > 1)
        refuse_any(simplices, crowded[faces].reshape(-1, n + 1).any(axis=1), "cells that overlap their neighbours")


def reordered(mesh: Triangulation, cells: np.ndarray) -> Triangulation:
    """Return the mesh with the corners of its cells in another order."""
    curves = mesh.curves
    if curves:
        curves = curves._replace(nodes=curves.renumbered(_places(cells, mesh.cells), lattice(curves.n, curves.degree)))
    return dataclasses.replace(mesh, cells=cells, curves=curves)


def _places(cells: np.ndarray, others: np.ndarray) -> np.ndarray:
    """Return where each corner of the `cells` stands among the same corners in another order."""
    return (cells[:, :, None] == others[:, None, :]).argmax(axis=2)


def oriented(points: np.ndarray, cells: np.ndarray) -> np.ndarray:
    """Return cells in ℝⁿ as PETSc wants them: tetrahedra with a negative orientation, others with a positive one."""
    return flipped(cells, (np.linalg.det(jacobians(points[cells])) > 0) == (points.shape[1] == 3))


def cleaned(raw: Triangulation, source: str) -> Triangulation:
    """Return a mesh that has `checked_points`, oriented and without unused points and stray faces, or raise."""
    n = raw.cells.shape[1] - 1
    _check_indices(raw.points, raw.markers["faces"].values())
    if (largest := max(number for kind in LABELS for number in (0, *raw.markers[kind]))) > _LARGEST_MARKER:
        raise InputError(f"it has the marker {largest}, and PETSc takes none above {_LARGEST_MARKER}; renumber them")
    used = np.unique(raw.cells)
    points = raw.points[used]
    renumbered = np.full(len(raw.points), -1)
    renumbered[used] = np.arange(len(used))
    cells = np.sort(renumbered[raw.cells], axis=1)
    _check_cells(points, cells)
    if raw.curves:
        refuse_any(points[cells], raw.curves.tangled(), TANGLED, UNTANGLE)

    if twins := len(points) - len(coincident(points - points.min(axis=0), 1e-10 * np.ptp(points, axis=0).max())[0]):
        warnings.warn(
            f"{source} has {twins} pair(s) of coincident points. The cells there are not connected, as at a crack."
            " If that is not meant, merge the points (in Gmsh: Coherence).",
            XGWarning,
            stacklevel=2,
        )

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
    vertices = None
    if raw.pairs is not None:
        pairs = renumbered[raw.pairs]
        vertices = joined_points(points, cells, pairs[pairs.min(axis=1) >= 0])
    if points.shape[1] > n:
        cells = flipped(cells, orientations(cells if vertices is None else vertices[cells], points[cells]) < 0)
    else:
        cells = oriented(points, cells)
    return reordered(Triangulation(points, renumbered[raw.cells], markers, names, None, vertices, raw.curves), cells)


def _curved(
    mesh: fd.MeshGeometry, curves: Curves | None, degree: int, orders: np.ndarray, is_periodic: bool
) -> fd.MeshGeometry:
    """Return the mesh with the `curves` that rank 0 has, in the order of `gathered`."""
    n, family = mesh.topological_dimension, "DG" if is_periodic else "CG"
    coordinates = fd.Function(fd.VectorFunctionSpace(mesh, family, degree, variant="equispaced"))
    nodes = cell_nodes(coordinates)
    own = Curves(n, degree, scattered(mesh.comm, curves and curves.nodes, len(nodes)))
    values = np.zeros_like(coordinates.dat.data_ro_with_halos)
    values[nodes] = own.renumbered(orders, element_points(coordinates.ufl_element().sub_elements[0]))
    coordinates.dat.data[:] = values[: len(coordinates.dat.data_ro)]
    return fd.Mesh(coordinates)


def to_firedrake(triangulation: Triangulation | None, comm: MPI.Comm) -> fd.MeshGeometry:
    """Return the distributed mesh of an oriented triangulation, which only rank 0 has."""
    check_real_scalars()
    own = triangulation
    n, space, names = comm.bcast(own and (own.cells.shape[1] - 1, own.points.shape[1], own.names))
    is_periodic, degree = comm.bcast(own and (own.vertices is not None, own.curves and own.curves.degree))
    own = own or Triangulation(np.empty((0, space)), np.empty((0, n + 1), dtype=int), {kind: {} for kind in LABELS}, {})
    vertices = np.arange(len(own.points)) if own.vertices is None else own.vertices
    cells = vertices[own.cells]
    plex = plex_of_cells(n, cells, own.points[np.unique(vertices, return_index=True)[1]], comm)
    if is_periodic:
        set_cell_coordinates(plex, cells, own.points[own.cells])
    first_vertex = plex.getDepthStratum(0)[0]
    for kind, label in LABELS.items():
        plex.createLabel(label)
        for number, table in own.markers[kind].items():
            for corners in (vertices[table] + first_vertex).tolist():
                plex.setLabelValue(label, plex.getFullJoin(corners)[0], number)
    mesh = fd.Mesh(plex, comm=comm)
    set_marker_names(mesh, names)
    if degree or space > n:
        local = original_points(mesh)
        points = gathered(comm, local)
        which = points[:, -1]
        orders = scattered(comm, triangulation and _places(points[:, : n + 1] - first_vertex, cells[which]), len(local))
        if degree:
            curves = own.curves and own.curves._replace(nodes=own.curves.nodes[which])
            mesh = _curved(mesh, curves, degree, orders, is_periodic)
        if space > n:
            set_cell_orientations(mesh, parities(orders))
    return mesh
