"""Run the benchmarks side by side and write their tables to benchmarks/results: ``run.py [PART ...]``.

Every solve has a process of its own, one thread and warm caches. NGSolve is installed in an environment of its own.
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

HERE = Path(__file__).parent
# (DIM, N, DEGREE), and by how much the default solve is to be faster than NGSolve.
CASES = {(2, 128, 2): 3, (3, 8, 1): 5, (3, 6, 2): 4, (3, 16, 0): 12}
# MPI, once started in this process, leaves variables that no other MPI program may inherit.
ENVIRONMENT = dict(os.environ)
PEER = Path(os.environ.get("XDG_CACHE_HOME", Path.home() / ".cache"), "xg-firedrake", "peer")

Rows = Iterator[dict[str, Any]]


def measure(
    contender: str, case: tuple[int, int, int], ranks: int = 1, warm: bool = True, **variables: str
) -> dict[str, Any]:
    """Return the measurements of one solve."""
    if contender == "ngsolve":
        if not (PEER / "bin" / "netgen").exists():
            print(f"Installing NGSolve into {PEER}.", flush=True)
            subprocess.run([sys.executable, "-m", "venv", PEER], check=True)
            subprocess.run(
                [PEER / "bin" / "python", "-m", "pip", "install", "--quiet", "ngsolve==6.2.2608", "numpy"], check=True
            )
        command = [PEER / "bin" / "python", HERE / "ngsolve_hdg.py"]
    else:
        if warm:
            measure(contender, (case[0], 2, case[2]), warm=False)
        command = [*["mpiexec", "-n", str(ranks)] * (ranks > 1), sys.executable, HERE / "case.py", contender]
    output = subprocess.run(
        [*command, *map(str, case)], env=ENVIRONMENT | variables, stdout=subprocess.PIPE, text=True, check=True
    ).stdout
    return {"case": " ".join(map(str, case)), "contender": contender, **json.loads(output.splitlines()[-1])}


def contenders() -> Rows:
    """All solvers on all cases, with their speed against NGSolve."""
    for case, target in CASES.items():
        yield (peer := measure("ngsolve", case))
        for contender in ("xg", "direct", "slate", "three", "afw"):
            row = measure(contender, case)
            yield row | {"speedup": peer["seconds"] / row["seconds"], "target": target if contender == "xg" else None}


def accuracy() -> Rows:
    """Error against time in 3D, for XG and for the conforming method."""
    for degree, sizes in [(0, (4, 8, 12)), (1, (3, 5, 8)), (2, (2, 4, 6))]:
        for contender in ("xg", "afw"):
            for size in sizes:
                row = measure(contender, (3, size, degree), warm=size == sizes[0]) | {"degree": degree}
                yield {name: row[name] for name in ("case", "contender", "degree", "unknowns", "seconds", "error")}


def first_run() -> Rows:
    """The time of a solve on a tiny mesh with empty caches, and with full ones."""
    for contender in ("slate", "xg"):
        with tempfile.TemporaryDirectory() as folder:
            caches = {
                name: f"{folder}/{name}"
                for name in ("FIREDRAKE_TSFC_KERNEL_CACHE_DIR", "PYOP2_CACHE_DIR", "XDG_CACHE_HOME")
            }
            cold, warm = (measure(contender, (3, 2, 1), 1, False, **caches)["seconds"] for _ in range(2))
        yield {"contender": contender, "cold": cold, "warm": warm}


def scaling() -> Rows:
    """From 10⁵ to 3·10⁶ face unknowns in 3D."""
    for size in (9, 19, 27):
        row = measure("xg", (3, size, 1), warm=size == 9)
        yield row | {
            "us_per_unknown": 1e6 * row["seconds"] / row["unknowns"],
            "kb_per_unknown": 1024 * (row["peak_mb"] - row["base_mb"]) / row["unknowns"],
        }


def ranks() -> Rows:
    """The whole command ``xg solve``, with its start and its mesh, on one rank and on two, three times in turn."""

    def seconds(mesh: str, count: int) -> float:
        command = [sys.executable, "-m", "xg_firedrake", "solve", mesh, "-k", "1", "--f", "sin(pi*x), y*z, 0"]
        start = time.perf_counter()
        subprocess.run(["mpiexec", "-n", str(count), *command], env=ENVIRONMENT, stdout=subprocess.DEVNULL, check=True)
        return time.perf_counter() - start

    seconds("cube:3", 2)  # fills the caches
    for _ in range(3):
        one, two = (seconds("cube:18", count) for count in (1, 2))
        yield {"mesh": "cube:18", "one": one, "two": two, "speedup": one / two}


def iterations() -> Rows:
    """Iterations of conjugate gradients to a relative residual of 1e-10, for k = 1."""
    import firedrake as fd

    import xg_firedrake as xg
    from xg_firedrake.mesh.refinement import refine

    sizes = {
        "square": [(16, 64, 128), (16, 64), (16, 64)],
        "lshape": [(8, 32, 96), (8, 32), (8, 32)],
        "cube": [(6, 12, 20), (4, 8, 14), (3, 5, 8)],
        "fichera": [(3, 6, 12), (2, 4, 8), (2, 3, 5)],
        "fichera.msh": [(0, 1), (0, 1), (0,)],  # made by Gmsh, and refined N times
    }
    for name, by_degree in sizes.items():
        for degree, size in ((degree, size) for degree, series in enumerate(by_degree) for size in series):
            if name.endswith(".msh"):
                mesh = xg.load_mesh(HERE.parent / "demos" / "meshes" / name)
                for _ in range(size):
                    mesh = refine(mesh, True)
            else:
                mesh = xg.domain(name, size)
            x = fd.SpatialCoordinate(mesh)
            problem = xg.HodgeLaplace(mesh, 1, [1 + x[i] * x[(i + 1) % len(x)] for i in range(len(x))])
            infos = {
                rho: xg.solve(problem, xg.XG(degree, rho=rho), solver_parameters="iterative").info
                for rho in (1, 1e-2, 1e-4)
            }
            yield {
                "domain": name,
                "r": degree,
                "N": size,
                "unknowns": infos[1].unknowns,
                **{f"ρ = {rho:g}": info.iterations for rho, info in infos.items()},
            }


def weights() -> Rows:
    """Both solvers for k = 1 and r = 0 on cube:12, with the weight γ in a core of half the side and 1 around it."""
    import firedrake as fd

    import xg_firedrake as xg

    mesh, gamma = xg.domain("cube", 12), fd.Constant(1)
    x, y, z = (coordinate - 0.5 for coordinate in fd.SpatialCoordinate(mesh))
    in_core = fd.max_value(fd.max_value(abs(x), abs(y)), abs(z)) < 0.25
    problem = xg.HodgeLaplace(mesh, 1, (1 + y, x * z, 0), weights={"xi": fd.conditional(in_core, gamma, 1)})
    xg.solve(problem, xg.XG(0))  # fills the caches
    for value in (1, 1e-2, 1e-4):
        gamma.assign(value)
        row = {"gamma": f"{value:g}"}
        for solver in ("direct", "iterative"):
            start = time.perf_counter()
            row["iterations"] = xg.solve(problem, xg.XG(0), "trace", solver).info.iterations
            row[solver] = time.perf_counter() - start
        yield row


PARTS = {part.__name__: part for part in (contenders, accuracy, first_run, scaling, ranks, iterations, weights)}


def main(names: list[str]) -> None:
    """Run some parts, by default all."""
    if unknown := set(names) - set(PARTS):
        sys.exit(f"There is no part {', '.join(unknown)}; the parts are {', '.join(PARTS)}.")
    from mpi4py import MPI

    from xg_firedrake.studies.progress import collect

    for name in names or PARTS:
        print(f"\n{PARTS[name].__doc__}", flush=True)
        table = collect(PARTS[name](), None, MPI.COMM_SELF, HERE / "results" / f"{name}.csv", progress=True)
        print(table)
        if table.interrupted:
            sys.exit(130)


if __name__ == "__main__":
    main(sys.argv[1:])
