"""The xg command. Most tests call it in this process, which saves starting Firedrake each time."""

import csv
import json
import logging
import re
import shlex
import warnings

import firedrake as fd
import meshio
import numpy as np
import pytest
from support import DATA, ROOT, mesh, run

import xg_firedrake as xg
from xg_firedrake.cli import main
from xg_firedrake.methods.evaluation import l2_norm

SQUARE = shlex.quote(str(DATA / "meshes" / "square.msh"))


@pytest.fixture
def command(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in ("tsfc", "pyop2"):  # the command adds to these loggers for good
        monkeypatch.setattr(logging.getLogger(name), "filters", [])
        monkeypatch.setattr(logging.getLogger(name), "level", logging.WARNING)

    def call(line, status=0):
        with warnings.catch_warnings(action="default"):
            returned = main(shlex.split(line))
        captured = capsys.readouterr()
        assert returned == status, captured.err
        return captured

    return call


def column(path, name):
    return np.array([float(row[name] or "nan") for row in csv.DictReader(path.read_text().splitlines())])


def printed(name, text):
    return float(re.search(rf"\b{name} = ([-+.e\d]+)", text)[1])


def test_solve_prints_and_writes_the_solution_and_overwrites_nothing_unasked(command, tmp_path):
    line = f"solve {SQUARE} -k 1 --f -y,x^2 --rho 0.5 --regime dual --out out"
    x, y = fd.SpatialCoordinate(mesh(2))
    expected = l2_norm(xg.solve(xg.HodgeLaplace(mesh(2), 1, (-y, x**2)), xg.XG(rho=0.5, regime="dual")).u)
    assert printed("u", command(line).out) == pytest.approx(expected, rel=1e-9)
    assert l2_norm(xg.load(tmp_path / "out" / "solution.h5").u) == pytest.approx(expected)
    assert meshio.read(tmp_path / "out" / "solution.vtu").point_data.keys() == {"sigma", "xi", "u"}
    (tmp_path / "out" / "solution.png").write_text("mine")
    assert "--force" in command(line, 2).err
    assert (tmp_path / "out" / "solution.png").read_text() == "mine"
    command(line + " --force")
    assert (tmp_path / "out" / "solution.png").read_bytes().startswith(b"\x89PNG")


def test_boundary_data_and_materials(command):
    """Two layers in series carry the flux 1 / (0.5/1 + 1/4) through a volume of 1.5."""
    part = shlex.quote(str(DATA / "files" / "part41.msh"))
    out = command(
        f"solve {part} -k 0 --degree 0 --essential all u='min(4*z/3, 0.5 + z/3)' --weight xi base=1 --weight xi"
        " 'côté haut=4'"
    ).out
    assert printed("xi", out) == pytest.approx(4 / 3 * 1.5**0.5)


def test_a_removed_mean_is_one_line(command):
    assert re.search(
        r"^xg: warning: .*its mean, 2, was removed.*$", command("solve square:2 -k 0 --f 2").err, re.MULTILINE
    )


@pytest.mark.usefixtures("no_compilation")
@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("", "COMMAND"),
        ("solve square:2 --f 1", "-k"),
        ("solve square:2 -k 1", "--f"),
        ("solve missing.msh -k 0 --f 1", "missing.msh"),
        ("solve disc:2 -k 0 --f 1", "lshape"),
        ("solve square:2 -k 3 --f 1", "k must be"),
        ("solve square:2 -k 1 --f 1,2,3", "shape"),
        ("solve square:2 -k 0 --f z", "2D"),
        ("solve square:2 -k 0 --f 'open(1)'", "not allowed"),
        ("solve square:2 -k 0 --f 1 --rho -1e-3", "rho"),
        ("solve square:2 -k 0 --f 1 --family other", "--family"),
        ("solve square:2 -k 0 --f 1 --method afw --rho 1", "no penalties"),
        ("solve square:2 -k 0 --f 1 --essential wall", "xmin"),
        ("solve square:2 -k 0 --f 1 --essential 1 xi=0", "u=FORMULA"),
        ("solve square:2 -k 0 --f 1 --essential 1 --natural 1", "twice"),
        ("solve square:2 -k 0 --f 1 --memory 1e-9", "--memory inf"),
        (f"solve square:2 -k 0 --f 1 --out {SQUARE}/out", "Cannot write"),
        ("converge square:2 -k 0 --levels 0", "--levels"),
    ],
)
def test_errors_are_one_line(command, line, message):
    (only,) = command(line, 2).err.splitlines()
    assert only.startswith("xg: error:") and message in only


def test_info(command):
    out = command("info frame:2").out
    assert all(text in out for text in ["64 triangles", "5 (inner)", "(1, 1, 0)", f"worst {2 * 2**0.5 - 2:.3g}"])


@pytest.mark.xdist_group("inf-sup")
def test_infsup(command, tmp_path):
    command("infsup square:4 -k 1 --degree 0 --rho 1 1e-2 --out .")
    assert column(tmp_path / "infsup.csv", "beta") == pytest.approx([0.05778, 0.2249], rel=3e-4)


@pytest.mark.xdist_group("n2k1")
def test_converge(command, tmp_path):
    command("converge square:4 -k 1 --out .")
    assert column(tmp_path / "convergence.csv", "energy_rate")[-1] == pytest.approx(2, abs=0.05)


