"""Formulas typed on the command line.

They are parsed into a tree and checked against a whitelist, never run as code.
"""

import ast
import math
import operator
import warnings
from collections.abc import Callable
from typing import Any, cast

from ..errors import InputError

MAX_LENGTH = 1000
MAX_DEPTH = 60
COORDINATES, TIME = ("x", "y", "z"), "t"
CONSTANTS = {"pi": math.pi, "e": math.e}
FUNCTIONS = (
    "sin",
    "cos",
    "tan",
    "asin",
    "acos",
    "atan",
    "atan2",
    "sinh",
    "cosh",
    "tanh",
    "exp",
    "log",
    "sqrt",
    "abs",
    "min",
    "max",
)

_OPERATORS = {
    ast.Add: "add",
    ast.Sub: "sub",
    ast.Mult: "mul",
    ast.Div: "truediv",
    ast.Pow: "pow",
    ast.USub: "neg",
    ast.UAdd: "pos",
}
_BUILT_IN: dict[str, Callable[..., Any]] = {"min": min, "max": max, "abs": abs, "pow": math.pow}
_UFL_NAMES = {"log": "ln", "min": "min_value", "max": "max_value"}

# A number, a coordinate, or an operation with its operands.
Tree = float | str | tuple[Any, ...]


def _apply(name: str, operands: list[Tree]) -> Tree:
    """Return the operation, worked out if its operands are numbers."""
    if not all(isinstance(operand, float) for operand in operands):
        if name == "truediv" and operands[1] == 0:
            raise ZeroDivisionError
        return (name, *operands)
    return _finite((_BUILT_IN.get(name) or getattr(math, name, None) or getattr(operator, name))(*operands))


def _finite(number: Any) -> float:
    if not math.isfinite(number):
        raise OverflowError
    return float(number)


def _tree(node: ast.expr, depth: int = 0) -> Tree:
    if depth > MAX_DEPTH:
        raise InputError(f"it has more than {MAX_DEPTH} operations inside one another")
    match node:
        case ast.Constant(value=int() | float() as value) if not isinstance(value, bool):
            return _finite(value)
        case ast.Name(id=name) if name in (*COORDINATES, TIME, *CONSTANTS):
            return CONSTANTS.get(name, name)
        case ast.BinOp(op=op, left=left, right=right) if type(op) in _OPERATORS:
            return _apply(_OPERATORS[type(op)], [_tree(left, depth + 1), _tree(right, depth + 1)])
        case ast.UnaryOp(op=op, operand=operand) if type(op) in _OPERATORS:
            return _tree(operand, depth + 1) if isinstance(op, ast.UAdd) else _apply("neg", [_tree(operand, depth + 1)])
        case ast.Call(func=ast.Name(id=name), args=arguments, keywords=[]) if name in FUNCTIONS:
            count = 2 if name in ("atan2", "min", "max") else 1
            if len(arguments) != count:
                raise InputError(f"{name} takes {count} argument(s)")
            return _apply(name, [_tree(argument, depth + 1) for argument in arguments])
    raise InputError(
        f"{ast.unparse(node)[:40]!r} is not allowed; use numbers, x, y, z, pi, e, + - * / ^ and {', '.join(FUNCTIONS)}"
    )


def parse(option: str, text: str) -> list[Tree]:
    """Return the comma-separated components of the formula `text`, given to `option`."""
    try:
        if len(text) > MAX_LENGTH:
            raise InputError(f"it has {len(text)} characters and the limit is {MAX_LENGTH}; use Python for larger data")
        if "#" in text:
            raise InputError("'#' is not allowed")
        with warnings.catch_warnings(action="ignore"):
            body = ast.parse(text.strip().replace("^", "**").replace("−", "-"), mode="eval").body
        return [_tree(node) for node in (body.elts if isinstance(body, ast.Tuple | ast.List) and body.elts else [body])]
    except InputError as error:
        raise InputError(f"Cannot read {option}: {error}.") from None
    except (SyntaxError, RecursionError, MemoryError):
        raise InputError(
            f'Cannot read {option}: it is not a formula; write components like "sin(pi*x), 2*y", with every *'
            " spelled out."
        ) from None
    except (ArithmeticError, ValueError):
        raise InputError(f"Cannot read {option}: part of it is not a finite real number.") from None


def numbers(option: str, text: str) -> list[float]:
    """Return the comma-separated components of a formula that has no variable."""
    trees = parse(option, text)
    if not all(isinstance(tree, float) for tree in trees):
        raise InputError(f'{option} takes numbers, as in "0.5, 1/3"; got {text!r}.')
    return cast(list[float], trees)


def to_ufl(option: str, trees: list[Tree], mesh: Any, time: Any = None) -> Any:
    """Return a parsed formula as a scalar or a vector on `mesh`.

    Numbers become Constants, so new values compile nothing.
    """
    import firedrake as fd
    import ufl

    coordinates = dict(zip(COORDINATES, ufl.SpatialCoordinate(mesh), strict=False))
    n = len(coordinates)

    def build(tree: Tree) -> Any:
        if isinstance(tree, float):
            return fd.Constant(tree)
        if tree == TIME:
            if time is None:
                raise InputError(f"{option} uses the time t, which only the load and the data of 'xg evolve' may.")
            return time
        if isinstance(tree, str):
            if tree not in coordinates:
                raise InputError(f"{option} uses {tree}, but the mesh is {n}D; use {' and '.join(coordinates)} only.")
            return coordinates[tree]
        name, *operands = tree
        if name == "pow" and isinstance(operands[1], float) and operands[1].is_integer() and abs(operands[1]) < 1000:
            return build(operands[0]) ** int(operands[1])  # so that UFL sees a polynomial
        return (getattr(operator, name, None) or getattr(ufl, _UFL_NAMES.get(name, str(name))))(*map(build, operands))

    components = [build(tree) for tree in trees]
    if len(components) == n * n > 1 and option in ("--weight", "--conductivity"):
        return ufl.as_matrix([components[i : i + n] for i in range(0, n * n, n)])
    return ufl.as_vector(components) if len(components) > 1 else components[0]
