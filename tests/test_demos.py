"""Every demo confirms its claims: in its quick form in `make test`, and in full in `make test-all`."""

import runpy
import sys

import pytest
from support import ROOT

import xg_firedrake as xg

DEMOS = sorted(path.stem for path in (ROOT / "demos").glob("*.py") if path.stem not in ("claims", "quickstart"))
# Demos that share their kernels with other tests run in the same process as those.
GROUPS = dict.fromkeys(["brezzi", "inf_sup", "unstable"], "inf-sup") | dict.fromkeys(
    ["adaptivity", "estimator", "singular"], "singular"
)
GROUPS |= dict.fromkeys(["equivalence", "hybridization", "convergence", "conforming_limit", "materials"], "n2k1")
GROUPS |= {"periodic_cell": "periodic", "curved": "curved", "surfaces": "surfaces", "time_stepping": "time"}
GROUPS |= dict.fromkeys(["saturation", "inverse_problem"], "own terms")


@pytest.fixture(autouse=True)
def demo_folder(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "demos")


@pytest.mark.filterwarnings("default::xg_firedrake.errors.XGWarning")
@pytest.mark.parametrize(
    "options", [["--quick"], pytest.param([], marks=pytest.mark.exhaustive)], ids=["quick", "full"]
)
@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=pytest.mark.xdist_group(GROUPS.get(name, name))) for name in DEMOS]
)
def test_demo(name, options, monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", [f"{name}.py", *options])
    with pytest.raises(SystemExit) as stopped:
        runpy.run_path(str(ROOT / "demos" / f"{name}.py"), run_name="__main__")
    assert stopped.value.code == 0 and "HOLDS" in capsys.readouterr().out


def test_a_false_claim_fails_the_demo(monkeypatch, capsys):
    from claims import RHOS, Demo, uniformity

    monkeypatch.setattr(sys, "argv", ["demo.py"])
    for beta in (lambda h, rho: 0.2 * h, lambda h, rho: min(0.2, rho**0.5)):
        demo = Demo("A claim.")
        demo.verdict(
            "uniform",
            *uniformity(
                xg.Table({"h": h, "rho": rho, "beta": beta(h, rho)} for h in (0.5, 0.25) for rho in RHOS), "beta"
            ),
        )
        with pytest.raises(SystemExit) as stopped:
            demo.finish()
        assert stopped.value.code == 1 and "FAILS" in capsys.readouterr().out
