"""The paper's method on the Fichera corner: condensed by Slate, and its inf-sup constant measured by SLEPc.

`make demo` runs this. A copy of it needs only the name of a mesh file.
"""

from pathlib import Path

import firedrake as fd
from firedrake.petsc import PETSc

import xg_firedrake as xg

mesh_file = Path(__file__).parent / "meshes" / "fichera.msh"
folder = Path("output/demo")
say = PETSc.Sys.Print  # prints once, also under MPI

# The Hodge Laplacian on 1-forms in 3D is the vector Laplacian, curl curl u − grad div u = f.
mesh = xg.load_mesh(mesh_file)
x, y, z = fd.SpatialCoordinate(mesh)
problem = xg.HodgeLaplace(mesh, k=1, f=(fd.sin(fd.pi * x), y * z, 0))
method = xg.XG(degree=0, rho=1e-2)

# Section 6: the local solvers eliminate σ, ξ and u in each cell, and leave the two fluxes û⋆ and ξ̂⋆ on the faces.
say("Condensing with Slate. The first run compiles its kernels, in about a quarter of a minute.")
solution = xg.solve(problem, method, formulation="flux", local_solver="slate")
in_cells = sum(field.function_space().dim() for field in solution.fields.values())
say(f"  Unknowns before, in cells and on faces: {in_cells + solution.info.unknowns:,}")
say(f"  Unknowns after, the two fluxes:         {solution.info.unknowns:,}")

# The default solver condenses to other unknowns, and without Slate. The fields must be the same.
default = xg.solve(problem, method)
for name, field in solution.fields.items():
    distance = fd.errornorm(default.fields[name], field) / fd.norm(field)
    say(f"  Relative distance of {name} to the default solver's: {distance:.0e}")

# Theorem 4.5: the inf-sup constant β stays away from zero as ρ and h fall.
say("\nMeasuring the inf-sup constant with SLEPc, on the square at degree 0 in the paper's norm.")
squares = [xg.HodgeLaplace(xg.domain("square", size), k=1) for size in (4, 8, 16)]
table = xg.inf_sup_sweep(squares, method, rhos=[1e-1, 1e-2, 1e-3, 1e-4], progress=False)
say(table)

xg.write_vtk(solution, folder / "solution.vtu")
table.save(folder / "inf_sup.csv")
pictures = {
    "solution.png": xg.plot(solution, "u", cutaway=True),
    "inf_sup.png": xg.plot(table, x="rho", y="beta", by="h"),
}
if mesh.comm.rank == 0:
    for name, axes in pictures.items():
        axes.figure.savefig(folder / name, dpi=150)
say(f"\nWrote solution.png, inf_sup.png, inf_sup.csv and the ParaView file solution.vtu to {folder}")
