"""Lemmas 4.3 and 4.4: b_h has an inf-sup constant, and a_h is coercive on its kernel, uniformly in ρ and h."""

from claims import BOXES, RHOS, Demo, uniformity

import xg_firedrake as xg

demo, rows = Demo(__doc__), []
for n, sizes in demo.pick([(2, (8, 16, 32)), (3, (2, 3, 4))], [(2, (16, 24))]):
    for size in sizes:
        problem = xg.HodgeLaplace(xg.domain(BOXES[n], size), 1)
        for rho in RHOS:
            rows.append(
                {
                    "n": n,
                    "h": n**0.5 / size,
                    "rho": rho,
                    **xg.brezzi(problem, xg.XG(0, rho=rho), tolerance=1e-3)._asdict(),
                }
            )
table = xg.Table(rows)
demo.show(table)
for (n,), part in table.groups("n").items():
    demo.verdict(f"The inf-sup constant of b_h is uniform (n = {n})", *uniformity(part, "inf_sup"))
    demo.verdict(f"The coercivity of a_h is uniform (n = {n})", *uniformity(part, "coercivity"))
demo.finish()
