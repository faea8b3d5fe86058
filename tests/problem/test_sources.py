"""Impressed fields, loads on faces, assembled loads, Robin coefficients that vary, and capacities."""

import firedrake as fd
import numpy as np
import pytest
from problem_cases import box, by_cell, by_cells, relative_error, square, with_cut
from scipy.constants import mu_0
from support import DATA, assert_same_fields

import xg_firedrake as xg
from xg_firedrake.methods.evaluation import l2_norm

slow = pytest.mark.exhaustive
pytestmark = pytest.mark.xdist_group("n2k0")
METHODS = [xg.XG(), *(pytest.param(m, marks=slow) for m in (xg.XG(regime="dual"), xg.AFW(), xg.AFW(regime="dual")))]


def with_sheet(resolution=8):
    return with_cut(square(resolution=resolution), lambda x: abs(x[:, 0] - 0.5) < 1e-9, 9)


def stored(solution, folder):
    xg.save(solution, folder / "stored.h5")
    return xg.load(folder / "stored.h5")


@pytest.mark.parametrize("method", METHODS, ids=str)
def test_a_permanent_magnet(method, tmp_path):
    """Beside a slab of 1 T that fills ¼, B is ¼ T."""
    mesh = square()
    remanence = by_cells(mesh, lambda x: abs(x[:, 1] - 0.5) < 0.125, 1, 0)
    settings = {"boundary": {("ymin", "ymax"): xg.Essential()}, "weights": {"xi": 1 / mu_0}}
    solution = xg.solve(xg.HodgeLaplace(mesh, 0, impressed={"xi": (0, remanence / mu_0)}, **settings), method)
    assert mu_0 * solution.flux("ymax") == pytest.approx(0.25)
    for result in (solution, loaded := stored(solution, tmp_path), xg.solve(loaded.problem, method)):
        assert mu_0 * result.at([(0.51, 0.1), (0.51, 0.5)], "xi") == pytest.approx(np.array([[0, 0.25]] * 2), abs=1e-8)
    with pytest.warns(xg.XGWarning, match="impressed"):
        xg.HodgeLaplace(mesh, 0, fd.curl(fd.as_vector([remanence / mu_0, 0])), **settings)


@slow
@pytest.mark.parametrize("method", METHODS, ids=str)
def test_impressed_fields_act_as_their_derivatives(method):
    """With M for σ and N for ξ, a quadratic u has the load that −dM − δN leave. The method has it exactly."""
    x, y = fd.SpatialCoordinate(mesh := box(2))
    u, m, n = fd.as_vector([x + 2 * y, 3 * x]), x * y, x - y
    sigma, xi = fd.div(u) / 2 + m, -3 * fd.curl(u) + n
    problem = xg.HodgeLaplace(
        mesh,
        1,
        -fd.grad(sigma) - fd.as_vector([xi.dx(1), -xi.dx(0)]),
        boundary=xg.Essential(u=u, sigma=sigma),
        weights={"sigma": 2.0, "xi": 3.0},
        impressed={"sigma": m, "xi": n},
    )
    solution = xg.solve(problem, type(method)(2, regime=method.regime))
    assert max(xg.error_norms(solution, u)[:3]) < 1e-8 and xg.estimate(solution).total < 1e-7
    if isinstance(method, xg.XG):
        assert relative_error(xg.postprocess(solution).xi, xi) < 1e-7


@pytest.mark.parametrize(
    ("k", "method", "formulation"),
    [
        (0, xg.XG(), "auto"),
        *(pytest.param(0, xg.XG(rho=1), name, marks=slow) for name in ("seven", "flux", "tangential")),
        *(pytest.param(k, xg.XG(regime=r), "auto", marks=slow) for k, r in [(0, "dual"), (2, "primal"), (2, "dual")]),
        *(pytest.param(k, xg.AFW(regime=r), "auto", marks=slow) for k, r in [(0, "primal"), (2, "dual")]),
    ],
    ids=str,
)
def test_a_charged_sheet_between_two_plates(k, method, formulation, tmp_path):
    walls = {9: xg.Sheet(f=3.0), ("xmin", "xmax"): xg.Dirichlet(), None: xg.Essential() if k else xg.Natural()}
    solution = xg.solve(xg.HodgeLaplace(with_sheet(), k, boundary=walls, conductivity=2.0), method, formulation)
    for result in (solution, loaded := stored(solution, tmp_path), xg.solve(loaded.problem, method)):
        assert [result.at((0.25, 0.51)), result.flux("xmin"), result.flux()] == pytest.approx([3 / 16, 1.5, 3])


