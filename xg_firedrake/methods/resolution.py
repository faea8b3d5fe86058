"""The spaces and the penalties that a method has for one problem."""

from collections.abc import Mapping

import firedrake as fd
from ufl.core.expr import Expr

from ..errors import InputError
from ..mesh.geometry import is_curved, is_flat, is_surface
from ..problem.data import data_degree
from ..problem.hodge_laplace import HodgeLaplace
from .afw import AFW, conforming_spaces
from .fields import DERIVED_FIELD, FaceField, cell_fields, check_fields, degree_shift
from .penalties import REGIME_PENALTIES, Penalty
from .spaces import Space, family_spaces, mappable, regime_family, simplified, smallest_common, trace_space
from .xg import XG

Method = XG | AFW
Spaces = Mapping[str, Space]


def jump_space(field: FaceField, spaces: Spaces, n: int, k: int) -> Space:
    """Return the space on a face of the jump that a check variable stands for."""
    return trace_space(spaces[field.source], n, k + degree_shift(field.source), normal=not field.normal)


def average_space(field: FaceField, spaces: Spaces, n: int, k: int) -> Space:
    """Return the space on a face of the average that a check variable corrects."""
    return trace_space(spaces[field.target], n, k + degree_shift(field.target), normal=field.normal)


def flux_space(field: FaceField, spaces: Spaces, n: int, k: int) -> Space:
    """Return the smallest space on a face that holds the numerical flux."""
    return smallest_common(jump_space(field, spaces, n, k), average_space(field, spaces, n, k))


def weight_degree(weight: Expr, mesh: fd.MeshGeometry, spaces: Spaces) -> int:
    """Return the degree of the polynomials that stand for a weight on each cell."""
    turns = bool(weight.ufl_shape) and is_surface(mesh) and is_curved(mesh)  # with the tangent plane
    return max(spaces["u"].degree, 1) if turns or data_degree(weight, 0) else 0


def _cell_spaces(method: Method, n: int, k: int) -> dict[str, Space]:
    if isinstance(method, AFW):
        return conforming_spaces(method, n, k)
    present = cell_fields(n, k)
    given = {name: simplified(method.spaces[name], n, j) for name, j in present.items() if name in method.spaces}
    if len(given) == len(present):
        return given
    return family_spaces(method.degree, method.family, method.regime, n, k) | given


def _on_mapped_cells(spaces: Spaces, problem: HodgeLaplace, regime: str) -> dict[str, Space]:
    """Return the cell spaces for curved cells or a surface, or raise."""
    mapped = {
        name: mappable(space, problem.mesh, problem.k + degree_shift(name), regime) for name, space in spaces.items()
    }
    for name, space in spaces.items():
        is_foreign = space.family not in ("complete", regime_family(regime))
        if is_foreign or (mapped[name] != space and name != DERIVED_FIELD[regime]):
            raise InputError(
                f"On curved cells and on surfaces, the {regime} regime has no space {space} for {name}; use the family"
                f" {regime_family(regime)!r}, or a complete space of degree 1 or more."
            )
    return mapped


def resolve_spaces(problem: HodgeLaplace, method: Method) -> dict[str, Space]:
    """Return the simplified space of every field that exists, and of both views of u."""
    n, k = problem.n, problem.k
    spaces = _cell_spaces(method, n, k)
    if not is_flat(problem.mesh):
        spaces = _on_mapped_cells(spaces, problem, method.regime)
    spaces["plain_u"] = spaces["weighted_u"] = spaces["u"]
    if (weight := problem.weights.of_operator(method.regime).get("u")) is not None:
        degree = weight_degree(weight, problem.mesh, spaces)
        if weight.ufl_shape or degree:
            spaces["weighted_u" if method.regime == "primal" else "plain_u"] = Space(spaces["u"].degree + degree)
    if isinstance(method, XG):
        for name, field in check_fields(n, k).items():
            # The starred variables share their spaces with the fluxes of the hybrid form.
            smallest = (flux_space if field.normal else jump_space)(field, spaces, n, k)
            spaces[name] = method.spaces.get(name, Space(smallest.degree))
    return spaces


def resolve_penalties(method: XG, n: int, k: int) -> dict[str, Penalty]:
    """Return every penalty that occurs for k-forms in n dimensions."""
    penalties = REGIME_PENALTIES[method.regime] | dict(method.penalties)
    return {field.penalty: penalties[field.penalty] for field in check_fields(n, k).values()}
