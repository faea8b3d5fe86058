"""With a nonlinear B–H curve in an iron ring, Newton's method with condensed steps gives the flux of Ampère's law.

A wire of 500 A lies in a ring of radii 4 and 7 cm, with B = μ₀H + B_s H/√(H² + H_s²) for B_s = 1.8 T and H_s = 1 kA/m.
The axial potential is the 0-form u, and ξ is H, turned by a right angle. The problem has (μ₀ξ, η), and one cell term
adds the magnetization. Whatever the curve is, H = I/(2πr), so the flux through the ring is a known integral.
"""

import firedrake as fd
from scipy.constants import mu_0

import xg_firedrake as xg


def potential(mesh: fd.MeshGeometry, current: float, B_s: float = 1.8, H_s: float = 1000.0) -> tuple[fd.Function, int]:
    """Return u and the number of Newton's steps, on a mesh in metres with the cells "wire" and "iron"."""
    markers = xg.marker_names(mesh)["cells"]
    density = current / fd.assemble(1 * fd.dx(markers["wire"], domain=mesh))
    problem = xg.HodgeLaplace(mesh, 0, {"wire": density}, boundary=xg.Essential(), weights={"xi": 1 / mu_0})
    forms = xg.Forms(problem, xg.XG(1), "trace")

    w = fd.Function(forms.space)
    H, eta = forms.split(w)["xi"].proxy, forms.test["xi"].proxy
    magnetization = B_s * fd.dot(H, eta) / fd.sqrt(fd.dot(H, H) + H_s**2) * fd.dx(markers["iron"], degree=6)
    equation = fd.NonlinearVariationalProblem(fd.action(forms.a, w) - forms.L + magnetization, w, forms.bcs)
    # The equations have different units, so the size of a step says more than that of the residual.
    parameters = forms.solver_parameters | {"snes_rtol": 1e-14, "snes_stol": 1e-8, "snes_linesearch_type": "basic"}
    solver = fd.NonlinearVariationalSolver(equation, solver_parameters=parameters)
    solver.solve()
    return forms.solution(w).u, solver.snes.getIterationNumber()


# The verdict
if __name__ == "__main__":
    import numpy as np
    from scipy.integrate import quad

    from demos.claims import MESHES, Demo

    CURRENT, B_S, H_S = 500.0, 1.8, 1000.0
    demo = Demo(__doc__)
    mesh = xg.load_mesh(MESHES / "core.msh")
    mesh.coordinates.dat.data[:] *= 0.1
    u, steps = potential(mesh, CURRENT, B_S, H_S)

    x = fd.SpatialCoordinate(mesh)
    iron = fd.dx(xg.marker_names(mesh)["cells"]["iron"], degree=6)
    flux = fd.assemble(-fd.dot(fd.grad(u), x) / (2 * fd.pi * fd.dot(x, x)) * iron)
    expected, _ = quad(lambda r: (h := CURRENT / (2 * np.pi * r)) * (mu_0 + B_S / np.hypot(h, H_S)), 0.04, 0.07)
    error = abs(flux / expected - 1)
    demo.verdict(f"The flux is {1e3 * expected:.2f} mWb/m, to 0.3 %", error < 3e-3, f"relative error {error:.0e}")
    demo.verdict("Newton's method takes at most 8 steps", steps <= 8, str(steps))
    demo.picture(u, "The potential in T m", edges=False)
    demo.finish()
