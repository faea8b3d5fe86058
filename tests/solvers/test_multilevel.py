"""The iterative solvers need few iterations on hard problems, and give the solution of a factorization."""

import functools
import itertools

import firedrake as fd
import numpy as np
import pytest
from problem_cases import (
    SOUND,
    affine_form,
    assert_reproduced,
    box,
    by_cells,
    constant_weights,
    hole_problem,
    smooth_weights,
    with_cut,
)
from support import FORM_DEGREES, ROOT, assert_same_fields, case, every_form_degree, mesh, reference_load, weights_sigma

import xg_firedrake as xg
from xg_firedrake.mesh.geometry import cell_vertices
from xg_firedrake.mesh.refinement import refine
from xg_firedrake.mesh.tabulation import quadrature
from xg_firedrake.methods.fields import cell_fields
from xg_firedrake.methods.spaces import Space, element, simplified
from xg_firedrake.multigrid.hierarchical_basis import BUBBLE, CLOSED, HierarchicalBasis

pytestmark = pytest.mark.filterwarnings("ignore:For k = . the load must have mean zero")
REGIMES = ("primal", "dual")
DEGREES = [0, 1, pytest.param(2, marks=pytest.mark.exhaustive)]
VECTORS = [(2, 1), (3, 1), (3, 2)]
MOST = 50


@functools.cache
def corner(n, size=None):
    return xg.domain("lshape", size or 8) if n == 2 else xg.domain("fichera", size or 2)


def problem_on(domain, k, **more):
    return xg.HodgeLaplace(domain, k, reference_load(domain, k), **more)


def iterations(problem, method, tolerance=None):
    """With a `tolerance` the fields are compared with those of a factorization."""
    solution = xg.solve(problem, method, solver_parameters="iterative")
    if tolerance:
        assert_same_fields(solution, xg.solve(problem, method, solver_parameters="direct"), tolerance)
    assert solution.info.iterations > 0
    return solution.info.iterations


@pytest.mark.parametrize("regime", REGIMES)
@pytest.mark.parametrize(("n", "level"), [(n, level) for n, level in FORM_DEGREES if level < n])
def test_the_hierarchical_basis_splits_the_complex(n, level, regime):
    """Whitney forms have constant derivatives, and those of the bubbles are a basis of the next closed bubbles."""

    def basis(level):
        k = level if regime == "primal" else n - level
        space = simplified(Space(3, "trimmed" if regime == "primal" else "starred"), n, k)
        return HierarchicalBasis(element(space, box(n).ufl_cell(), k, regime), n, level, regime)

    points, lower, upper = quadrature(n, 6)[0], basis(level), basis(level + 1)
    derivatives = lower.tabulate(points)[1]
    assert np.ptp(np.tensordot(lower.whitney_forms, derivatives, (0, 0)), axis=1).max() < 1e-10
    matrix = upper.expand(derivatives, points)
    assert np.tensordot(matrix, upper.tabulate(points)[0], (0, 0)) == pytest.approx(derivatives, abs=1e-9)
    assert matrix[upper.kinds != CLOSED][:, lower.kinds == BUBBLE] == pytest.approx(0, abs=1e-9)
    block = matrix[upper.kinds == CLOSED][:, lower.kinds == BUBBLE]
    assert block.shape == (np.linalg.matrix_rank(block),) * 2


@pytest.mark.parametrize("regime", REGIMES)
@pytest.mark.parametrize("degree", DEGREES)
@every_form_degree()
def test_every_form_degree_at_a_corner(n, k, degree, regime):
    problem = problem_on(corner(n), k)
    assert iterations(problem, xg.XG(degree, regime=regime), 1e-7 if degree + n < 5 else None) <= MOST
    assert iterations(problem, xg.AFW(degree, regime=regime)) <= MOST


@pytest.mark.parametrize("degree", DEGREES)
@pytest.mark.parametrize(
    ("n", "k", "regime"),
    [case(n, k, regime, quick=(n, k, regime) == (2, 1, "primal")) for n, k in FORM_DEGREES for regime in REGIMES],
)
def test_small_penalties(n, k, regime, degree):
    counts = [iterations(problem_on(corner(n), k), xg.XG(degree, regime=regime, rho=rho)) for rho in (1, 1e-4, 1e-6)]
    assert max(counts) <= MOST, counts


