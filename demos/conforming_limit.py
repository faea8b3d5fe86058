"""Theorem 5.2: as ρ → 0 the solution tends to the conforming one of its regime, at least like ρ^½."""

from claims import BOXES, Demo, order

import xg_firedrake as xg

CASES = [(2, 1, 1, "primal"), (2, 1, 1, "dual"), (3, 1, 0, "primal"), (3, 2, 0, "dual")]

demo, rows = Demo(__doc__), []
for n, k, r, regime in demo.pick(CASES, CASES[:1]):
    problem = xg.manufactured(xg.domain(BOXES[n], 8 if n == 2 else 3), k)
    conforming = xg.solve(problem, xg.AFW(r, regime=regime))
    for rho in (1.0, 1e-1, 1e-2, 1e-3, 1e-4, 1e-5):
        distance = xg.error_norms(xg.solve(problem, xg.XG(r, regime=regime, rho=rho)), conforming).graph
        rows.append({"n": n, "k": k, "regime": regime, "rho": rho, "distance": distance})
table = xg.Table(rows)
demo.show(table)
for (n, k, regime), part in table.groups("n", "k", "regime").items():
    observed = order(part["rho"], part["distance"], last=3)
    demo.verdict(
        f"The limit is conforming (n = {n}, k = {k}, {regime})", observed >= 0.5, f"order {observed:.2f}, proved 0.5"
    )
demo.finish()
