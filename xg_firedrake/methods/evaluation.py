"""The values of Functions inside their cells, and changes of basis, without compiling anything."""

import math
from collections.abc import Sequence
from typing import Any

import finat.ufl
import firedrake as fd
import numpy as np

from .._support.backend import cell_nodes, interpolate, local_cells, local_nodes, unbroken
from ..errors import InputError
from ..exterior.calculus import proxy_shape
from ..mesh.checks import check_mesh
from ..mesh.geometry import Charts, geometry_degree
from ..mesh.location import locate
from ..mesh.nodes import node_sums
from ..mesh.simplices import left_inverses
from ..mesh.tabulation import nodal_basis, nodal_points, push_forward, quadrature, tabulate

_CELLS_AT_ONCE = 500
_TABULATED = (
    "Lagrange",
    "Discontinuous Lagrange",
    "Raviart-Thomas",
    "Brezzi-Douglas-Marini",
    "Nedelec 1st kind H(curl)",
    "Nedelec 2nd kind H(curl)",
)


def _is_tabulated(element: finat.ufl.FiniteElementBase) -> bool:
    """Return whether the basis on each cell is that of the reference cell, under a map that `push_forward` has."""
    if type(element) is finat.ufl.BrokenElement:
        return _is_tabulated(unbroken(element))
    if type(element) is finat.ufl.VectorElement:
        return len(element.reference_value_shape) == 1 and _is_tabulated(element.sub_elements[0])
    return type(element) is finat.ufl.FiniteElement and element.family() in _TABULATED


def evaluable(function: fd.Function) -> fd.Function:
    """Return a user's Function in a space that `evaluate` takes: its own, or a DG space that holds it."""
    space, element = function.function_space(), function.ufl_element()
    if len(function.subfunctions) > 1:
        raise InputError(f"{function.name()} is in a mixed space; pass its subfunctions one by one.")
    check_mesh(space.mesh())
    is_pointwise = "Quadrature" in str(element) or "Trace" in element.family()
    if is_pointwise or (element.family() != "Real" and space.finat_element.complex.is_macrocell()):
        raise InputError(
            f"{function.name()} is in the space {element}, which is not one polynomial on each cell; project it to a DG"
            " space, on a finer mesh if need be."
        )
    if _is_tabulated(element):
        return function
    scalar = finat.ufl.FiniteElement("DG", space.mesh().ufl_cell(), element.embedded_superdegree)
    broken = finat.ufl.TensorElement(scalar, shape=function.ufl_shape) if function.ufl_shape else scalar
    return interpolate(function, fd.FunctionSpace(space.mesh(), broken), function.name())


