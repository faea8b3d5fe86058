"""Run the benchmarks side by side and write their tables to benchmarks/results: ``run.py [PART ...]``.

Every solve has a process of its own, one thread and warm caches. NGSolve is installed in an environment of its own.
"""

import contextlib
import itertools
import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from iterations import iterations
from reuse import reuse

HERE = Path(__file__).parent
# The cases of case.py, each with the ways of its strongest peer.
CONFORMING = ("ngsolve_conforming {} amg", "ngsolve_conforming {} direct")
PEERS = {
    "smooth 24 0": ("firedrake_hypre {}",),
    "iron 24 0": ("firedrake_hypre {}",),
    "smooth 20 0": CONFORMING[:1],
    "smooth 12 1": CONFORMING,
    "smooth 8 2": CONFORMING,
    "iron 12 1": CONFORMING,
    "poisson 16 1": ("ngsolve_jobs {}",),
    "plane 96 2": ("ngsolve_jobs {}",),
    "modes 6 1": ("ngsolve_jobs {}",),
    "harmonic 8 1": ("ngsolve_jobs {}",),
}
# Rivals run in turn so many times, and the fastest run of each counts: other work on a machine only ever adds time.
ROUNDS = 2
# MPI, once started in this process, leaves variables that no other MPI program may inherit.
ENVIRONMENT = dict(os.environ)
PEER = Path(os.environ.get("XDG_CACHE_HOME", Path.home() / ".cache"), "xg-firedrake", "peer")

Rows = Iterator[dict[str, Any]]


def measure(arguments: str, ranks: int = 1, **variables: str) -> dict[str, Any]:
    """Return the measurements of one solve: by case.py, or by the script in peers/ that the arguments start with."""
    first, *rest = arguments.split()
    script = HERE / "peers" / f"{first}.py"
    if first.startswith("ngsolve"):
        if not list(PEER.glob("lib/*/site-packages/scipy")):
            print(f"Installing NGSolve into {PEER}.", flush=True)
            subprocess.run([sys.executable, "-m", "venv", PEER], check=True)
            subprocess.run([PEER / "bin" / "pip", "install", "--quiet", "ngsolve==6.2.2608", "scipy"], check=True)
        command = [PEER / "bin" / "python", script, *rest]
    elif script.exists():
        command = [sys.executable, script, *rest]
    else:
        command = [*["mpiexec", "-n", str(ranks)] * (ranks > 1), sys.executable, HERE / "case.py", first, *rest]
    output = subprocess.run(command, env=ENVIRONMENT | variables, stdout=subprocess.PIPE, text=True, check=True).stdout
    return json.loads(output.splitlines()[-1])


def fastest(*rivals: str | tuple[str, int], rounds: int = ROUNDS) -> list[dict[str, Any]]:
    """Return the fastest run of each rival, given by its arguments and perhaps its ranks. The first fills caches."""
    runs = [[measure(*([rival] if isinstance(rival, str) else rival)) for rival in rivals] for _ in range(rounds)]
    return [min(own, key=lambda run: run["seconds"]) for own in zip(*runs, strict=True)]


@contextlib.contextmanager
def empty_caches() -> Iterator[dict[str, str]]:
    """Yield the variables that give a process caches of its own."""
    with tempfile.TemporaryDirectory() as folder:
        variables = ("FIREDRAKE_TSFC_KERNEL_CACHE_DIR", "PYOP2_CACHE_DIR", "XDG_CACHE_HOME")
        yield {variable: f"{folder}/{variable}" for variable in variables}


def peer() -> Rows:
    """XG and AFW with their defaults, against the strongest peer. Each first does the job on a tiny mesh."""
    for case, ways in PEERS.items():
        ours = (f"{method} {case} warm=3" for method in ("xg", "afw"))
        *theirs, broken, conforming = fastest(*(way.format(case) for way in ways), *ours)
        best = min(theirs, key=lambda run: run["seconds"])
        for method, run in (("XG", broken), ("AFW", conforming)):
            yield {
                "case": case,
                "method": method,
                "rival": "hypre" if "hypre" in ways[0] else "NGSolve",
                "ratio": run["seconds"] / best["seconds"],
                "agreement": run["answer"] / best["answer"],
                "peer": best["seconds"],
                **{name: run[name] for name in ("unknowns", "iterations", "seconds")},
                **{name: run.get(name, 0.0) for name in ("assemble", "factorize", "load", "solve")},
            }


