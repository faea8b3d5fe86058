"""Sizes and shapes of cells and faces, computed from the vertices without compiling anything."""

import itertools

import firedrake as fd
import numpy as np
from mpi4py import MPI

from ..backend import cell_nodes, local_cells

# The simplices of each dimension, as UFL names them and as their plural.
CELL_NAMES = {1: "interval", 2: "triangle", 3: "tetrahedron"}
PLURALS = {1: "intervals", 2: "triangles", 3: "tetrahedra"}


def _points(mesh: fd.MeshGeometry) -> np.ndarray:
    return mesh.coordinates.dat.data_ro_with_halos.reshape(-1, mesh.geometric_dimension)


def cell_vertices(mesh: fd.MeshGeometry, halo: bool = False) -> np.ndarray:
    """Return the coordinates [cell, vertex, axis] of this rank's cells, in Firedrake's order."""
    return _points(mesh)[cell_nodes(mesh.coordinates, halo)]


def face_corners(n: int) -> np.ndarray:
    """Return the local vertices [face, corner] of a cell's faces.

    Face i is opposite vertex i, except on an interval, where it is that vertex.
    """
    return np.array([[j for j in range(n + 1) if (j != i) == (n > 1)] for i in range(n + 1)])


def subsimplices(corners: int, size: int) -> np.ndarray:
    """Return the local vertices [subsimplex, vertex] of all parts of a simplex that have `size` of its `corners`."""
    return np.array(list(itertools.combinations(range(corners), size)), dtype=int).reshape(-1, size)


def diameters(simplices: np.ndarray) -> np.ndarray:
    """Return the longest edge of each simplex in an array [..., vertex, axis]."""
    edges = itertools.combinations(range(simplices.shape[-2]), 2)
    return np.max([np.linalg.norm(simplices[..., i, :] - simplices[..., j, :], axis=-1) for i, j in edges], axis=0)


def jacobians(simplices: np.ndarray) -> np.ndarray:
    """Return the Jacobians [..., axis, reference axis] of the maps from the reference simplex."""
    return (simplices[..., 1:, :] - simplices[..., :1, :]).swapaxes(-1, -2)


def is_degenerate(simplices: np.ndarray) -> np.ndarray:
    """Return whether each simplex has zero volume, to round-off."""
    return np.abs(np.linalg.det(jacobians(simplices))) <= 1e-13 * diameters(simplices) ** simplices.shape[-1]


def face_sides(simplices: np.ndarray) -> np.ndarray:
    """Return on which side, −1 or 1, of each of its faces a simplex lies, for the order that their corners have."""
    return np.sign(np.linalg.det(jacobians(simplices)))[:, None] * (-1) ** np.arange(simplices.shape[1])


def volumes(mesh: fd.MeshGeometry) -> np.ndarray:
    """Return the volume of each of this rank's cells."""
    n = mesh.geometric_dimension
    return np.abs(np.linalg.det(jacobians(cell_vertices(mesh)))) / np.prod(range(1, n + 1))


def is_uniform(mesh: fd.MeshGeometry) -> bool:
    """Return whether all cells have about one volume, as those of a regular grid do."""
    sizes = volumes(mesh)
    smallest = mesh.comm.allreduce(sizes.min(initial=np.inf), op=MPI.MIN)
    return bool(mesh.comm.allreduce(sizes.max(initial=0), op=MPI.MAX) < 1.1 * smallest)


def bounding_box(mesh: fd.MeshGeometry) -> tuple[np.ndarray, np.ndarray]:
    """Return the lowest and the highest corner of the whole mesh's bounding box."""
    points = _points(mesh)
    low = np.min(mesh.comm.allgather(points.min(axis=0, initial=np.inf)), axis=0)
    high = np.max(mesh.comm.allgather(points.max(axis=0, initial=-np.inf)), axis=0)
    return low, high


def extent(mesh: fd.MeshGeometry) -> float:
    """Return the longest side of the bounding box."""
    low, high = bounding_box(mesh)
    return float((high - low).max())


def mesh_size(mesh: fd.MeshGeometry) -> float:
    """Return h, the largest diameter of a cell."""
    return float(mesh.comm.allreduce(diameters(cell_vertices(mesh)).max(initial=0), op=MPI.MAX))


def cell_count(mesh: fd.MeshGeometry) -> int:
    """Return the number of cells on all ranks."""
    return int(mesh.comm.allreduce(local_cells(mesh)))


def simplex_numbers(*tables: np.ndarray) -> list[np.ndarray]:
    """Number the simplices in several tables, so that equal sets of vertices get equal numbers."""
    rows = np.sort(np.concatenate(tables), axis=1)
    order = np.lexsort(rows.T)
    numbers = np.empty(len(rows), dtype=np.int64)
    numbers[order] = np.concatenate([[0], np.cumsum((rows[order][1:] != rows[order][:-1]).any(axis=1))])
    return np.split(numbers, np.cumsum([len(table) for table in tables[:-1]]))


def barycentric_gradients(simplices: np.ndarray) -> np.ndarray:
    """Return the gradients [..., vertex, axis] of the barycentric coordinates. Their lengths are 1 / height."""
    gradients = np.linalg.inv(jacobians(simplices))
    return np.concatenate([-gradients.sum(axis=-2, keepdims=True), gradients], axis=-2)


def heights(simplices: np.ndarray) -> np.ndarray:
    """Return the height [..., face] of each simplex over each of its faces."""
    return 1 / np.linalg.norm(barycentric_gradients(simplices), axis=-1)


def qualities(simplices: np.ndarray) -> np.ndarray:
    """Return n times the inradius over the circumradius, which is 1 for a regular simplex."""
    gradients = barycentric_gradients(simplices)
    inverse_inradii = np.linalg.norm(gradients, axis=-1).sum(axis=-1)
    centres = np.einsum("...ia,...i->...a", gradients[..., 1:, :], (jacobians(simplices) ** 2).sum(axis=-2) / 2)
    return simplices.shape[-1] / (inverse_inradii * np.linalg.norm(centres, axis=-1))
