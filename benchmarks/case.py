"""Time one solve in this process and print one JSON line: ``case.py CONTENDER DIM N DEGREE``.

The problem is that of ngsolve_hdg.py: k = 1, the trimmed family and ρ = 1 on the unit box. `seconds` runs from the
mesh to the recovered fields. It is split into `assemble` (local work and the global matrix), `factor` (the
factorization or the preconditioner), `solve` (the global solve and the sweeps around it) and the rest.
"""

import json
import resource
import sys
import time
from collections import Counter
from typing import Any

import firedrake as fd
import numpy as np

import xg_firedrake as xg
from xg_firedrake.methods.discretization import Discretization
from xg_firedrake.solvers import backends, linear, memory, reduced, strategy
from xg_firedrake.solvers.trace import backend, dense

phases: Counter[str] = Counter()


def time_calls(owner: type, method: str, phase: str) -> None:
    """Add the time of every call of a method to a phase."""
    original = getattr(owner, method)

    def timed(*arguments: Any, **options: Any) -> Any:
        start = time.perf_counter()
        result = original(*arguments, **options)
        phases[phase] += time.perf_counter() - start
        return result

    setattr(owner, method, timed)


def plain_slate(problem: xg.HodgeLaplace, method: xg.XG) -> tuple[fd.Function, int]:
    """Condense "trace" with Slate in Firedrake's own trace spaces, and factorize with MUMPS."""
    local = xg.LocalSolvers(problem, method, "trace")
    system = reduced.ReducedSystem(local.schur, reduced.FreeUnknowns(local.face_space, local.bcs), {})
    start = time.perf_counter()
    fields = fd.assemble(local.recover(system.solve(fd.assemble(local.rhs()))[0]))
    phases["solve"] += time.perf_counter() - start
    return fields.subfunctions[local.cell_fields.index("u")], system.linear.size


def peak_megabytes() -> int:
    """Return the largest memory so far, added over the ranks."""
    return fd.COMM_WORLD.allreduce(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss // 1024)


def main(contender: str, dim: int, size: int, degree: int) -> None:
    """Run one case."""
    for owner, name in [(dense.DenseCondensation, "assemble"), (reduced.FreeUnknowns, "matrix")]:
        time_calls(owner, name, "assemble")
    time_calls(linear.LinearSolver, "__init__", "factor")
    for owner in (backend.Trace, backends.Monolithic):
        time_calls(owner, "solve", "solve")
    xg.Solver  # noqa: B018 - imports the solver before the clock starts
    mesh = fd.UnitSquareMesh(size, size) if dim == 2 else fd.UnitCubeMesh(size, size, size)
    result: dict[str, Any] = {"base_mb": peak_megabytes()}

    start = time.perf_counter()
    x = fd.SpatialCoordinate(mesh)
    exact = fd.as_vector(
        [(i + 1) * np.prod([(fd.sin if i == j else fd.cos)(fd.pi * x[j]) for j in range(dim)]) for i in range(dim)]
    )
    problem, method = (
        xg.HodgeLaplace(mesh, 1, dim * fd.pi**2 * exact),
        xg.AFW(degree) if contender == "afw" else xg.XG(degree, rho=1.0),
    )
    options = {"three": ("three", "direct"), "direct": ("auto", "direct")}.get(contender, ("auto", None))
    if contender == "slate":
        u, result["unknowns"] = plain_slate(problem, method)
    else:
        solver = xg.Solver(problem, method, *options, memory=np.inf)
        solution = solver.solve()
        u, result["unknowns"], result["iterations"] = solution.u, solution.info.unknowns, solution.info.iterations
    result |= {"seconds": max(mesh.comm.allgather(time.perf_counter() - start)), **phases, "peak_mb": peak_megabytes()}

    if contender in ("xg", "direct"):
        discretization = Discretization(problem, method)
        result["estimate_mb"] = round(
            memory.estimate_bytes(discretization, next(strategy.strategies(discretization, *options)), "dense") / 2**20
        )
    if contender == "direct":
        start = time.perf_counter()
        solver.solve()
        result["further_load"] = time.perf_counter() - start
    result["error"] = fd.assemble(fd.inner(u - exact, u - exact) * fd.dx(degree=2 * degree + 6)) ** 0.5
    if mesh.comm.rank == 0:
        print(json.dumps(result))


if __name__ == "__main__":
    main(sys.argv[1], *map(int, sys.argv[2:5]))
