"""Section 3: the seven-, four- and three-field formulations have one solution, and the method is consistent.

By Remark 3.1, an exact solution that lies in the spaces is the discrete one, and its check variables vanish.
"""

import firedrake as fd
from claims import BOXES, Demo

import xg_firedrake as xg

demo, rows = Demo(__doc__), []
for n, degree in demo.pick([(2, 1), (3, 0)], [(2, 1)]):
    problem, method = xg.manufactured(xg.domain(BOXES[n], 3), 1), xg.XG(degree, rho=1.0)
    seven = xg.solve(problem, method, "seven")
    for formulation in ("seven", "four-I", "four-II", "three"):
        solution = xg.solve(problem, method, formulation)
        distance = xg.error_norms(solution, seven).energy / xg.norms(seven).energy
        rows.append({"n": n, "formulation": formulation, "unknowns": solution.info.unknowns, "distance": distance})
table = xg.Table(rows)
demo.show(table)
demo.verdict(
    "The formulations agree", table["distance"].max() < 1e-10, f"relative distance {table['distance'].max():.0e}"
)

mesh = xg.domain("square", 3)
x, y = fd.SpatialCoordinate(mesh)
solution = xg.solve(xg.manufactured(mesh, 1, (1 + 2 * x - y, 3 * x + y)), xg.XG(1, rho=1.0), "seven")
error = xg.error_norms(solution).energy
checks = max(
    fd.COMM_WORLD.allgather(
        max(abs(getattr(solution.checks, name).dat.data_ro).max() for name in ("sigma", "u", "u_star", "xi_star"))
    )
)
demo.verdict(
    "A solution in the spaces is reproduced",
    max(error, checks) < 1e-10,
    f"error {error:.0e}, check variables {checks:.0e}",
)
demo.finish()
