"""Solving for the deviation of a scalar u from a constant.

Round-off and the tolerance of an iteration are relative to u, and a flux is a penalty times differences of u. So a
temperature between 293 and 294 K would lose digits that one between 0 and 1 K keeps.
"""

from typing import NamedTuple, cast

import firedrake as fd
import numpy as np
from ufl.core.expr import Expr
from ufl.domain import extract_domains

from .._support.backend import assemble
from ..formulations.terms import on_cells, with_quadrature
from ..methods.discretization import Discretization
from ..methods.values import constant_u
from ..problem.boundary import Robin
from ..problem.hodge_laplace import parts_of, with_values_of_u

# An offset is taken out if it is this many times the range of u.
_LARGE = 10


class Centred(NamedTuple):
    """The unknown "u" as an offset and the deviation from that, which has digits that their sum has lost."""

    offset: float
    deviation: fd.Function


def large_offset(discretization: Discretization, u: fd.Function) -> float:
    """Return a constant from which a solution differs little, or 0. One among the boundary data is preferred."""
    constant = constant_u(discretization)
    if constant is None or discretization.harmonic_count:
        return 0.0
    if discretization.k and "u" in discretization.materials.masses:  # the constant is then βu, and the data are u
        return 0.0
    values = u.dat.data_ro / constant.dat.data_ro
    comm = discretization.mesh.comm
    low = min(comm.allgather(values.min(initial=np.inf)))
    high = max(comm.allgather(values.max(initial=-np.inf)))
    middle = (low + high) / 2
    spread = high - low
    if not abs(middle) > _LARGE * spread:
        return 0.0
    # On a stiff Robin wall, only its own value leaves a deviation with digits.
    conditions = sorted((part.condition for part in parts_of(discretization.problem)), key=_is_no_robin)
    given = [float(c.u) for c in conditions if c.u is not None and not extract_domains(c.u)]
    return next((value for value in given if abs(value - middle) <= 2 * spread + 1e-9 * abs(middle)), float(middle))


def _is_no_robin(condition: object) -> bool:
    return not isinstance(condition, Robin)


def as_unknown(discretization: Discretization, offset: float) -> fd.Function:
    """Return an offset as a value of the unknown "u"."""
    constant = cast(fd.Function, constant_u(discretization))
    constant.dat.data[:] *= offset
    return constant


def without_offset(discretization: Discretization, offset: float) -> Discretization:
    """Return the discretization with the boundary data of the deviation."""

    def deviation(value: Expr | None) -> Expr:
        return fd.Constant(-offset) if value is None else value - fd.Constant(offset)

    return discretization.with_data(with_values_of_u(discretization.problem, deviation))


def reaction_moments(discretization: Discretization, u: fd.Function) -> fd.Cofunction:
    """Return (κβu, ·)."""
    space = discretization.spaces.of("u")
    weight = discretization.materials.reaction
    if weight is None:
        return fd.Cofunction(space.dual())
    trial, test = (discretization.as_forms(["u"], [value])["u"] for value in (u, fd.TestFunction(space)))
    return assemble(with_quadrature(on_cells(weight.times(trial), test), discretization))
