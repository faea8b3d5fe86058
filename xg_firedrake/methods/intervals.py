"""Interval arithmetic for the operations of UFL, on many simplices at once. It also tells where a function is rough."""

import functools
import operator
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import scipy.special

_COMPARISONS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}
OPERATIONS: dict[str, Callable[..., Any]] = {
    "sum": lambda *terms: sum(terms),
    "product": operator.mul,
    "division": np.divide,
    "power": np.power,
    "abs": np.abs,
    "min_value": np.minimum,
    "max_value": np.maximum,
    "conditional": np.where,
    "==": np.equal,
    "!=": np.not_equal,
    "&&": np.logical_and,
    "||": np.logical_or,
    "!": np.logical_not,
    "ln": np.log,
    "erf": scipy.special.erf,
    "bessel_j": scipy.special.jv,
    "bessel_y": scipy.special.yv,
    "bessel_i": scipy.special.iv,
    "bessel_k": scipy.special.kv,
    **_COMPARISONS,
    **{name: getattr(np, name) for name in ("sqrt", "exp", "sin", "cos", "tan", "sinh", "cosh", "tanh")},
    **{name: getattr(np, f"arc{name[1:]}") for name in ("asin", "acos", "atan", "atan2")},
}
# These have a pole or a branch point at zero, so they are smooth on the scale of their argument.
_SINGULAR = ("ln", "sqrt", "bessel_y", "bessel_k")
# A usual rule resolves a function whose argument changes by this much, or a singular one by this factor.
_SMOOTH = 2.0


class Bounds(NamedTuple):
    """The range of a scalar on each simplex, and whether it `is_rough`, so that no fixed rule can be trusted there.

    A linear combination of leaves also has its `values` [simplex, point], with which sums of such stay sharp.
    """

    low: Any
    high: Any
    is_rough: Any = False
    values: Any = None


def of_values(values: Any) -> Bounds:
    if not np.ndim(values):
        return Bounds(values, values, values=values)
    return Bounds(values.min(axis=-1), values.max(axis=-1), values=values)


def _hull(*candidates: Any) -> tuple[Any, Any]:
    return functools.reduce(np.fmin, candidates), functools.reduce(np.fmax, candidates)


def _has_zero(x: Bounds) -> Any:
    return (x.low <= 0) & (x.high >= 0)


def _is_wide(x: Bounds) -> Any:
    """Return whether a range reaches near to zero, on its own scale."""
    least, largest = _hull(np.abs(x.low), np.abs(x.high))
    return (x.high > x.low) & (_has_zero(x) | (largest > _SMOOTH * least))


def _passes(x: Bounds, phase: float, period: float) -> Any:
    return np.floor((x.high - phase) / period) >= np.ceil((x.low - phase) / period)


def _unless(unbounded: Any, low: Any, high: Any) -> tuple[Any, Any]:
    return np.where(unbounded, -np.inf, low), np.where(unbounded, np.inf, high)


def _function_range(name: str, *operands: Bounds) -> tuple[Any, Any, Any]:
    """Return the range of a function of its last operand, and where it is rough."""
    *orders, x = operands
    function = functools.partial(OPERATIONS[name], *(order.low for order in orders))
    domain = (0, np.inf) if name in _SINGULAR else (-1, 1) if name in ("asin", "acos") else (-np.inf, np.inf)
    low, high = _hull(*(function(np.clip(end, *domain)) for end in (x.low, x.high)))
    is_rough = _is_wide(x) if name in _SINGULAR else x.high - x.low > _SMOOTH
    if name in ("sin", "cos"):
        top = np.pi / 2 * (name == "sin")
        low = np.where(_passes(x, top + np.pi, 2 * np.pi), -1, low)
        high = np.where(_passes(x, top, 2 * np.pi), 1, high)
    elif name in ("abs", "cosh"):
        low = np.where(_has_zero(x), function(0.0), low)
        is_rough = (x.low < 0) & (x.high > 0) if name == "abs" else is_rough
    elif name == "tan":
        low, high = _unless(_passes(x, np.pi / 2, np.pi), low, high)
        is_rough = high - low > _SMOOTH
    elif name in ("bessel_j", "bessel_y"):
        low, high = np.where(is_rough, np.minimum(low, -1), low), np.where(is_rough, np.maximum(high, 1), high)
    return low, high, is_rough


