"""Maxwell modes and gradients apart, eigenvalues near a target, and negative reactions."""

import itertools

import firedrake as fd
import numpy as np
import pytest
from problem_cases import blocks, by_cells
from scipy.optimize import brentq
from support import moved

import xg_firedrake as xg
from xg_firedrake.methods.evaluation import l2_norm

pytestmark = pytest.mark.xdist_group("n2k1")
EPSILON, MU = 8.8541878e-12, 4e-7 * np.pi
SUMS = sorted(i * i + j * j for i, j in itertools.product(range(9), repeat=2))[1:]
# On the square with a conducting wall, every gradient shares its value with a Maxwell mode.
VALUES = {"coexact": SUMS, "exact": sorted(i * i + j * j for i, j in itertools.product(range(1, 9), repeat=2))}
VALUES["all"] = sorted(VALUES["coexact"] + VALUES["exact"])
METHODS = [xg.XG(1), *(pytest.param(m, marks=pytest.mark.exhaustive) for m in (xg.XG(1, regime="dual"), xg.AFW(1)))]


def cavity(size=16, **more):
    return xg.HodgeLaplace(xg.domain("square", size), 1, boundary=xg.Essential(), **more)


@pytest.mark.parametrize("method", METHODS, ids=str)
@pytest.mark.parametrize(("part", "vanishing"), [("coexact", "sigma"), ("exact", "xi")])
def test_each_family_is_found_alone(part, vanishing, method):
    spectrum = xg.eigenpairs(cavity(), method, 7, part=part)
    assert spectrum.values / np.pi**2 == pytest.approx(VALUES[part][:7], rel=3e-3)
    assert max(l2_norm(solution.fields[vanishing]) for solution in spectrum.solutions) < 1e-3


@pytest.mark.parametrize(
    ("part", "near", "count"),
    [("all", 4.2, 2), ("all", 2.0, 2), ("coexact", 8.2, 3), ("exact", 9.7, 3), ("all", -1, 2)],
)
def test_values_near_a_target(part, near, count):
    expected = sorted(sorted(VALUES[part], key=lambda value: abs(value - near))[:count])
    values = xg.eigenpairs(cavity(), count=count, part=part, near=near * np.pi**2).values
    assert values / np.pi**2 == pytest.approx(expected, rel=3e-3)


def test_a_target_may_be_an_eigenvalue_and_a_hole_adds_a_zero_to_the_whole_spectrum_alone():
    problem = xg.HodgeLaplace(xg.domain("frame", 3), 1)
    lowest, maxwell = (xg.eigenpairs(problem, count=3, part=part).values for part in ("all", "exact"))
    assert lowest[0] == 0 and maxwell[:2] == pytest.approx(lowest[1:], rel=1e-5)
    assert xg.eigenpairs(problem, count=3, near=lowest[1]).values == pytest.approx(lowest, rel=1e-8)
    assert xg.eigenpairs(problem, count=3, near=lowest[1], part="exact").values == pytest.approx(maxwell, rel=1e-6)


def test_a_thin_cavity_has_its_modes_far_above_many_gradients():
    strip = moved(fd.UnitSquareMesh(80, 5), lambda x: x * [1, 0.05])
    (value,) = xg.eigenpairs(xg.HodgeLaplace(strip, 1), count=1, part="coexact", tolerance=1e-6).values
    assert value == pytest.approx(np.pi**2 * (1 + 20**2), rel=1e-3)


@pytest.mark.parametrize("gap", [0.05, 1e-2, 1e-4])
def test_a_mode_far_below_the_others_is_not_skipped(gap):
    """Two chambers that a weak material joins ring at √(κ / V), as a Helmholtz resonator does.

    The curl of a Maxwell mode in 2D is a Neumann mode, here with the conductivity 1/β.
    """
    mesh = fd.RectangleMesh(21, 2, 21, 2)
    beta = by_cells(mesh, lambda x: abs(x[:, 0] - 10.5) < 0.5, 1 / gap)
    problem = xg.HodgeLaplace(mesh, 1, boundary=xg.Essential(), weights={"u": beta}, part="coexact")
    phase = brentq(
        lambda k: np.sqrt(gap) / np.tan(k / np.sqrt(gap) / 2) - np.tan(10 * k), 1e-6, min(0.157, 3 * gap**0.5)
    )
    assert xg.eigenpairs(problem, count=2).values[0] == pytest.approx(phase**2, rel=1e-3)


def test_a_long_winding_channel_has_modes_below_the_scale_of_its_box():
    """A shift at that scale would lie above them."""
    corners = [(i, j) for i in range(15) for j in range(15) if j % 2 == 0 or i == (14 if j % 4 == 1 else 0)]
    channel = blocks(corners, 1)
    maxwell = xg.eigenpairs(xg.HodgeLaplace(channel, 1, boundary=xg.Essential()), xg.AFW(), 3, part="coexact").values
    neumann = xg.eigenpairs(xg.HodgeLaplace(channel, 0), xg.AFW(), 4).values[1:]
    assert neumann[0] < 0.2 / 15**2
    assert maxwell == pytest.approx(neumann, rel=2e-2)


