"""Eigenvalues against exact spectra."""

import gc
import itertools

import firedrake as fd
import numpy as np
import pytest
from support import assert_same_fields, case, every_form_degree, mesh

import xg_firedrake as xg
from xg_firedrake.solvers.operator import SolutionOperator


def box_spectrum(n, k, count):
    """Each component has sines along its own k axes and cosines along the others."""
    values = [
        sum(m * m for m in modes)
        for axes in itertools.combinations(range(n), k)
        for modes in itertools.product(range(5), repeat=n)
        if all(modes[i] for i in axes)
    ]
    return np.pi**2 * np.sort(values)[:count]


@every_form_degree(quick=[(2, 0), (2, 1), (2, 2), (3, 1)])
@pytest.mark.parametrize("regime", ["primal", "dual"])
def test_the_box_has_its_exact_spectrum_with_multiplicities(n, k, regime):
    problem = xg.HodgeLaplace(xg.domain("square", 6) if n == 2 else xg.domain("cube", 3 + (k == 3)), k)
    values = xg.eigenpairs(problem, xg.XG(2 if n == 2 else 1, regime=regime), 7, tolerance=1e-6).values
    assert values == pytest.approx(box_spectrum(n, k, 7), rel=2e-3 if n == 2 else 8e-2, abs=1e-9)


@pytest.mark.xdist_group("n2k1")
def test_exactly_double_eigenvalues_are_both_found_and_orthonormal():
    spectrum = xg.eigenpairs(xg.HodgeLaplace(fd.UnitSquareMesh(4, 4, diagonal="crossed"), 1), count=8)
    assert spectrum.values == pytest.approx(box_spectrum(2, 1, 8), rel=1e-2)
    assert spectrum.values[0] == pytest.approx(spectrum.values[1], rel=1e-10)
    gram = [[fd.assemble(fd.inner(u, v) * fd.dx) for u in spectrum.functions] for v in spectrum.functions]
    assert np.abs(gram - np.eye(8)).max() < 1e-7


@pytest.mark.parametrize(
    ("n", "k", "options"),
    [
        case(2, 1, {}),
        case(2, 1, {"formulation": "flux"}),
        case(2, 1, {"solver_parameters": "iterative"}),
        case(2, 1, {"formulation": "three"}),
    ],
)
def test_harmonic_forms_come_first_and_the_rest_solve_their_loads(n, k, options):
    problem = xg.HodgeLaplace(mesh("frame"), k, (1, 2))
    spectrum = xg.eigenpairs(problem, count=3, **options)
    assert spectrum.values[0] == 0 < spectrum.values[1] <= spectrum.values[2]
    assert_same_fields(xg.solve(spectrum.solutions[2].problem), spectrum.solutions[2], 1e-7)


@pytest.mark.xdist_group("n2k1")
@pytest.mark.parametrize("method", [xg.XG(1), xg.XG(1, regime="dual"), xg.AFW(1)])
def test_weights_and_the_reaction_scale_and_shift_the_spectrum(method):
    problem = xg.HodgeLaplace(xg.domain("square", 6), 1, weights={"sigma": 2.0, "u": 3.0, "xi": 5.0}, reaction=0.5)
    exact, coexact = 3 / 2 * np.array([1, 1, 2]), 5 / 3 * np.array([2])
    assert xg.eigenpairs(problem, method, 4).values == pytest.approx(
        0.5 + np.pi**2 * np.sort([*exact, *coexact]), rel=2e-3
    )


def test_a_tiny_mesh_gives_all_its_eigenvalues_and_no_more():
    problem = xg.HodgeLaplace(xg.domain("square", 1), 2)
    assert len(xg.eigenpairs(problem, xg.XG(1), 6).values) == 6
    with pytest.raises(xg.InputError, match="only 6 unknowns"):
        xg.eigenpairs(problem, xg.XG(1), 7)


@pytest.mark.xdist_group("n2k1")
def test_the_factorization_is_freed():
    def operators():
        gc.collect()
        return sum(type(thing) is SolutionOperator for thing in gc.get_objects())

    before = operators()
    xg.eigenpairs(xg.HodgeLaplace(mesh(2), 1), count=1)
    assert operators() <= before
