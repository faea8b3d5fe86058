"""The hybrid formulations, in which cells meet only through two numerical fluxes.

"flux" is the paper's Section 6, with û⋆ and ξ̂⋆. "trace" has û⋆ and û, the normal and the tangential part of u.
The forms are written for one cell: Slate visits an interior face once from each side and calls that side "+".
"""

import ufl
from ufl import dS
from ufl.core.expr import Expr

from ..exterior import d, inner, normal_trace, wedge
from ..exterior.traces import outward_normal
from ..methods.fields import CHECK_FIELDS, Link, flux_name
from .discretization import Discretization, Fields
from .terms import boundary_jump, integral, mean, on_cells, on_faces, signed, total, undifferentiated

# The check variables whose numerical fluxes are the unknowns.
HYBRID = {"flux": ("u_star_check", "xi_star_check"), "trace": ("u_star_check", "u_check")}


def _normal_flux(discretization: Discretization, link: Link, trial: Fields, test: Fields) -> Expr:
    """Return the face terms of a link whose unknown is p ≈ ι u.

    With ι ξ, u and c for ι u, σ and a, the same serve for q.
    """
    a, flux = discretization.penalties[CHECK_FIELDS[link.normal_jump].penalty], flux_name(link.tangential_jump)
    sigma, u, p = trial[link.lower], normal_trace(trial[link.upper]), normal_trace(trial[flux])
    tau, v, q = test[link.lower], normal_trace(test[link.upper]), normal_trace(test[flux])
    return 2 * a * inner(u - p, v - q) - inner(tau, p) - inner(sigma, q)


def _tangential_flux(discretization: Discretization, link: Link, trial: Fields, test: Fields) -> Expr:
    """Return the face terms of a link whose unknown is the tangential part w of u."""
    b, flux = discretization.penalties[CHECK_FIELDS[link.tangential_jump].penalty], flux_name(link.normal_jump)
    gap, test_gap = (
        wedge(outward_normal(discretization.mesh), fields[flux] - fields[link.lower]) for fields in (trial, test)
    )
    return inner(gap, test[link.upper]) + inner(test_gap, trial[link.upper]) - 2 * b * inner(gap, test_gap)


def _boundary_terms(discretization: Discretization, name: str, trial: Fields, test: Fields) -> ufl.Form:
    """Return the boundary terms of the three-field form. The paper's local solver prints twice the penalties there."""
    field = CHECK_FIELDS[name]
    jump_trial, jump_test = boundary_jump(discretization, name, trial), boundary_jump(discretization, name, test)
    form = on_faces(jump_trial, jump_test, discretization.penalties[field.penalty])
    if field.normal:
        form += on_faces(jump_trial, mean(test[field.target])) + on_faces(jump_test, mean(trial[field.target]))
    return signed(name, form)


def _mean_terms(trial: Fields, test: Fields) -> ufl.Form:
    """Return (u − m, λ′) + (λ, v − m′), which fixes the constant that the local solver cannot see at k = 0."""
    return on_cells(trial["u"] - trial["u_mean"], test["multiplier"]) + on_cells(
        trial["multiplier"], test["u"] - test["u_mean"]
    )


def hybrid_form(discretization: Discretization, formulation: str, trial: Fields, test: Fields) -> ufl.Form:
    """Return the bilinear form of "flux" or "trace", for Slate."""
    form = undifferentiated(discretization, trial, test) + _mean_terms(trial, test)
    for link in discretization.links:
        form += on_cells(d(trial[link.lower]), test[link.upper]) + on_cells(d(test[link.lower]), trial[link.upper])
        face_terms = _normal_flux if link.tangential_jump in HYBRID[formulation] else _tangential_flux
        form += integral(face_terms(discretization, link, trial, test)("+"), dS)
    return form + total(_boundary_terms(discretization, name, trial, test) for name in discretization.check_fields)