@slow
def test_the_local_solvers_have_the_load_of_a_sheet():
    problem = xg.HodgeLaplace(with_sheet(4), 0, boundary={9: xg.Sheet(f=2.0), ("xmin", "xmax"): xg.Essential()})
    local = xg.LocalSolvers(problem, xg.XG(0, rho=1), "trace")
    fluxes = fd.Function(local.face_space)
    fd.solve(fd.assemble(local.schur, bcs=local.bcs), fluxes, fd.assemble(local.rhs(), bcs=local.bcs))
    u = fd.assemble(local.recover(fluxes)).subfunctions[-1]
    assert fd.errornorm(0.5 - abs(fd.SpatialCoordinate(problem.mesh)[0] - 0.5), u) < 1e-10


@slow
def test_a_surface_current_makes_the_field_jump():
    walls = {9: xg.Sheet(f=(0.0, 2.0)), None: xg.Essential()}
    solution = xg.solve(xg.HodgeLaplace(with_sheet(), 1, boundary=walls, part="coexact"))
    assert solution.at([(0.25, 0.51), (0.75, 0.51)], "xi") == pytest.approx([-1, 1])
    assert xg.estimate(solution).total < 1e-8 and np.abs(solution.checks.u.dat.data_ro).max() < 1e-10


def point_source(mesh, point, degree=2):
    points = fd.FunctionSpace(fd.VertexOnlyMesh(mesh, [point]), "DG", 0)
    test = fd.TestFunction(fd.FunctionSpace(mesh, "DG", degree))
    return fd.assemble(fd.interpolate(test, fd.Cofunction(points.dual()).assign(1)))


@pytest.mark.parametrize("method", METHODS, ids=str)
def test_a_point_source_gives_the_greens_function_and_is_followed(method, tmp_path):
    source = point_source(mesh := square(resolution=16), (0.5, 0.5))
    solver = xg.Solver(xg.HodgeLaplace(mesh, 0, source, boundary=xg.Essential(), weights={"u": 7.0}), method)
    first = solver.solve()
    source.dat.data[:] *= 2
    assert [first.flux(), solver.solve().flux(), stored(first, tmp_path).flux()] == pytest.approx([1, 2, 1])
    assert first.at((0.5, 0.2)) == pytest.approx(0.09183, rel=0.01)


@slow
@pytest.mark.parametrize("k", [0, 2])
@pytest.mark.parametrize("method", METHODS, ids=str)
def test_a_robin_coefficient_that_varies_is_exact_for_a_linear_u(k, method, tmp_path):
    x, y = fd.SpatialCoordinate(mesh := square(resolution=3))
    u, coefficient = 1 + y, 1 / (1 + x) if (k == 0) == (method.regime == "dual") else 1 + 3 * x**2
    walls = {"ymax": xg.Robin(coefficient=coefficient, u=2 + 1 / coefficient), None: xg.Dirichlet(u=u)}
    solution = xg.solve(xg.HodgeLaplace(mesh, k, boundary=walls, conductivity=1.0), method)
    # The datum is no polynomial, which leaves the error of its rule.
    assert fd.errornorm(u, solution.u) < 1e-5 and solution.flux("ymax") == pytest.approx(-1, rel=1e-5)
    again = xg.solve(stored(solution, tmp_path).problem, method)
    assert again.at((0.4, 0.9)) == pytest.approx(1.9, rel=1e-4)


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda mesh: xg.HodgeLaplace(mesh, 0, impressed={"sigma": 1}), "a key of impressed"),
        (lambda mesh: xg.HodgeLaplace(mesh, 0, impressed=(1, 0)), "must be a dictionary"),
        (lambda mesh: xg.HodgeLaplace(mesh, 0, boundary={"xmin": xg.Sheet(f=1)}), "faces on the boundary"),
        (lambda mesh: xg.HodgeLaplace(mesh, 0, boundary=xg.Sheet(f=1)), "needs a marker"),
        (lambda mesh: xg.HodgeLaplace(mesh, 0, fd.FacetNormal(mesh)[0]), "no value inside"),
        (lambda mesh: xg.HodgeLaplace(mesh, 1, boundary={9: xg.Sheet(f=fd.FacetNormal(mesh))}), "two signs"),
        (lambda mesh: xg.HodgeLaplace(mesh, 0, fd.Cofunction(fd.FunctionSpace(square(), "DG", 0).dual())), "mesh"),
        (lambda mesh: xg.solve(xg.HodgeLaplace(mesh, 2, boundary={9: xg.Sheet(f=1)}), xg.AFW()), "flux jump"),
        (
            lambda m: xg.solve(xg.HodgeLaplace(m, 0, boundary=xg.Robin(coefficient=fd.SpatialCoordinate(m)[0]))),
            "positive",
        ),
    ],
)
def test_refusals(make, cause):
    with pytest.raises(xg.InputError, match=cause):
        make(with_sheet(2))


