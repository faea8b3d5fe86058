"""Basis functions as arrays, for the computations that are done without compiling a form."""

import functools

import FIAT
import finat.ufl
import numpy as np
from FIAT.quadrature_schemes import create_quadrature
from finat.element_factory import create_element

from ..exterior.algebra import wedge_table
from .simplices import CELL_NAMES, Derivatives, face_corners


@functools.cache
def quadrature(dimension: int, degree: int) -> tuple[np.ndarray, np.ndarray]:
    """Return points on the reference simplex, and weights of sum 1, that average polynomials of `degree` exactly."""
    if dimension == 0:
        return np.zeros((1, 0)), np.ones(1)
    rule = create_quadrature(FIAT.ufc_simplex(dimension), degree)
    points, weights = rule.get_points(), rule.get_weights() / rule.get_weights().sum()
    points.flags.writeable = weights.flags.writeable = False
    return points, weights


def barycentric(points: np.ndarray) -> np.ndarray:
    """Return the barycentric coordinates of points [..., axis] of the reference simplex."""
    return np.concatenate([1 - points.sum(axis=-1, keepdims=True), points], axis=-1)


def face_points(points: np.ndarray) -> np.ndarray:
    """Return the images [face, point, axis] on each face of the reference cell of points on the reference face."""
    n = points.shape[1] + 1
    return barycentric(points) @ np.eye(n + 1, n, -1)[face_corners(n)]


def tabulate(element: finat.ufl.FiniteElementBase, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return a cell element's reference values [function, point, component] and gradients [..., axis]."""
    vector = isinstance(element, finat.ufl.VectorElement | finat.ufl.TensorElement)
    n, size = points.shape[1], element.reference_value_size
    table = create_element(element.sub_elements[0] if vector else element).fiat_equivalent.tabulate(1, points)
    data = np.stack([table[tuple(row)] for row in np.eye(n + 1, n, -1, dtype=int)], axis=-1)
    data = data.reshape(len(data), 1 if vector else size, len(points), n + 1).swapaxes(1, 2)
    if vector:
        data = np.einsum("fpa,cd->fcpda", data[:, :, 0], np.eye(size)).reshape(
            len(data) * size, len(points), size, n + 1
        )
    return data[..., 0], data[..., 1:]


def reference_derivatives(gradients: np.ndarray, level: int, regime: str) -> np.ndarray:
    """Return d, or in the dual regime δ, from the `gradients` of `tabulate`. `form_push` takes it to the cells.

    The `level` of a form is its degree, or in the dual regime that of its Hodge star.
    """
    n = gradients.shape[-1]
    table = wedge_table(n, 1, level) if regime == "primal" else -wedge_table(n, 1, n - level - 1).swapaxes(1, 2)
    return np.einsum("fpca,acd->fpd", gradients, table)


def form_push(level: int, regime: str, derivatives: Derivatives) -> np.ndarray:
    """Return the matrices that take the reference values of a form to physical ones, and commute with d or δ."""
    jacobians, inverses, determinants = derivatives
    n, scales = jacobians.shape[-1], 1 / determinants[..., None, None]
    if level in (0, n):
        return scales if level else np.ones_like(scales)
    is_covariant = level == 1 and (n, regime) != (2, "dual")
    return inverses.swapaxes(-1, -2) if is_covariant else jacobians * scales


def push_forward(element: finat.ufl.FiniteElementBase, derivatives: Derivatives) -> np.ndarray:
    """Return the matrices that take an element's reference values to physical ones."""
    if element.mapping() == "covariant Piola":
        return derivatives.inverses.swapaxes(-1, -2)
    if element.mapping() == "contravariant Piola":
        return derivatives.jacobians / derivatives.determinants[..., None, None]
    size = element.reference_value_size
    return np.broadcast_to(np.eye(size), (*derivatives.determinants.shape, size, size))


def trace_basis(n: int, degree: int, points: np.ndarray, variant: str | None = None) -> np.ndarray:
    """Return the values [function, point] of the `HDiv Trace` basis of one face, at points of the reference face."""
    if n == 1:
        return np.ones((1, len(points)))
    element = finat.ufl.FiniteElement("HDiv Trace", CELL_NAMES[n], degree, variant=variant)
    values = create_element(element).fiat_equivalent.tabulate(0, points, entity=(n - 1, 0))[(0,) * n]
    return values[: len(values) // (n + 1)]


def lattice(n: int, degree: int) -> np.ndarray:
    """Return equally spaced points of the closed reference simplex, `degree` + 1 along each edge."""
    return np.array([index for index in np.ndindex((degree + 1,) * n) if sum(index) <= degree]) / degree


def _discontinuous(n: int, degree: int) -> finat.ufl.FiniteElement:
    return finat.ufl.FiniteElement("DG", CELL_NAMES[n], degree)


def element_points(element: finat.ufl.FiniteElementBase) -> np.ndarray:
    """Return the reference nodes of a scalar Lagrange element."""
    return np.array(
        [next(iter(node.get_point_dict())) for node in create_element(element).fiat_equivalent.dual_basis()]
    )


def nodal_points(n: int, degree: int) -> np.ndarray:
    """Return the reference nodes of the DG element."""
    return element_points(_discontinuous(n, degree))


def nodal_basis(degree: int, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the values [node, point] and the reference gradients [node, point, axis] of the DG element's basis."""
    values, gradients = tabulate(_discontinuous(points.shape[1], degree), points)
    return values[:, :, 0], gradients[:, :, 0]
