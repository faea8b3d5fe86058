"""Methods of the user's own: which assumptions they break, and which formulations remain."""

import itertools

import firedrake as fd
import numpy as np
import pytest
from support import FORM_DEGREES, assert_same_fields, distance, mesh, reference_problem

import xg_firedrake as xg
from xg_firedrake.condensation.solvability import has_singular_cell
from xg_firedrake.mesh.tabulation import face_points, quadrature, tabulate
from xg_firedrake.methods.discretization import Discretization
from xg_firedrake.methods.spaces import element, simplified, trace_space

EQUAL_ORDER = {"sigma": 1, "xi": 1, "u": 1}
PAPER = list(itertools.product(("trimmed", "complete"), ("primal", "dual")))


def broken(n, k, method):
    return {a.name for a in xg.assumptions(xg.HodgeLaplace(mesh(n), k), method).broken}


@pytest.mark.parametrize(("n", "k"), FORM_DEGREES)
def test_the_papers_methods_break_nothing_and_have_regular_local_solvers(n, k):
    for (family, regime), degree in itertools.product(PAPER, (1, 2)):
        method = xg.XG(degree, family, regime)
        assert broken(n, k, method) == set()
        for boundary, formulation in [(xg.Natural(), "flux"), (xg.Essential(), "flux"), (xg.Natural(), "trace")]:
            assert not has_singular_cell(
                Discretization(xg.HodgeLaplace(mesh(n), k, boundary=boundary), method), formulation
            )


@pytest.mark.parametrize(("n", "k"), [(2, 1), (3, 1), (3, 2)])
@pytest.mark.parametrize("family", ["complete", "trimmed", "starred"])
def test_trace_degrees_are_those_of_the_elements(n, k, family):
    space = simplified(xg.Space(2, family), n, k)
    points = quadrature(n - 1, 8)[0]
    values = tabulate(element(space, mesh(n).ufl_cell(), k), face_points(points)[1])[0]  # the face x = 0
    for normal in (False, True):
        part = values[..., :1] if normal == (k == 1) else values[..., 1:]

        def is_polynomial(degree, part=part):
            powers = [p for p in itertools.product(range(degree + 1), repeat=n - 1) if sum(p) <= degree]
            monomials = np.array([np.prod(points**p, axis=1) for p in powers]).T
            return np.linalg.lstsq(monomials, part.swapaxes(0, 1).reshape(len(points), -1))[1].max() < 1e-20

        degree = trace_space(space, n, k, normal).degree
        assert is_polynomial(degree) and not is_polynomial(degree - 1)


@pytest.mark.parametrize(
    ("n", "k", "method", "expected"),
    [
        (2, 1, xg.XG(spaces=EQUAL_ORDER), {"conforming_pair"}),
        (2, 1, xg.XG(1, spaces={"xi": 0}), {"holds_derivative"}),
        (2, 1, xg.XG(1, regime="dual", spaces={"sigma": 0}), {"holds_derivative"}),
        (3, 1, xg.XG(0, spaces={"xi_star_check": 0}), {"xi_star_check_holds_jump", "xi_star_check_holds_average"}),
        (3, 2, xg.XG(1, spaces={"sigma": 2}), set()),
        (3, 1, xg.XG(1, spaces={"u": xg.Space(2, "starred")}), {"conforming_pair"}),
        (2, 1, xg.XG(penalties={"b": lambda h, rho, L: 3 / (rho * h)}), {"c_reciprocal"}),
        (2, 1, xg.XG(penalties={"a": lambda h, rho, L: rho * h}), {"a_scaling", "d_reciprocal"}),
        (2, 1, xg.XG(penalties={"b": 0.5, "c": 0.5}), {"b_scaling", "c_scaling"}),
        (2, 1, xg.XG(penalties={"b": lambda h, rho, L: 1 / (rho * h**0.8)}), {"b_scaling", "c_reciprocal"}),
        (2, 0, xg.XG(penalties={"a": 7.0}, spaces={"sigma": 0}), set()),
    ],
)
def test_broken_assumptions_are_named(n, k, method, expected):
    assert broken(n, k, method) == expected


@pytest.mark.parametrize(
    ("k", "boundary", "is_covered"),
    [
        (1, xg.Essential(), True),
        (0, xg.Dirichlet(), True),
        (2, {1: xg.Dirichlet()}, True),
        (1, xg.Dirichlet(), False),
        (1, {1: xg.Essential()}, False),
        (0, xg.Robin(coefficient=1.0), False),
    ],
)
def test_the_theorems_cover_one_kind_of_boundary_condition(k, boundary, is_covered):
    report = xg.assumptions(xg.HodgeLaplace(xg.domain("square", 2), k, boundary=boundary), xg.XG())
    assert [a.name for a in report.broken] == ([] if is_covered else ["boundary_conditions"])


