"""The check variables and the numerical fluxes of a solution."""

import functools
import warnings
from collections.abc import Mapping
from typing import NamedTuple

import firedrake as fd

from .._support.backend import assemble
from ..condensation.conditioning import advice
from ..errors import InputError, XGWarning
from ..exterior import KForm, average, contract, inner, wedge
from ..exterior.calculus import component_count, is_tangent_vector
from ..exterior.traces import outward_normal
from ..formulations.load import sheet_jump
from ..formulations.quadrature import with_data_quadrature
from ..formulations.terms import (
    BOUNDARY,
    JOINTS,
    OnFaces,
    jump,
    on_faces,
    on_joints,
    one_sided_jump,
    single_valued,
    with_degree,
)
from ..linalg.free_unknowns import FreeUnknowns, ReducedSystem
from ..mesh.geometry import geometry_degree, is_curved
from ..methods.discretization import Discretization, Fields
from ..methods.fields import CHECK_FIELDS, VIEWS, FaceField, flux_name
from ..problem.hodge_laplace import sheets_of
from .adjoint import not_differentiable
from .round_off import NOTICEABLE, expected_round_off


class Source(NamedTuple):
    """What the values on faces are computed from, and the harmonic part of the load, unless it is a state in time."""

    discretization: Discretization
    unknowns: Mapping[str, fd.Function]
    harmonic: fd.Function | None


class FaceValues:
    """Four forms on the faces, as Functions with Cartesian proxies in `HDiv Trace` spaces, computed when first used.

    None depends on an orientation of the faces. A form is None where it does not exist: `sigma` and `u_star` at
    k = 0, `u` and `xi_star` at k = n.
    """

    def __init__(self, source: Source, centred: Source, are_fluxes: bool) -> None:
        """`centred` is the source without an offset in u, which only the fluxes of u need."""
        self._source = source
        self._are_fluxes = are_fluxes

        @functools.cache
        def compute(name: str) -> fd.Function | None:
            discretization, unknowns, _ = source if are_fluxes and CHECK_FIELDS[name].target in VIEWS else centred
            return face_value(discretization, unknowns, are_fluxes, name)

        self._compute = compute

    @property
    def sigma(self) -> fd.Function | None:
        """σ̌ or σ̂, the tangential part of a (k−1)-form."""
        return self._compute("sigma_check")

    @property
    def u(self) -> fd.Function | None:
        """ǔ or û, the tangential part of a k-form."""
        return self._compute("u_check")

    @property
    def u_star(self) -> fd.Function | None:
        """ǔ⋆ or û⋆, the normal part n∧ι_n of a k-form."""
        return self._compute("u_star_check")

    @property
    def xi_star(self) -> fd.Function | None:
        """ξ̌⋆ or ξ̂⋆, the normal part n∧ι_n of a (k+1)-form."""
        return self._compute("xi_star_check")

    def __repr__(self) -> str:
        return "FaceValues(sigma, u, u_star, xi_star)"


def source_of_fluxes(values: FaceValues) -> Source:
    """Return what numerical fluxes are computed from, or raise if the values are check variables."""
    if not values._are_fluxes:
        raise InputError("These are the check variables; the local solvers take solution.fluxes.")
    if values._source.harmonic is None:
        raise InputError("These are the fluxes of a state in time; the local solvers take those of a solution.")
    return values._source


def _part(field: FaceField, omega: KForm, normal: KForm) -> KForm:
    """Return the normal or the tangential part of a form on faces."""
    return wedge(normal, contract(normal, omega)) if field.normal else contract(normal, wedge(normal, omega))


def robin_flux(discretization: Discretization, name: str, fields: Fields) -> KForm:
    """Return what Robin conditions add to the data that stand for the numerical flux of a check variable."""
    field = CHECK_FIELDS[name]
    data = discretization.boundary_data
    gap = one_sided_jump(fields[field.source] - data[field.source], field.normal)
    return gap * discretization.boundary.robin.get(name, 0)


def one_sided_flux(discretization: Discretization, name: str, fields: Fields) -> tuple[KForm, KForm]:
    """Return the two terms of a numerical flux on the boundary or a bank: the field or its data, and the check."""
    field = CHECK_FIELDS[name]
    factor = discretization.boundary.factors[name]
    data = discretization.boundary_data
    central = factor * fields[field.target] + (1 - factor) * data[field.target]
    gap = factor * one_sided_jump(fields[field.source] - data[field.source], field.normal)
    central = _part(field, central, outward_normal(discretization.mesh)) + robin_flux(discretization, name, fields)
    return central, discretization.scaled_penalties[field.penalty] * gap


