"""Inf-sup constants against dense eigenvalues and known values."""

import firedrake as fd
import numpy as np
import pytest
import scipy.linalg
from support import mesh, moved

import xg_firedrake as xg
from xg_firedrake.analysis import condensed_inverse, pencil
from xg_firedrake.problem.data import values_of

# From a dense eigensolver, with length = 1: (β, C) for ρ = 1, 1e-2 and 1e-4.
TABLE = [
    (2, 1, 4, {"degree": 0}, "0.05778 16.44 0.2249 4.24 0.2359 4.24"),
    (2, 1, 8, {"degree": 0}, "0.04210 16.87 0.2244 4.24 0.2359 4.24"),
    (2, 1, 4, {"spaces": {"sigma": 1, "xi": 1, "u": 1}}, "0.05225 33.77 0.08896 4.24 0.000979 4.24"),
    (2, 1, 4, {"degree": 1, "family": "complete"}, "0.03147 24.67 0.2242 4.24 0.2359 4.24"),
    (2, 1, 4, {"degree": 0, "regime": "dual"}, "0.04334 16.20 0.2206 4.24 0.2359 4.24"),
    (3, 1, 2, {"degree": 0}, "0.03035 56.02 0.2063 4.24 0.2358 4.24"),
    (3, 2, 2, {"degree": 0}, "0.02564 44.07 0.2087 4.24 0.2357 4.24"),
    (3, 2, 2, {"degree": 0, "regime": "dual"}, "0.02890 52.84 0.2047 4.24 0.2358 4.24"),
    (3, 1, 2, {"degree": 0, "spaces": {"xi_star_check": 0}}, "0.02957 56.02 0.02604 4.24 0.000326 4.24"),
]
pytestmark = pytest.mark.xdist_group("inf-sup")


@pytest.mark.parametrize(
    ("n", "k", "size", "method", "expected"),
    [pytest.param(*row, marks=[pytest.mark.exhaustive] * (i > 2)) for i, row in enumerate(TABLE)],
)
def test_the_table_to_its_digits(n, k, size, method, expected):
    problem = xg.HodgeLaplace(fd.UnitSquareMesh(size, size) if n == 2 else fd.UnitCubeMesh(size, size, size), k)
    found = [xg.inf_sup(problem, xg.XG(**method, rho=rho, length=1)) for rho in (1, 1e-2, 1e-4)]
    values = [value for constants in found for value in (constants.beta, constants.continuity)]
    assert [
        f"{value:.{len(text.split('.')[1])}f}" for value, text in zip(values, expected.split(), strict=True)
    ] == expected.split()


def dense(forms):
    """The two matrices on the free unknowns, and which of those belong to u."""
    kind = fd.Function(forms.space)
    for name, part in zip(forms.fields, kind.subfunctions, strict=True):
        part.dat.data[:] = 1 + (name == "u")
    for bc in forms.bcs:
        bc.zero(kind)
    kinds = np.concatenate([part.ravel() for part in kind.dat.data_ro])
    free = np.ix_(kinds > 0, kinds > 0)
    return *(fd.assemble(form, mat_type="aij").petscmat[:, :][free] for form in (forms.a, forms.norm)), kinds[
        kinds > 0
    ] == 2


@pytest.mark.parametrize("rho", [1, 1e-4])
@pytest.mark.parametrize("k", [pytest.param(0, marks=pytest.mark.exhaustive), 1])
def test_all_constants_against_dense_linear_algebra(k, rho):
    problem, method = xg.HodgeLaplace(mesh(2), k), xg.XG(0, rho=rho)
    matrix, norm, u = dense(xg.Forms(problem, method, "four-I"))
    skip = int(k == 0)  # the constants
    values = np.sort(np.abs(scipy.linalg.eigvalsh(matrix, norm)))
    constants = xg.inf_sup(problem, method)
    assert (constants.beta, constants.continuity) == pytest.approx((values[skip], values[-1]), rel=2e-5)

    a, b, of_rest = matrix[np.ix_(~u, ~u)], matrix[np.ix_(u, ~u)], norm[np.ix_(~u, ~u)]
    kernel = scipy.linalg.null_space(b)
    inf_sup = np.sqrt(scipy.linalg.eigvalsh(b @ np.linalg.solve(of_rest, b.T), norm[np.ix_(u, u)])[skip])
    coercivity = scipy.linalg.eigvalsh(kernel.T @ a @ kernel, kernel.T @ of_rest @ kernel)[0]
    assert xg.brezzi(problem, method) == pytest.approx((inf_sup, coercivity), rel=1e-4)


