"""Section 3: the seven-, four- and three-field formulations have one solution, and the method is consistent.

The check variables are σ̌ = a Nu, ξ̌⋆ = b Ju, ǔ = c Nξ and ǔ⋆ = d Jσ, where J and N are the tangential and the normal
jump. If their spaces hold those jumps, eliminating them changes nothing. By Remark 3.1 the exact solution satisfies the
discrete equations with all four zero. So if it lies in the spaces, it is the discrete solution.
"""

import firedrake as fd

import xg_firedrake as xg
from xg_firedrake.exterior import average, inner, tangential_jump


def reductions(problem: xg.HodgeLaplace, method: xg.XG, seven_field_method: xg.XG | None = None) -> xg.Table:
    """Return the distance of each formulation's solution to the seven-field one, relative and in the paper's norm."""
    seven = xg.solve(problem, seven_field_method or method, "seven")
    rows = []
    for formulation in ("seven", "four-I", "four-II", "three"):
        solution = xg.solve(problem, method, formulation)
        distance = xg.error_norms(solution, seven).energy / xg.norms(seven).energy
        rows.append({"formulation": formulation, "unknowns": solution.info.unknowns, "distance": distance})
    return xg.Table(rows)


def consistency_error(size: int = 3, rho: float = 1.0, without_average: bool = False) -> float:
    """Return the relative error of the seven-field method for a linear u, or that of its check variables if larger.

    `without_average` spoils the method: the flux of ξ loses its average, and is the check variable alone.
    """
    mesh = xg.domain("square", size)
    x, y = fd.SpatialCoordinate(mesh)
    problem = xg.manufactured(mesh, 1, (1 + 2 * x - y, 3 * x + y))
    forms = xg.Forms(problem, xg.XG(1, rho=rho), "seven")
    of_average = inner(tangential_jump(forms.test["u"]), average(forms.trial["xi"])) * fd.dS
    form = forms.a + fd.Constant(float(without_average)) * of_average
    w = fd.Function(forms.space)
    fd.solve(form == forms.L, w, bcs=forms.bcs, solver_parameters=forms.solver_parameters)
    solution = forms.solution(w)
    checks = [part for name, part in zip(forms.fields, w.subfunctions, strict=True) if name.endswith("_check")]
    largest_check = max(mesh.comm.allgather(max(abs(part.dat.data_ro).max(initial=0) for part in checks)))
    return max(xg.error_norms(solution).energy, largest_check) / xg.norms(solution).energy


# The verdict
if __name__ == "__main__":
    from demos.claims import BOXES, Demo, is_round_off, labelled

    demo = Demo(__doc__)
    rows = []
    for n, degree in demo.pick([(2, 1), (3, 0)], [(2, 1)]):
        rows += labelled(reductions(xg.manufactured(xg.domain(BOXES[n], 3), 1), xg.XG(degree, rho=1.0)), n=n)
    table = xg.Table(rows)
    demo.show(table)
    demo.verdict("The formulations agree", *is_round_off(table["distance"], 1e-10))
    small = xg.XG(1, rho=1.0, spaces={"xi_star_check": 0})
    broken = reductions(xg.manufactured(xg.domain("square", 3), 1), xg.XG(1, rho=1.0), small)
    demo.control("the space of ξ̌⋆ does not hold the jump of u", *is_round_off(broken["distance"], 1e-10))
    demo.verdict("A solution in the spaces is reproduced", *is_round_off([consistency_error()], 1e-11))
    demo.control("the flux of ξ has no average", *is_round_off([consistency_error(without_average=True)], 1e-11))
    demo.finish()
