"""The first state of a run, a run that is resumed, and the fluxes of a state."""

import types
from xml.etree import ElementTree

import firedrake as fd
import meshio
import numpy as np
import pytest
from problem_cases import by_cell, square

import xg_firedrake as xg

slow = pytest.mark.exhaustive
pytestmark = pytest.mark.xdist_group("time")


def first_state(problem, method, u0):
    return xg.evolve(problem, method, "wave", u0=u0, dt=1e-3, steps=0).state


@pytest.mark.exhaustive
@pytest.mark.parametrize("method", [xg.XG(), xg.AFW()], ids=["XG", "AFW"])
def test_a_wave_starts_from_a_square_pulse(method):
    """A u0 that jumps inside a cell is kept away from the jump."""
    mesh = xg.domain("interval", 200)
    (x,) = fd.SpatialCoordinate(mesh)
    state = first_state(xg.HodgeLaplace(mesh, 0), method, fd.conditional(abs(x - 0.5) < 0.1013, 1.0, 0.0))
    assert state.at([[0.5], [0.1]]).ravel() == pytest.approx([1, 0], abs=0.05)


@pytest.mark.exhaustive
def test_a_conforming_wave_starts_from_cell_values():
    """A smooth pulse that is given by its values in the cells keeps its height."""
    mesh = xg.domain("interval", 200)
    (x,) = fd.SpatialCoordinate(mesh)
    state = first_state(xg.HodgeLaplace(mesh, 0), xg.AFW(), by_cell(mesh, fd.exp(-100 * (x - 0.5) ** 2)))
    assert state.at([[0.501], [0.1]]).ravel() == pytest.approx([1, 0], abs=0.05)


def test_a_conforming_wave_at_rest_does_not_know_of_a_step_at_its_end():
    """u0=0 is the default u0: the middle of a rod is at rest when its end is moved."""
    problem = xg.HodgeLaplace(xg.domain("interval", 200), 0, boundary={"xmin": xg.Essential(u=1)})
    assert first_state(problem, xg.AFW(), 0).at([[0.5]]).ravel() == pytest.approx([0], abs=0.05)


@pytest.mark.exhaustive
def test_resuming_in_the_dual_regime_keeps_u_when_beta_changes():
    """The temperature after a change of the heat capacity does not depend on the regime."""
    mesh = xg.domain("square", 6)
    before, after = (xg.HodgeLaplace(mesh, 0, weights={"u": beta}) for beta in (2.0, 4.0))
    *_, state = xg.evolve(before, xg.XG(regime="dual"), u0=300, dt=0.01, steps=1)
    *_, state = xg.evolve(after, u0=state, dt=0.01, steps=1)
    assert state.at((0.3, 0.4)) == pytest.approx(300)


def test_heat_flow_through_a_wall_in_time():
    """A state has the flux of a solution."""
    ends = {"xmin": xg.Essential(u=1), "xmax": xg.Essential()}
    *_, state = xg.evolve(xg.HodgeLaplace(square(), 0, boundary=ends), dt=0.01, steps=10)
    assert state.flux("xmin") == pytest.approx(-1.78429, rel=0.01)


def test_a_later_run_keeps_the_earlier_frames_of_a_series(tmp_path):
    problem = xg.HodgeLaplace(xg.domain("square", 2), 0, 1.0, boundary=xg.Essential())
    t, path, state = fd.Constant(0.0), tmp_path / "run.pvd", None
    for _ in range(2):
        steps = xg.evolve(problem, u0=state and state.u, t=t, dt=0.1, steps=3)
        for state in steps:
            xg.write_vtk(state, path)
    entries = list(ElementTree.parse(path).iter("DataSet"))
    assert [float(entry.get("timestep")) for entry in entries] == pytest.approx([0.1, 0.2, 0.3, 0.4, 0.5, 0.6])
    assert len({meshio.read(tmp_path / entry.get("file")).point_data["u"].sum() for entry in entries}) == 6


def test_long_steps_start_from_u0():
    x, _ = fd.SpatialCoordinate(mesh := square())
    run = xg.evolve(xg.HodgeLaplace(mesh, 0), u0=fd.cos(np.pi * x), dt=2.0, steps=1)
    assert run.state.at((0, 0.51)) == pytest.approx(1, rel=2e-3)


@slow
def test_a_tiny_step_gives_the_velocity():
    x, _ = fd.SpatialCoordinate(mesh := square())
    mode = fd.cos(np.pi * x)
    (state,) = xg.evolve(xg.HodgeLaplace(mesh, 0), equation="wave", u0=mode, dt=1e-9, steps=1)
    assert fd.assemble(2 * state.v * mode * fd.dx) / 1e-9 == pytest.approx(-(np.pi**2), rel=1e-3)


@slow
@pytest.mark.parametrize("method", [xg.XG(), xg.XG(regime="dual"), xg.AFW(), xg.AFW(regime="dual")], ids=str)
def test_the_fluxes_of_a_state_are_the_change_of_its_heat(method):
    """With the implicit Euler method that holds for each step."""
    import irksome

    walls = {"xmin": xg.Essential(u=294), "xmax": xg.Robin(coefficient=3, u=293)}
    problem = xg.HodgeLaplace(square(), 0, 2.0, boundary=walls, weights={"u": 5.0})
    *_, before, after = xg.evolve(problem, method, u0=293, dt=0.1, steps=3, tableau=irksome.BackwardEuler())
    assert after.flux() == pytest.approx(10 - 5 * fd.assemble((after.u - before.u) * fd.dx) / 0.1, rel=1e-7)


def test_a_tableau_that_amplifies_stiff_modes_gets_a_warning():
    """Pareschi and Russo's method is A-stable only from 1/4 on."""

    def start(x):
        tableau = types.SimpleNamespace(A=[[x, 0], [1 - 2 * x, x]], b=[0.5, 0.5], c=[x, 1 - x])
        return xg.evolve(xg.HodgeLaplace(square(), 0), dt=0.05, steps=1, tableau=tableau)

    start(0.26)
    with pytest.warns(xg.XGWarning, match="not stable"):
        start(0.24)


@slow
@pytest.mark.parametrize(("offset", "walls"), [(1e5, xg.Natural()), (2e7, xg.Essential(u=2e7))], ids=["hard", "open"])
def test_the_energy_of_a_sound_does_not_know_of_the_static_pressure(offset, walls):
    x, y = np.pi * fd.SpatialCoordinate(mesh := square())
    mode = fd.cos(x) * fd.cos(y) if isinstance(walls, xg.Natural) else fd.sin(x) * fd.sin(y)
    run = xg.evolve(xg.HodgeLaplace(mesh, 0, boundary=walls), equation="wave", u0=offset + mode / 50, dt=0.05, steps=5)
    assert [state.energy for state in run] == pytest.approx([np.pi**2 / 4 / 50**2] * 5, rel=1e-2)


@slow
@pytest.mark.parametrize("method", [xg.XG(), xg.AFW()], ids=str)
def test_a_grain_of_copper_keeps_its_heat_for_a_day(method):
    x, _ = fd.SpatialCoordinate(mesh := square(1e-3, 32))
    problem = xg.HodgeLaplace(mesh, 0, conductivity=400, weights={"u": 3.45e6})
    *_, state = xg.evolve(problem, method, u0=293 + 1e3 * x, dt=3600, steps=24)
    assert state.at((3e-4, 4e-4)) == pytest.approx(293.5, abs=1e-6)
