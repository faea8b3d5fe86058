"""The seven-, four- and three-field formulations of Section 3, all symmetric."""

from collections.abc import Collection

import ufl
from ufl import ds

from ..methods.fields import CHECK_FIELDS
from .discretization import Discretization, Fields
from .terms import by_d, by_delta, jump, on_faces, signed, single_valued, total, undifferentiated

# The check variables that each formulation keeps as unknowns. It eliminates the others.
KEPT: dict[str, Collection[str]] = {
    "seven": tuple(CHECK_FIELDS),
    "four-I": ("xi_star_check",),
    "four-II": ("sigma_check",),
    "three": (),
}

# How each writes (dω, μ) where ω is the test function, and where μ is. As in the paper, the seven-field form has
# every derivative on the test function.
_COUPLINGS = {
    "seven": (by_d, by_delta),
    "four-I": (by_d, by_d),
    "four-II": (by_delta, by_delta),
    "three": (by_d, by_d),
}


def check_mass(
    discretization: Discretization, name: str, trial: Fields, test: Fields, weight: ufl.core.expr.Expr
) -> ufl.Form:
    """Return ⟨weight X, X′⟩ for a check variable X, on the faces where it is an unknown."""
    check = single_valued(trial[name])
    return on_faces(check | {ds: discretization.boundary_factors[name] * check[ds]}, single_valued(test[name]), weight)


def _stabilization(discretization: Discretization, name: str, kept: bool, trial: Fields, test: Fields) -> ufl.Form:
    """Return the terms of one check variable: its equation and its share of the flux, or the penalty they leave."""
    penalty = discretization.penalties[CHECK_FIELDS[name].penalty]
    jump_trial, jump_test = jump(discretization, name, trial), jump(discretization, name, test)
    if not kept:
        return on_faces(jump_trial, jump_test, penalty)
    couplings = on_faces(single_valued(trial[name]), jump_test) + on_faces(jump_trial, single_valued(test[name]))
    return couplings - check_mass(discretization, name, trial, test, 1 / penalty)


def uncondensed_form(discretization: Discretization, formulation: str, trial: Fields, test: Fields) -> ufl.Form:
    """Return the bilinear form of "seven", "four-I", "four-II" or "three"."""
    first, second = _COUPLINGS[formulation]
    central = total(
        first(discretization, link, test, trial) + second(discretization, link, trial, test)
        for link in discretization.links
    )
    checks = total(
        signed(name, _stabilization(discretization, name, name in KEPT[formulation], trial, test))
        for name in discretization.check_fields
    )
    return undifferentiated(discretization, trial, test) + central + checks
