"""What must not matter, and XG against AFW, on random problems. The seeds are fixed."""

import tempfile
import warnings
from pathlib import Path

import firedrake as fd
import meshio
import numpy as np
import pytest
from hypothesis import HealthCheck, Phase, given, settings
from hypothesis import strategies as st
from problem_cases import by_cells, stretched, weighted_distances
from scipy.spatial.transform import Rotation
from support import FORM_DEGREES, case

import xg_firedrake as xg
from xg_firedrake.mesh.geometry import cell_vertices
from xg_firedrake.methods.evaluation import l2_norm
from xg_firedrake.methods.fields import cell_fields

pytestmark = pytest.mark.filterwarnings("ignore:For k = . the load must have mean zero")
SOME = [case(2, 1), *(case(n, k, quick=False) for n, k in FORM_DEGREES if (n, k) != (2, 1))]
SEEDS, REGIMES = st.integers(0, 2**16), st.sampled_from(["primal", "dual"])


def seeded(examples):
    return settings(
        max_examples=examples,
        derandomize=True,
        phases=[Phase.generate],
        database=None,
        deadline=None,
        suppress_health_check=list(HealthCheck),
    )


def powers_of_ten(lowest, highest):
    """Hypothesis draws no floats once a Firedrake kernel has turned off subnormal numbers."""
    return st.integers(round(10 * lowest), round(10 * highest)).map(lambda tenths: 10 ** (tenths / 10))


class Sample:
    """A distorted box as arrays, with two materials and a load that is constant on each cell."""

    def __init__(self, n, k, seed):
        self.n, self.k, self.rng = n, k, np.random.default_rng(seed)
        grid = xg.domain("square" if n == 2 else "cube", 5 - n).coordinates
        self.points = grid.dat.data_ro + self.rng.uniform(-0.05, 0.05, grid.dat.data_ro.shape)
        self.cells = grid.cell_node_map().values.copy()
        self.loads = self.rng.normal(size=(len(self.cells), n) if 0 < k < n else len(self.cells))
        self.weights = {name: 10 ** self.rng.choice([0.0, 2.0], len(self.cells)) for name in cell_fields(n, k)}

    def mesh(self):
        return fd.Mesh(fd.mesh.plex_from_cell_list(self.n, self.cells, self.points, fd.COMM_WORLD))

    def invariants(self, method, mesh=None):
        """The root mean squares of the fields, and the two lowest eigenvalues beyond any harmonic form."""
        mesh, centres = mesh or self.mesh(), self.points[self.cells].mean(axis=1)
        own = np.linalg.norm(cell_vertices(mesh).mean(axis=1)[:, None] - centres, axis=-1).argmin(axis=1)

        def on_mesh(values):
            function = fd.Function((fd.VectorFunctionSpace if values.ndim > 1 else fd.FunctionSpace)(mesh, "DG", 0))
            function.dat.data[function.cell_node_map().values[:, 0]] = values[own]
            return function

        weights = {name: on_mesh(values) for name, values in self.weights.items()}
        problem = xg.HodgeLaplace(mesh, self.k, on_mesh(self.loads), weights=weights)
        root_of_volume = l2_norm(on_mesh(np.ones(len(own))))
        sizes = {name: l2_norm(field) / root_of_volume for name, field in xg.solve(problem, method).fields.items()}
        *_, second, third = xg.eigenpairs(problem, method, 3).values
        return sizes | {"second": second, "third": third}


def assert_scaled(changed, original, **factors):
    for name, value in original.items():
        assert changed[name] / factors.get(name, 1) == pytest.approx(value, rel=1e-6, abs=0), name


@pytest.mark.parametrize(("n", "k"), SOME)
@seeded(6)
@given(
    seed=SEEDS, regime=REGIMES, metre=powers_of_ten(-9, 9), energy=powers_of_ten(-12, 12), rate=powers_of_ten(-12, 12)
)
def test_units(n, k, seed, regime, metre, energy, rate):
    """A common factor on the weights changes nothing. One on γ/β and β/α multiplies the operator."""
    sample, method = Sample(n, k, seed), xg.XG(3 - n, regime=regime)
    original = sample.invariants(method)
    sample.points *= metre
    for name, shift in cell_fields(n, k).items():
        sample.weights[name] *= energy * rate ** (shift - k)
    eigenvalue = rate / metre**2
    factors = {"sigma": metre, "xi": energy * metre, "u": 1 / eigenvalue, "second": eigenvalue, "third": eigenvalue}
    assert_scaled(sample.invariants(method), original, **factors)


@pytest.mark.parametrize(("n", "k"), SOME)
@seeded(4)
@given(seed=SEEDS, regime=REGIMES, distance=powers_of_ten(-1, 4), mirror=st.booleans())
def test_rigid_motions(n, k, seed, regime, distance, mirror):
    """The length is given, because the default is that of the bounding box."""
    sample, method = Sample(n, k, seed), xg.XG(3 - n, regime=regime, length=1.0)
    original = sample.invariants(method)
    turn = Rotation.from_rotvec(sample.rng.normal(size=3) * [n == 3, n == 3, 1]).as_matrix()[:n, :n]
    turn[0] *= -1 if mirror else 1
    sample.points = sample.points @ turn + distance
    sample.loads = sample.loads @ turn if 0 < k < n else sample.loads
    assert_scaled(sample.invariants(method), original)


