"""pyadjoint's derivatives through the condensed solver recover the conductivities of four quadrants from u.

The equation is −div(γ grad u) = 1, and ‖u − data‖² is minimized over log γ. The data come from `xg.solve` with the true
weight. The model has the weight 1, and a cell term adds the rest of (ξ/γ, η). Its penalties do not follow that term, so
it differs from the data by about ρ = 1e-4 at most.
"""

from collections.abc import Sequence

import firedrake as fd
import numpy as np
from firedrake.adjoint import (
    Control,
    ReducedFunctional,
    continue_annotation,
    get_working_tape,
    minimize,
    pause_annotation,
)

import xg_firedrake as xg


def recover(true: Sequence[float], size: int = 8, rho: float = 1e-4) -> tuple[np.ndarray, fd.Function]:
    """Return the four conductivities that are found from the solution for the `true` ones, and that solution."""
    mesh = xg.domain("square", size)
    method = xg.XG(1, rho=rho)
    x, y = fd.SpatialCoordinate(mesh)
    cells = fd.FunctionSpace(mesh, "DG", 0)
    quadrants = [
        fd.Function(cells).interpolate(fd.conditional(fd.And(a * (x - 0.5) > 0, b * (y - 0.5) > 0), 1, 0))
        for a in (-1, 1)
        for b in (-1, 1)
    ]
    conductivity = sum(value * quadrant for value, quadrant in zip(true, quadrants, strict=True))
    data = xg.solve(xg.HodgeLaplace(mesh, 0, 1.0, boundary=xg.Essential(), conductivity=conductivity), method).u
    scale = fd.norm(data) ** 2
    forms = xg.Forms(xg.HodgeLaplace(mesh, 0, 1.0, boundary=xg.Essential()), method, "trace")

    continue_annotation()
    w = fd.Function(forms.space)
    logarithms = [fd.Function(fd.FunctionSpace(mesh, "R", 0)) for _ in true]
    resistivity = sum(fd.exp(-logarithm) * quadrant for logarithm, quadrant in zip(logarithms, quadrants, strict=True))
    u, xi = (forms.split(w)[name].proxy for name in ("u", "xi"))
    F = fd.action(forms.a, w) - forms.L + (resistivity - 1) * fd.dot(xi, forms.test["xi"].proxy) * fd.dx
    fd.solve(F == 0, w, bcs=forms.bcs, solver_parameters=forms.solver_parameters)
    misfit = ReducedFunctional(fd.assemble((u - data) ** 2 * fd.dx) / scale, list(map(Control, logarithms)))
    pause_annotation()

    found = np.exp([float(value) for value in minimize(misfit, tol=1e-10)])
    get_working_tape().clear_tape()
    return found, data


# The verdict
if __name__ == "__main__":
    from demos.claims import Demo

    TRUE = [0.5, 1.5, 3.0, 0.8]
    demo = Demo(__doc__)
    found, data = recover(TRUE)
    demo.show(xg.Table({"true": true, "found": value} for true, value in zip(TRUE, found, strict=True)))
    error = np.abs(found / TRUE - 1).max()
    demo.verdict("All four are right to 0.1 %", error < 1e-3, f"relative error {error:.0e}")
    demo.picture(data, "The data")
    demo.finish()
