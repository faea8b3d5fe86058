"""The peer: what a skilled user of NGSolve would run for the same fields, by conforming elements and fast solvers.

usage: python ngsolve_conforming.py CASE N DEGREE [COARSE]

CASE is `smooth` or `iron`, as in ../case.py. The conforming mixed method splits into two Poisson problems and one
curl-curl problem. Each is solved by conjugate gradients with BDDC, whose coarse level is COARSE: `amg` (the default) or
`direct`. One thread. Prints one JSON line. `seconds` covers spaces, assembly and all three solves, but not the mesh.
"""

import json
import resource
import sys
import time
from collections.abc import Callable
from typing import Any

import ngsolve as ng
from ngsolve.krylovspace import CGSolver
from ngsolve.meshes import MakeStructured3DMesh

case, cells, degree = sys.argv[1], int(sys.argv[2]), int(sys.argv[3])
amg = sys.argv[4:] != ["direct"]
ng.SetNumThreads(1)
ng.ngsglobals.msg_level = 0
ng.SetHeapSize(200_000_000)
mesh = MakeStructured3DMesh(False, cells, cells, cells)
X = (ng.x, ng.y, ng.z)
s, c = ([g(ng.pi * x) for x in X] for g in (ng.sin, ng.cos))
exact = ng.CF((s[0] * c[1] * c[2], 2 * c[0] * s[1] * c[2], 3 * c[0] * c[1] * s[2]))
f, gamma = 3 * ng.pi**2 * exact, 1
if case == "iron":
    f, gamma = ng.CF((0.5 - ng.y, ng.x - 0.5, 0)), ng.GridFunction(ng.L2(mesh, order=0))
    core = ng.CF(1)
    for x in X:
        core *= ng.IfPos(0.0625 - (x - 0.5) ** 2, 1, 0)
    gamma.Set(1 + (1e-4 - 1) * core)
iterations = []


def solver(space: ng.FESpace, integrand: ng.CF, multigrid: str) -> Callable[[Any], ng.GridFunction]:
    """Return a function from an assembled load to the solution."""
    a = ng.BilinearForm(integrand * ng.dx, condense=degree > 1, symmetric=True)
    if degree == 0 and amg:
        preconditioner = ng.Preconditioner(a, multigrid)
    else:
        preconditioner = ng.Preconditioner(a, "bddc", **({"coarsetype": multigrid} if amg else {}))
    a.Assemble()
    cg = CGSolver(a.mat, preconditioner.mat, tol=1e-8, maxiter=2000)

    def solve(load: Any) -> ng.GridFunction:
        w, b = ng.GridFunction(space), ng.LinearForm(load).Assemble().vec
        if a.condense:
            b.data += a.harmonic_extension_trans * b
        w.vec.data = cg * b
        iterations.append(cg.iterations)
        if a.condense:
            w.vec.data += a.harmonic_extension * w.vec
            w.vec.data += a.inner_solve * b
        return w

    return solve


start = time.perf_counter()
with ng.TaskManager():
    scalars = ng.H1(mesh, order=degree + 1, wb_withedges=False)
    edges = ng.HCurl(mesh, order=degree + 1 if degree else 0, nograds=True)
    (p, q), (u, v) = scalars.TnT(), edges.TnT()
    poisson = solver(scalars, ng.grad(p) * ng.grad(q) + 1e-7 * p * q, "h1amg")
    maxwell = solver(edges, gamma * (ng.curl(u) * ng.curl(v) + 1e-6 * u * v), "hcurlamg")
    rule = ng.dx(bonus_intorder=3)
    sigma = poisson(-f * ng.grad(q) * rule)
    mean = ng.Integrate(sigma, mesh)
    rotational = maxwell((f + ng.grad(sigma)) * v * rule)
    potential = poisson((-(sigma - mean) * q - rotational * ng.grad(q)) * ng.dx)
    seconds = time.perf_counter() - start
    field, order = rotational + ng.grad(potential), 2 * degree + 6
    result = dict(seconds=round(seconds, 3), unknowns=scalars.ndof + edges.ndof, iterations=iterations)
    if case == "smooth":
        result["answer"] = ng.Integrate((field - exact) * (field - exact), mesh, order=order) ** 0.5
    else:
        result["answer"] = ng.Integrate(gamma * ng.curl(rotational) ** 2, mesh, order=order)
print(json.dumps(result | dict(peak_mb=resource.getrusage(resource.RUSAGE_SELF).ru_maxrss // 1024)))
