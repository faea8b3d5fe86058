"""Which check spaces may be smaller than the paper assumes: those of the weak penalties, and no others.

Theorem 4.5 lets each check space hold its jump. If it does not, the penalty acts on a projection of the jump alone. A
weak penalty, of size ρh, does nothing for stability, so constants will do. Under a strong one, of size 1/(ρh), the rest
of the jump goes free while the norm still counts it, and β falls with ρ. This is the seven-field form in the penalty
norm, for k = 1. The check spaces that Table 4 of the paper prints for k = 1 are too small in this way.
"""

import dataclasses
from collections.abc import Iterable

import xg_firedrake as xg


def with_check_space(
    problems: Iterable[xg.HodgeLaplace], method: xg.XG, check: str, degree: int, rhos: Iterable[float]
) -> xg.Table:
    """Return β for each problem and each ρ, with polynomials of some degree for one check variable."""
    smaller = dataclasses.replace(method, spaces={check: degree})
    return xg.inf_sup_sweep(problems, smaller, rhos, formulation="seven", norm="penalty", tolerance=1e-3)


# The verdict
if __name__ == "__main__":
    from demos.claims import Demo, labelled, uniformity

    # For each regime and check variable: whether its penalty is strong, and the degree of its jump less r.
    CHECKS = {
        "primal": {
            "sigma_check": (False, 1),
            "u_check": (False, 0),
            "u_star_check": (True, 1),
            "xi_star_check": (True, 0),
        },
        "dual": {
            "sigma_check": (True, 0),
            "u_check": (True, 1),
            "u_star_check": (False, 0),
            "xi_star_check": (False, 1),
        },
    }
    RHOS = (1e-2, 1e-3, 1e-4, 1e-5)

    demo = Demo(__doc__)
    r = demo.pick(1, 0)
    problems = [xg.HodgeLaplace(xg.domain("square", size), 1) for size in (3, 6, 12)]
    rows = []
    for regime in demo.pick(list(CHECKS), ["primal"]):
        for check, (is_strong, excess) in CHECKS[regime].items():
            for degree in range(r + excess + demo.is_full):
                part = with_check_space(problems, xg.XG(r, regime=regime), check, degree, RHOS)
                rows += labelled(part, regime=regime, check=check, space=degree, jump=r + excess)
                case = f"{check} in P{degree} for a jump of degree {r + excess}, {regime}"
                if degree < r + excess and is_strong:
                    demo.control(case, *uniformity(part, "beta"))
                elif degree < r + excess:
                    demo.verdict(f"β settles with {case}", *uniformity(part, "beta"))
    demo.keep(xg.Table(rows))
    if demo.is_full:
        cubes = [xg.HodgeLaplace(xg.domain("cube", size), 1) for size in (1, 2, 3)]
        printed = xg.inf_sup_sweep(cubes, xg.XG(0, spaces={"xi_star_check": 0}), RHOS, tolerance=1e-3)
        demo.show(printed, "_table_4")
        demo.control("the space of ξ̌⋆ in Table 4, with four fields in the paper's norm", *uniformity(printed, "beta"))
    demo.finish()
