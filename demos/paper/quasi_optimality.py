"""Corollary 4.6, first part: the error is at most C times that of the best approximation, uniformly in ρ and h.

    |||σ − σ_h||| + ‖ξ − ξ_h‖ + |||u − u_h||| ≤ C inf (|||σ − τ||| + ‖ξ − η‖ + |||u − v|||).

Here the three terms are added as squares. The best approximation is the projection in that norm. The ratio is measured
for one smooth solution. Its largest value over all continuous fields of two degrees more is an eigenvalue, and is the
sharp C for those. Over all fields there is none, since the form has traces of ξ that its L² norm does not bound. At ρ =
1 constants settle only when h is about L/50, so the length scale is L = 32 in 3D, and for the sharp C at that ρ.
"""

import firedrake as fd
import numpy as np
import scipy.linalg

import xg_firedrake as xg
from xg_firedrake.exterior import KForm, d, delta


def error_over_best(problem: xg.HodgeLaplace, method: xg.XG) -> float:
    """Return the error of a method over that of the best approximation, for a problem from `xg.manufactured`."""
    forms = xg.Forms(problem, method, "three")
    u = KForm(problem.exact, problem.k)
    exact = fd.as_vector([*(-delta(u)).components, *(-d(u)).components, *u.components])
    moments = fd.replace(forms.norm, {fd.TrialFunction(forms.space): exact})
    best = fd.Function(forms.space)
    fd.solve(forms.norm == moments, best, solver_parameters=forms.solver_parameters)
    return xg.error_norms(xg.solve(problem, method)).energy / xg.error_norms(forms.solution(best)).energy


def worst_ratio(size: int, method: xg.XG, k: int = 1) -> float:
    """Return the largest error over the best on the square, among continuous σ, ξ and u of degree r + 2."""
    mesh = xg.domain("square", size, comm=fd.COMM_SELF)
    forms = xg.Forms(xg.HodgeLaplace(mesh, k), method, "three")
    smooth = fd.MixedFunctionSpace(
        [
            (fd.VectorFunctionSpace if part.value_shape else fd.FunctionSpace)(mesh, "CG", method.degree + 2)
            for part in forms.space
        ]
    )

    def matrix(form: fd.Form, rows: fd.FunctionSpace, columns: fd.FunctionSpace) -> np.ndarray:
        arguments = dict(zip(form.arguments(), (fd.TestFunction(rows), fd.TrialFunction(columns)), strict=True))
        return fd.assemble(fd.replace(form, arguments), mat_type="aij").petscmat[:, :]

    # The method and the best approximation, as matrices from the smooth fields to the discrete ones.
    own = forms.space
    gram = matrix(forms.norm, own, own)
    galerkin = np.linalg.solve(matrix(forms.a, own, own), matrix(forms.a, own, smooth))
    projection = np.linalg.solve(gram, matrix(forms.norm, own, smooth))

    # By Pythagoras, the squared error is the best one plus the squared distance between the two.
    whole = matrix(forms.norm, smooth, smooth)
    best = whole - projection.T @ gram @ projection
    distance = (galerkin - projection).T @ gram @ (galerkin - projection)
    last = len(whole) - 1
    # Both vanish on the fields that are discrete already, which a little of the whole norm leaves out.
    (value,) = scipy.linalg.eigvalsh(distance, best + 1e-6 * whole, subset_by_index=(last, last))
    return float(np.sqrt(1 + value))


# The verdict
if __name__ == "__main__":
    import dataclasses

    from demos.claims import BOXES, Demo, labelled, uniformity

    def study(n: int, k: int, method: xg.XG, sizes: tuple[int, ...], rhos: tuple[float, ...]) -> xg.Table:
        problems = {n**0.5 / size: xg.manufactured(xg.domain(BOXES[n], size), k) for size in sizes}
        return xg.Table(
            {"h": h, "rho": rho, "ratio": error_over_best(problem, dataclasses.replace(method, rho=rho))}
            for h, problem in problems.items()
            for rho in rhos
        )

    CASES = [(2, 1, 0, "primal"), (2, 1, 1, "primal"), (2, 1, 1, "dual"), (2, 2, 1, "primal"), (3, 1, 0, "primal")]
    demo = Demo(__doc__)
    rhos = demo.pick((1.0, 1e-2, 1e-4, 1e-6), (1e-2, 1e-3, 1e-4))
    rows = []
    for n, k, r, regime in demo.pick(CASES, CASES[:1]):
        sizes = demo.pick((8, 16, 32, 64), (4, 8, 16)) if n == 2 else (2, 4, 8)
        part = study(n, k, xg.XG(r, regime=regime, length=1 if n == 2 else 32), sizes, rhos)
        rows += labelled(part, n=n, k=k, r=r, regime=regime)
        holds, measured = uniformity(part, "ratio", is_upper_bound=True)
        demo.verdict(
            f"The ratio settles (n = {n}, k = {k}, r = {r}, {regime})",
            holds and part["ratio"].min() > 1 - 1e-4,
            measured,
        )
    demo.show(xg.Table(rows))
    # With all four penalties strong, the method locks.
    locking = xg.XG(0, penalties={"a": lambda h, rho, L: -1 / (4 * rho * h), "c": lambda h, rho, L: 1 / (4 * rho * h)})
    demo.control(
        "four strong penalties", *uniformity(study(2, 1, locking, (4, 8, 16), (1e-2,)), "ratio", is_upper_bound=True)
    )

    if demo.is_full:
        table = xg.Table(
            {"h": 2**0.5 / size, "rho": rho, "C": worst_ratio(size, xg.XG(0, rho=rho, length=32 if rho == 1 else 1))}
            for size in (3, 6, 12)
            for rho in (1.0, 1e-2, 1e-3, 1e-4)
        )
        demo.show(table, "_sharp")
        demo.verdict("The sharp C settles (n = 2, k = 1, r = 0, primal)", *uniformity(table, "C", is_upper_bound=True))
        table = xg.Table({"h": 2**0.5 / size, "C": worst_ratio(size, locking)} for size in (2, 4, 8))
        demo.control("the sharp C with four strong penalties", *uniformity(table, "C", is_upper_bound=True))
    demo.finish()
