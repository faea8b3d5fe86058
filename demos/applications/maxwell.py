"""`part="coexact"` gives the published Maxwell modes of four cavities, and no others.

The modes solve curl(curl E/μ) = ω²εE with div(εE) = 0. The thick L and the Fichera corner are M. Dauge's benchmarks, on
meshes that are adapted to the first mode. The ball has the zeros of (x j₁)′, (x j₂)′ and j₁. The cylinder is an example
of the Palace solver: its radius is 2.74 cm, its height 5.48 cm and ε = 2.08, in SI units on cells of degree 3.
"""

import firedrake as fd
import numpy as np
from scipy.constants import epsilon_0, mu_0

import xg_firedrake as xg


def cavity(mesh: fd.MeshGeometry) -> xg.HodgeLaplace:
    """Return the problem for the electric field inside a perfect conductor, with ε = μ = 1."""
    return xg.HodgeLaplace(mesh, 1, boundary=xg.Essential())


def modes(mesh: fd.MeshGeometry, count: int, degree: int = 2) -> np.ndarray:
    """Return the lowest ω² of a `cavity`."""
    return xg.eigenpairs(cavity(mesh), xg.XG(degree), count, part="coexact").values


def gigahertz(mesh: fd.MeshGeometry, count: int, permittivity: float = 1.0, degree: int = 2) -> np.ndarray:
    """Return the lowest frequencies of a cavity in metres that is filled with a dielectric."""
    problem = xg.HodgeLaplace(mesh, 1, boundary=xg.Essential(), weights={"u": permittivity * epsilon_0, "xi": 1 / mu_0})
    return xg.eigenpairs(problem, xg.XG(degree), count, part="coexact").values ** 0.5 / (2e9 * np.pi)


def adapted(mesh: fd.MeshGeometry, max_cells: int, degree: int = 2) -> list[xg.Solution]:
    """Return the first mode of a `cavity` on meshes that are refined for it."""
    return xg.adapt(cavity, mesh, xg.XG(degree), max_cells, eigenpair=0, part="coexact", progress=False)


# The verdict
if __name__ == "__main__":
    from scipy.constants import speed_of_light
    from scipy.special import jn_zeros, jnp_zeros

    from demos.claims import MESHES, Demo

    THICK_L = [9.63972384472, 11.3452262252, 13.4036357679, 15.1972519265, 19.5093282458, *[19.7392088022] * 3]
    BALL = np.repeat([2.743707269992, 3.870238580222, 4.493409457909], [3, 5, 3]) ** 2
    RADIUS, HEIGHT, EPSILON = 0.0274, 0.0548, 2.08

    def compare(name: str, values: np.ndarray, known: np.ndarray, bound: float) -> None:
        errors = np.abs(values / known - 1)
        rows.extend({"cavity": name, "eigenvalue": value, "error": e} for value, e in zip(values, errors, strict=True))
        demo.verdict(
            f"The {name} has its lowest {len(known)} value(s) to {bound:.0e}",
            errors.max() < bound,
            f"{errors.max():.1e}",
        )

    demo = Demo(__doc__)
    rows = []
    compare("ball", modes(xg.domain("ball", demo.pick(3, 2), order=3), len(BALL)), BALL, demo.pick(1e-3, 2e-2))
    if demo.is_full:
        radial = np.array([jn_zeros(0, 1), jnp_zeros(1, 1), jnp_zeros(1, 1), jn_zeros(0, 1)]).ravel() / RADIUS
        wavenumbers = np.hypot(radial, np.array([0, 1, 1, 1]) * np.pi / HEIGHT)
        known = wavenumbers * speed_of_light / EPSILON**0.5 / (2e9 * np.pi)
        compare("cylinder, in GHz,", gigahertz(xg.load_mesh(MESHES / "cylinder.msh"), 4, EPSILON), known, 1e-4)
        mesh = adapted(xg.load_mesh(MESHES / "thick_l.msh"), 2500)[-1].problem.mesh
        compare("thick L", modes(mesh, len(THICK_L)), np.array(THICK_L), 3e-3)
        mode = adapted(xg.domain("fichera", 1), 6000)[-1]
        compare("Fichera corner", np.array([mode.eigenvalue]), np.array([3.21987401386]), 3e-3)
        demo.picture(mode, "The first mode of the Fichera corner", cutaway=True, vmax=1)
    demo.show(xg.Table(rows))
    demo.finish()
