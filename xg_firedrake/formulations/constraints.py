"""The unknowns on the boundary that are not free."""

import functools
from collections.abc import Sequence

import firedrake as fd
import numpy as np
import ufl
from firedrake.petsc import PETSc
from ufl.algorithms import expand_derivatives
from ufl.core.expr import Expr

from ..mesh.nodes import nodes_on_faces
from ..methods.discretization import Discretization
from ..methods.fields import CHECK_FIELDS, FLUX_FIELDS, VIEWS
from ..problem.data import lives_on_faces


def _on_faces(space: fd.FunctionSpace, value: Expr | int, faces: np.ndarray) -> fd.DirichletBC:
    """Return a Dirichlet condition on a selection of faces, which need not have a marker."""

    class OnFaces(fd.DirichletBC):  # a class of its own, because Firedrake rebuilds conditions from their type
        @functools.cached_property
        def nodes(self) -> np.ndarray:
            return nodes_on_faces(self.function_space(), faces).astype(PETSc.IntType)

    if isinstance(value, fd.Function):  # Firedrake interpolates an expression, and refuses a Function of another space
        value = ufl.variable(value)
    return OnFaces(space, value, "on_boundary")


def conforming_data(discretization: Discretization, name: str) -> list[tuple[Expr | int, np.ndarray]]:
    """Return the boundary data that a conforming method has in the space of an unknown, each with its faces."""
    conditions = []
    for check, field in discretization.check_fields.items() if discretization.conforming else ():
        if VIEWS.get(field.source, field.source) == name and field.normal == (discretization.method.regime == "primal"):
            for condition, faces, _ in discretization.boundary.imposing_parts(check):
                data = condition.data()
                value = expand_derivatives(discretization.data_forms(data)[field.source].proxy) if name in data else 0
                conditions.append((value, faces))
    return conditions


def needs_projection(value: Expr | int) -> bool:
    """Return whether boundary data cannot be interpolated. Their condition is then zero, and the solver projects."""
    return isinstance(value, Expr) and lives_on_faces(value)


def _conditions(discretization: Discretization, name: str) -> list[tuple[Expr | int, np.ndarray]]:
    """Return the values of one unknown, and the faces on which it takes them."""
    if name in FLUX_FIELDS:
        return [(0, discretization.boundary.faces)]
    if name in CHECK_FIELDS:
        boundary = discretization.boundary
        return [(0, boundary.cuts | (boundary.faces & ~boundary.imposed(name)))]
    return [(0 if needs_projection(value) else value, faces) for value, faces in conforming_data(discretization, name)]


def boundary_conditions(
    discretization: Discretization, space: fd.FunctionSpace, names: Sequence[str]
) -> list[fd.DirichletBC]:
    """Return the conditions on the unknowns `names` of a space.

    Fluxes are not unknown on the boundary or on a cut, and a check variable only where the condition on the boundary
    gives its jump. A conforming method has the continuous traces of its data in its spaces.
    """
    return [
        _on_faces(space.sub(i) if len(space) > 1 else space, value, faces)
        for i, name in enumerate(names)
        for value, faces in _conditions(discretization, name)
        if discretization.anywhere(faces)
    ]
