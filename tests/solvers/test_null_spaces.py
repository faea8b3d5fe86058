"""Harmonic forms with a reaction, in time, at high contrast and on several bodies, and meshes that touch themselves."""

import warnings

import firedrake as fd
import numpy as np
import pytest
from problem_cases import blocks, by_cells, hole_problem, square, with_cut
from support import distance

import xg_firedrake as xg
from xg_firedrake.methods.evaluation import l2_norm

slow = pytest.mark.exhaustive
pytestmark = pytest.mark.xdist_group("n2k1")


def test_a_harmonic_load_with_a_small_reaction():
    """For a harmonic f the solution is f/κ."""
    mesh = xg.domain("frame", 4)
    (field,) = xg.harmonic_forms(xg.HodgeLaplace(mesh, 1, boundary=xg.Essential()), xg.AFW())
    problem = xg.HodgeLaplace(mesh, 1, f=field, boundary=xg.Essential(), reaction=1e-4)
    assert 1e-4 * fd.assemble(fd.inner(xg.solve(problem).u, field) * fd.dx) == pytest.approx(1, rel=2e-2)


@pytest.mark.exhaustive
def test_the_static_field_of_a_coaxial_line_stays():
    """A harmonic form is a stationary solution of the wave equation."""
    problem = xg.HodgeLaplace(xg.domain("frame", 4), 1, boundary=xg.Essential())
    (field,) = xg.harmonic_forms(problem)

    def amplitude():
        *_, state = xg.evolve(problem, equation="wave", u0=field, dt=10, steps=10, progress=False)
        return fd.assemble(fd.inner(state.u, field) * fd.dx)

    assert amplitude() == pytest.approx(1, rel=2e-2)


@pytest.mark.exhaustive
def test_near_gives_as_many_maxwell_modes_as_asked_for_around_a_hole():
    """The harmonic forms that are left out do not count."""
    problem = xg.HodgeLaplace(xg.domain("frame", 4), 1, boundary=xg.Essential())
    values = xg.eigenpairs(problem, count=3, part="coexact", near=0.25).values
    assert values == pytest.approx([0.7461, 0.7465, 2.0898], rel=1e-3)


@pytest.mark.exhaustive
@pytest.mark.filterwarnings("ignore:Round-off")
@pytest.mark.parametrize("method", [xg.XG(1), xg.AFW(1)], ids=["XG", "AFW"])
def test_the_resistance_of_a_closed_loop_of_two_conductors(method):
    """The harmonic field of unit power has a loop voltage whose square is the resistance, also at a contrast of 1e9."""
    mesh = fd.PeriodicRectangleMesh(8, 3, 4, 1, direction="x")
    x, _ = fd.SpatialCoordinate(mesh)
    conductivity = fd.Function(fd.FunctionSpace(mesh, "DG", 0)).interpolate(fd.conditional(x < 2, 1, 1e-9))
    (field,) = xg.harmonic_forms(xg.HodgeLaplace(mesh, 1, weights={"u": conductivity, "sigma": 1e-9}), method)
    assert fd.assemble(field[0] * fd.dx) ** 2 == pytest.approx(2 + 2e9, rel=1e-5)


@pytest.mark.exhaustive
def test_a_balanced_flow_through_a_box_gives_no_warning():
    """What flows in flows out and there is no load, so no mean is said to have been removed."""
    mesh = xg.domain("square", 4)
    with warnings.catch_warnings():
        warnings.simplefilter("error", xg.XGWarning)
        solution = xg.solve(xg.HodgeLaplace(mesh, 2, boundary=xg.Essential(sigma=(0.0, -1.0))), xg.AFW(1))
    assert fd.errornorm(0.5 - fd.SpatialCoordinate(mesh)[0], solution.u) < 1e-9


@slow
def test_a_small_reaction_in_part_of_a_domain_with_a_hole():
    problem = xg.HodgeLaplace(mesh := xg.domain("frame", 4), 1, boundary=xg.Essential())
    (field,) = xg.harmonic_forms(problem, xg.AFW(2))
    reaction = by_cells(mesh, lambda x: x[:, 0] < x[:, 0].mean(), 1e-5, 0)
    u = xg.solve(xg.HodgeLaplace(mesh, 1, field, boundary=xg.Essential(), reaction=reaction)).u
    assert fd.assemble(reaction * fd.inner(u, field) * fd.dx) == pytest.approx(1, rel=2e-2)


@pytest.mark.exhaustive
@pytest.mark.parametrize("reaction", [10.0, 1.0, 1e-2, 1e-4])
def test_boundary_data_around_a_hole_are_right_or_get_a_warning(reaction, recwarn):
    mesh = blocks([(i, j) for i in range(3) for j in range(3) if (i, j) != (1, 1)], 2)
    x, y = fd.SpatialCoordinate(mesh)
    u, kappa = fd.as_vector([x + 2 * y, 3 * x - 2 * y]), fd.Constant(reaction)
    solution = xg.solve(xg.HodgeLaplace(mesh, 1, kappa * u, reaction=kappa, boundary=xg.Essential(u=u, sigma=-1.0)))
    error = fd.errornorm(u, solution.u) / fd.norm(u)
    has_warned = any("has a hole" in str(warning.message) for warning in recwarn)
    assert has_warned == (error > 1e-2) and has_warned == (reaction < 0.1), error


@pytest.mark.exhaustive
def test_a_drift_around_a_hole_gets_a_warning():
    mesh = blocks([(i, j) for i in range(3) for j in range(3) if (i, j) != (1, 1)], 2)
    x, y = fd.SpatialCoordinate(mesh)
    u = fd.as_vector([x + 2 * y, 3 * x - 2 * y])  # a steady state
    problem = xg.HodgeLaplace(mesh, 1, boundary=xg.Essential(u=u, sigma=-1.0))
    with pytest.raises(xg.XGWarning, match="has a hole"):
        for state in xg.evolve(problem, equation="wave", u0=u, dt=2.0, steps=200, progress=False):
            error = fd.errornorm(u, state.u) / fd.norm(u)
    assert 5e-3 < error < 2e-2


