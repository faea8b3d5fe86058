"""The Hodge decomposition of a field."""

import warnings
from typing import NamedTuple, Unpack

import firedrake as fd

from .._support.backend import interpolate
from ..errors import XGWarning, require_type
from ..formulations.conforming import derivative
from ..methods.resolution import Method
from ..methods.spaces import Space
from ..problem.hodge_laplace import HodgeLaplace, assembled_load, with_load, with_part, with_reaction, without_data
from ..solvers.adjoint import not_differentiable
from ..solvers.operator import prepare
from ..solvers.request import Request, SolverOptions
from ..solvers.round_off import NOTICEABLE, describe_round_off
from ..solvers.solution import Solution, discrete
from ..solvers.solver import Solver


class Decomposition(NamedTuple):
    """The three parts that add up to a field f, as Functions, and the solution that has their potentials.

    Attributes:
        exact: −dσ.
        coexact: −β⁻¹δξ.
        harmonic: The harmonic part.
        solution: The solution with σ and ξ.
    """

    exact: fd.Function
    coexact: fd.Function
    harmonic: fd.Function
    solution: Solution


@not_differentiable("xg.harmonic_forms")
def harmonic_forms(
    problem: HodgeLaplace, method: Method | None = None, **solver_options: Unpack[SolverOptions]
) -> tuple[fd.Function, ...]:
    """Return a basis of the discrete harmonic forms, orthonormal in the product (βu, v).

    Further arguments go to `Solver`.
    """
    operator = prepare(problem, method, Request.of(solver_options))
    if operator.null_space.round_off > NOTICEABLE:
        warnings.warn(
            describe_round_off(operator.discretization, operator.null_space.round_off), XGWarning, stacklevel=3
        )
    return operator.harmonic_forms


@not_differentiable("xg.hodge_decomposition")
def hodge_decomposition(
    problem: HodgeLaplace, method: Method | None = None, **solver_options: Unpack[SolverOptions]
) -> Decomposition:
    """Return the `Decomposition` of the problem's load, for its kinds of boundary conditions and its weights.

    The regime computes one part as a derivative: the exact one if it is primal, the coexact one if it is dual. The
    other is what remains of f. The parts are orthogonal up to the error of the method.
    """
    require_type("problem", problem, HodgeLaplace)
    if assembled := assembled_load(problem):
        assembled.update()
    plain = with_load(with_reaction(with_part(without_data(problem), "all"), None), problem.f)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "For k = . the load must have mean zero", XGWarning)
        solution = Solver(plain, method, **solver_options).solve()
    discretization, fields = discrete(solution).discretization, discrete(solution).forms()
    degree = max(discretization.spaces.polynomials[name].degree for name in (*discretization.cell_fields, "plain_u"))
    space = discretization.spaces.broken(Space(degree), "u")

    primal = discretization.method.regime == "primal"
    computed, rest = (fd.Function(space, name=name) for name in ("exact", "coexact")[:: 1 if primal else -1])
    remainder = discretization.resolved("f", problem.f) - solution.harmonic
    if discretization.derived_field not in discretization.cell_fields:  # the other part does not exist at this k
        computed.assign(interpolate(remainder, space))
    else:
        for link in discretization.links:
            if link.partner != discretization.derived_field:
                part = -derivative(discretization.method.regime, link, fields)[0]
                plain_part = part if primal else discretization.materials.weigh("u", part)
                computed.assign(interpolate(plain_part.proxy, space))
        rest.assign(interpolate(remainder, space) - computed)
    exact, coexact = (computed, rest) if primal else (rest, computed)
    return Decomposition(exact, coexact, solution.harmonic, solution)
