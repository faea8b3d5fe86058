"""Corollary 4.6 on the L-shape: a solution with the corner's singularity converges with order 2/3, for every degree."""

from claims import Demo, labelled, span

import xg_firedrake as xg

demo, rows = Demo(__doc__), []
meshes = [xg.domain("lshape", size) for size in demo.pick((2, 4, 8, 16), (4, 8))]
for k, r in demo.pick([(0, 1), (1, 0), (1, 1), (1, 2), (2, 1)], [(1, 1)]):
    problems = [xg.corner_singularity(mesh, k) for mesh in meshes]
    rows += labelled(xg.convergence(problems, xg.XG(r), (1e-2, 1e-4), progress=False), k=k, r=r)
table = xg.Table({name: row[name] for name in ("k", "r", "rho", "h", "energy", "energy_rate")} for row in rows)
demo.show(table)
rates = table["energy_rate"][table["h"] == table["h"].min()]
demo.verdict("The order is 2/3", abs(rates - 2 / 3).max() < 0.1, span(rates))
demo.finish()
