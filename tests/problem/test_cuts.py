"""Conditions on faces inside the domain."""

import firedrake as fd
import numpy as np
import pytest
from problem_cases import affine_form, assert_reproduced, with_cut
from support import DATA, assert_same_fields, case

import xg_firedrake as xg

CUT = 99


def septum(n, size=2):
    return with_cut(xg.domain("square" if n == 2 else "cube", size), lambda x: np.isclose(x[:, 0], 0.5))


@pytest.mark.xdist_group("n2k0")
@pytest.mark.parametrize("method", [xg.XG(1), pytest.param(xg.AFW(1), marks=pytest.mark.exhaustive)])
def test_a_septum_doubles_the_spectrum_of_the_square(method):
    """The marker is the walls of (0, 2) × (0, 1), and the line x = 1."""
    problem = xg.HodgeLaplace(xg.load_mesh(DATA / "files" / "interior_wall.msh"), 0, boundary={"metal": xg.Essential()})
    assert xg.eigenpairs(problem, method, 3).values / np.pi**2 == pytest.approx([2, 2, 5], rel=3e-3)


def broken_problem(n, k, condition):
    """A solution that is affine on each side. Its data differ between the banks, so nothing may pass the septum."""
    mesh = septum(n)
    left = fd.Function(fd.FunctionSpace(mesh, "DG", 0)).interpolate(
        fd.conditional(fd.SpatialCoordinate(mesh)[0] < 0.5, 1, 0)
    )
    u = left * affine_form(mesh, k) + (1 - left) * affine_form(mesh, k, seed=1)
    return xg.manufactured(mesh, k, u, boundary={(CUT, "ymin"): condition}, reaction=1.0)


@pytest.mark.parametrize(
    ("n", "k", "regime", "condition"),
    [
        case(n, k, regime, condition, quick=(n, k, regime, condition) == (2, 1, "primal", xg.Essential))
        for n, k in [(2, 0), (2, 1), (2, 2), (3, 1), (3, 2)]
        for regime, condition in [("primal", xg.Essential), ("dual", xg.Essential), ("primal", xg.Dirichlet)]
    ],
)
def test_each_side_has_its_own_solution(n, k, regime, condition):
    for solver in ("direct", "iterative"):
        assert_reproduced(xg.solve(broken_problem(n, k, condition()), xg.XG(1, regime=regime), "trace", solver))


@pytest.mark.exhaustive
@pytest.mark.xdist_group("n2k1")
class TestEveryPath:
    @pytest.mark.parametrize("formulation", ["seven", "four-I", "four-II", "three", "flux", "trace", "tangential"])
    def test_formulations_agree(self, formulation):
        problem = broken_problem(2, 1, xg.Essential())
        solvers = xg.Solver(problem, formulation=formulation, local_solver="slate"), xg.Solver(problem)
        assert_same_fields(*(solver.solve((1, fd.SpatialCoordinate(problem.mesh)[0] ** 2)) for solver in solvers), 1e-8)

    @pytest.mark.parametrize("regime", ["primal", "dual"])
    def test_the_estimator_and_the_postprocessing_see_no_jump_there(self, regime):
        solution = xg.solve(broken_problem(2, 1, xg.Essential()), xg.XG(regime=regime))
        assert xg.estimate(solution).total < 1e-8
        assert_reproduced(xg.postprocess(solution))

    def test_stability_is_that_of_the_halves(self):
        problems = (xg.HodgeLaplace(septum(2, size), 1, boundary={CUT: xg.Essential()}) for size in (4, 8))
        coarse, fine = (xg.inf_sup(problem, xg.XG(0)).beta for problem in problems)
        assert 0.05 < 0.8 * coarse < fine

    def test_a_flux_with_two_values_is_their_mean(self):
        solution = xg.solve(broken_problem(2, 1, xg.Essential()))
        with pytest.warns(xg.XGWarning, match="each side"):
            gap = solution.fluxes.xi_star("+") - fd.avg(solution.xi)
        assert fd.assemble(gap**2 * fd.dS) < 1e-16


def plate(x):
    return np.isclose(x[:, 0], 0.5) & (np.abs(x[:, 1:] - 0.5) < 0.25).all(axis=1)


@pytest.mark.parametrize(
    ("n", "where", "outside", "expected"),
    [
        (2, plate, xg.Essential, (0, 1, 1)),  # the field between an electrode and the wall
        (2, plate, xg.Natural, (0, 0, 0)),
        (2, lambda x: np.isclose(x[:, 0], 0.5) & (np.abs(x[:, 1] - 0.375) < 0.1), xg.Essential, (0, 1, 1)),  # one edge
        (2, lambda x: np.isclose(x[:, 0], 0.5), xg.Essential, (0, 0, 2)),
        (2, lambda x: np.isclose(np.abs(x - 0.5).max(axis=1), 0.25), xg.Natural, (0, 0, 1)),  # a closed ring
        (3, plate, xg.Essential, (0, 1, 0, 1)),
        (3, lambda x: np.isclose(x[:, 0], 0.5) & (np.abs(x[:, 1] - 0.5) < 0.25), xg.Essential, (0, 0, 1, 1)),  # a strap
        (3, lambda x: np.isclose(np.abs(x - 0.5).max(axis=1), 0.25), xg.Essential, (0, 1, 0, 2)),  # a closed box
    ],
)
def test_harmonic_forms_are_those_of_the_slit_domain(n, where, outside, expected):
    mesh = with_cut(xg.domain("square" if n == 2 else "cube", 4), where)
    assert xg.betti_numbers(mesh, {CUT: xg.Essential(), None: outside()}) == expected


@pytest.mark.xdist_group("n2k1")
def test_the_harmonic_form_of_an_electrode_is_its_electric_field():
    mesh = with_cut(xg.domain("square", 16), plate)
    (form,) = xg.harmonic_forms(xg.HodgeLaplace(mesh, 1, boundary={CUT: xg.Essential(), None: xg.Essential()}))
    field = xg.solve(xg.HodgeLaplace(mesh, 0, boundary={CUT: xg.Essential(u=1.0), None: xg.Essential()})).xi
    assert abs(fd.assemble(fd.inner(form, field) * fd.dx)) == pytest.approx(fd.norm(field), rel=5e-3)


def test_what_cannot_be_imposed_is_refused():
    mesh = septum(2)
    with pytest.raises(xg.InputError, match=r"inside the domain.*Essential or Dirichlet"):
        xg.HodgeLaplace(mesh, 0, boundary={(CUT, "xmin"): xg.Natural(xi=(1, 0))})
    for k, condition, regime in [(1, xg.Essential, "dual"), (0, xg.Dirichlet, "dual"), (2, xg.Dirichlet, "primal")]:
        with pytest.raises(xg.InputError, match="keeps continuous"):
            xg.solve(xg.HodgeLaplace(mesh, k, boundary={CUT: condition()}), xg.AFW(regime=regime))
