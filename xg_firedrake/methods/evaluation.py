"""The values of Functions inside their cells, and changes of basis, without compiling anything."""

import math

import finat.ufl
import firedrake as fd
import numpy as np

from ..mesh.geometry import cell_vertices, jacobians, volumes
from ..mesh.nodes import node_sums
from .tabulation import nodal_points, push_forward, quadrature, tabulate

_CELLS_AT_ONCE = 500


def evaluate(function: fd.Function, cells: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Return a Function's values [cell, point, component] at reference points [point, axis], or [cell, ...]."""
    space = function.function_space()
    element, mesh = space.ufl_element(), space.mesh()
    coefficients = function.dat.data_ro_with_halos[space.cell_node_map().values[cells]]
    values = np.zeros((len(cells), points.shape[-2], element.reference_value_size))
    for start in range(0, len(cells), _CELLS_AT_ONCE):
        batch = slice(start, start + _CELLS_AT_ONCE)
        at = points[batch] if points.ndim == 3 else points[None]
        basis = tabulate(element, at.reshape(-1, at.shape[-1]))[0]
        basis = basis.reshape(len(basis), len(at), -1).swapaxes(0, 1)
        values[batch] = (coefficients[batch].reshape(-1, 1, basis.shape[1]) @ basis).reshape(values[batch].shape)
    jacobian = jacobians(cell_vertices(mesh)[cells])
    return values @ push_forward(element, jacobian, np.linalg.inv(jacobian)).swapaxes(1, 2)


def nodal_values(function: fd.Function, degree: int) -> fd.Function:
    """Return a Function on cells in the DG space of a degree that holds it, without compiling anything."""
    mesh = function.function_space().mesh()
    space = (fd.VectorFunctionSpace if function.ufl_shape else fd.FunctionSpace)(mesh, "DG", degree)
    result, nodes = fd.Function(space, name=function.name()), space.cell_node_map().values
    values = evaluate(function, np.arange(len(nodes)), nodal_points(mesh.geometric_dimension, degree))
    result.dat.data[nodes] = values.reshape(*nodes.shape, *function.ufl_shape)
    return result


def local_coefficients(function: fd.Function, element: finat.ufl.FiniteElementBase) -> np.ndarray:
    """Return the coefficients [cell, function] in the basis of `element` of a Function that lies in it on each cell."""
    mesh = function.function_space().mesh()
    points = nodal_points(mesh.geometric_dimension, element.embedded_superdegree)
    jacobian, basis = jacobians(cell_vertices(mesh)), tabulate(element, points)[0]
    pull = np.linalg.inv(push_forward(element, jacobian, np.linalg.inv(jacobian)))
    values = evaluate(function, np.arange(len(jacobian)), points) @ pull.swapaxes(1, 2)
    return values.reshape(-1, basis[0].size) @ np.linalg.pinv(basis.reshape(len(basis), -1))


def cell_average(function: fd.Function, space: fd.FunctionSpace) -> fd.Function:
    """Return the Function in `space` whose degrees of freedom are the means of those that `function` has on each cell.

    If `function` lies in `space`, that is a copy of it.
    """
    result, nodes = fd.Function(space, name=function.name()), space.cell_node_map().values
    coefficients = local_coefficients(function, space.ufl_element()).reshape(*nodes.shape, space.block_size)
    sums = np.column_stack([node_sums(space, nodes, coefficients[..., i]) for i in range(space.block_size)])
    owned = slice(space.node_set.size)
    result.dat.data[...] = (sums[owned] / node_sums(space, nodes, np.ones(nodes.shape))[owned, None]).reshape(
        result.dat.data.shape
    )
    return result


def l2_norm(function: fd.Function) -> float:
    """Return the L² norm of a Function on cells, without compiling a form."""
    mesh = function.function_space().mesh()
    points, weights = quadrature(mesh.geometric_dimension, 2 * function.ufl_element().embedded_superdegree)
    squares = (evaluate(function, np.arange(mesh.cell_set.size), points) ** 2).sum(axis=-1)
    return math.sqrt(mesh.comm.allreduce(volumes(mesh) @ squares @ weights))
