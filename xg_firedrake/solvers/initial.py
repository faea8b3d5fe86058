"""The first state of a heat or a wave equation."""

import firedrake as fd
import numpy as np
from ufl.core.expr import Expr

from ..backend import assemble
from ..errors import InputError
from ..formulations.conforming import conforming_form
from ..formulations.load import source_load
from ..formulations.quadrature import with_data_quadrature
from ..formulations.system import CONFORMING, System
from ..formulations.terms import robin_term
from ..formulations.uncondensed import uncondensed_form
from ..methods.discretization import Discretization
from ..methods.evaluation import l2_norm
from ..methods.values import separate
from ..problem.hodge_laplace import with_reaction, with_values_alone
from .solver import prepare
from .state import State, motion_of
from .stepping import Arrays, Stages, combination
from .strategy import Request

# A mode of frequency ω is off by (ω Δt / 2) to twice this power, and one that the steps cannot resolve is damped.
_SWEEPS = 6


def moments(discretization: Discretization, name: str, u: Expr) -> fd.Cofunction:
    """Return (βu, ·) for the user's field `name`, or raise."""
    test = discretization.as_forms(["u"], [fd.TestFunction(discretization.spaces.of("u"))])
    result = assemble(source_load(discretization, u, test))
    result.dat.data[...] *= -1
    if discretization.anywhere(~np.isfinite(result.dat.data_ro)):
        raise InputError(
            f"{name} is not finite everywhere; look for a division by zero, or a root of a negative number."
        )
    return result


def elliptic_projection(discretization: Discretization, request: Request, u: Expr) -> fd.Function:
    """Return the unknown "u" whose discrete d and δ are the projections of those of a given field.

    The L² projection has jumps and derivatives of a lower order, whose energy a wave would keep for ever.
    """
    problem = with_reaction(with_values_alone(discretization.problem), discretization.lowest_eigenvalue)
    operator = prepare(problem, discretization.method, request)
    shifted = operator.discretization
    forms, given = System(shifted, CONFORMING if shifted.conforming else "three"), shifted.data_forms({"u": u})
    given["u"] = given["plain_u" if shifted.method.regime == "primal" else "weighted_u"]
    if shifted.conforming:
        form = conforming_form(shifted, given, forms.test, eliminate=True)
    else:
        form = uncondensed_form(shifted, "three", given, forms.test)
    load = assemble(with_data_quadrature(form + robin_term(shifted, given, forms.test), shifted))
    return operator.solve(separate(shifted, forms.fields, load), operator.lifting())[0]["u"]


def consistent(stages: Stages, shift: float, data: Arrays, of_u: np.ndarray) -> Arrays:
    """Return fields that solve a stationary problem, and its force, for a u that is given by (βu, ·)."""
    state = stages.change(shift, data, shift * of_u)
    for _ in range(_SWEEPS - 1):
        state = combination([(1, state), (1, stages.change(shift, {}, shift * (of_u - stages.mass(state["u"]))))])
    return state


def resumed(stages: Stages, shift: float, data: Arrays, state: State, unknowns: dict[str, fd.Function]) -> Arrays:
    """Return a state as it is, or if the problem has changed since, a consistent one with the same u."""
    stored = {name: unknowns[name].dat.data_ro for name in stages.fields}
    stored["force"] = motion_of(state).force.dat.data_ro
    of_u, size_of_u = stages.mass(stored["u"]), l2_norm(unknowns["u"])
    solved = stages.change(shift, data, stored["force"] + shift * of_u)
    for name, gap in stages.values(combination([(1, solved), (-1, stored)])).items():
        if l2_norm(gap) > 1e-7 * (l2_norm(unknowns[name]) + stages.discretization.least_size(name) * size_of_u):
            return consistent(stages, shift, data, of_u)
    return stored
