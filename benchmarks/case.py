"""Time one solve in this process and print one JSON line: ``case.py METHOD CASE N DEGREE [OPTION ...]``.

METHOD is `xg` or `afw`, with its defaults and k = 1. The options are the solver, the local solver and the formulation.
The METHOD `inf-sup` finds the constants of `xg` in place of a solution.
`seconds` runs from the mesh to the recovered fields, and the stages of `solution.info.timings` follow it. The cases:

smooth  a product of sines and cosines on the unit cube, with N cells to a side
square  the same on the unit square
iron    the load (1/2 − y, x − 1/2, 0) on the cube, with γ = 1e-4 in a core of half the side
ball    that load without a weight in the unit ball, on cells of degree DEGREE + 1; `polyhedron` straightens them
plate   the same on N × N × 2 boxes that are 8 times as long as high; `sheet` has 24, `film` 100
"""

import json
import resource
import sys
import time

import firedrake as fd
import numpy as np

import xg_firedrake as xg

STRETCHES = {"plate": 8, "sheet": 24, "film": 100}


def peak_megabytes() -> float:
    """Return the largest memory so far, added over the ranks."""
    return fd.COMM_WORLD.allreduce(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e6)


def waves(mesh: fd.MeshGeometry) -> fd.Function:
    """Return the solution of the smooth cases."""
    x = fd.SpatialCoordinate(mesh)
    axes = range(len(x))
    return fd.as_vector([(i + 1) * np.prod([(fd.sin if i == j else fd.cos)(fd.pi * x[j]) for j in axes]) for i in axes])


def make_problem(case: str, mesh: fd.MeshGeometry) -> xg.HodgeLaplace:
    """Return the problem of a case."""
    if case in ("smooth", "square"):
        return xg.HodgeLaplace(mesh, 1, mesh.geometric_dimension * fd.pi**2 * waves(mesh))
    x, y, z = (coordinate - 0.5 for coordinate in fd.SpatialCoordinate(mesh))
    in_core = fd.max_value(fd.max_value(abs(x), abs(y)), abs(z)) < 0.25
    weights = (
        {"xi": fd.Function(fd.FunctionSpace(mesh, "DG", 0)).interpolate(fd.conditional(in_core, 1e-4, 1))}
        if case == "iron"
        else None
    )
    return xg.HodgeLaplace(mesh, 1, (-y, x, 0), weights=weights)


def constants(mesh: fd.MeshGeometry, degree: int) -> None:
    """Time the inf-sup and the continuity constant."""
    inf_sup = xg.inf_sup  # imports before the clock starts
    start = time.perf_counter()
    found = inf_sup(xg.HodgeLaplace(mesh, 1), xg.XG(degree))
    seconds = time.perf_counter() - start
    print(json.dumps({"seconds": seconds, "unknowns": found.unknowns, "beta": found.beta, "peak_mb": peak_megabytes()}))


def main(method: str, case: str, size: int, degree: int, *options: str) -> None:
    """Run one case."""
    if case in STRETCHES:
        mesh = fd.BoxMesh(size, size, 2, 1, 1, 2 / size / STRETCHES[case])
    elif case in ("ball", "polyhedron"):
        mesh = xg.domain("ball", size, order=max(2, degree + 1) if case == "ball" else 1)
    else:
        mesh = fd.UnitSquareMesh(size, size) if case == "square" else fd.UnitCubeMesh(size, size, size)
    if method == "inf-sup":
        return constants(mesh, degree)
    solve, kind, base = xg.solve, getattr(xg, method.upper()), peak_megabytes()  # imports before the clock starts

    start = time.perf_counter()
    problem = make_problem(case, mesh)
    names = ("solver_parameters", "local_solver", "formulation")
    solution = solve(problem, kind(degree), **dict(zip(names, options, strict=False)))
    seconds, info = max(mesh.comm.allgather(time.perf_counter() - start)), solution.info
    result = {"seconds": seconds, **info.timings, "unknowns": info.unknowns, "iterations": info.iterations}
    result |= {"base_mb": base, "peak_mb": peak_megabytes()}

    if case == "smooth" and info.unknowns < 1e6:
        error = solution.u - waves(mesh)
        result["error_u"] = fd.assemble(fd.inner(error, error) * fd.dx(degree=2 * degree + 6)) ** 0.5
    if case == "iron":
        result["energy"] = fd.assemble(fd.inner(solution.xi, solution.xi) / problem.weights["xi"] * fd.dx)
    if mesh.comm.rank == 0:
        print(json.dumps(result))


if __name__ == "__main__":
    main(*sys.argv[1:3], int(sys.argv[3]), int(sys.argv[4]), *sys.argv[5:])
