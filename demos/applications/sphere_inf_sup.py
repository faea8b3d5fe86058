"""On the sphere, which the paper does not cover, the inf-sup constant settles in ρ and h as well.

It is that of the four-field form in the paper's norm, with r = 0 on flat triangles, or r = 1 on triangles of degree 2.
At ρ = 1 the length scale is L = 32.
"""

from collections.abc import Iterable

import xg_firedrake as xg


def constants(sizes: Iterable[int], k: int, method: xg.XG, rhos: Iterable[float]) -> xg.Table:
    """Return β for each sphere and each ρ, on cells whose degree is one more than the method's."""
    problems = [xg.HodgeLaplace(xg.domain("sphere", size, order=method.degree + 1), k) for size in sizes]
    return xg.inf_sup_sweep(problems, method, rhos, tolerance=1e-3)


# The verdict
if __name__ == "__main__":
    from demos.claims import Demo, labelled, uniformity

    CASES = [(0, 0, "primal"), (1, 0, "primal"), (1, 0, "dual"), (2, 0, "primal"), (1, 1, "primal")]
    demo = Demo(__doc__)
    rows = []
    for k, r, regime in demo.pick(CASES, CASES[:1]):
        method = xg.XG(r, regime=regime)
        part = constants(demo.pick((2, 4, 8), (2, 3, 4)), k, method, (1e-2, 1e-4, 1e-6))
        if demo.is_full:  # at ρ = 1 the constant settles only when h is about L/50
            part.rows += labelled(
                constants((3, 6, 12) if k else (12, 24, 48), k, xg.XG(r, regime=regime, length=32), [1.0])
            )
        rows += labelled(part, k=k, r=r, regime=regime)
        demo.verdict(f"β settles (k = {k}, r = {r}, {regime})", *uniformity(part, "beta"))
    demo.show(xg.Table(rows))
    demo.finish()
