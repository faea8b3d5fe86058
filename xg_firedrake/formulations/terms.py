"""The terms that the formulations share."""

from collections.abc import Iterable

import ufl
from ufl import dS, ds, dx
from ufl.core.expr import Expr

from ..exterior import KForm, average, d, delta, inner, normal_jump, normal_trace, tangential_jump, wedge
from ..exterior.traces import outward_normal
from ..methods.fields import CHECK_FIELDS, Link
from .discretization import Discretization, Fields

# A form on faces, by the measure that it is to be integrated with. It is zero on the faces that are left out.
OnFaces = dict[ufl.Measure, KForm]


def total(forms: Iterable[ufl.Form]) -> ufl.Form:
    """Return the sum of forms, which may be none."""
    return sum(forms, ufl.Form([]))


def integral(integrand: Expr, measure: ufl.Measure) -> ufl.Form:
    """Return `integrand * measure`, or the empty form if an absent field makes the integrand zero."""
    return ufl.Form([]) if isinstance(integrand, ufl.classes.Zero) else integrand * measure


def on_cells(alpha: KForm, beta: KForm) -> ufl.Form:
    """Return (α, β)."""
    return integral(inner(alpha, beta), dx)


def on_faces(alpha: OnFaces, beta: OnFaces, weight: Expr | None = None) -> ufl.Form:
    """Return ⟨weight α, β⟩, for a weight that has one value on each face."""

    def weighted(measure: ufl.Measure) -> Expr:
        product = inner(alpha[measure], beta[measure])
        return product if weight is None else (weight("+") if measure is dS else weight) * product

    return total(integral(weighted(measure), measure) for measure in alpha if measure in beta)


def single_valued(omega: KForm) -> OnFaces:
    """Return a form that lives on the faces."""
    return {dS: omega("+"), ds: omega}


def mean(omega: KForm) -> OnFaces:
    """Return {ω}, which is ω on the boundary."""
    return {dS: average(omega), ds: omega}


def boundary_jump(discretization: Discretization, check: str, fields: Fields) -> OnFaces:
    """Return the jump of a check variable on the boundary: n∧ω or ι_n ω, where the boundary condition gives that."""
    omega, factor = fields[CHECK_FIELDS[check].source], discretization.boundary_factors[check]
    return {
        ds: factor * (wedge(outward_normal(omega.mesh), omega) if CHECK_FIELDS[check].normal else normal_trace(omega))
    }


def jump(discretization: Discretization, check: str, fields: Fields) -> OnFaces:
    """Return the jump that a check variable penalizes: Jσ, Ju, Nu or Nξ."""
    field = CHECK_FIELDS[check]
    return {dS: (tangential_jump if field.normal else normal_jump)(fields[field.source])} | boundary_jump(
        discretization, check, fields
    )


def signed(check: str, form: ufl.Form) -> ufl.Form:
    """Return the terms of a check variable with their sign: minus for a tangential jump, plus for a normal one."""
    return -form if CHECK_FIELDS[check].normal else form


def by_d(discretization: Discretization, link: Link, lower: Fields, upper: Fields) -> ufl.Form:
    """Return (dω, μ) − ⟨Jω, {μ}⟩, for the link's field ω in `lower` and its field μ in `upper`."""
    mu = upper[link.upper]
    return on_cells(d(lower[link.lower]), mu) - on_faces(jump(discretization, link.tangential_jump, lower), mean(mu))


def by_delta(discretization: Discretization, link: Link, lower: Fields, upper: Fields) -> ufl.Form:
    """Return (ω, δμ) + ⟨{ω}, Nμ⟩, which equals `by_d` after an integration by parts."""
    omega = lower[link.lower]
    return on_cells(omega, delta(upper[link.upper])) + on_faces(
        mean(omega), jump(discretization, link.normal_jump, upper)
    )


def mass(discretization: Discretization, name: str, trial: Fields, test: Fields) -> ufl.Form:
    """Return (ασ, τ), (γ⁻¹ξ, η) or (βu, v)."""
    return on_cells(discretization.materials.weigh(name, trial[name]), test[name])


def reaction(discretization: Discretization, trial: Fields, test: Fields) -> ufl.Form:
    """Return (κβu, v)."""
    weight = discretization.materials.reaction
    return on_cells(weight.times(trial["u"]), test["u"]) if weight else ufl.Form([])


def undifferentiated(discretization: Discretization, trial: Fields, test: Fields) -> ufl.Form:
    """Return (ασ, τ) + (γ⁻¹ξ, η) − (κβu, v)."""
    return total(mass(discretization, name, trial, test) for name in ("sigma", "xi")) - reaction(
        discretization, trial, test
    )
