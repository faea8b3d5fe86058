"""The weights of the three inner products and the zeroth-order coefficient, as the user gives them."""

import warnings
from collections.abc import Mapping
from typing import Any

import firedrake as fd
import numpy as np
import ufl
from ufl.algorithms import expand_derivatives
from ufl.core.expr import Expr
from ufl.domain import extract_domains

from .._support.parallel import anywhere
from ..errors import InputError, XGWarning, require_choice
from ..exterior.calculus import component_count
from ..mesh.geometry import is_surface
from ..mesh.markers import describe_markers, select
from .boundary import CELL_FIELDS
from .data import as_expression, check_in_cells, check_known, data_degree, piecewise


def check_finite(name: str, values: np.ndarray, comm: Any) -> None:
    """Raise on every rank unless the `values` are finite."""
    if anywhere(comm, ~np.isfinite(values)):
        raise InputError(f"{name} is not finite everywhere; remove the NaN or infinity.")


def check_positive(name: str, values: np.ndarray, comm: Any) -> None:
    """Raise on every rank unless the matrices `values` are finite, symmetric and positive."""
    check_finite(name, values, comm)
    size = np.abs(values).max(axis=(-1, -2), keepdims=True, initial=0)
    if anywhere(comm, np.abs(values - values.swapaxes(-1, -2)) > 1e-12 * size):
        raise InputError(f"{name} is not symmetric; a tensor weight must be symmetric and positive definite.")
    if anywhere(comm, np.linalg.eigvalsh(values) <= 0):
        raise InputError(f"{name} must be positive everywhere, and it is not.")


def _coefficient(name: str, value: Any, mesh: fd.MeshGeometry, size: int, is_weight: bool) -> Expr:
    expression = as_expression(name, value)
    check_known(name, expression, mesh)
    check_in_cells(name, expression)
    shape = expression.ufl_shape
    if shape not in [(), *[(size, size)] * (size > 1)]:
        raise InputError(
            f"{name} has shape {shape}; it must be a scalar{f' or a {size} × {size} matrix' * (size > 1)}."
        )
    if not extract_domains(expression):
        lowered = expand_derivatives(expression)
        values = np.array([lowered((), component=index) for index in np.ndindex(shape)], dtype=float)
        (check_positive if is_weight else check_finite)(name, values.reshape(shape or (1, 1)), mesh.comm)
    return expression


def _by_subdomain(name: str, given: Any, mesh: fd.MeshGeometry, size: int, is_weight: bool) -> Expr:
    if not isinstance(given, Mapping):
        return _coefficient(name, given, mesh, size, is_weight)
    values = [_coefficient(f"{name} on {key!r}", value, mesh, size, is_weight) for key, value in given.items()]
    if any(value.ufl_shape for value in values):
        values = [value if value.ufl_shape else value * ufl.Identity(size) for value in values]
    cells = select(mesh, "cells", given, name)
    if not given or (is_weight and mesh.comm.allreduce(int(not np.any(cells, axis=0).all()))):
        raise InputError(
            f"{name} has no value on some cells; the markers are {describe_markers(mesh, 'cells')}, and the key"
            " None stands for all other cells."
        )
    return piecewise(fd.FunctionSpace(mesh, "DG", 0), zip(cells, values, strict=True))


class CheckedWeights(dict[str, Expr]):
    """Weights in UFL, by field, that have had their warnings.

    Attributes:
        from_conductivity: The field whose weight was given as a conductivity, if there is one.
        capacity_in: The regimes in which the weight of u is a mere capacity, which multiplies f, κu and ∂u/∂t alone.
    """

    def __init__(
        self,
        weights: Mapping[str, Expr] | None = None,
        from_conductivity: str | None = None,
        capacity_in: tuple[str, ...] = (),
    ) -> None:
        super().__init__(weights or {})
        self.from_conductivity, self.capacity_in = from_conductivity, capacity_in

    def of_operator(self, regime: str = "primal") -> dict[str, Expr]:
        """Return the weights α, β and γ, among which a capacity is not. The primal ones define the problem."""
        return {name: weight for name, weight in self.items() if name != "u" or regime not in self.capacity_in}

    def label(self, name: str) -> str:
        """Return the argument by which the user gave a weight."""
        return "conductivity" if name == self.from_conductivity else f"weights[{name!r}]"


