"""One dimension, where a face is a point."""

import firedrake as fd
import meshio
import numpy as np
import pytest
from support import assert_same_fields, case, moved

import xg_firedrake as xg
from xg_firedrake.cli import main

pytestmark = pytest.mark.xdist_group("intervals")


def graded(cells):
    """The interval (0, 1), with cells of unequal lengths so that no symmetry hides a fault."""
    return moved(fd.UnitIntervalMesh(cells), lambda x: x * (1 + x) / 2)


def smooth(mesh, k):
    return xg.manufactured(mesh, k, fd.exp(2 * fd.SpatialCoordinate(mesh)[0]), boundary={1: xg.Essential()})


@pytest.mark.parametrize(
    ("n", "k", "method"),
    [
        case(
            1,
            k,
            kind(degree, regime=regime),
            quick=(k, kind, degree, regime) == (1, xg.XG, 1, "primal"),
            group="intervals",
        )
        for k in (0, 1)
        for kind, degree in ((xg.XG, 0), (xg.XG, 1), (xg.AFW, 2))
        for regime in ("primal", "dual")
    ],
)
def test_convergence(n, k, method):
    def errors(problem):
        solution = xg.solve(problem, method)
        derivative = solution.sigma if k else -solution.xi
        return np.array([fd.errornorm(problem.exact, solution.u), fd.norm(2 * problem.exact - derivative)])

    assert np.log2(errors(smooth(graded(8), k)) / errors(smooth(graded(16), k))).min() > method.degree + 0.9


@pytest.mark.exhaustive
@pytest.mark.parametrize("k", [0, 1])
def test_all_formulations_agree(k):
    problem = smooth(graded(5), k)
    expected = xg.solve(problem, formulation="seven")
    for formulation in ("three", "four-I", "four-II", "flux", "trace", "tangential"):
        assert_same_fields(xg.solve(problem, formulation=formulation), expected, 1e-9)
    assert_same_fields(xg.solve(problem, local_solver="slate"), expected, 1e-9)


@pytest.mark.exhaustive
def test_the_heat_flux_through_a_wall():
    """Brick, 0.2 m at 0.7 W/(m K), and a vacuum panel, 0.05 m at 0.004, between 20 and −10 degrees."""
    mesh = fd.IntervalMesh(5, 0.25)
    conductivity = fd.Function(fd.FunctionSpace(mesh, "DG", 0))
    conductivity.interpolate(fd.conditional(fd.SpatialCoordinate(mesh)[0] < 0.2, 0.7, 0.004))
    boundary = {1: xg.Essential(u=20), 2: xg.Essential(u=-10)}
    solution = xg.solve(xg.HodgeLaplace(mesh, 0, boundary=boundary, weights={"xi": conductivity}))
    assert solution.xi.dat.data_ro == pytest.approx(30 / (0.2 / 0.7 + 0.05 / 0.004), rel=1e-9)


def test_topology():
    mesh = xg.domain("interval", 3)
    counts = [xg.betti_numbers(mesh, boundary) for boundary in (None, xg.Essential(), {"xmin": xg.Essential()})]
    assert [*counts, xg.betti_numbers(fd.PeriodicUnitIntervalMesh(3))] == [(1, 0), (0, 1), (0, 0), (1, 1)]


@pytest.mark.exhaustive
def test_adaptivity_finds_a_boundary_layer():
    def problem(mesh):
        return xg.HodgeLaplace(mesh, 0, boundary={"xmin": xg.Essential(u=1)}, reaction=1e6)

    last = xg.adapt(problem, xg.domain("interval", 4), max_cells=40, progress=False)[-1]
    assert fd.assemble(last.u * fd.dx) == pytest.approx(1e-3, rel=1e-4)


def test_files_and_pictures(tmp_path):
    solution = xg.solve(smooth(graded(16), 1))
    xg.write_vtk(solution, tmp_path / "a.vtu")
    written, (curve,) = meshio.read(tmp_path / "a.vtu"), xg.plot(solution).lines
    assert written.point_data["u"] == pytest.approx(np.exp(2 * written.points[:, 0]), rel=1e-2)
    assert curve.get_ydata() == pytest.approx(np.exp(2 * curve.get_xdata()), rel=1e-2, nan_ok=True)
    xg.save(solution, tmp_path / "a.h5")
    assert_same_fields(xg.load(tmp_path / "a.h5"), solution)
    with pytest.raises(xg.InputError, match="On intervals"):
        xg.solve(solution.problem, solver_parameters="iterative")


@pytest.mark.exhaustive
def test_the_command(tmp_path, capsys):
    assert main(["info", "interval:4"]) == 0
    assert main(["solve", "interval:4", "-k", "1", "--f", "1", "--degree", "2", "--out", str(tmp_path)]) == 0
    assert f"u = {120**-0.5:.10g}" in capsys.readouterr().out  # u = x(1 − x)/2
    assert main(["converge", "interval:4", "-k", "1", "--levels", "2"]) == 0
