"""One link of the operator: Maxwell's equations with their sources, and grad div."""

import contextlib

import firedrake as fd
import numpy as np
import pytest
from problem_cases import by_cells, relative_error, square
from scipy.constants import c, epsilon_0, mu_0
from support import distance

import xg_firedrake as xg

slow = pytest.mark.exhaustive
pytestmark = pytest.mark.xdist_group("n2k1")
VACUUM = {"weights": {"u": epsilon_0, "xi": 1 / mu_0}, "part": "coexact"}
METHODS = [
    xg.XG(),
    *(pytest.param(m, marks=slow) for m in (xg.XG(2), xg.XG(regime="dual"), xg.AFW(), xg.AFW(regime="dual"))),
]


def test_cavity_driven_by_a_current_with_divergence():
    """curl curl E/μ − ω²εE = εf holds also for the gradient part of f, where E = −f/ω²."""
    mesh, omega, k = square(0.1), 2e9 * np.pi, 10 * np.pi
    x, y = fd.SpatialCoordinate(mesh)
    current = fd.as_vector([fd.cos(k * x) * fd.sin(k * y), 0])
    gradient = fd.as_vector([fd.cos(k * x) * fd.sin(k * y), fd.sin(k * x) * fd.cos(k * y)]) / 2
    exact = (current - gradient) * omega**2 / (2 * (k * c) ** 2 - omega**2) - gradient
    problem = xg.HodgeLaplace(mesh, 1, omega**2 * current, boundary=xg.Essential(), reaction=-(omega**2), **VACUUM)
    assert relative_error(xg.solve(problem).u, exact) < 0.03


@pytest.mark.exhaustive
def test_a_current_pulse_leaves_its_charge_behind():
    """After a pulse, div εE is minus the time integral of div J."""
    mesh, t, duration, k = square(0.1), fd.Constant(0.0), 1e-9, 10 * np.pi
    x, y = fd.SpatialCoordinate(mesh)
    rate = fd.conditional(t < duration, np.pi / duration * fd.sin(2 * np.pi * t / duration), 0)
    f = -rate / epsilon_0 * fd.as_vector([fd.cos(k * x) * fd.sin(k * y), 0])
    problem = xg.HodgeLaplace(mesh, 1, f, boundary=xg.Essential(), **VACUUM)
    *_, state = xg.evolve(problem, equation="wave", t=t, dt=duration / 200, steps=240)
    charge = fd.assemble(-epsilon_0 * fd.dot(state.u, fd.grad(fd.sin(k * x) * fd.sin(k * y))) * fd.dx)
    assert charge / (duration / 2 * k * 0.1**2 / 4) == pytest.approx(1, rel=0.02)


@pytest.mark.exhaustive
def test_guide_driven_by_a_tangential_magnetic_field():
    """The tangential H on a port determines E, also for a TM wave, whose E has a normal part there."""
    mesh, omega, across = square(0.1), 4e9 * np.pi, 10 * np.pi
    x, y = fd.SpatialCoordinate(mesh)
    stream = fd.cos(across * y) * fd.cos(((omega / c) ** 2 - across**2) ** 0.5 * (x - 0.1))
    walls = {"xmin": xg.Natural(xi=-((omega / c) ** 2) * stream / mu_0), None: xg.Essential()}
    solution = xg.solve(xg.HodgeLaplace(mesh, 1, boundary=walls, reaction=-(omega**2), **VACUUM))
    assert relative_error(solution.u, fd.as_vector([stream.dx(1), -stream.dx(0)])) < 0.02


def test_magnetic_energy_of_a_current_with_divergence():
    """The energy of a magnetostatic solution is ½∫B·H, to which the gradient part of a current adds nothing."""
    mesh, k = square(0.1), 10 * np.pi
    x, y = fd.SpatialCoordinate(mesh)
    current = fd.as_vector([1e6 * fd.cos(k * x) * fd.sin(k * y), 0])
    problem = xg.HodgeLaplace(mesh, 1, current, boundary=xg.Essential(), weights={"xi": 1 / mu_0}, part="coexact")
    with pytest.warns(xg.XGWarning, match="(?i)divergence|gradient"):
        solution = xg.solve(problem)
    assert solution.energy() == pytest.approx(mu_0 * 1e12 * 0.1**2 / (32 * k**2), rel=0.01)


def families(mesh):
    """Eigenforms of the unit square with a conducting wall, both for 2π²."""
    x, y = np.pi * fd.SpatialCoordinate(mesh)
    first, second = fd.cos(x) * fd.sin(y), fd.sin(x) * fd.cos(y)
    return {"coexact": fd.as_vector([first, -second]), "exact": fd.as_vector([first, second])}


