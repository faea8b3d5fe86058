"""The right-hand side."""

from collections.abc import Collection

import ufl
from ufl.core.expr import Expr

from ..exterior import KForm
from ..methods.discretization import Discretization, Fields
from ..methods.fields import CHECK_FIELDS
from .quadrature import with_data_quadrature
from .terms import BOUNDARY, boundary_jump, on_cells, on_faces, one_sided, robin_term, seen_at, signed, total


def _load_of_check(discretization: Discretization, name: str, kept: bool, test: Fields) -> ufl.Form:
    """Return what is left of the terms of a check variable when the boundary data stand in its jump."""
    field = CHECK_FIELDS[name]
    if discretization.conforming and field.normal == (discretization.method.regime == "primal"):
        return ufl.Form([])  # these data are in the spaces
    partners = one_sided(test[field.target])
    for place, own in () if discretization.conforming else boundary_jump(discretization, name, test).items():
        if kept and place == BOUNDARY:
            partners[place] += test[name]
        else:
            partners[place] += seen_at(place, discretization.scaled_penalties[field.penalty]) * own
    return signed(name, on_faces(boundary_jump(discretization, name, discretization.boundary_data), partners))


def boundary_load(discretization: Discretization, kept: Collection[str], test: Fields) -> ufl.Form:
    """Return the terms of the boundary data, for a formulation that keeps some check variables."""
    form = total(_load_of_check(discretization, name, name in kept, test) for name in discretization.check_fields)
    return with_data_quadrature(form + robin_term(discretization, discretization.boundary_data, test), discretization)


def source_load(discretization: Discretization, f: Expr, test: Fields) -> ufl.Form:
    """Return −(βf, v)."""
    form = -on_cells(KForm(f, discretization.k, discretization.mesh), test["weighted_u"])
    return with_data_quadrature(form, discretization)


def load_form(discretization: Discretization, f: Expr, kept: Collection[str], test: Fields) -> ufl.Form:
    """Return the whole right-hand side."""
    return boundary_load(discretization, kept, test) + source_load(discretization, f, test)
