"""Domains and boundary conditions with harmonic forms."""

import firedrake as fd
import numpy as np
import pytest
from problem_cases import hole_problem
from support import assert_same_fields, case, distance

import xg_firedrake as xg
from xg_firedrake.methods.evaluation import l2_norm

HOLES = [case(2, 1, "frame"), case(3, 1, "tunnel"), case(3, 2, "cavity")]
REGIMES = pytest.mark.parametrize("regime", ["primal", "dual"])


def product(first, second):
    return fd.assemble(fd.inner(first, second) * fd.dx)


@pytest.mark.parametrize(("n", "k", "name"), HOLES)
@REGIMES
def test_u_is_orthogonal_and_the_rest_of_f_is_harmonic(n, k, name, regime):
    problem, method = hole_problem(name, k), xg.XG(0, regime=regime)
    solver = xg.Solver(problem, method)
    solution, (form,) = solver.solve(), solver.harmonic_forms
    assert l2_norm(form) == pytest.approx(1)
    assert abs(product(solution.u, form)) < 1e-12 * l2_norm(solution.u)
    assert product(solution.harmonic, form) == pytest.approx(product(problem.f, form), rel=1e-9)
    assert l2_norm(solver.solve(form).u) < 1e-9
    assert_same_fields(xg.solve(problem, method, solver_parameters="iterative"), solution, 1e-7)


@pytest.mark.xdist_group("n2k1")
@pytest.mark.parametrize("formulation", ["flux", "three", "seven"])
def test_formulations_agree(formulation):
    solution, expected = (xg.solve(hole_problem("frame", 1), formulation=name) for name in (formulation, "trace"))
    assert_same_fields(solution, expected, 1e-9)
    assert distance(solution.harmonic, expected.harmonic) < 1e-9


@pytest.mark.xdist_group("n2k1")
def test_the_solution_is_that_of_the_eigenfunction_expansion():
    """A dense eigendecomposition of the three-field matrix, without its lowest mode."""
    import scipy.linalg

    problem = hole_problem("frame", 1)
    forms, solution = xg.Forms(problem, xg.XG()), xg.solve(problem)
    matrix, size = fd.assemble(forms.a, mat_type="aij").petscmat[:, :], solution.u.dat.data_ro.size
    operator = (
        matrix[-size:, :-size] @ np.linalg.solve(matrix[:-size, :-size], matrix[:-size, -size:])
        - matrix[-size:, -size:]
    )
    space = solution.u.function_space()
    values, modes = scipy.linalg.eigh(
        operator, fd.assemble(fd.inner(fd.TrialFunction(space), fd.TestFunction(space)) * fd.dx).petscmat[:, :]
    )
    expected = modes[:, 1:] @ (modes[:, 1:].T @ -fd.assemble(forms.L).dat.data_ro[-1] / values[1:])
    assert 0 < values[0] < 0.02 * values[1]
    assert np.abs(solution.u.dat.data_ro - expected).max() < 1e-8 * np.abs(expected).max()


@pytest.mark.parametrize(("n", "k", "name"), [HOLES[0], case(3, 2, "cavity", quick=False)])
def test_the_conforming_method_is_the_limit(n, k, name):
    problem = hole_problem(name, k)
    conforming, close = xg.solve(problem, xg.AFW(0)), xg.solve(problem, xg.XG(0, rho=1e-6))
    assert xg.error_norms(close, conforming).l2 < 1e-4 * xg.norms(close).l2


def test_a_harmonic_form_from_mixed_conditions_is_the_constant_field():
    square = xg.domain("square", 3)
    problem = xg.HodgeLaplace(square, 1, (2, 1), boundary={("xmin", "xmax"): xg.Essential()})
    harmonic = xg.solve(problem).harmonic
    assert product(harmonic - fd.Constant((2, 0)), harmonic - fd.Constant((2, 0))) < 1e-18


def test_each_piece_loses_its_own_mean():
    from firedrake.mesh import plex_from_cell_list

    points = np.array([[0, 0], [1, 0], [0, 1], [1, 1.0]])
    pieces = fd.Mesh(
        plex_from_cell_list(
            2,
            [[0, 1, 2], [1, 3, 2], [4, 5, 6], [5, 7, 6]],
            np.vstack([points, points + np.array([2, 0])]),
            fd.COMM_WORLD,
        )
    )
    with pytest.warns(xg.XGWarning, match="each piece"):
        solution = xg.solve(xg.HodgeLaplace(pieces, 0, fd.SpatialCoordinate(pieces)[0]))
    assert np.unique(solution.harmonic.dat.data_ro.round(9)).tolist() == [0.5, 2.5]


@pytest.mark.parametrize(
    ("name", "essential", "expected"),
    [
        ("square", ("xmin",), (0, 0, 0)),
        ("square", ("xmin", "xmax"), (0, 1, 0)),
        ("frame", ("inner",), (0, 0, 0)),
        ("frame", ("xmin", "xmax"), (0, 2, 0)),
        ("frame", None, (0, 1, 1)),
        ("cube", ("xmin", "xmax"), (0, 1, 0, 0)),
        ("cube", ("xmin", "xmax", "ymin", "ymax"), (0, 0, 1, 0)),
        ("tunnel", ("zmin",), (0, 0, 0, 0)),
        ("tunnel", ("zmin", "zmax"), (0, 1, 1, 0)),
        ("tunnel", ("xmin",), (0, 1, 0, 0)),
        ("tunnel", None, (0, 0, 1, 1)),
        ("cavity", ("inner",), (0, 0, 0, 0)),
        ("cavity", ("xmin", "xmax"), (0, 1, 1, 0)),
    ],
)
def test_counts_under_boundary_conditions_are_those_of_the_spectrum(name, essential, expected):
    domain, boundary = xg.domain(name, 1 if name in ("tunnel", "cavity") else 2), {essential: xg.Essential()}
    assert xg.betti_numbers(domain, boundary) == expected
    assert not any(xg.betti_numbers(domain, {essential: xg.Dirichlet()}))
    for k in range(
        1, domain.geometric_dimension
    ):  # with a reaction of 1 nothing is taken out, and harmonic forms have λ = 1
        values = xg.eigenpairs(
            xg.HodgeLaplace(domain, k, boundary=boundary, reaction=1.0), xg.XG(0, rho=1e-5), 3, tolerance=1e-6
        ).values
        assert (values < 1.01).sum() == expected[k]


@pytest.mark.xdist_group("n2k1")
@REGIMES
def test_hodge_decomposition_finds_known_parts(regime):
    frame = xg.domain("frame", 6)
    x, y = fd.SpatialCoordinate(frame)
    method = xg.XG(2, regime=regime, rho=1e-4)
    (form,) = xg.harmonic_forms(xg.HodgeLaplace(frame, 1), method)
    exact, coexact = fd.grad(x * x * y / 5), fd.perp(fd.grad(fd.sin(np.pi * x) * fd.sin(np.pi * y)))
    parts = xg.hodge_decomposition(xg.HodgeLaplace(frame, 1, exact + coexact + 3 * form), method)
    for part, known in zip(parts[:3], (exact, coexact, 3 * form), strict=True):
        assert product(part - known, part - known) < 1e-4 * product(known, known)