def dumbbell(width):
    """Two cavities of 1/3 × 1 and a channel between them, with a mode of 18 times its width as that goes to zero."""
    squares = blocks([(i, j) for i in range(6) for j in range(7) if j == 3 or i not in (2, 3)], 1)
    levels = [0, 0.5 - width / 2, 0.5 + width / 2, 1]
    mesh = moved(squares, lambda x: np.column_stack([x[:, 0] / 6, np.interp(x[:, 1], [0, 3, 4, 7], levels)]))
    return xg.HodgeLaplace(mesh, 1, boundary=xg.Essential())


@pytest.mark.parametrize("width", [1e-2, pytest.param(1e-4, marks=pytest.mark.exhaustive)])
def test_a_thin_neck_has_its_low_mode_or_a_warning(width):
    assert xg.eigenpairs(dumbbell(width), count=1, part="coexact").values == pytest.approx([18 * width], rel=0.2)
    with pytest.warns(xg.XGWarning, match="weak penalty has raised"):
        xg.eigenpairs(dumbbell(width), count=1)


@pytest.mark.exhaustive
def test_a_tiny_mesh_gives_most_of_its_modes():
    """At the lowest order there is one for each triangle but one."""
    for method, count in [(xg.AFW(0), 7), (xg.AFW(1), 16), (xg.AFW(1), 20)]:
        values = xg.eigenpairs(cavity(2), method, count, part="coexact").values
        assert len(values) == count and values[0] == pytest.approx(np.pi**2, rel=0.12)


def test_a_half_filled_cavity_in_si_units_needs_no_alpha():
    mesh, side = moved(xg.domain("square", 8), lambda x: 0.02 * x), 0.02
    weights = {"u": by_cells(mesh, lambda x: x[:, 0] < side / 2, 9 * EPSILON, EPSILON), "xi": 1 / MU}
    values = xg.eigenpairs(xg.HodgeLaplace(mesh, 1, boundary=xg.Essential(), weights=weights), count=3, part="coexact")
    phase = brentq(lambda x: np.tan(3 * x) / 3 + np.tan(x), 0.53, 1.04)  # of the mode that varies in x alone
    assert np.abs(values.values * EPSILON * MU * (side / 2 / phase) ** 2 - 1).min() < 2e-4


def test_a_constant_reaction_shifts_the_values():
    for part in ("all", "coexact"):
        values = xg.eigenpairs(cavity(reaction=-30.0), count=4, part=part).values
        assert (values + 30) / np.pi**2 == pytest.approx(VALUES[part][:4], rel=1e-3)


@pytest.mark.parametrize("method", METHODS, ids=str)
def test_a_time_harmonic_problem_converges_above_the_first_resonances(method):
    problems = [xg.manufactured(xg.domain("square", size), 1, reaction=-30.0) for size in (8, 16)]
    assert xg.convergence(problems, method, progress=False)["u_rate"][-1] > 1.9


def test_a_resonance_is_named():
    with pytest.warns(xg.XGWarning, match=r"resonance at the eigenvalue 9\.869"):
        xg.solve(cavity(f=(1, 0), reaction=-9.87))
    with pytest.warns(xg.XGWarning, match="resonance"):  # with the harmonic form
        xg.solve(xg.HodgeLaplace(xg.domain("frame", 3), 1, (1, 0), reaction=-1e-4))


@pytest.mark.exhaustive
def test_cells_beyond_a_wavelength_are_solved_or_refused():
    problem = cavity(2, f=(1, 0), reaction=-777.0)
    assert xg.solve(problem).info.formulation == "seven"
    with pytest.raises(xg.SolverError, match="half a wavelength"):
        xg.solve(problem, formulation="trace")


@pytest.mark.parametrize(
    ("make", "options", "cause"),
    [
        (cavity, {"part": "maxwell"}, "part must be"),
        (cavity, {"near": np.nan}, "near must be"),
        (cavity, {"prat": "exact"}, "further argument"),
        (cavity, {"near": 30, "method": xg.AFW(), "solver_parameters": "iterative"}, "indefinite"),
        (lambda: xg.HodgeLaplace(xg.domain("square", 2), 0), {"part": "exact"}, "no exact 0-forms"),
        (lambda: xg.HodgeLaplace(xg.domain("square", 2), 1, boundary=xg.Dirichlet()), {"part": "exact"}, "mixes"),
    ],
)
def test_refusals(make, options, cause):
    with pytest.raises(xg.InputError, match=cause):
        xg.eigenpairs(make(), **options)
