"""Meshes, loads and comparisons that many tests share.

Each new combination of (n, k, degree, family, regime, formulation) costs a compilation, so tests draw on CASES.
"""

import functools
import os
import subprocess
import sys
from pathlib import Path

import firedrake as fd
import numpy as np
import pytest

import xg_firedrake as xg
from xg_firedrake.methods.evaluation import l2_norm

ROOT = Path(__file__).parents[1]
DATA = Path(__file__).parent / "data"
FORM_DEGREES = [(n, k) for n in (2, 3) for k in range(n + 1)]

# For each (n, k), the (degree, family, regime) that the tests use by default. Together they cover every value.
CASES = {
    (2, 0): (1, "complete", "primal"),
    (2, 1): (1, "trimmed", "primal"),
    (2, 2): (2, "trimmed", "dual"),
    (3, 0): (0, "trimmed", "dual"),
    (3, 1): (0, "trimmed", "primal"),
    (3, 2): (1, "complete", "dual"),
    (3, 3): (0, "complete", "primal"),
}


def case(*values, quick=True, group=None):
    """A test parameter that starts with n and k.

    Those with the same forms run in one process, which compiles them once.
    """
    marks = [pytest.mark.xdist_group(group or f"n{values[0]}k{values[1]}")]
    return pytest.param(*values, marks=marks if quick else [*marks, pytest.mark.exhaustive])


def every_form_degree(quick=FORM_DEGREES):
    return pytest.mark.parametrize(("n", "k"), [case(n, k, quick=(n, k) in quick) for n, k in FORM_DEGREES])


def method_for(n, k, **changes):
    return xg.XG(*CASES[n, k], **changes)


@functools.cache
def mesh(name):
    """A mesh of tests/data by name, or by dimension the square or the cube. Tests must not move it."""
    return xg.load_mesh(DATA / "meshes" / f"{ {2: 'square', 3: 'cube'}.get(name, name) }.msh")


def moved(original, transform):
    coordinates = original.coordinates.copy(deepcopy=True)
    coordinates.dat.data[:] = transform(coordinates.dat.data_ro)
    return fd.Mesh(coordinates)


def reference_load(domain, k, scale=1.0):
    """The load of tests/data/values.json, as a function of x / scale."""
    x, y, *rest = fd.SpatialCoordinate(domain) / fd.Constant(scale)
    if k in (0, domain.geometric_dimension):
        return 1 + x * y - 2 * x**2 + sum(y * z for z in rest)
    if rest:
        (z,) = rest
        return fd.as_vector([1 + x * y, z * x - 2 * y, y**2 + z])
    return fd.as_vector([1 + x * y, x**2 - 2 * y])


def reference_problem(name, k, **more):
    return xg.HodgeLaplace(mesh(name), k, reference_load(mesh(name), k), **more)


def distance(first, second):
    """The L² distance between two Functions of one cell space, relative to the second."""
    difference = first.copy(deepcopy=True)
    difference.dat.data[...] -= second.dat.data_ro
    return l2_norm(difference) / l2_norm(second)


def assert_same_fields(solution, expected, tolerance=1e-10):
    assert solution.fields.keys() == expected.fields.keys()
    for name, field in expected.fields.items():
        assert distance(solution.fields[name], field) < tolerance, name


def assert_close(values, expected, tolerance):
    assert np.abs(values - expected).max() <= tolerance * np.abs(expected).max()


def run(*command, ranks=1, **options):
    """Run Python on this checkout's code in a new process, on several ranks if asked."""
    # This process has started MPI, and what that put in the environment must not reach another MPI program.
    environment = {
        name: value
        for name, value in os.environ.items()
        if name in ("OMPI_CC", "OMPI_CXX") or not name.startswith(("OMPI_", "PMIX_", "ORTE_", "PRTE_"))
    }
    environment |= {
        "OMPI_ALLOW_RUN_AS_ROOT": "1",
        "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
        "OMP_NUM_THREADS": "1",
        "MPLBACKEND": "Agg",
    }
    environment |= {"OMPI_MCA_rmaps_base_oversubscribe": "1", "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe"}
    environment |= {"OMPI_MCA_hwloc_base_binding_policy": "none", "OMPI_MCA_mpi_yield_when_idle": "1"}
    environment |= {"PYTHONPATH": os.pathsep.join([str(ROOT), str(ROOT / "tests"), os.environ.get("PYTHONPATH", "")])}
    launcher = ["mpiexec", "-n", str(ranks)] if ranks > 1 else []
    environment |= options.pop("env", {})
    return subprocess.run(
        [*launcher, sys.executable, *map(str, command)],
        env=environment,
        capture_output=True,
        text=True,
        timeout=1500,
        **options,
    )


# At n = k = 2 a tensor on σ is taken for a permeability that was not turned. These tests mean the weight itself.
weights_sigma = pytest.mark.filterwarnings("ignore:For k = 2 in 2D, sigma is the flux turned")
# The reference load has a mean, which is removed with a warning at k = 0.
removes_mean = pytest.mark.filterwarnings("ignore:For k = 0 the load must have mean zero")
