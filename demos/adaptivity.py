"""Adaptive refinement restores the best order, unknowns^(−(r+1)/2), on the L-shape, and pays on the Fichera corner.

The eigenvalues are those of M. Dauge's benchmark for Maxwell's equations.
"""

from functools import partial

import numpy as np
from claims import Demo, order

import xg_firedrake as xg

LSHAPE, FICHERA = 1.47562182408, 3.21987401386

demo, rows = Demo(__doc__), []
for r in demo.pick((0, 1, 2), (1,)):
    adaptive = xg.adapt(
        partial(xg.corner_singularity, k=1), xg.domain("lshape", 2), xg.XG(r), demo.pick(2500, 500), progress=False
    )
    uniform = [xg.solve(xg.corner_singularity(xg.domain("lshape", size), 1), xg.XG(r)) for size in (2, 4, 8, 16)]
    for kind, solutions in [("adaptive", adaptive), ("uniform", uniform)]:
        rows += [
            {"r": r, "refinement": kind, "unknowns": s.info.unknowns, "error": xg.error_norms(s).l2} for s in solutions
        ]
    part = xg.Table(rows).groups("r", "refinement")[r, "adaptive"]
    rate = -order(part["unknowns"], part["error"], last=6)
    demo.verdict(f"The order on the L-shape is {(r + 1) / 2} (r = {r})", rate > (r + 1) / 2 - 0.1, f"{rate:.2f}")
demo.show(xg.Table(rows))

if demo.pick(True, False):
    steps = xg.adapt(
        partial(xg.HodgeLaplace, k=1), xg.domain("lshape", 2), xg.XG(2), 1500, eigenpair=0, progress=False
    ).table
    error = abs(steps["eigenvalue"][-1] - LSHAPE)
    demo.show(steps, "_eigenvalue")
    demo.verdict(
        "The L-shape's first eigenvalue is right to 1e-7", error < 1e-7, f"{error:.0e} on {steps['cells'][-1]} cells"
    )

    options = {"tolerance": 1e-6, "solver_parameters": "direct"}
    adaptive = xg.adapt(
        partial(xg.HodgeLaplace, k=2),
        xg.domain("fichera", 1),
        max_cells=2700,
        fraction=0.3,
        eigenpair=0,
        progress=False,
        solver_parameters="direct",
    )
    uniform = [
        xg.eigenpairs(xg.HodgeLaplace(xg.domain("fichera", size), 2), count=1, **options).solutions[0]
        for size in (1, 2, 3, 4)
    ]
    kinds = {"adaptive": adaptive, "uniform": uniform}
    table = xg.Table(
        {"refinement": kind, "unknowns": s.info.unknowns, "error": abs(s.eigenvalue - FICHERA)}
        for kind in kinds
        for s in kinds[kind]
    )
    demo.show(table, "_fichera")
    (unknowns, error), (sizes, errors) = (
        (part["unknowns"], part["error"]) for part in table.groups("refinement").values()
    )
    needed = np.exp(np.interp(-np.log(errors[-1]), -np.log(error), np.log(unknowns)))
    demo.verdict(
        "On the Fichera corner it needs less than half the unknowns of uniform refinement",
        error[-1] < errors[-1] and needed < sizes[-1] / 2,
        f"{needed:,.0f} against {sizes[-1]:,}, for an error of {errors[-1]:.3f} in the first eigenvalue",
    )
demo.finish()