def test_eigen(command, tmp_path):
    command("eigen square:6 -k 0 --essential all --count 3 --out .")
    assert column(tmp_path / "eigenvalues.csv", "eigenvalue") == pytest.approx(np.pi**2 * np.array([2, 5, 5]), rel=2e-2)


def test_decompose(command):
    out = command("decompose frame:4 -k 1 --f x,y --rho 1e-5").out
    assert printed("coexact", out) + printed("harmonic", out) < 1e-3 * printed("exact", out)


@pytest.mark.xdist_group("n2k1")
def test_adapt(command, tmp_path):
    command("adapt lshape:2 -k 1 --eigenpair 0 --max-cells 300 --out .")
    assert column(tmp_path / "steps.csv", "eigenvalue")[-1] == pytest.approx(1.47562182408, rel=1e-3)


def test_help_needs_no_firedrake():
    result = run("-X", "importtime", "-m", "xg_firedrake", "solve", "--help")
    assert result.returncode == 0 and "--formulation" in result.stdout and "1000 characters" in result.stdout
    assert "petsc4py" not in result.stderr


def test_compilation_is_announced_only_when_it_happens(tmp_path):
    caches = {"FIREDRAKE_TSFC_KERNEL_CACHE_DIR": str(tmp_path / "tsfc"), "PYOP2_CACHE_DIR": str(tmp_path / "pyop2")}
    cold, warm = (
        run("-m", "xg_firedrake", "solve", "square:2", "-k", "2", "--f", load, env=caches) for load in ("2*x", "3*x")
    )
    assert cold.returncode == warm.returncode == 0
    assert "compiling kernels" in cold.stderr and warm.stderr == ""
    assert printed("u", warm.stdout) == pytest.approx(1.5 * printed("u", cold.stdout))


def test_sources_parts_and_values_in_points(command, tmp_path):
    def summary(line):
        command(f"solve {line} --out results --force")
        return json.loads((tmp_path / "results" / "solution.json").read_text())

    green = summary('square:16 -k 0 --essential all --point-source "0.5, 0.5" 2 --at "0.5,0.2"')
    assert [green["outflow"]["all"], green["at_0.5,0.2"]["u"]] == pytest.approx([2, 2 * 0.09183], rel=1e-2)
    magnet = summary('square:4 -k 0 --essential ymin,ymax --impressed xi "0, 2*y" --at "0.3,0.4"')
    assert [magnet["at_0.3,0.4"][name] for name in ("xi_x", "xi_y")] == pytest.approx([0, 1], abs=1e-9)
    gradient = summary('square:4 -k 1 --f "1, 0" --part coexact --reaction 4 --at "0.3,0.4"')
    assert gradient["at_0.3,0.4"]["u_x"] == pytest.approx(1 / 4)
    assert "outside" in command('solve square:4 -k 0 --f 1 --at "2, 2"', status=2).err


@pytest.mark.exhaustive
def test_a_sheet_in_a_case_file(command, tmp_path):
    path = (DATA / "files" / "interior_wall.msh").as_posix()
    (tmp_path / "case.toml").write_text(f'mesh = "{path}"\nk = 0\nreaction = 1\nsheet.septum.f = 3\nout = "results"\n')
    command("run case.toml")
    solution = xg.load(tmp_path / "results" / "solution.h5")
    domain = solution.problem.mesh
    area = fd.assemble(1 * fd.dS(xg.marker_names(domain)["faces"]["septum"], domain=domain))
    assert fd.assemble(solution.u * fd.dx) == pytest.approx(3 * area)


def test_the_magnet_has_the_field_of_plain_firedrake(command, tmp_path):
    command(f"run {ROOT / 'demos' / 'magnet.toml'} --out magnet")
    gap = json.loads((tmp_path / "magnet" / "solution.json").read_text())["at_0.025,_0.0001"]

    domain, mu_0 = xg.load_mesh(ROOT / "demos" / "meshes" / "magnet.msh"), 4e-7 * np.pi
    cells, space = xg.marker_names(domain)["cells"], fd.FunctionSpace(domain, "CG", 2)
    u, v, potential = fd.TrialFunction(space), fd.TestFunction(space), fd.Function(space)
    permeabilities = {"air": 1, "magnet": 1.05, "yoke": 2000}
    a = sum(fd.dot(fd.curl(u), fd.curl(v)) / mu * fd.dx(cells[name]) for name, mu in permeabilities.items())
    L = fd.dot(fd.as_vector([0, 1.2]), fd.curl(v)) / 1.05 * fd.dx(cells["magnet"])
    fd.solve(a == L, potential, bcs=fd.DirichletBC(space, 0, "on_boundary"))
    field = fd.Function(fd.VectorFunctionSpace(domain, "DG", 1)).interpolate(fd.curl(potential))
    (expected,) = fd.PointEvaluator(domain, [(0.025, 0.0001)]).evaluate(field)
    assert mu_0 * gap["xi_x"] == pytest.approx(expected[1], rel=1e-3)


def test_resuming_without_the_options_of_the_problem_gets_a_warning(command):
    run = "evolve square:2 -k 0 --equation heat --dt 0.1 --steps 1"
    command(f"{run} --weight u 5 --essential all u=1 --out first")
    assert "repeat the options" in command(f"{run} --resume first/state.h5").err
    assert "repeat" not in command(f"{run} --weight u 5 --essential all u=1 --resume first/state.h5").err
