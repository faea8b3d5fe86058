"""Time one job in this process and print one JSON line: ``case.py METHOD CASE N DEGREE [NAME=VALUE ...]``.

METHOD is `xg` or `afw` with its defaults, or `inf-sup` for the constants of `xg`. The further arguments go to
`xg.solve`, but for `warm=3`, which first does the same job on a mesh of that size. `seconds` runs from the mesh to the
recovered fields, and the stages of `solution.info.timings` follow it. The cases have N cells to a side:

smooth    k = 1, a product of sines and cosines on the unit cube; `plane` is the same on the unit square
iron      the load (1/2 − y, x − 1/2, 0) on the cube, with γ = 1e-4 in a core of half the side
ball      that load without a weight in the unit ball, on cells of degree DEGREE + 1; `polyhedron` straightens them
plate     the same on N × N × 2 boxes that are 8 times as long as high; `sheet` has 24, `film` 100
poisson   k = 0 on the cube, u = sin πx sin πy sin πz
harmonic  curl curl u − 30 u = f in the cube, with perfectly conducting walls
modes     the ten lowest Maxwell modes of that cavity
"""

import json
import resource
import sys
import time
import warnings
from typing import Any

import firedrake as fd
import numpy as np
from ufl.core.expr import Expr

import xg_firedrake as xg

warnings.filterwarnings("ignore", "The reaction -30 is near the resonance")

STRETCHES = {"plate": 8, "sheet": 24, "film": 100}


def peak_megabytes() -> float:
    """Return the largest memory so far, added over the ranks."""
    return fd.COMM_WORLD.allreduce(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e6)


def make_mesh(case: str, size: int, degree: int) -> fd.MeshGeometry:
    """Return the mesh of a case."""
    if case in STRETCHES:
        return fd.BoxMesh(size, size, 2, 1, 1, 2 / size / STRETCHES[case])
    if case in ("ball", "polyhedron"):
        return xg.domain("ball", size, order=max(2, degree + 1) if case == "ball" else 1)
    return fd.UnitSquareMesh(size, size) if case == "plane" else fd.UnitCubeMesh(size, size, size)


def exact_solution(case: str, mesh: fd.MeshGeometry) -> Expr | None:
    """Return u, for the cases that have it in closed form."""
    x = fd.SpatialCoordinate(mesh)
    s = [fd.sin(fd.pi * coordinate) for coordinate in x]
    c = [fd.cos(fd.pi * coordinate) for coordinate in x]
    if case in ("smooth", "plane"):
        axes = range(len(x))
        return fd.as_vector([(i + 1) * np.prod([s[j] if i == j else c[j] for j in axes]) for i in axes])
    if case == "poisson":
        return s[0] * s[1] * s[2]
    if case == "harmonic":
        return fd.as_vector([s[1] * s[2], s[0] * s[2], s[0] * s[1]])
    return None


def make_problem(case: str, mesh: fd.MeshGeometry) -> xg.HodgeLaplace:
    """Return the problem of a case."""
    u = exact_solution(case, mesh)
    if case in ("smooth", "plane"):
        return xg.HodgeLaplace(mesh, 1, mesh.geometric_dimension * fd.pi**2 * u)
    if case == "poisson":
        return xg.HodgeLaplace(mesh, 0, 3 * fd.pi**2 * u, boundary=xg.Essential())
    if case == "harmonic":
        f = (2 * fd.pi**2 - 30) * u
        return xg.HodgeLaplace(mesh, 1, f, boundary=xg.Essential(), part="coexact", reaction=-30.0)
    if case == "modes":
        return xg.HodgeLaplace(mesh, 1, boundary=xg.Essential(), part="coexact")
    x, y, z = (coordinate - 0.5 for coordinate in fd.SpatialCoordinate(mesh))
    if case != "iron":
        return xg.HodgeLaplace(mesh, 1, (-y, x, 0))
    in_core = fd.max_value(fd.max_value(abs(x), abs(y)), abs(z)) < 0.25
    gamma = fd.Function(fd.FunctionSpace(mesh, "DG", 0)).interpolate(fd.conditional(in_core, 1e-4, 1))
    return xg.HodgeLaplace(mesh, 1, (-y, x, 0), weights={"xi": gamma})


def answer(case: str, solution: xg.Solution) -> float | None:
    """Return the number that the peer prints too: the tenth eigenvalue, twice the energy of ξ, or the error of u."""
    if case == "modes":
        return solution.eigenvalue
    if case == "iron":
        return fd.assemble(fd.inner(solution.xi, solution.xi) / solution.problem.weights["xi"] * fd.dx)
    u = exact_solution(case, solution.problem.mesh)
    if u is None or solution.info.unknowns > 2e6:
        return None
    error = solution.u - u
    return fd.assemble(fd.inner(error, error) * fd.dx(degree=2 * solution.method.degree + 6)) ** 0.5


def constants(mesh: fd.MeshGeometry, degree: int) -> dict[str, Any]:
    """Time the inf-sup and the continuity constant."""
    inf_sup = xg.inf_sup  # imports before the clock starts
    start = time.perf_counter()
    found = inf_sup(xg.HodgeLaplace(mesh, 1), xg.XG(degree))
    seconds = time.perf_counter() - start
    return {"seconds": seconds, "unknowns": found.unknowns, "beta": found.beta, "peak_mb": peak_megabytes()}


def job(method: str, case: str, size: int, degree: int, warm: str = "", **options: str) -> dict[str, Any]:
    """Run one case."""
    if warm:
        iterates = case not in ("modes", "harmonic", *STRETCHES) and options.get("solver_parameters") != "direct"
        job(method, case, int(warm), degree, solver_parameters="iterative" if iterates else "direct")
    mesh = make_mesh(case, size, degree)
    if method == "inf-sup":
        return constants(mesh, degree)
    # Taking the names imports their modules, before the clock starts.
    solve = xg.solve
    eigenpairs = xg.eigenpairs
    chosen = getattr(xg, method.upper())(degree)
    base = peak_megabytes()

    start = time.perf_counter()
    problem = make_problem(case, mesh)
    if case == "modes":
        solution = eigenpairs(problem, chosen, 10, **options).solutions[-1]
    else:
        solution = solve(problem, chosen, **options)
    seconds = max(mesh.comm.allgather(time.perf_counter() - start))

    info = solution.info
    result = {"seconds": seconds, **info.timings, "unknowns": info.unknowns, "iterations": info.iterations}
    return result | {"base_mb": base, "peak_mb": peak_megabytes(), "answer": answer(case, solution)}


if __name__ == "__main__":
    method, case, size, degree, *settings = sys.argv[1:]
    measured = job(method, case, int(size), int(degree), **dict(setting.split("=") for setting in settings))
    if fd.COMM_WORLD.rank == 0:
        print(json.dumps(measured))
