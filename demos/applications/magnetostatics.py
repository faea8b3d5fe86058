"""The field H of a wire inside a permeable ring obeys Ampère's law, for μ up to 1e4.

The axial potential is the 0-form u, the weight of ξ is 1/μ, and ξ = −∇u/μ is H, turned by a right angle. Outside the
wire, ξ = I x/(2π|x|²) whatever μ is. Most of the error comes from the polygons that stand for the circles: the
conforming method of degree 3 on the same mesh has it too.
"""

import firedrake as fd

import xg_firedrake as xg


def field(mesh: fd.MeshGeometry, mu: float, method: xg.XG | xg.AFW) -> fd.Function:
    """Return ξ for a unit current density, on a mesh with the cells "wire", "iron" and "air", such as core.msh."""
    weights = {"xi": {"iron": 1 / mu, None: 1.0}}
    return xg.solve(xg.HodgeLaplace(mesh, 0, {"wire": 1.0}, boundary=xg.Essential(), weights=weights), method).xi


def error(xi: fd.Function) -> float:
    """Return the relative L² distance to Ampère's field, outside the wire."""
    mesh = xi.function_space().mesh()
    markers = xg.marker_names(mesh)["cells"]
    x = fd.SpatialCoordinate(mesh)
    current = fd.Constant(fd.assemble(1 * fd.dx(markers["wire"], domain=mesh)))
    exact = current * x / (2 * fd.pi * fd.dot(x, x))
    outside = fd.dx((markers["iron"], markers["air"]), degree=8)
    gap, size = (fd.assemble(fd.dot(part, part) * outside) for part in (xi - exact, exact))
    return (gap / size) ** 0.5


# The verdict
if __name__ == "__main__":
    from demos.claims import MESHES, Demo, span

    demo = Demo(__doc__)
    mesh = xg.load_mesh(MESHES / "core.msh")
    methods = {"xg": xg.XG(1), "conforming": xg.AFW(3)}
    fields = {(mu, name): field(mesh, mu, method) for mu in (1.0, 1e2, 1e4) for name, method in methods.items()}
    table = xg.Table({"mu": mu, "method": name, "error": error(xi)} for (mu, name), xi in fields.items())
    demo.show(table)
    errors, floors = (part["error"] for part in table.groups("method").values())
    demo.verdict("H is right to 1 % for every μ", errors.max() < 0.01, f"relative error {span(errors, '.1e')}")
    measured = f"{errors[-1]:.1e}, against {floors[-1]:.1e} at degree 3"
    demo.verdict("At μ = 1e4 most of the error is the mesh's", floors[-1] > errors[-1] / 2, measured)
    demo.picture(fields[1e4, "xg"], "H around the wire, turned", edges=False)
    demo.finish()
