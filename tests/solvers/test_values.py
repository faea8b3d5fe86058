"""A result keeps the data that it was computed with, and a stored problem can be solved again or is refused."""

import firedrake as fd
import numpy as np
import pytest
from problem_cases import by_cell, square
from scipy.constants import epsilon_0

import xg_firedrake as xg
from xg_firedrake.methods.evaluation import l2_norm

slow = pytest.mark.exhaustive
pytestmark = pytest.mark.xdist_group("n2k0")


def test_capacitance_matrix_from_kept_solutions():
    """The charges of a solution do not change when the voltages are set for the next one."""
    voltages = {"xmin": fd.Constant(0.0), "xmax": fd.Constant(0.0)}
    electrodes = {name: xg.Essential(u=voltage) for name, voltage in voltages.items()}
    solver = xg.Solver(xg.HodgeLaplace(square(0.01), 0, boundary=electrodes, conductivity=4 * epsilon_0))
    solutions = []
    for live in voltages:
        for name, voltage in voltages.items():
            voltage.assign(float(name == live))
        solutions.append(solver.solve())
    matrix = [[-solution.flux(name) / epsilon_0 for name in voltages] for solution in solutions]
    assert np.allclose(matrix, [[4, -4], [-4, 4]])


@pytest.mark.parametrize("what", ["checkpoint", "fluxes"])
def test_results_of_a_solution_after_its_data_have_changed(what, tmp_path):
    """u = 1 − x stays what it is when the Constant in its boundary data is given another value."""
    voltage = fd.Constant(1.0)
    ends = {"xmin": xg.Essential(u=voltage), "xmax": xg.Essential()}
    solution = xg.solve(xg.HodgeLaplace(square(), 0, boundary=ends, conductivity=1.0))
    voltage.assign(2.0)
    if what == "checkpoint":
        xg.save(solution, tmp_path / "first.h5")
        assert xg.load(tmp_path / "first.h5").flux("xmin") == pytest.approx(-1)
    else:
        assert fd.assemble(solution.fluxes.xi_star[0] * fd.ds(1)) == pytest.approx(1)


@pytest.mark.exhaustive
def test_a_stored_problem_without_a_boundary_is_solved_again(tmp_path):
    """On a sphere, the problem of a checkpoint has the solution that was stored."""
    mesh = xg.domain("sphere", 2)
    xg.save(xg.solve(xg.HodgeLaplace(mesh, 0, 1, reaction=1)), tmp_path / "sphere.h5")
    stored = xg.load(tmp_path / "sphere.h5")
    assert fd.norm(xg.solve(stored.problem).u) == pytest.approx(fd.norm(stored.u))


@pytest.mark.exhaustive
def test_a_dictionary_of_conditions_without_a_boundary():
    """On a periodic mesh, boundary={} is the default."""
    problem = xg.HodgeLaplace(fd.PeriodicUnitSquareMesh(3, 3), 0, 1, reaction=1, boundary={})
    assert fd.norm(xg.solve(problem).u) == pytest.approx(1)


@pytest.mark.exhaustive
def test_the_conforming_method_takes_boundary_data_from_any_space():
    mesh = xg.domain("square", 2)
    data = fd.Function(fd.FunctionSpace(mesh, "CG", 1)).interpolate(fd.SpatialCoordinate(mesh)[0])
    solution = xg.solve(xg.HodgeLaplace(mesh, 0, boundary=xg.Essential(u=data)), xg.AFW(1))
    assert solution.at((0.3, 0.4)) == pytest.approx(0.3)


@pytest.mark.exhaustive
def test_a_loaded_conforming_problem_can_be_solved_again(tmp_path):
    problem = xg.HodgeLaplace(xg.domain("square", 2), 0, boundary=xg.Essential(u=1.0))
    xg.save(xg.solve(problem, xg.AFW(1)), tmp_path / "solution.h5")
    stored = xg.load(tmp_path / "solution.h5")
    assert xg.solve(stored.problem, stored.method).at((0.3, 0.4)) == pytest.approx(1)


@pytest.mark.exhaustive
def test_a_solution_with_an_inflow_along_the_normal_can_be_saved(tmp_path):
    """The stored solution has the flux of the one that was computed."""
    mesh = xg.domain("square", 4)
    boundary = {"xmin": xg.Natural(xi=-fd.FacetNormal(mesh)), "xmax": xg.Essential()}
    xg.save(xg.solve(xg.HodgeLaplace(mesh, 0, boundary=boundary)), tmp_path / "inflow.h5")
    assert xg.load(tmp_path / "inflow.h5").flux("xmin") == pytest.approx(-1)


@slow
@pytest.mark.parametrize("method", [xg.XG(), xg.AFW()], ids=str)
def test_all_that_is_reported_stays(method, tmp_path):
    mesh, size = square(resolution=4), fd.Constant(1.0)
    x, y = fd.SpatialCoordinate(mesh)
    conductivity = by_cell(mesh, fd.Constant(2.0))
    walls = {"xmin": xg.Robin(coefficient=size), None: xg.Essential()}
    problem = xg.manufactured(mesh, 0, size * x**3 * y, boundary=walls, conductivity=conductivity, reaction=size)

    def report(solution):
        return [solution.flux("xmax"), solution.energy(), xg.estimate(solution).total, *xg.error_norms(solution)]

    expected, kept = report(xg.solve(problem, method)), xg.solve(problem, method)
    size.assign(5.0)
    conductivity.assign(7.0)
    assert report(kept) == pytest.approx(expected, rel=1e-12)
    xg.save(kept, tmp_path / "kept.h5")
    assert xg.solve(xg.load(tmp_path / "kept.h5").problem, method).flux("xmax") == pytest.approx(expected[0])


def test_a_stored_problem_that_had_the_time_is_refused(tmp_path):
    t = fd.Constant(0.0)
    problem = xg.HodgeLaplace(square(), 0, boundary={"xmin": xg.Essential(u=t), "xmax": xg.Essential()})
    first, *_, last = xg.evolve(problem, t=t, dt=0.02, steps=4)
    xg.save(first, tmp_path / "first.h5")
    stored = xg.load(tmp_path / "first.h5")
    assert stored.flux("xmin") == pytest.approx(first.flux("xmin")) != last.flux("xmin")
    for clock in (t, None):
        with pytest.raises(xg.InputError, match="depended on t"):
            xg.evolve(stored.problem, u0=stored, t=clock, dt=0.02, steps=1)


@pytest.mark.filterwarnings("ignore:The paper's stability theorem")  # stored values do not show how they scale
def test_a_stored_penalty_function_is_refused_for_other_faces(tmp_path):
    method = xg.XG(penalties={"b": lambda h, rho, length: 0.25 / (rho * h)})
    problem = xg.HodgeLaplace(square(), 0, 1.0, boundary=xg.Essential())
    xg.save(xg.solve(problem, method), tmp_path / "own.h5")
    stored = xg.load(tmp_path / "own.h5")
    assert l2_norm(xg.solve(problem, stored.method).u) == pytest.approx(l2_norm(stored.u))
    with pytest.raises(xg.InputError, match="penalty function only at"):
        xg.solve(xg.HodgeLaplace(square(resolution=5), 0, 1.0, boundary=xg.Essential()), stored.method)
