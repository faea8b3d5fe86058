"""Section 6: condensing to two fluxes gives the seven-field solution, from a smaller system."""

import numpy as np
from claims import BOXES, Demo
from firedrake.petsc import PETSc

import xg_firedrake as xg


def nonzeros(solver: xg.Solver) -> tuple[np.ndarray, np.ndarray]:
    """Return the rows and the columns of this rank's entries that are more than round-off."""
    starts, columns, values = solver.ksp.getOperators()[0].convert("aij", out=PETSc.Mat()).getValuesCSR()
    real = np.abs(values) > 1e-13 * np.abs(values).max()
    return np.repeat(np.arange(len(starts) - 1), np.diff(starts))[real], columns[real]


demo, rows = Demo(__doc__), []
for n, r in demo.pick([(2, 0), (2, 1), (2, 2), (3, 0)], [(2, 1)]):
    problem = xg.manufactured(xg.domain(BOXES[n], 16 if n == 2 else 4), 1)
    solvers = {name: xg.Solver(problem, xg.XG(r), name, "direct") for name in ("seven", "three", "flux", "trace")}
    seven = solvers["seven"].solve()
    for name, solver in solvers.items():
        solution, count = solver.solve(), problem.mesh.comm.allreduce(len(nonzeros(solver)[0]))
        distance = xg.error_norms(solution, seven).l2 / xg.norms(seven).l2
        rows.append(
            {
                "n": n,
                "r": r,
                "formulation": name,
                "unknowns": solution.info.unknowns,
                "nonzeros": count,
                "distance": distance,
            }
        )
table = xg.Table(rows)
demo.show(table)
demo.verdict(
    "The condensed solution is the seven-field one",
    table["distance"].max() < 1e-9,
    f"relative distance {table['distance'].max():.0e}",
)
for (n, r), part in table.groups("n", "r").items():
    unknowns, entries = (part[column][2] / part[column][0] for column in ("unknowns", "nonzeros"))
    demo.verdict(
        f"The flux system has fewer unknowns (n = {n}, r = {r})",
        unknowns < 0.5,
        f"{unknowns:.0%} of the unknowns, {entries:.0%} of the nonzeros",
    )

small = xg.HodgeLaplace(xg.domain("square", 2), 1)
patterns = {name: zip(*nonzeros(xg.Solver(small, xg.XG(1), name)), strict=True) for name in ("seven", "flux")}
demo.keep(
    xg.Table({"formulation": name, "row": i, "column": j} for name, pairs in patterns.items() for i, j in pairs),
    "_patterns",
)
demo.finish()
