"""The choice among the solvers, the user's options, and the fall-back on a factorization."""

import gc
import io
import itertools
import re
import signal
import sys
import time

import firedrake as fd
import numpy as np
import pytest
from problem_cases import MIXED, affine_form, assert_reproduced, box
from support import (
    assert_same_fields,
    distance,
    reference_load,
    reference_problem,
    removes_mean,
)

import xg_firedrake as xg
from xg_firedrake.multigrid.gauss_seidel import SweptMatrix
from xg_firedrake.solvers.plan import FREE_ITERATIONS

pytestmark = removes_mean


def needed(problem, method, solver):
    """The gigabytes that a refusal names."""
    with pytest.raises(xg.InputError, match="needs about") as refusal:
        xg.solve(problem, method, solver_parameters=solver, memory=1e-9)
    return float(re.search(r"about (\S+) GB", str(refusal.value))[1])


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
            {"pc_type": "mg"},
            {"mg_levels_ksp_type": "chebyshev", "mg_levels_ksp_max_it": 2},
            {"ksp_type": "fgmres"},
            {"ksp_type": "bcgs"},
            {"ksp_type": "lgmres"},
            {"ksp_type": "cg"},
            {"pc_type": "lu"},
            {"pc_factor_mat_solver_type": "cholmod"},
        ]:
            assert_same_fields(xg.solve(problem, solver_parameters=options), usual, 1e-6)
        with pytest.raises(xg.SolverError, match="did not converge"):
            xg.solve(problem, solver_parameters={"ksp_max_it": 2})
        with pytest.raises(xg.InputError, match="singular"):
            xg.solve(problem, solver_parameters={"mg_levels_ksp_max_it": 0})
        with pytest.raises(xg.InputError, match="iterative"):
            xg.solve(problem, formulation="three", solver_parameters="iterative")

    @pytest.mark.parametrize(
        "options", [{"ksp_type": "gmres"}, {"pc_type": "mg"}, {"mg_levels_ksp_max_it": 1}], ids=str
    )
    def test_options_that_name_the_defaults_change_nothing(self, options):
        problem = reference_problem("lshape", 1)
        usual = xg.solve(problem, solver_parameters="iterative")
        assert xg.solve(problem, solver_parameters=options).info == usual.info

    @pytest.mark.parametrize(
        ("weaker", "stronger"),
        [
            ({"conforming_u_whitney_pc_type": "jacobi"}, {}),
            ({"conforming_sigma_whitney_pc_type": "jacobi"}, {}),
            (
                {
                    "conforming_sigma_mg_levels_pc_type": "jacobi",
                    "conforming_sigma_mg_levels_ksp_richardson_scale": 0.1,
                },
                {},
            ),
            ({"conforming_u_mg_levels_ksp_max_it": 1, "conforming_sigma_mg_levels_ksp_max_it": 1}, {}),
            ({}, {"mg_coarse_pc_type": "cholesky"}),
            ({"mg_coarse_pc_type": "lu"}, {"mg_coarse_pc_type": "lu", "mg_levels_ksp_max_it": 4}),
        ],
        ids=str,
    )
    def test_options_reach_every_level(self, weaker, stronger):
        corner = xg.domain("lshape", 8)
        problem = xg.HodgeLaplace(corner, 1, reference_load(corner, 1))
        slow, fast = (xg.solve(problem, solver_parameters={"ksp_rtol": 1e-12, **each}) for each in (weaker, stronger))
        assert slow.info.formulation == fast.info.formulation == "tangential"
        assert slow.info.iterations > fast.info.iterations
        assert_same_fields(slow, fast, 1e-8)

    def test_the_view_shows_every_level(self, tmp_path):
        xg.solve(reference_problem(2, 1), solver_parameters={"ksp_rtol": 1e-8, "ksp_view": f":{tmp_path / 'view'}"})
        levels = "gmres.*type: mg.*conforming_u_whitney.*HYPRE AMS.*conforming_sigma_whitney.*BoomerAMG.*type: sor"
        assert re.search(levels, (tmp_path / "view").read_text(), re.DOTALL)

    @pytest.mark.parametrize("method", [xg.XG(), xg.AFW(0)], ids=str)
    def test_petsc_needs_no_hypre(self, method, monkeypatch, tmp_path):
        monkeypatch.setattr("xg_firedrake.multigrid.hodge_splitting.has_hypre", lambda: False)
        problem = reference_problem(2, 1)
        solution = xg.solve(problem, method, solver_parameters={"ksp_max_it": 50, "ksp_view": f":{tmp_path / 'view'}"})
        assert "hypre" not in (tmp_path / "view").read_text().replace(str(tmp_path), "")
        assert_same_fields(solution, xg.solve(problem, method), 1e-7)

    def test_the_default_iterates_if_that_alone_fits(self):
        problem, method = xg.HodgeLaplace(xg.domain("cube", 4), 1, (1, 0, 0)), xg.XG(0)
        assert needed(problem, method, "iterative") < needed(problem, method, "direct")
        assert xg.solve(problem, method, memory=1.01 * needed(problem, method, "iterative")).info.iterations > 0

    def test_the_default_factorizes_for_many_solves_where_it_iterates_for_one(self):
        cube = xg.HodgeLaplace(xg.domain("cube", 9), 1, (1, 0, 0))
        eigenfunction = xg.eigenpairs(cube, xg.XG(0), 1).solutions[0]
        assert eigenfunction.eigenvalue == pytest.approx(np.pi**2, rel=0.02)
        assert eigenfunction.info.iterations == 0 < xg.solve(cube, xg.XG(0)).info.iterations

    def test_eigenvalues_and_harmonic_forms_by_iteration(self):
        problem = xg.HodgeLaplace(xg.domain("tunnel", 2), 1)
        for method in (xg.XG(0), xg.AFW(0)):
            direct, iterative = (
                xg.eigenpairs(problem, method, 3, solver_parameters=name) for name in ("direct", "iterative")
            )
            assert iterative.values == pytest.approx(direct.values, rel=1e-8) and iterative.values[0] == 0
            assert iterative.solutions[1].info.iterations > 0

    def test_the_users_workspace_for_mumps_stays(self):
        factor = xg.Solver(
            reference_problem(2, 1), solver_parameters={"mat_mumps_icntl_14": 37}
        ).ksp.pc.getFactorMatrix()
        assert factor.getMumpsIcntl(14) == 37

    def test_the_stages_add_up_to_the_time(self):
        problem, start = reference_problem(2, 1), time.perf_counter()
        timings = xg.solve(problem).info.timings
        assert timings.keys() == {"prepare", "assemble", "factorize", "load", "solve", "recover"}
        assert min(timings.values()) > 0 and sum(timings.values()) <= time.perf_counter() - start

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


