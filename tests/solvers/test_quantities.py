"""Robin conditions, conductivities, and what users report: fluxes, energies and values at points."""

import firedrake as fd
import numpy as np
import pytest
from problem_cases import affine_form, assert_reproduced, box, with_cut
from scipy.optimize import brentq
from support import ROOT, assert_same_fields, moved

import xg_firedrake as xg

pytestmark = pytest.mark.xdist_group("quantities")
DUAL = {"regime": "dual"}


def slow(*values):
    return pytest.param(*values, marks=pytest.mark.exhaustive)


SCALARS = pytest.mark.parametrize(
    ("k", "method"),
    [
        (0, xg.XG(1)),
        (2, xg.XG(1)),
        *(slow(k, m) for k in (0, 2) for m in (xg.XG(1, **DUAL), xg.AFW(1), xg.AFW(1, **DUAL))),
    ],
    ids=str,
)


@SCALARS
def test_a_wall_in_si_units_has_its_thermal_resistance(k, method, tmp_path):
    wall = moved(xg.domain("square", 4), lambda x: x * [0.3, 0.5])
    air = {"xmin": xg.Robin(coefficient=8, u=293), "xmax": xg.Robin(coefficient=25, u=263)}
    insulated = xg.Essential() if k else xg.Natural()
    solution = xg.solve(xg.HodgeLaplace(wall, k, boundary=air | {None: insulated}, conductivity=0.7), method)
    flow = 30 / (1 / 8 + 0.3 / 0.7 + 1 / 25)
    xg.save(solution, tmp_path / "wall.h5")
    for result in (solution, xg.load(tmp_path / "wall.h5")):
        fluxes = [result.flux(side) for side in ("xmin", "xmax", "ymin")]
        assert fluxes == pytest.approx([-flow / 2, flow / 2, 0], abs=1e-6)
        assert result.at((0.1, 0.2)) == pytest.approx(293 - flow * (1 / 8 + 0.1 / 0.7))
    assert solution.at([(0, 0), (0.3, 0.1)], "flux_density") == pytest.approx(np.array([[flow, 0]] * 2), abs=1e-5)
    assert solution.energy() == pytest.approx(flow**2 / 0.7 * 0.15 / 2)


@SCALARS
def test_the_fluxes_balance_the_load(k, method):
    plate = xg.load_mesh(ROOT / "demos" / "meshes" / "plate.msh")
    x, y = fd.SpatialCoordinate(plate)
    boundary = {"left": xg.Dirichlet(u=fd.exp(y)), "right": xg.Robin(coefficient=3, u=fd.sin(y))}
    problem = xg.HodgeLaplace(plate, k, 1 + x * y, boundary=boundary, conductivity={"strip": 1e-3, None: 1.0})
    solution, load = xg.solve(problem, method), fd.assemble((1 + x * y) * fd.dx)
    markers = tuple(xg.marker_names(plate)["faces"])
    assert solution.flux() == pytest.approx(load, rel=1e-10)
    assert solution.flux(markers) == pytest.approx(sum(map(solution.flux, markers)), rel=1e-10)
    assert solution.energy("strip") + solution.energy("plate") == pytest.approx(solution.energy())


@pytest.mark.exhaustive
@pytest.mark.parametrize(("k", "regime"), [(0, "primal"), (0, "dual"), (2, "primal"), (2, "dual")])
def test_robin_conditions_in_every_use(k, regime):
    method, robin = xg.XG(1, regime=regime), xg.Robin(coefficient=2.5)
    exact = xg.manufactured(box(2), k, affine_form(box(2), k), boundary=robin)
    for formulation in ("trace", "seven", "flux"):
        assert_reproduced(solution := xg.solve(exact, method, formulation))
    assert xg.estimate(solution).total < 1e-8 and xg.error_norms(xg.postprocess(solution)).l2 < 1e-8
    problem = xg.HodgeLaplace(xg.domain("square", 8), k, 1.0, boundary=robin)
    assert_same_fields(xg.solve(problem, method, solver_parameters="iterative"), xg.solve(problem, method), 1e-7)
    root = brentq(lambda x: x * np.tan(x / 2) - 2.5, 0, 3)
    assert xg.eigenpairs(problem, method, 1).values == pytest.approx([2 * root**2], rel=1e-4)


