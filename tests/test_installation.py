"""What editors see, the versions that we accept, and the demo from a clone and from an installed package."""

import configparser
import re
import runpy
import shutil
import subprocess
import sys

import firedrake as fd
import numpy as np
import pytest
from packaging.requirements import Requirement
from support import ROOT, run

import xg_firedrake as xg
from xg_firedrake._support import backend, versions


def test_mypy_rejects_misspelt_arguments_and_choices(tmp_path):
    lines = [
        "import xg_firedrake as xg",
        "problem = xg.HodgeLaplace(xg.domain('disk'), k=1)",
        "count: int = xg.solve(problem, xg.XG(regime='dual'), 'flux').info.unknowns",
        "xg.XG(degre=2)",
        "xg.XG(regime='duel')",
        "xg.eigenpairs(problem, formulaton='flux')",
        "xg.slove(problem)",
    ]
    (tmp_path / "program.py").write_text("\n".join(lines))
    result = run("-m", "mypy", "--follow-imports=silent", tmp_path / "program.py", cwd=ROOT)
    assert [line.split(":")[1] for line in result.stdout.splitlines() if ": error:" in line] == ["4", "5", "6", "7"]


def test_another_firedrake_gets_a_clear_message(monkeypatch, capsys):
    config = configparser.ConfigParser()
    config.read(ROOT / "setup.cfg")
    assert f"firedrake{versions.FIREDRAKE}" in config["options"]["install_requires"].split()
    monkeypatch.setattr("importlib.metadata.version", lambda name: "2025.4.2")
    assert "has 2025.4.2" in versions.firedrake_fault.__wrapped__()
    assert runpy.run_path(str(ROOT / "scripts" / "install_requirements.py"))["main"]([]) == 1
    assert "firedrake 2025.4.2" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("name", "version"), [("rtree", "1.4.0"), ("numpy", "2.0.2"), ("firedrake", "2026.11.0.dev0"), ("h5py", "3.12.1")]
)
def test_versions_that_do_not_work_are_not_admitted(name, version):
    config = configparser.ConfigParser()
    config.read(ROOT / "setup.cfg")
    requirements = {item.name: item for item in map(Requirement, config["options"]["install_requires"].split())}
    assert not requirements[name].specifier.contains(version, prereleases=True)


def test_the_compiler_does_not_spoil_an_interpolation():
    """GCC 15 makes garbage of this kernel unless the backend turns off its loop vectorizer."""
    mesh = fd.UnitSquareMesh(4, 4)
    field = fd.Function(fd.FunctionSpace(mesh, fd.BrokenElement(fd.FiniteElement("N1curl", mesh.ufl_cell(), 2))))
    field.dat.data[:] = np.random.default_rng(0).random(field.dat.data.shape)
    turned = backend.interpolate(fd.perp(field), fd.VectorFunctionSpace(mesh, "DG", 2))
    assert fd.norm(turned - fd.perp(field)) < 1e-13 * fd.norm(field)


def check_demo(result, folder):
    """The unknowns are those of 4,088 interior faces with 6 each, and of 2,293 cells with 4 + 4 + 6."""
    assert result.returncode == 0, result.stderr
    assert re.findall(r"Unknowns.* ([0-9,]+)", result.stdout) == [f"{6 * 4088 + 14 * 2293:,}", f"{6 * 4088:,}"]
    distances = [float(text) for text in re.findall(r"solver's: (.*)", result.stdout)]
    assert len(distances) == 3 and max(distances) < 1e-7
    output = folder / "output" / "demo"
    assert all((output / name).stat().st_size > 1e4 for name in ("solution.png", "inf_sup.png", "solution.vtu"))
    assert xg.Table.load(output / "inf_sup.csv")["beta"][-1] == pytest.approx(5**0.5 - 2, rel=1e-3)


@pytest.mark.xdist_group("n3k1")
def test_the_demo_condenses_and_measures(tmp_path):
    check_demo(run(ROOT / "demos" / "quickstart.py", cwd=tmp_path), tmp_path)


@pytest.mark.exhaustive
@pytest.mark.parametrize("kind", ["wheel", "git"])
def test_an_installed_package_runs_the_demo_and_the_command(tmp_path, kind):
    source, site = tmp_path / "source", tmp_path / "site"
    shutil.copytree(ROOT / "xg_firedrake", source / "xg_firedrake")
    for name in ("setup.cfg", "pyproject.toml", "README.md", "LICENSE", ".gitignore"):
        shutil.copy(ROOT / name, source)
    pip = [sys.executable, "-m", "pip", "--quiet"]
    if kind == "wheel":
        subprocess.run([*pip, "wheel", "--no-deps", "--wheel-dir", tmp_path, source], check=True)
        (package,) = tmp_path.glob("*.whl")
    else:
        for command in ("init", "add .", "-c user.name=test -c user.email=test@localhost commit -m test"):
            subprocess.run(["git", *command.split()], cwd=source, check=True, capture_output=True)
        package = f"git+{source.as_uri()}"
    subprocess.run([*pip, "install", "--no-deps", "--target", site, package], check=True)
    shutil.rmtree(source)

    shutil.copy(ROOT / "demos" / "quickstart.py", tmp_path)
    (tmp_path / "meshes").symlink_to(ROOT / "demos" / "meshes")
    outside = {"cwd": tmp_path, "env": {"PYTHONPATH": str(site)}}
    check_demo(run("quickstart.py", **outside), tmp_path)
    result = run(site / "bin" / "xg", "doctor", **outside)
    assert result.returncode == 0 and f"in {site}" in result.stdout, result.stderr
    result = run(site / "bin" / "xg", "solve", "square:2", "-k", "1", "--f", "1, 2", **outside)
    assert result.returncode == 0 and "L2 norms" in result.stdout, result.stderr