@pytest.mark.parametrize(
    ("formulation", "rho", "beta"),
    [("four-I", 1, 0.064718), ("four-I", 1e-2, 0.458569), ("seven", 1, 0.063994), ("seven", 1e-2, 0.457859)],
)
def test_the_constant_in_the_norm_of_the_penalties(formulation, rho, beta):
    """The values here and below are dense eigenvalues of pencils whose norms were written by hand."""
    problem, method = xg.HodgeLaplace(fd.UnitSquareMesh(4, 4), 1), xg.XG(0, rho=rho, length=1)
    assert xg.inf_sup(problem, method, formulation=formulation, norm="penalty").beta == pytest.approx(beta, rel=2e-5)


def test_the_norm_of_the_penalties_sees_the_domain():
    problem, method = xg.HodgeLaplace(fd.RectangleMesh(12, 3, 4, 1), 1), xg.XG(0, rho=1e-6, length=1)
    assert xg.inf_sup(problem, method, norm="penalty").beta == pytest.approx(0.382822, rel=2e-5)


@pytest.mark.parametrize(("rows", "beta"), [(32, 0.164961), (200, 0.075379)])
def test_with_the_diameter_for_h_the_constant_depends_on_the_shape_of_the_cells(rows, beta):
    method = xg.XG(0, length=1, face_size="diameter")
    assert xg.inf_sup(xg.HodgeLaplace(fd.UnitSquareMesh(2, rows), 1), method).beta == pytest.approx(beta, rel=2e-5)


@pytest.mark.parametrize(("check", "beta"), [("sigma_check", 0.457855), ("u_star_check", 0.000253)])
def test_a_smaller_check_space_has_a_constant(check, beta):
    problem, method = xg.HodgeLaplace(fd.UnitSquareMesh(4, 4), 1), xg.XG(0, length=1, spaces={check: 0})
    assert xg.inf_sup(problem, method, formulation="seven", norm="penalty").beta == pytest.approx(beta, abs=5e-6)
    with pytest.raises(xg.InputError, match="'seven'"):
        xg.inf_sup(problem, method)


@pytest.mark.parametrize(
    ("n", "k", "formulation", "regime", "boundary"),
    [
        pytest.param(*row, marks=[pytest.mark.exhaustive] * (i > 0))
        for i, row in enumerate(
            [
                (2, 1, "seven", "primal", None),
                (2, 1, "three", "primal", xg.Dirichlet()),
                (2, 1, "four-II", "primal", xg.Essential()),
                (2, 0, "seven", "dual", {1: xg.Robin(coefficient=2.0), 2: xg.Essential()}),
                (2, 2, "four-I", "dual", None),
                (1, 1, "seven", "primal", None),
                (3, 2, "seven", "dual", None),
            ]
        )
    ],
)
def test_the_condensed_solver_gives_the_dense_constants(n, k, formulation, regime, boundary, monkeypatch):
    problem = xg.HodgeLaplace(xg.domain(("interval", "square", "cube")[n - 1], (8, 3, 1)[n - 1]), k, boundary=boundary)
    method = xg.XG(0, regime=regime, rho=0.1)
    values = np.abs(scipy.linalg.eigvalsh(*dense(xg.Forms(problem, method, formulation))[:2]))
    monkeypatch.delattr(pencil.Pencil, "with_matrices")  # which would fall back on a factorization
    constants = xg.inf_sup(problem, method, formulation=formulation)
    assert (constants.beta, constants.continuity) == pytest.approx((values.min(), values.max()), rel=2e-5)


