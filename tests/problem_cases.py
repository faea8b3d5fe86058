"""Problems with boundary data and materials, whose exact solutions are polynomials."""

import functools
import math

import firedrake as fd
import numpy as np
import ufl
from support import distance, mesh, reference_load

import xg_firedrake as xg
from xg_firedrake.compilation import interpolate
from xg_firedrake.exterior import KForm
from xg_firedrake.methods.evaluation import nodal_values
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
