"""Users' own terms, through Newton's method with condensed steps."""

import firedrake as fd
import numpy as np
import pytest
from firedrake.adjoint import (
    Control,
    ReducedFunctional,
    continue_annotation,
    get_working_tape,
    pause_annotation,
    taylor_test,
)
from support import case, distance, mesh, method_for, reference_load, reference_problem

import xg_firedrake as xg
from xg_firedrake.exterior import inner

pytestmark = pytest.mark.xdist_group("own terms")


def solver_for(forms, w, terms=0):
    problem = fd.NonlinearVariationalProblem(fd.action(forms.a, w) - forms.L + terms, w, bcs=forms.bcs)
    return fd.NonlinearVariationalSolver(problem, solver_parameters=forms.solver_parameters)


@pytest.mark.parametrize(
    ("n", "k", "formulation"),
    [case(*values, quick=False) for values in [(2, 0, "flux"), (2, 1, "tangential"), (2, 1, "trace"), (3, 1, "flux")]],
)
def test_it_is_the_exact_inverse(n, k, formulation):
    problem, method = reference_problem(n, k, boundary=xg.Essential()), method_for(n, k)
    forms = xg.Forms(problem, method, formulation)
    solver = solver_for(forms, w := fd.Function(forms.space))
    solver.solve()
    assert solver.snes.getLinearSolveIterations() <= 2
    assert distance(w.subfunctions[forms.fields.index("u")], xg.solve(problem, method).u) < 1e-9


@pytest.mark.parametrize(
    "options",
    [
        {
            "ksp_type": "fgmres",
            "condensation_ksp_type": "gmres",
            "condensation_pc_type": "python",
            "condensation_pc_python_type": "firedrake.ASMStarPC",
        },
        {"condensation_pc_type": "ilu"},
        {"mat_type": "aij"},
    ],
)
def test_other_solvers_and_matrices_give_the_same_solution(options):
    problem = xg.HodgeLaplace(xg.domain("square", 4), 0, 1.0, boundary=xg.Essential())
    forms = xg.Forms(problem, xg.XG(1), "trace")
    w = fd.Function(forms.space)
    fd.solve(forms.a == forms.L, w, bcs=forms.bcs, solver_parameters=forms.solver_parameters | options)
    own, expected = forms.solution(w), xg.solve(problem)
    w.zero()
    assert distance(own.u, expected.u) < 1e-8
    assert xg.estimate(own).total == pytest.approx(xg.estimate(expected).total)


def test_a_long_compilation_is_announced(no_compilation):
    with pytest.warns(xg.XGWarning, match="825 unknowns on each cell"):
        xg.LocalSolvers(xg.HodgeLaplace(mesh(3), 1), xg.XG(5), "flux")


def test_newton_converges_with_unsymmetric_terms_and_has_derivatives():
    """The problem is −Δu + c u³ + b·∇u = f, where ∇u = −ξ."""
    domain = xg.domain("square", 6)
    x, y = fd.SpatialCoordinate(domain)
    exact, wind = 16 * x * (1 - x) * y * (1 - y), fd.Constant([3, 1])
    f = -fd.div(fd.grad(exact)) + 5 * exact**3 + fd.dot(wind, fd.grad(exact))
    forms = xg.Forms(xg.HodgeLaplace(domain, 0, f, boundary=xg.Essential()), xg.XG(1), "trace")
    factor = fd.Function(fd.FunctionSpace(domain, "DG", 0)).assign(5)
    continue_annotation()
    try:
        w = fd.Function(forms.space)
        u, xi = (forms.split(w)[name].proxy for name in ("u", "xi"))
        terms = (fd.dot(wind, xi) - factor * u**3) * forms.test["u"].proxy * fd.dx
        F = fd.action(forms.a, w) - forms.L + terms
        fd.solve(F == 0, w, bcs=forms.bcs, solver_parameters=forms.solver_parameters | {"snes_max_it": 6})
        functional = ReducedFunctional(fd.assemble(u**2 * fd.dx), Control(factor))
    finally:
        pause_annotation()
    try:
        assert fd.errornorm(exact, w.subfunctions[forms.fields.index("u")]) < 3e-3
        direction = fd.Function(factor.function_space())
        direction.dat.data[:] = np.random.default_rng(0).random(direction.dat.data.shape)
        assert taylor_test(functional, factor, direction) > 1.95
    finally:
        get_working_tape().clear_tape()