def _times(matrices: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Return `values` [cell, point, component] times the `matrices` of each point, or of each cell."""
    return values @ matrices[:, 0].swapaxes(1, 2) if matrices.shape[1] == 1 else (matrices @ values[..., None])[..., 0]


def evaluate(function: fd.Function, cells: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Return a Function's values [cell, point, component] at reference points [point, axis], or [cell, ...]."""
    space = function.function_space()
    element, charts = space.ufl_element(), Charts(space.mesh())
    coefficients = function.dat.data_ro_with_halos[cell_nodes(space)[cells]]
    values = np.zeros((len(cells), points.shape[-2], space.value_size))
    for start in range(0, len(cells), _CELLS_AT_ONCE):
        batch = slice(start, start + _CELLS_AT_ONCE)
        at = points[batch] if points.ndim == 3 else points
        basis = tabulate(element, at.reshape(-1, at.shape[-1]))[0]
        basis = basis.reshape(len(basis), -1, basis.shape[-1] * at.shape[-2]).swapaxes(0, 1)
        reference = (coefficients[batch].reshape(-1, 1, basis.shape[1]) @ basis).reshape(*values[batch].shape[:2], -1)
        if element.mapping() != "identity":
            reference = _times(push_forward(element, charts.derivatives(at, cells[batch])), reference)
        values[batch] = reference
    return values


def at_points(function: fd.Function, points: Any) -> np.ndarray:
    """Return on every rank the values of a Function at one point, or at an array [..., axis] of them."""
    mesh, size = function.function_space().mesh(), function.function_space().mesh().geometric_dimension
    try:
        given = np.asarray(points, dtype=float)
    except (TypeError, ValueError):
        given = np.empty(0)
    given = given[..., None] if size == 1 and given.size and given.shape[-1:] != (1,) else given
    if given.shape[-1:] != (size,) or not np.isfinite(given).all():
        raise InputError(f"A point has {size} finite coordinate(s); give one point, or an array of them.")
    flat = given.reshape(-1, size)
    which, cells, places = locate(mesh, flat)
    found = np.concatenate(mesh.comm.allgather(which))
    if len(missing := np.setdiff1d(np.arange(len(flat)), found)):
        raise InputError(f"{len(missing)} point(s) lie outside the mesh, the first at {flat[missing[0]].tolist()}.")
    values = np.concatenate(mesh.comm.allgather(evaluate(function, cells, places[:, None])[:, 0]))
    return values[np.argsort(found)].reshape((*given.shape[:-1], *function.ufl_shape))[()]


def point_load(mesh: fd.MeshGeometry, k: int, degree: int, sources: Sequence[tuple[Any, Any]]) -> fd.Cofunction:
    """Return the sum of some points' strengths times the values there, for the k-forms of a DG space."""
    shape, size = proxy_shape(mesh, k), mesh.geometric_dimension
    if any(len(point) != size or len(strength) != math.prod(shape) for point, strength in sources):
        raise InputError(f"A point source has {size} coordinate(s), and a strength of {math.prod(shape)} component(s).")
    points, strengths = map(np.array, zip(*sources, strict=True))
    at_points(mesh.coordinates, points)  # raises if one is outside
    which, cells, places = locate(mesh, points)
    space = (fd.VectorFunctionSpace if shape else fd.FunctionSpace)(mesh, "DG", degree)
    load = fd.Cofunction(space.dual())
    terms = nodal_basis(degree, places)[0].T[..., None] * strengths[which, None]
    np.add.at(load.dat.data.reshape(-1, space.block_size), cell_nodes(space)[cells], terms)
    return load


def nodal_values(function: fd.Function, degree: int) -> fd.Function:
    """Return a Function on cells in the DG space of a degree that holds it, without compiling anything."""
    mesh = function.function_space().mesh()
    space = (fd.VectorFunctionSpace if function.ufl_shape else fd.FunctionSpace)(mesh, "DG", degree)
    result, nodes = fd.Function(space, name=function.name()), cell_nodes(space)
    values = evaluate(function, np.arange(len(nodes)), nodal_points(mesh.topological_dimension, degree))
    result.dat.data[nodes] = values.reshape(*nodes.shape, *function.ufl_shape)
    return result


def local_coefficients(function: fd.Function, element: finat.ufl.FiniteElementBase) -> np.ndarray:
    """Return the coefficients [cell, function] in the basis of `element` of a Function that lies in it on each cell."""
    mesh = function.function_space().mesh()
    points = nodal_points(mesh.topological_dimension, element.embedded_superdegree)
    basis, pull = tabulate(element, points)[0], left_inverses(push_forward(element, Charts(mesh).derivatives(points)))
    values = _times(pull, evaluate(function, np.arange(len(pull)), points))
    return values.reshape(-1, basis[0].size) @ np.linalg.pinv(basis.reshape(len(basis), -1))


def cell_average(function: fd.Function, space: fd.FunctionSpace) -> fd.Function:
    """Return the Function in `space` whose degrees of freedom are the means of those that `function` has on each cell.

    If `function` lies in `space`, that is a copy of it.
    """
    result, nodes = fd.Function(space, name=function.name()), cell_nodes(space)
    coefficients = local_coefficients(function, space.ufl_element()).reshape(*nodes.shape, space.block_size)
    sums = np.column_stack([node_sums(space, nodes, coefficients[..., i]) for i in range(space.block_size)])
    owned = slice(local_nodes(space))
    counts = node_sums(space, nodes, np.ones(nodes.shape))
    result.dat.data[...] = (sums[owned] / counts[owned, None]).reshape(result.dat.data.shape)
    return result


def l2_samples(function: fd.Function) -> np.ndarray:
    """Return weighted values of a Function on this rank's cells, whose dot products are L² products."""
    mesh = function.function_space().mesh()
    degree = function.ufl_element().embedded_superdegree + geometry_degree(mesh) - 1
    points, weights = quadrature(mesh.topological_dimension, 2 * degree)
    values = evaluate(function, np.arange(local_cells(mesh)), points)
    return (np.sqrt(Charts(mesh).volume_elements(points) * weights)[..., None] * values).ravel()


def l2_norm(function: fd.Function) -> float:
    """Return the L² norm of a Function on cells, without compiling a form."""
    samples = l2_samples(function)
    return math.sqrt(function.comm.allreduce(samples @ samples))
