"""Corollary 4.6: the error in the paper's norm is of order r + 1, with a constant that is uniform in ρ.

For 0 < k < n the complete family lacks the trimmed space that the corollary assumes, and its order is r.
"""

import itertools

from claims import Demo, labelled, span

import xg_firedrake as xg

CASES = [case for case in itertools.product(("trimmed", "complete"), range(3), range(3)) if case != ("complete", 1, 0)]

demo, rows = Demo(__doc__), []
meshes = [xg.domain("square", size) for size in demo.pick((8, 16, 32, 64), (32, 48))]
for family, k, r in demo.pick(CASES, [("trimmed", 1, 1)]):
    study = xg.convergence(
        [xg.manufactured(mesh, k) for mesh in meshes], xg.XG(r, family), (1.0, 1e-2, 1e-4), progress=False
    )
    rows += labelled(study, family=family, k=k, r=r, expected=r + (family == "trimmed" or k != 1))
table = xg.Table(rows)
demo.keep(table)
finest = xg.Table(row for row in table if row["h"] == table["h"].min())
demo.show(
    xg.Table(
        {name: row[name] for name in ("family", "k", "r", "rho", "energy", "energy_rate", "expected")} for row in finest
    ),
    "_finest",
)
for (family, r), part in finest.groups("family", "r").items():
    excess = part["energy_rate"] - part["expected"]
    demo.verdict(
        f"The orders are as proved ({family}, r = {r}, each k and ρ)",
        excess.min() > -0.1,
        f"observed less proved {span(excess, '+.2f')}",
    )
growth = [part["energy"][1:].max() / part["energy"][0] for part in finest.groups("family", "k", "r").values()]
demo.verdict("The errors do not grow as ρ falls", max(growth) < 2, f"{span(growth)} times those at ρ = 1")
demo.finish()
