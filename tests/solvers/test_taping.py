"""Derivatives by pyadjoint."""

import firedrake as fd
import firedrake.adjoint
import numpy as np
import pyadjoint
import pytest

import xg_firedrake as xg

pytestmark = [pytest.mark.xdist_group("taping"), pytest.mark.filterwarnings("ignore:For k = 0 the load must have mean")]


@pytest.fixture(autouse=True)
def recording():
    with pyadjoint.set_working_tape():
        pyadjoint.continue_annotation()
        yield
        pyadjoint.pause_annotation()


def field(mesh, seed, low=-1.0):
    function = fd.Function(fd.FunctionSpace(mesh, "DG", 0))
    function.dat.data[:] = np.random.default_rng(seed).uniform(low, 2, function.dat.data.shape)
    return function


def functional(*fields):
    return fd.assemble(sum(fd.inner(field, field) for field in fields) * fd.dx)


@pytest.mark.parametrize(
    ("name", "k", "method", "extras"),
    [
        ("square", 1, xg.XG(), ()),
        *(
            pytest.param(*values, marks=pytest.mark.exhaustive)
            for values in [
                ("frame", 1, xg.XG(), ()),
                ("frame", 1, xg.XG(), ("reaction",)),
                ("square", 0, xg.XG(), ()),
                ("square", 1, xg.XG(rho=1e-8), ("data",)),
                ("square", 1, xg.XG(regime="dual"), ("weight",)),
                ("frame", 1, xg.AFW(), ("weight",)),
            ]
        ),
    ],
)
def test_the_derivative_by_the_load(name, k, method, extras):
    """The functional is quadratic in the control, so differences give its derivatives exactly."""
    mesh = xg.domain(name, 2)
    control, direction, x = field(mesh, 0), field(mesh, 1), fd.SpatialCoordinate(mesh)

    def value(m):
        f = fd.as_vector([m * x[1], 1 - m]) if k else m
        boundary = xg.Essential(u=(m, 2 * m)) if "data" in extras else None
        weights = {"u": field(mesh, 2, 0.5)} if "weight" in extras else None
        reaction = 0.1 if "reaction" in extras else None
        solution = xg.solve(xg.HodgeLaplace(mesh, k, f, boundary=boundary, weights=weights, reaction=reaction), method)
        return functional(*solution.fields.values(), solution.harmonic)

    middle = value(control)
    reduced = pyadjoint.ReducedFunctional(middle, pyadjoint.Control(control))
    with pyadjoint.stop_annotating():
        ends = [fd.Function(control.function_space()).assign(control + sign * direction) for sign in (1, -1)]
        above, below = map(value, ends)
    assert reduced.derivative().dat.data_ro @ direction.dat.data_ro == pytest.approx((above - below) / 2, rel=1e-7)
    assert reduced.tlm(direction) == pytest.approx((above - below) / 2, rel=1e-7)
    assert reduced.hessian(direction).dat.data_ro @ direction.dat.data_ro == pytest.approx(
        above - 2 * middle + below, rel=1e-7
    )
    assert reduced(ends[0]) == pytest.approx(above, rel=1e-9)


@pytest.mark.filterwarnings("ignore:pyadjoint is recording")
@pytest.mark.parametrize("through", ["weight", "reaction", "mesh", "constant", "eigenpairs", "estimate"])
def test_any_other_control_is_refused(through):
    mesh = xg.domain("square", 2)
    control = {"mesh": mesh, "constant": fd.Constant(2.0)}.get(through) or field(mesh, 0, 0.5)
    weights = {"xi": control} if through in ("weight", "eigenpairs") else None
    f = (control if through in ("constant", "estimate") else 1, 0)
    problem = xg.HodgeLaplace(mesh, 1, f, weights=weights, reaction=control if through == "reaction" else None)
    result = xg.eigenpairs(problem, count=1).solutions[0] if through == "eigenpairs" else xg.solve(problem)
    value = functional(xg.estimate(result).cells if through == "estimate" else result.u)
    reduced = pyadjoint.ReducedFunctional(value, pyadjoint.Control(control))
    with pytest.raises(xg.InputError, match="cannot follow"):
        reduced.derivative()
    if through not in ("mesh", "constant"):
        with pytest.raises(xg.InputError, match="cannot follow"):
            reduced(field(mesh, 1, 0.5))


def test_a_constant_that_changes_between_solves_does_not_spoil_the_derivative():
    mesh, t = xg.domain("square", 3), fd.Constant(0.0)
    control = field(mesh, 0)
    solver, total = xg.Solver(xg.HodgeLaplace(mesh, 0, t * control, boundary=xg.Essential())), 0
    for time in (1.0, 2.0, 3.0):
        t.assign(time)
        total += functional(solver.solve().u)
    reduced = pyadjoint.ReducedFunctional(total, pyadjoint.Control(control))
    pyadjoint.pause_annotation()
    # The functional is homogeneous of degree 2.
    assert reduced.derivative().dat.data_ro @ control.dat.data_ro == pytest.approx(2 * total, rel=1e-9)
    assert reduced(control.copy(deepcopy=True).assign(2 * control)) == pytest.approx(4 * total, rel=1e-9)


@pytest.mark.parametrize("number", [lambda s: s.flux("xmin"), lambda s: s.at((0.4, 0.45)), xg.norms])
def test_a_reported_number_is_not_taken_for_a_constant_in_silence(number):
    mesh = xg.domain("square", 3)
    solution = xg.solve(xg.HodgeLaplace(mesh, 0, field(mesh, 0), boundary=xg.Essential()))
    with pytest.raises(xg.XGWarning, match="for constants"):
        number(solution)