@pytest.mark.xdist_group("n3k1")
class TestFallBack:
    @pytest.fixture
    def problem(self, monkeypatch):
        """An iteration that is slow for a reason that no rule can see."""
        monkeypatch.setattr("xg_firedrake.multigrid.hodge_splitting._BOOMERAMG", {"pc_type": "jacobi"})
        domain = fd.BoxMesh(12, 12, 3, 1, 1, 0.25)
        return xg.HodgeLaplace(domain, 1, reference_load(domain, 1))

    def test_a_slow_iteration_is_given_up(self, problem):
        solver, iterative = xg.Solver(problem, xg.XG(0)), xg.solve(problem, xg.XG(0), solver_parameters="iterative")
        assert solver.formulation == "tangential" and iterative.info.iterations > FREE_ITERATIONS
        solution = solver.solve()
        assert (solution.info.iterations, solver.formulation, solver.ksp.getType()) == (0, "trace", "preonly")
        assert_same_fields(xg.solve(problem, xg.XG(0), solver_parameters={"ksp_rtol": 1e-13}), solution, 1e-6)

    def test_it_goes_on_if_the_factorization_does_not_fit(self, problem):
        method = xg.XG(0)
        enough = 1.01 * needed(problem, method, "iterative")
        assert xg.solve(problem, method, memory=enough).info.iterations > FREE_ITERATIONS

    def test_many_loads_pay_for_a_factorization(self):
        cube = xg.domain("cube", 7)
        solver = xg.Solver(xg.HodgeLaplace(cube, 1, reference_load(cube, 1)), xg.XG(0))
        solutions = [solver.solve() for _ in range(12)]
        assert solutions[0].info.iterations > 0 == solutions[-1].info.iterations
        assert_same_fields(solutions[0], solutions[-1], 1e-7)

    def break_in(self, monkeypatch, fault):
        """Call `fault` once, in the middle of a multigrid cycle."""

        def sweep(*arguments):
            if next(calls) == 5:
                fault()
            return usual(*arguments)

        calls, usual = itertools.count(), SweptMatrix.SOR
        monkeypatch.setattr(SweptMatrix, "SOR", sweep)

    def test_after_ctrl_c_the_solver_goes_on_as_before(self, monkeypatch):
        cube = xg.domain("cube", 7)
        solver = xg.Solver(xg.HodgeLaplace(cube, 1, reference_load(cube, 1)), xg.XG(0))
        before = solver.solve()
        self.break_in(monkeypatch, lambda: signal.raise_signal(signal.SIGINT))
        usual = signal.signal(signal.SIGINT, signal.default_int_handler)
        with pytest.raises(KeyboardInterrupt):
            solver.solve()
        signal.signal(signal.SIGINT, usual)
        after = solver.solve()
        assert after.info.iterations == before.info.iterations > 0
        assert_same_fields(after, before, 1e-12)

    @pytest.mark.parametrize("degree", [0, 1])
    def test_a_solver_that_ran_out_of_memory_can_be_freed(self, monkeypatch, degree):
        def fault():
            raise MemoryError

        self.break_in(monkeypatch, fault)
        with pytest.raises(MemoryError):
            xg.solve(reference_problem(2, 1), xg.XG(degree), solver_parameters="iterative")
        gc.collect()
        assert xg.solve(reference_problem(2, 1), xg.XG(degree), solver_parameters="iterative").info.iterations


@pytest.mark.xdist_group("n2k1")
@pytest.mark.parametrize("is_terminal", [True, False])
def test_progress_shows_on_a_terminal_alone(monkeypatch, is_terminal):
    stream = io.StringIO()
    stream.isatty = lambda: is_terminal
    monkeypatch.setattr(sys, "stderr", stream)
    monkeypatch.setattr("xg_firedrake._support.timing._PATIENCE", 0)
    xg.solve(reference_problem(2, 1), solver_parameters="iterative")
    assert [task in stream.getvalue() for task in ("Condensing", "Iterating")] == [is_terminal] * 2
