"""What is built on one solver, against that solver's plain use."""

import time
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

_ROUNDS, _LOADS = 3, 10


def _least_times(*tasks: Callable[[], object]) -> list[float]:
    """Run the tasks in turn, and return the least time of each."""

    def seconds(task: Callable[[], object]) -> float:
        start = time.perf_counter()
        task()
        return time.perf_counter() - start

    return list(map(min, zip(*([seconds(task) for task in tasks] for _ in range(_ROUNDS)), strict=True)))


def _repeated(task: Callable[[], object], count: int) -> None:
    for _ in range(count):
        task()


def reuse() -> Iterator[dict[str, Any]]:
    """A stage in time over a further load, and ten Maxwell modes over ten eigenpairs."""
    import firedrake as fd

    import xg_firedrake as xg

    for name, size in [("square", 48), ("cube", 6)]:
        for method in (xg.XG(1), xg.AFW(1)):
            x, t = fd.SpatialCoordinate(mesh := xg.domain(name, size)), fd.Constant(0.5)
            data = xg.Essential(u=fd.sin(t) * x)
            problem = xg.HodgeLaplace(mesh, 1, fd.cos(t) * x * x[0], boundary=data)
            row = {"Mesh": f"`{name}:{size}`", "Method": type(method).__name__}
            solver = xg.Solver(problem, method, solver_parameters="direct")
            for equation, stages in [("heat", 2), ("wave", 1)]:
                run = xg.evolve(problem, method, equation, t=t, dt=0.01, steps=1000)
                tasks = partial(_repeated, run.__next__, _LOADS), partial(_repeated, solver.solve, _LOADS * stages)
                stepping, loading = _least_times(*tasks)
                row[f"Stage of {equation}"] = stepping / loading
            maxwell, plain = _least_times(
                *(partial(xg.eigenpairs, problem, method, 10, part=p) for p in ("coexact", "all"))
            )
            yield row | {"Maxwell modes": maxwell / plain}
