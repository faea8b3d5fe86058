"""The solver object: units, loads, the mean at k = 0, and failures."""

import firedrake as fd
import numpy as np
import pytest
from support import (
    assert_close,
    assert_same_fields,
    distance,
    every_form_degree,
    mesh,
    method_for,
    moved,
    reference_load,
    reference_problem,
    removes_mean,
)

import xg_firedrake as xg
from xg_firedrake.methods.evaluation import evaluate


@removes_mean
@every_form_degree()
@pytest.mark.parametrize("scale", [1e-3, 1e3])
@pytest.mark.parametrize("formulation", ["flux", "auto"])
def test_a_scaled_mesh_gives_the_scaled_solution(n, k, scale, formulation):
    scaled = moved(mesh(n), lambda x: scale * x)
    original = xg.solve(reference_problem(n, k), method_for(n, k), formulation)
    solution = xg.solve(xg.HodgeLaplace(scaled, k, reference_load(scaled, k, scale)), method_for(n, k), formulation)
    cells, points = np.arange(scaled.cell_set.size), np.random.default_rng(0).dirichlet([1] * (n + 1), 5)[:, 1:]
    for name, field in original.fields.items():
        expected = scale ** (2 if name == "u" else 1) * evaluate(field, cells, points)
        assert_close(evaluate(solution.fields[name], cells, points), expected, 1e-9)


@pytest.mark.xdist_group("n2k0")
@pytest.mark.parametrize("formulation", ["flux", "three", "auto"])
def test_the_mean_of_f_is_removed_with_a_warning(formulation):
    solver = xg.Solver(reference_problem(2, 0), method_for(2, 0), formulation)
    with pytest.warns(xg.XGWarning, match="its mean, 0.583333, was removed"):
        solution = solver.solve()
    assert solution.sigma is None
    assert abs(fd.assemble(solution.u * fd.dx)) < 1e-14
    assert_close(solution.harmonic.dat.data_ro, 7 / 12, 1e-13)
    assert_same_fields(solver.solve(solver.problem.f - 7 / 12), solution)  # and this one must not warn


@pytest.mark.xdist_group("n2k1")
class TestOneForm:
    def test_many_loads_share_one_factorization(self):
        problem = reference_problem(2, 1)
        solver = xg.Solver(problem, formulation="flux")
        state = solver.ksp.pc.getFactorMatrix().stateGet()
        swirl = (1, 2 * fd.SpatialCoordinate(mesh(2))[0])
        first, second, third = solver.solve(), solver.solve(swirl), solver.solve((1, 2))
        assert solver.ksp.pc.getFactorMatrix().stateGet() == state
        assert_same_fields(first, xg.solve(problem, formulation="three"))
        assert_same_fields(second, xg.solve(xg.HodgeLaplace(mesh(2), 1, swirl), formulation="three"))
        # A constant load is a gradient. Its ξ is all but zero, and so has the round-off of the other fields.
        expected = xg.solve(xg.HodgeLaplace(mesh(2), 1, np.array([1, 2])), formulation="three")
        assert max(
            fd.errornorm(field, third.fields[name]) for name, field in expected.fields.items()
        ) < 1e-10 * fd.norm(expected.u)

    @pytest.mark.filterwarnings("ignore:f is UFL's zero")
    @pytest.mark.parametrize("f", [None, (0, 0), fd.as_vector([0, 0])])
    def test_no_load_gives_zero(self, f):
        assert not xg.solve(xg.HodgeLaplace(mesh(2), 1, f), formulation="flux").u.dat.data_ro.any()

    def test_krylov_options_are_used(self):
        problem = reference_problem(2, 1)
        options = {
            "ksp": {"type": "gmres", "rtol": 1e-13, "gmres_restart": 500},
            "pc_type": "fieldsplit",
            "fieldsplit_pc_type": "jacobi",
        }
        solution, direct = (xg.solve(problem, xg.XG(rho=1.0), "flux", parameters) for parameters in (options, "direct"))
        assert solution.info.iterations > direct.info.iterations == 0
        assert_same_fields(solution, direct, 1e-8)

    @pytest.mark.parametrize(
        ("options", "message"),
        [
            ({"ksp_type": "gmres", "pc_type": "none", "ksp_max_it": 3}, "did not converge"),
            ({"ksp_type": "preonly", "pc_type": "jacobi"}, "no correct digits"),
            (
                {"ksp_type": "richardson", "pc_type": "none", "ksp_max_it": 2, "ksp_norm_type": "none"},
                "true relative residual",
            ),
            ({"ksp_type": "nonsense"}, "nonsense"),
        ],
    )
    def test_a_solver_that_fails_raises(self, options, message):
        with pytest.raises(xg.SolverError, match=message):
            xg.solve(reference_problem(2, 1), formulation="flux", solver_parameters=options)

    def test_round_off_in_the_matrix_is_removed(self):
        problem, method = reference_problem(2, 1), xg.XG(rho=1e-11)
        forms, accurate = xg.Forms(problem, method), xg.solve(problem, method, "flux")
        fd.solve(forms.a == forms.L, spoiled := fd.Function(forms.space))
        assert distance(spoiled.subfunctions[-1], accurate.u) > 1e-7
        assert_same_fields(xg.solve(problem, method, "three"), accurate, 1e-9)
        assert_same_fields(accurate, xg.solve(problem, xg.XG(rho=1e-12), "flux"), 1e-9)

    @pytest.mark.parametrize(
        "options",
        [
            {"pc_type": "python", "pc_python_type": "firedrake.AssembledPC"},
            {"mg_coarse": {"pc_type": "python", "pc_python_type": "firedrake.ASMStarPC"}},
            {"pc_type": "python", "pc_python_type": "no.such.PC"},
        ],
    )
    def test_preconditioners_that_would_crash_are_refused(self, options):
        with pytest.raises(xg.InputError, match="pc_python_type"):
            xg.solve(reference_problem(2, 1), solver_parameters=options)

    def test_a_load_that_is_not_finite_raises(self):
        x, _ = fd.SpatialCoordinate(mesh(2))
        with pytest.raises(xg.InputError, match="not finite"):
            xg.solve(xg.HodgeLaplace(mesh(2), 1, (fd.sqrt(x - 0.5), 0)), formulation="flux")

    def test_a_solver_notices_that_its_mesh_moved(self):
        square = fd.UnitSquareMesh(2, 2)
        solver = xg.Solver(xg.HodgeLaplace(square, 1, (1, 0)), formulation="flux")
        square.coordinates.dat.data[:] *= 2
        with pytest.raises(xg.InputError, match="moved"):
            solver.solve()