def _power_range(x: Bounds, exponent: Bounds) -> tuple[Any, Any, Any]:
    is_whole = (exponent.low == exponent.high) & (exponent.low == np.round(exponent.low))
    ends = [np.where(is_whole, end, np.maximum(end, 0.0)) for end in (x.low, x.high)]
    ends.append(np.where(_has_zero(x), 0.0, ends[0]))
    low, high = _hull(*(np.power(end, power) for end in ends for power in (exponent.low, exponent.high)))
    is_polynomial = is_whole & (exponent.low >= 0) & (exponent.low <= 8)
    is_steep = _is_wide(Bounds(low, high)) & ((np.abs(exponent.low) > 8) | (exponent.high > exponent.low))
    return *_unless(_has_zero(x) & (exponent.low < 0), low, high), ~is_polynomial & (_is_wide(x) | is_steep)


def _range(name: str, *operands: Bounds) -> tuple[Any, Any, Any]:
    """Return the range of an operation, and where it is itself rough. That of a condition is within 0 and 1."""
    x, y = operands[0], operands[-1]
    if name == "sum":
        return sum(term.low for term in operands), sum(term.high for term in operands), False
    if name in ("product", "division"):
        corners = _hull(*(OPERATIONS[name](a, b) for a in (x.low, x.high) for b in (y.low, y.high)))
        return (*corners, False) if name == "product" else (*_unless(_has_zero(y), *corners), _is_wide(y))
    if name == "power":
        return _power_range(x, y)
    if name in ("min_value", "max_value"):
        return OPERATIONS[name](x.low, y.low), OPERATIONS[name](x.high, y.high), (x.low < y.high) & (y.low < x.high)
    if name == "atan2":
        is_cut = _has_zero(x) & (y.low <= 0)
        low, high = _hull(*(np.arctan2(a, b) for a in (x.low, x.high) for b in (y.low, y.high)))
        return np.where(is_cut, -np.pi, low), np.where(is_cut, np.pi, high), is_cut | (high - low > 1)
    if name in (*_COMPARISONS, "==", "!="):
        gap = bounds_of("sum", x, bounds_of("product", of_values(-1.0), y))
        return *_hull(*(1.0 * OPERATIONS[name](end, 0) for end in (gap.low, gap.high))), False
    if name in ("&&", "||", "!"):
        ends = zip(*(operand[:2] for operand in operands), strict=True)
        return *_hull(*(1.0 * OPERATIONS[name](*end) for end in ends)), False
    return _function_range(name, *operands)


def bounds_of(name: str, *operands: Bounds) -> Bounds:
    """Return the bounds of an operation."""
    if name == "conditional":
        test, true, false = operands
        # The branches that can be taken, which are twice the same where the condition is decided.
        pairs = zip(true[:3], false[:3], strict=True)
        lows, highs, roughs = ([np.where(end, *pair) for end in (test.low, test.high)] for pair in pairs)
        return Bounds(np.fmin(*lows), np.fmax(*highs), roughs[0] | roughs[1] | (test.low != test.high))
    if all(operand.values is not None for operand in operands):
        varies = [bool(np.ndim(operand.values)) for operand in operands]
        is_linear = name == "sum" or (name == "product" and sum(varies) < 2) or (name == "division" and not varies[1])
        if is_linear or not any(varies):
            return of_values(1.0 * OPERATIONS[name](*(operand.values for operand in operands)))
    low, high, is_rough = _range(name, *operands)
    return Bounds(low, high, functools.reduce(np.logical_or, (operand.is_rough for operand in operands), is_rough))
