"""The right-hand side."""

import ufl
from ufl.algorithms import estimate_total_polynomial_degree, expand_derivatives
from ufl.algorithms.apply_algebra_lowering import apply_algebra_lowering
from ufl.core.expr import Expr

# UFL's estimate of a degree adds up over products and nested functions, and would soon ask for rules with
# thousands of points. Data are integrated as polynomials of at most this degree above that of the spaces.
_EXTRA_DEGREE = 10


def data_degree(data: Expr, degree: int) -> int:
    """Return the polynomial degree that `data` is taken to have next to spaces of `degree`."""
    return int(min(estimate_total_polynomial_degree(expand_derivatives(apply_algebra_lowering(data))), degree + _EXTRA_DEGREE))


def load_form(f: Expr, v: Expr, mesh: ufl.Mesh, degree: int) -> ufl.Form:
    """Return −(f, v) for a test function of polynomial `degree`."""
    return -ufl.inner(f, v) * ufl.dx(mesh, degree=data_degree(f, degree) + degree)
