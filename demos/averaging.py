"""Lemma 4.2: the conforming average vᶜ of a broken form v has ‖(v − vᶜ)/h‖ + ‖d(v − vᶜ)‖ ≤ C ‖h^(−½) Jv‖, for all h.

The ratio of the two sides is measured for random v, the largest of five.
"""

import firedrake as fd
import numpy as np
from claims import BOXES, Demo, span

import xg_firedrake as xg
from xg_firedrake.exterior import KForm, d, inner, tangential_jump

demo, rows, rng = Demo(__doc__), [], np.random.default_rng(fd.COMM_WORLD.rank)
for n, k in demo.pick([(2, 0), (2, 1), (3, 0), (3, 1), (3, 2)], [(2, 1)]):
    for size in (4, 8, 16, 32) if n == 2 else (2, 4, 8):
        mesh, h, ratios = xg.domain(BOXES[n], size), n**0.5 / size, []
        forms = xg.Forms(xg.HodgeLaplace(mesh, k), xg.XG(1))
        v = fd.Function(forms.space.sub(forms.fields.index("u")).collapse())
        for _ in range(5):
            v.dat.data[:] = rng.normal(size=v.dat.data.shape)
            gap, jump = KForm(v - xg.conforming_average(v, k), k), tangential_jump(KForm(v, k))
            terms = inner(gap, gap) * fd.dx, inner(d(gap), d(gap)) * fd.dx, inner(jump, jump) * fd.dS
            of_gap, of_derivative, of_jump = (fd.assemble(term) ** 0.5 for term in terms)
            ratios.append((of_gap / h + of_derivative) / (of_jump / h**0.5))
        rows.append({"n": n, "k": k, "h": h, "ratio": max(ratios)})
table = xg.Table(rows)
demo.show(table)
for (n, k), part in table.groups("n", "k").items():
    demo.verdict(
        f"The ratio does not grow (n = {n}, k = {k})",
        part["ratio"][-1] < 1.1 * part["ratio"][:-1].max(),
        span(part["ratio"]),
    )
demo.finish()
