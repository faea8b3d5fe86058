"""The spectra of the L-shape and of the Fichera corner are those of M. Dauge's benchmark for Maxwell's equations."""

import math

from claims import Demo, order

import xg_firedrake as xg

LSHAPE = [1.47562182408, 3.53403136678, 9.63972384, math.pi**2, math.pi**2, 11.3894793979]
FICHERA = 3.21987401386

demo = Demo(__doc__)
values = xg.eigenpairs(xg.HodgeLaplace(xg.domain("lshape", 22), 1), count=6).values
table = xg.Table(
    {"eigenvalue": value, "benchmark": known, "error": abs(value / known - 1)}
    for value, known in zip(values, LSHAPE, strict=True)
)
demo.show(table, "_lshape")
demo.verdict(
    "The L-shape's first six are right to 2e-3 on 2,904 cells",
    table["error"].max() < 2e-3,
    f"{table['error'].max():.1e}",
)

rows = []
for size in demo.pick((1, 2, 3, 4), (1, 2)):
    (value,) = xg.eigenpairs(
        xg.HodgeLaplace(xg.domain("fichera", size), 2), count=1, tolerance=1e-6, solver_parameters="direct"
    ).values
    rows.append({"h": 3**0.5 / size, "eigenvalue": value, "error": abs(value / FICHERA - 1)})
table = xg.Table(rows)
demo.show(table, "_fichera")
rate = order(table["h"], table["error"])
demo.verdict(
    "The Fichera corner's first converges to 3.21987",
    rate > 0.8,
    f"{table['eigenvalue'][-1]:.4f}, with order {rate:.2f}",
)
demo.finish()
