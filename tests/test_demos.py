"""Every demo confirms its claims and catches its controls: quickly in `make test`, and in full in `make test-all`."""

import ast
import re
import runpy
import sys

import numpy as np
import pytest
from support import ROOT, run

import xg_firedrake as xg
from demos.claims import Demo, settles, uniformity

DEMOS = sorted((ROOT / "demos").glob("*/*.py"))
# Demos that share their kernels with other tests run in the same process as those.
GROUPS = dict.fromkeys(["brezzi", "inf_sup", "two_norms", "check_spaces"], "inf-sup")
GROUPS |= dict.fromkeys(["adaptivity", "estimator", "singular"], "singular")
GROUPS |= dict.fromkeys(["equivalence", "hybridization", "convergence", "conforming_limit", "materials"], "n2k1")
GROUPS |= {"periodic_cell": "periodic", "curved": "curved", "surfaces": "surfaces", "time_stepping": "time"}
GROUPS |= dict.fromkeys(["saturation", "inverse_problem"], "own terms")
SIZES = 0.5 ** np.arange(2, 7)


@pytest.mark.filterwarnings("default::xg_firedrake.errors.XGWarning")
@pytest.mark.parametrize(
    "options", [["--quick"], pytest.param([], marks=pytest.mark.exhaustive)], ids=["quick", "full"]
)
@pytest.mark.parametrize(
    "path",
    [
        pytest.param(path, id=path.stem, marks=pytest.mark.xdist_group(GROUPS.get(path.stem, path.stem)))
        for path in DEMOS
    ],
)
def test_demo(path, options, monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", [path.name, *options])
    with pytest.raises(SystemExit) as stopped:
        runpy.run_path(str(path), run_name="__main__")
    output = capsys.readouterr().out
    assert stopped.value.code == 0 and "HOLDS" in output, output
    assert "CAUGHT" in output or path.parent.name != "paper"


@pytest.mark.parametrize("path", DEMOS, ids=lambda path: path.stem)
def test_a_lesson_needs_only_public_names(path):
    """What stands above the verdict can be pasted into a notebook."""
    lesson, _ = path.read_text().split("# The verdict\n")
    tree = ast.parse(lesson)
    modules = {node.module for node in ast.walk(tree) if isinstance(node, ast.ImportFrom)}
    assert not {name for name in modules if name.startswith(("demos", "xg_firedrake"))} - {"xg_firedrake.exterior"}
    assert set(re.findall(r"\bxg\.(\w+)", lesson)) <= set(xg.__all__) and not re.search(r"\._\w|__file__", lesson)
    assert any(isinstance(node, ast.FunctionDef) and node.args.args for node in tree.body)
    unknown = run("-m", "ruff", "check", "--isolated", "--select=F821", "-", input=lesson)
    assert unknown.returncode == 0, unknown.stdout


@pytest.mark.parametrize(
    ("values", "expected"),
    [
        (0.2 + 0 * SIZES, True),
        (0.03 + SIZES**2, True),
        (0.2 + SIZES / 2, True),
        (SIZES**0.4, False),
        (SIZES**0.05, False),
        (SIZES**0.4 + SIZES**2, False),
        (1 / np.log(1 / SIZES), False),
        (0 * SIZES, False),
    ],
)
def test_only_values_with_a_positive_limit_settle(values, expected):
    assert settles(SIZES, values)[0] == expected


def test_uniformity_is_tested_in_both_parameters():
    for beta, expected in [
        (lambda h, rho: 0.2, True),
        (lambda h, rho: h**0.4, False),
        (lambda h, rho: rho**0.05, False),
    ]:
        table = xg.Table({"h": h, "rho": rho, "beta": beta(h, rho)} for h in SIZES for rho in (1, 1e-2, 1e-4))
        inverse = xg.Table(row | {"beta": 1 / row["beta"]} for row in table)
        assert uniformity(table, "beta").holds == uniformity(inverse, "beta", is_upper_bound=True).holds == expected


@pytest.mark.parametrize(("kind", "holds", "word"), [("verdict", False, "FAILS"), ("control", True, "MISSED")])
def test_a_false_claim_or_a_missed_control_fails_the_demo(kind, holds, word, monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", ["demo.py"])
    demo = Demo("A claim.")
    getattr(demo, kind)("something", holds, "1")
    with pytest.raises(SystemExit) as stopped:
        demo.finish()
    assert stopped.value.code == 1 and word in capsys.readouterr().out
