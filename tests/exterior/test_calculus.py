"""Identities of the exterior calculus, on seeded random forms."""

import itertools
import math

import firedrake as fd
import numpy as np
import pytest
import ufl
from support import FORM_DEGREES, assert_close, mesh
from ufl.algorithms import expand_derivatives

import xg_firedrake as xg
from xg_firedrake.exterior import KForm, contract, d, delta, inner, star, wedge

pytestmark = pytest.mark.parametrize("seed", range(3))
each_degree = pytest.mark.parametrize(("n", "k"), FORM_DEGREES)


def random_form(n, k, rng):
    x = fd.SpatialCoordinate(mesh(n))
    components = [
        ufl.sin(ufl.dot(ufl.as_vector(rng.normal(size=n).tolist()), x) + rng.normal()) for _ in range(math.comb(n, k))
    ]
    return KForm(components if len(components) > 1 else components[0], k)


def values(form):
    """The components at three fixed points."""
    points = np.random.default_rng(0).uniform(size=(3, form.n))
    return np.array([[float(expand_derivatives(c)(tuple(point))) for c in form.components] for point in points])


def assert_equal(first, second):
    assert first.k == second.k
    np.testing.assert_allclose(values(first), values(second), atol=1e-12)


@each_degree
def test_dd_and_delta_delta_vanish(n, k, seed):
    omega = random_form(n, k, np.random.default_rng(seed))
    assert_equal(d(d(omega)), KForm.zero(k + 2, mesh(n)))
    assert_equal(delta(delta(omega)), KForm.zero(k - 2, mesh(n)))


@each_degree
def test_hodge_laplacian_is_minus_the_laplacian_of_each_component(n, k, seed):
    omega = random_form(n, k, np.random.default_rng(seed))
    assert_equal(d(delta(omega)) + delta(d(omega)), KForm(-ufl.div(ufl.grad(omega.proxy)), k))


@each_degree
def test_signs_of_the_star(n, k, seed):
    rng = np.random.default_rng(seed)
    omega, mu = random_form(n, k, rng), random_form(n, n - k, rng)
    assert_equal(star(star(omega)), (-1) ** (k * (n - k)) * omega)
    assert_equal(star(delta(omega)), (-1) ** k * d(star(omega)))
    assert_equal(delta(omega), (-1) ** (n * (k + 1) + 1) * star(d(star(omega))))
    assert_equal(wedge(omega, mu), KForm(inner(star(omega), mu), n))


@pytest.mark.parametrize("n", [2, 3])
def test_wedge_is_graded_commutative_and_obeys_leibniz(n, seed):
    rng = np.random.default_rng(seed)
    for p, q in itertools.product(range(n + 1), repeat=2):
        alpha, beta = random_form(n, p, rng), random_form(n, q, rng)
        assert_equal(wedge(alpha, beta), (-1) ** (p * q) * wedge(beta, alpha))
        assert_equal(d(wedge(alpha, beta)), wedge(d(alpha), beta) + (-1) ** p * wedge(alpha, d(beta)))


@each_degree
def test_contraction_is_the_adjoint_of_the_wedge(n, k, seed):
    rng = np.random.default_rng(seed)
    v, omega = random_form(n, 1, rng), random_form(n, k, rng)
    assert_equal(contract(v, wedge(v, omega)) + wedge(v, contract(v.proxy, omega)), omega * inner(v, v))
    if k < n:
        mu = random_form(n, k + 1, rng)
        assert_equal(KForm(inner(wedge(v, omega), mu), 0), KForm(inner(omega, contract(v, mu)), 0))


def test_proxies_are_those_of_vector_calculus(seed):
    rng = np.random.default_rng(seed)
    f, u, v, w = (random_form(3, k, rng) for k in (0, 1, 1, 2))
    planar = random_form(2, 1, rng)
    for form, proxy in [
        (d(f), ufl.grad(f.proxy)),
        (d(u), ufl.curl(u.proxy)),
        (d(w), ufl.div(w.proxy)),
        (delta(u), -ufl.div(u.proxy)),
        (wedge(u, v), ufl.cross(u.proxy, v.proxy)),
        (contract(u, w), ufl.cross(w.proxy, u.proxy)),
        (d(planar), ufl.curl(planar.proxy)),
        (star(planar), ufl.perp(planar.proxy)),
    ]:
        assert_close(values(form), values(KForm(proxy, form.k)), 1e-13)


def test_wrong_shapes_and_degrees_are_refused(seed):
    u = random_form(3, 1, np.random.default_rng(seed))
    for wrong, message in [
        (lambda: KForm(u.proxy, 0), "shape"),
        (lambda: KForm(u.proxy, 4), "from 0 to n"),
        (lambda: KForm(1.0, 0), "mesh"),
        (lambda: u + d(u), "same degree"),
        (lambda: contract(d(u), u), "1-form"),
    ]:
        with pytest.raises(xg.InputError, match=message):
            wrong()
