"""The unknowns of a formulation, or their loads, field by field."""

from collections.abc import Mapping
from typing import Any

import firedrake as fd
import numpy as np

from .._support.backend import cell_nodes, interpolate, local_cells, local_size
from .discretization import Discretization

# Assembled right-hand sides and solutions, by the name of the field.
Loads = dict[str, fd.Cofunction]


Values = dict[str, fd.Function]


def join(target: Any, names: tuple[str, ...], parts: Loads | Values) -> Any:
    """Fill a mixed Function or Cofunction with `parts`, and zero for those that are missing, and return it."""
    for name, part in zip(names, target.subfunctions, strict=True):
        part.dat.data[...] = parts[name].dat.data_ro if name in parts else 0
    return target


def separate(
    discretization: Discretization, names: tuple[str, ...], function: fd.Function | fd.Cofunction
) -> dict[str, Any]:
    """Return the parts of a mixed Function or Cofunction as objects of their own."""
    spaces = map(discretization.spaces.of, names)
    values = {
        name: fd.Function(space if isinstance(function, fd.Function) else space.dual(), name=name)
        for name, space in zip(names, spaces, strict=True)
    }
    for value, part in zip(values.values(), function.subfunctions, strict=True):
        value.dat.data[...] = part.dat.data_ro
    return values


def by_cells(spaces: Mapping[str, fd.FunctionSpace], loads: Loads) -> np.ndarray:
    """Return the loads [cell, function] in some broken `spaces`, one after the other. Missing ones are zero."""
    parts = []
    for name, space in spaces.items():
        shape = (len(cell_nodes(space)), local_size(space))
        parts.append(loads[name].dat.data_ro[cell_nodes(space)].reshape(shape) if name in loads else np.zeros(shape))
    return np.hstack(parts)


def from_cells(spaces: Mapping[str, fd.FunctionSpace], coefficients: np.ndarray) -> Values:
    """Return the Functions with `coefficients` in the order of `by_cells`."""
    values = {name: fd.Function(space, name=name) for name, space in spaces.items()}
    ends = np.cumsum([local_size(space) for space in spaces.values()])
    for value, part in zip(values.values(), np.split(coefficients, ends[:-1], axis=1), strict=True):
        nodes = cell_nodes(value)
        value.dat.data[nodes] = part.reshape(*nodes.shape, *value.dat.data.shape[1:])
    return values


def pairing(load: fd.Cofunction, function: fd.Function) -> float:
    """Return the value of a linear form at a function."""
    return float(function.comm.allreduce(np.vdot(load.dat.data_ro, function.dat.data_ro)))


def add(target: fd.Function | fd.Cofunction, factor: float, other: fd.Function | fd.Cofunction) -> None:
    """Add a multiple of `other` to `target`."""
    target.dat.data[...] += factor * other.dat.data_ro


def constant_u(discretization: Discretization) -> fd.Function | None:
    """Return the unknown "u" of a scalar that has no flux, with u = 1 at k = 0 and βu = 1 at k = n.

    There is none if that is no polynomial of the space.
    """
    mass = discretization.materials.masses.get("u")
    is_weighted = mass is not None and (discretization.k == 0) != (discretization.method.regime == "primal")
    if not discretization.is_scalar or (is_weighted and mass and mass.degree):
        return None
    constant = fd.Function(discretization.spaces.of("u"), name="u")
    constant.dat.data[:] = 1
    if is_weighted and mass:
        constant.dat.data[cell_nodes(constant)] = 1 / mass.values[: local_cells(discretization.mesh), :, 0, 0]
    return constant


def plain_u(discretization: Discretization, unknown: fd.Function) -> fd.Function:
    """Return u for a value of the unknown "u", which in the dual regime is βu."""
    if discretization.method.regime == "primal" or "u" not in discretization.materials.masses:
        return unknown
    space = discretization.spaces.broken(discretization.spaces.polynomials["plain_u"], "u")
    return interpolate(discretization.as_forms(["u"], [unknown])["plain_u"].proxy, space, unknown.name())
