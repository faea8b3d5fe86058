"""The definite face system: its two condensations, its iterative solver, and the choice among them."""

import firedrake as fd
import numpy as np
import pytest
from problem_cases import MIXED, affine_form, assert_reproduced, box
from support import (
    ROOT,
    assert_close,
    assert_same_fields,
    case,
    distance,
    every_form_degree,
    mesh,
    method_for,
    reference_load,
    reference_problem,
    removes_mean,
)

import xg_firedrake as xg

pytestmark = removes_mean


def matrix(solver):
    return solver.ksp.getOperators()[0].convert("aij", out=fd.PETSc.Mat())[:, :]


@every_form_degree(quick=[(2, 1), (3, 1)])
def test_the_dense_condensation_is_slates(n, k):
    dense, slate = (
        xg.Solver(reference_problem(n, k), method_for(n, k), "trace", local_solver=name) for name in ("dense", "slate")
    )
    assert_close(matrix(dense), matrix(slate), 1e-11)
    assert np.linalg.eigvalsh(matrix(dense))[0] > 0
    assert_same_fields(dense.solve(), slate.solve())
    iterative = xg.solve(dense.problem, dense.method, "trace", "iterative", local_solver="slate")
    assert 0 < iterative.info.iterations <= 50
    assert_same_fields(iterative, dense.solve(), 1e-7)


@every_form_degree()
def test_trace_and_flux_agree_field_by_field(n, k):
    problem, method = reference_problem(n, k), method_for(n, k)
    flux = xg.solve(problem, method, "flux")
    assert_same_fields(xg.solve(problem, method, "trace"), flux)
    assert_same_fields(xg.solve(problem, method, "flux", "iterative"), flux, 1e-7)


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


def iterations(name, resolution, k, method):
    domain = xg.domain(name, resolution)
    info = xg.solve(xg.HodgeLaplace(domain, k, reference_load(domain, k)), method, solver_parameters="iterative").info
    assert info.residual < 1e-8
    return info.iterations


@pytest.mark.parametrize("rho", [1, 1e-2, 1e-4])
@pytest.mark.parametrize("degree", [0, 1, pytest.param(2, marks=pytest.mark.exhaustive)])
@pytest.mark.parametrize(
    ("n", "k", "name", "sizes"),
    [
        case(2, 1, "lshape", (8, 24)),
        case(3, 1, "fichera", (2, 3)),
        case(3, 1, "fichera", (3, 5), quick=False),
        case(3, 2, "cube", (3, 5), quick=False),
    ],
)
def test_iterations_stay_bounded(n, k, name, sizes, degree, rho):
    coarse, fine = (iterations(name, size, k, xg.XG(degree, rho=rho)) for size in sizes)
    assert fine <= min(50, coarse + 12)


@pytest.mark.parametrize(
    ("name", "sizes", "boundary"),
    [
        ("lshape", (8, 64), None),
        ("frame", (4, 32), xg.Essential()),
        ("square", (8, 64), "half"),
    ],
)
def test_singular_functions_leave_no_small_eigenvalue(name, sizes, boundary):
    """With linear forms alone the lowest eigenvalue of the preconditioned matrix would fall like h^⅔, or like h."""

    def lowest(size):
        domain = xg.domain(name, size)
        if boundary == "half":  # the condition changes along a straight side
            x, y = domain.coordinates.dat.data_ro.T.copy()
            domain.coordinates.dat.data[:] = np.stack([x - y, np.minimum(x, y)], axis=1)
        conditions = {"xmin": xg.Essential()} if boundary == "half" else boundary
        problem = xg.HodgeLaplace(domain, 1, reference_load(domain, 1), boundary=conditions, reaction=1.0)
        solver = xg.Solver(problem, xg.XG(0, rho=1.0), solver_parameters="iterative")
        operator, preconditioner = solver.ksp.getOperators()[0], solver.ksp.pc
        lanczos = fd.PETSc.KSP().create(operator.comm)
        lanczos.setPC(preconditioner)
        lanczos.setType("cg")
        lanczos.setComputeEigenvalues(True)
        lanczos.setTolerances(rtol=1e-12)
        x, b = operator.createVecs()
        b.array[:] = np.random.default_rng(0).normal(size=b.size)
        lanczos.solve(b, x)
        return lanczos.computeEigenvalues().real.min()

    coarse, fine = map(lowest, sizes)
    assert fine > 0.7 * coarse


@pytest.mark.parametrize("size", [4, pytest.param(9, marks=pytest.mark.exhaustive)])
def test_re_entrant_edges_cost_no_iterations(size):
    method = xg.XG(0, rho=1e-4)
    assert iterations("fichera", size, 1, method) <= iterations("cube", 2 * size, 1, method) + 3


@pytest.mark.parametrize(
    ("k", "degree"), [(1, 0), (2, 0), *(pytest.param(k, 1, marks=pytest.mark.exhaustive) for k in (1, 2))]
)
@pytest.mark.parametrize("rho", [0.1, 1e-4])
def test_iterations_on_an_unstructured_mesh(k, degree, rho):
    domain = xg.load_mesh(ROOT / "demos" / "meshes" / "fichera.msh")
    problem = xg.HodgeLaplace(domain, k, reference_load(domain, k))
    assert xg.solve(problem, xg.XG(degree, rho=rho), solver_parameters="iterative").info.iterations <= 50


