"""Corollary 4.6 on the L-shape: the error is O(hˢ) for a solution in Hˢ, whatever the degree.

At the re-entrant corner the fields behave like the derivatives of z^(2/3), so s is just below 2/3, and that order is
also the best that any method has on uniform meshes.
"""

from collections.abc import Iterable

import xg_firedrake as xg


def errors(sizes: Iterable[int], k: int, method: xg.XG, rhos: Iterable[float] | None = None) -> xg.Table:
    """Return the errors and their rates for the corner's singularity, on L-shapes of some sizes and for each ρ."""
    problems = [xg.corner_singularity(xg.domain("lshape", size), k) for size in sizes]
    return xg.convergence(problems, method, rhos, progress=False)


# The verdict
if __name__ == "__main__":
    from demos.claims import Demo, Evidence, labelled, span

    def has_order(table: xg.Table) -> Evidence:
        rates = table["energy_rate"][table["h"] == table["h"].min()]
        return Evidence(abs(rates - 2 / 3).max() < 0.1, span(rates))

    demo = Demo(__doc__)
    rows = []
    for k, r in demo.pick([(0, 1), (1, 0), (1, 1), (1, 2), (2, 1)], [(1, 1)]):
        rows += labelled(errors(demo.pick((2, 4, 8, 16), (4, 8)), k, xg.XG(r), (1e-2, 1e-4)), k=k, r=r)
    table = xg.Table({name: row[name] for name in ("k", "r", "rho", "h", "energy", "energy_rate")} for row in rows)
    demo.show(table)
    demo.verdict("The order is 2/3", *has_order(table))
    # A strong penalty on both jumps of u makes it continuous, and continuous vectors cannot approach this solution.
    continuous = xg.XG(1, penalties={"a": lambda h, rho, L: -1 / (4 * rho * h), "d": lambda h, rho, L: -rho * h})
    demo.control("both jumps of u penalized strongly", *has_order(errors((4, 8), 1, continuous)))
    demo.finish()