def _of_conductivity(given: Any, mesh: fd.MeshGeometry, k: int) -> dict[str, Expr]:
    """Return the weight for which the flux is −K grad u."""
    n = mesh.topological_dimension
    if 0 < k < n:
        raise InputError(f"conductivity is for a scalar u, so for k = 0 or {n}; for k = {k}, give weights.")
    tensor = _by_subdomain("conductivity", given, mesh, component_count(mesh, 1), is_weight=True)
    if k == 0:
        return {"xi": tensor}
    if n != 2 or not tensor.ufl_shape:
        return {"sigma": ufl.inv(tensor)}
    # σ is the flux turned by a right angle, and the inverse of K, turned, is K over its determinant.
    tensor = acting(tensor, mesh)
    return {"sigma": tensor / (3 * ufl.det(tensor) / ufl.tr(tensor) if is_surface(mesh) else ufl.det(tensor))}


def capacity_regimes(weight: Expr, k: int, has_conductivity: bool) -> tuple[str, ...]:
    """Return the regimes that take the weight of u for a capacity.

    At k = n that is what it means beside a conductivity. At k = 0 it means nothing else, and the dual regime's usual
    unknown βu would hold no constant u if β varies in a cell.
    """
    if k == 0:
        return ("dual",) if data_degree(weight, 0) else ()
    return ("primal", "dual") if has_conductivity else ()


def checked_weights(weights: Any, conductivity: Any, mesh: fd.MeshGeometry, k: int) -> CheckedWeights:
    """Return the weights, with that which a conductivity stands for."""
    if not isinstance(weights, Mapping | None):
        raise InputError(
            f"weights must be a dictionary with keys among 'sigma', 'u' and 'xi'; got {type(weights).__name__}."
        )
    n = mesh.topological_dimension
    checked = CheckedWeights(**vars(weights)) if isinstance(weights, CheckedWeights) else CheckedWeights()
    for name, given in (weights or {}).items():
        require_choice(
            f"For k = {k} in {n}D, a key of weights",
            name,
            [field for field, shift in CELL_FIELDS.items() if 0 <= k + shift <= n],
        )
        checked[name] = _by_subdomain(
            f"weights[{name!r}]", given, mesh, component_count(mesh, k + CELL_FIELDS[name]), is_weight=True
        )
    if "u" in checked and not isinstance(weights, CheckedWeights):
        checked.capacity_in = capacity_regimes(checked["u"], k, conductivity is not None)
    for name, weight in ({} if conductivity is None else _of_conductivity(conductivity, mesh, k)).items():
        if name in checked:
            raise InputError(f"conductivity sets the weight of {name}, which weights has too; give one of the two.")
        return CheckedWeights(checked | {name: weight}, name, checked.capacity_in)
    if n == k == 2 and "sigma" in checked and checked["sigma"].ufl_shape and not isinstance(weights, CheckedWeights):
        warnings.warn(
            "For k = 2 in 2D, sigma is the flux turned by a right angle, so its weight is not the inverse of the"
            " permeability or the conductivity K, but K / det K. Give K itself as conductivity=K.",
            XGWarning,
            stacklevel=4,
        )
    return checked


def acting(weight: Expr, mesh: fd.MeshGeometry) -> Expr:
    """Return the weight as it acts on forms: on a surface a matrix is reduced to the tangent plane.

    The normal becomes an eigenvector, with the mean of the other eigenvalues, so the inverse is the tangential one.
    """
    if not (weight.ufl_shape and is_surface(mesh)):
        return weight
    along_normal = ufl.outer(ufl.CellNormal(mesh), ufl.CellNormal(mesh))
    projection = ufl.Identity(3) - along_normal
    tangential = projection * weight * projection
    return tangential + ufl.tr(tangential) / 2 * along_normal


def checked_reaction(reaction: Any, mesh: fd.MeshGeometry) -> Expr | None:
    """Return the zeroth-order coefficient in UFL, or None if there is none."""
    return None if reaction is None else _by_subdomain("reaction", reaction, mesh, 1, is_weight=False)
