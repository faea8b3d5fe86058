"""Pictures of tables."""

import itertools
from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib import pyplot
from matplotlib.axes import Axes
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter, ScalarFormatter

from ..errors import InputError
from .latex import symbol
from .table import Columns, Table, measured_columns, numeric, series_columns

_MARKERS = "os^Dv<>ph"
_LINES = ("-", "--", ":", "-.")
# The theorems speak of powers of these.
_LOGARITHMIC = ("h", "rho", "unknowns")


def literal(text: object) -> str:
    """Return text in which matplotlib sees no formula."""
    return str(text).replace("$", r"\$")


def _name(column: str) -> str:
    return symbol(column) or literal(column)


def _label(column: str, value: Any) -> str:
    if isinstance(value, str):
        return literal(value)
    return f"{_name(column)} = {value:.3g}" if isinstance(value, float) else f"{_name(column)} = {literal(value)}"


def _default_x(table: Table) -> str:
    order = ("rho", "h") if "beta" in table.columns else ("h", "rho")
    varying = (name for name in (*order, "degree", "unknowns", "time") if name in table.columns)
    return next((name for name in varying if len(table.groups(name)) > 1), table.columns[0])


def _is_logarithmic(values: np.ndarray, is_power_law: bool) -> bool:
    values = values[np.isfinite(values)]
    return bool(len(values) and values.min() > 0 and (is_power_law or values.max() > 10 * values.min()))


def _make_logarithmic(ax: Axes, name: str, values: np.ndarray) -> None:
    """Give an axis a logarithmic scale, with plain numbers if it has too few powers of ten to read it by."""
    ax.set(**{f"{name}scale": "log"})
    axis = getattr(ax, f"{name}axis")
    low, high = np.nanmin(values), np.nanmax(values)
    if 2 * low < high < 30 * low and 1e-3 < low < 1e3:
        axis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        axis.set_major_formatter("{x:g}")
        axis.set_minor_formatter(NullFormatter())
    elif high <= 2 * low:
        axis.set_major_locator(MaxNLocator(4))
        axis.set_major_formatter(ScalarFormatter())
        axis.set_minor_formatter(NullFormatter())


def draw_curves(
    table: Table, ax: Axes | None, x: str | None, y: Columns | None, by: Columns | None, style: Mapping[str, Any]
) -> Axes:
    """Draw one curve for each column y and each group of rows, as `xg.plot` describes."""
    if not table.rows:
        raise InputError("The table has no rows, so there is nothing to draw.")
    (x,) = numeric(table, "x", [_default_x(table) if x is None else x])
    by = series_columns(table, x, by)
    if y is None:
        y = ["beta"] if "beta" in table.columns else [name for name in measured_columns(table) if name not in (x, *by)]
    y = numeric(table, "y", y)
    if not y:
        raise InputError("The table has no column of measured values; name one with y=.")

    ax = ax or pyplot.subplots(figsize=(5, 3.5), layout="constrained")[1]
    groups = table.groups(*by)
    lines = []
    for (i, (key, part)), (j, column) in itertools.product(enumerate(groups.items()), enumerate(y)):
        points = np.array([[row.get(name) for name in (x, column)] for row in part], dtype=float)
        points = points[np.argsort(points[:, 0], kind="stable")]
        label = ", ".join([*([_name(column)] if len(y) > 1 else []), *map(_label, by, key)])
        number = i if len(groups) > 1 else j
        look: dict[str, Any] = {
            "color": f"C{number}",
            "marker": _MARKERS[number % len(_MARKERS)],
            "markersize": 4,
            "label": label,
        }
        look["linestyle"] = _LINES[j % len(_LINES) if len(groups) > 1 else 0]
        (line,) = ax.plot(*points.T, **look)
        line.set(**style)
        lines.append(line)

    heights = np.concatenate([table[column] for column in y]).astype(float)
    if _is_logarithmic(table[x].astype(float), x in _LOGARITHMIC):
        _make_logarithmic(ax, "x", table[x])
    elif table[x].dtype.kind == "i":
        ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    if _is_logarithmic(heights, is_power_law=x in _LOGARITHMIC and y != ["beta"]):
        _make_logarithmic(ax, "y", heights)
    elif y == ["beta"] and not np.isnan(heights).all():  # the question is how far it stays from zero
        ax.set_ylim(0, max(ax.get_ylim()[1], 1.1 * np.nanmax(heights)))
    ax.set(xlabel=_name(x), ylabel=_name(y[0]) if len(y) == 1 else "")
    if len(lines) > 1:  # matplotlib's own search would pass over a label that starts with an underscore
        shown = [line for line in ax.get_lines() if line in lines or not str(line.get_label()).startswith("_")]
        for text, line in zip(ax.legend(shown, ["."] * len(shown)).get_texts(), shown, strict=True):
            text.set_text(line.get_label())
    return ax
