"""The check variables and the numerical fluxes of a solution."""

import functools
import warnings
from collections.abc import Callable, Mapping

import firedrake as fd
from ufl import dS, ds

from ..compilation import assemble
from ..errors import InputError, XGWarning
from ..exterior import KForm, average, contract, wedge
from ..exterior.algebra import form_size
from ..exterior.traces import outward_normal
from ..formulations.discretization import Discretization, Fields
from ..formulations.load import with_data_quadrature
from ..formulations.terms import OnFaces, boundary_jump, jump, on_faces, single_valued
from ..methods.fields import CHECK_FIELDS, FaceField, flux_name
from .reduced import FreeUnknowns, ReducedSystem
from .round_off import NOTICEABLE, expected_round_off


class FaceValues:
    """Four forms on the faces, as Functions with Cartesian proxies in `HDiv Trace` spaces, computed when first used.

    None depends on an orientation of the faces. A form is None where it does not exist: `sigma` and `u_star` at
    k = 0, `u` and `xi_star` at k = n.
    """

    def __init__(self, compute: Callable[[str], fd.Function | None]) -> None:
        self._compute = functools.cache(compute)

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


def _part(field: FaceField, values: OnFaces) -> OnFaces:
    """Return the normal or the tangential part of a form on faces."""
    normal = single_valued(outward_normal(values[dS].mesh))
    if field.normal:
        return {measure: wedge(normal[measure], contract(normal[measure], value)) for measure, value in values.items()}
    return {measure: contract(normal[measure], wedge(normal[measure], value)) for measure, value in values.items()}


def _central_flux(discretization: Discretization, name: str, fields: Fields) -> OnFaces:
    """Return what a check variable is added to: an average, or the data where the boundary condition gives them."""
    field, factor = CHECK_FIELDS[name], discretization.boundary_factors[name]
    own, data = fields[field.target], discretization.boundary_data[field.target]
    return _part(field, {dS: average(own), ds: factor * own + (1 - factor) * data})


def _check_variable(
    discretization: Discretization, name: str, unknowns: Mapping[str, fd.Function], fields: Fields
) -> OnFaces:
    """Return a check variable from the formulation's own unknowns where it has them: penalty × jump loses digits."""
    if name in unknowns:
        return single_valued(fields[name])
    if any(a.name == f"{name}_holds_jump" for a in discretization.assumptions.broken):
        raise InputError(f"This solution was stored without {name}, which its jump does not determine; solve it again.")
    penalty, own = discretization.penalties[CHECK_FIELDS[name].penalty], jump(discretization, name, fields)
    on_boundary = penalty * (own[ds] - boundary_jump(discretization, name, discretization.boundary_data)[ds])
    if flux_name(name) in unknowns:
        return {dS: fields[flux_name(name)]("+") - _central_flux(discretization, name, fields)[dS], ds: on_boundary}
    return {dS: penalty("+") * own[dS], ds: on_boundary}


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
            f"Round-off may change the values on faces by {round_off:.0e} of their size; use a less extreme rho, or"
            " less extreme weights.",
            XGWarning,
            stacklevel=3,
        )
    k = discretization.form_degree(name)
    space = discretization.trace_space(discretization.face_degree(flux_name(name)), form_size(discretization.n, k))
    trial, test = (single_valued(KForm(argument(space), k)) for argument in (fd.TrialFunction, fd.TestFunction))

    fields = discretization.as_forms(unknowns, unknowns.values())
    load = on_faces(_check_variable(discretization, name, unknowns, fields), test)
    if flux:
        load += on_faces(_central_flux(discretization, name, fields), test)
    # The space holds all but the boundary data, which are projected. The mass matrix has one block for each face.
    value, _ = ReducedSystem(on_faces(trial, test), FreeUnknowns(space, []), {}).solve(
        assemble(with_data_quadrature(load, discretization))
    )
    value.rename(flux_name(name) if flux else name)
    return value
