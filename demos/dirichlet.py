"""Beyond the paper: with all of u given on the boundary, u keeps its order r + 1, and σ and ξ lose half an order."""

from claims import BOXES, Demo, labelled

import xg_firedrake as xg

CASES = [(2, 0, "primal"), (2, 1, "primal"), (2, 1, "dual"), (2, 2, "primal"), (3, 0, "primal")]

demo, rows = Demo(__doc__), []
for n, r, regime in demo.pick(CASES, CASES[1:2]):
    meshes = [xg.domain(BOXES[n], size) for size in ((8, 16, 32) if n == 2 else (4, 6, 8))]
    study = xg.convergence(
        [xg.manufactured(mesh, 1, boundary=xg.Dirichlet()) for mesh in meshes], xg.XG(r, regime=regime), progress=False
    )
    rows += labelled(study, n=n, r=r, regime=regime)
    u, sigma, xi = (study[f"{name}_rate"][-1] for name in ("u", "sigma", "xi"))
    holds = u > r + 0.85 and min(sigma, xi) > r + 0.35
    demo.verdict(
        f"The orders are r + 1 in u and r + ½ in σ and ξ, at least (n = {n}, r = {r}, {regime})",
        holds,
        f"u {u:.2f}, σ {sigma:.2f}, ξ {xi:.2f}",
    )
demo.show(xg.Table(rows))
demo.finish()
