"""On the L-shape, continuous vector elements converge to a wrong field, and XG to the right one.

The solution for f = (1, 0) is not in H¹, which is a closed subspace of the energy space, so they cannot approach it.
The reference is the conforming mixed method on a finer mesh.
"""

import firedrake as fd
import numpy as np

import xg_firedrake as xg


def continuous(mesh: fd.MeshGeometry) -> fd.Function:
    """Return the solution in quadratic Lagrange elements, with u·n = 0 on the boundary."""
    space = fd.VectorFunctionSpace(mesh, "CG", 2)
    u, v, result = fd.TrialFunction(space), fd.TestFunction(space), fd.Function(space)
    x, y = fd.Function(space).interpolate(fd.SpatialCoordinate(mesh)).dat.data_ro_with_halos.T
    bcs = [fd.DirichletBC(space.sub(axis), 0, "on_boundary") for axis in (0, 1)]
    # Of the boundary nodes, each component keeps those on the sides that it is normal to.
    for bc, normal, along in zip(bcs, (x, y), (-y, x), strict=True):
        bc.nodes = np.flatnonzero(np.isclose(abs(normal), 1) | (np.isclose(normal, 0) & (along > -1e-9))).astype(
            bc.nodes.dtype
        )
    fd.solve((fd.div(u) * fd.div(v) + fd.curl(u) * fd.curl(v)) * fd.dx == v[0] * fd.dx, result, bcs=bcs)
    return result


def energies(sizes: tuple[int, ...] = (4, 8, 16), finest: int = 24) -> xg.Table:
    """Return the energy (f, u) of both methods over that of the reference. It converges if and only if u does."""
    reference = xg.solve(xg.HodgeLaplace(xg.domain("lshape", finest), 1, (1, 0)), xg.AFW(1))
    whole = fd.assemble(reference.u[0] * fd.dx)
    rows = []
    for size in sizes:
        mesh = xg.domain("lshape", size)
        fields = {"continuous": continuous(mesh), "xg": xg.solve(xg.HodgeLaplace(mesh, 1, (1, 0))).u}
        rows.append({"size": size, **{name: fd.assemble(u[0] * fd.dx) / whole for name, u in fields.items()}})
    return xg.Table(rows)


# The verdict
if __name__ == "__main__":
    from demos.claims import Demo

    demo = Demo(__doc__)
    table = energies(*demo.pick(((2, 4, 8, 16, 32), 48), ((4, 8, 16), 24)))
    demo.show(table)
    before, last = np.diff(table["continuous"])[-2:]
    limit = table["continuous"][-1] + last**2 / (before - last)  # Aitken's extrapolation
    demo.verdict(
        "Continuous elements converge, to a wrong field",
        0 < last < before and limit < 0.9,
        f"the limit has {limit:.0%} of the energy",
    )
    demo.verdict(
        "XG converges to the right one", abs(table["xg"][-1] - 1) < 5e-3, f"{table['xg'][-1]:.1%} of the energy"
    )
    demo.finish()
