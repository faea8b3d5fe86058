"""Rewrite the tables and the figure of docs/performance.md from benchmarks/results."""

import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt

from xg_firedrake.output.table import Table, read_csv

HERE = Path(__file__).parent
DOCS = HERE.parent / "docs"
NAMES = {
    "ngsolve": "NGSolve",
    "xg": "**`xg.solve`**",
    "direct": '`"direct"`',
    "slate": "plain Slate",
    "three": '`"three"`',
    "afw": "`xg.AFW`",
}


def read(name: str) -> Table:
    """Return the results of one part."""
    return read_csv(HERE / "results" / f"{name}.csv")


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
    return [{heading: NAMES.get(row[name], row[name]) for name, heading in headings.items()} for row in table]


def tables() -> dict[str, list[dict[str, Any]]]:
    """Return the rows of each table of the page."""
    contenders, headline, local = read("contenders"), [], []
    for (case,), part in contenders.groups("case").items():
        by = {row["contender"]: row for row in part}
        peer, ours, direct = by["ngsolve"], by["xg"], by["direct"]
        headline.append(
            {
                "Case": case,
                "Times faster": ours["speedup"],
                "Target": ours["target"],
                "Peak memory ratio": ours["peak_mb"] / peer["peak_mb"],
                "Error ratio": f"{ours['error'] / peer['error']:.3f}",
            }
        )
        local.append(
            {
                "Case": case,
                "Condensation, over Slate's": ours["assemble"] / by["slate"]["assemble"],
                "Further load, over the first direct solve": direct["further_load"] / direct["seconds"],
            }
        )
    times = {"seconds": "Total s", "assemble": "Assemble", "factor": "Factor", "solve": "Solve"}
    per_unknown = {"us_per_unknown": "µs per unknown", "kb_per_unknown": "kB per unknown"}
    return {
        "headline": headline,
        "local": local,
        "contenders": pick(
            contenders, case="Case", contender="Solver", unknowns="Unknowns", **times, peak_mb="Peak MB", error="Error"
        ),
        "first_run": pick(read("first_run"), contender="Solver", cold="Empty caches, s", warm="Full caches, s"),
        "iterations": read("iterations").rows,
        "scaling": pick(
            read("scaling"),
            case="Case",
            unknowns="Unknowns",
            iterations="Iterations",
            seconds="Seconds",
            peak_mb="Peak MB",
            estimate_mb="Estimated MB",
            **per_unknown,
        ),
        "ranks": pick(read("ranks"), mesh="Mesh", one="One rank, s", two="Two ranks, s", speedup="Times faster"),
        "weights": pick(
            read("weights"),
            gamma="γ in the core",
            iterations="Iterations",
            iterative="Iterative, s",
            direct="Direct, s",
        ),
    }


def draw() -> None:
    """Plot error against time."""
    figure, ax = plt.subplots(figsize=(5.5, 3.8), layout="constrained")
    for (contender, degree), part in read("accuracy").groups("contender", "degree").items():
        ax.loglog(
            part["seconds"],
            part["error"],
            "o-" if contender == "xg" else "s--",
            color=f"C{degree}",
            label=f"{contender.upper()}, r = {degree}",
        )
    ax.set(xlabel="seconds", ylabel="L² error of u", title="Unit cube, k = 1")
    ax.set_xticks([0.3, 1, 3, 10], ["0.3", "1", "3", "10"])
    ax.tick_params(axis="x", which="minor", labelbottom=False)
    figure.legend(loc="outside right center", frameon=False)
    figure.savefig(DOCS / "images" / "error_against_time.png", dpi=130)


if __name__ == "__main__":
    page = (DOCS / "performance.md").read_text(encoding="utf-8")
    for name, rows in tables().items():
        page = re.sub(
            rf"(<!-- {name} -->\n\n)(\|.*\n)*\n?", lambda match, rows=rows: f"{match[1]}{markdown(rows)}\n\n", page
        )
    (DOCS / "performance.md").write_text(page, encoding="utf-8")
    draw()