@pytest.mark.exhaustive
def test_terms_between_cells_are_not_lost():
    forms = xg.Forms(
        xg.HodgeLaplace(mesh(2), 0, reference_load(mesh(2), 0), boundary=xg.Essential()), xg.XG(1), "trace"
    )
    results = []
    for parameters in (forms.solver_parameters, {}):
        w = fd.Function(forms.space)
        terms = -inner(forms.trial["u"]("+"), forms.test["u"]("-")) * fd.dS
        fd.solve(forms.a + terms == forms.L, w, bcs=forms.bcs, solver_parameters=parameters)
        results.append(w.subfunctions[1])
    assert distance(*results) < 1e-8


@pytest.mark.exhaustive
def test_a_singular_local_problem_does_not_abort():
    problem = xg.HodgeLaplace(mesh(2), 0, 1.0, boundary=xg.Essential())
    forms = xg.Forms(problem, xg.XG(1), "trace", extra=[fd.FunctionSpace(mesh(2), "DG", 0)])
    with pytest.raises(Exception) as raised:
        solver_for(forms, fd.Function(forms.space)).solve()
    assert "condensation_keep" in str(raised.value.__cause__ or raised.value)


@pytest.mark.exhaustive
@pytest.mark.parametrize("product", [lambda a, b: a("+") * b("+"), lambda a, b: fd.avg(a) * fd.avg(b)])
def test_it_is_the_exact_inverse_however_a_trace_is_restricted(product):
    domain = fd.UnitSquareMesh(8, 8)
    (x, y), normal, tau = fd.SpatialCoordinate(domain), fd.FacetNormal(domain), fd.Constant(80.0)
    space = fd.FunctionSpace(domain, "DG", 1) * fd.FunctionSpace(domain, "HDiv Trace", 1)
    (u, trace), (v, test) = fd.TrialFunctions(space), fd.TestFunctions(space)
    side = -fd.dot(fd.grad(u), normal) * (v - test) - fd.dot(fd.grad(v), normal) * (u - trace)
    side += tau * (u * v - trace * v - u * test)
    a = fd.inner(fd.grad(u), fd.grad(v)) * fd.dx + (side + tau * trace * test) * fd.ds
    a += (side("+") + side("-") + 2 * tau * product(trace, test)) * fd.dS
    w, bc = fd.Function(space), fd.DirichletBC(space.sub(1), 1 + x + 2 * y, "on_boundary")
    options = {"ksp_type": "preonly", "mat_type": "matfree", "pc_type": "python"}
    options["pc_python_type"] = "xg_firedrake.Condensation"
    fd.solve(a == fd.Constant(0) * v * fd.dx, w, bcs=bc, solver_parameters=options)
    assert fd.errornorm(1 + x + 2 * y, w.sub(0)) < 1e-10


def error_of_solve(options, **arguments):
    problem, method = xg.HodgeLaplace(xg.domain("square", 8), 0, 10, boundary=xg.Essential()), xg.XG(0)
    forms = xg.Forms(problem, method, "trace")
    w = fd.Function(forms.space)
    fd.solve(forms.a == forms.L, w, bcs=forms.bcs, solver_parameters=forms.solver_parameters | options, **arguments)
    return distance(forms.solution(w).u, xg.solve(problem, method).u)


@pytest.mark.exhaustive
def test_it_takes_a_restricted_space():
    assert error_of_solve({}, restrict=True) < 1e-9


@pytest.mark.exhaustive
def test_an_inexact_inner_solver_needs_a_flexible_outer_one():
    options = {"condensation_ksp_type": "gmres", "condensation_pc_type": "jacobi"}
    assert error_of_solve(options) < 1e-8
    assert error_of_solve(options | {"condensation_ksp_max_it": 5, "ksp_type": "fgmres"}) < 1e-7
    with pytest.raises(fd.ConvergenceError):
        error_of_solve(options | {"condensation_ksp_max_it": 5})


def test_a_field_in_the_real_space_has_no_solver_parameters():
    problem = reference_problem(2, 0)
    forms = xg.Forms(problem, xg.XG(1), extra=[fd.FunctionSpace(problem.mesh, "R", 0)])
    with pytest.raises(xg.InputError, match="'R'"):
        _ = forms.solver_parameters
