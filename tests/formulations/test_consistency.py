"""Polynomial solutions that lie in the spaces are reproduced exactly."""

import math

import firedrake as fd
import pytest
from support import case, mesh

import xg_firedrake as xg
from xg_firedrake.exterior import KForm, d, delta


def polynomial(n, k):
    """A form of low degree whose normal part, and that of its derivative, vanish on the boundary of its mesh."""
    if k == n:
        domain = fd.MeshHierarchy(fd.UnitTriangleMesh() if n == 2 else fd.UnitTetrahedronMesh(), 1)[1]
        x = fd.SpatialCoordinate(domain)
        return KForm(math.prod(x) * (1 - sum(x)), k)
    x = fd.SpatialCoordinate(mesh(2) if n == 2 else fd.UnitCubeMesh(1, 1, 1))
    bubbles = [(i + 1) * xi * (1 - xi) for i, xi in enumerate(x)]
    if k == 0:
        return KForm(sum((i + 1) * (3 * xi**2 - 2 * xi**3 - 0.5) for i, xi in enumerate(x)), k)
    return KForm(bubbles if k == 1 else [bubbles[i - 1] * bubbles[i - 2] for i in range(3)], k)


def assert_reproduced(u, method, formulation):
    solution = xg.solve(xg.HodgeLaplace(u.mesh, u.k, (d(delta(u)) + delta(d(u))).proxy), method, formulation)
    exact = {"sigma": -delta(u), "xi": -d(u), "u": u}
    error = sum(fd.inner(*[field - exact[name].proxy] * 2) for name, field in solution.fields.items())
    assert fd.assemble(error * fd.dx) < 1e-20 * fd.assemble(fd.inner(u.proxy, u.proxy) * fd.dx)


@pytest.mark.parametrize(
    ("n", "k", "degree", "family", "regime"),
    [
        case(2, 0, 2, "trimmed", "primal", quick=False),
        case(2, 1, 2, "complete", "dual"),
        case(2, 2, 2, "trimmed", "dual"),
        case(3, 0, 2, "complete", "primal", quick=False),
        case(3, 1, 2, "trimmed", "primal", quick=False),
        case(3, 2, 4, "complete", "dual", quick=False),
        case(3, 3, 3, "trimmed", "dual", quick=False),
    ],
)
def test_polynomials_are_reproduced(n, k, degree, family, regime):
    assert_reproduced(polynomial(n, k), xg.XG(degree, family, regime, rho=0.5), "flux")


@pytest.mark.exhaustive
def test_a_quintic_with_divergence_and_curl_is_reproduced():
    x, y = fd.SpatialCoordinate(mesh(2))
    u = KForm([x * (1 - x) * y**2 * (3 - 2 * y), 2 * y * (1 - y) * x**2 * (3 - 2 * x)], 1)
    assert_reproduced(u, xg.XG(5, rho=0.5), "flux")