def test_a_condensed_solver_that_is_off_is_noticed_and_replaced(monkeypatch):
    solve = condensed_inverse._Inverse.__call__
    monkeypatch.setattr(condensed_inverse._Inverse, "__call__", lambda self, b, x: solve(self, 1.001 * b, x))
    problem, method = xg.HodgeLaplace(fd.UnitSquareMesh(4, 4), 1), xg.XG(0, length=1)
    assert xg.inf_sup(problem, method, norm="penalty").beta == pytest.approx(0.458569, rel=2e-5)


def graded_square():
    return moved(fd.UnitSquareMesh(8, 8), np.square)


def test_the_constants_are_left_out_on_a_graded_mesh():
    problem = xg.HodgeLaplace(graded_square(), 0)
    assert xg.inf_sup(problem, xg.AFW(0)).beta == pytest.approx(0.57702, rel=2e-5)
    assert xg.brezzi(problem, xg.XG(0)).inf_sup == pytest.approx(0.865295, rel=2e-5)


def test_constants_do_not_depend_on_the_unit_of_length():
    first, second = (
        xg.inf_sup(xg.HodgeLaplace(domain, 1), xg.XG(0)) for domain in (mesh(2), moved(mesh(2), lambda x: 1e3 * x))
    )
    assert (first.beta, first.continuity) == pytest.approx((second.beta, second.continuity), rel=2e-5)


def test_a_hole_is_left_out_and_the_mode_can_be_drawn():
    constants = xg.inf_sup(xg.HodgeLaplace(mesh("frame"), 1), xg.XG(0))
    assert 0.2 < constants.beta < 5**0.5 - 2
    assert xg.plot(constants.mode, "sigma").get_title() == "σ"


def dense_inf_sup(form, norm, left_out, bcs=()):
    """The smallest |λ| on the functions that are orthogonal in `norm` to one that is `left_out`."""
    ones = fd.Function(left_out.function_space()).assign(1)
    for bc in bcs:
        bc.zero(ones)
    free = values_of(ones) > 0
    matrix, product = (fd.assemble(a, mat_type="aij").petscmat[:, :][np.ix_(free, free)] for a in (form, norm))
    basis = scipy.linalg.null_space([product @ values_of(left_out)[free]])
    return np.abs(scipy.linalg.eigvalsh(basis.T @ matrix @ basis, basis.T @ product @ basis)).min()


@pytest.mark.exhaustive
@pytest.mark.parametrize(
    ("method", "expected"),
    [(xg.XG(0, regime="dual"), 0.217100), (xg.XG(1, "complete"), 0.220191), (xg.XG(1, "complete", "dual"), 0.200741)],
)
def test_around_a_hole_the_constant_is_that_of_the_complement(method, expected):
    """The values are from dense linear algebra. The harmonic form alone is no eigenvector of the pencil."""
    assert xg.inf_sup(xg.HodgeLaplace(xg.domain("frame", 1), k=1), method).beta == pytest.approx(expected, rel=1e-4)