@slow
@pytest.mark.parametrize("method", METHODS, ids=str)
@pytest.mark.parametrize(("part", "other"), [("coexact", "exact"), ("exact", "coexact")])
@pytest.mark.parametrize("reaction", [None, 0.0, 3.0, -30.0])
def test_each_part_sees_its_own_family_and_converges(part, other, reaction, method):
    errors, estimates = [], []
    for mesh in (square(resolution=8), square(resolution=16)):
        forms = families(mesh)
        problem = xg.HodgeLaplace(
            mesh, 1, forms[part] + forms[other], boundary=xg.Essential(), part=part, reaction=reaction
        )
        exact = forms[part] / (2 * np.pi**2 + (reaction or 0)) + forms[other] * fd.Constant(
            1 / reaction if reaction else 0
        )
        with contextlib.nullcontext() if reaction else pytest.warns(xg.XGWarning, match="cannot balance"):
            solution = xg.solve(problem, method)
        errors.append(relative_error(solution.u, exact))
        balanced = solution if reaction else xg.Solver(problem, method).solve(forms[part])
        estimates.append(xg.estimate(balanced).total)
    assert (
        np.log2(errors[0] / errors[1]) > method.degree + 0.8
        and np.log2(estimates[0] / estimates[1]) > method.degree + 0.7
    )


@slow
@pytest.mark.parametrize("formulation", ["seven", "three", "flux", "trace", "tangential"])
def test_one_link_has_one_face_unknown_and_is_stored(formulation, tmp_path):
    forms = families(mesh := square(resolution=4))
    problem = xg.HodgeLaplace(
        mesh, 1, forms["exact"] + forms["coexact"], boundary=xg.Essential(), part="coexact", reaction=2
    )
    solution = xg.solve(problem, formulation=formulation)
    assert solution.sigma is None and solution.fluxes.sigma is None
    assert relative_error(solution.u, forms["exact"] / 2 + forms["coexact"] / (2 * np.pi**2 + 2)) < 0.1
    assert formulation != "trace" or solution.info.unknowns == 2 * 40
    xg.save(solution, tmp_path / "link.h5")
    loaded = xg.load(tmp_path / "link.h5")
    assert distance(xg.solve(loaded.problem).u, loaded.u) < 1e-4


@slow
def test_eddy_currents_in_3d_agree_with_plain_firedrake():
    """The reaction is a million times smaller in the air, and the weights are in SI units."""
    _, y, z = fd.SpatialCoordinate(mesh := xg.domain("cube", 4))
    reaction, f = by_cells(mesh, lambda x: x[:, 0] < 0.5, 1e8, 1e2), fd.as_vector([0, z, y]) * 1e6
    space = fd.FunctionSpace(mesh, "N1curl", 2)
    u, v, w = fd.TrialFunction(space), fd.TestFunction(space), fd.Function(space)
    form = (fd.inner(fd.curl(u), fd.curl(v)) / mu_0 + reaction * fd.inner(u, v)) * fd.dx
    fd.solve(form == fd.inner(f, v) * fd.dx, w, bcs=fd.DirichletBC(space, 0, "on_boundary"))
    problem = xg.HodgeLaplace(
        mesh, 1, f, boundary=xg.Essential(), weights={"xi": 1 / mu_0}, reaction=reaction, part="coexact"
    )
    assert relative_error(xg.solve(problem, xg.AFW()).xi, -fd.curl(w) / mu_0) < 1e-6
    assert relative_error(xg.solve(problem, xg.XG(rho=1e-5)).xi, -fd.curl(w) / mu_0) < 1e-5**0.5  # Theorem 5.2


@pytest.mark.parametrize("method", METHODS, ids=str)
def test_modes_high_above_the_lowest(method):
    problem = xg.HodgeLaplace(square(resolution=16), 1, boundary=xg.Essential(), part="coexact")
    values = xg.eigenpairs(problem, method, 4, near=27.3 * np.pi**2).values
    assert values / np.pi**2 == pytest.approx([26, 26, 29, 29], rel=1e-2)


def test_a_soft_kernel_gets_a_warning():
    problem = xg.HodgeLaplace(square(), 1, (1, 0), boundary=xg.Essential(), part="exact", reaction=1e-3)
    with pytest.warns(xg.XGWarning, match="regime='dual'"):
        xg.Solver(problem)


@pytest.mark.parametrize(
    ("settings", "options", "cause"),
    [
        ({"boundary": xg.Natural(u=(1, 0))}, {}, "has no effect"),
        ({"boundary": xg.Essential(sigma=1)}, {}, "has no effect"),
        ({"impressed": {"sigma": 1}}, {}, "has no effect"),
        ({"boundary": xg.Dirichlet()}, {}, "mixes"),
        ({"reaction": 1.0}, {"method": xg.AFW(), "solver_parameters": "iterative"}, "no iterative solver"),
    ],
)
def test_refusals(settings, options, cause):
    with pytest.raises(xg.InputError, match=cause):
        xg.solve(xg.HodgeLaplace(square(), 1, part="coexact", **settings), **options)


def test_a_reaction_that_vanishes_in_part_is_refused():
    reaction = by_cells(mesh := square(), lambda x: x[:, 0] < 0.5, 1, 0)
    with pytest.raises(xg.InputError, match="everywhere or nowhere"):
        xg.solve(xg.HodgeLaplace(mesh, 1, part="coexact", reaction=reaction))
