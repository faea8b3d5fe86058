"""The estimate follows the true L² error within a factor of 3, over refinement and for ρ from 1e-2 to 1e-6."""

from claims import BOXES, Demo, span

import xg_firedrake as xg

CASES = [("smooth", n, k, int(n == 2)) for n in (2, 3) for k in range(n + 1)]
CASES += [("singular", 2, 1, r) for r in range(3)] + [("singular", 2, k, 1) for k in (0, 2)]

demo, rows = Demo(__doc__), []
for kind, n, k, r in demo.pick(CASES, [("singular", 2, 1, 1)]):
    for size in (2, 4, 8) if n == 2 else (2, 3, 5):
        problem = (
            xg.manufactured(xg.domain(BOXES[n], 2 * size if n == 2 else size), k)
            if kind == "smooth"
            else xg.corner_singularity(xg.domain("lshape", size), k)
        )
        for rho in (1e-2, 1e-4, 1e-6):
            solution = xg.solve(problem, xg.XG(r, rho=rho), "trace")
            error, estimate = xg.error_norms(solution).l2, xg.estimate(solution).total
            rows.append(
                {
                    "solution": kind,
                    "n": n,
                    "k": k,
                    "r": r,
                    "size": size,
                    "rho": rho,
                    "error": error,
                    "ratio": estimate / error,
                }
            )
table = xg.Table(rows)
demo.show(table)
for (kind, n, k, r), part in table.groups("solution", "n", "k", "r").items():
    ratios = part["ratio"]
    holds = ratios.min() > 1 / 3 and ratios.max() < min(3, 3 * ratios.min())
    demo.verdict(
        f"Estimate over error is within a factor of 3 ({kind}, n = {n}, k = {k}, r = {r})", holds, span(ratios)
    )
demo.finish()
