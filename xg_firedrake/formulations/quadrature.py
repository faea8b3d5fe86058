"""The degree of the rules for integrals that hold the user's data."""

import ufl
from ufl.algorithms import estimate_total_polynomial_degree, expand_derivatives
from ufl.classes import (
    Abs,
    Atan2,
    BesselFunction,
    Condition,
    Division,
    IntValue,
    MathFunction,
    MaxValue,
    MinValue,
    Power,
)
from ufl.core.expr import Expr
from ufl.corealg.traversal import unique_pre_traversal

from ..mesh.geometry import is_curved
from ..methods.discretization import Discretization
from ..problem.data import data_degree

# Of an argument that varies in a cell, these are no polynomials. UFL takes sin(x) for a cubic all the same.
_TRANSCENDENTAL = (Abs, Atan2, BesselFunction, Condition, MathFunction, MaxValue, MinValue)
# The error of a field of degree p begins with degree p + 1, so this integrates the square of its first two terms.
_BEYOND_PRODUCTS = 4


def _arguments(node: Expr) -> tuple[Expr, ...]:
    """Return the operands that must be constant for a node to be a polynomial."""
    if isinstance(node, Power):
        exponent = node.ufl_operands[1]
        return () if isinstance(exponent, IntValue) and int(exponent) >= 0 else node.ufl_operands
    if isinstance(node, Division):
        return node.ufl_operands[1:]
    operands = node.ufl_operands if isinstance(node, _TRANSCENDENTAL) else ()
    return tuple(operand for operand in operands if not isinstance(operand, Condition))


def is_polynomial(integrand: Expr) -> bool:
    """Return whether an expression is a polynomial on each straight cell."""
    nodes = unique_pre_traversal(expand_derivatives(integrand))
    return not any(estimate_total_polynomial_degree(argument) for node in nodes for argument in _arguments(node))


def product_degree(discretization: Discretization) -> int:
    """Return the degree of a product of two discrete fields."""
    return 2 * max(space.degree for space in discretization.spaces.polynomials.values())


def rule_degree(integrand: Expr, discretization: Discretization) -> int:
    """Return the degree of a rule that is exact for polynomial data, up to a bound, and keeps the order for others."""
    products = product_degree(discretization)
    least = 0 if is_polynomial(integrand) else products + _BEYOND_PRODUCTS
    return max(least, discretization.quadrature_degree or 0, data_degree(integrand, products))


def is_integrated_exactly(integrand: Expr, discretization: Discretization) -> bool:
    """Return whether the rule of `rule_degree` leaves no error."""
    if is_curved(discretization.mesh) or not is_polynomial(integrand):
        return False
    return bool(
        estimate_total_polynomial_degree(expand_derivatives(integrand)) <= rule_degree(integrand, discretization)
    )


def with_data_quadrature(form: ufl.Form, discretization: Discretization) -> ufl.Form:
    """Return a form that holds the user's data with the rules of `rule_degree`."""
    return ufl.Form(
        [
            part.reconstruct(metadata={"quadrature_degree": rule_degree(part.integrand(), discretization)})
            for part in form.integrals()
        ]
    )
