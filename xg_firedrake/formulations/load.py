"""The right-hand side."""

from collections.abc import Collection

import ufl
from ufl.core.expr import Expr

from ..exterior import KForm, average, contract, wedge
from ..exterior.traces import outward_normal
from ..methods.discretization import Discretization, Fields
from ..methods.fields import CHECK_FIELDS
from ..problem.hodge_laplace import sheets_of
from .conforming import derivative
from .quadrature import with_data_quadrature
from .terms import (
    BANKS,
    BOUNDARY,
    boundary_jump,
    mass,
    on_cells,
    on_faces,
    one_sided,
    one_sided_jump,
    robin_term,
    seen_at,
    signed,
    total,
)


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


def impressed_load(discretization: Discretization, impressed: Fields, test: Fields) -> ufl.Form:
    """Return (αM, τ) + (M/γ, η) for impressed fields M. If ξ is eliminated its term is −(M, dv), and so for σ."""
    form = ufl.Form([])
    for link in discretization.links:
        if discretization.conforming and link.partner == discretization.derived_field:
            form -= on_cells(impressed[link.partner], derivative(discretization.method.regime, link, test)[0])
        else:
            form += mass(discretization, link.partner, impressed, test)
    return form


def _sheet_jump(discretization: Discretization) -> KForm:
    load, normal = discretization.sheet_load(), outward_normal(discretization.mesh)
    return -contract(normal, wedge(normal, load)) if discretization.k < discretization.n else load


def sheet_jump(discretization: Discretization) -> KForm:
    """Return what the sheets make of Nξ, or at k = n of Jσ, on the interior faces."""
    return average(_sheet_jump(discretization))


def sheet_load(discretization: Discretization, kept: Collection[str], test: Fields) -> ufl.Form:
    """Return −⟨f, {v}⟩ on the sheets, and what is left of a check variable when their jump stands in it.

    The terms stand once for each side, as Slate needs them.
    """
    if not sheets_of(discretization.problem):
        return ufl.Form([])
    name = discretization.sheet_check
    field = CHECK_FIELDS[name]
    partner = test[field.target] * 0.5
    if name in kept:
        partner += test[name] * 0.5
    elif not discretization.conforming:
        partner += discretization.scaled_penalties[field.penalty] * one_sided_jump(test[field.source], field.normal)
    form = on_faces(one_sided(_sheet_jump(discretization), BANKS), one_sided(partner, BANKS))
    return with_data_quadrature(signed(name, form), discretization)


def inner_load(discretization: Discretization, kept: Collection[str], test: Fields) -> ufl.Form:
    """Return the terms of the impressed fields and of the sheets."""
    impressed = impressed_load(discretization, discretization.impressed, test)
    return with_data_quadrature(impressed, discretization) + sheet_load(discretization, kept, test)


def source_load(discretization: Discretization, f: Expr, test: Fields) -> ufl.Form:
    """Return −(βf, v)."""
    load = discretization.materials.stored(KForm(f, discretization.k, discretization.mesh))
    return with_data_quadrature(-on_cells(load, test["weighted_u"]), discretization)


def load_form(discretization: Discretization, f: Expr, kept: Collection[str], test: Fields) -> ufl.Form:
    """Return the whole right-hand side."""
    of_data = boundary_load(discretization, kept, test) + inner_load(discretization, kept, test)
    return of_data + source_load(discretization, f, test)
