"""The sphere has its spectrum and its Hodge decomposition, and the torus its two harmonic fields.

For 1-forms the unit sphere has the eigenvalues l(l + 1), each 2(2l + 1) times. The wind is the sum of a gradient and of
a Rossby–Haurwitz wave, which has no divergence. The harmonic fields of the torus are dφ, for the angle φ around its
axis, and ⋆dφ. The method has r = 2, on cells of degree 3.
"""

import firedrake as fd
import numpy as np

import xg_firedrake as xg
from xg_firedrake.exterior import KForm, d, star


def relative_error(field: fd.Function, exact: fd.Function) -> float:
    """Return the L² distance of two fields over the norm of the second."""
    gap, size = (fd.assemble(fd.dot(part, part) * fd.dx(degree=10)) for part in (field - exact, exact))
    return (gap / size) ** 0.5


def spectrum_error(sphere: fd.MeshGeometry, levels: int, degree: int = 2) -> float:
    """Return the largest relative error among the eigenvalues of 1-forms with l up to `levels`."""
    expected = np.concatenate([[level * (level + 1)] * (4 * level + 2) for level in range(1, levels + 1)])
    values = xg.eigenpairs(xg.HodgeLaplace(sphere, 1), xg.XG(degree), len(expected)).values
    return np.abs(values / expected - 1).max()


def decompose_wind(sphere: fd.MeshGeometry, degree: int = 2) -> tuple[fd.Function, float]:
    """Return the part of the wind that has no divergence, and the larger relative error of the two parts."""
    x, y, z = fd.SpatialCoordinate(sphere)
    outflow = d(KForm(x * z, 0)).proxy
    wave = star(d(KForm(z * (x**4 - 6 * x**2 * y**2 + y**4 - 1), 0))).proxy
    parts = xg.hodge_decomposition(xg.HodgeLaplace(sphere, 1, outflow + wave), xg.XG(degree))
    return parts.coexact, max(relative_error(parts.exact, outflow), relative_error(parts.coexact, wave))


def harmonic_error(torus: fd.MeshGeometry, degree: int = 2) -> float:
    """Return how far dφ and ⋆dφ are from the discrete harmonic fields, relative to their size."""
    x, y, _ = fd.SpatialCoordinate(torus)
    around = KForm(fd.as_vector([-y, x, 0]) / (x**2 + y**2), 1)
    solver = xg.Solver(xg.HodgeLaplace(torus, 1), xg.XG(degree))
    return max(relative_error(solver.solve(form.proxy).harmonic, form.proxy) for form in (around, star(around)))


# The verdict
if __name__ == "__main__":
    from demos.claims import Demo

    demo = Demo(__doc__)
    sphere = xg.domain("sphere", 6, order=3)
    worst = spectrum_error(sphere, demo.pick(3, 1))
    demo.verdict(f"The sphere's first {demo.pick(30, 6)} eigenvalues are right to 1e-5", worst < 1e-5, f"{worst:.1e}")
    if demo.is_full:
        wave, worst = decompose_wind(sphere)
        demo.verdict("Both parts of the wind are right to 0.2 %", worst < 2e-3, f"{worst:.1e}")
        demo.picture(wave, "The part of the wind without divergence")
        torus = xg.domain("torus", 5, order=3)
        betti = xg.betti_numbers(torus)
        demo.verdict("The torus has the Betti numbers 1, 2, 1", betti == (1, 2, 1), str(betti))
        worst = harmonic_error(torus)
        demo.verdict("Its harmonic fields are right to 0.1 %", worst < 1e-3, f"{worst:.1e}")
    demo.finish()
