"""The estimate follows the true L² error within a factor of 3, over refinement and for ρ from 1e-2 to 1e-6.

The error is (‖σ − σ_h‖² + ‖ξ − ξ_h‖² + ‖u − u_h‖²/L²)^½, and the estimate is made of residuals and jumps.
"""

import dataclasses
from collections.abc import Iterable

import xg_firedrake as xg


def effectivity(problem: xg.HodgeLaplace, method: xg.XG, rhos: Iterable[float] = (1e-2, 1e-4, 1e-6)) -> xg.Table:
    """Return for each ρ the error, and the estimate over it, for a problem that knows its solution."""
    rows = []
    for rho in rhos:
        solution = xg.solve(problem, dataclasses.replace(method, rho=rho), "trace")
        error = xg.error_norms(solution).l2
        rows.append({"rho": rho, "error": error, "ratio": xg.estimate(solution).total / error})
    return xg.Table(rows)


# The verdict
if __name__ == "__main__":
    from demos.claims import BOXES, Demo, labelled, span

    CASES = [("smooth", n, k, int(n == 2)) for n in (2, 3) for k in range(n + 1)]
    CASES += [("singular", 2, 1, r) for r in range(3)] + [("singular", 2, k, 1) for k in (0, 2)]
    demo = Demo(__doc__)
    rows = []
    for kind, n, k, r in demo.pick(CASES, [("singular", 2, 1, 1)]):
        for size in (2, 4, 8) if n == 2 else (2, 3, 5):
            if kind == "smooth":
                problem = xg.manufactured(xg.domain(BOXES[n], 2 * size if n == 2 else size), k)
            else:
                problem = xg.corner_singularity(xg.domain("lshape", size), k)
            rows += labelled(effectivity(problem, xg.XG(r)), solution=kind, n=n, k=k, r=r, size=size)
    table = xg.Table(rows)
    demo.show(table)
    for (kind, n, k, r), part in table.groups("solution", "n", "k", "r").items():
        ratios = part["ratio"]
        holds = ratios.min() > 1 / 3 and ratios.max() < min(3, 3 * ratios.min())
        demo.verdict(
            f"Estimate over error is within a factor of 3 ({kind}, n = {n}, k = {k}, r = {r})", holds, span(ratios)
        )
    demo.finish()
