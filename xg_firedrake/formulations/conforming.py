"""The conforming mixed methods of Sections 2.2 and 5.1."""

import ufl

from ..exterior import KForm, d, delta
from ..methods.discretization import Discretization, Fields
from ..methods.fields import Link
from .terms import on_cells, total, undifferentiated


def derivative(regime: str, link: Link, fields: Fields) -> tuple[KForm, str]:
    """Return d of a link's lower field, or in the dual regime δ of its upper one, and the field that it meets."""
    return (d(fields[link.lower]), link.upper) if regime == "primal" else (delta(fields[link.upper]), link.lower)


def derived_value(discretization: Discretization, link: Link, fields: Fields) -> KForm:
    """Return σ = −α⁻¹δ(βu) or ξ = −γ du, from u."""
    side = "primal" if link.partner == "xi" else "dual"
    return -discretization.materials.unweigh(link.partner, derivative(side, link, fields)[0])


def conforming_form(discretization: Discretization, trial: Fields, test: Fields, eliminate: bool) -> ufl.Form:
    """Return the bilinear form with three fields, or with `eliminate` that without the derivative of u."""

    def coupling(link: Link) -> ufl.Form:
        (of_trial, other), (of_test, _) = (
            derivative(discretization.method.regime, link, fields) for fields in (trial, test)
        )
        if eliminate and link.partner == discretization.derived_field:
            return on_cells(derived_value(discretization, link, trial), of_test)
        return on_cells(of_trial, test[other]) + on_cells(of_test, trial[other])

    return undifferentiated(discretization, trial, test) + total(map(coupling, discretization.links))
