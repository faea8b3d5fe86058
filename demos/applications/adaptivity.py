"""Adaptive refinement restores the best order, unknowns^(−(r+1)/2), on the L-shape, and pays on the Fichera corner.

Uniform refinement is held to unknowns^(−1/3) by the corner. The eigenvalues are those of M. Dauge's benchmark for
Maxwell's equations.
"""

from functools import partial

import xg_firedrake as xg


def on_the_lshape(degree: int = 1, max_cells: int = 500) -> xg.Table:
    """Return the L² errors for the corner's singularity, on adapted and on uniform meshes."""
    method = xg.XG(degree)
    singular = partial(xg.corner_singularity, k=1)
    runs = {
        "adaptive": xg.adapt(singular, xg.domain("lshape", 2), method, max_cells, progress=False),
        "uniform": [xg.solve(singular(xg.domain("lshape", size)), method) for size in (2, 4, 8, 16)],
    }
    return xg.Table(
        {"refinement": kind, "unknowns": solution.info.unknowns, "error": xg.error_norms(solution).l2}
        for kind, solutions in runs.items()
        for solution in solutions
    )


def on_the_fichera_corner(max_cells: int = 2700, sizes: tuple[int, ...] = (1, 2, 3, 4)) -> xg.Table:
    """Return the errors of the first eigenvalue, on adapted and on uniform meshes."""
    problem = partial(xg.HodgeLaplace, k=2)
    options = {"fraction": 0.3, "eigenpair": 0, "progress": False, "solver_parameters": "direct"}
    runs = {
        "adaptive": xg.adapt(problem, xg.domain("fichera", 1), max_cells=max_cells, **options),
        "uniform": [
            xg.eigenpairs(
                problem(xg.domain("fichera", size)), count=1, tolerance=1e-6, solver_parameters="direct"
            ).solutions[0]
            for size in sizes
        ],
    }
    return xg.Table(
        {"refinement": kind, "unknowns": mode.info.unknowns, "error": abs(mode.eigenvalue - 3.21987401386)}
        for kind, modes in runs.items()
        for mode in modes
    )


# The verdict
if __name__ == "__main__":
    import numpy as np

    from demos.claims import Demo, Evidence, labelled, order

    def has_order(part: xg.Table, expected: float, last: int) -> Evidence:
        rate = -order(part["unknowns"], part["error"], last)
        return Evidence(rate > expected - 0.1, f"{rate:.2f}")

    demo = Demo(__doc__)
    rows = []
    for r in demo.pick((0, 1, 2), (1,)):
        table = on_the_lshape(r, demo.pick(2500, 500))
        rows += labelled(table, r=r)
        adaptive, uniform = table.groups("refinement").values()
        demo.verdict(
            f"The order on the L-shape is at least {(r + 1) / 2} (r = {r})", *has_order(adaptive, (r + 1) / 2, 6)
        )
        demo.control(f"uniform refinement (r = {r})", *has_order(uniform, (r + 1) / 2, 2))
    demo.show(xg.Table(rows))

    if demo.is_full:
        run = xg.adapt(
            partial(xg.HodgeLaplace, k=1), xg.domain("lshape", 2), xg.XG(2), 1500, eigenpair=0, progress=False
        )
        error = abs(run.table["eigenvalue"][-1] - 1.47562182408)
        demo.show(run.table, "_eigenvalue")
        demo.verdict(
            "The L-shape's first eigenvalue is right to 1e-7",
            error < 1e-7,
            f"{error:.0e} on {run.table['cells'][-1]} cells",
        )

        table = on_the_fichera_corner()
        demo.show(table, "_fichera")
        adaptive, uniform = table.groups("refinement").values()
        error, size = uniform["error"][-1], uniform["unknowns"][-1]
        needed = np.exp(np.interp(-np.log(error), -np.log(adaptive["error"]), np.log(adaptive["unknowns"])))
        demo.verdict(
            "On the Fichera corner it needs less than half the unknowns of uniform refinement",
            adaptive["error"][-1] < error and needed < size / 2,
            f"{needed:,.0f} against {size:,}, for an error of {error:.3f} in the first eigenvalue",
        )
    demo.finish()
