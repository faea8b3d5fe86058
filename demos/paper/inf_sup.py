"""Theorems 4.5 and 5.1: in both regimes the four-field form B is stable and bounded, uniformly in ρ ≤ 1 and h.

    β = inf over x of sup over y of B(x, y)/(|||x||| |||y|||) ≥ C > 0,   and   |B(x, y)| ≤ C |||x||| |||y|||.

For a symmetric form the two sharp constants are the least and the largest |λ| of Bx = λMx, where M is the inner product
of the norm. They are measured at degree 0 in the paper's norm. So are those of the seven- and the three-field form,
whose stability the paper infers.

At ρ = 1 the constant settles only when h is about L/50, so that has finer meshes. On the unit cube they would have
millions of unknowns, and β still falls at 12 cells to a side. So in 3D it has L = 32, which is the paper's scheme on a
cube of side 1/32.
"""

from collections.abc import Iterable

import xg_firedrake as xg


def constants(
    name: str, sizes: Iterable[int], k: int, method: xg.XG, rhos: Iterable[float], formulation: str | None = None
) -> xg.Table:
    """Return β and the continuity constant for each mesh of `xg.domain` and each ρ."""
    problems = [xg.HodgeLaplace(xg.domain(name, size), k) for size in sizes]
    return xg.inf_sup_sweep(problems, method, rhos, formulation=formulation, tolerance=1e-3)


# The verdict
if __name__ == "__main__":
    from demos.claims import BOXES, Demo, labelled, uniformity

    FOUR = {"primal": "four-I", "dual": "four-II"}
    CASES = [(2, k, regime, FOUR[regime]) for k in range(3) for regime in FOUR]
    CASES += [
        (2, 1, "primal", "seven"),
        (2, 1, "primal", "three"),
        (3, 1, "primal", "four-I"),
        (3, 2, "dual", "four-II"),
    ]
    SMALL = (1e-2, 1e-4, 1e-6)

    demo = Demo(__doc__)
    rows = []
    for n, k, regime, formulation in demo.pick(CASES, [(2, 1, "primal", "four-I")]):
        sizes, finer = ((4, 8, 16), (16, 32, 64)) if n == 2 else ((3, 5, 8), (3, 5, 8))
        method = xg.XG(0, regime=regime)
        part = constants(BOXES[n], sizes, k, method, SMALL, formulation)
        part.rows += labelled(
            constants(BOXES[n], finer, k, xg.XG(0, regime=regime, length=1 if n == 2 else 32), [1.0], formulation)
        )
        rows += labelled(part, n=n, k=k, regime=regime, formulation=formulation)
        case = f"n = {n}, k = {k}, {regime}, {formulation}"
        demo.verdict(f"β settles ({case})", *uniformity(part, "beta"))
        demo.verdict(f"The continuity constant settles ({case})", *uniformity(part, "continuity", is_upper_bound=True))
    demo.show(xg.Table(rows))

    # The controls give the strong penalty on u a wrong power of h, and then its weak partner one.
    rows = []
    for regime, strong, weak, sign in demo.pick(
        [("primal", "b", "c", 1), ("dual", "a", "d", -1)], [("primal", "b", "c", 1)]
    ):
        method = xg.XG(0, regime=regime, penalties={strong: lambda h, rho, L, sign=sign: sign / (4 * rho * h**0.6)})
        part = constants("square", (4, 8, 16, 32), 1, method, [1e-2])
        rows += labelled(part, regime=regime)
        demo.control(f"β with {strong} ∝ h^(−0.6), {regime}", *uniformity(part, "beta"))
        method = xg.XG(0, regime=regime, penalties={weak: lambda h, rho, L, sign=sign: sign * rho * h**0.6})
        part = constants("square", (4, 8, 16), 1, method, [1.0])
        evidence = uniformity(part, "continuity", is_upper_bound=True)
        demo.control(f"the continuity constant with {weak} ∝ h^0.6, {regime}", *evidence)
    demo.show(xg.Table(rows), "_controls")
    demo.finish()
