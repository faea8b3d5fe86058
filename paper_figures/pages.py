"""The pages docs/results.md and docs/gallery.md, from the demos' claims, verdicts and pictures."""

import ast
from collections.abc import Iterator
from pathlib import Path

import xg_firedrake as xg

HERE = Path(__file__).parent
RESULTS = {
    "The paper": [
        "equivalence",
        "continuous_inf_sup",
        "averaging",
        "brezzi",
        "inf_sup",
        "convergence",
        "singular",
        "conforming_limit",
        "hybridization",
        "examples_3d",
        "unstable",
    ],
    "Beyond the paper": [
        "dirichlet",
        "materials",
        "darcy",
        "magnetostatics",
        "periodic_cell",
        "curved",
        "permeable_sphere",
        "surfaces",
        "sphere_inf_sup",
        "eigenvalues",
        "wrong_field",
        "estimator",
        "adaptivity",
        "postprocessing",
    ],
    "Cavities, time and terms of your own": [
        "maxwell",
        "time_stepping",
        "fully_implicit",
        "saturation",
        "stokes",
        "inverse_problem",
    ],
}
_RESULTS = """# Results

Each claim has a script in `demos/` that measures it and exits with an error if it fails. `make figures` runs them
all and writes this page and the [gallery](gallery.md); the numbers behind both are in `paper_figures/data/`. Unless a
claim says otherwise, the method is trimmed and primal. A constant counts as uniform if it falls more slowly than ρ^0.1
between the two smallest ρ, and than h^0.5 between the two finest meshes.
"""
_GALLERY = """# Gallery

Run a demo with `scripts/run python demos/NAME.py`, or with `--quick` for its smallest case. In the plots a triangle
shows the slope that theory gives. [Results](results.md) has the numbers, also of the demos without a picture.
"""


def _claim(name: str) -> str:
    return str(ast.get_docstring(ast.parse((HERE.parent / "demos" / f"{name}.py").read_text(encoding="utf-8"))))


def _results() -> Iterator[str]:
    yield _RESULTS
    for heading, names in RESULTS.items():
        yield f"## {heading}\n"
        for name in names:
            yield f"### `demos/{name}.py`\n\n{_claim(name)}\n\n| Claim | Measured | Verdict |\n| --- | --- | --- |"
            for row in xg.Table.load(HERE / "data" / f"{name}_verdicts.csv"):
                yield f"| {row['claim']} | {row['measured']} | {row['verdict'].lower()} |"
            yield ""


def _gallery() -> Iterator[str]:
    yield _GALLERY
    for heading, names in reversed(RESULTS.items()):
        yield f"## {heading}\n"
        for name in names:
            figure = "sparsity" if name == "hybridization" else name
            for path in filter(lambda path: (HERE / path).exists(), (f"{figure}.png", f"data/{name}.png")):
                summary = " ".join(_claim(name).partition("\n\n")[0].split())
                yield f"[`{name}`](results.md#demos{name}py): {summary}\n\n![{name}](../paper_figures/{path})\n"


def write_pages() -> None:
    """Write both pages."""
    for name, lines in (("results", _results()), ("gallery", _gallery())):
        (HERE.parent / "docs" / f"{name}.md").write_text("\n".join(lines), encoding="utf-8")
