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
            yield from (
                measure(contender, (3, size, degree), warm=size == sizes[0]) | {"degree": degree} for size in sizes
            )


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
    """The whole command ``xg solve``, with its start and its mesh, on one rank and on two."""
    for mesh, count in [("cube:3", 1), ("cube:18", 1), ("cube:18", 2)]:  # the first fills the caches
        start = time.perf_counter()
        command = [
            "mpiexec",
            "-n",
            str(count),
            sys.executable,
            "-m",
            "xg_firedrake",
            "solve",
            mesh,
            "-k",
            "1",
            "--f",
            "sin(pi*x), y*z, 0",
        ]
        subprocess.run(command, env=ENVIRONMENT, stdout=subprocess.DEVNULL, check=True)
        if mesh != "cube:3":
            yield {"mesh": mesh, "ranks": count, "seconds": time.perf_counter() - start}


def iterations() -> Rows:
    """Iterations of conjugate gradients to a relative residual of 1e-10, for k = 1."""
    import firedrake as fd

    import xg_firedrake as xg

    sizes = {
        "square": [(16, 64)] * 3,
        "lshape": [(8, 32)] * 3,
        "cube": [(6, 12), (4, 8), (3, 5)],
        "fichera": [(3, 6), (2, 4), (2, 3)],
    }
    for name, by_degree in sizes.items():
        for degree, size in ((degree, size) for degree, pair in enumerate(by_degree) for size in pair):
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


PARTS = {part.__name__: part for part in (contenders, accuracy, first_run, scaling, ranks, iterations)}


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
