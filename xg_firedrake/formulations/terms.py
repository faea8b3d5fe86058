"""The terms that the formulations share."""

from collections.abc import Callable, Iterable

import ufl
from ufl import dS, ds, dx
from ufl.core.expr import Expr

from ..exterior import KForm, average, d, delta, inner, normal_jump, normal_trace, tangential_jump
from ..methods.fields import FaceField
from .discretization import Fields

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


def J(omega: KForm) -> OnFaces:
    """Return the tangential jump, on interior faces only."""
    return {dS: tangential_jump(omega)}


def N(omega: KForm) -> OnFaces:
    """Return the normal jump, which is ι_n ω on the boundary."""
    return {dS: normal_jump(omega), ds: normal_trace(omega)}


def jump(field: FaceField, fields: Fields) -> OnFaces:
    """Return the jump that a check variable penalizes."""
    return (J if field.normal else N)(fields[field.source])


Coupling = Callable[[KForm, KForm], ufl.Form]


def by_d(omega: KForm, mu: KForm) -> ufl.Form:
    """Return (dω, μ) − ⟨Jω, {μ}⟩, which is (dω, μ) with central fluxes."""
    return on_cells(d(omega), mu) - on_faces(J(omega), mean(mu))


def by_delta(omega: KForm, mu: KForm) -> ufl.Form:
    """Return (ω, δμ) + ⟨{ω}, Nμ⟩, which equals `by_d` after an integration by parts."""
    return on_cells(omega, delta(mu)) + on_faces(mean(omega), N(mu))


def masses(trial: Fields, test: Fields) -> ufl.Form:
    """Return (σ, τ) + (ξ, η)."""
    return on_cells(trial["sigma"], test["sigma"]) + on_cells(trial["xi"], test["xi"])
