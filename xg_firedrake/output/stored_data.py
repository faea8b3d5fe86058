"""A problem's data as the Functions that a checkpoint can hold.

Firedrake's checkpoints have no trace spaces, so a Function on faces goes into the cells. Of the equally spaced nodes of
degree p + n, as many lie inside each face as a polynomial of degree p there has.
"""

import warnings

import firedrake as fd
import numpy as np
import ufl
from ufl.algorithms import extract_coefficients
from ufl.algorithms.analysis import has_type
from ufl.core.expr import Expr
from ufl.domain import extract_domains

from .._support.backend import cell_nodes, interpolate, local_nodes
from ..errors import InputError, XGWarning
from ..mesh.geometry import is_curved
from ..mesh.nodes import face_space
from ..mesh.tabulation import barycentric, face_points, lattice, nodal_basis, trace_basis
from ..methods.boundary_faces import robin_function
from ..methods.discretization import Discretization
from ..methods.evaluation import evaluate
from ..methods.formulas import Formula
from ..methods.subdivision import as_function, projected, whole_simplices
from ..problem.boundary import Robin
from ..problem.data import data_degree, lives_on_faces
from ..problem.hodge_laplace import parts_of, sheets_of


def _interpolant(expression: Expr, mesh: fd.MeshGeometry, degree: int) -> fd.Function:
    shape = expression.ufl_shape
    space = (fd.FunctionSpace, fd.VectorFunctionSpace, fd.TensorFunctionSpace)[len(shape)](mesh, "DG", degree)
    function = interpolate(expression, space)
    np.nan_to_num(function.dat.data, copy=False, posinf=0, neginf=0)  # boundary data need not be finite inside
    return function


def data_functions(discretization: Discretization) -> dict[str, fd.Function]:
    """Return the data and the coefficients of Robin conditions that vary, in DG spaces or else in trace spaces."""
    with warnings.catch_warnings(action="ignore", category=XGWarning):  # the solver has warned
        problem = discretization.with_resolved_data().problem
    data: dict[str, tuple[Expr, np.ndarray | None]] = {"f": (problem.f, None)}
    data |= {f"impressed_{name}": (value, None) for name, value in problem.impressed.items()}
    data |= {f"sheet_{i}": (sheet.f, sheet.faces) for i, sheet in enumerate(sheets_of(problem))}
    for i, part in enumerate(parts_of(problem)):
        data |= {f"boundary_{i}_{name}": (value, part.faces) for name, value in part.condition.data().items()}
    functions = {}
    highest = max(space.degree for space in discretization.spaces.polynomials.values()) + 2
    for name, (value, faces) in data.items():
        of_terms = [term.ufl_element().embedded_superdegree for term in extract_coefficients(value)]
        degree = min(data_degree(value, 0), max([highest, *of_terms]))
        if faces is None or not (lives_on_faces(value) or name.startswith("sheet")):
            functions[name] = _interpolant(value, problem.mesh, degree)
        elif has_type(value, ufl.FacetNormal) and discretization.anywhere(faces & discretization.boundary.cuts):
            raise InputError("Data that have the normal cannot be stored for interior faces; write its direction out.")
        else:
            degree = highest if is_curved(problem.mesh) else degree
            functions[name] = projected(Formula(value, problem.mesh), faces, degree, 2 * degree + 4)
    for i, part in enumerate(parts_of(problem)):
        if isinstance(part.condition, Robin) and extract_domains(part.condition.coefficient):
            degree = 2 * discretization.spaces.degree * discretization.boundary.robin_varies
            coefficient = robin_function(part, problem.mesh, degree, inverted=False)
            functions[f"boundary_{i}_coefficient"] = coefficient
    return functions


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
