"""Materials and stretched cells: XG is as accurate as AFW, and round-off is removed or reported."""

import itertools

import firedrake as fd
import numpy as np
import pytest
from problem_cases import by_cells, stretched, weighted_distances
from support import FORM_DEGREES, assert_same_fields, case, distance, reference_load, reference_problem

import xg_firedrake as xg
from xg_firedrake.condensation.batched.elimination import condense
from xg_firedrake.methods.fields import cell_fields

pytestmark = pytest.mark.filterwarnings("ignore:For k = . the load must have mean zero")
BOXES = {2: "square", 3: "cube"}
EPSILON_0, MU_0 = 8.8541878128e-12, 4e-7 * np.pi


def in_core(x):
    return (np.abs(x - 0.5) < 0.25).all(axis=1)


def checkerboard(x):
    return (x < 0.5).sum(axis=1) % 2 == 0


def jumps(mesh, k, where):
    """Problems with a jump of 1e4 in each weight, either way. All have all weights, to share their kernels."""
    names = cell_fields(mesh.geometric_dimension, k)
    for jumping, contrast in itertools.product(names, (1e-4, 1e4)):
        weights = {name: by_cells(mesh, where, contrast if name == jumping else 1) for name in names}
        yield (jumping, contrast), xg.HodgeLaplace(mesh, k, reference_load(mesh, k), weights=weights)


@pytest.mark.parametrize(
    ("n", "k", "regime", "where"),
    [
        case(n, k, regime, where, quick=(n, k, regime, where) == (2, 1, "primal", in_core))
        for n, k in FORM_DEGREES
        for regime in ("primal", "dual")
        for where in (in_core, checkerboard)
    ],
)
def test_a_jump_costs_at_most_twice_the_error_of_afw(n, k, regime, where):
    degree = 3 - n
    for label, problem in jumps(xg.domain(BOXES[n], 8 if n == 2 else 4), k, where):
        reference = xg.solve(problem, xg.AFW(degree + 1, regime=regime))
        broken, conforming = (
            weighted_distances(xg.solve(problem, kind(degree, regime=regime)), reference) for kind in (xg.XG, xg.AFW)
        )
        assert all(broken[name] < 2 * conforming[name] for name in broken), (label, broken, conforming)


@pytest.mark.exhaustive
@pytest.mark.parametrize("regime", ["primal", "dual"])
@pytest.mark.parametrize(("n", "k"), [case(n, k) for n, k in FORM_DEGREES])
def test_eigenvalues_with_a_jump(n, k, regime):
    """The errors of the four lowest eigenvalues are taken together, since one of AFW's may vanish by chance."""
    degree = 3 - n
    for label, problem in jumps(xg.domain(BOXES[n], 8 if n == 2 else 4), k, in_core):
        methods = xg.XG(degree, regime=regime), xg.AFW(degree, regime=regime), xg.AFW(degree + 1, regime=regime)
        broken, conforming, reference = (xg.eigenpairs(problem, method, 5).values[1:] for method in methods)
        assert np.abs(broken / reference - 1).max() < 2 * np.abs(conforming / reference - 1).max(), label


@pytest.mark.xdist_group("n2k1")
def test_a_dielectric_in_any_units():
    """The values are those of conforming elements of high degree."""
    square, expected = xg.domain("square", 8), np.array([0.204638, 0.244593, 0.615863, 1.197511])
    epsilon = by_cells(square, lambda x: x[:, 0] < 0.5, 80)

    def spectrum(**weights):
        return xg.eigenpairs(xg.HodgeLaplace(square, 1, boundary=xg.Essential(), weights=weights), count=4).values

    assert spectrum(u=epsilon) == pytest.approx(expected, rel=2e-3)
    in_si = {"u": fd.Constant(EPSILON_0) * epsilon, "xi": 1 / MU_0}
    assert spectrum(**in_si, sigma=EPSILON_0**2 * MU_0) * EPSILON_0 * MU_0 == pytest.approx(expected, rel=2e-3)
    with pytest.raises(xg.InputError, match=r"α on sigma that is 6e-25 times") as error:
        spectrum(**in_si)
    assert "rho" not in str(error.value)