@pytest.mark.parametrize("degree", DEGREES)
@pytest.mark.parametrize(
    ("n", "k", "sizes"), [case(2, 1, (8, 48)), case(3, 1, (2, 5), quick=False), case(3, 2, (2, 5), quick=False)]
)
def test_iterations_stay_bounded(n, k, sizes, degree):
    coarse, fine = (iterations(problem_on(corner(n, size), k), xg.XG(degree)) for size in sizes)
    assert fine <= min(MOST, coarse + 12)


def in_core(x):
    return (np.abs(x - 0.5) < 0.25).all(axis=1)


@pytest.mark.parametrize(
    ("n", "k", "regime", "degree"),
    [
        case(n, k, regime, degree, quick=(n, k, regime, degree) in ((2, 1, "primal", 1), (3, 1, "primal", 0)))
        for n, k in FORM_DEGREES
        for regime in REGIMES
        for degree in range(3)
    ],
)
def test_jumps_in_any_weight(n, k, regime, degree):
    """In 3D the core is one cell from the boundary, where weak penalties alone hold its faces if that is essential."""
    domain, names = xg.domain("square", 16) if n == 2 else xg.domain("cube", 4), cell_fields(n, k)
    for (jumping, contrast), boundary in zip(
        itertools.product(names, (1e-4, 1e4)), itertools.cycle([None, xg.Essential(), xg.Essential(), None])
    ):
        weights = {name: by_cells(domain, in_core, contrast if name == jumping else 1) for name in names}
        problem = problem_on(domain, k, weights=weights, boundary=boundary)
        assert iterations(problem, xg.XG(degree, regime=regime), 1e-6 if degree + n < 4 else None) <= MOST, (
            jumping,
            contrast,
        )
        assert iterations(problem, xg.AFW(degree, regime=regime)) <= MOST, (jumping, contrast)


@pytest.mark.parametrize(("n", "k"), [case(n, k, quick=n == 2) for n, k in VECTORS])
@pytest.mark.parametrize("degree", DEGREES)
def test_a_mesh_that_is_graded_to_the_corner(n, k, degree):
    domain = corner(n, 4 if n == 2 else 1)
    for _ in range(12 if n == 2 else 4):
        domain = refine(domain, (np.abs(cell_vertices(domain)).max(axis=2) == 0).any(axis=1))
    for regime in REGIMES:
        assert iterations(problem_on(domain, k), xg.XG(degree, regime=regime), 1e-6 if degree < 2 else None) <= MOST


@pytest.mark.parametrize(
    ("k", "degree"), [(1, 0), (2, 0), *(pytest.param(k, 1, marks=pytest.mark.exhaustive) for k in (1, 2))]
)
def test_an_unstructured_mesh(k, degree):
    problem = problem_on(xg.load_mesh(ROOT / "demos" / "meshes" / "fichera.msh"), k)
    for regime in REGIMES:
        assert iterations(problem, xg.XG(degree, regime=regime)) <= MOST


@pytest.mark.parametrize("regime", REGIMES)
@pytest.mark.parametrize(
    ("n", "k", "name", "degree"),
    [
        case(n, k, name, degree, quick=degree == 0)
        for n, k, name in [(2, 1, "frame"), (3, 1, "tunnel"), (3, 2, "tunnel"), (3, 2, "cavity")]
        for degree in range(3)
    ],
)
def test_holes(n, k, name, degree, regime):
    assert iterations(hole_problem(name, k), xg.XG(degree, regime=regime), 1e-6 if degree < 2 else None) <= MOST
    assert iterations(hole_problem(name, k), xg.AFW(degree, regime=regime)) <= MOST


@pytest.mark.parametrize(
    ("n", "k", "regime", "family"),
    [
        case(n, k, regime, family, quick=(n, k, regime, family) == (2, 1, "primal", "trimmed"))
        for n, k in FORM_DEGREES
        for regime, family in [("primal", "trimmed"), ("dual", "complete")]
    ],
)
@weights_sigma
def test_afw_reproduces_a_polynomial(n, k, regime, family):
    """With boundary data, tensors for weights, and a reaction."""
    problem = xg.manufactured(
        box(n), k, affine_form(box(n), k), boundary=SOUND, weights=constant_weights(n, k), reaction=3.0
    )
    assert_reproduced(
        xg.solve(problem, xg.AFW(1 + (family == "complete"), family, regime), solver_parameters="iterative")
    )


