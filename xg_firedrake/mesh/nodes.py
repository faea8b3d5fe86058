"""Faces and other parts of a mesh as the nodes of function spaces."""

import firedrake as fd
import numpy as np

from .._support.backend import cell_nodes, local_nodes, maxima_over_ranks, sums_over_ranks


def face_space(mesh: fd.MeshGeometry) -> fd.FunctionSpace:
    """Return the space with one node for each face, which numbers the faces."""
    return fd.FunctionSpace(mesh, "HDiv Trace", 0)


def boundary_faces(mesh: fd.MeshGeometry) -> np.ndarray:
    """Return whether each face of this rank and of its halo is on the boundary."""
    space = face_space(mesh)
    return np.isin(np.arange(local_nodes(space, halo=True)), space.boundary_nodes("on_boundary"))


def indicator(space: fd.FunctionSpace, selection: np.ndarray) -> fd.Function:
    """Return the function that is 1 on selected nodes of `space` and 0 on the others."""
    function = fd.Function(space)
    function.dat.data[:] = selection[: local_nodes(space)]
    return function


def face_closures(space: fd.FunctionSpace) -> np.ndarray:
    """Return the functions [face, function] of a cell that belong to the closure of each of its faces."""
    closures = space.finat_element.entity_closure_dofs()[space.mesh().topological_dimension - 1]
    return np.array(list(closures.values()), dtype=int)


def nodes_on_faces(space: fd.FunctionSpace, selection: np.ndarray) -> np.ndarray:
    """Return the nodes of `space`, on this rank and its halo, that lie in the closure of selected faces."""
    mesh = space.mesh()
    cell, side = selection[cell_nodes(face_space(mesh))].nonzero()
    nodes = cell_nodes(space)[cell[:, None], face_closures(space)[side]]
    return np.flatnonzero(node_sums(space, nodes, np.ones(nodes.shape)))


def node_sums(space: fd.FunctionSpace, nodes: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Return for each node of this rank and its halo the sum of the `values` that all ranks give it."""
    return sums_over_ranks(space, np.bincount(nodes.ravel(), values.ravel(), local_nodes(space, halo=True)))


def node_maxima(space: fd.FunctionSpace, nodes: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Return for each node of this rank and its halo the largest of the positive `values` that all ranks give it."""
    largest = np.zeros(local_nodes(space, halo=True))
    np.maximum.at(largest, nodes, values)
    return maxima_over_ranks(space, largest)
