"""The user's data as UFL expressions."""

import functools
import numbers
from collections.abc import Iterable
from typing import Any

import firedrake as fd
import numpy as np
import ufl
from pyadjoint import stop_annotating
from ufl.algorithms import estimate_total_polynomial_degree, expand_derivatives, extract_arguments, extract_coefficients
from ufl.algorithms.analysis import extract_type, has_type
from ufl.core.expr import Expr
from ufl.domain import extract_domains

from .._support.parallel import anywhere
from ..errors import InputError
from ..exterior.calculus import as_scalar_in_1d, proxy_shape
from ..mesh.geometry import is_surface
from ..mesh.nodes import indicator

# UFL's estimate of a degree adds up over products and nested functions, and would soon ask for rules with
# thousands of points. Data are integrated as polynomials of at most this degree above that of the spaces.
_EXTRA_DEGREE = 10


def as_expression(name: str, value: Any) -> Expr:
    """Return `value` in UFL. Plain numbers become Constants, so that changing them compiles nothing."""
    if isinstance(value, Expr):
        return value
    if isinstance(value, np.ndarray):
        value = value.tolist()
    if isinstance(value, numbers.Real):
        return fd.Constant(float(value))
    if isinstance(value, (list, tuple)) and value:
        parts = [as_expression(name, part) for part in value]
        if len({part.ufl_shape for part in parts}) == 1:
            return ufl.as_tensor(parts)
    raise InputError(
        f"{name} must be a UFL expression, a Function, a real number or a sequence of them; got {value!r}."
    )


def as_proxy(name: str, value: Any, mesh: fd.MeshGeometry, k: int) -> Expr:
    """Return the user's `value` as the proxy of a k-form on `mesh`, or raise."""
    shape = proxy_shape(mesh, k)
    expression = as_scalar_in_1d(as_expression(name, np.zeros(shape) if value is None else value), mesh)
    if expression.ufl_shape != shape:
        kind = f"a vector of {shape[0]} components" if shape else "a scalar"
        place = "on a surface" if is_surface(mesh) else f"in {mesh.topological_dimension}D"
        raise InputError(
            f"{name} has shape {expression.ufl_shape}, but a {k}-form {place} is {kind}, of shape {shape}."
        )
    if isinstance(expression, ufl.classes.Zero):  # in a form, UFL's zero would take the test function with it
        expression = as_expression(name, np.zeros(shape))
    check_known(name, expression, mesh)
    return expression


def variables(expressions: Iterable[Expr]) -> list[fd.Function | fd.Constant]:
    """Return the Functions and the Constants in some expressions."""
    found = ([*extract_coefficients(e), *extract_type(e, fd.Constant)] for e in expressions)
    return list({id(term): term for terms in found for term in terms}.values())


def values_of(variable: fd.Function | fd.Cofunction | fd.Constant) -> np.ndarray:
    """Return a copy of the numbers that this rank holds of a Function or a Constant."""
    if isinstance(variable, fd.Constant):
        return np.array(variable.values())
    return np.concatenate([part.dat.data_ro.ravel() for part in variable.subfunctions])


def _with_values(variable: fd.Function | fd.Constant, values: np.ndarray) -> fd.Function | fd.Constant:
    """Return a copy of a Function or a Constant with the numbers that `values_of` gave."""
    if isinstance(variable, fd.Constant):
        return fd.Constant(values.reshape(variable.ufl_shape))
    copy = variable.copy(deepcopy=True)
    start = 0
    for part in copy.subfunctions:
        data = part.dat.data
        data[...] = values[start : start + data.size].reshape(data.shape)
        start += data.size
    return copy


class Snapshot:
    """The values that the Functions and the Constants in some expressions have now."""

    def __init__(self, expressions: Iterable[Expr], mesh: fd.MeshGeometry) -> None:
        self._values = [(term, values_of(term)) for term in variables(expressions)]
        self._comm = mesh.comm

    @functools.cached_property
    def _copies(self) -> dict[Expr, Expr]:
        # Firedrake numbers the arguments of a kernel by their age, so the copies are made in the same order.
        by_age = sorted(self._values, key=lambda pair: pair[0].count())
        with stop_annotating():
            return {term: _with_values(term, values) for term, values in by_age}

    def substitute(self, expression: Expr) -> Expr:
        """Return an expression with copies that have these values, and that nobody else can change."""
        return ufl.replace(expression, self._copies) if self._copies else expression

    def is_outdated(self) -> bool:
        """Return whether one of them has changed since. Call it on every rank."""
        return anywhere(self._comm, any((values_of(term) != values).any() for term, values in self._values))


def check_known(name: str, expression: Expr, mesh: fd.MeshGeometry) -> None:
    """Raise unless `expression` is a known, finite field on `mesh`."""
    if any(domain is not mesh for domain in extract_domains(expression)):
        raise InputError(f"{name} lives on another mesh; build it on the problem's mesh, or interpolate it there.")
    if expression.ufl_free_indices or extract_arguments(expression):
        raise InputError(
            f"{name} contains a test function, a trial function or a free index; it must be a known field."
        )
    if mesh.comm.allreduce(int(not all(np.isfinite(values_of(term)).all() for term in variables([expression])))):
        raise InputError(f"{name} has values that are not finite; remove the NaN or infinity.")


def lives_on_faces(expression: Expr) -> bool:
    """Return whether an expression has values on faces alone, as the normal and a Function in a trace space have."""
    traces = (term.ufl_element().family() == "HDiv Trace" for term in extract_coefficients(expression))
    return has_type(expression, ufl.classes.GeometricFacetQuantity) or any(traces)


def check_in_cells(name: str, expression: Expr) -> None:
    """Raise unless an expression has values inside the cells."""
    if lives_on_faces(expression):
        raise InputError(
            f"{name} has the normal or a Function on faces, and so no value inside the cells. For a load on faces,"
            " use xg.Sheet or the data of a boundary condition."
        )


def piecewise(space: fd.FunctionSpace, parts: Iterable[tuple[np.ndarray, Expr]]) -> Expr:
    """Return the expression that takes each value on its selection of the nodes of `space`, and 0 elsewhere.

    A value need not be finite outside its part.
    """
    first, *others = (ufl.conditional(indicator(space, where) > 0.5, value, 0 * value) for where, value in parts)
    return sum(others, first)


def data_degree(data: Expr, degree: int) -> int:
    """Return the polynomial degree that `data` is taken to have next to spaces of `degree`."""
    return int(min(estimate_total_polynomial_degree(expand_derivatives(data)), degree + _EXTRA_DEGREE))
