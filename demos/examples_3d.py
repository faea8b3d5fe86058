"""Section 7: the four problems in 3D converge with order r + 1, in the trimmed spaces of Table 3.

They are Poisson's equation with Neumann conditions (k = 0), the vector Laplacian with u·n = 0 (k = 1) and with
u × n = 0 (k = 2), and Poisson's equation with Dirichlet conditions (k = 3).
"""

from claims import Demo, labelled

import xg_firedrake as xg

demo, rows = Demo(__doc__), []
for k, r in demo.pick([(k, r) for k in range(4) for r in (0, 1)], [(1, 0)]):
    problems = [
        xg.manufactured(xg.domain("cube", size), k) for size in demo.pick((4, 8, 12) if r == 0 else (4, 6, 9), (5, 8))
    ]
    study = xg.convergence(problems, xg.XG(r), progress=False)
    rows += labelled(study, k=k, r=r)
    demo.verdict(
        f"The order is {r + 1} (k = {k}, r = {r})",
        study["energy_rate"][-1] > r + 0.85,
        f"{study['energy_rate'][-1]:.2f}",
    )
demo.show(
    xg.Table(
        {name: row[name] for name in ("k", "r", "h", "unknowns", "u", "u_rate", "energy", "energy_rate")}
        for row in rows
    )
)
demo.finish()
