"""The check variables and the numerical fluxes of a solution."""

import functools
from collections.abc import Callable, Mapping

import firedrake as fd
from ufl import dS

from ..exterior import KForm, contract, wedge
from ..exterior.algebra import form_size
from ..exterior.traces import outward_normal
from ..formulations.discretization import Discretization, Fields
from ..formulations.terms import OnFaces, jump, mean, on_faces, single_valued
from ..methods.fields import CHECK_FIELDS
from ..methods.xg import average_degree
from .reduced import FreeUnknowns, ReducedSystem


class FaceValues:
    """Four forms on the faces, as Functions with Cartesian proxies in `HDiv Trace` spaces, computed when first used.

    None depends on an orientation of the faces. A form is None where it does not exist: `sigma` and `u_star` at
    k = 0, `u` and `xi_star` at k = n.
    """

    def __init__(self, compute: Callable[[str], fd.Function | None]) -> None:
        self._compute = functools.cache(compute)

    @property
    def sigma(self) -> fd.Function | None:
        """σ̌ or σ̂: the tangential part of a (k−1)-form."""
        return self._compute("sigma_check")

    @property
    def u(self) -> fd.Function | None:
        """ǔ or û: the tangential part of a k-form."""
        return self._compute("u_check")

    @property
    def u_star(self) -> fd.Function | None:
        """ǔ⋆ or û⋆: the normal part n∧ι_n of a k-form. It is zero on the boundary."""
        return self._compute("u_star_check")

    @property
    def xi_star(self) -> fd.Function | None:
        """ξ̌⋆ or ξ̂⋆: the normal part n∧ι_n of a (k+1)-form. It is zero on the boundary."""
        return self._compute("xi_star_check")

    def __repr__(self) -> str:
        return "FaceValues(sigma, u, u_star, xi_star)"


def _central_flux(name: str, fields: Fields) -> OnFaces:
    """Return the part of the average that the check variable `name` is added to."""
    field = CHECK_FIELDS[name]
    average, normal = mean(fields[field.target]), single_valued(outward_normal(fields[field.target].mesh))
    if field.normal:
        return {dS: wedge(normal[dS], contract(normal[dS], average[dS]))}
    return {measure: contract(normal[measure], wedge(normal[measure], value)) for measure, value in average.items()}


def _check_variable(discretization: Discretization, name: str, unknowns: Mapping[str, fd.Function], fields: Fields) -> OnFaces:
    """Return a check variable from the formulation's own unknowns where it has them: penalty × jump loses digits."""
    field = CHECK_FIELDS[name]
    if name in unknowns:
        return single_valued(fields[name])
    if f"{field.stem}_hat" in unknowns:
        return {measure: single_valued(fields[f"{field.stem}_hat"])[measure] - value for measure, value in _central_flux(name, fields).items()}
    penalty = single_valued(KForm(discretization.penalties[field.penalty], 0))
    return {measure: wedge(penalty[measure], value) for measure, value in jump(field, fields).items()}


def face_value(discretization: Discretization, unknowns: Mapping[str, fd.Function], flux: bool, name: str) -> fd.Function | None:
    """Return the check variable `name`, or with `flux` its numerical flux."""
    if name not in discretization.check_fields:
        return None
    field, n, k = CHECK_FIELDS[name], discretization.n, discretization.form_degree(name)
    degree = max(discretization.spaces[name].degree, average_degree(field, discretization.spaces, n, discretization.k))
    space = discretization.trace_space(degree, form_size(n, k))
    trial, test = (single_valued(KForm(argument(space), k)) for argument in (fd.TrialFunction, fd.TestFunction))

    fields = discretization.as_forms(unknowns, unknowns.values())
    load = on_faces(_check_variable(discretization, name, unknowns, fields), test)
    if flux:
        load += on_faces(_central_flux(name, fields), test)
    # The space holds the value, so projecting changes nothing. The mass matrix has one block for each face.
    value, _ = ReducedSystem(on_faces(trial, test), FreeUnknowns(space, []), {}).solve(fd.assemble(load))
    value.rename(field.stem + ("_hat" if flux else "_check"))
    return value
