"""Problems with known solutions."""

import dataclasses
import math
import warnings
from collections.abc import Mapping
from typing import Any

import firedrake as fd
import numpy as np
import ufl
from pyadjoint import stop_annotating
from ufl.core.expr import Expr

from ..errors import InputError, XGWarning
from ..exterior import KForm, d, delta
from ..exterior.algebra import basis_axes
from ..exterior.calculus import tangent_part
from ..mesh.geometry import bounding_box, cell_vertices, is_surface, volumes
from ..mesh.periodicity import is_periodic
from .boundary import Condition, Natural, gives, with_data
from .coefficients import acting
from .continuity import jumping_traces, may_jump
from .data import as_proxy
from .hodge_laplace import HodgeLaplace, check_form_degree, sheets_of


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Manufactured(HodgeLaplace):
    """A problem that knows its solution u, as `exact`."""

    exact: Any = dataclasses.field(kw_only=True)


def _weighted(weights: Mapping[str, Expr], name: str, omega: KForm, inverse: bool = False) -> KForm:
    if name not in weights:
        return omega
    weight = acting(weights[name], omega.mesh)
    return KForm((ufl.inv(weight) if inverse else weight) * omega.proxy, omega.k, omega.mesh)


def _derivatives(u: KForm, weights: Mapping[str, Expr]) -> dict[str, KForm]:
    return {
        "sigma": -_weighted(weights, "sigma", delta(_weighted(weights, "u", u)), inverse=True),
        "xi": -_weighted(weights, "xi", d(u)),
    }


def exact_fields(u: KForm, weights: Mapping[str, Expr]) -> dict[str, Expr]:
    """Return the proxies of those of σ, ξ and u that exist."""
    u = tangent_part(u)
    return {name: form.proxy for name, form in {**_derivatives(u, weights), "u": u}.items() if form.components}


def _with_fields(boundary: Any, fields: Mapping[str, Expr], n: int, k: int) -> Any:
    if isinstance(boundary, Mapping):
        return {key: _with_fields(condition, fields, n, k) for key, condition in {None: Natural(), **boundary}.items()}
    if not isinstance(boundary, Condition):
        return _with_fields(Natural(), fields, n, k)
    return with_data(boundary, **{name: value for name, value in fields.items() if gives(boundary, name, n, k)})


def _waves(mesh: fd.MeshGeometry, k: int) -> Expr:
    """Return an eigenform of the box: sines along each component's own axes, and cosines along the others."""
    low, high = bounding_box(mesh)
    angles = [
        fd.Constant(math.pi / (b - a)) * (x - fd.Constant(a))
        for x, a, b in zip(fd.SpatialCoordinate(mesh), low, high, strict=True)
    ]
    components = [
        (number + 1) * math.prod((ufl.sin if i in axes else ufl.cos)(angle) for i, angle in enumerate(angles))
        for number, axes in enumerate(basis_axes(len(angles), k))
    ]
    return ufl.as_vector(components) if len(components) > 1 else components[0]


def _check_continuity(problem: HodgeLaplace, fields: Mapping[str, KForm]) -> None:
    with stop_annotating():
        jumping = jumping_traces(problem, fields)
    if jumping:
        warnings.warn(
            f"This u does not solve the problem that is made from it: {' and '.join(jumping)} jump(s) inside the"
            " domain, which takes a load on faces that f does not have. Give a smooth formula in place of a Function"
            " or a kink, and let it satisfy the interface conditions wherever a weight jumps.",
            XGWarning,
            stacklevel=3,
        )


def manufactured(
    mesh: fd.MeshGeometry,
    k: int,
    u: Any = None,
    *,
    boundary: Any = None,
    weights: Any = None,
    reaction: Any = None,
    conductivity: Any = None,
) -> Manufactured:
    """Return the problem that `u` solves, with the load and the boundary data derived by UFL.

    The default u is a product of sines and cosines. The other arguments are those of `HodgeLaplace`, except that the
    data of the conditions are replaced. Where a weight jumps, `u` must satisfy the interface conditions. If it does
    not, or has a kink, there is a warning.
    """
    k = check_form_degree(k, mesh)
    if is_surface(mesh):
        raise InputError(
            "A load cannot be manufactured on a surface, because the cells do not have its curvature. Give the exact"
            " surface's f to xg.HodgeLaplace, and u to xg.error_norms."
        )
    if u is None and is_periodic(mesh):
        raise InputError("The default solution is not periodic; give a u that has the periods of the mesh.")
    blank = HodgeLaplace(mesh, k, boundary=boundary, weights=weights, reaction=reaction, conductivity=conductivity)
    form = KForm(_waves(mesh, k) if u is None else as_proxy("u", u, mesh, k), k, mesh)
    if sheets_of(blank):
        raise InputError("A manufactured problem has no Sheet; leave it out.")
    of_operator = blank.weights.of_operator()
    partners = _derivatives(form, of_operator)
    f = -d(partners["sigma"]) - _weighted(of_operator, "u", delta(partners["xi"]), inverse=True)
    if "primal" in blank.weights.capacity_in:
        f *= 1 / blank.weights["u"]
    if blank.reaction is not None:
        f += form * blank.reaction
    if may_jump([form.proxy, *blank.weights.values()], mesh):
        _check_continuity(blank, {**partners, "u": form, "weighted_u": _weighted(of_operator, "u", form)})
    low, high = bounding_box(mesh)
    is_box = math.isclose(mesh.comm.allreduce(volumes(mesh).sum()), np.prod(high - low), rel_tol=1e-12)
    if not (u is None and is_box and boundary is None and not blank.weights):  # in that case all data vanish
        boundary = _with_fields(boundary, exact_fields(form, of_operator), blank.n, k)
    load = None if isinstance(f.proxy, ufl.classes.Zero) else f.proxy
    return Manufactured(mesh, k, load, boundary=boundary, weights=blank.weights, reaction=reaction, exact=form.proxy)


def corner_singularity(mesh: fd.MeshGeometry, k: int) -> Manufactured:
    """Return a problem with f = 0 and the strongest singularity of the L-shape, (−1, 1)² without x > 0 > y.

    With φ + iψ = z^(2/3), u is φ at k = 0, dφ at k = 1 and ψ at k = 2. The best order on uniform meshes is 2/3.
    """
    k = check_form_degree(k, mesh)
    centres = cell_vertices(mesh).mean(axis=1)
    if mesh.geometric_dimension != 2 or mesh.comm.allreduce(int(((centres[:, 0] > 0) & (centres[:, 1] < 0)).any())):
        raise InputError(
            "The singular solution needs a 2D mesh without the quadrant x > 0 > y, such as xg.domain('lshape', 4)."
        )
    x, y = fd.SpatialCoordinate(mesh)
    power = 2 / 3 - (k == 1)
    # The angle from 0 to 3π/2, with its cut in the middle of the missing quadrant.
    size, angle = (x**2 + y**2) ** (power / 2), power * (ufl.atan2(-x - y, y - x) + 3 * math.pi / 4)
    real, imaginary = size * ufl.cos(angle), size * ufl.sin(angle)
    u = (real, 2 / 3 * ufl.as_vector([real, -imaginary]), imaginary)[k]
    data = {"u": u} if k else exact_fields(KForm(u, k), {})
    return Manufactured(mesh, k, boundary=_with_fields(None, data, 2, k), exact=u)
