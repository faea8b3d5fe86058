"""Problems with boundary data and materials, whose exact solutions are polynomials."""

import functools
import itertools
import math

import firedrake as fd
import numpy as np
import ufl
from support import distance, mesh, moved, reference_load

import xg_firedrake as xg
from xg_firedrake._support.backend import interpolate
from xg_firedrake.exterior import KForm
from xg_firedrake.mesh.faces import Faces
from xg_firedrake.mesh.geometry import cell_vertices, volumes
from xg_firedrake.mesh.tabulation import quadrature
from xg_firedrake.methods.evaluation import evaluate, nodal_values
from xg_firedrake.problem.manufactured import exact_fields

MIXED = {"xmin": xg.Essential(), ("ymin", "xmax"): xg.Dirichlet()}
SOUND = {("xmin", "ymin"): xg.Essential()}


@functools.cache
def box(n):
    """A small distorted box with named sides. Tests must not move it."""
    domain = xg.domain("square" if n == 2 else "cube", 3 if n == 2 else 2)
    domain.coordinates.dat.data[:] += 0.04 * np.sin(
        7 * domain.coordinates.dat.data_ro @ np.arange(1.0, n * n + 1).reshape(n, n)
    )
    return domain


def affine_form(domain, k, seed=0):
    """A k-form with random coefficients of degree 1, which are Constants so that all such forms share their kernels."""
    n, rng = domain.geometric_dimension, np.random.default_rng(seed)
    size = math.comb(n, k)
    value = fd.Constant(rng.normal(size=size)) + fd.Constant(rng.normal(size=(size, n))) * fd.SpatialCoordinate(domain)
    return value if size > 1 else value[0]


def constant_weights(n, k):
    """A different scalar or tensor on each field."""
    tensor = np.eye(n) + 0.3 * np.ones((n, n))
    return {
        name: value * (tensor if 0 < k + shift < n else 1)
        for name, shift, value in [("sigma", -1, 3.0), ("u", 0, 0.5), ("xi", 1, 7.0)]
        if 0 <= k + shift <= n
    }


def smooth_weights(domain, k):
    x = fd.SpatialCoordinate(domain)
    return {
        name: (2 + ufl.sin(x[0] + 2 * x[1])) * fd.Constant(value) for name, value in constant_weights(len(x), k).items()
    }


def assert_reproduced(solution, tolerance=1e-8):
    """Compare with an exact solution of degree 1, which needs far less compilation than `error_norms`."""
    problem = solution.problem
    exact = exact_fields(KForm(problem.exact, problem.k), problem.weights)
    for name, field in solution.fields.items():
        values = nodal_values(field, 2)
        assert distance(values, interpolate(exact[name], values.function_space())) < tolerance, name


def hole_problem(name, k):
    """A load that winds around the hole and flows out of it, so that it has a harmonic part."""
    x = fd.SpatialCoordinate(mesh(name))
    return xg.HodgeLaplace(mesh(name), k, reference_load(mesh(name), k) + x + fd.as_vector([-x[1], x[0], 0][: len(x)]))


def with_cut(domain, where, number=99):
    """The mesh with a marker on the faces whose centres, an array [face, axis], satisfy `where`."""
    faces = Faces(domain)
    centres = faces.corners[: len(faces.diameters)].mean(axis=1)
    return fd.RelabeledMesh(domain, [faces.function(where(centres), "marker")], [number])


def by_cells(domain, where, inside, outside=1.0):
    """A DG0 Function by the centres of the cells. Unlike a formula, it leaves the kernels the same."""
    function = fd.Function(fd.FunctionSpace(domain, "DG", 0))
    centres = cell_vertices(domain).mean(axis=1)
    function.dat.data[function.cell_node_map().values[:, 0]] = np.where(where(centres), inside, outside)
    return function


def stretched(domain, thickness, layer=False, angle=0.0):
    """A unit box pressed to a film of `thickness` along its last axis, or with its lower half pressed to a layer."""

    def transform(points):
        points = points.copy()
        points[:, -1] = np.interp(points[:, -1], [0, 0.5, 1], [0, thickness, 1]) if layer else thickness * points[:, -1]
        turned = (points[:, 0] + 1j * points[:, -1]) * np.exp(1j * angle)
        points[:, 0], points[:, -1] = turned.real, turned.imag
        return points

    return moved(domain, transform)


def weighted_distances(solution, reference):
    """The distance of each field from that of a solution of higher degree, for weights that are DG0 Functions."""
    problem, distances = solution.problem, {}
    points, rule = quadrature(problem.n, 2 * reference.method.degree + 2)
    cells = np.arange(problem.mesh.cell_set.size)
    for name, field in solution.fields.items():
        gap = evaluate(field, cells, points) - evaluate(reference.fields[name], cells, points)
        weight = evaluate(problem.weights[name], cells, points) ** (-1 if name == "xi" else 1)
        distances[name] = np.sqrt(volumes(problem.mesh) @ (weight * gap**2).sum(axis=-1) @ rule)
    return distances


def square(side=1.0, resolution=8):
    domain = xg.domain("square", resolution)
    domain.coordinates.dat.data[:] *= side
    return domain


def by_cell(domain, value):
    """The values of a formula at the centres of the cells."""
    return fd.Function(fd.FunctionSpace(domain, "DG", 0)).interpolate(value)


def relative_error(field, exact):
    gap, size = (fd.assemble(fd.inner(part, part) * fd.dx(degree=8)) for part in (field - exact, exact))
    return (gap / size) ** 0.5


def blocks(corners, resolution):
    """A mesh of unit squares or cubes, which share the points where they meet."""
    n, numbers, cells = len(corners[0]), {}, []
    offsets = itertools.product(range(resolution), repeat=n)
    for corner, offset, axes in itertools.product(corners, offsets, itertools.permutations(range(n))):
        steps = np.vstack([resolution * np.array(corner) + offset, np.eye(n, dtype=int)[list(axes)]])
        cells.append([numbers.setdefault(tuple(point), len(numbers)) for point in steps.cumsum(axis=0)])
    return fd.Mesh(fd.mesh.plex_from_cell_list(n, cells, np.array(list(numbers)) / resolution, fd.COMM_WORLD))
