"""The mesh-dependent norms of Sections 4.2 and 5.1, as inner products.

Powers of the length scale L make all terms of one dimension, and the weights of the problem enter as in its energy.
"""

from typing import cast

import firedrake as fd
import numpy as np
import ufl

from .._support.choices import Norm
from ..methods.discretization import Discretization, Fields
from ..methods.fields import CHECK_FIELDS, Link
from ..methods.xg import XG
from .conforming import derivative
from .terms import jump, mass, on_cells, on_faces, total
from .uncondensed import check_mass

Weights = dict[str, fd.Function]


def norm_weights(discretization: Discretization, norm: Norm) -> Weights:
    """Return a weight w for each penalty. A strong jump J counts as ⟨wJ, J⟩, and a check variable X as ⟨X/w, X⟩.

    In the "penalty" norm w is the size of the method's own penalty. In the "paper" norm it is 1/(ρh) for a strong
    penalty and ρh for a weak one, with the powers of L and the materials that the regime's penalties have.
    """
    if discretization.conforming:
        return {}
    method, penalties = cast(XG, discretization.method), discretization.penalties
    if norm == "penalty":
        plain = {name: np.abs(values) for name, values in penalties.plain.items()}
    else:
        plain = {}
        for link in discretization.links:
            scale = 1 if link.partner == discretization.derived_field else discretization.length**2
            strong = scale / (method.rho * penalties.h)
            for check in link.checks:
                plain[CHECK_FIELDS[check].penalty] = strong if check == link.strong_jump(method.regime) else 1 / strong
    return penalties.scaled(discretization.materials, plain)


def graph_product(discretization: Discretization, name: str, trial: Fields, test: Fields) -> ufl.Form:
    """Return the part of the product for σ, ξ or u that lies on cells: L², and d or δ as the regime asks."""
    squared_length = fd.Constant(1 / discretization.lowest_eigenvalue)
    form = mass(discretization, name, trial, test)
    if name == "u":
        form = 1 / squared_length * form
    for link in _differentiated_in(discretization, name):
        of_trial, of_test = (derivative(discretization.method.regime, link, fields)[0] for fields in (trial, test))
        if name == "u":
            form += on_cells(discretization.materials.unweigh(link.partner, of_trial), of_test)
        else:
            form += squared_length * on_cells(discretization.materials.weigh("u", of_trial), of_test)
    return form


def _differentiated_in(discretization: Discretization, name: str) -> list[Link]:
    """Return the link, if there is one, in which the regime differentiates a field."""
    return [
        link
        for link in discretization.links
        if name == ("u" if link.partner == discretization.derived_field else link.partner)
    ]


def jump_product(discretization: Discretization, name: str, trial: Fields, test: Fields, weights: Weights) -> ufl.Form:
    """Return the part of the product for σ, ξ or u that lies on faces: that of its strongly penalized jump."""
    form = ufl.Form([])
    for link in () if discretization.conforming else _differentiated_in(discretization, name):
        check = link.strong_jump(discretization.method.regime)
        of_trial, of_test = (jump(discretization, check, fields) for fields in (trial, test))
        form += on_faces(of_trial, of_test, weights[CHECK_FIELDS[check].penalty])
    return form


def cell_product(discretization: Discretization, weights: Weights, trial: Fields, test: Fields) -> ufl.Form:
    """Return the inner product of σ, ξ and u."""
    return total(
        graph_product(discretization, name, trial, test) + jump_product(discretization, name, trial, test, weights)
        for name in discretization.cell_fields
    )


def check_product(discretization: Discretization, weights: Weights, trial: Fields, test: Fields) -> ufl.Form:
    """Return the inner product of the check variables that are unknowns."""
    checks = () if discretization.conforming else discretization.check_fields.items()
    return total(check_mass(discretization, name, trial, test, 1 / weights[field.penalty]) for name, field in checks)
