"""What must fail: equal-order spaces, and the check spaces that Table 4 prints, are not stable uniformly in ρ.

Each breaks an assumption of Theorem 4.5. The test is the one that the stable methods pass in inf_sup.py.
"""

from claims import BOXES, RHOS, Demo, labelled, uniformity

import xg_firedrake as xg

CASES = [
    ("equal order", 2, (4, 8), xg.XG(spaces={"sigma": 1, "xi": 1, "u": 1})),
    ("Table 4", 3, (2, 3), xg.XG(0, spaces={"xi_star_check": 0})),
]

demo, rows = Demo(__doc__), []
for name, n, sizes, method in demo.pick(CASES, CASES[:1]):
    problems = [xg.HodgeLaplace(xg.domain(BOXES[n], size), 1) for size in sizes]
    sweep = xg.inf_sup_sweep(problems, method, RHOS, tolerance=1e-4)
    rows += labelled(sweep, spaces=name)
    uniform, evidence = uniformity(sweep, "beta")
    demo.verdict(
        f"β is not uniform ({name})", not uniform and len(xg.assumptions(problems[0], method).broken) > 0, evidence
    )
demo.show(xg.Table(rows))
demo.finish()
