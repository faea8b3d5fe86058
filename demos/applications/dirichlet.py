"""With all of a vector u given on the boundary, u keeps its order r + 1, and σ and ξ lose at most half an order.

The paper does not cover this condition, and the inf-sup constant falls with h.
"""

from collections.abc import Iterable

import xg_firedrake as xg


def errors(name: str, sizes: Iterable[int], method: xg.XG) -> xg.Table:
    """Return the errors and their rates for a smooth 1-form, on meshes of `xg.domain`."""
    problems = [xg.manufactured(xg.domain(name, size), 1, boundary=xg.Dirichlet()) for size in sizes]
    return xg.convergence(problems, method, progress=False)


# The verdict
if __name__ == "__main__":
    from demos.claims import BOXES, Demo, labelled

    CASES = [(2, 0, "primal"), (2, 1, "primal"), (2, 1, "dual"), (2, 2, "primal"), (3, 0, "primal")]
    demo = Demo(__doc__)
    rows = []
    for n, r, regime in demo.pick(CASES, CASES[1:2]):
        study = errors(BOXES[n], (8, 16, 32) if n == 2 else (4, 6, 8), xg.XG(r, regime=regime))
        rows += labelled(study, n=n, r=r, regime=regime)
        u, sigma, xi = (study[f"{name}_rate"][-1] for name in ("u", "sigma", "xi"))
        demo.verdict(
            f"The orders are r + 1 in u and r + ½ in σ and ξ, at least (n = {n}, r = {r}, {regime})",
            min(u - 1, sigma - 0.5, xi - 0.5) > r - 0.15,
            f"u {u:.2f}, σ {sigma:.2f}, ξ {xi:.2f}",
        )
    demo.show(xg.Table(rows))
    demo.finish()
