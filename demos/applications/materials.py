"""One material that is up to 1e4 times unlike the rest costs neither accuracy nor stability.

One of the weights α, β and γ jumps in a central box of half the side. The errors are those of σ, ξ and u in their
weighted norms and of four eigenvalues, against the conforming method of one degree more; each is divided by that of the
conforming method of the same degree, and the worst counts. The degree is 1 in 2D and 0 in 3D. The inf-sup constant is
that of degree 0, in the weighted norm.
"""

import firedrake as fd
import numpy as np

import xg_firedrake as xg


def distances(solution: xg.Solution, reference: xg.Solution) -> np.ndarray:
    """Return the error of each field in its weighted norm."""
    weights = {name: 1 / weight if name == "xi" else weight for name, weight in solution.problem.weights.items()}
    gaps = {name: field - reference.fields[name] for name, field in solution.fields.items()}
    return np.sqrt([fd.assemble(weights[name] * fd.inner(gap, gap) * fd.dx) for name, gap in gaps.items()])


def measure(problem: xg.HodgeLaplace, regime: str) -> dict[str, float]:
    """Return XG's errors over AFW's, and its inf-sup constant."""
    degree = 3 - problem.n
    methods = xg.XG(degree, regime=regime), xg.AFW(degree, regime=regime), xg.AFW(degree + 1, regime=regime)
    *solutions, reference = (xg.solve(problem, method) for method in methods)
    broken, conforming = (distances(solution, reference) for solution in solutions)
    *spectra, values = (xg.eigenpairs(problem, method, 5, tolerance=1e-7).values[1:] for method in methods)
    of_broken, of_conforming = (np.abs(spectrum / values - 1).max() for spectrum in spectra)
    beta = xg.inf_sup(problem, xg.XG(0, regime=regime), tolerance=1e-3).beta
    return {"fields": (broken / conforming).max(), "eigenvalues": of_broken / of_conforming, "beta": beta}


# The verdict
if __name__ == "__main__":
    import itertools
    import warnings

    from demos.claims import BOXES, Demo, span

    CASES = [(n, k, regime) for n in (2, 3) for k in range(n + 1) for regime in ("primal", "dual")]
    warnings.filterwarnings("ignore", "For k = . the load must have mean zero")
    demo = Demo(__doc__)
    rows = []
    for n, k, regime in demo.pick(CASES, [(2, 1, "primal")]):
        mesh = xg.domain(BOXES[n], demo.pick(8, 4) if n == 2 else 4)
        x, cells = fd.SpatialCoordinate(mesh), fd.FunctionSpace(mesh, "DG", 0)
        core = fd.Function(cells).interpolate(np.prod([fd.conditional(abs(xi - 0.5) < 0.25, 1, 0) for xi in x]))
        f = (
            1 + x[0] * x[1] - 2 * x[0] ** 2
            if k in (0, n)
            else fd.as_vector([1 + x[0] * x[1], x[0] ** 2 - 2 * x[1], x[1]][:n])
        )
        names = [name for name, shift in [("sigma", -1), ("u", 0), ("xi", 1)] if 0 <= k + shift <= n]
        for jumping, contrast in itertools.product(names, demo.pick([1e-4, 1e-2, 1.0, 1e2, 1e4], [1e-4, 1.0])):
            weights = {name: fd.Function(cells).assign(1 + (contrast - 1) * (name == jumping) * core) for name in names}
            labels = {"n": n, "k": k, "regime": regime, "weight": jumping, "contrast": contrast}
            rows.append(labels | measure(xg.HodgeLaplace(mesh, k, f, weights=weights), regime))
    table = xg.Table(rows)
    demo.show(table)
    for column, what in [("fields", "σ, ξ and u"), ("eigenvalues", "the eigenvalues")]:
        demo.verdict(
            f"The errors of {what} are at most twice AFW's", table[column].max() < 2, f"{span(table[column])} times"
        )
    parts = table.groups("n", "k", "regime", "weight").values()
    least = min(part["beta"].min() / part["beta"][part["contrast"] == 1][0] for part in parts)
    demo.verdict(
        "The inf-sup constant keeps half of its value without a jump",
        least > 0.5,
        f"{span(table['beta'], '.3f')}, and {least:.0%} at least",
    )
    demo.finish()
