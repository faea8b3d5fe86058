"""Section 7: its four schemes, written with grad, curl and div in plain UFL, are the method for k-forms in 3D.

They are Poisson's equation with Neumann conditions (k = 0), the vector Laplacian with u·ν = 0 (k = 1) and with u × ν =
0 (k = 2), and Poisson's equation with Dirichlet conditions (k = 3). Each face has a normal ν, and ⟨p, q⟩ˢ sums over the
boundaries of the cells with the sign of ν. The spaces are those of Tables 1 and 3, with check spaces of degree r + 1.
With the trimmed ones, each scheme converges with order r + 1.
"""

import functools
from collections.abc import Callable

import firedrake as fd
from firedrake import avg, cross, curl, div, dS, ds, dx, grad, inner, jump
from ufl.classes import FacetJacobian

import xg_firedrake as xg


def cell_space(mesh: fd.MeshGeometry, k: int, j: int, r: int, family: str) -> fd.FunctionSpace:
    """Return the broken space of j-forms in the scheme for k-forms."""
    if family == "complete":
        degree = r + max(k, 1) - j
        return (fd.VectorFunctionSpace if j in (1, 2) else fd.FunctionSpace)(mesh, "DG", degree)
    name, degree = [("DG", r + 1), ("N1curl", r + 1), ("RT", r + 1), ("DG", r)][j]
    element = fd.FiniteElement(name, mesh.ufl_cell(), degree)
    return fd.FunctionSpace(mesh, fd.BrokenElement(element) if j in (1, 2) else element)


def solve_scheme(
    mesh: fd.MeshGeometry, k: int, f: object, r: int = 1, family: str = "trimmed", rho: float = 0.1, sign: float = 1
) -> dict[str, fd.Function]:
    """Return σ, ξ and u of the paper's scheme on the unit cube. `sign` = −1 spoils the averages in the fluxes."""
    # The unknowns. A check variable is a vector where it is the trace of a 1-form.
    spaces = {"u": cell_space(mesh, k, k, r, family)}
    scalars, vectors = (kind(mesh, "HDiv Trace", r + 1) for kind in (fd.FunctionSpace, fd.VectorFunctionSpace))
    if k > 0:
        spaces["sigma"] = cell_space(mesh, k, k - 1, r, family)
        spaces["sigma_check"] = spaces["u_star_check"] = vectors if k == 2 else scalars
    if k < 3:
        spaces["xi"] = cell_space(mesh, k, k + 1, r, family)
        spaces["u_check"] = spaces["xi_star_check"] = vectors if k == 1 else scalars
    space = fd.MixedFunctionSpace(list(spaces.values()))
    trial = dict(zip(spaces, fd.TrialFunctions(space), strict=True))
    test = dict(zip(spaces, fd.TestFunctions(space), strict=True))

    first, second = FacetJacobian(mesh)[:, 0], FacetJacobian(mesh)[:, 1]  # two edges of a face
    h = fd.sqrt(functools.reduce(fd.max_value, (inner(edge, edge) for edge in (first, second, first - second))))
    rho, sign = fd.Constant(rho), fd.Constant(sign)
    a, b, c, d = -rho * h, 1 / (4 * rho * h), rho * h, -1 / (4 * rho * h)

    # For a j-form: d, δ, and the two traces that pair with each other on a face.
    derivative = [grad, curl, div]
    coderivative = [None, lambda w: -div(w), curl, lambda w: -grad(w)]
    trace: list[Callable] = [lambda w, nu: w, lambda w, nu: cross(nu, cross(w, nu)), lambda w, nu: inner(w, nu)]
    star_trace: list[Callable] = [None, lambda w, nu: inner(w, nu), lambda w, nu: cross(w, nu), lambda w, nu: w]
    nu = fd.FacetNormal(mesh)

    def flux_term(
        j_trace: Callable, field: object, check: object, of_test: Callable, v: object, is_starred: bool
    ) -> fd.Form:
        """Return ⟨{field} + check, v⟩ˢ in their traces. A starred flux vanishes on the boundary."""
        inside = inner(sign * j_trace(avg(field), nu("+")) + check("+"), of_test(jump(v), nu("+"))) * dS
        return inside if is_starred else inside + inner(j_trace(field, nu) + check, of_test(v, nu)) * ds

    def check_equation(name: str, penalty: object, j_trace: Callable, field: object, is_starred: bool) -> fd.Form:
        """Return ⟨check − penalty ⟦field⟧, check′⟩. A jump is tangent to the face, so a vector check is too."""
        inside = inner(trial[name]("+") - penalty("+") * j_trace(jump(field), nu("+")), test[name]("+")) * dS
        outside = trial[name] if is_starred else trial[name] - penalty * j_trace(field, nu)
        return inside + inner(outside, test[name]) * ds

    u, v = trial["u"], test["u"]
    form = 0
    if k > 0:
        sigma, tau = trial["sigma"], test["sigma"]
        form += (inner(sigma, tau) + inner(derivative[k - 1](tau), u) + inner(sigma, coderivative[k](v))) * dx
        form -= flux_term(star_trace[k], u, trial["u_star_check"], trace[k - 1], tau, is_starred=True)
        form += flux_term(trace[k - 1], sigma, trial["sigma_check"], star_trace[k], v, is_starred=False)
        form += check_equation("sigma_check", a, star_trace[k], u, is_starred=False)
        form += check_equation("u_star_check", d, trace[k - 1], sigma, is_starred=True)
    if k < 3:
        xi, eta = trial["xi"], test["xi"]
        form += (inner(xi, eta) + inner(coderivative[k + 1](eta), u) + inner(xi, derivative[k](v))) * dx
        form += flux_term(trace[k], u, trial["u_check"], star_trace[k + 1], eta, is_starred=False)
        form -= flux_term(star_trace[k + 1], xi, trial["xi_star_check"], trace[k], v, is_starred=True)
        form += check_equation("xi_star_check", b, trace[k], u, is_starred=True)
        form += check_equation("u_check", c, star_trace[k + 1], xi, is_starred=False)

    w = fd.Function(space)
    options = {"mat_type": "aij", "pc_type": "lu", "pc_factor_mat_solver_type": "mumps", "mat_mumps_icntl_24": 1}
    fd.solve(form == -inner(f, v) * dx, w, solver_parameters=options | {"mat_mumps_icntl_14": 300})
    fields = {name: part for name, part in zip(spaces, w.subfunctions, strict=True) if not name.endswith("_check")}
    if k == 0:  # the constants are in the kernel
        fields["u"] -= float(fd.assemble(fields["u"] * dx))
    return fields


