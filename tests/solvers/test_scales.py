"""Offsets, scales and contrasts cost the fluxes no digits, or there is a warning."""

import warnings

import firedrake as fd
import numpy as np
import pytest
from problem_cases import by_cell, by_cells, square
from support import run

import xg_firedrake as xg

slow = pytest.mark.exhaustive
pytestmark = pytest.mark.xdist_group("n2k0")


@pytest.mark.exhaustive
def test_the_default_solver_gives_the_heat_flux_through_foam_between_copper():
    """Between 294 K and 293 K the flux is that between 1 K and 0 K, also when the solver iterates."""
    mesh = fd.BoxMesh(15, 5, 5, 3, 1, 1)
    x = fd.SpatialCoordinate(mesh)[0]
    conductivity = by_cell(mesh, fd.conditional(abs(x - 1.5) < 0.5, 0.04, 400))
    ends = {1: xg.Essential(u=294), 2: xg.Essential(u=293)}
    solution = xg.solve(xg.HodgeLaplace(mesh, 0, boundary=ends, conductivity=conductivity))
    flux = 1 / (2 / 400 + 1 / 0.04)
    assert [solution.flux(2), solution.at((0.5, 0.51, 0.52), "flux_density")[0]] == pytest.approx([flux] * 2, rel=1e-5)


@pytest.mark.parametrize(
    ("k", "method"),
    [
        (0, xg.XG()),
        *(
            pytest.param(k, kind(regime=r), marks=slow)
            for k, r in [(0, "dual"), (2, "primal"), (2, "dual")]
            for kind in (xg.XG, xg.AFW)
        ),
        pytest.param(0, xg.AFW(), marks=slow),
    ],
    ids=str,
)
def test_one_pascal_above_the_atmosphere_drives_the_same_flow(k, method, tmp_path):
    mesh = fd.RectangleMesh(24, 8, 3, 1)
    conductivity = by_cells(mesh, lambda x: abs(x[:, 0] - 1.5) < 0.5, 1e-4, 1)
    ends = {1: xg.Dirichlet(u=1e8 + 1), 2: xg.Dirichlet(u=1e8), None: xg.Essential() if k else xg.Natural()}
    solution = xg.solve(xg.HodgeLaplace(mesh, k, boundary=ends, conductivity=conductivity), method)
    xg.save(solution, tmp_path / "offset.h5")
    fluxes = [solution.flux(2), xg.load(tmp_path / "offset.h5").flux(2), solution.at((0.5, 0.51), "flux_density")[0]]
    assert fluxes == pytest.approx([1 / (2 + 1e4)] * 3, rel=1e-6)
    assert solution.at((1.5, 0.51)) - 1e8 == pytest.approx(0.5, abs=1e-6)


def test_the_flux_through_a_stiff_robin_wall_balances_the_load_or_says_by_how_much_not():
    def flux(coefficient):
        wall = {"xmin": xg.Robin(coefficient=coefficient, u=293)}
        return xg.solve(xg.HodgeLaplace(square(), 0, f=1, boundary=wall)).flux("xmin")

    assert flux(1e9) == pytest.approx(1, rel=1e-6)
    with pytest.warns(xg.XGWarning, match="miss the balance"):
        flux(1e15)


@slow
def test_an_insulator_between_copper_electrodes():
    """The current in the copper at 1 V is below the last digit of the potential, and that at 0 V is not."""
    mesh = fd.RectangleMesh(12, 4, 3, 1)
    conductivity = by_cells(mesh, lambda x: abs(x[:, 0] - 1.5) < 0.5, 1e-8, 6e7)
    problem = xg.HodgeLaplace(mesh, 0, boundary={1: xg.Essential(u=1), 2: xg.Essential()}, conductivity=conductivity)
    with pytest.warns(xg.XGWarning, match="Round-off|miss the balance"):
        assert 1e8 * xg.solve(problem).flux(2) == pytest.approx(1, rel=1e-4)


@pytest.mark.parametrize("solver", ["direct", "iterative"])
@pytest.mark.parametrize("scale", [1e-160, 1e-290, 1e200])
def test_a_load_of_any_size_gives_u_in_proportion(scale, solver):
    solver = xg.Solver(xg.HodgeLaplace(square(), 0, 1.0, boundary=xg.Essential()), solver_parameters=solver)
    assert solver.solve(scale).at((0.3, 0.4)) / scale == pytest.approx(solver.solve().at((0.3, 0.4)))


@pytest.mark.exhaustive
def test_a_heat_run_may_reach_its_steady_state():
    """The steps go on when nothing changes any more."""
    ends = {"xmin": xg.Essential(u=1), "xmax": xg.Essential()}
    *_, state = xg.evolve(xg.HodgeLaplace(square(), 0, boundary=ends), dt=0.1, steps=500)
    assert state.at((0.25, 0.51)) == pytest.approx(0.75)


def test_an_absolute_tolerance_stops_the_iteration():
    """ksp_atol adjusts the solver on linear forms, as it does the one on the conforming complex."""
    problem = xg.HodgeLaplace(xg.domain("square", 6), 0, 1, boundary=xg.Essential())
    rough = xg.solve(problem, solver_parameters={"ksp_atol": 1e-2})
    assert fd.norm(rough.u) == pytest.approx(fd.norm(xg.solve(problem).u), rel=0.1)


@pytest.mark.exhaustive
def test_an_adaptive_periodic_run_returns_its_solutions():
    """Refining towards the corners of a periodic checkerboard ends with solutions, at worst with a warning."""

    def checkerboard(mesh):
        x, y = fd.SpatialCoordinate(mesh)
        conductivity = by_cell(mesh, fd.conditional((x - 0.5) * (y - 0.5) > 0, 100.0, 1.0))
        return xg.HodgeLaplace(mesh, 0, f=fd.sin(2 * np.pi * x), conductivity=conductivity)

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", xg.XGWarning)
        solutions = xg.adapt(checkerboard, fd.PeriodicUnitSquareMesh(4, 4), max_cells=6000, progress=False)
    assert len(solutions) > 10


@pytest.mark.exhaustive
def test_iterative_solves_on_two_ranks_give_their_memory_back():
    script = """
import gc, psutil, firedrake as fd, xg_firedrake as xg
problem, sizes = xg.HodgeLaplace(xg.domain("cube", 3), 1, (1, 0, 0)), []
for _ in range(25):
    xg.solve(problem, solver_parameters="iterative")
    gc.collect()
    sizes.append(psutil.Process().memory_info().rss / 1e6)
if fd.COMM_WORLD.rank == 0:
    print(sizes[-1] - sizes[4])
"""
    megabytes = float(run("-c", script, ranks=2).stdout)
    assert megabytes < 15


@slow
@pytest.mark.parametrize("method", [xg.XG(regime="dual"), xg.AFW(regime="dual")], ids=str)
def test_a_capacity_that_varies_does_not_change_a_steady_temperature(method, tmp_path):
    x, _ = fd.SpatialCoordinate(mesh := square())
    ends = {"xmin": xg.Essential(u=293), "xmax": xg.Essential(u=294)}
    solution = xg.solve(xg.HodgeLaplace(mesh, 0, boundary=ends, weights={"u": 1 + 3 * x}), method)
    xg.save(solution, tmp_path / "steady.h5")
    loaded = xg.load(tmp_path / "steady.h5")
    for result in (solution, loaded, xg.solve(loaded.problem, method)):
        assert result.at((0.01, 0.4)) - 293 == pytest.approx(0.01)
