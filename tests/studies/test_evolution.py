"""The heat and the wave equation: orders, energies, and runs that are stored and resumed."""

import gc
import tracemalloc
from xml.etree import ElementTree

import firedrake as fd
import irksome
import meshio
import numpy as np
import pytest
from problem_cases import by_cells
from support import DATA, assert_same_fields, distance, reference_load

import xg_firedrake as xg
from xg_firedrake.exterior import KForm
from xg_firedrake.methods.evaluation import l2_norm
from xg_firedrake.problem.manufactured import exact_fields

pytestmark = pytest.mark.xdist_group("time")


def slow(*values):
    return pytest.param(*values, marks=pytest.mark.exhaustive)


def last(*arguments, **options):
    *_, state = xg.evolve(*arguments, **options)
    return state


def driven(equation, method, steps, tableau=None, condition=xg.Essential):
    """The errors in a field that the spaces hold at all times, and whose load and boundary data all move."""
    mesh, t = xg.domain("square", 3), fd.Constant(0.25)
    x, y = fd.SpatialCoordinate(mesh)
    shape = fd.as_vector([1 + x + y, 2 * y - 3 * x])
    u, v = fd.sin(2 * t) * shape, 2 * fd.cos(2 * t) * shape
    fields = exact_fields(KForm(u, 1), {})
    data = condition(**{name: fields[name] for name in condition.normal + condition.tangential})
    f, start = (v, {}) if equation == "heat" else (-4 * u, {"v0": v})
    problem = xg.HodgeLaplace(mesh, 1, f, boundary=data)
    state = last(problem, method, equation, u0=u, t=t, dt=1 / steps, steps=steps, tableau=tableau, **start)
    assert state.t == pytest.approx(1.25) and float(t) == state.t and state.step == steps
    return fd.errornorm(u, state.u)


@pytest.mark.parametrize("equation", ["heat", "wave"])
@pytest.mark.parametrize(
    ("method", "tableau", "condition", "order"),
    [
        (xg.XG(1), None, xg.Essential, 2),
        (xg.XG(1), irksome.LobattoIIIA(2), xg.Essential, 2),
        (xg.XG(1), irksome.BackwardEuler(), xg.Essential, 1),
        slow(xg.XG(1), irksome.QinZhang(), xg.Natural, 2),
        slow(xg.XG(1), irksome.WSODIRK(4, 3, 3), xg.Essential, 3),
        slow(xg.XG(1, regime="dual"), None, xg.Natural, 2),
        slow(xg.AFW(1), None, xg.Essential, 2),
        slow(xg.AFW(1, regime="dual"), None, xg.Natural, 2),
    ],
    ids=str,
)
def test_the_order_in_time(equation, method, tableau, condition, order):
    coarse, fine = (driven(equation, method, steps, tableau, condition) for steps in (40, 80))
    assert np.log2(coarse / fine) > order - 0.15


@pytest.mark.parametrize("method", [xg.XG(1), slow(xg.XG(0)), slow(xg.XG(1, regime="dual")), slow(xg.AFW(1))], ids=str)
def test_a_wave_has_the_full_order_in_all_fields(method):
    errors = []
    for size in (4, 8):
        mode = xg.manufactured(mesh := xg.domain("square", size), 1).exact
        state = last(xg.HodgeLaplace(mesh, 1), method, "wave", u0=mode, dt=1e-3, steps=100)
        errors.append(xg.error_norms(state, fd.Constant(np.cos(2**0.5 * np.pi * state.t)) * mode)[:3])
    assert np.log2(np.divide(*errors)).min() > method.degree + 0.85
    assert state.energy == pytest.approx(5 * np.pi**2 / 4, rel=0.05 / 10**method.degree)


@pytest.mark.parametrize(
    ("name", "method", "options"),
    [
        ("lshape", xg.XG(1), {}),
        slow("disk", xg.XG(1), {}),
        slow("sphere", xg.XG(1, regime="dual"), {}),
        slow("frame", xg.AFW(1), {}),
        slow("lshape", xg.XG(1), {"solver_parameters": "iterative"}),
    ],
    ids=str,
)
def test_a_wave_keeps_its_energy_and_its_memory(name, method, options):
    mesh = xg.domain(name, 3)
    problem = xg.HodgeLaplace(mesh, 1, weights={"u": by_cells(mesh, lambda x: x[:, 0] > 0.4, 4.0)})
    run = xg.evolve(problem, method, "wave", v0=reference_load(mesh, 1), dt=0.01, steps=1000, **options)
    first, drift, memory = run.state.energy, 0, []
    for state in run:
        drift = max(drift, abs(state.energy / first - 1))
        if state.step == 700:
            tracemalloc.start()
        if state.step in (750, 875, 1000):
            gc.collect()
            memory.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    # A leak grows in both stretches, and a table of the interpreter that is enlarged once does not.
    assert drift < 1e-10 and np.diff(memory).min() < 125 * state.u.dat.nbytes / 10
    parts = fd.assemble((problem.weights["u"] * state.v**2 + state.sigma**2 + state.xi**2) * fd.dx(degree=6)) / 2
    assert parts == pytest.approx(first, rel=1e-2)


@pytest.mark.exhaustive
@pytest.mark.parametrize("method", [xg.XG(1), xg.AFW(1)], ids=str)
def test_fixed_boundary_values_do_no_work(method):
    x, y = fd.SpatialCoordinate(mesh := xg.domain("square", 6))
    boundary = {"xmin": xg.Essential(u=y), "xmax": xg.Robin(coefficient=2, u=y + 1)}
    run = xg.evolve(xg.HodgeLaplace(mesh, 0, boundary=boundary), method, "wave", u0=y + x, dt=0.02, steps=50)
    first = run.state.energy
    assert first == pytest.approx(1, rel=1e-2) and all(abs(state.energy - first) < 1e-10 for state in run)


