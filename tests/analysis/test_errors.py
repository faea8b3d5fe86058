"""Errors against formulas are true to three digits, and data that are no polynomials cost no order."""

import firedrake as fd
import numpy as np
import pytest
from problem_cases import by_cells
from scipy.integrate import quad

import xg_firedrake as xg
from xg_firedrake.formulations.quadrature import is_polynomial


def distance(exact, field, degree=30):
    return fd.assemble(fd.inner(exact - field, exact - field) * fd.dx(degree=degree)) ** 0.5


def oblique_wave(size, k=2):
    mesh = fd.UnitSquareMesh(size, size)
    x, y = fd.SpatialCoordinate(mesh)
    return xg.manufactured(mesh, k, fd.sin(fd.pi * (x + 2 * y)))


def zero_solution(problem, degree=0):
    forms = xg.Forms(problem, xg.XG(degree))
    return forms.solution(fd.Function(forms.space))


def test_what_counts_as_a_polynomial():
    mesh = fd.UnitSquareMesh(1, 1)
    (x, y), c, step = fd.SpatialCoordinate(mesh), fd.Constant(2), fd.Function(fd.FunctionSpace(mesh, "DG", 0))
    assert all(map(is_polynomial, [x**7 * y, fd.sin(c) * x / step, fd.conditional(step > 0, x, y), (x**3).dx(0)]))
    assert not any(map(is_polynomial, [fd.sin(x), 1 / (1 + x), x**0.5, abs(x), fd.conditional(x < c, 1, 0), c**x]))


def test_the_error_is_not_sampled_where_it_is_superconvergent():
    problem = xg.manufactured(xg.domain("interval", 16), 1)
    solution = xg.solve(problem, xg.XG(3))
    assert xg.error_norms(solution).u == pytest.approx(distance(problem.exact, solution.u), rel=5e-4)


@pytest.mark.parametrize("degree", [5, *(pytest.param(r, marks=pytest.mark.exhaustive) for r in (3, 6, 7, 8))])
def test_each_degree_has_its_order_and_its_true_errors(degree):
    errors = []
    for size in (3, 6):
        solution = xg.solve(oblique_wave(size), xg.XG(degree))
        exact = solution.problem.exact
        errors.append([distance(exact, solution.u), distance(-fd.grad(exact), solution.flux_density)])
        norms = xg.error_norms(solution)
        assert (norms.u, norms.sigma) == pytest.approx(errors[-1], rel=5e-4)
    assert np.log2(np.divide(*errors)).min() > degree + 0.75


@pytest.mark.xdist_group("singular")
def test_the_norm_of_a_singular_solution_has_three_digits():
    """|u|² = (2/3)² r^(−2/3), and the L-shape is six triangles in which r ends at 1/cos φ."""
    exact = (6 * 4 / 9 * 3 / 4 * quad(lambda angle: np.cos(angle) ** (-4 / 3), 0, np.pi / 4)[0]) ** 0.5
    problem = xg.corner_singularity(xg.domain("lshape", 1), 1)
    assert xg.error_norms(zero_solution(problem, 1)).u == pytest.approx(exact, rel=1e-4)


def test_a_layer_gets_higher_rules_and_a_jump_a_warning():
    mesh = xg.domain("interval", 4)
    (x,) = fd.SpatialCoordinate(mesh)
    zero = zero_solution(xg.HodgeLaplace(mesh, 1))
    assert xg.error_norms(zero, fd.exp(-500 * x)).u == pytest.approx(1000**-0.5, rel=1e-4)
    with pytest.warns(xg.XGWarning, match="too rough"):
        xg.error_norms(zero, fd.conditional(x < 0.01, 1, 0) + x / 100)


@pytest.mark.parametrize("width", [3e-4, 1e-5, 1e-8])
def test_a_layer_that_no_rule_sees_is_found(width):
    mesh = xg.domain("interval", 4)
    (x,) = fd.SpatialCoordinate(mesh)
    zero, u = zero_solution(xg.HodgeLaplace(mesh, 0)), x - fd.exp(-x / fd.Constant(width))
    if width > 1e-4:
        assert xg.error_norms(zero, u).xi == pytest.approx((3 + 0.5 / width) ** 0.5, rel=1e-4)
    else:
        with pytest.warns(xg.XGWarning, match="too rough"):
            xg.error_norms(zero, u)


@pytest.mark.parametrize("name", ["interval", pytest.param("square", marks=pytest.mark.exhaustive)])
def test_a_kink_is_found_wherever_it_lies_and_a_smooth_joint_is_not(name):
    mesh, place = xg.domain(name, 4), fd.Constant(0)
    x = fd.SpatialCoordinate(mesh)[0]
    for value in np.arange(0.02, 0.5, 0.01):
        place.assign(value)
        xg.manufactured(mesh, 0, (x - place) * abs(x - place))
        with pytest.warns(xg.XGWarning, match="jump"):
            xg.manufactured(mesh, 0, abs(x - place))


@pytest.mark.parametrize("kind", ["interpolant", "kink on faces", "kink in cells", "no interface condition"])
def test_a_solution_that_needs_a_load_on_faces_is_pointed_out(kind):
    mesh = xg.domain("square", 8)
    x, y = fd.SpatialCoordinate(mesh)
    options = {
        "interpolant": lambda: {"u": fd.Function(fd.FunctionSpace(mesh, "CG", 1)).interpolate(fd.exp(x) * y)},
        "kink on faces": lambda: {"u": abs(x - fd.Constant(0.5)) * y},
        "kink in cells": lambda: {"u": abs(x - fd.Constant(0.4)) * y},
        "no interface condition": lambda: {"u": x * y, "conductivity": by_cells(mesh, lambda p: p[:, 0] < 0.5, 2)},
    }[kind]()
    with pytest.warns(xg.XGWarning, match="normal part of xi jump"):
        xg.manufactured(mesh, 0, **options)


def test_a_kink_that_meets_the_interface_condition_is_reproduced():
    mesh = xg.domain("square", 4)
    x, _ = fd.SpatialCoordinate(mesh)
    conductivity = by_cells(mesh, lambda p: p[:, 0] < 0.5, 1e3)
    problem = xg.manufactured(mesh, 0, (x - 0.5) / conductivity, boundary=xg.Essential(), conductivity=conductivity)
    assert xg.error_norms(xg.solve(problem)).u < 1e-10
