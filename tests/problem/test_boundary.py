"""Boundary conditions with data."""

import firedrake as fd
import numpy as np
import pytest
from problem_cases import MIXED, SOUND, affine_form, assert_reproduced, box
from support import FORM_DEGREES, assert_close, assert_same_fields, case, every_form_degree, mesh, reference_load

import xg_firedrake as xg
from xg_firedrake.exterior import KForm, star
from xg_firedrake.methods.evaluation import evaluate

REGIMES = pytest.mark.parametrize("regime", ["primal", "dual"])
pytestmark = pytest.mark.filterwarnings("ignore:For k = . the load must have mean zero")


def assert_exact(problem, method, *solver):
    assert_reproduced(xg.solve(problem, method, *solver))


@every_form_degree(quick=[(2, 0), (2, 1), (2, 2)])
@REGIMES
def test_affine_solutions_are_reproduced_under_mixed_conditions(n, k, regime):
    problem = xg.manufactured(box(n), k, affine_form(box(n), k), boundary=MIXED)
    for solver in ("direct", "iterative"):
        assert_exact(problem, xg.XG(1, regime=regime, rho=0.3), "trace", solver)


@pytest.mark.parametrize(
    ("n", "k", "regime"),
    [
        case(n, k, regime, quick=(n, k, regime) == (2, 1, "primal"))
        for n, k in FORM_DEGREES
        for regime in ("primal", "dual")
    ],
)
def test_a_conforming_method_reproduces_them(n, k, regime):
    assert_exact(xg.manufactured(box(n), k, affine_form(box(n), k), boundary=SOUND), xg.AFW(1, regime=regime))


def test_a_load_that_vanishes_by_differentiation_is_zero():
    x = fd.SpatialCoordinate(box(2))
    assert fd.norm(xg.solve(xg.HodgeLaplace(box(2), 2, fd.div(fd.grad(x[0] + 2 * x[1])))).u) == 0


@pytest.mark.parametrize(
    ("n", "k", "formulation"),
    [
        case(2, 1, "flux"),
        case(2, 1, "tangential"),
        case(2, 2, "tangential", quick=False),
        *(case(2, 1, name, quick=False) for name in ("three", "seven", "four-I", "four-II")),
        case(2, 0, "flux", quick=False),
        case(3, 2, "flux", quick=False),
    ],
)
def test_formulations_agree_for_any_data(n, k, formulation):
    def data(**degrees):
        return {name: affine_form(box(n), j, seed) for seed, (name, j) in enumerate(degrees.items()) if 0 <= j <= n}

    boundary = {
        "xmin": xg.Essential(**data(u=k, sigma=k - 1)),
        ("ymin", "xmax"): xg.Dirichlet(**data(u=k)),
        None: xg.Natural(**data(xi=k + 1, u=k)),
    }
    problem, method = xg.HodgeLaplace(box(n), k, affine_form(box(n), k), boundary=boundary), xg.XG(1, rho=0.3)
    solution, expected = (xg.solve(problem, method, name) for name in (formulation, "trace"))
    assert_same_fields(solution, expected)
    if formulation == "seven":
        assert_close(solution.checks.xi_star.dat.data_ro, expected.checks.xi_star.dat.data_ro, 1e-9)


@every_form_degree(quick=[(2, 0), (2, 1), (2, 2), (3, 1)])
@REGIMES
def test_essential_is_the_star_of_natural_in_the_other_regime(n, k, regime):
    """⋆ takes (σ, ξ, u) for n − k to ((−1)ᵏ⁺ⁿ⁺¹ ξ, (−1)ᵏ⁺ⁿ σ, u) for k."""
    f = KForm(reference_load(mesh(n), n - k), n - k)
    natural = xg.solve(
        xg.HodgeLaplace(mesh(n), n - k, f.proxy), xg.XG(0, regime="dual" if regime == "primal" else "primal")
    )
    essential = xg.solve(xg.HodgeLaplace(mesh(n), k, star(f).proxy, boundary=xg.Essential()), xg.XG(0, regime=regime))
    cells, points = np.arange(mesh(n).cell_set.size), np.full((1, n), 0.2)
    for name, other, sign in [("u", "u", 1), ("sigma", "xi", (-1) ** (n - k + 1)), ("xi", "sigma", (-1) ** (n - k))]:
        if name in essential.fields:
            values = evaluate(natural.fields[other], cells, points)
            starred = values[..., ::-1] * [-1, 1] if values.shape[-1] == 2 else values
            assert_close(evaluate(essential.fields[name], cells, points), sign * starred, 1e-9)


@pytest.mark.xdist_group("n2k1")
def test_fluxes_on_the_boundary_are_the_data():
    problem = xg.manufactured(box(2), 1, affine_form(box(2), 1), boundary=MIXED)
    solution = xg.solve(problem, xg.XG(1, rho=0.3))
    gap = solution.fluxes.u + solution.fluxes.u_star - problem.exact
    assert fd.assemble(fd.inner(gap, gap) * fd.ds + fd.inner(gap, gap)("+") * fd.dS) < 1e-20


@pytest.mark.usefixtures("no_compilation")
@pytest.mark.parametrize(
    ("k", "boundary", "message"),
    [
        (1, {9: xg.Essential()}, r"marker 9.*are: 1 \(xmin\), 2 \(xmax\), 3 \(ymin\), 4 \(ymax\)"),
        (1, {"wall": xg.Essential()}, "marker 'wall'"),
        (1, {1: xg.Essential(), (2, "xmin"): xg.Natural()}, "second value"),
        (1, "essential", "xg.Natural"),
        (1, xg.Essential, "xg.Natural"),
        (1, xg.Essential(u=1.0), "has shape"),
        (1, xg.Natural(xi=np.nan), "not finite"),
        (0, xg.Essential(sigma=1.0), "no sigma"),
    ],
)
def test_wrong_conditions_are_refused(k, boundary, message):
    with pytest.raises(xg.InputError, match=message):
        xg.HodgeLaplace(box(2), k, boundary=boundary)


@pytest.mark.usefixtures("no_compilation")
def test_data_without_effect_and_unsound_methods_are_reported():
    with pytest.warns(xg.XGWarning, match="no effect.*Essential"):
        xg.HodgeLaplace(box(2), 0, boundary=xg.Natural(u=1.0))
    with pytest.raises(xg.InputError, match="Dirichlet"):
        xg.solve(xg.HodgeLaplace(box(2), 1, boundary=xg.Dirichlet()), xg.AFW())
