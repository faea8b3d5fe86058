"""What β measures: in the paper's norm a factor of 4, and in the norm of the penalties the domain.

For a small ρ, the check variable ξ̌⋆ and the jump of u form a block of their own. The form has 1/b = 4ρh on its
diagonal where the paper's norm has ρh, so the block is [[4, 1], [1, 0]], with the eigenvalues 2 ± √5. Hence β → √5 − 2
on every domain and at every degree. The penalty norm has 1/b, which makes the block [[1, 1], [1, 0]] and its constant
0.618. Below that, β tends to the constant of the conforming method. Theorem 4.5 also needs cells of a regular shape:
with the diameter for h, β falls as they are stretched. Here n = 2 and k = 1, in the primal regime.
"""

import dataclasses
from collections.abc import Iterable

import firedrake as fd

import xg_firedrake as xg


def in_both_norms(meshes: Iterable[fd.MeshGeometry], method: xg.XG, rhos: Iterable[float], k: int = 1) -> xg.Table:
    """Return β for each norm, mesh and ρ."""
    problems = [xg.HodgeLaplace(mesh, k) for mesh in meshes]
    rows = []
    for norm in ("paper", "penalty"):
        sweep = xg.inf_sup_sweep(problems, method, rhos, norm=norm, tolerance=1e-3)
        rows += [{"norm": norm, **row} for row in sweep]
    return xg.Table(rows)


def over_aspect_ratio(ratios: Iterable[int], method: xg.XG, k: int = 1) -> xg.Table:
    """Return β in the paper's norm on a square of 2 × 2A cells, with the paper's h and with the default one."""
    rows = []
    for face_size in ("diameter", "auto"):
        for ratio in ratios:
            problem = xg.HodgeLaplace(fd.UnitSquareMesh(2, 2 * ratio), k)
            beta = xg.inf_sup(problem, dataclasses.replace(method, face_size=face_size), tolerance=1e-3).beta
            rows.append({"face_size": face_size, "aspect ratio": ratio, "beta": beta})
    return xg.Table(rows)


# The verdict
if __name__ == "__main__":
    import numpy as np

    from demos.claims import Demo, Evidence, labelled, span, uniformity

    def agree(values: np.ndarray, expected: float | np.ndarray) -> Evidence:
        """At ρ = 1e-6 the limit is reached to about √ρ, which is also the tolerance of each value."""
        return Evidence(np.abs(values / expected - 1).max() < 2e-3, span(values, ".4f"))

    demo = Demo(__doc__)
    degree = demo.pick(1, 0)
    meshes = [fd.UnitSquareMesh(4, 4), fd.RectangleMesh(12, 3, 4, 1)]
    limits = in_both_norms(meshes, xg.XG(degree, length=1), [1e-6]).groups("norm")
    conforming = np.array([xg.inf_sup(xg.HodgeLaplace(mesh, 1), xg.AFW(degree)).beta for mesh in meshes[:1]])
    paper, penalty = limits["paper",]["beta"], limits["penalty",]["beta"]
    demo.verdict(
        "In the paper's norm β tends to √5 − 2, on a square and on a 4 × 1 rectangle", *agree(paper, 5**0.5 - 2)
    )
    demo.verdict(
        "In the penalty norm it tends to the conforming method's, on the square", *agree(penalty[:1], conforming)
    )
    demo.control("the square's value on the rectangle, in the penalty norm", *agree(penalty[1:], conforming))

    table = over_aspect_ratio(demo.pick((1, 2, 4, 8, 16, 32, 64, 128, 256), (16, 32, 64)), xg.XG(degree))
    demo.show(table, "_aspect")
    parts = table.groups("face_size")
    diameter, auto = (xg.Table({"h": 1 / row["aspect ratio"], **row} for row in part) for part in parts.values())
    demo.verdict("With the default h, β settles as the cells are stretched", *uniformity(auto, "beta"))
    demo.control("the diameter for h on stretched cells", *uniformity(diameter, "beta"))

    if demo.is_full:
        rhos = [10 ** (-step / 4) for step in range(17)]
        demo.keep(in_both_norms([xg.domain("square", 8)], xg.XG(1), rhos), "_rho")
        table = in_both_norms([xg.domain("square", size) for size in (2, 4, 8, 16, 32, 64)], xg.XG(1), [1, 0.1, 0.01])
        demo.show(table, "_h")
        for (norm,), part in table.groups("norm").items():
            for (rho,), sequence in part.groups("rho").items():
                demo.verdict(
                    f"At degree 1 and ρ = {rho:g}, β settles in the {norm} norm", *uniformity(sequence, "beta")
                )
        square = [xg.domain("square", 4)]
        rows = [row for r in range(6) for row in labelled(in_both_norms(square, xg.XG(r), [1, 1e-2, 1e-4]), degree=r)]
        demo.show(xg.Table(rows), "_degree")
    demo.finish()
