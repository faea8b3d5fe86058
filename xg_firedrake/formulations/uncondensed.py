"""The seven-, four- and three-field formulations of Section 3, all symmetric."""

from collections.abc import Collection

import ufl

from ..methods.fields import CHECK_FIELDS
from .discretization import Discretization, Fields
from .terms import Coupling, by_d, by_delta, jump, masses, on_faces, single_valued, total

# The check variables that each formulation keeps as unknowns. It eliminates the others.
KEPT: dict[str, Collection[str]] = {
    "seven": tuple(CHECK_FIELDS),
    "four-I": ("xi_star_check",),
    "four-II": ("sigma_check",),
    "three": (),
}

# How each writes (dω, μ) where ω is the test function, and where μ is. As in the paper, the seven-field form has
# every derivative on the test function.
_COUPLINGS: dict[str, tuple[Coupling, Coupling]] = {
    "seven": (by_d, by_delta),
    "four-I": (by_d, by_d),
    "four-II": (by_delta, by_delta),
    "three": (by_d, by_d),
}


def _stabilization(discretization: Discretization, name: str, kept: bool, trial: Fields, test: Fields) -> ufl.Form:
    """Return the terms of one check variable: its equation and its share of the flux, or the penalty that they leave."""
    field = CHECK_FIELDS[name]
    penalty = discretization.penalties[field.penalty]
    jump_trial, jump_test = jump(field, trial), jump(field, test)
    if kept:
        check, check_test = single_valued(trial[name]), single_valued(test[name])
        form = on_faces(check, jump_test) + on_faces(jump_trial, check_test)
        form -= on_faces({measure: check[measure] for measure in jump_trial}, check_test, 1 / penalty)
    else:
        form = on_faces(jump_trial, jump_test, penalty)
    return -form if field.normal else form


def uncondensed_form(discretization: Discretization, formulation: str, trial: Fields, test: Fields) -> ufl.Form:
    """Return the bilinear form of "seven", "four-I", "four-II" or "three"."""
    sigma, xi, u = trial["sigma"], trial["xi"], trial["u"]
    tau, eta, v = test["sigma"], test["xi"], test["u"]
    first, second = _COUPLINGS[formulation]
    central = masses(trial, test) + first(tau, u) + second(u, eta) + second(sigma, v) + first(v, xi)
    return central + total(
        _stabilization(discretization, name, name in KEPT[formulation], trial, test) for name in discretization.check_fields
    )
