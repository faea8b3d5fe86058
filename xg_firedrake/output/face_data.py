"""Functions on faces as Functions in the cells, since Firedrake's checkpoints have no trace spaces.

Of the equally spaced nodes of degree p + n, as many lie inside each face as a polynomial of degree p there has.
"""

import firedrake as fd
import numpy as np

from ..backend import cell_nodes, local_nodes
from ..mesh.nodes import face_space
from ..mesh.tabulation import barycentric, face_points, lattice, nodal_basis, trace_basis
from ..methods.evaluation import evaluate
from ..methods.subdivision import as_function, whole_simplices


def _inner_points(n: int, degree: int) -> np.ndarray:
    """Return the nodes of `degree` + n that lie inside the reference face."""
    if n == 1:
        return np.zeros((1, 0))
    points = lattice(n - 1, degree + n)
    return points[(barycentric(points) > 1e-9).all(axis=1)]


def into_cells(function: fd.Function) -> fd.Function:
    """Return a DG Function from which `onto_faces` recovers a Function in a trace space."""
    mesh, degree = function.function_space().mesh(), function.ufl_element().degree()
    n, size = mesh.topological_dimension, function.function_space().block_size
    points = _inner_points(n, degree)
    nodal = function.dat.data_ro_with_halos[cell_nodes(function)].reshape(-1, n + 1, len(points), size)
    at_points = (trace_basis(n, degree, points).T @ nodal).reshape(-1, (n + 1) * len(points), size)
    values = np.linalg.pinv(nodal_basis(degree + n, face_points(points).reshape(-1, n))[0].T) @ at_points
    return as_function(mesh, whole_simplices(mesh, None), values, degree + n, function.ufl_shape)


def onto_faces(function: fd.Function) -> fd.Function:
    """Return the Function in a trace space that `into_cells` was given."""
    mesh = function.function_space().mesh()
    n = mesh.topological_dimension
    degree = function.ufl_element().degree() - n
    points = _inner_points(n, degree)
    sides = whole_simplices(mesh, np.ones(local_nodes(face_space(mesh), halo=True), dtype=bool))
    at_points = evaluate(function, sides.cells, face_points(points)[sides.sides])
    values = np.linalg.inv(trace_basis(n, degree, points).T) @ at_points
    return as_function(mesh, sides, values, degree, function.ufl_shape)
