"""The seven-, four- and three-field formulations of Section 3, all symmetric."""

from collections.abc import Callable, Collection, Sequence

import ufl

from ..mesh.geometry import is_flat
from ..methods.discretization import Discretization, Fields
from ..methods.fields import CHECK_FIELDS, Link
from .terms import (
    BANKS,
    BOUNDARY,
    by_d,
    by_delta,
    by_regime,
    jump,
    on_faces,
    signed,
    single_valued,
    total,
    undifferentiated,
)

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
    check[BOUNDARY] = discretization.boundary.factors[name] * check[BOUNDARY]
    return on_faces(check, single_valued(test[name]), weight)


def check_coupling(discretization: Discretization, name: str, trial: Fields, test: Fields) -> ufl.Form:
    """Return ⟨X, J′⟩ + ⟨J, X′⟩ for a check variable X and its jump J."""
    jump_trial, jump_test = jump(discretization, name, trial), jump(discretization, name, test)
    return on_faces(single_valued(trial[name]), jump_test) + on_faces(jump_trial, single_valued(test[name]))


def _stabilization(discretization: Discretization, name: str, kept: bool, trial: Fields, test: Fields) -> ufl.Form:
    """Return the terms of one check variable: its equation and its share of the flux, or the penalty they leave."""
    penalty = discretization.scaled_penalties[CHECK_FIELDS[name].penalty]
    jump_trial, jump_test = jump(discretization, name, trial), jump(discretization, name, test)
    if not kept:
        return on_faces(jump_trial, jump_test, penalty)
    couplings = check_coupling(discretization, name, trial, test)
    # On a cut the check variable would have two values, so there it is always eliminated.
    banks = {place: value for place, value in jump_trial.items() if place in BANKS}
    return couplings - check_mass(discretization, name, trial, test, 1 / penalty) + on_faces(banks, jump_test, penalty)


def uncondensed_link(
    discretization: Discretization,
    link: Link,
    trial: Fields,
    test: Fields,
    couplings: Sequence[Callable[..., ufl.Form]],
    kept: Collection[str] = (),
) -> ufl.Form:
    """Return the terms of one link, with a pair of `couplings` as above and some check variables `kept`."""
    central = couplings[0](discretization, link, test, trial) + couplings[1](discretization, link, trial, test)
    checks = (signed(name, _stabilization(discretization, name, name in kept, trial, test)) for name in link.checks)
    return central + total(checks)


def uncondensed_form(discretization: Discretization, formulation: str, trial: Fields, test: Fields) -> ufl.Form:
    """Return the bilinear form of "seven", "four-I", "four-II" or "three"."""
    couplings = _COUPLINGS[formulation] if is_flat(discretization.mesh) else (by_regime(discretization),) * 2
    kept, links = KEPT[formulation], discretization.links
    of_links = total(uncondensed_link(discretization, link, trial, test, couplings, kept) for link in links)
    return undifferentiated(discretization, trial, test) + of_links
