"""Theorem 4.1: the form B = (σ, τ) + (ξ, η) + (dσ, v) + (ξ, dv) + (dτ, u) + (η, du) has an inf-sup constant β > 0.

The norm is that of HΛᵏ⁻¹ × L² × HΛᵏ. The form splits along the eigenfunctions of the Hodge Laplacian, which gives the
sharp constant. With t = λ/(1 + λ), an exact eigenfunction has the constant t, and a coexact one (√(1 + 4t) − 1)/2. On
the unit box the lowest λ are kπ² and (k + 1)π². Stable conforming spaces must approach that value.
"""

import math

import firedrake as fd

import xg_firedrake as xg


def sharp_constant(n: int, k: int) -> float:
    """Return β on the unit square or cube, from the spectrum."""
    exact, coexact = (value / (1 + value) for value in (k * math.pi**2, (k + 1) * math.pi**2))
    candidates = [exact] if k > 0 else []
    candidates += [(math.sqrt(1 + 4 * coexact) - 1) / 2] if k < n else []
    return min(candidates)


def conforming_constant(mesh: fd.MeshGeometry, k: int, degree: int = 0) -> float:
    """Return β in the spaces of Arnold, Falk and Winther."""
    return xg.inf_sup(xg.HodgeLaplace(mesh, k), xg.AFW(degree), tolerance=1e-7).beta


def lagrange_constant(mesh: fd.MeshGeometry) -> float:
    """Return β for k = n with continuous linear vectors for σ. They are conforming too, but form no complex with u."""
    space = fd.VectorFunctionSpace(mesh, "CG", 1) * fd.FunctionSpace(mesh, "DG", 0)
    sigma, u = fd.TrialFunctions(space)
    tau, v = fd.TestFunctions(space)
    form = (fd.inner(sigma, tau) + fd.div(sigma) * v + fd.div(tau) * u) * fd.dx
    norm = (fd.inner(sigma, tau) + fd.div(sigma) * fd.div(tau) + u * v) * fd.dx
    return xg.form_inf_sup(form, norm).beta


# The verdict
if __name__ == "__main__":
    from demos.claims import BOXES, Demo, Evidence, order

    def approaches(part: xg.Table) -> Evidence:
        """The error of an eigenvalue has order 2 in these spaces. Towards any other value the order would be 0."""
        rate = order(1 / part["size"], part["gap"])
        return Evidence(rate > 1.75 and part["gap"][-1] < 1e-3, f"{part['beta'][-1]:.5f}, with order {rate:.2f}")

    def row(n: int, k: int, size: int, beta: float) -> dict[str, float]:
        limit = sharp_constant(n, k)
        return {"n": n, "k": k, "size": size, "beta": beta, "limit": limit, "gap": abs(beta - limit)}

    demo = Demo(__doc__)
    table = xg.Table(
        row(n, k, size, conforming_constant(xg.domain(BOXES[n], size), k))
        for n, k in demo.pick([(2, 0), (2, 1), (2, 2), (3, 1)], [(2, 2)])
        for size in ((4, 8, 16) if n == 2 else (2, 4, 6))
    )
    demo.show(table)
    for (n, k), part in table.groups("n", "k").items():
        demo.verdict(f"β tends to {sharp_constant(n, k):.5f} (n = {n}, k = {k})", *approaches(part))
    broken = xg.Table(row(2, 2, size, lagrange_constant(xg.domain("square", size))) for size in (4, 8))
    demo.control("Lagrange vectors for σ", *approaches(broken))
    demo.finish()
