"""Theorem 5.2: as ρ → 0 the solution tends to the conforming one of its regime, with a constant that is uniform in h.

    ‖σ_h − σ_hᶜ‖ + ‖d(σ_h − σ_hᶜ)‖ + ‖u_h − u_hᶜ‖ + ‖d(u_h − u_hᶜ)‖ ≤ C ρ^½ ‖f‖.

The dual regime has ξ and δ for σ and d. Here the terms are added as squares. The distance is linear in f, so for the
worst load its square is an eigenvalue, and that gives the sharp C. It falls like ρ^½ itself: the true order is 1.
"""

import firedrake as fd
import numpy as np
import scipy.sparse
from scipy.sparse.linalg import LinearOperator, eigsh, splu

import xg_firedrake as xg
from xg_firedrake.exterior import d, delta, inner


def matrix(form: fd.Form, bcs: list[fd.DirichletBC] | None = None) -> scipy.sparse.csc_array:
    """Return the matrix of a bilinear form."""
    assembled = fd.assemble(form, bcs=bcs, mat_type="aij").petscmat
    return scipy.sparse.csr_array(assembled.getValuesCSR()[::-1], shape=assembled.getSize()).tocsc()


def worst_distance(name: str, size: int, k: int, method: xg.XG) -> float:
    """Return the largest distance to the conforming solution over all loads of norm 1, on a mesh of `xg.domain`."""
    problem = xg.HodgeLaplace(xg.domain(name, size, comm=fd.COMM_SELF), k)
    broken = xg.Forms(problem, method, "three")
    conforming = xg.Forms(problem, xg.AFW(method.degree, method.family, method.regime), "three")

    def product(trial: xg.Forms, names: tuple[str, ...], operator: object = lambda form: form) -> fd.Form:
        return sum(inner(operator(trial.trial[name]), operator(broken.test[name])) for name in names) * fd.dx

    names, derivative = (("sigma", "u"), d) if method.regime == "primal" else (("xi", "u"), delta)
    graph = matrix(product(broken, names) + product(broken, names, derivative))
    of_load = matrix(product(broken, ("u",)))
    mass = matrix(product(broken, broken.fields))
    solve_mass = splu(mass).solve
    solve_broken = splu(matrix(broken.a)).solve
    solve_conforming = splu(matrix(conforming.a, conforming.bcs)).solve

    # The conforming fields lie in the broken spaces, and their coefficients there are mass⁻¹ mixed x.
    is_free = fd.Function(conforming.space).assign(1)
    for condition in conforming.bcs:
        condition.zero(is_free)
    free = np.concatenate([part.dat.data_ro.ravel() for part in is_free.subfunctions])
    mixed = matrix(product(conforming, broken.fields)) @ scipy.sparse.diags_array(free)

    def difference(load: np.ndarray) -> np.ndarray:
        """Return the difference of the two solutions. As a matrix this is symmetric."""
        return solve_broken(load) - solve_mass(mixed @ solve_conforming(mixed.T @ solve_mass(load)))

    squared = LinearOperator(mass.shape, lambda f: of_load @ difference(graph @ difference(of_load @ f)), dtype=float)
    inverse = LinearOperator(mass.shape, solve_mass, dtype=float)
    (value,) = eigsh(squared, 1, mass, Minv=inverse, which="LA", tol=1e-4, return_eigenvectors=False)
    return float(np.sqrt(value))


# The verdict
if __name__ == "__main__":
    import dataclasses

    from demos.claims import BOXES, Demo, labelled, order, uniformity

    def study(n: int, k: int, method: xg.XG, sizes: tuple[int, ...], rhos: tuple[float, ...]) -> xg.Table:
        rows = []
        for size in sizes:
            for rho in rhos:
                distance = worst_distance(BOXES[n], size, k, dataclasses.replace(method, rho=rho))
                rows.append({"h": n**0.5 / size, "rho": rho, "distance": distance, "C": distance / rho**0.5})
        return xg.Table(rows)

    CASES = [(2, 1, 1, "primal"), (2, 1, 1, "dual"), (3, 1, 0, "primal"), (3, 2, 0, "dual")]
    demo = Demo(__doc__)
    rhos = demo.pick((1.0, 1e-1, 1e-2, 1e-3, 1e-4, 1e-5), (1e-2, 1e-3, 1e-4))
    rows = []
    for n, k, r, regime in demo.pick(CASES, CASES[:1]):
        part = study(n, k, xg.XG(r, regime=regime), demo.pick((4, 8, 16), (2, 4, 8)) if n == 2 else (2, 3, 4), rhos)
        rows += labelled(part, n=n, k=k, r=r, regime=regime)
        holds, measured = uniformity(part, "C", is_upper_bound=True)
        observed = order(part["rho"], part["distance"])
        demo.verdict(f"C is bounded (n = {n}, k = {k}, r = {r}, {regime})", holds, f"{measured}; order {observed:.2f}")
    demo.show(xg.Table(rows))
    slow = xg.XG(1, penalties={"b": lambda h, rho, L: 1 / (4 * rho**0.3 * h)})
    demo.control(
        "b ∝ ρ^(−0.3)", *uniformity(study(2, 1, slow, (2, 3, 4), (1e-2, 1e-4, 1e-6)), "C", is_upper_bound=True)
    )
    demo.finish()
