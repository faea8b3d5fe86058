"""The hybrid formulation of Section 6, in which cells meet only through the fluxes û⋆ and ξ̂⋆.

The form is written for one cell: Slate visits an interior face once from each side and calls that side "+".
"""

import ufl
from ufl import dS, ds

from ..exterior import d, inner, normal_trace
from .discretization import Discretization, Fields
from .terms import integral, masses, on_cells, total


def _cell_terms(trial: Fields, test: Fields) -> ufl.Form:
    """Return (σ, τ) + (ξ, η) + (dσ, v) + (du, η), with the last two made symmetric."""

    def coupling(first: Fields, second: Fields) -> ufl.Form:
        return on_cells(d(first["sigma"]), second["u"]) + on_cells(d(first["u"]), second["xi"])

    return masses(trial, test) + coupling(trial, test) + coupling(test, trial)


def _flux_terms(discretization: Discretization, below: str, field: str, penalty: str, trial: Fields, test: Fields) -> ufl.Form:
    """Return the face terms of the flux p ≈ ι u, with (below, field, penalty) = (σ, u, a), or of q ≈ ι ξ, with (u, ξ, c)."""
    weight = discretization.penalties[penalty]
    sigma, u, p = trial[below], normal_trace(trial[field]), normal_trace(trial[f"{field}_star_hat"])
    tau, v, q = test[below], normal_trace(test[field]), normal_trace(test[f"{field}_star_hat"])
    interior = 2 * weight * inner(u - p, v - q) - inner(tau, p) - inner(sigma, q)
    # The paper prints 2 * weight on the boundary too, which is not the scheme of its Section 3.
    return integral(interior("+"), dS) + integral(weight * inner(u, v), ds)


def _mean_terms(trial: Fields, test: Fields) -> ufl.Form:
    """Return (u − m, λ′) + (λ, v − m′), which fixes the constant that the local solver cannot see at k = 0."""
    return on_cells(trial["u"] - trial["u_mean"], test["multiplier"]) + on_cells(trial["multiplier"], test["u"] - test["u_mean"])


def flux_form(discretization: Discretization, trial: Fields, test: Fields) -> ufl.Form:
    """Return the bilinear form of "flux", for Slate."""
    fluxes = [triple for triple in (("sigma", "u", "a"), ("u", "xi", "c")) if triple[2] in discretization.penalties]
    faces = total(_flux_terms(discretization, *triple, trial, test) for triple in fluxes)
    return _cell_terms(trial, test) + faces + _mean_terms(trial, test)
