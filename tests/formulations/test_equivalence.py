"""All formulations give one solution, and it has the properties of Section 3."""

import firedrake as fd
import numpy as np
import pytest
from firedrake import dS, ds, dx
from support import (
    assert_close,
    assert_same_fields,
    distance,
    every_form_degree,
    method_for,
    reference_problem,
    removes_mean,
)

import xg_firedrake as xg
from xg_firedrake.exterior import KForm, contract, inner, normal_jump, wedge

pytestmark = removes_mean
FACE_VALUES = ("sigma", "u", "u_star", "xi_star")


@every_form_degree(quick=[(2, 1)])
@pytest.mark.parametrize("formulation", ["four-I", "four-II", "three", "flux"])
def test_fields_agree_with_the_seven_field_solution(n, k, formulation):
    problem, method = reference_problem(n, k), method_for(n, k)
    assert_same_fields(xg.solve(problem, method, formulation), xg.solve(problem, method, "seven"))


@every_form_degree(quick=[(2, 1)])
def test_check_variables_agree_with_the_seven_field_unknowns(n, k):
    problem, method = reference_problem(n, k), method_for(n, k, rho=1.0)
    seven, flux = (xg.solve(problem, method, formulation).checks for formulation in ("seven", "flux"))
    for name in FACE_VALUES:
        if k == (0 if name in ("sigma", "u_star") else n):
            assert getattr(seven, name) is getattr(flux, name) is None
        else:
            assert np.abs(getattr(seven, name).dat.data_ro).max() > 1e-7
            assert_close(getattr(flux, name).dat.data_ro, getattr(seven, name).dat.data_ro, 1e-8)


@every_form_degree(quick=[(2, 0), (2, 1)])
def test_each_cell_balances_its_numerical_fluxes(n, k):
    problem = reference_problem(n, k)
    solution, mesh = xg.solve(problem, method_for(n, k, rho=1.0), "flux"), problem.mesh
    normal, fluxes = KForm(fd.FacetNormal(mesh), 1), solution.fluxes

    def assert_balance(source, outflow):
        space = fd.VectorFunctionSpace(mesh, "DG", 0) if source.proxy.ufl_shape else fd.FunctionSpace(mesh, "DG", 0)
        constant = KForm(fd.TestFunction(space), source.k)
        through = inner(outflow, constant)
        inside = fd.assemble(inner(source, constant) * dx)
        assert_close(
            fd.assemble((through("+") + through("-")) * dS + through * ds).dat.data_ro, inside.dat.data_ro, 1e-10
        )

    outflow = KForm.zero(k, mesh)
    if k > 0:
        assert_balance(KForm(solution.sigma, k - 1), contract(normal, KForm(fluxes.u_star, k)))
        outflow -= wedge(normal, KForm(fluxes.sigma, k - 1))
    if k < n:
        assert_balance(KForm(solution.xi, k + 1), -wedge(normal, KForm(fluxes.u, k)))
        outflow += contract(normal, KForm(fluxes.xi_star, k + 1))
    assert_balance(KForm(problem.f - solution.harmonic, k), outflow)


@pytest.mark.xdist_group("n2k1")
class TestPublicForms:
    @pytest.mark.parametrize("formulation", ["seven", "four-I", "four-II", "three"])
    def test_they_are_symmetric_and_firedrake_solves_them(self, formulation):
        problem = reference_problem(2, 1)
        forms = xg.Forms(problem, xg.XG(), formulation)
        matrix = fd.assemble(forms.a, bcs=forms.bcs, mat_type="aij")
        assert_close(matrix.petscmat[:, :], matrix.petscmat[:, :].T, 1e-13)
        load, w = fd.assemble(forms.L), fd.Function(forms.space)
        with load.dat.vec_ro as b, w.dat.vec_wo as x:
            x.array[:] = np.linalg.solve(matrix.petscmat[:, :], b.array_r)
        assert distance(w.subfunctions[forms.fields.index("u")], xg.solve(problem, formulation="flux").u) < 1e-9

    @pytest.mark.parametrize("formulation", ["flux", pytest.param("trace", marks=pytest.mark.exhaustive)])
    def test_the_hybrid_ones_can_be_solved_without_condensing(self, formulation):
        problem = reference_problem(2, 1)
        forms = xg.Forms(problem, xg.XG(), formulation)
        fd.solve(forms.a == forms.L, w := fd.Function(forms.space), bcs=forms.bcs)
        assert distance(w.subfunctions[forms.fields.index("u")], xg.solve(problem).u) < 1e-9

    def test_a_term_can_be_added(self):
        """Adding the penalty on normal jumps once more gives the method in which a is doubled."""
        problem = reference_problem(2, 1)
        forms = xg.Forms(problem, xg.XG(rho=1.0))
        u, v, a = forms.trial["u"], forms.test["u"], forms.penalties["a"]
        normal = fd.FacetNormal(problem.mesh)
        extra = (
            a("+") * inner(normal_jump(u), normal_jump(v)) * dS
            + a * inner(contract(normal, u), contract(normal, v)) * ds
        )
        w = fd.Function(forms.space)
        fd.solve(forms.a + extra == forms.L, w, bcs=forms.bcs)
        doubled = xg.XG(rho=1.0, penalties={"a": lambda h, rho, L: -2 * rho * h / L**2})
        assert distance(w.subfunctions[forms.fields.index("u")], xg.solve(problem, doubled).u) < 1e-10
