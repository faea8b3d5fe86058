"""The field H of a wire inside a permeable ring obeys Ampère's law, as accurately for μ = 1e4 as for μ = 1.

The axial potential is the 0-form u, the weight of ξ is 1/μ, and ξ = −∇u/μ is H, turned by a right angle. Outside the
wire, ξ = I x/(2π|x|²) whatever μ is. The error is that of the polygons that stand for the circles.
"""

import firedrake as fd
from claims import MESHES, Demo, span

import xg_firedrake as xg

demo, rows, mesh = Demo(__doc__), [], xg.load_mesh(MESHES / "core.msh")
x, markers = fd.SpatialCoordinate(mesh), xg.marker_names(mesh)["cells"]
exact = fd.Constant(fd.assemble(1 * fd.dx(markers["wire"], domain=mesh))) * x / (2 * fd.pi * fd.dot(x, x))
for mu in (1.0, 1e2, 1e4):
    problem = xg.HodgeLaplace(mesh, 0, {"wire": 1.0}, boundary=xg.Essential(), weights={"xi": {"iron": 1 / mu, None: 1.0}})
    xi, row = xg.solve(problem).xi, {"mu": mu}
    for name in ("iron", "air"):
        error, size = (fd.assemble(fd.dot(field, field) * fd.dx(markers[name], degree=6)) for field in (xi - exact, exact))
        row[f"error_in_{name}"] = (error / size) ** 0.5
    rows.append(row)
table = xg.Table(rows)
demo.show(table)
for name in ("iron", "air"):
    errors = table[f"error_in_{name}"]
    demo.verdict(f"H is right in the {name} for every μ", errors.max() < min(0.02, 3 * errors[0]), f"relative error {span(errors, '.1e')}")
demo.finish()
