"""Betti numbers, by counting."""

import firedrake as fd
import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from .._support.backend import cell_nodes, global_numbers, local_nodes
from .simplices import face_corners


def components(links: np.ndarray, size: int) -> tuple[int, np.ndarray]:
    """Return the number of connected components of `size` nodes, and each node's, where a row of `links` is joined."""
    rows, columns = np.repeat(links[:, 0], links.shape[1]), links.ravel()
    return connected_components(coo_array((np.ones(len(rows)), (rows, columns)), shape=(size, size)), directed=False)


def connected_pieces(faces: fd.FunctionSpace, cuts: np.ndarray) -> tuple[int, np.ndarray]:
    """Return the number of pieces that hang together through faces other than `cuts`, and each cell's piece.

    Each rank labels its own cells; only the faces on the rim of each part are exchanged.
    """
    comm = faces.mesh().comm
    cell_faces = cell_nodes(faces)
    is_cut = cuts[cell_faces]
    joints = np.where(is_cut, len(cuts) + np.arange(len(cell_faces))[:, None], cell_faces)
    _, face_labels = components(joints, len(cuts) + len(cell_faces))
    used, labels = np.unique(face_labels[joints[:, 0]], return_inverse=True)
    counts = comm.allgather(len(used))
    labels = labels + sum(counts[: comm.rank])

    cell, side = np.nonzero((np.bincount(cell_faces.ravel())[cell_faces] == 1) & ~is_cut)
    rim = np.concatenate(comm.allgather(np.column_stack([global_numbers(faces)[cell_faces[cell, side]], labels[cell]])))
    rim = rim[np.argsort(rim[:, 0])]
    shared = rim[:-1, 0] == rim[1:, 0]
    count, merged = components(np.column_stack([rim[:-1, 1], rim[1:, 1]])[shared], sum(counts))
    return count, merged[labels]


def _boundary_components(faces: fd.FunctionSpace, vertices: fd.FunctionSpace, pieces: np.ndarray) -> int:
    """Return the number of connected parts of the boundary, added over the pieces."""
    mesh = faces.mesh()
    cell, side = np.nonzero(np.isin(cell_nodes(faces), faces.boundary_nodes("on_boundary")))
    corners = cell_nodes(vertices)[cell[:, None], face_corners(mesh.topological_dimension)[side]]
    own_keys = global_numbers(vertices)[corners] + vertices.dim() * pieces[cell, None].astype(np.int64)
    keys = np.concatenate(mesh.comm.allgather(own_keys))
    nodes, links = np.unique(keys, return_inverse=True)
    return components(links.reshape(keys.shape), len(nodes))[0]


def _interior_count(space: fd.FunctionSpace) -> int:
    on_boundary = np.count_nonzero(space.boundary_nodes("on_boundary") < local_nodes(space))
    return int(space.dim() - space.mesh().comm.allreduce(on_boundary))


def absolute_betti_numbers(faces: fd.FunctionSpace, count: int, pieces: np.ndarray) -> tuple[int, ...]:
    """Return the Betti numbers of the open domain, from the result of `connected_pieces`.

    bₙ₋₁ comes from the connected parts of the boundary (Alexander duality), and in 3D the Euler characteristic
    gives b₁.
    """
    mesh = faces.mesh()
    if mesh.topological_dimension == 1:
        return count, 0
    vertices = fd.FunctionSpace(mesh, "CG", 1)
    enclosed = _boundary_components(faces, vertices, pieces) - count
    if mesh.topological_dimension == 2:
        return count, enclosed, 0
    simplices = [fd.FunctionSpace(mesh, "DG", 0), faces, fd.FunctionSpace(mesh, "N1curl", 1), vertices]
    euler = sum((-1) ** codimension * _interior_count(space) for codimension, space in enumerate(simplices))
    return count, count + enclosed - euler, enclosed, 0
