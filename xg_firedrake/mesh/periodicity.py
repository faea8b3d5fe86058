"""Periodic meshes, in which each cell has coordinates of its own and some neighbours are a translation apart."""

import firedrake as fd
import numpy as np

from .._support.backend import cell_nodes
from .._support.parallel import anywhere
from ..errors import InputError
from .geometry import Charts, cell_vertices, geometry_degree, has_shared_nodes, is_curved
from .nodes import face_space, node_sums
from .simplices import coincident, face_corners, face_sides, simplex_numbers, subsimplices
from .tabulation import face_points, lattice
from .topology import components

# The copies of an edge may differ by this part of its size.
_TOLERANCE = 1e-7
KEEP_APART = "to keep the sides apart, pass periodic=False, or --no-periodic to xg"


def _pairs(n: int) -> np.ndarray:
    """Return the corners of a cell's edges, in Firedrake's order."""
    return subsimplices(n + 1, 2)[::-1]


def _differ(vectors: np.ndarray, others: np.ndarray, vertices: np.ndarray) -> np.ndarray:
    """Return whether vectors [cell, node, axis] differ by more than the rounding of the cells' `vertices` explains."""
    rounding = 10 * np.finfo(float).eps * np.abs(vertices).max(initial=0)
    return np.linalg.norm(vectors - others, axis=-1) > _TOLERANCE * np.linalg.norm(vectors, axis=-1) + rounding


def _means(space: fd.FunctionSpace, vectors: np.ndarray) -> np.ndarray:
    """Return for `vectors` [cell, node, axis] their means over all cells that have each node."""
    nodes = cell_nodes(space)
    sums = [node_sums(space, nodes, part)[nodes] for part in (np.ones(nodes.shape), *np.moveaxis(vectors, -1, 0))]
    return np.stack(sums[1:], axis=-1) / sums[0][..., None]


def seams(mesh: fd.MeshGeometry) -> np.ndarray:
    """Return whether each face [cell, face] lies elsewhere for the neighbour."""
    vertices = cell_vertices(mesh)
    centres = vertices[:, face_corners(mesh.topological_dimension)].mean(axis=2)
    origins = vertices.mean(axis=1, keepdims=True)
    return _differ(centres - origins, _means(face_space(mesh), centres) - origins, vertices)


def is_periodic(mesh: fd.MeshGeometry) -> bool:
    """Return whether some neighbouring cells are a translation apart."""
    return not has_shared_nodes(mesh) and anywhere(mesh.comm, seams(mesh))


def check_fit(mesh: fd.MeshGeometry) -> None:
    """Raise, on every rank and with what is wrong with "it", unless the cells fit together after translations."""
    n, charts = mesh.topological_dimension, Charts(mesh)
    if n == 1:
        return
    edges = np.diff(charts.vertices[:, _pairs(n)], axis=2)[:, :, 0]
    pairs = [(edges, fd.FunctionSpace(mesh, "N1curl", 1))]
    if is_curved(mesh):
        first, *others = map(charts.positions, face_points(lattice(n - 1, geometry_degree(mesh))).swapaxes(0, 1))
        pairs += [(other - first, face_space(mesh)) for other in others]
    if anywhere(
        mesh.comm,
        np.array([_differ(vectors, _means(space, vectors), charts.vertices).any() for vectors, space in pairs]),
    ):
        raise InputError(
            "it has neighbouring cells that no translation fits together. A periodic mesh needs three cells across"
            " each period, and its coordinates may be moved only periodically"
        )


def translates(points: np.ndarray, shift: np.ndarray) -> np.ndarray:
    """Return the pairs of points that are a `shift` apart."""
    size, pairs = _TOLERANCE * np.ptp(points, axis=0).max(), []
    for offset in (0.382, 0.854):  # a pair that one grid of bins parts, the other keeps together
        first, bins = coincident(np.concatenate([points, points + shift]), size, offset)
        partners = first[bins[len(points) :]]
        pairs.append(np.column_stack([partners, np.arange(len(points))])[partners < len(points)])
    return np.concatenate(pairs)


def classes(pairs: np.ndarray, count: int) -> np.ndarray:
    """Return for each of `count` points a number that it shares with those to which `pairs` join it."""
    return components(pairs, count)[1]


def joined_points(points: np.ndarray, cells: np.ndarray, pairs: np.ndarray) -> np.ndarray:
    """Return the vertex of each point, after joining the boundary faces whose corners are all among the `pairs`.

    The errors say what is wrong with "it", the file.
    """
    n, of_points = cells.shape[1] - 1, classes(pairs, len(points))
    cells = np.take_along_axis(cells, np.argsort(of_points[cells]), axis=1)
    edges = cells[:, _pairs(n)].reshape(-1, 2)
    _, first, numbers = np.unique(simplex_numbers(of_points[edges])[0], return_index=True, return_inverse=True)
    vectors = points[edges[:, 1]] - points[edges[:, 0]]
    if (np.diff(of_points[edges]) == 0).any() or _differ(vectors, vectors[first[numbers]], points).any():
        raise InputError(f"it is periodic, and so coarse that two edges cross a period; refine it, or {KEEP_APART}")

    faces = cells[:, face_corners(n)].reshape(-1, n)
    sides = face_sides(points[cells]).ravel() * (n == points.shape[1])  # a surface is oriented after the joining
    (numbers,) = simplex_numbers(faces)
    faces, sides = (array[np.bincount(numbers)[numbers] == 1] for array in (faces, sides))
    (numbers,) = simplex_numbers(of_points[faces])
    counts = np.bincount(numbers)
    if counts.max() != 2 or np.bincount(numbers, sides)[counts == 2].any():
        raise InputError(f"it is periodic between sides that are not opposite parts of its boundary; {KEEP_APART}")
    order = np.argsort(numbers)
    twins = faces[order[counts[numbers[order]] == 2]].reshape(-1, 2, n)
    return classes(twins.swapaxes(1, 2).reshape(-1, 2), len(points))