def default() -> Rows:
    """The default against the faster of "direct" and "iterative", where they are close or the iteration is slow."""
    cases = ["smooth 5 1", "iron 8 0", "poisson 8 1", "plane 128 1", "plate 20 1", "sheet 20 1", "film 20 1"]
    for method, case in itertools.product(("xg", "afw"), cases):
        ways = ["", "solver_parameters=direct", *["solver_parameters=iterative"] * (case != "film 20 1")]
        chosen, *others = fastest(*(f"{method} {case} warm=2 {way}" for way in ways), rounds=2)
        ratio = chosen["seconds"] / min(run["seconds"] for run in others)
        sizes = {name: chosen[name] for name in ("unknowns", "iterations")}
        yield {"case": case, "method": method.upper(), **sizes, "ratio": ratio}


def curved() -> Rows:
    """Curved cells against straight ones with the same vertices."""
    for method, case in itertools.product(("xg", "afw"), ("10 0", "8 1", "5 2")):
        bent, straight = fastest(f"{method} ball {case}", f"{method} polyhedron {case}", rounds=3)
        yield {
            "case": f"ball {case}",
            "method": method.upper(),
            "unknowns": bent["unknowns"],
            "iterations": bent["iterations"],
            "straight_iterations": straight["iterations"],
            "ratio": bent["seconds"] / straight["seconds"],
        }


def accuracy() -> Rows:
    """Error against time in 3D, for XG and for the conforming method."""
    for degree, sizes in [(0, (6, 12, 20)), (1, (4, 8, 12)), (2, (3, 5, 8))]:
        for method, size in itertools.product(("xg", "afw"), sizes):
            (run,) = fastest(f"{method} smooth {size} {degree}", rounds=1 + (size == sizes[0]))
            yield {"method": method.upper(), "degree": degree, "seconds": run["seconds"], "error": run["answer"]}


def condensation() -> Rows:
    """The batched condensation against Slate's: a first solve with empty caches, and the assembly with full ones."""
    for name in ("dense", "slate"):
        with empty_caches() as caches:
            cold, warm = (
                measure(f"xg smooth {size} 1 solver_parameters=direct local_solver={name}", **caches) for size in (2, 6)
            )
        yield {"local_solver": name, "cold": cold["seconds"], "assemble": warm["assemble"]}


def compilation() -> Rows:
    """The wait for Slate's kernels of "flux" in 3D, over the degree."""
    for degree in range(6):
        with empty_caches() as caches:
            run = measure(f"xg smooth 1 {degree} local_solver=slate formulation=flux", **caches)
        yield {"degree": degree, "seconds": run["seconds"], "peak_mb": run["peak_mb"]}


def inf_sup() -> Rows:
    """The inf-sup and the continuity constant against a factorized solve."""
    for size in (6, 12):
        rounds = 2 if size < 10 else 1
        constants, solve = fastest(
            f"inf-sup smooth {size} 1", f"xg smooth {size} 1 solver_parameters=direct", rounds=rounds
        )
        ratio = constants["seconds"] / solve["seconds"]
        yield {
            "size": size,
            **{name: constants[name] for name in ("unknowns", "beta", "seconds", "peak_mb")},
            "ratio": ratio,
        }


def scaling() -> Rows:
    """From 10⁵ to 10⁷ face unknowns in 3D, at r = 1."""
    for size in (9, 19, 40):
        (run,) = fastest(f"xg smooth {size} 1", rounds=1 if size > 20 else 2)
        yield {name: run[name] for name in ("unknowns", "iterations", "seconds", "peak_mb")} | {
            "us_per_unknown": 1e6 * run["seconds"] / run["unknowns"],
            "kb_per_unknown": 1e3 * (run["peak_mb"] - run["base_mb"]) / run["unknowns"],
        }


def ranks() -> Rows:
    """A solve on one rank and on two."""
    one, two = fastest(("xg smooth 19 1", 1), ("xg smooth 19 1", 2))
    yield {
        "unknowns": one["unknowns"],
        "one": one["seconds"],
        "two": two["seconds"],
        "speedup": one["seconds"] / two["seconds"],
    }


PARTS = {
    part.__name__: part
    for part in (peer, default, curved, reuse, accuracy, condensation, compilation, inf_sup, scaling, ranks, iterations)
}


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