def forms_on_faces(
    discretization: Discretization, name: str, unknowns: Mapping[str, fd.Function], flux: bool
) -> OnFaces:
    """Return a check variable or its flux, from the formulation's unknowns if it can: penalty × jump loses digits."""
    field = CHECK_FIELDS[name]
    fields = discretization.as_forms(unknowns, unknowns.values())
    central = _part(field, average(fields[field.target]), outward_normal(discretization.mesh)("+"))
    outer_central, outer_check = one_sided_flux(discretization, name, fields)
    if name in unknowns:
        check = fields[name]("+")
    elif any(a.name == f"{name}_holds_jump" for a in discretization.assumptions.broken):
        raise InputError(f"This solution was stored without {name}, which its jump does not determine; solve it again.")
    elif flux_name(name) in unknowns and not sheets_of(discretization.problem):
        check = fields[flux_name(name)]("+") - central
    else:
        gap = jump(discretization, name, fields)[JOINTS]
        if name == discretization.sheet_check and sheets_of(discretization.problem):
            gap -= sheet_jump(discretization)
        check = discretization.scaled_penalties[field.penalty]("+") * gap
    values = on_joints(discretization, check + central * int(flux))
    values[BOUNDARY] = (fields[name] if name in unknowns else outer_check) + outer_central * int(flux)
    if discretization.boundary.has_cuts:
        values[JOINTS] += (1 - discretization.boundary.joints("+")) * average(outer_check + outer_central * int(flux))
    return values


def has_two_values(discretization: Discretization) -> str:
    """Return the check variable of the numerical flux that jumps at a sheet."""
    return "xi_star_check" if discretization.k < discretization.n else "sigma_check"


def _for_both_sides(omega: KForm) -> KForm:
    """Return a form on interior faces. On a surface it is the vector with the same traces from either cell."""
    if not is_tangent_vector(omega):
        return omega
    own, other = (outward_normal(omega.mesh)(side) for side in "+-")
    across = (own - other) * (1 / (1 - inner(own, other)))
    return omega + (across - own) * inner(omega, own)


@not_differentiable("values on faces")
def face_value(
    discretization: Discretization, unknowns: Mapping[str, fd.Function], flux: bool, name: str
) -> fd.Function | None:
    """Return the check variable `name`, or with `flux` its numerical flux."""
    if discretization.conforming:
        raise InputError("A conforming method has no check variables or numerical fluxes; use xg.XG.")
    if name not in discretization.check_fields:
        return None
    if (round_off := expected_round_off(discretization, "three")) > NOTICEABLE:
        warnings.warn(
            f"Round-off may change the values on faces by {round_off:.0e} of their size; {advice(discretization)}.",
            XGWarning,
            stacklevel=3,
        )
    on_sheets = flux and sheets_of(discretization.problem) and name == has_two_values(discretization)
    if name in discretization.boundary.checks_on_cuts or on_sheets:
        warnings.warn(
            f"On interior faces with a condition, {flux_name(name) if flux else name} has a value for each side, and"
            " this is their mean. For what leaves through such faces, integrate the jump of sigma, xi or u over dS.",
            XGWarning,
            stacklevel=3,
        )
    k = discretization.spaces.form_degree(name)
    mesh = discretization.mesh
    degree = discretization.spaces.face_degree(flux_name(name)) + geometry_degree(mesh) - 1
    space = discretization.spaces.on_faces(degree, component_count(mesh, k))
    trial, test = (single_valued(KForm(argument(space), k)) for argument in (fd.TrialFunction, fd.TestFunction))

    values = forms_on_faces(discretization, name, unknowns, flux)
    values[JOINTS] = _for_both_sides(values[JOINTS])
    # On a flat mesh the space holds all but the boundary data. The mass matrix has one block for each face.
    mass = on_faces(trial, test)
    load = with_data_quadrature(on_faces(values, test), discretization)
    if is_curved(mesh):
        mass, load = (with_degree(form, 2 * degree + 2) for form in (mass, load))
    value, _ = ReducedSystem(mass, FreeUnknowns(space, []), {}).solve(assemble(load))
    value.rename(flux_name(name) if flux else name)
    return value
