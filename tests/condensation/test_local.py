"""The local solvers and the Schur complement, as a user would assemble them."""

import firedrake as fd
import numpy as np
import pytest
from support import assert_close, distance, every_form_degree, mesh, method_for, reference_problem, removes_mean

import xg_firedrake as xg


@removes_mean
@every_form_degree()
def test_the_global_system_has_no_redundant_unknown(n, k):
    solver = xg.Solver(reference_problem(n, k), method_for(n, k, rho=1.0), "flux")
    matrix = solver.ksp.getOperators()[0][:, :]
    assert_close(matrix, matrix.T, 1e-11)
    assert np.linalg.matrix_rank(matrix) == len(matrix) == solver.solve().info.unknowns


@pytest.mark.xdist_group("n2k1")
def test_unknowns_are_the_two_fluxes_on_interior_faces():
    interior = mesh(2).interior_facets.set.size
    assert xg.solve(reference_problem(2, 1), xg.XG(1), "flux").info.unknowns == interior * (3 + 2)


@pytest.mark.xdist_group("n2k1")
def test_local_solvers_by_hand_give_the_solution():
    problem = reference_problem(2, 1)
    local, solution = xg.LocalSolvers(problem, xg.XG()), xg.solve(problem, formulation="three")
    assert local.face_fields == ("u_star_hat", "xi_star_hat")
    fluxes = fd.Function(local.face_space)
    fd.solve(fd.assemble(local.schur, bcs=local.bcs, mat_type="aij"), fluxes, fd.assemble(local.rhs(), bcs=local.bcs))
    whole, of_load = (fd.assemble(local.recover(given)) for given in (fluxes, fd.Function(local.face_space)))
    for i, (name, operator) in enumerate([("sigma", local.H_minus), ("xi", local.H_plus), ("u", local.H)]):
        assert distance(whole.subfunctions[i], solution.fields[name]) < 1e-10
        of_fluxes = fd.assemble(operator * fd.AssembledVector(fluxes))
        assert_close(of_fluxes.dat.data_ro + of_load.dat.data_ro[i], solution.fields[name].dat.data_ro, 1e-10)


@pytest.mark.xdist_group("n2k1")
def test_a_local_solver_assembles_as_the_matrix_of_its_action():
    local = xg.LocalSolvers(reference_problem(2, 1), xg.XG())
    fluxes = fd.Function(local.face_space)
    with fluxes.dat.vec as vector:
        vector.setRandom()
        product = fd.assemble(local.H, mat_type="aij").petscmat * vector
    assert_close(product.array, fd.assemble(local.H * fd.AssembledVector(fluxes)).dat.data_ro, 1e-12)


@removes_mean
@pytest.mark.parametrize(
    ("name", "k", "formulation"),
    [
        pytest.param("frame", 1, "flux", marks=pytest.mark.xdist_group("n2k1")),
        *(
            pytest.param(*row, marks=pytest.mark.exhaustive)
            for row in [(2, 0, "flux"), (2, 2, "tangential"), (2, 1, "trace")]
        ),
    ],
)
def test_the_fluxes_of_a_solution_determine_its_fields(name, k, formulation):
    problem = reference_problem(name, k)
    solution, local = xg.solve(problem), xg.LocalSolvers(problem, xg.XG(), formulation)
    recovered = dict(zip(local.cell_fields, fd.assemble(local.recover(solution.fluxes)).subfunctions, strict=True))
    assert max(distance(recovered[name], field) for name, field in solution.fields.items()) < 1e-8
    with pytest.raises(xg.InputError, match=r"solution\.fluxes"):
        local.recover(solution.checks)


def test_a_system_with_harmonic_forms_is_pointed_out():
    with pytest.warns(xg.XGWarning, match="1 harmonic form"):
        xg.LocalSolvers(reference_problem("frame", 1), xg.XG()).rhs()


def test_materials_that_have_changed_are_pointed_out():
    conductivity = fd.Constant(1)
    local = xg.LocalSolvers(reference_problem(2, 0, boundary=xg.Essential(), conductivity=conductivity), xg.XG())
    form = local.forms.a
    assert local.forms.a is form
    conductivity.assign(10)
    for use in (lambda: local.forms.a, local.rhs, lambda: local.recover(fd.Function(local.face_space))):
        with pytest.warns(xg.XGWarning, match="keep the earlier values"):
            use()


def test_absent_local_solvers_are_none():
    assert xg.LocalSolvers(reference_problem(2, 0), xg.XG()).H_minus is None
    assert xg.LocalSolvers(reference_problem(2, 2), xg.XG()).H_plus is None
