"""Local postprocessing gains an order in u at k = n, in ξ at k = n − 1, and in δu and δξ wherever they exist.

These are orders in L² in the primal regime, measured for each n, k and family. No field loses an order.
"""

import firedrake as fd
import numpy as np

import xg_firedrake as xg
from xg_firedrake.exterior import KForm, d, delta, inner


def quantities(sigma: KForm, xi: KForm, u: KForm) -> dict[str, KForm]:
    """Return the forms whose errors are measured."""
    return {"σ": sigma, "ξ": xi, "u": u, "δu": delta(u)} | ({"δξ": delta(xi)} if xi.components else {})


def errors(result: xg.Solution, u: KForm) -> dict[str, float]:
    """Return the L² errors of the quantities that exist."""
    fields = [
        KForm.zero(j, u.mesh) if f is None else KForm(f, j)
        for f, j in [(result.sigma, u.k - 1), (result.xi, u.k + 1), (result.u, u.k)]
    ]
    gaps = quantities(fields[0] + delta(u), fields[1] + d(u), fields[2] - u)
    gaps = {name: gap for name, gap in gaps.items() if gap.components}
    test = fd.TestFunction(fd.VectorFunctionSpace(u.mesh, "DG", 0, dim=len(gaps)))
    squares = fd.assemble(fd.dot(fd.as_vector([inner(gap, gap) for gap in gaps.values()]), test) * fd.dx(degree=8))
    return dict(zip(gaps, u.mesh.comm.allreduce(squares.dat.data_ro.sum(axis=0)) ** 0.5, strict=True))


def orders(name: str, sizes: tuple[int, int], k: int, method: xg.XG) -> xg.Table:
    """Return the orders between two meshes of `xg.domain`, before and after postprocessing."""
    solutions = [xg.solve(xg.manufactured(xg.domain(name, size), k), method) for size in sizes]
    rows = []
    for stage, results in [("before", solutions), ("after", map(xg.postprocess, solutions))]:
        coarse, fine = (errors(result, KForm(result.problem.exact, k)) for result in results)
        rates = {f"{key} order": np.log(coarse[key] / fine[key]) / np.log(sizes[1] / sizes[0]) for key in coarse}
        rows.append({"stage": stage, **rates})
    return xg.Table(rows)


# The verdict
if __name__ == "__main__":
    from demos.claims import BOXES, Demo, labelled, span

    CASES = [(n, k, family) for n in (2, 3) for k in range(n + 1) for family in ("trimmed", "complete")]

    demo = Demo(__doc__)
    rows = []
    for n, k, family in demo.pick(CASES, [(2, 2, "trimmed")]):
        r, sizes = (1, (8, 16)) if n == 2 else (int(family == "complete" and 0 < k < n), (6, 9) if k == n else (4, 6))
        rows += labelled(orders(BOXES[n], sizes, k, xg.XG(r, family)), n=n, k=k, family=family, r=r)
    table = xg.Table(rows)
    demo.show(table)

    before, after = table.groups("stage").values()
    for name, where, cases in [
        ("u", "k = n", after["k"] == after["n"]),
        ("ξ", "k = n − 1", after["k"] == after["n"] - 1),
        ("δu", "k > 0", after["k"] > 0),
        ("δξ", "k < n", after["k"] < after["n"]),
    ]:
        if cases.any():
            gains = (after[f"{name} order"] - before[f"{name} order"])[cases]
            demo.verdict(
                f"{name} gains an order for {where}", gains.min() > (0.85 if name == "u" else 0.8), span(gains, "+.2f")
            )
    least = min(np.nanmin(after[name] - before[name]) for name in table.columns if name.endswith("order"))
    demo.verdict("Nothing loses an order", least > -0.25, f"smallest change {least:+.2f}")
    demo.finish()