@pytest.mark.exhaustive
@pytest.mark.xdist_group("n3k2")
def test_a_soft_core_at_the_fichera_corner():
    domain = xg.load_mesh(ROOT / "demos" / "meshes" / "fichera.msh")
    for where in (lambda x: np.abs(x).max(axis=1) < 0.5, lambda x: x.sum(axis=1) < 0):
        problem = problem_on(domain, 2, weights={"sigma": by_cells(domain, where, 1e-3)})
        assert iterations(problem, xg.XG(1, regime="dual")) <= MOST


@pytest.mark.filterwarnings("ignore:The reaction .* is near the resonance")
@pytest.mark.parametrize("reaction", [-5.0, -35.0, 20.0])
@pytest.mark.parametrize(
    ("n", "k", "regime", "part"),
    [
        case(2, 0, "primal", "all"),
        case(2, 1, "primal", "all"),
        case(2, 1, "primal", "coexact"),
        case(2, 1, "dual", "exact", quick=False),
        case(2, 2, "dual", "all", quick=False),
        case(3, 1, "primal", "coexact", quick=False),
        case(3, 1, "primal", "all", quick=False),
        case(3, 2, "dual", "all", quick=False),
    ],
)
def test_one_frequency_and_one_link(n, k, regime, part, reaction):
    domain = xg.domain("square", 8) if n == 2 else xg.domain("cube", 4)
    problem = problem_on(domain, k, boundary=xg.Essential(), part=part, reaction=reaction)
    assert iterations(problem, xg.XG(regime=regime), 1e-7) <= MOST


@pytest.mark.exhaustive
@pytest.mark.xdist_group("n3k2")
def test_where_the_sweeps_fail_at_one_frequency_there_is_no_wrong_answer():
    """With a vector σ and few cells to a wavelength, some blocks of the faces are nearly singular."""
    problem = problem_on(xg.domain("cube", 4), 2, boundary=xg.Essential(), reaction=-35.0)
    with pytest.raises(xg.SolverError, match="use 'direct'"):
        xg.solve(problem, solver_parameters={"pc_type": "mg", "ksp_max_it": 50})
    assert xg.solve(problem, solver_parameters={"ksp_rtol": 1e-12}).info.iterations == 0


@pytest.mark.parametrize("coefficient", [1e-3, 1.0, 1e8])
@pytest.mark.parametrize(("n", "k", "regime"), [case(2, 0, "primal"), case(3, 3, "dual", quick=False)])
def test_a_robin_wall_of_any_stiffness(n, k, regime, coefficient):
    problem = problem_on(corner(n), k, boundary=xg.Robin(coefficient=coefficient))
    for kind in (xg.XG, xg.AFW):
        assert iterations(problem, kind(regime=regime), 1e-7) <= MOST


@pytest.mark.xdist_group("n2k1")
class TestOtherProblems:
    @pytest.mark.exhaustive
    @pytest.mark.parametrize("method", [xg.XG(), xg.AFW(), xg.AFW(1, ("complete", "trimmed"), "dual")])
    def test_weights_that_vary_in_the_cells(self, method):
        assert iterations(problem_on(mesh(2), 1, weights=smooth_weights(mesh(2), 1)), method, 1e-7) <= MOST

    @pytest.mark.parametrize("reaction", [1e-3, 1e3, 1e7])
    def test_a_reaction_of_any_size(self, reaction):
        assert iterations(problem_on(corner(2), 1, reaction=reaction), xg.XG(), 1e-6) <= MOST

    @pytest.mark.parametrize("regime", REGIMES)
    def test_an_electrode(self, regime):
        domain = with_cut(xg.domain("square", 8), lambda x: (x[:, 0] == 0.5) & (x[:, 1] < 0.5))
        assert iterations(problem_on(domain, 1, boundary={99: xg.Essential()}), xg.XG(regime=regime), 1e-7) <= MOST

    def test_dirichlet_conditions(self):
        assert iterations(problem_on(corner(2), 1, boundary=xg.Dirichlet()), xg.XG(), 1e-7) <= MOST

    def test_any_unit_of_length(self):
        counts = []
        for scale in (1e-6, 1, 1e6):
            domain = fd.SquareMesh(8, 8, scale)
            counts.append(iterations(xg.HodgeLaplace(domain, 1, reference_load(domain, 1, scale)), xg.XG(), 1e-7))
        assert np.ptp(counts) <= 1