def everything():
    """The problem of tests/data/sources_format_4.h5."""
    x, y = fd.SpatialCoordinate(mesh := with_sheet(2))
    walls = {
        9: xg.Sheet(f=y),
        "xmin": xg.Robin(coefficient=1 + y),
        "ymin": xg.Essential(sigma=fd.perp(fd.FacetNormal(mesh))),
    }
    return xg.HodgeLaplace(mesh, 2, x, boundary=walls, conductivity=3, weights={"u": 5}, impressed={"sigma": (y, 0)})


@slow
def test_the_sample_with_all_sources_opens_and_solves_to_itself():
    loaded = xg.load(DATA / "sources_format_4.h5")
    assert loaded.flux() == pytest.approx(5 / 2 + 1 / 2) and loaded.flux("ymin") == pytest.approx(-1)
    assert l2_norm(loaded.u) == pytest.approx(l2_norm(xg.solve(everything()).u))
    assert_same_fields(xg.solve(loaded.problem), loaded, 1e-4)  # 1/η is now that of a polynomial


@pytest.mark.exhaustive
def test_a_robin_coefficient_that_varies():
    """On the lid of a cylinder the coefficient of heat transfer has the factor r."""
    mesh = square()
    r, _ = fd.SpatialCoordinate(mesh)
    ends = {"ymin": xg.Essential(u=1), "ymax": xg.Robin(coefficient=3 * r)}
    solution = xg.solve(xg.HodgeLaplace(mesh, 0, conductivity=r, boundary=ends))
    assert solution.at((0.51, 1)) == pytest.approx(0.25, rel=0.01)


def test_pressure_decays_with_conductivity_over_storage():
    """S ∂p/∂t = div(K grad p) at k = n, as at k = 0."""
    mesh, conductivity, storage, time = square(100), 1e-9, 1e-8, 1e4
    x, _ = fd.SpatialCoordinate(mesh)
    walls = {("xmin", "xmax"): xg.Dirichlet(), None: xg.Essential()}
    problem = xg.HodgeLaplace(mesh, 2, boundary=walls, conductivity=conductivity, weights={"u": storage})
    *_, state = xg.evolve(problem, u0=1e5 * fd.sin(np.pi * x / 100), dt=time / 20, steps=20)
    expected = 1e5 * np.exp(-conductivity / storage * (np.pi / 100) ** 2 * time)
    assert state.at((50, 51)) == pytest.approx(expected, rel=0.02)


@pytest.mark.exhaustive
def test_steady_flow_does_not_depend_on_storage():
    """With conductivity=K the flux is −K grad u, whatever the weight of u is."""
    mesh = square(100)
    storage = by_cell(mesh, fd.conditional(fd.SpatialCoordinate(mesh)[0] < 50, 1e-8, 3e-8))
    ends = {"xmin": xg.Dirichlet(u=2e5), "xmax": xg.Dirichlet(u=1e5), None: xg.Essential()}
    flow = xg.solve(xg.HodgeLaplace(mesh, 2, boundary=ends, conductivity=1e-9, weights={"u": storage}))
    assert flow.flux("xmax") == pytest.approx(1e-4)


@slow
@pytest.mark.parametrize("method", METHODS, ids=str)
def test_a_capacity_is_the_same_physics_for_both_scalars(method, tmp_path):
    """5 ∂u/∂t = 3 Δu − 5u + 5f: an eigenvalue, a steady state, and a run that is resumed from a file."""
    x, y = fd.SpatialCoordinate(mesh := square())
    mode, rate = fd.sin(np.pi * x) * fd.sin(np.pi * y), 2 * np.pi**2 * 3 / 5 + 1
    for k in (0, 2):
        problem = xg.HodgeLaplace(mesh, k, mode, boundary=xg.Dirichlet(), conductivity=3, weights={"u": 5}, reaction=1)
        assert xg.eigenpairs(problem, method, 1).values[0] == pytest.approx(rate, rel=1e-3)
        assert xg.solve(problem, method).flux() == pytest.approx(5 * 4 / np.pi**2 * (1 - 1 / rate), rel=1e-3)
        *_, state = xg.evolve(problem, method, dt=0.005, steps=8)
        state = stored(state, tmp_path)
        *_, state = xg.evolve(state.problem, u0=state, dt=0.005, steps=8)
        assert fd.assemble(state.u * fd.dx) == pytest.approx(4 / np.pi**2 * (1 - np.exp(-0.08 * rate)) / rate, rel=2e-3)
