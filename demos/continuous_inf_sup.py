"""Theorem 4.1: the first-order system has a positive inf-sup constant, which conforming spaces approach.

The form splits along the eigenfunctions of the Hodge Laplacian. With t = λ/(1 + λ), an exact eigenfunction gives the
constant t, and a coexact one (√(1 + 4t) − 1)/2. On the unit box the lowest λ are kπ² and (k + 1)π².
"""

import math

from claims import BOXES, Demo

import xg_firedrake as xg


def from_the_spectrum(n: int, k: int) -> float:
    exact, coexact = (value / (1 + value) for value in (k * math.pi**2, (k + 1) * math.pi**2))
    return min([exact] * (k > 0) + [(math.sqrt(1 + 4 * coexact) - 1) / 2] * (k < n))


demo, rows = Demo(__doc__), []
for n, k in demo.pick([(2, 0), (2, 1), (2, 2), (3, 1)], [(2, 2)]):
    for size in (4, 8, 16) if n == 2 else (2, 4, 6):
        beta, limit = (
            xg.inf_sup(xg.HodgeLaplace(xg.domain(BOXES[n], size), k), xg.AFW(0), tolerance=1e-7).beta,
            from_the_spectrum(n, k),
        )
        rows.append({"n": n, "k": k, "size": size, "beta": beta, "limit": limit, "gap": abs(beta - limit)})
table = xg.Table(rows)
demo.show(table)
for (n, k), part in table.groups("n", "k").items():
    gaps = part["gap"]
    demo.verdict(
        f"The constant tends to {part['limit'][0]:.5f} (n = {n}, k = {k})",
        gaps[-1] < min(1e-3, gaps[0] / 4),
        f"{part['beta'][-1]:.5f}",
    )
demo.finish()
