"""The error estimate and postprocessing. The demos measure their orders."""

import firedrake as fd
import numpy as np
import pytest
from problem_cases import MIXED, SOUND, affine_form, assert_reproduced, box, constant_weights
from support import case, mesh, moved, reference_load

import xg_firedrake as xg
from xg_firedrake.exterior import KForm, star


@pytest.mark.parametrize(
    ("n", "k", "regime"),
    [
        case(2, 1, "primal"),
        case(2, 1, "dual", quick=False),
        case(2, 0, "primal", quick=False),
        case(3, 2, "dual", quick=False),
    ],
)
def test_an_exact_solution_has_no_residual(n, k, regime):
    problem = xg.manufactured(
        box(n), k, affine_form(box(n), k), boundary=SOUND, weights=constant_weights(n, k), reaction=2.0
    )
    assert xg.estimate(xg.solve(problem, xg.XG(1, regime=regime))).total < 1e-8


@pytest.mark.xdist_group("n2k1")
def test_the_harmonic_part_of_the_load_is_no_error():
    solver = xg.Solver(xg.HodgeLaplace(mesh("frame"), 1))
    assert xg.estimate(solver.solve(solver.harmonic_forms[0])).total < 1e-9


@pytest.mark.xdist_group("n2k1")
def test_cells_add_up_and_the_estimate_scales_with_the_unit_of_length():
    first, second = (
        xg.estimate(xg.solve(xg.HodgeLaplace(m, 1, reference_load(m, 1, s))))
        for m, s in [(mesh(2), 1), (moved(mesh(2), lambda x: 1e3 * x), 1e3)]
    )
    assert first.cells.ufl_element().degree() == 0
    assert np.linalg.norm(first.cells.dat.data_ro) == pytest.approx(first.total)
    assert second.total == pytest.approx(1e6 * first.total)


@pytest.mark.exhaustive
@pytest.mark.parametrize("regime", ["primal", "dual"])
def test_the_estimate_follows_the_error_across_a_jump_of_1e4(regime):
    for size in (4, 16):
        square = xg.domain("square", size)
        x, y = fd.SpatialCoordinate(square)
        permeability = fd.conditional(x < 0.5, fd.Constant(1), fd.Constant(1e4))
        problem = xg.manufactured(
            square,
            0,
            fd.sin(3 * (x - 0.5)) / permeability * fd.cos(np.pi * y),
            boundary=xg.Dirichlet(),
            weights={"xi": permeability},
        )
        solution = xg.solve(problem, xg.XG(1, regime=regime))
        assert 1 / 3 < xg.estimate(solution).total / xg.error_norms(solution).l2 < 3


@pytest.mark.exhaustive
@pytest.mark.parametrize(("n", "k", "regime"), [case(2, 1, "primal"), case(2, 0, "dual")])
def test_postprocessing_keeps_an_exact_solution(n, k, regime):
    problem = xg.manufactured(
        box(n),
        k,
        affine_form(box(n), k),
        boundary=MIXED if k == 0 else SOUND,
        weights=constant_weights(n, k),
        reaction=2.0,
    )
    assert_reproduced(xg.postprocess(xg.solve(problem, xg.XG(1, regime=regime))))


@pytest.mark.exhaustive
@pytest.mark.parametrize(("n", "k"), [case(2, 0), case(2, 1)])
def test_postprocessing_in_the_dual_regime_is_the_star_of_the_primal(n, k):
    """So the gains that the demo measures carry over."""
    f = KForm(reference_load(mesh(n), n - k), n - k)
    primal = xg.postprocess(xg.solve(xg.HodgeLaplace(mesh(n), n - k, f.proxy), xg.XG(1)))
    starred = xg.HodgeLaplace(mesh(n), k, star(f).proxy, boundary=xg.Essential())
    dual = xg.postprocess(xg.solve(starred, xg.XG(1, regime="dual")))
    assert fd.norm(dual.u - star(KForm(primal.u, n - k)).proxy) < 1e-9 * fd.norm(primal.u)
    assert fd.norm(dual.xi) == pytest.approx(fd.norm(primal.sigma), rel=1e-9)
