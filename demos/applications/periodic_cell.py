"""A periodic array of squares that fill a quarter of the plane has the effective conductivity √((1 + 3c)/(3 + c)).

That is Obnosov's formula, for squares of conductivity c in a medium of conductivity 1. With the conductivity as the
weight β, the harmonic 1-forms of the periodic cell are its electric fields. They are orthonormal in their energies, so
the matrix E of their means gives the effective tensor, (EᵀE)⁻¹. The mesh is refined at the singular corners.
"""

import firedrake as fd
import numpy as np

import xg_firedrake as xg


def cell_problem(mesh: fd.MeshGeometry, contrast: float) -> xg.HodgeLaplace:
    """Return the problem on the unit cell, with the square in its middle."""
    x, y = fd.SpatialCoordinate(mesh)
    in_square = fd.max_value(abs(x - 0.5), abs(y - 0.5)) < 0.25
    conductivity = fd.Function(fd.FunctionSpace(mesh, "DG", 0)).interpolate(fd.conditional(in_square, contrast, 1))
    return xg.HodgeLaplace(mesh, 1, weights={"u": conductivity})


def effective_conductivity(contrast: float, max_cells: int = 1000) -> tuple[np.ndarray, list[xg.Solution]]:
    """Return the effective tensor, and a harmonic form on each of the adapted meshes."""
    start = fd.PeriodicUnitSquareMesh(8, 8)
    run = xg.adapt(lambda mesh: cell_problem(mesh, contrast), start, max_cells=max_cells, eigenpair=0, progress=False)
    means = np.array([[fd.assemble(part * fd.dx) for part in form] for form in xg.harmonic_forms(run[-1].problem)])
    return np.linalg.inv(means.T @ means), run


# The verdict
if __name__ == "__main__":
    from demos.claims import Demo

    demo = Demo(__doc__)
    rows = []
    for contrast in demo.pick((1e-3, 0.1, 10, 1e3), (10,)):
        expected = ((1 + 3 * contrast) / (3 + contrast)) ** 0.5
        tensor, run = effective_conductivity(contrast, demo.pick(4000, 1000))
        error = np.abs(tensor / expected - np.eye(2)).max()
        rows.append({"contrast": contrast, "cells": run.table["cells"][-1], "effective": tensor[0, 0], "error": error})
        demo.verdict(
            f"For c = {contrast:g} it is {expected:.6f}", error < demo.pick(1e-4, 1e-3), f"relative error {error:.0e}"
        )
    demo.show(xg.Table(rows))
    demo.picture(run[-1], "A field in the periodic cell", vmax=2, edges=False)
    demo.finish()
