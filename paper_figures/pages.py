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
        "two_norms",
        "check_spaces",
        "quasi_optimality",
        "convergence",
        "singular",
        "conforming_limit",
        "hybridization",
        "examples_3d",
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
# The figures of the paper's demos, with their captions. Other demos have a figure or a picture of their own name.
FIGURES = {
    "inf_sup": {
        "inf_sup_cases": (
            "The four-field β in the paper's norm, at degree 0. (a) At ρ = 1, where it is least, it settles. In 3D"
            " the length scale is 32. (b) With a strong penalty of the wrong power it falls like h^0.4 (n = 2, k = 1)."
        ),
    },
    "two_norms": {
        "inf_sup": (
            "The four-field β for 1-forms on the unit square, at degree 1 in the primal regime, (a) over ρ and (b)"
            " over h. In the paper's norm it tends to √5 − 2, the smaller |λ| of the block [[4, 1], [1, 0]] that joins"
            " ξ̌⋆ and the jump of u. The 4 is the form's 1/b = 4ρh over the norm's ρh, so that value is the same for"
            " every domain and degree. In the norm of the method's own penalties, β tends to the conforming method's"
            " constant."
        ),
        "inf_sup_limits": (
            "The same β (a) over the degree, and (b) over the aspect ratio of the cells, with the paper's h and with"
            " the default one."
        ),
    },
    "check_spaces": {
        "check_spaces": (
            "The seven-field β in the penalty norm with one smaller check space, for 1-forms on the square at degree"
            " 1 and ρ = 1e-3. The bold entries have the space that the paper assumes."
        ),
    },
    "quasi_optimality": {
        "quasi_optimality": (
            "The error in the paper's norm over that of the best approximation, for 1-forms on the square at degree 0."
        ),
    },
    "convergence": {
        "convergence": ("Errors in the paper's norm on the square, at degrees 0 to 2."),
    },
    "singular": {
        "singular": ("Errors in the paper's norm for the singular 1-form of the L-shape, at ρ = 1e-2."),
    },
    "conforming_limit": {
        "conforming_limit": (
            "The distance to the conforming solution in the norm of Theorem 5.2, for the worst load of norm 1. The"
            " degree is 1 in 2D and 0 in 3D."
        ),
    },
    "hybridization": {
        "sparsity": ("The matrix of seven fields and that of the two fluxes, on eight triangles at degree 1."),
    },
}
_RESULTS = """# Results

Each claim has a script in `demos/` that measures it and exits with an error if it fails. `make figures` runs them all
and writes this page and the [gallery](gallery.md); the numbers behind both are in `paper_figures/data/`. Unless a claim
says otherwise, the method is trimmed and primal.

A *control* is a broken method or operator, which the same test must catch.

A constant *settles* if it has a positive, finite limit as h or ρ falls. From one value to the next it behaves like a
power. Either the last exponent is below 0.01, or it is below 0.1 and shrinks at least like √h or √ρ, so that the
further losses add up to a bounded factor. A constant that behaves like one power throughout does not pass.
"""
_GALLERY = """# Gallery

Run a demo with `scripts/run python demos/paper/NAME.py` or `demos/applications/NAME.py`, or with `--quick` for its
smallest case. Above its line `# The verdict`, each is a lesson that you can paste into a notebook. In the plots a
triangle shows the slope that theory gives. [Results](results.md) has the numbers, also of the demos without a picture.
"""


def _script(name: str) -> str:
    (path,) = HERE.parent.glob(f"demos/*/{name}.py")
    return path.relative_to(HERE.parent).as_posix()


def _claim(name: str) -> str:
    return str(ast.get_docstring(ast.parse((HERE.parent / _script(name)).read_text(encoding="utf-8"))))


def _results() -> Iterator[str]:
    yield _RESULTS
    for heading, names in RESULTS.items():
        yield f"## {heading}\n"
        for name in names:
            yield f"### `{_script(name)}`\n\n{_claim(name)}\n\n| Claim | Measured | Verdict |\n| --- | --- | --- |"
            for row in xg.Table.load(HERE / "data" / f"{name}_verdicts.csv"):
                yield f"| {row['claim']} | {row['measured']} | {row['verdict'].lower()} |"
            yield ""


def _gallery() -> Iterator[str]:
    yield _GALLERY
    for heading, names in RESULTS.items():
        yield f"## {heading}\n"
        for name in names:
            summary = " ".join(_claim(name).partition("\n\n")[0].split())
            own = {stem: summary for stem in (name, f"data/{name}") if (HERE / f"{stem}.png").exists()}
            anchor = _script(name).replace("/", "").replace(".", "")
            for stem, caption in FIGURES.get(name, own).items():
                yield f"![{name}](../paper_figures/{stem}.png)\n\n[`{name}`](results.md#{anchor}): {caption}\n"


def write_pages() -> None:
    """Write both pages."""
    for name, lines in (("results", _results()), ("gallery", _gallery())):
        (HERE.parent / "docs" / f"{name}.md").write_text("\n".join(lines), encoding="utf-8")