def shuffle(sample):
    """Number the points and the cells anew, and turn each cell at random."""
    points, cells = sample.rng.permutation(len(sample.points)), sample.rng.permutation(len(sample.cells))
    sample.points, sample.cells = (
        sample.points[points],
        sample.rng.permuted(np.argsort(points)[sample.cells[cells]], axis=1),
    )
    sample.loads, sample.weights = sample.loads[cells], {name: w[cells] for name, w in sample.weights.items()}


@pytest.mark.parametrize(("n", "k"), SOME)
@seeded(4)
@given(seed=SEEDS, regime=REGIMES)
def test_numbering_and_orientation(n, k, seed, regime):
    sample, method = Sample(n, k, seed), xg.XG(3 - n, regime=regime)
    original = sample.invariants(method)
    shuffle(sample)
    assert_scaled(sample.invariants(method), original)


WRITERS = ["gmsh", "gmsh22", "vtu", "vtk", "xdmf", "medit", "med", "abaqus", "netgen", "exodus", "tecplot", "avsucd"]


@pytest.mark.parametrize(("n", "k"), [case(2, 1), case(3, 1, quick=False)])
@seeded(12)
@given(seed=SEEDS, writer=st.sampled_from(WRITERS))
def test_file_formats(n, k, seed, writer):
    sample, method = Sample(n, k, seed), xg.XG(3 - n)
    original = sample.invariants(method)
    shuffle(sample)
    grid = meshio.Mesh(np.pad(sample.points, ((0, 0), (0, 3 - n))), [("triangle" if n == 2 else "tetra", sample.cells)])
    with tempfile.TemporaryDirectory() as folder:
        meshio.write(path := Path(folder, "mesh.inp"), grid, writer)
        assert_scaled(sample.invariants(method, xg.load_mesh(path)), original)


@pytest.mark.exhaustive
@pytest.mark.parametrize("regime", ["primal", "dual"])
@pytest.mark.parametrize(("n", "k"), [case(n, k) for n, k in FORM_DEGREES])
@seeded(20)
@given(
    seed=SEEDS,
    contrasts=st.lists(powers_of_ten(-4, 4), min_size=3, max_size=3),
    thickness=powers_of_ten(-6, -0.4),
    shape=st.sampled_from(["box", "film", "layer"]),
    angle=st.sampled_from([0, 0.4]),
    sides=st.sets(st.integers(1, 4)),
)
def test_xg_is_as_accurate_as_afw_or_says_that_it_is_not(n, k, regime, seed, contrasts, thickness, shape, angle, sides):
    """Each weight jumps in a random corner, and random sides are essential."""
    rng, box, degree = (
        np.random.default_rng(seed),
        fd.UnitSquareMesh(8, 8) if n == 2 else fd.UnitCubeMesh(4, 4, 4),
        3 - n,
    )
    mesh = stretched(box, 1 if shape == "box" else thickness, shape == "layer", angle)

    def on_mesh(function):
        return fd.Function(fd.FunctionSpace(mesh, function.ufl_element()), val=function.dat.data_ro)

    weights = {
        name: on_mesh(by_cells(box, lambda x: (x < rng.choice([0.25, 0.5, 0.75], n)).all(axis=1), contrast))
        for name, contrast in zip(cell_fields(n, k), contrasts, strict=False)
    }
    size, x = n if 0 < k < n else 1, on_mesh(box.coordinates)
    load = fd.Constant(rng.normal(size=size)) + fd.Constant(rng.normal(size=(size, n))) * x
    # A part that is empty or everything would be another kernel, so one side is always natural and one essential.
    boundary = {tuple(sorted({*sides, 1} - {2})): xg.Essential()}
    problem = xg.HodgeLaplace(mesh, k, load if size > 1 else load[0], boundary=boundary, weights=weights)

    def attempt(method):
        """The solution, or None if the solver says that it may be inaccurate."""
        with warnings.catch_warnings():
            warnings.filterwarnings("error", "Round-off|The cells are stretched", xg.XGWarning)
            try:
                return xg.solve(problem, method)
            except (xg.XGWarning, xg.SolverError, xg.InputError) as complaint:
                assert "use " in str(complaint)
                return None

    broken, conforming, reference = map(
        attempt, [xg.XG(degree, regime=regime), *(xg.AFW(degree + more, regime=regime) for more in (0, 1))]
    )
    # A complaint needs a cause. Round-off grows like the condition number, here with a factor for 1/ρ and the degree.
    spread = np.prod([max(contrast, 1 / contrast) for contrast in contrasts[: len(weights)]])
    spread *= max(contrasts[1], 1 / contrasts[1]) ** (0 < k < n)  # β stands twice in β²/α
    condition = 1e5 * spread / (1 if shape == "box" else thickness) ** 2
    assert (broken and conforming and reference) or np.finfo(float).eps * condition > 1e-6
    if broken and conforming and reference:
        errors, bounds = (weighted_distances(solution, reference) for solution in (broken, conforming))
        assert all(errors[name] < 2 * bounds[name] for name in errors), (errors, bounds)