class TestOwnForms:
    @pytest.fixture
    def laplacian(self):
        space = fd.FunctionSpace(fd.UnitSquareMesh(12, 12), "CG", 2)
        u, v = fd.TrialFunction(space), fd.TestFunction(space)
        return space, fd.inner(fd.grad(u), fd.grad(v)) * fd.dx, u * v * fd.dx

    def test_the_laplacian_in_l2_gives_its_first_eigenvalue(self, laplacian):
        space, stiffness, mass = laplacian
        fixed = xg.form_inf_sup(stiffness, mass, bcs=fd.DirichletBC(space, 0, "on_boundary"))
        assert fixed.beta == pytest.approx(2 * np.pi**2, rel=1e-4)
        assert fd.assemble(stiffness(fixed.mode, fixed.mode)) == pytest.approx(fixed.beta)
        assert xg.form_inf_sup(stiffness, mass, nullspace=fd.Function(space).assign(1)).beta == pytest.approx(
            np.pi**2, rel=1e-4
        )
        assert xg.form_inf_sup(stiffness, mass).beta < 1e-8

    def test_a_nullspace_need_not_be_invariant(self, laplacian):
        space, stiffness, mass = laplacian
        left_out = fd.Function(space).interpolate(1 + fd.SpatialCoordinate(space.mesh())[0])
        for bcs in ([], [fd.DirichletBC(space, 0, 1)]):
            constants = xg.form_inf_sup(stiffness, mass, bcs=bcs, nullspace=left_out)
            assert constants.beta == pytest.approx(dense_inf_sup(stiffness, mass, left_out, bcs), rel=1e-5)

    def test_a_nullspace_in_any_form_on_a_graded_mesh(self):
        space = fd.FunctionSpace(graded_square(), "CG", 1)
        u, v, one = fd.TrialFunction(space), fd.TestFunction(space), fd.Function(space).assign(1)
        twice = [one, fd.Function(space).assign(1e-9), fd.Function(space)]
        for nullspace in (one, twice, fd.VectorSpaceBasis([one]), fd.VectorSpaceBasis(constant=True, comm=space.comm)):
            result = xg.form_inf_sup(fd.inner(fd.grad(u), fd.grad(v)) * fd.dx, u * v * fd.dx, nullspace=nullspace)
            assert result.beta == pytest.approx(10.1085892, rel=1e-5)  # by scipy.linalg.eigh
            assert fd.assemble(result.mode * fd.dx) == pytest.approx(0, abs=1e-8)

    def test_stokes_without_the_constant_pressure(self):
        domain = fd.UnitDiskMesh(2)
        space = fd.VectorFunctionSpace(domain, "CG", 2) * fd.FunctionSpace(domain, "CG", 1)
        (u, p), (v, q) = fd.TrialFunctions(space), fd.TestFunctions(space)
        viscous, walls = fd.inner(fd.grad(u), fd.grad(v)), fd.DirichletBC(space.sub(0), 0, "on_boundary")
        form, norm = (viscous + p * fd.div(v) + q * fd.div(u)) * fd.dx, (viscous + p * q) * fd.dx
        basis = fd.MixedVectorSpaceBasis(space, [space.sub(0), fd.VectorSpaceBasis(constant=True, comm=space.comm)])
        assert xg.form_inf_sup(form, norm, bcs=walls, nullspace=basis).beta == pytest.approx(0.259421, rel=2e-5)

    def test_an_error_of_slepc_is_a_solver_error(self, laplacian, monkeypatch):
        run = pencil.solve_eigenproblem
        monkeypatch.setattr(
            pencil, "solve_eigenproblem", lambda eps, options, _: run(eps, {**options, "eps_ncv": 2}, 5)
        )
        with pytest.raises(xg.SolverError, match="ncv"):
            xg.form_inf_sup(*laplacian[1:])

    def test_unfit_forms_are_refused(self, laplacian):
        space, stiffness, mass = laplacian
        for form, norm, message in [
            (fd.TrialFunction(space).dx(0) * fd.TestFunction(space) * fd.dx, mass, "not symmetric"),
            (mass, -mass, "not positive"),
            (mass, stiffness, "not positive"),
            (1.0, mass, "bilinear"),
        ]:
            with pytest.raises(xg.InputError, match=message):
                xg.form_inf_sup(form, norm)

    def test_conditions_on_another_space_are_refused(self, laplacian):
        space, stiffness, mass = laplacian
        with pytest.raises(xg.InputError, match="bcs must"):
            xg.form_inf_sup(stiffness, mass, bcs=fd.DirichletBC(fd.FunctionSpace(space.mesh(), "CG", 1), 0, 1))

    def test_an_eigensolver_that_stops_early_raises(self, laplacian, monkeypatch):
        run = pencil.solve_eigenproblem
        monkeypatch.setattr(
            pencil,
            "solve_eigenproblem",
            lambda eps, options, count: run(eps, {**options, "eps_max_it": 1, "eps_ncv": 3}, count),
        )
        with pytest.raises(xg.SolverError, match="SLEPc found 0"):
            xg.form_inf_sup(*laplacian[1:])
