"""The spectra of the L-shape and of the Fichera corner are those of M. Dauge's benchmark for Maxwell's equations.

The eigenproblem is (dδ + δd)u = λu. An eigenvalue converges with twice the order of its eigenfunction, which at the
Fichera corner is at least 0.45.
"""

from collections.abc import Sequence

import xg_firedrake as xg


def against_benchmark(name: str, size: int, k: int, known: Sequence[float]) -> xg.Table:
    """Return the lowest eigenvalues on a mesh of `xg.domain`, with their relative errors."""
    problem = xg.HodgeLaplace(xg.domain(name, size), k)
    values = xg.eigenpairs(problem, count=len(known), tolerance=1e-6, solver_parameters="direct").values
    return xg.Table(
        {"eigenvalue": value, "benchmark": exact, "error": abs(value / exact - 1)}
        for value, exact in zip(values, known, strict=True)
    )


# The verdict
if __name__ == "__main__":
    import math

    from demos.claims import Demo, order

    LSHAPE = [1.47562182408, 3.53403136678, 9.63972384, math.pi**2, math.pi**2, 11.3894793979]
    demo = Demo(__doc__)
    table = against_benchmark("lshape", 22, 1, LSHAPE)
    demo.show(table, "_lshape")
    worst = table["error"].max()
    demo.verdict("The L-shape's first six are right to 2e-3 on 2,904 cells", worst < 2e-3, f"{worst:.1e}")

    table = xg.Table(
        {"h": 3**0.5 / size, **against_benchmark("fichera", size, 2, [3.21987401386]).rows[0]}
        for size in demo.pick((1, 2, 3, 4), (1, 2))
    )
    demo.show(table, "_fichera")
    rate = order(table["h"], table["error"])
    measured = f"{table['eigenvalue'][-1]:.4f}, with order {rate:.2f}"
    demo.verdict("The Fichera corner's first converges to 3.21987, with order 0.9 or more", rate > 0.9, measured)
    demo.finish()