def test_a_coarse_solver_of_the_users_gets_linear_forms_alone():
    problem = xg.HodgeLaplace(xg.domain("fichera", 2), 1, (1, 0, 0))
    usual, algebraic = (
        xg.Solver(problem, xg.XG(0), solver_parameters=options)
        for options in ("iterative", {"mg_coarse_pc_type": "gamg"})
    )
    sizes = [solver.ksp.pc.getMGCoarseSolve().getOperators()[0].size[0] for solver in (usual, algebraic)]
    assert sizes[0] > sizes[1] == 3 * problem.mesh.num_vertices()
    assert_same_fields(algebraic.solve(), usual.solve(), 1e-7)


@every_form_degree()
@pytest.mark.parametrize("regime", ["primal", "dual"])
def test_iterations_for_every_form_degree(n, k, regime):
    assert iterations(*(("lshape", 8) if n == 2 else ("fichera", 2)), k, xg.XG(0, regime=regime, rho=1e-4)) <= 40


@pytest.mark.xdist_group("n2k1")
class TestChoices:
    def test_options_override_the_iterative_solver(self):
        problem = reference_problem("lshape", 1)
        usual = xg.solve(problem, solver_parameters="iterative")
        assert 0 < xg.solve(problem, solver_parameters={"ksp_rtol": 1e-3}).info.iterations < usual.info.iterations
        for options in [
            {"mg_coarse_pc_type": "gamg"},
            {"mg_levels_pc_type": "pbjacobi"},
            {"pc_type": "icc"},
            {"pc_type": "lu"},
            {"pc_factor_mat_solver_type": "cholmod"},
        ]:
            assert_same_fields(xg.solve(problem, solver_parameters=options), usual, 1e-6)
        with pytest.raises(xg.SolverError, match="did not converge"):
            xg.solve(problem, solver_parameters={"ksp_max_it": 2})
        with pytest.raises(xg.InputError, match="iterative"):
            xg.solve(problem, formulation="three", solver_parameters="iterative")

    def test_auto_goes_by_size(self):
        small, large = (
            xg.solve(xg.HodgeLaplace(xg.domain("cube", size), 1, (1, 0, 0)), xg.XG(0)).info for size in (2, 7)
        )
        assert (small.formulation, small.iterations) == ("trace", 0)
        assert large.formulation == "trace" and large.iterations > 0

    def test_auto_factorizes_for_many_solves(self):
        cube, tunnel = (xg.HodgeLaplace(xg.domain(*name), 1, (1, 0, 0)) for name in [("cube", 7), ("tunnel", 4)])
        eigenfunction, with_hole = xg.eigenpairs(cube, xg.XG(0), 1).solutions[0], xg.solve(tunnel, xg.XG(0))
        assert eigenfunction.eigenvalue == pytest.approx(np.pi**2, rel=0.02)
        assert min(eigenfunction.info.unknowns, with_hole.info.unknowns) > 15_000
        assert eigenfunction.info.iterations == with_hole.info.iterations == 0

    def test_auto_avoids_round_off(self):
        problem = reference_problem(2, 1)
        solution = xg.solve(problem, xg.XG(rho=1e-11))
        assert solution.info.formulation == "flux"
        assert_same_fields(solution, xg.solve(problem, xg.XG(rho=1e-12), "flux"), 1e-9)

    @pytest.mark.parametrize(
        "solver", [("trace", "direct"), ("trace", "iterative"), pytest.param(("flux",), marks=pytest.mark.exhaustive)]
    )
    @pytest.mark.parametrize("regime", ["primal", "dual"])
    def test_round_off_never_goes_unreported(self, regime, solver, recwarn):
        """Down to ρ = 1e-12 the refinement removes it. Far beyond, there is a warning or an error that blames ρ."""
        problem = reference_problem(2, 1)
        near = xg.solve(problem, xg.XG(regime=regime, rho=1e-7), "trace")
        for rho in 10.0 ** -np.arange(8, 19):
            recwarn.clear()
            try:
                solution = xg.solve(problem, xg.XG(regime=regime, rho=rho), *solver)
            except (xg.InputError, xg.SolverError) as error:
                assert rho < 1e-12 and ("less extreme rho" in str(error) or "'direct'" in str(error))
                continue
            assert distance(solution.u, near.u) < 1e-6 or "rho" in str(recwarn.pop(xg.XGWarning).message)

    def test_a_solve_that_cannot_fit_is_refused(self):
        problem = reference_problem(2, 1)
        with pytest.raises(xg.InputError, match=r"needs about .* GB.*memory=float\('inf'\)"):
            xg.solve(problem, memory=1e-6)
        assert_same_fields(xg.solve(problem, memory=np.inf), xg.solve(problem))

    def test_new_values_compile_nothing(self, monkeypatch):
        import pyop2.compilation
        import tsfc.driver

        def solve(domain, rho, seed):
            problem = xg.manufactured(
                domain, 1, affine_form(domain, 1, seed), boundary=MIXED, weights={"xi": 1.0 + seed}
            )
            assert_reproduced(xg.solve(problem, xg.XG(rho=rho)))

        solve(box(2), 0.3, 0)
        for module, name in [(tsfc.driver, "compile_integral"), (pyop2.compilation, "_run")]:
            monkeypatch.setattr(module, name, lambda *_, **__: pytest.fail("compiled"))
        solve(xg.domain("lshape", 2), 0.01, 1)
