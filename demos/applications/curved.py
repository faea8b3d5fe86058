"""With cells of degree r + 1, the fields converge with order r + 1 on the disk and in the ball.

The exact solutions satisfy the boundary conditions on the true circle or sphere, and the discrete problem has no
boundary data. So the error of the geometry counts, and straight cells leave an order of at most 2.
"""

import firedrake as fd

import xg_firedrake as xg
from xg_firedrake.exterior import KForm, d, delta


def errors(name: str, size: int, degree: int, geometry: int) -> dict[str, float]:
    """Return the errors for a field whose normal part, and that of its curl, vanish where |x| = 1."""
    mesh = xg.domain(name, size, order=geometry)
    x = fd.SpatialCoordinate(mesh)
    squared = fd.dot(x, x)
    swirl = fd.as_vector([-x[1], x[0], 0][: len(x)])
    potential = KForm(x[0] * (3 - squared), 0)
    u = d(potential) + KForm((squared - 2) * swirl, 1)
    problem = xg.HodgeLaplace(mesh, 1, (d(delta(u)) + delta(d(u))).proxy)
    norms = xg.error_norms(xg.solve(problem, xg.XG(degree)), u.proxy)
    return {"h": 1 / size, "sigma": norms.sigma, "xi": norms.xi, "u": norms.u}


# The verdict
if __name__ == "__main__":
    from demos.claims import Demo, Evidence, order, span

    CASES = [("disk", 1, 2), ("disk", 2, 3), ("disk", 3, 4), ("disk", 3, 1), ("ball", 1, 2), ("ball", 2, 3)]
    demo = Demo(__doc__)
    rows = []
    for name, r, q in demo.pick(CASES, CASES[:1]):
        sizes = (4, 8, 16) if name == "disk" else (3, 4, 6)
        part = xg.Table({"domain": name, "r": r, "order": q, **errors(name, size, r, q)} for size in sizes)
        rows += part.rows
        rates = [order(part["h"], part[field]) for field in ("sigma", "xi", "u")]
        evidence = Evidence(min(rates) > r + 0.75, span(rates))
        if q > 1:
            demo.verdict(f"On the {name} every field has order {r + 1} or more at r = {r}", *evidence)
        else:
            demo.control(f"straight cells at r = {r}", *evidence)
            # An observed order stands for the whole number that is nearest to it.
            demo.verdict(f"On straight cells no field has more than order 2 at r = {r}", max(rates) < 2.5, span(rates))
    demo.show(xg.Table(rows))
    demo.finish()