@pytest.mark.exhaustive
@pytest.mark.parametrize("k", [0, 3])
def test_a_ball_that_cools_at_its_surface(k):
    ball = xg.domain("ball", 3, order=3)
    solution = xg.solve(xg.HodgeLaplace(ball, k, 6.0, boundary=xg.Robin(coefficient=4)), xg.XG(2))
    assert solution.at([(0, 0, 0), (0.6, 0, 0.8), (0.3, 0.4, 0)]) == pytest.approx([1.5, 0.5, 1.25], abs=2e-3)
    assert solution.flux("boundary") == pytest.approx(6 * fd.assemble(1 * fd.dx(ball)), rel=1e-10)


def test_the_charge_on_an_electrode_counts_both_sides():
    mesh = with_cut(xg.domain("square", 4), lambda x: np.isclose(x[:, 0], 0.25))
    solution = xg.solve(xg.HodgeLaplace(mesh, 0, boundary={99: xg.Essential(u=1), ("xmin", "xmax"): xg.Essential()}))
    assert [solution.flux(marker) for marker in (99, "xmin")] == pytest.approx([-4 - 4 / 3, 4])
    with pytest.raises(xg.InputError, match="no side is outward"):
        xg.solve(xg.HodgeLaplace(mesh, 0, boundary=xg.Essential())).flux(99)


@pytest.mark.parametrize(("n", "k"), [(2, 2), slow(2, 0), slow(3, 3)])
def test_a_conductivity_is_in_the_axes_of_the_mesh(n, k):
    tensor, gradient, mesh = np.diag([1.0, 5, 2][:n]) + 0.4, np.arange(1.0, n + 1), box(n)
    pressure = xg.Dirichlet(u=fd.dot(fd.Constant(gradient), fd.SpatialCoordinate(mesh)))
    solution = xg.solve(xg.HodgeLaplace(mesh, k, boundary=pressure, conductivity=tensor))
    assert solution.at([0.4] * n, "flux_density") == pytest.approx(-tensor @ gradient)


def test_a_tensor_on_the_turned_flux_gets_a_warning():
    with pytest.warns(xg.XGWarning, match="right angle.*conductivity=K"):
        xg.HodgeLaplace(box(2), 2, weights={"sigma": np.diag([1.0, 5])})


def test_points_on_a_surface_and_off_it():
    sphere = xg.domain("sphere", 4)
    solution = xg.solve(xg.HodgeLaplace(sphere, 0, 2 * fd.SpatialCoordinate(sphere)[2]))
    points = np.random.default_rng(0).normal(size=(5, 40, 3))
    points /= np.linalg.norm(points, axis=-1, keepdims=True)
    assert solution.at(points) == pytest.approx(points[..., 2], abs=2e-3)
    with pytest.raises(xg.InputError, match=r"1 point.*outside.*0\.97"):
        solution.at([(1, 0, 0), (0, 0, 0.97)])


@pytest.mark.parametrize(
    ("wrong", "cause"),
    [
        (lambda: xg.HodgeLaplace(box(2), 1, boundary=xg.Robin(coefficient=1)), "scalar u"),
        (lambda: xg.HodgeLaplace(box(2), 0, boundary=xg.Robin(coefficient=-1)), "positive"),
        (lambda: xg.HodgeLaplace(box(2), 0, boundary=xg.Robin(coefficient=box(2).coordinates)), "a scalar"),
        (lambda: xg.HodgeLaplace(box(2), 1, conductivity=2), "scalar u"),
        (lambda: xg.HodgeLaplace(box(2), 0, conductivity=2, weights={"xi": 2}), "one of the two"),
    ],
)
def test_refusals(wrong, cause, no_compilation):
    with pytest.raises(xg.InputError, match=cause):
        wrong()