def distance_to_xg(k: int, r: int = 1, family: str = "trimmed", size: int = 2, sign: float = 1) -> float:
    """Return the largest relative L² distance between the fields of the paper's scheme and those of `xg.solve`."""
    mesh = xg.domain("cube", size)
    x, y, z = fd.SpatialCoordinate(mesh)
    f = x * y - z / 2 if k in (0, 3) else fd.as_vector([1 + x * y, z * x - 2 * y, y**2 + z])
    ours = xg.solve(xg.HodgeLaplace(mesh, k, f), xg.XG(r, family, rho=0.1, length=1, face_size="diameter"))
    printed = solve_scheme(mesh, k, f, r, family, rho=0.1, sign=sign)
    return max(fd.errornorm(field, printed[name]) / fd.norm(field) for name, field in ours.fields.items())


# The verdict
if __name__ == "__main__":
    from demos.claims import Demo, is_round_off, labelled

    # Each family has its lowest degree.
    CASES = [
        (k, int(family == "complete" and k in (1, 2)), family) for family in ("trimmed", "complete") for k in range(4)
    ]
    demo = Demo(__doc__)
    table = xg.Table(
        {"family": family, "k": k, "r": r, "distance": distance_to_xg(k, r, family)}
        for k, r, family in demo.pick(CASES, CASES[3:4])
    )
    demo.show(table, "_schemes")
    for (family,), part in table.groups("family").items():
        demo.verdict(
            f"The schemes equal `xg.XG` ({family}, k = {', '.join(map(str, part['k']))})",
            *is_round_off(part["distance"]),
        )
    demo.control("the averages with the wrong sign", *is_round_off([distance_to_xg(3, 0, sign=-1)]))

    rows = []
    for k, r in demo.pick([(k, r) for k in range(4) for r in (0, 1)], [(1, 0)]):
        sizes = demo.pick((4, 8, 12) if r == 0 else (4, 6, 9), (5, 8))
        study = xg.convergence(
            [xg.manufactured(xg.domain("cube", size), k) for size in sizes], xg.XG(r), progress=False
        )
        rows += labelled(study, k=k, r=r)
        rate = study["energy_rate"][-1]
        demo.verdict(f"The order is at least {r + 1} (k = {k}, r = {r})", rate > r + 0.85, f"{rate:.2f}")
    shown = ("k", "r", "h", "unknowns", "u", "u_rate", "energy", "energy_rate")
    demo.show(xg.Table({name: row[name] for name in shown} for row in rows))
    demo.finish()