def test_a_negative_eigenvalue_is_not_taken_for_a_harmonic_form():
    """With κ = −30 on one of two squares, the values are −30, twice π² − 30, 2π² − 30, and the other square's 0."""
    mesh = blocks([(0, 0), (2, 0)], 6)
    problem = xg.HodgeLaplace(mesh, 0, reaction=by_cells(mesh, lambda x: x[:, 0] < 1.5, -30, 0))
    expected = [-30, np.pi**2 - 30, np.pi**2 - 30, 2 * np.pi**2 - 30, 0]
    assert xg.eigenpairs(problem, count=3, near=-21).values == pytest.approx(expected[:3], rel=1e-3)
    assert xg.eigenpairs(problem, count=5).values == pytest.approx(expected, rel=2e-3)


@pytest.mark.parametrize("near", [1e12, (2 * np.pi * 1e9) ** 2])
def test_a_target_far_above_the_spectrum_is_refused(near):
    with pytest.raises(xg.InputError, match="far above"):
        xg.eigenpairs(xg.HodgeLaplace(square(resolution=2), 0, boundary=xg.Essential()), count=3, near=near)


@slow
def test_an_insulated_body_beside_a_nearly_insulated_one():
    mesh = with_cut(blocks([(0, 0), (2, 0)], 6), lambda x: x[:, 0] == 3, 7)
    x, _ = fd.SpatialCoordinate(mesh)
    f = by_cells(mesh, lambda x: x[:, 0] > 1.5, 1, 0) + fd.cos(np.pi * x)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Round-off", xg.XGWarning)
        solution = xg.solve(xg.HodgeLaplace(mesh, 0, f, boundary={7: xg.Robin(coefficient=1e-6)}))
    assert solution.at([(0, 0.5), (3, 0.5)]) == pytest.approx([1 / np.pi**2, 1e6], rel=1e-2)


@slow
@pytest.mark.parametrize("solver", ["direct", "iterative"])
def test_three_bodies_with_a_contrast_of_a_billion(solver):
    mesh = blocks([(0, 0), (2, 0), (4, 0)], 8)
    conductivity = by_cells(mesh, lambda x: x[:, 0] < 1.5, 1e9) * by_cells(mesh, lambda x: x[:, 0] > 3.5, 1e4)
    f = conductivity * fd.cos(np.pi * fd.SpatialCoordinate(mesh)[0])
    u = xg.solve(xg.HodgeLaplace(mesh, 0, f, conductivity=conductivity), solver_parameters=solver).at(
        [(0, 0.5), (2, 0.5), (4, 0.5)]
    )
    assert u == pytest.approx([1 / np.pi**2] * 3, rel=1e-3)


@slow
@pytest.mark.parametrize("other", [(1, 1), (1, 1, 0), (1, 1, 1)])
def test_blocks_that_touch_exchange_no_heat_or_are_refused(other):
    mesh = blocks([(0,) * len(other), other], 2)
    problem = xg.HodgeLaplace(mesh, 0, by_cells(mesh, lambda x: x[:, 0] < 1, 1, 0), reaction=1.0)
    with pytest.raises(xg.InputError, match="touches itself"):
        xg.solve(problem, xg.AFW(0))
    for method in (xg.XG(0), xg.AFW(0, regime="dual")):
        assert xg.solve(problem, method).at([np.full(len(other), 0.4), np.add(other, 0.4)]) == pytest.approx(
            [1, 0], abs=1e-9
        )


def test_only_meshes_that_touch_themselves_are_pinched():
    from xg_firedrake.mesh.pinches import pinched_dimensions

    others = [(1, 1), (1, 1, 1), (1, 1, 0), (1, 0, 0)]
    assert [pinched_dimensions(blocks([(0,) * len(other), other], 2)) for other in others] == [{0}, {0}, {0, 1}, set()]
    assert not any(pinched_dimensions(xg.domain(name, 2)) for name in ("frame", "fichera", "cavity", "ball", "torus"))


@slow
def test_a_tiny_reaction_gives_the_harmonic_part_or_says_how_well():
    """The rest of the load is a billion times larger."""
    _, y = fd.SpatialCoordinate(mesh := fd.PeriodicUnitSquareMesh(8, 8, direction="x"))
    for reaction in (1e-3, 1e-9):
        f = fd.as_vector([fd.Constant(reaction) + np.pi**2 * fd.cos(np.pi * y), 0])
        with warnings.catch_warnings(record=True, action="always") as caught:
            solution = xg.solve(xg.HodgeLaplace(mesh, 1, f, reaction=reaction))
        assert abs(fd.assemble(solution.u[0] * fd.dx) - 1) < max(1e-6, 2 * solution.info.round_off)
        assert any(warning.category is xg.XGWarning for warning in caught) == (reaction < 1e-6)


def test_a_huge_harmonic_part_adds_nothing_to_sigma_and_xi():
    problem = hole_problem("frame", 1)
    plain, reacting = (xg.solve(xg.HodgeLaplace(problem.mesh, 1, problem.f, reaction=r)) for r in (None, 1e-4))
    assert l2_norm(reacting.u) > 1e3 * l2_norm(plain.u)
    # The reaction changes the rest by κ over the lowest positive eigenvalue, which is above 0.1.
    assert max(distance(reacting.fields[name], plain.fields[name]) for name in ("sigma", "xi")) < 1e-3
