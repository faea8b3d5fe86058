"""Faces and other parts of a mesh as the nodes of function spaces."""

from typing import Any

import firedrake as fd
import numpy as np
from pyop2 import op2


def face_space(mesh: fd.MeshGeometry) -> fd.FunctionSpace:
    """Return the space with one node for each face, which numbers the faces."""
    return fd.FunctionSpace(mesh, "HDiv Trace", 0)


def boundary_faces(mesh: fd.MeshGeometry) -> np.ndarray:
    """Return whether each face of this rank and of its halo is on the boundary."""
    space = face_space(mesh)
    return np.isin(np.arange(space.node_set.total_size), space.boundary_nodes("on_boundary"))


def global_numbers(space: fd.FunctionSpace) -> np.ndarray:
    """Return the global number of each node of a scalar space, on this rank and its halo."""
    return space.dof_dset.lgmap.indices.astype(np.int64)


def indicator(space: fd.FunctionSpace, selection: np.ndarray) -> fd.Function:
    """Return the function that is 1 on selected nodes of `space` and 0 on the others."""
    function = fd.Function(space)
    function.dat.data[:] = selection[: space.node_set.size]
    return function


def nodes_on_faces(space: fd.FunctionSpace, selection: np.ndarray) -> np.ndarray:
    """Return the nodes of `space`, on this rank and its halo, that lie in the closure of selected faces."""
    mesh = space.mesh()
    closures = space.finat_element.entity_closure_dofs()[mesh.topological_dimension - 1]
    cell, side = selection[face_space(mesh).cell_node_map().values].nonzero()
    nodes = space.cell_node_map().values[cell[:, None], np.array(list(closures.values()), dtype=int)[side]]
    return np.flatnonzero(node_sums(space, nodes, np.ones(nodes.shape)))


def _over_ranks(space: fd.FunctionSpace, local: np.ndarray, operation: Any) -> np.ndarray:
    combined = op2.Dat(space.node_set, local.astype(float))
    combined.local_to_global_begin(operation)
    combined.local_to_global_end(operation)
    combined.halo_valid = False
    return np.array(combined.data_ro_with_halos)


def node_sums(space: fd.FunctionSpace, nodes: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Return for each node of this rank and its halo the sum of the `values` that all ranks give it."""
    return _over_ranks(space, np.bincount(nodes.ravel(), values.ravel(), space.node_set.total_size), op2.INC)


def node_maxima(space: fd.FunctionSpace, nodes: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Return for each node of this rank and its halo the largest of the positive `values` that all ranks give it."""
    largest = np.zeros(space.node_set.total_size)
    np.maximum.at(largest, nodes, values)
    return _over_ranks(space, largest, op2.MAX)