@pytest.mark.parametrize("thickness", [1e-4, 2.5e-7])
@pytest.mark.parametrize(
    ("n", "k", "regime"),
    [
        case(n, k, regime, quick=(n, k, regime) == (2, 1, "primal"))
        for n, k in FORM_DEGREES
        for regime in ("primal", "dual")
    ],
)
def test_a_film_has_the_spectrum_of_a_line(n, k, regime, thickness, recwarn):
    """The cells are up to 1e6 times as long as they are high. A warning may say that six digits are not reached."""
    film = stretched(fd.UnitSquareMesh(16, 4) if n == 2 else fd.BoxMesh(16, 1, 2, 1, 1 / 16, 1), thickness)
    problem = xg.HodgeLaplace(film, k, boundary=xg.Natural() if k <= 1 else xg.Essential())
    values = xg.eigenpairs(problem, xg.XG(regime=regime), 3 + (k in (0, n))).values
    assert values[-3:] == pytest.approx(np.pi**2 * np.array([1, 4, 9]), rel=1e-3)
    assert thickness < 1e-6 or not [warning for warning in recwarn if warning.category is xg.XGWarning]


@pytest.mark.xdist_group("n2k0")
@pytest.mark.parametrize("epsilon", [1e-2, 1e-6, 1e-8])
def test_a_boundary_layer_is_as_accurate_as_by_afw(epsilon):
    """−ε²Δu + u = 0, on a mesh that has half its cells in the layer."""
    mesh = stretched(fd.UnitSquareMesh(8, 32), 3 * epsilon * np.log(32), layer=True)
    u = fd.exp(-fd.SpatialCoordinate(mesh)[1] / fd.Constant(epsilon))
    problem = xg.HodgeLaplace(mesh, 0, boundary={3: xg.Essential(u=1.0)}, weights={"xi": epsilon**2}, reaction=1.0)
    broken, conforming = (
        fd.assemble((xg.solve(problem, method).u - u) ** 2 * fd.dx(degree=10)) ** 0.5 for method in (xg.XG(), xg.AFW())
    )
    assert broken < 1.1 * conforming < 4e-3 * (epsilon / 2) ** 0.5


@pytest.mark.xdist_group("n2k1")
def test_a_solver_follows_its_weights_and_its_reaction():
    square = xg.domain("square", 4)
    gamma, kappa, beta = fd.Constant(1.0), fd.Constant(0.0), by_cells(square, in_core, 1)
    problem = xg.HodgeLaplace(square, 1, reference_load(square, 1), weights={"xi": gamma, "u": beta}, reaction=kappa)
    solver = xg.Solver(problem)
    for variable, value in [(gamma, 5.0), (kappa, 30.0), (beta, by_cells(square, in_core, 3))]:
        before, ksp = solver.solve(), solver.ksp
        assert solver.solve() and solver.ksp is ksp
        variable.assign(value)
        assert_same_fields(after := solver.solve(), xg.solve(problem), 1e-12)
        assert distance(after.u, before.u) > 0.01
    gamma.assign(-1)
    for _ in range(2):
        with pytest.raises(xg.InputError, match="positive"):
            solver.solve()


@pytest.mark.xdist_group("n2k1")
def test_auto_falls_back_where_the_condensation_keeps_no_digit(monkeypatch):
    """Which films lose all digits depends on the processor, so here every local problem is reported singular."""
    problem = reference_problem(2, 1)
    expected = xg.solve(problem)
    monkeypatch.setattr(
        "xg_firedrake.condensation.batched.local_problems.condense", lambda *blocks: (condense(*blocks)[0], False)
    )
    with pytest.raises(xg.SolverError, match="singular in floating point"):
        xg.solve(problem, formulation="trace")
    solution = xg.solve(problem)
    assert solution.info.formulation == "seven"
    assert_same_fields(solution, expected)
