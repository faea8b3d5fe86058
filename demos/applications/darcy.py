"""Darcy flow through layers whose permeabilities differ by 1e4 has the effective permeabilities of theory.

The equation is −div(K grad u) = 0, with the pressure u as an n-form. A unit drop of the pressure drives the harmonic
mean of K across the layers, and the arithmetic mean along them.
"""

from collections.abc import Sequence

import firedrake as fd

import xg_firedrake as xg


def flow(layers: Sequence[float], axis: str = "x") -> xg.Solution:
    """Return the flow along an axis through the unit square, whose permeability changes with x in equal layers."""
    mesh = xg.domain("square", 2 * len(layers))
    x, _ = fd.SpatialCoordinate(mesh)
    permeability = sum(fd.conditional(abs(len(layers) * x - i - 0.5) < 0.5, K, 0) for i, K in enumerate(layers))
    boundary = {f"{axis}min": xg.Natural(u=1.0), f"{axis}max": xg.Natural(u=0.0), None: xg.Essential()}
    return xg.solve(xg.HodgeLaplace(mesh, 2, boundary=boundary, conductivity=permeability))


# The verdict
if __name__ == "__main__":
    import numpy as np

    from demos.claims import Demo

    LAYERS = np.array([1.0, 1e-4, 1e-2, 1.0])
    demo = Demo(__doc__)
    rows = []
    for direction, axis, expected in [("across", "x", 1 / np.mean(1 / LAYERS)), ("along", "y", np.mean(LAYERS))]:
        solution = flow(LAYERS, axis)
        outflow = solution.flux(f"{axis}max")
        error = abs(outflow / expected - 1)
        rows.append({"direction": direction, "flow": outflow, "expected": expected, "error": error})
        demo.verdict(f"The flow {direction} the layers is {expected:.4e}", error < 1e-6, f"relative error {error:.0e}")
    demo.show(xg.Table(rows))
    demo.picture(solution.flux_density, "The flow along the layers")
    demo.finish()