def test_heat_from_a_jump_is_conserved_and_spreads_as_it_should():
    mesh = xg.domain("interval", 40)
    state = last(xg.HodgeLaplace(mesh, 0), u0=by_cells(mesh, lambda x: x[:, 0] < 0.5, 1, 0), dt=1e-3, steps=50)
    odd = np.arange(1, 20, 2)
    series = 0.5 + 2 / np.pi * np.sum(np.sin(odd * np.pi / 2) / odd * np.exp(-0.05 * (odd * np.pi) ** 2))
    assert state.at(0.0) == pytest.approx(series, rel=1e-4) and fd.assemble(state.u * fd.dx) == pytest.approx(0.5)
    assert state.energy == pytest.approx(l2_norm(state.u) ** 2 / 2)


def pulse(mesh, t, **more):
    return xg.HodgeLaplace(mesh, 1, fd.sin(5 * t) * reference_load(mesh, 1), **more)


@pytest.mark.parametrize(
    ("name", "equation", "method"),
    [("square", "wave", xg.XG(1)), slow("disk", "heat", xg.XG(1)), slow("sphere", "wave", xg.AFW(1))],
    ids=str,
)
def test_a_stored_run_goes_on_as_if_it_had_not_stopped(name, equation, method, tmp_path):
    t = fd.Constant(0.0)
    states = list(xg.evolve(pulse(xg.domain(name, 3), t), method, equation, t=t, dt=0.05, steps=8))
    xg.save(states[3], tmp_path / "state.h5")
    stored = xg.load(tmp_path / "state.h5")
    assert (stored.t, stored.step, stored.energy) == (states[3].t, 4, states[3].energy)
    resumed = last(pulse(stored.problem.mesh, t), equation=equation, u0=stored, t=t, dt=0.05, steps=4)
    assert (resumed.step, resumed.t) == (8, pytest.approx(0.4))
    assert [resumed.energy, *xg.norms(resumed)] == pytest.approx([states[-1].energy, *xg.norms(states[-1])], rel=1e-10)


def test_the_sample_of_format_3_resumes():
    stored, t = xg.load(DATA / "state_format_3.h5"), fd.Constant(0.0)
    problem = pulse(stored.problem.mesh, t)
    whole = last(problem, equation="wave", t=t, dt=0.05, steps=8)
    assert_same_fields(last(problem, equation="wave", u0=stored, t=t, dt=0.05, steps=4), whole)


def test_resuming_with_other_materials_starts_from_the_same_u():
    mesh = xg.domain("square", 6)
    state = last(xg.HodgeLaplace(mesh, 1), None, "wave", v0=xg.manufactured(mesh, 1).exact, dt=0.01, steps=10)
    start = xg.evolve(xg.HodgeLaplace(mesh, 1, weights={"xi": 2}), None, "wave", u0=state, dt=0.01, steps=0).state
    assert distance(start.u, state.u) < 1e-3 and l2_norm(start.xi) == pytest.approx(2 * l2_norm(state.xi), rel=1e-2)


def test_a_series_lists_each_time_once(tmp_path):
    t = fd.Constant(0.0)
    states = list(xg.evolve(pulse(xg.domain("square", 3), t), equation="wave", t=t, dt=0.25, steps=3))
    for state in [*states, *states[1:]]:
        xg.write_vtk(state, tmp_path / "a & b.pvd")
    frames = list(ElementTree.parse(tmp_path / "a & b.pvd").iter("DataSet"))
    assert [float(frame.get("timestep")) for frame in frames] == [0.25, 0.5, 0.75]
    assert set(meshio.read(tmp_path / frames[-1].get("file")).point_data) == {"sigma", "xi", "u", "v"}
    (tmp_path / "notes.pvd").write_text("mine")
    with pytest.raises(xg.InputError, match="no ParaView collection"):
        xg.write_vtk(states[0], tmp_path / "notes.pvd")
    assert (tmp_path / "notes.pvd").read_text() == "mine"


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"equation": "Maxwell"}, "equation must be"),
        ({"dt": 0}, "dt must be"),
        ({"v0": (1, 0)}, "no v0"),
        ({"u0": 1.0}, "u0 has shape"),
        ({"t": 0.0}, "must be the Constant"),
        ({"tableau": irksome.RadauIIA(2)}, "fully implicit"),
        ({"tableau": irksome.PEPRK(4, 2, 5)}, "explicit stages"),
        ({"tableau": "Alexander"}, "Butcher tableau"),
    ],
)
def test_refusals(options, cause, no_compilation):
    with pytest.raises(xg.InputError, match=cause):
        xg.evolve(xg.HodgeLaplace(xg.domain("square", 2), 1), **({"dt": 0.1, "steps": 1} | options))


def test_coefficients_must_not_move():
    mesh, t, weight = xg.domain("square", 2), fd.Constant(0.0), fd.Constant(1.0)
    with pytest.raises(xg.InputError, match="Only f and"):
        xg.evolve(xg.HodgeLaplace(mesh, 1, reaction=t), t=t, dt=0.1, steps=1)
    run = xg.evolve(xg.HodgeLaplace(mesh, 1, reaction=weight), dt=0.1, steps=2)
    weight.assign(2)
    with pytest.raises(xg.InputError, match="has changed"):
        next(run)
