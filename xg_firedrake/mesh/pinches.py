"""Where a mesh touches itself in a vertex or an edge, and no face joins the two sides."""

import itertools
import weakref

import firedrake as fd
import numpy as np

from .._support.backend import cell_nodes
from .._support.parallel import anywhere
from .nodes import boundary_faces, face_space, node_sums
from .ridges import Ridges

_KNOWN: weakref.WeakKeyDictionary[fd.MeshGeometry, set[int]] = weakref.WeakKeyDictionary()


def pinched_dimensions(mesh: fd.MeshGeometry) -> set[int]:
    """Return the dimensions of the vertices and edges on the boundary whose cells fall into several groups."""
    if mesh not in _KNOWN:
        _KNOWN[mesh] = _pinched_dimensions(mesh)
    return _KNOWN[mesh]


def _pinched_dimensions(mesh: fd.MeshGeometry) -> set[int]:
    n = mesh.topological_dimension
    if n == 1:
        return set()
    ridges = Ridges(mesh)
    on_boundary = boundary_faces(mesh)[cell_nodes(face_space(mesh))]
    of_ridges = cell_nodes(ridges.space)
    # Each fan of cells around a ridge ends in two boundary faces.
    ends = node_sums(ridges.space, of_ridges, 1.0 * on_boundary[:, ridges.faces].sum(axis=2))
    if anywhere(mesh.comm, ends > 2):
        return set(range(n - 1))  # an edge with its ends
    if n == 2:
        return set()
    # The cells around a vertex cut a small sphere in triangles. Their Euler characteristic is 1 for each disk.
    edge_shares = 1 / node_sums(ridges.space, of_ridges, np.ones(of_ridges.shape))[of_ridges]
    face_shares = np.where(on_boundary, 1, 0.5)
    has_vertex = np.array([[v not in pair for v in range(4)] for pair in itertools.combinations(range(4), 2)])
    euler = edge_shares @ has_vertex - face_shares @ (1 - np.eye(4)) + 1
    vertices = fd.FunctionSpace(mesh, "CG", 1)
    is_outer = node_sums(vertices, cell_nodes(vertices), on_boundary @ (1 - np.eye(4))) > 0
    is_pinched = is_outer & (node_sums(vertices, cell_nodes(vertices), euler) > 1.5)
    return {0} if anywhere(mesh.comm, is_pinched) else set()
