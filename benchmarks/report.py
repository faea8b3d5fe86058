"""Rewrite the tables and the figures of docs/performance.md from benchmarks/results."""

import contextlib
import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes

from xg_firedrake import Table

HERE = Path(__file__).parent
DOCS = HERE.parent / "docs"


def read(name: str) -> Table:
    """Return the results of one part."""
    return Table.load(HERE / "results" / f"{name}.csv")


def markdown(rows: Iterable[dict[str, Any]]) -> str:
    """Return rows as a Markdown table."""

    def text(value: Any) -> str:
        if isinstance(value, float):
            return f"{value:.3g}" if abs(value) < 1000 else f"{value:,.0f}"
        return f"{value:,}" if isinstance(value, int) else value or ""

    table = Table(rows)
    lines = [
        table.columns,
        ["---"] * len(table.columns),
        *([text(row.get(name)) for name in table.columns] for row in table),
    ]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def pick(table: Table, **headings: str) -> list[dict[str, Any]]:
    """Return some columns under new headings."""
    return [{heading: row[name] for name, heading in headings.items()} for row in table]


def tables() -> dict[str, list[dict[str, Any]]]:
    """Return the rows of each table of the page."""
    case, size = {"case": "Case", "method": "Method"}, {"unknowns": "Unknowns", "iterations": "Iterations"}
    per_unknown = {"us_per_unknown": "µs per unknown", "kb_per_unknown": "kB per unknown"}
    return {
        "peer": pick(
            read("peer"),
            **case,
            rival="Peer",
            ratio="Time over the peer's",
            agreement="Answer over the peer's",
        ),
        "curved": pick(
            read("curved"), **case, **size, straight_iterations="On straight cells", ratio="Time over theirs"
        ),
        "condensation": pick(
            read("condensation"), local_solver="`local_solver`", cold="First solve, s", assemble="Assembly, s"
        ),
        "compilation": pick(read("compilation"), degree="Degree", seconds="First solve, s", peak_mb="Peak MB"),
        "inf_sup": pick(
            read("inf_sup"), size="N", unknowns="Unknowns", beta="β", ratio="Time over the solve's", peak_mb="Peak MB"
        ),
        "reuse": read("reuse").rows,
        "scaling": pick(read("scaling"), **size, seconds="Seconds", peak_mb="Peak MB", **per_unknown),
        "ranks": pick(
            read("ranks"), unknowns="Unknowns", one="One rank, s", two="Two ranks, s", speedup="Times faster"
        ),
    }


@contextlib.contextmanager
def picture(name: str, height: float) -> Iterator[Axes]:
    """Yield axes, and save them with their legend."""
    figure, ax = plt.subplots(figsize=(7, height), layout="constrained")
    yield ax
    figure.legend(loc="outside right center", frameon=False)
    figure.savefig(DOCS / "images" / f"{name}.png", dpi=110)


def stages(ax: Axes) -> None:
    """Plot the stages of each solve, in units of the peer's time."""
    table, left = read("peer"), 0.0
    labels = [f"{row['method']}, {row['case']}: {row['unknowns']:,} unknowns" for row in table]
    names = {"assemble": "assemble", "factorize": "set up", "load": "load", "solve": "iterate"}
    parts = {label: table[name] for name, label in names.items()}
    for label, seconds in (parts | {"the rest": table["seconds"] - sum(parts.values())}).items():
        ax.barh(labels, seconds / table["peer"], left=left, label=label)
        left += seconds / table["peer"]
    ax.axvline(1, color="black", linestyle=":", label="the peer")
    ax.set(xlabel="time over the peer's", ylim=(len(labels) - 0.5, -0.5))


def default(ax: Axes) -> None:
    """Plot the time of the default over that of the faster solver."""
    for shift, ((method,), part) in zip((-0.2, 0.2), read("default").groups("method").items(), strict=True):
        bars = ax.barh(np.arange(len(part)) + shift, part["ratio"], 0.4, label=method)
        ax.bar_label(bars, [f" {count} iterations" if count else " factorized" for count in part["iterations"]], size=8)
    ax.axvline(1, color="black", linestyle=":", label="the faster")
    ax.set_yticks(range(len(part)), part["case"])
    ax.set(xlabel='time over the faster of "direct" and "iterative"', xlim=(0, 2), ylim=(len(part) - 0.5, -0.5))


def iterations(ax: Axes) -> None:
    """Plot the iterations on each problem."""
    table = read("iterations")
    for i, column in enumerate(table.columns[1:]):
        style = {"color": f"C{i % 3}", "marker": "ox"[i // 3], "linestyle": "none", "label": column}
        ax.plot(table[column], np.arange(len(table)) + 0.1 * (i - 2.5), **style)
    ax.set_yticks(range(len(table)), [name.replace("`", "") for name in table["Problem"]])
    ax.set(xlabel="iterations", xlim=(0, None), ylim=(len(table) - 0.5, -0.5))


def error_against_time(ax: Axes) -> None:
    """Plot error against time."""
    for (method, degree), part in read("accuracy").groups("method", "degree").items():
        ax.loglog(
            part["seconds"],
            part["error"],
            "o-" if method == "XG" else "s--",
            color=f"C{degree}",
            label=f"{method}, r = {degree}",
        )
    ax.set(xlabel="seconds", ylabel="L² error of u", title="Unit cube, k = 1")
    ax.set_xticks([0.3, 1, 3], ["0.3", "1", "3"])
    ax.tick_params(axis="x", which="minor", labelbottom=False)


if __name__ == "__main__":
    page = (DOCS / "performance.md").read_text(encoding="utf-8")
    for name, rows in tables().items():
        page = re.sub(
            rf"(<!-- {name} -->\n\n)(\|.*\n)*\n?", lambda match, rows=rows: f"{match[1]}{markdown(rows)}\n\n", page
        )
    (DOCS / "performance.md").write_text(page, encoding="utf-8")
    for draw in (stages, default, iterations, error_against_time):
        with picture(draw.__name__, 5.5 if draw is stages else 3.6) as axes:
            draw(axes)