def test_an_altered_h_is_reported():
    problem = xg.HodgeLaplace(fd.UnitSquareMesh(2, 200), 1)
    assert [a.name for a in xg.assumptions(problem, xg.XG()).broken] == ["face_size"]
    assert not xg.assumptions(problem, xg.XG(face_size="diameter")).broken


@pytest.mark.parametrize(
    ("rho", "b", "hybridizes"),
    [
        (100, lambda h, rho, L: 1 / (4 * min(rho, 1) * h), False),
        (1, lambda h, rho, L: np.where((h > 0.15) & (h < 0.2), 10, 1) / (4 * rho * h), False),
        (0.01, lambda h, rho, L: 25 / h, True),
    ],
)
def test_the_penalties_are_reciprocal_or_not_on_the_mesh_at_the_methods_rho(rho, b, hybridizes):
    report = xg.assumptions(xg.HodgeLaplace(fd.UnitSquareMesh(8, 8), 0), xg.XG(rho=rho, penalties={"b": b}))
    assert ("c_reciprocal" not in {a.name for a in report.broken}) == hybridizes


@pytest.mark.usefixtures("no_compilation")
@pytest.mark.parametrize(
    ("method", "formulations", "message"),
    [
        (xg.XG(spaces={"xi_star_check": 0}), ["three", "four-II", "flux"], "not equivalent.*xi_star_check"),
        (xg.XG(spaces={"u_check": 0}), ["three", "four-I", "four-II", "flux"], "not equivalent.*u_check.*'seven'"),
        (xg.XG(penalties={"c": 1.0}), ["flux"], r"c = 1/\(4b\)"),
        (xg.XG(penalties={"c": 0}), ["seven"], "zero"),
        (xg.XG(penalties={"b": -0.5, "c": -0.5}), ["flux"], "a < 0 < c"),
        (xg.XG(spaces={"sigma": 0, "xi": 0, "u": 2}), ["flux"], "local solver is singular"),
        (xg.XG(regime="dual", rho=1e-20), ["flux"], "singular in floating point"),
        (xg.XG(penalties={"a": lambda h, rho, L: h / 0}), ["three"], "not finite"),
        (xg.XG(penalties={"a": lambda h: h}), ["three"], r"\(h, rho, L\)"),
    ],
)
def test_formulations_that_do_not_apply_are_refused(method, formulations, message):
    for formulation in formulations:
        with pytest.raises(xg.InputError, match=message):
            xg.solve(reference_problem(2, 1), method, formulation)


@pytest.mark.xdist_group("n2k1")
class TestSolving:
    def test_a_small_check_space_is_a_true_unknown(self):
        problem, small = reference_problem(2, 1), xg.XG(rho=1.0, spaces={"xi_star_check": 0})
        with pytest.warns(xg.XGWarning, match="xi_star_check"):
            automatic, seven = xg.solve(problem, small), xg.solve(problem, small, "seven")
        assert automatic.info.formulation == "four-I"
        assert_same_fields(automatic, seven)
        assert distance(seven.u, xg.solve(problem, xg.XG(rho=1.0), "three").u) > 1e-4

    @pytest.mark.exhaustive
    def test_equal_order_spaces_hybridize(self):
        problem, method = reference_problem(2, 1), xg.XG(spaces=EQUAL_ORDER)
        with pytest.warns(xg.XGWarning, match="does not cover"):
            assert_same_fields(xg.solve(problem, method, "flux"), xg.solve(problem, method, "three"))

    def test_own_reciprocal_penalties_hybridize(self):
        penalties = {"b": lambda h, rho, L: 3 / (rho * h), "c": lambda h, rho, L: rho * h / 12}
        problem, method = reference_problem(2, 1), xg.XG(penalties=penalties)
        assert_same_fields(xg.solve(problem, method, "flux"), xg.solve(problem, method, "three"))


def test_the_default_penalty_may_be_written_with_its_value_of_rho():
    problem, penalties = xg.HodgeLaplace(xg.domain("square", 2), 0), {"b": lambda h, rho, length: 25 / h}
    assert not xg.assumptions(problem, xg.XG(penalties=penalties)).broken
    assert "b_scaling" in [
        broken.name for broken in xg.assumptions(problem, xg.XG(rho=1e-4, penalties=penalties)).broken
    ]
