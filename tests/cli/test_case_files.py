"""`xg run`, and the command as a part of other tools."""

import json
import re
import shlex

import pytest
from support import run

import xg_firedrake as xg
from xg_firedrake.cli import main

pytestmark = pytest.mark.xdist_group("quantities")
WALL = """# A wall, in W/(m·K)
mesh = "square:4"
k = 0
out = 'results\\wall'
conductivity = [
  [0.5, 0],
  [0, 2],
]

[essential.xmin]
u = 20

[robin.xmax]
coefficient = "1/8"
"""


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_a_case_as_windows_saves_it(encoding, tmp_path):
    (tmp_path / "wall.toml").write_bytes(WALL.replace("\n", "\r\n").encode(encoding))
    assert main(["run", str(tmp_path / "wall.toml")]) == 0
    outflow = json.loads((tmp_path / "results" / "wall" / "solution.json").read_text())["outflow"]
    assert [outflow[side] for side in ("xmin", "xmax", "all")] == pytest.approx([-2, 2, 0], abs=1e-9)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("k = 0", "k = 0\ndegre = 2", "line 4, key degre: there is no such option; use degree"),
        ("k = 0", 'k = "0"', "line 3, key k: it must be a whole number"),
        ("k = 0", "k = 5", "line 3, key k: k must be"),
        ("k = 0", "k = 0\nrho = -1", "line 4, key rho: rho must be"),
        ("k = 0", "k = 0\nf = [1, 2]", "line 4, key f: f has shape"),
        ("k = 0", "", "has no key k"),
        ("[0, 2]", "[0, -2]", "line 5, key conductivity: conductivity must be positive"),
        ("u = 20", "u = 2*x", "line 11, key u: "),
        ("u = 20", 'u = "open(x)"', "line 11, key essential.xmin.u: Cannot read"),
        ("u = 20", "degree = 2", "line 11, key essential.xmin.degree: essential takes u or sigma"),
        ("robin.xmax", "robin.right", "line 14, key robin.right.coefficient: boundary names the marker 'right'"),
        ("square:4", "none.msh", "line 2, key mesh: Cannot use"),
        ("square:4", "C:\\meshes", "line 2, key mesh: .*single quotes"),
        ("k = 0", "k =\N{NO-BREAK SPACE}0", "line 3, key k: .*no-break space in column 4"),
        ("u = 20", "u = \N{LEFT DOUBLE QUOTATION MARK}x", "line 11, key u: .*left double quotation mark in column 5"),
        ("k = 0", "k = 0\n```", "line 4: .*delete the lines of ```"),
    ],
)
def test_a_mistake_has_its_line_and_its_key(old, new, message, tmp_path, capsys):
    (tmp_path / "wall.toml").write_text(WALL.replace(old, new), encoding="utf-8")
    assert main(["run", str(tmp_path / "wall.toml")]) == 2
    assert re.search(message, capsys.readouterr().err) and not (tmp_path / "results").exists()


def test_a_run_in_time_resumes_in_its_folder(tmp_path):
    line = shlex.split("evolve interval:8 -k 0 --equation heat --f 2*t --u0 1 --dt 0.25 --steps 2 --out")
    assert main([*line, str(tmp_path)]) == 0 and main([*line, str(tmp_path)]) == 2
    assert main([*line, str(tmp_path), "--resume", str(tmp_path / "state.h5"), "--tableau", "Alexander"]) == 0
    assert xg.load(tmp_path / "state.h5").at(0.3) == pytest.approx(2)
    assert [row["t"] for row in json.loads((tmp_path / "energy.json").read_text())] == [0, 0.25, 0.5, 0.75, 1]
    assert (tmp_path / "series.pvd").read_text().count("<DataSet") == 5


@pytest.mark.parametrize("line", ["solve cube:40 -k 1 --f 1,0,0 --memory 8", "info cube:2000"])
def test_what_is_too_large_is_refused_before_its_mesh(line, monkeypatch, capsys):
    monkeypatch.setattr("xg_firedrake.solvers.plan.domain", xg.domain)
    monkeypatch.setattr("xg_firedrake.mesh.domains.domain", lambda *_, **__: pytest.fail("the mesh was built"))
    assert main(line.split()) == 2 and " GB" in capsys.readouterr().err


def test_a_closed_pipe_ends_quietly():
    script = "import os, sys; from xg_firedrake.cli import main; r, w = os.pipe(); os.close(r); os.dup2(w, 1);"
    result = run("-c", script + "sys.exit(main(['info', 'square:2']))")
    assert (result.returncode, result.stderr) == (0, "")


def test_the_doctor_reports(capsys, monkeypatch):
    assert main(["doctor"]) == 0
    assert re.search(
        "(?s)float64.*MUMPS +yes.*hypre +(yes|missing).*SLEPc +3.*MPI.*PyOP2 cache", capsys.readouterr().out
    )
    monkeypatch.setattr("xg_firedrake.cli.console.firedrake_fault", lambda: "It is too old.")
    assert main(["doctor"]) == 1 and "It is too old." in capsys.readouterr().out
