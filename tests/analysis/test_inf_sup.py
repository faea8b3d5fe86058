"""Inf-sup constants against dense eigenvalues and known values."""

import firedrake as fd
import numpy as np
import pytest
import scipy.linalg
from support import mesh, moved

import xg_firedrake as xg
from xg_firedrake.analysis import pencil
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

    def test_an_error_of_slepc_is_a_solver_error(self, laplacian, monkeypatch):
        run = pencil.run
        monkeypatch.setattr(pencil, "run", lambda eps, options, _: run(eps, {**options, "eps_ncv": 2}, 5))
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

    def test_an_eigensolver_that_stops_early_raises(self, laplacian, monkeypatch):
        run = pencil.run
        monkeypatch.setattr(
            pencil, "run", lambda eps, options, count: run(eps, {**options, "eps_max_it": 1, "eps_ncv": 3}, count)
        )
        with pytest.raises(xg.SolverError, match="SLEPc found 0"):
            xg.form_inf_sup(*laplacian[1:])
