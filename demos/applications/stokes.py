"""Stokes flow is the Hodge Laplacian of a 1-form with a pressure, and the condensed method has its full order.

The equations are Δu + grad p = f and div u = 0, with no tangential velocity and a given pressure on the boundary. The
pressure is continuous, so it stays in the global system beside the two fluxes.
"""

import firedrake as fd

import xg_firedrake as xg


def flow(size: int) -> tuple[xg.Solution, dict[str, float]]:
    """Return the velocity and the L² errors on a square of some resolution."""
    mesh = xg.domain("square", size)
    x, y = fd.pi * fd.SpatialCoordinate(mesh)
    velocity, pressure = fd.perp(fd.grad(fd.cos(x) * fd.cos(y))), fd.sin(x) * fd.sin(2 * y)
    problem = xg.HodgeLaplace(mesh, 1, 2 * fd.pi**2 * velocity + fd.grad(pressure), boundary=xg.Essential())
    forms = xg.Forms(problem, xg.XG(1), "flux", extra=[fd.FunctionSpace(mesh, "CG", 2)])

    w = fd.Function(forms.space)
    u, v = forms.split(w)["u"].proxy, forms.test["u"].proxy
    p, q = fd.split(w)[-1], fd.TestFunctions(forms.space)[-1]
    F = fd.action(forms.a, w) - forms.L - (fd.dot(fd.grad(p), v) + fd.dot(u, fd.grad(q))) * fd.dx
    conditions = [*forms.bcs, fd.DirichletBC(forms.space.sub(len(forms.fields)), 0, "on_boundary")]
    fd.solve(F == 0, w, bcs=conditions, solver_parameters=forms.solver_parameters)
    return forms.solution(w), {"h": 1 / size, "u": fd.norm(u - velocity), "p": fd.norm(p - pressure)}


# The verdict
if __name__ == "__main__":
    from demos.claims import Demo, order

    demo = Demo(__doc__)
    solutions, rows = zip(*map(flow, demo.pick((4, 8, 16, 32), (4, 8))), strict=True)
    table = xg.Table(rows)
    demo.show(table)
    demo.picture(solutions[-2], "The velocity")
    for name, field, expected in [("velocity", "u", 2), ("pressure", "p", 3)]:
        rate = order(table["h"], table[field])
        demo.verdict(f"The {name} has order {expected} or more", rate > expected - 0.2, f"{rate:.2f}")
    demo.finish()
