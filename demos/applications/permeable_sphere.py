"""In a uniform field H₀, a sphere of relative permeability μ has the uniform field H = 3H₀/(μ + 2) inside.

The scalar potential is the 0-form u, and ξ = −μμ₀∇u is B. The meshes from Gmsh are in metres, with 10 and 18
cells of degree 3 around the sphere. The outer boundary has the exact potential, and the method has r = 2.
"""

import firedrake as fd
import numpy as np

import xg_firedrake as xg

MU_0, H_0, RADIUS = 4e-7 * fd.pi, 800.0, 0.01


def field(mesh: fd.MeshGeometry, mu: float, degree: int = 2) -> xg.Solution:
    """Return the solution on a mesh with the cells "iron" and "air", such as permeable_10.msh."""
    x = fd.SpatialCoordinate(mesh)
    potential = H_0 * x[2] * (fd.Constant((mu - 1) / (mu + 2)) * (RADIUS**2 / fd.dot(x, x)) ** 1.5 - 1)
    permeability = {"iron": mu * MU_0, "air": MU_0}
    problem = xg.HodgeLaplace(mesh, 0, boundary=xg.Essential(u=potential), weights={"xi": permeability})
    return xg.solve(problem, xg.XG(degree))


def error(solution: xg.Solution, mu: float) -> float:
    """Return the relative L² error of H in the sphere."""
    mesh = solution.problem.mesh
    gap = solution.xi / fd.Constant(mu * MU_0 * 3 * H_0 / (mu + 2)) - fd.as_vector([0, 0, 1])
    inside = fd.dx(xg.marker_names(mesh)["cells"]["iron"], domain=mesh, degree=8)
    return (fd.assemble(fd.dot(gap, gap) * inside) / fd.assemble(1 * inside)) ** 0.5


# The verdict
if __name__ == "__main__":
    from demos.claims import MESHES, Demo, span

    demo = Demo(__doc__)
    cells = {"coarse": (10, 3), "fine": (18, 3)} | demo.pick({"straight": (18, 1)}, {})
    meshes = {name: xg.load_mesh(MESHES / f"permeable_{around}.msh", order=q) for name, (around, q) in cells.items()}
    rows = []
    for mu in demo.pick((10, 1e3, 1e5), (1e3,)):
        solutions = {name: field(mesh, mu) for name, mesh in meshes.items()}
        rows.append({"mu": mu, **{name: error(solution, mu) for name, solution in solutions.items()}})
        if mu == 1e3:
            demo.picture(solutions["fine"], "B in T, for μ = 1,000", field="xi", normal="y")
    table = xg.Table(rows)
    demo.show(table)
    rates = np.log(table["coarse"] / table["fine"]) / np.log(18 / 10)
    demo.verdict(
        "H has order 3", rates.min() > 2.75, f"{span(rates)}, and the relative error {span(table['fine'], '.1e')}"
    )
    if demo.is_full:
        ratios = table["straight"] / table["fine"]
        demo.verdict(
            "Straight cells are over 10 times less accurate", ratios.min() > 10, f"{span(ratios, '.0f')} times"
        )
    demo.finish()
