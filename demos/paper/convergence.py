"""Corollary 4.6, second part: for a smooth solution the error in the paper's norm is at most C hʳ⁺¹, uniformly in ρ.

For 0 < k < n the complete family lacks the trimmed space that the corollary assumes, and its order is r. The solutions
are products of sines and cosines on the square.
"""

from collections.abc import Iterable

import xg_firedrake as xg


def errors(sizes: Iterable[int], k: int, method: xg.XG, rhos: Iterable[float] | None = None) -> xg.Table:
    """Return the errors and their rates on squares of some sizes, for each ρ."""
    problems = [xg.manufactured(xg.domain("square", size), k) for size in sizes]
    return xg.convergence(problems, method, rhos, progress=False)


# The verdict
if __name__ == "__main__":
    import itertools

    import numpy as np

    from demos.claims import Demo, Evidence, labelled, span

    def have_orders(rates: np.ndarray, expected: np.ndarray | int) -> Evidence:
        excess = rates - expected
        return Evidence(excess.min() > -0.1, f"observed less proved {span(excess, '+.2f')}")

    CASES = [
        case for case in itertools.product(("trimmed", "complete"), range(3), range(3)) if case != ("complete", 1, 0)
    ]
    demo = Demo(__doc__)
    rows = []
    for family, k, r in demo.pick(CASES, [("trimmed", 1, 1)]):
        study = errors(demo.pick((8, 16, 32, 64), (32, 48)), k, xg.XG(r, family), (1.0, 1e-2, 1e-4))
        rows += labelled(study, family=family, k=k, r=r, expected=r + (family == "trimmed" or k != 1))
    table = xg.Table(rows)
    demo.keep(table)
    shown = ("family", "k", "r", "rho", "energy", "energy_rate", "expected")
    finest = xg.Table({name: row[name] for name in shown} for row in table.groups("h")[table["h"].min(),])
    demo.show(finest, "_finest")
    for (family, r), part in finest.groups("family", "r").items():
        demo.verdict(
            f"The orders are as proved ({family}, r = {r}, each k and ρ)",
            *have_orders(part["energy_rate"], part["expected"]),
        )
    growth = [part["energy"][1:].max() / part["energy"][0] for part in finest.groups("family", "k", "r").values()]
    demo.verdict("The errors do not grow as ρ falls", max(growth) < 2, f"{span(growth)} times those at ρ = 1")

    if demo.is_full:
        # From degree 6 on, a finer mesh would reach round-off.
        high = xg.Table({"r": r, **errors((4, 8) if r < 6 else (3, 5), 1, xg.XG(r)).rows[-1]} for r in range(3, 9))
        demo.show(high, "_degrees")
        demo.verdict(
            "Degrees 3 to 8 have their orders (trimmed, k = 1)", *have_orders(high["energy_rate"], high["r"] + 1)
        )
    too_strong = xg.XG(1, penalties={"a": lambda h, rho, L: -1 / h**2, "d": lambda h, rho, L: -(h**2) / 4})
    demo.control(
        "a and d scaled the wrong way round", *have_orders(errors((16, 32), 1, too_strong)["energy_rate"][-1:], 2)
    )
    demo.finish()
