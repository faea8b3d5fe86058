"""Theorems 4.5 and 5.1: in both regimes the method is stable and bounded, uniformly in ρ and h."""

from claims import BOXES, RHOS, Demo, labelled, uniformity

import xg_firedrake as xg

CASES = [(2, k, regime) for k in range(3) for regime in ("primal", "dual")] + [
    (3, 1, "primal"),
    (3, 2, "primal"),
    (3, 2, "dual"),
]

demo, rows = Demo(__doc__), []
for n, k, regime in demo.pick(CASES, [(2, 1, "primal")]):
    problems = [
        xg.HodgeLaplace(xg.domain(BOXES[n], size), k)
        for size in (demo.pick((4, 8, 16, 32), (12, 16)) if n == 2 else (2, 3, 4))
    ]
    rows += labelled(xg.inf_sup_sweep(problems, xg.XG(0, regime=regime), RHOS, tolerance=1e-4), n=n, k=k, regime=regime)
table = xg.Table(rows)
demo.show(table)
for (n, k, regime), part in table.groups("n", "k", "regime").items():
    demo.verdict(f"β is uniform (n = {n}, k = {k}, {regime})", *uniformity(part, "beta"))
inverses = xg.Table({**row, "inverse": 1 / row["continuity"]} for row in table).groups("n", "k", "regime").values()
bounded = all(uniformity(part, "inverse")[0] for part in inverses)
demo.verdict("The continuity constants are uniform", bounded, f"at most {table['continuity'].max():.3g}")
demo.finish()
