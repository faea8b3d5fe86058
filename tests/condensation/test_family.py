"""The three hybridizations, and their batched condensation against Slate's."""

import firedrake as fd
import numpy as np
import pytest
from problem_cases import SOUND, affine_form, box, by_cells, constant_weights
from support import (
    FORM_DEGREES,
    assert_close,
    assert_same_fields,
    case,
    every_form_degree,
    mesh,
    method_for,
    reference_problem,
    removes_mean,
)

import xg_firedrake as xg

pytestmark = removes_mean
HYBRID = ("flux", "trace", "tangential")


def with_materials():
    weights = {
        name: by_cells(box(2), lambda x: x[:, 0] < 0.4, 9) * fd.Constant(value)
        for name, value in constant_weights(2, 1).items()
    }
    with pytest.warns(xg.XGWarning, match="does not solve"):  # only its load and its boundary data are wanted
        return xg.manufactured(box(2), 1, affine_form(box(2), 1), boundary=SOUND, weights=weights, reaction=2.0)


def matrix(solver):
    return solver.ksp.getOperators()[0].convert("aij", out=fd.PETSc.Mat())[:, :]


@pytest.mark.parametrize(
    ("n", "k", "formulation"),
    [
        case(n, k, name, quick=(n, k) == (2, 1) or (n, k, name) == (3, 1, "tangential"))
        for n, k in FORM_DEGREES
        for name in HYBRID
        if (name, k) not in (("flux", 0), ("tangential", n))  # Slate alone condenses those
    ],
)
def test_the_dense_condensation_is_slates(n, k, formulation):
    dense, slate = (
        xg.Solver(reference_problem(n, k), method_for(n, k), formulation, local_solver=name)
        for name in ("dense", "slate")
    )
    assert_close(matrix(dense), matrix(slate), 1e-11)
    assert formulation != "trace" or np.linalg.eigvalsh(matrix(dense))[0] > 0
    assert_same_fields(dense.solve(), slate.solve())
    if (formulation, k in (0, n)) in (
        ("trace", True),
        ("tangential" if dense.method.regime == "primal" else "flux", False),
    ):
        iterative = xg.solve(dense.problem, dense.method, formulation, "iterative", local_solver="slate")
        assert 0 < iterative.info.iterations <= 50
        assert_same_fields(iterative, dense.solve(), 1e-7)


@pytest.mark.exhaustive
@pytest.mark.xdist_group("n2k1")
@pytest.mark.parametrize("regime", ["primal", "dual"])
@pytest.mark.parametrize("formulation", HYBRID)
def test_they_also_agree_with_materials_and_conditions(formulation, regime):
    problem = with_materials()
    dense, slate = (
        xg.Solver(problem, xg.XG(regime=regime), formulation, local_solver=name) for name in ("dense", "slate")
    )
    assert_close(matrix(dense), matrix(slate), 1e-11)
    assert_same_fields(dense.solve(), slate.solve(), 1e-8)


@every_form_degree()
def test_all_three_agree_field_by_field(n, k):
    problem, method = reference_problem(n, k), method_for(n, k)
    flux = xg.solve(problem, method, "flux")
    for formulation in ("trace", "tangential"):
        assert_same_fields(xg.solve(problem, method, formulation), flux)
    two_levels = xg.solve(problem, method, solver_parameters="iterative")
    linear_forms = xg.solve(problem, method, solver_parameters={"ksp_type": "cg"})
    continuous = "tangential" if method.regime == "primal" else "flux"
    assert two_levels.info.formulation == (continuous if 0 < k < n else "trace")
    assert linear_forms.info.formulation == "trace"
    for solution in (two_levels, linear_forms):
        assert solution.info.iterations > 0
        assert_same_fields(solution, flux, 1e-7)


@pytest.mark.xdist_group("n2k1")
def test_the_unknowns_of_tangential_are_the_numerical_fluxes():
    tangential, seven = (xg.solve(reference_problem(2, 1), formulation=name) for name in ("tangential", "seven"))
    assert xg.LocalSolvers(tangential.problem, xg.XG(), "tangential").face_fields == ("sigma_hat", "u_hat")
    for name in ("sigma", "u"):
        assert_close(getattr(tangential.fluxes, name).dat.data_ro, getattr(seven.fluxes, name).dat.data_ro, 1e-9)


@pytest.mark.xdist_group("n2k1")
def test_the_fluxes_follow_from_the_iterative_solution():
    direct, iterative = (
        xg.solve(reference_problem(2, 1), formulation="flux", solver_parameters=name)
        for name in ("direct", "iterative")
    )
    assert iterative.info.iterations > 0
    for name in ("u_star", "xi_star"):
        assert_close(getattr(iterative.fluxes, name).dat.data_ro, getattr(direct.fluxes, name).dat.data_ro, 1e-7)


@pytest.mark.parametrize(("degree", "per_face"), [(0, 3 + 3), (1, 6 + 8), (2, 10 + 15)])
def test_face_spaces_are_the_trimmed_ones(degree, per_face):
    assert (
        xg.Solver(reference_problem(3, 1), xg.XG(degree)).ksp.getOperators()[0].size[0]
        == per_face * mesh(3).interior_facets.set.size
    )


@pytest.mark.exhaustive
@pytest.mark.xdist_group("n2k1")
def test_what_slates_inverse_loses_is_refined_away():
    problem, method = with_materials(), xg.XG(rho=1e-4)
    assert_same_fields(xg.solve(problem, method, "tangential", local_solver="slate"), xg.solve(problem, method), 1e-8)
