"""The hybrid formulations, in which cells meet only through two numerical fluxes.

"flux" is the paper's Section 6, with û⋆ and ξ̂⋆. "trace" has û⋆ and û, the normal and the tangential part of u.
The terms of a face stand once for each side. Slate visits it from each cell, as "+", and drops what stands for "-".
"""

import ufl
from ufl import dS
from ufl.core.expr import Expr

from ..exterior import d, delta, inner, normal_trace, wedge
from ..exterior.traces import outward_normal
from ..methods.discretization import Discretization, Fields
from ..methods.fields import CHECK_FIELDS, Link, flux_name
from .terms import (
    boundary_jump,
    by_d,
    by_delta,
    integral,
    mean,
    on_cells,
    on_faces,
    one_sided_jump,
    signed,
    total,
    undifferentiated,
)
from .uncondensed import uncondensed_link

# The check variables whose numerical fluxes are the unknowns.
HYBRID = {"flux": ("u_star_check", "xi_star_check"), "trace": ("u_star_check", "u_check")}
# Not a formulation to solve, but the one in which a solution of "trace" is checked.
SEMI_HYBRID = "semi-hybrid"


def _normal_flux(discretization: Discretization, link: Link, trial: Fields, test: Fields) -> Expr:
    """Return the face terms of a link whose unknown is p ≈ ι u.

    With ι ξ, u and c for ι u, σ and a, the same serve for q.
    """
    a, flux = discretization.scaled_penalties[CHECK_FIELDS[link.normal_jump].penalty], flux_name(link.tangential_jump)
    sigma, u, p = trial[link.lower], normal_trace(trial[link.upper]), normal_trace(trial[flux])
    tau, v, q = test[link.lower], normal_trace(test[link.upper]), normal_trace(test[flux])
    return 2 * a * inner(u - p, v - q) - inner(tau, p) - inner(sigma, q)


def _tangential_flux(discretization: Discretization, link: Link, trial: Fields, test: Fields) -> Expr:
    """Return the face terms of a link whose unknown is the tangential part w of u."""
    b, flux = discretization.scaled_penalties[CHECK_FIELDS[link.tangential_jump].penalty], flux_name(link.normal_jump)
    gap, test_gap = (
        wedge(outward_normal(discretization.mesh), fields[flux] - fields[link.lower]) for fields in (trial, test)
    )
    return inner(gap, test[link.upper]) + inner(test_gap, trial[link.upper]) - 2 * b * inner(gap, test_gap)


def _boundary_penalty(discretization: Discretization, name: str, trial: Fields, test: Fields) -> ufl.Form:
    """Return a penalty of the three-field form on the boundary. The paper's local solver prints twice that."""
    jump_trial, jump_test = (boundary_jump(discretization, name, fields) for fields in (trial, test))
    return signed(name, on_faces(jump_trial, jump_test, discretization.scaled_penalties[CHECK_FIELDS[name].penalty]))


def _on_both_sides(discretization: Discretization, term: Expr) -> ufl.Form:
    """Return the integral of a term from each cell over the faces that join it to another."""
    term = term * discretization.boundary.joints if discretization.boundary.has_cuts else term
    return integral(term("+") + term("-"), dS)


def _mean_terms(trial: Fields, test: Fields) -> ufl.Form:
    """Return (u − m, λ′) + (λ, v − m′), which fixes the constant that the local solver cannot see at k = 0."""
    return on_cells(trial["u"] - trial["u_mean"], test["multiplier"]) + on_cells(
        trial["multiplier"], test["u"] - test["u_mean"]
    )


def _hybrid_link(discretization: Discretization, formulation: str, link: Link, trial: Fields, test: Fields) -> ufl.Form:
    """Return the terms of one link in "flux" or "trace"."""
    face_terms = _normal_flux if link.tangential_jump in HYBRID[formulation] else _tangential_flux
    form = _on_both_sides(discretization, face_terms(discretization, link, trial, test))
    for one, other in ((trial, test), (test, trial)):
        form += on_cells(d(one[link.lower]), other[link.upper])
        form -= on_faces(boundary_jump(discretization, link.tangential_jump, one), mean(other[link.upper]))
    return form + total(_boundary_penalty(discretization, name, trial, test) for name in link.checks)


def hybrid_form(discretization: Discretization, formulation: str, trial: Fields, test: Fields) -> ufl.Form:
    """Return the bilinear form of "flux" or "trace"."""
    links = total(_hybrid_link(discretization, formulation, link, trial, test) for link in discretization.links)
    return undifferentiated(discretization, trial, test) + _mean_terms(trial, test) + links


def _dual_link(discretization: Discretization, link: Link, trial: Fields, test: Fields) -> ufl.Form:
    """Return the terms that "trace" has for the link from u to ξ, integrated by parts so that they have δ for d."""
    b, flux = discretization.scaled_penalties[CHECK_FIELDS[link.tangential_jump].penalty], flux_name(link.normal_jump)
    gaps = (one_sided_jump(fields[flux] - fields[link.lower], tangential=True) for fields in (trial, test))
    form, term = ufl.Form([]), -2 * b * inner(*gaps)
    for one, other in ((trial, test), (test, trial)):
        form += on_cells(one[link.lower], delta(other[link.upper]))
        form += on_faces(mean(one[link.lower]), boundary_jump(discretization, link.normal_jump, other))
        term += inner(one[flux], normal_trace(other[link.upper]))
    penalties = total(_boundary_penalty(discretization, name, trial, test) for name in link.checks)
    return form + _on_both_sides(discretization, term) + penalties


def semi_hybrid_form(discretization: Discretization, trial: Fields, test: Fields) -> ufl.Form:
    """Return the form of "trace" as it is written for the least round-off in a residual.

    A strong penalty multiplies the error in its jump, which is harmless only if all equations see the same error, and
    each unknown's equation has a kernel of its own. So the link with the strong penalty on u has no face unknown. And
    it has the regime's own derivative, with which no large terms cancel.
    """
    form, primal = undifferentiated(discretization, trial, test), discretization.method.regime == "primal"
    for link in discretization.links:
        if link.partner == discretization.derived_field:
            form += uncondensed_link(discretization, link, trial, test, (by_d if primal else by_delta,) * 2)
        elif primal:
            form += _hybrid_link(discretization, "trace", link, trial, test)
        else:
            form += _dual_link(discretization, link, trial, test)
    return form
