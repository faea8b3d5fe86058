"""The first state of a heat or a wave equation."""

import firedrake as fd
import numpy as np
from ufl.core.expr import Expr

from .._support.backend import assemble
from ..errors import InputError
from ..formulations.conforming import conforming_form, derivative
from ..formulations.load import source_load
from ..formulations.quadrature import with_data_quadrature
from ..formulations.system import CONFORMING, System
from ..formulations.terms import robin_term
from ..formulations.uncondensed import uncondensed_form
from ..mesh.geometry import cell_vertices
from ..mesh.simplices import diameters
from ..methods.discretization import Discretization
from ..methods.evaluation import l2_norm
from ..methods.fields import Link
from ..methods.values import Values, separate
from ..problem.continuity import loses_jumps
from ..problem.hodge_laplace import with_reaction, with_values_of_u, without_data
from ..solvers.loads import Mass
from ..solvers.operator import prepare
from ..solvers.request import Request
from ..solvers.solution import discrete
from .state import State, motion_of
from .stepping import Arrays, Stages, combination

# A mode with the eigenvalue λ is off by λ/(λ + κ) to this power, so one that only the penalties make is damped.
_SWEEPS = 6
# The range of the steps' κ, over the highest resolved eigenvalue, in which their solver finds the first state. Below it
# that still serves if the last sweep changes u by less than `_SETTLED`.
_LONG_STEP = 0.25
_SHORT_STEP = 1e4
_SETTLED = 1e-9


def moments(discretization: Discretization, name: str, u: Expr) -> fd.Cofunction:
    """Return (βu, ·) for the user's field `name`, or raise."""
    test = discretization.as_forms(["u"], [fd.TestFunction(discretization.spaces.of("u"))])
    result = assemble(source_load(discretization, discretization.resolved(name, u), test))
    result.dat.data[...] *= -1
    if discretization.anywhere(~np.isfinite(result.dat.data_ro)):
        raise InputError(
            f"{name} is not finite everywhere; look for a division by zero, or a root of a negative number."
        )
    return result


def has_derivative(discretization: Discretization, u: Expr) -> bool:
    """Return whether the mesh resolves a field, and UFL has all of the derivative that the method takes of it."""
    if discretization.resolved("u0", u) is not u:
        return False
    for link in discretization.links:
        if link.partner == discretization.derived_field:

            def of_field(field: Expr, link: Link = link) -> Expr:
                return derivative(discretization.method.regime, link, discretization.data_forms({"u": field}))[0].proxy

            return not loses_jumps(of_field, u, discretization.mesh)
    return True


def elliptic_projection(discretization: Discretization, request: Request, u: Expr) -> fd.Function:
    """Return the unknown "u" whose discrete d and δ are the projections of those of a given field.

    The L² projection has jumps and derivatives of a lower order, whose energy a wave would keep for ever.
    """
    problem = with_values_of_u(without_data(discretization.problem), lambda _: u)
    problem = with_reaction(problem, discretization.materials.rate_scale(discretization.length))
    operator = prepare(problem, discretization.method, request, deflated=())
    shifted = operator.discretization
    forms = System(shifted, CONFORMING if shifted.conforming else "three")
    given = shifted.data_forms({"u": u})
    given["u"] = given["plain_u" if shifted.method.regime == "primal" else "weighted_u"]
    if shifted.conforming:
        form = conforming_form(shifted, given, forms.test, eliminate=True)
    else:
        form = uncondensed_form(shifted, "three", given, forms.test)
    load = assemble(with_data_quadrature(form + robin_term(shifted, given, forms.test), shifted))
    return operator.apply(separate(shifted, forms.fields, load), operator.lifting())[0]["u"]


def _swept(stages: Stages, shift: float, data: Arrays, of_u: np.ndarray) -> tuple[Arrays, float]:
    """Return the fields after some solves with a reaction, and by what part of itself the last has changed u."""
    state = stages.change(shift, data, shift * of_u)
    for _ in range(_SWEEPS - 1):
        change = stages.change(shift, {}, shift * (of_u - stages.mass(state["u"])))
        state = combination([(1, state), (1, change)])
    last, size = (l2_norm(stages.function("u", arrays["u"])) for arrays in (change, state))
    return state, last / size if size else 0.0


def highest_rate(discretization: Discretization) -> float:
    """Return about the highest eigenvalue that the mesh resolves."""
    sizes = diameters(cell_vertices(discretization.mesh)) / (2 * discretization.spaces.degree)
    rates = discretization.materials.largest_rates / sizes**2
    return float(max(discretization.mesh.comm.allgather(rates.max(initial=0))))


def consistent(stages: Stages, shift: float, data: Arrays, of_u: np.ndarray) -> Arrays:
    """Return fields that solve a stationary problem, and its force, for a u that is given by (βu, ·).

    The solver of the steps serves if its reaction keeps what the mesh resolves, and leaves digits in the force.
    """
    highest = highest_rate(stages.discretization)
    if shift < _SHORT_STEP * highest:
        state, change = _swept(stages, shift, data, of_u)
        if shift > _LONG_STEP * highest or change < _SETTLED:
            return state
    with stages.with_shift(highest, _SWEEPS):
        return _swept(stages, highest, data, of_u)[0]


def carried_over(state: State, discretization: Discretization) -> tuple[Values, fd.Function | None]:
    """Return the unknowns of a state and their velocity, with the same u if the unknown is βu and β has changed."""
    unknowns = discrete(state).unknowns
    velocity = motion_of(state).velocity
    old, new = (each.materials.mass("u").values for each in (discrete(state).discretization, discretization))
    if discretization.method.regime == "primal" or not discretization.anywhere(not np.array_equal(old, new)):
        return unknowns, velocity
    mass = Mass(discretization)
    u, v = (
        None if field is None else mass.inverse(moments(discretization, "u0", field)) for field in (state.u, state.v)
    )
    return unknowns | {"u": u}, v


def resumed(stages: Stages, shift: float, data: Arrays, state: State, unknowns: dict[str, fd.Function]) -> Arrays:
    """Return a state as it is, or if the problem has changed since, a consistent one with the same u."""
    of_u = stages.mass(unknowns["u"].dat.data_ro)
    size_of_u = l2_norm(unknowns["u"])
    if not unknowns.keys() >= set(stages.fields):
        return consistent(stages, shift, data, of_u)
    stored = {name: unknowns[name].dat.data_ro for name in stages.fields}
    stored["force"] = motion_of(state).force.dat.data_ro
    solved = stages.change(shift, data, stored["force"] + shift * of_u)
    for name, gap in stages.values(combination([(1, solved), (-1, stored)])).items():
        if l2_norm(gap) > 1e-7 * (l2_norm(unknowns[name]) + stages.discretization.least_size(name) * size_of_u):
            return consistent(stages, shift, data, of_u)
    return stored
