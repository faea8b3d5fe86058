"""Lemmas 4.3 and 4.4: b_h has an inf-sup constant, and a_h is coercive on its kernel, uniformly in ρ and h.

With τ̃ = (τ, η, η̌⋆), the four-field form is a saddle point problem whose constraint is u. The lemmas say that

    inf over v of sup over τ̃ of b_h(τ̃, v)/(|||τ̃||| |||v|||) ≥ C,   and   a_h(τ̃, τ̃) ≥ C |||τ̃|||² wherever b_h(τ̃, ·) = 0.

`xg.brezzi` finds both sharp constants as eigenvalues. The degree is 0 and k = 1.
"""

import dataclasses
from collections.abc import Iterable

import xg_firedrake as xg


def brezzi_constants(name: str, sizes: Iterable[int], method: xg.XG, rhos: Iterable[float], k: int = 1) -> xg.Table:
    """Return both constants for each mesh of `xg.domain` and each ρ."""
    rows = []
    for size in sizes:
        problem = xg.HodgeLaplace(xg.domain(name, size), k)
        for rho in rhos:
            constants = xg.brezzi(problem, dataclasses.replace(method, rho=rho), tolerance=1e-3)
            rows.append(
                {
                    "h": problem.n**0.5 / size,
                    "rho": rho,
                    "inf_sup": constants.inf_sup,
                    "coercivity": constants.coercivity,
                }
            )
    return xg.Table(rows)


# The verdict
if __name__ == "__main__":
    from demos.claims import BOXES, Demo, labelled, uniformity

    SMALL = (1e-2, 1e-4, 1e-6)
    demo = Demo(__doc__)
    rows = []
    # At ρ = 1 the constants settle only when h is about L/50. That takes finer meshes, and in 3D a larger L.
    for n, sizes, finer in demo.pick([(2, (4, 8, 16), (16, 32, 64)), (3, (3, 5, 8), (3, 5, 8))], [(2, (2, 4, 8), ())]):
        part = brezzi_constants(BOXES[n], sizes, xg.XG(0), SMALL)
        part.rows += brezzi_constants(BOXES[n], finer, xg.XG(0, length=1 if n == 2 else 32), [1.0]).rows
        rows += labelled(part, n=n)
        demo.verdict(f"The inf-sup constant of b_h settles (n = {n})", *uniformity(part, "inf_sup"))
        demo.verdict(f"The coercivity of a_h settles (n = {n})", *uniformity(part, "coercivity"))
    demo.show(xg.Table(rows))

    equal_order = xg.XG(spaces={"sigma": 1, "xi": 1, "u": 1})
    broken = brezzi_constants("square", (4, 6, 8), equal_order, SMALL)
    demo.control("b_h with linear σ, ξ and u", *uniformity(broken, "inf_sup"))
    too_weak = xg.XG(0, penalties={"d": lambda h, rho, L: -1 / (4 * rho * h**0.6)})
    broken = brezzi_constants("square", (2, 4, 8), too_weak, SMALL)
    demo.control("a_h with d ∝ h^(−0.6)", *uniformity(broken, "coercivity"))
    demo.finish()
