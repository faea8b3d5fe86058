"""Irksome's own stepper takes `xg.Forms`, and its fully implicit method RadauIIA(2) has order 3 for the heat equation.

The equation is ∂u/∂t + Δu = 0 with the Hodge Laplacian Δ. The solution is a discrete eigenfunction that decays like
exp(−λt), so the error is that of the steps alone.
"""

import math
from collections.abc import Iterable

import firedrake as fd
import irksome

import xg_firedrake as xg


def errors(tableau: object, counts: Iterable[int] = (4, 8, 16), end: float = 0.1) -> xg.Table:
    """Return the error in u at the time `end`, for several numbers of steps."""
    method = xg.XG(1)
    problem = xg.HodgeLaplace(xg.domain("square", 4), 0, boundary=xg.Essential())
    (mode,) = xg.eigenpairs(problem, method, 1).solutions
    exact = fd.Constant(math.exp(-end * mode.eigenvalue)) * mode.u

    forms = xg.Forms(problem, method, "three")
    w = fd.Function(forms.space)
    t, dt = fd.Constant(0.0), fd.Constant(1.0)
    # The equation for u has −(f, v) on its right, so the rate has a minus sign too.
    F = fd.action(forms.a, w) - forms.L - irksome.Dt(forms.split(w)["u"].proxy) * forms.test["u"].proxy * fd.dx
    stepper = irksome.TimeStepper(F, tableau, t, dt, w, solver_parameters=forms.solver_parameters)

    rows = []
    for steps in counts:
        for name, part in zip(forms.fields, w.subfunctions, strict=True):
            part.assign(mode.fields[name])
        dt.assign(end / steps)
        for step in range(steps):
            t.assign(step * float(dt))
            stepper.advance()
        rows.append({"dt": float(dt), "error": fd.errornorm(exact, forms.solution(w).u)})
    return xg.Table(rows)


# The verdict
if __name__ == "__main__":
    from demos.claims import Demo, order

    demo = Demo(__doc__)
    table = errors(irksome.RadauIIA(2))
    demo.show(table)
    rate = order(table["dt"], table["error"])
    demo.verdict("The order in time is 3", abs(rate - 3) < 0.15, f"{rate:.2f}")
    demo.finish()
