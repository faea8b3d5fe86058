"""Local postprocessing: on each cell, the conforming method of the other regime, with the numerical fluxes as its data.

At k = n in the primal regime this is Stenberg's method. For other k it follows G. Awanou, M. Fabien, J. Guzmán and
A. Stern, *Hybridization and postprocessing in finite element exterior calculus*.
"""

import warnings

import firedrake as fd
from ufl import dS, ds

from .._support.backend import assemble
from ..errors import InputError, XGWarning, require_type
from ..exterior import KForm, inner, normal_trace
from ..formulations.conforming import conforming_form
from ..formulations.load import impressed_load
from ..formulations.quadrature import with_data_quadrature
from ..formulations.terms import integral, on_cells, with_quadrature
from ..methods.discretization import Discretization
from ..methods.values import separate
from ..methods.xg import XG
from ..problem.hodge_laplace import gauge_field, sheets_of
from ..solvers.adjoint import not_differentiable
from ..solvers.face_values import has_two_values, one_sided_flux
from ..solvers.solution import Discrete, FieldSet, Solution, discrete


def _flux(solution: Solution, check: str) -> KForm:
    """Return the numerical flux of a check variable as each cell sees it."""
    discretization = discrete(solution).discretization
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "On interior faces with a condition", XGWarning)
        flux = KForm(getattr(solution.fluxes, check.removesuffix("_check")), discretization.spaces.form_degree(check))
    if not discretization.boundary.has_cuts:
        return flux
    central, correction = one_sided_flux(discretization, check, discrete(solution).forms())
    return discretization.boundary.joints * flux + (1 - discretization.boundary.joints) * (central + correction)


@not_differentiable("xg.postprocess")
def postprocess(solution: Solution) -> FieldSet:
    """Return σ, ξ and u in spaces of higher degree, cell by cell from the numerical fluxes of an XG solution.

    At k = n in the primal regime, and at k = 0 in the dual one, u gains an order in L². The manual lists what else
    does.
    """
    require_type("solution", solution, Solution)
    if not isinstance(solution.method, XG):
        raise InputError(
            "Postprocessing starts from numerical fluxes, which a conforming method does not have; use xg.XG."
        )
    own, primal = discrete(solution).discretization.with_resolved_data(), solution.method.regime == "primal"
    problem = own.problem
    needed = [link.normal_jump if primal else link.tangential_jump for link in own.links]
    if sheets_of(problem) and has_two_values(own) in needed:
        raise InputError(
            f"Postprocessing in this regime needs one flux on each face, and a Sheet has two; use"
            f" regime={'dual' if primal else 'primal'!r}."
        )
    degree = max(discrete(solution).discretization.spaces.polynomials[name].degree for name in solution.fields)
    local = Discretization(problem, XG(degree, "trimmed", "dual" if primal else "primal"))
    # The local problem does not see the constants in a scalar u that it only differentiates, so the mean is kept.
    keeps_mean = problem.k == (problem.n if primal else 0)
    names = (*local.cell_fields, *["multiplier"] * keeps_mean)
    space = fd.MixedFunctionSpace([local.spaces.of(name) for name in names])
    trial, test = (local.as_forms(names, arguments(space)) for arguments in (fd.TrialFunctions, fd.TestFunctions))

    form = conforming_form(local, trial, test, eliminate=False)
    form += on_cells(trial["plain_u"], test["multiplier"]) + on_cells(trial["multiplier"], test["plain_u"])
    load = on_cells(KForm(solution.u, problem.k), test["multiplier"])
    source = local.materials.stored(KForm(problem.f - solution.harmonic, problem.k, problem.mesh))
    load -= on_cells(source, test["weighted_u"])
    impressed = local.impressed
    if gauge := gauge_field(problem):
        impressed[gauge] = discrete(solution).forms()[gauge]
    load += impressed_load(local, impressed, test)
    for link in local.links:
        # Stokes' formula leaves ⟨lower, ι upper⟩, in which one of the two is a numerical flux.
        check, known = (link.normal_jump, link.lower) if primal else (link.tangential_jump, link.upper)
        fields = test | {known: _flux(solution, check)}
        term = (-1 if primal else 1) * inner(fields[link.lower], normal_trace(fields[link.upper]))
        load += integral(term("+"), dS) + integral(term, ds)

    result = assemble(fd.Tensor(with_quadrature(form, local)).solve(fd.Tensor(with_data_quadrature(load, local))))
    values = separate(local, names, result)
    values.pop("multiplier", None)
    return FieldSet(solution.problem, Discrete(local, values, discrete(solution).harmonic_forms))
