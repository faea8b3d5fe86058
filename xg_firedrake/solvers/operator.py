"""The solution operator of a problem and a method, for the values that the weights have when it is made."""

import functools
import math
import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import firedrake as fd
import numpy as np
from pyadjoint import stop_annotating

from .._support.timing import collecting, stage
from ..condensation.conditioning import describe_locking
from ..errors import SolverError, XGWarning
from ..formulations.system import CONFORMING, System
from ..linalg.ksp import ACCURATE, Convergence, Goal
from ..mesh.geometry import extent
from ..methods.discretization import Discretization
from ..methods.resolution import Method
from ..methods.values import Loads, Values, add, constant_u, pairing, plain_u
from ..methods.xg import XG
from ..problem.harmonic import count_harmonic_forms
from ..problem.hodge_laplace import HodgeLaplace, boundary_expressions, gauge_field, with_reaction, without_data
from .admissibility import check_reaction
from .defect_correction import DefectCorrection
from .kernel_corrections import Deflation, Gauge
from .lifting import Lifter
from .loads import check_finite
from .null_space import NullSpace, regularize
from .plan import Plan, choose_plan, fall_back
from .request import Request
from .round_off import SAFE, expected_round_off, with_advice
from .systems import assemble_system

# The values that the boundary data fix in a conforming method, and their terms in the equations.
Lifting = tuple[Values, Loads]
# The unknowns, the harmonic part of f, and how the solve went.
Result = tuple[Values, fd.Function, Convergence]

# Below this part of the lowest positive eigenvalue, a reaction leaves an exact kernel to round-off.
_TINY = 1e-2
# With more round-off than this to expect, the matrix may have lost its lowest modes, and not every load shows that.
_SUSPECT = 1e-2
# Loads beyond 2 to this power, or below its inverse, are scaled: their squares must neither overflow nor underflow.
_EXTREME = 60


def _scaled(functions: Mapping[str, Any], exponent: int) -> dict[str, Any]:
    """Return Functions or Cofunctions times a power of two."""
    copies = {
        name: type(function)(function.function_space(), name=function.name()) for name, function in functions.items()
    }
    for name, copy in copies.items():
        copy.dat.data[...] = np.ldexp(functions[name].dat.data_ro, exponent)
    return copies


def _sum(load: fd.Cofunction | None, other: fd.Cofunction) -> fd.Cofunction:
    """Add a load, if there is one, to another, and return that."""
    if load is not None:
        add(other, 1, load)
    return other


def warn(message: str) -> None:
    """Warn the caller of the caller."""
    warnings.warn(message, XGWarning, stacklevel=3)


class SolutionOperator:
    """Takes assembled loads to the unknowns and to the harmonic part of f.

    Args:
        without_reaction: The harmonic forms that the reaction removes, if they need care.

    Attributes:
        plan, system: The plan in use, and its global system. A fall-back replaces them and the next two.
        null_space, harmonic_forms: The harmonic forms, and their u as users see it.
        timings: The seconds of the stages that made it.
    """

    def __init__(self, discretization: Discretization, plan: Plan, without_reaction: Sequence[Values] = ()) -> None:
        self.discretization = discretization
        self.timings: Mapping[str, float] = {}
        field = gauge_field(discretization.problem)
        self._gauge = Gauge(discretization, field) if field else None
        self._without_reaction = without_reaction
        self._regularization = regularize(discretization)
        self._start(plan)

    def _set_up(self, plan: Plan) -> None:
        discretization = self.discretization
        regularized = self._regularization.discretization
        system = assemble_system(regularized, plan, self._regularization.is_singular)
        null_space = NullSpace(self._regularization, DefectCorrection(system, regularized, plan.system).corrected)
        deflation = Deflation(discretization, self._without_reaction, null_space) if self._without_reaction else None
        if expected_round_off(regularized, plan.system) > _SUSPECT:
            null_space.orthogonal_solution({"u": null_space.mass(null_space.noise())}, {}, ACCURATE)
        # Nothing can fail from here on.
        self.plan = plan
        self.system = system
        self.null_space = null_space
        self.harmonic_forms = tuple(plain_u(discretization, values["u"]) for values in null_space.basis)
        self._deflation = deflation

    def _start(self, plan: Plan) -> None:
        """Set up a plan, or the first that takes its place and does not fail."""
        while True:
            try:
                with with_advice(self.discretization):
                    return self._set_up(plan)
            except SolverError as error:
                plan = fall_back(self.discretization, plan, error)

    def replace_plan(self, error: SolverError) -> None:
        """Set up the plan that takes the place of the present one after an `error`, or raise that."""
        with stop_annotating():
            self._start(fall_back(self.discretization, self.plan, error))

    @functools.cached_property
    def _lifter(self) -> Lifter:
        return Lifter(System(self.discretization, CONFORMING))

    def lifting(self, offset: fd.Function | None = None) -> Lifting:
        """Return the `Lifting` of the present boundary data, less an offset in u. Only a conforming method has any."""
        has_data = offset is not None or boundary_expressions(self.discretization.problem)
        return self._lifter(offset) if self.discretization.conforming and has_data else ({}, {})

    def apply(self, loads: Loads, lifting: Lifting = ({}, {}), goal: Goal = ACCURATE) -> Result:
        """Return the `Result` for some loads. Without a `lifting` it is linear in them."""
        fixed, terms = lifting
        loads = dict(loads)
        for name, term in terms.items():
            rest = fd.Cofunction(term.function_space())
            add(rest, -1, term)
            loads[name] = _sum(loads.get(name), rest)
        result = self._symmetric_part(loads, fixed, goal)
        if self._deflation:
            self._deflation.strip(result[0])
        return result

    def _symmetric_part(self, loads: Loads, fixed: Values, goal: Goal) -> Result:
        check_finite(self.discretization, loads)
        largest = max(np.abs(load.dat.data_ro).max(initial=0) for load in loads.values())
        exponent = math.frexp(max(self.discretization.mesh.comm.allgather(largest)))[1]
        if abs(exponent) >= _EXTREME:
            values, harmonic, convergence = self._symmetric_part(
                _scaled(loads, -exponent), _scaled(fixed, -exponent), goal
            )
            return _scaled(values, exponent), _scaled({"": harmonic}, exponent)[""], convergence
        try:
            with with_advice(self.discretization):
                return self._with_kernels(loads, fixed, goal)
        except SolverError as error:
            if not self.plan.cap:  # any other plan that could follow takes other loads
                raise
            self.replace_plan(error)
        return self._symmetric_part(loads, fixed, goal)

    def _with_kernels(self, loads: Loads, fixed: Values, goal: Goal) -> Result:
        values, harmonic, convergence = self.null_space.orthogonal_solution(loads, fixed, goal)
        if self._deflation:
            doubt = self._deflation.correct(loads, fixed, values)
            convergence = convergence._replace(round_off=max(convergence.round_off, doubt * (doubt > SAFE)))
        if self._gauge:
            impressed, work = self._gauge.load(values)
            loads = loads | {name: _sum(loads.get(name), load) for name, load in impressed.items()}
            values, harmonic, second = self.null_space.orthogonal_solution(loads, fixed, goal)
            convergence = Convergence._make(map(max, convergence, second))
            if not goal.harmless:
                convergence = convergence._replace(unbalanced=self._gauge.share(work, values, self.null_space))
        return values, harmonic, convergence

    def harmonic_error(self, u: fd.Function) -> float:
        """Return the relative error in u that boundary data may cause along the harmonic forms, by their small λ/κ."""
        is_exact = self.discretization.conforming or self.discretization.is_scalar
        return self._deflation.harmonic_error(u) if self._deflation and not is_exact else 0.0

    def apply_transposed(self, of_unknowns: Loads, of_harmonic: fd.Cofunction | None) -> Values:
        """Return the derivatives of a functional by the loads, from those by the unknowns and the harmonic part."""
        loads = {"u": fd.Cofunction(self.null_space.mass.space.dual()), **of_unknowns}
        loads = self._deflation.strip_transposed(loads) if self._deflation else loads
        values = self._symmetric_part(loads, {}, ACCURATE)[0]
        for form in self.null_space.basis if of_harmonic is not None else ():
            for name in sorted(form.keys() & values.keys()):
                add(values[name], -pairing(of_harmonic, form["u"]), form[name])
        return values


def removed_kernel(discretization: Discretization, request: Request, in_time: bool = False) -> Sequence[Values]:
    """Return the harmonic forms that the reaction removes, if their eigenvalues or round-off would show beside it.

    In time those add up over the steps, however large the reaction of a step is.
    """
    materials = discretization.materials
    mesh = discretization.mesh
    if discretization.absent_field or not materials.reaction:
        return ()
    least, largest = materials.reaction_range
    is_free = constant_u(discretization) is not None  # the constants take no solve to find
    small = (_TINY if is_free or discretization.conforming else math.pi**2) * materials.rate_scale(extent(mesh))
    if max(least, -largest) >= small and not (in_time and (is_free or not discretization.conforming)):
        return ()
    if count_harmonic_forms(mesh, discretization.boundary.parts)[discretization.k] == discretization.harmonic_count:
        return ()
    plain = Discretization(with_reaction(without_data(discretization.problem), None), discretization.method)
    if is_free:
        return NullSpace(regularize(plain), None).basis
    try:
        return SolutionOperator(plain, choose_plan(plain, request)).null_space.basis
    except SolverError as error:
        warn(f"The part of u in the harmonic forms may be far off, since those were not found. {error}")
        return ()


def prepare(
    problem: HodgeLaplace,
    method: Method | None,
    request: Request,
    solves: int = 1,
    deflated: Sequence[Values] | None = None,
) -> SolutionOperator:
    """Assemble and factorize for about `solves` loads, with the values that the weights and the reaction have now.

    `deflated` are the harmonic forms whose small eigenvalues must not add to the reaction. By default they are found if
    that matters, and with none the operator is the form's own.
    """
    method = XG() if method is None else method
    with collecting() as timings, stage("prepare"), stop_annotating():
        discretization = Discretization(problem, method)
        if discretization.absent_field and not discretization.materials.reaction:
            discretization = Discretization(with_reaction(problem, None), method)
        check_reaction(discretization)
        plan = choose_plan(discretization, request, solves)
        if broken := [a.statement for a in discretization.assumptions.broken if a.needed_for != "hybridization"]:
            warn(
                "The paper's stability theorem does not cover this method. It assumes that"
                f" {', and that '.join(broken)}."
            )
        if message := describe_locking(discretization):
            warn(message)
        if deflated is None:
            deflated = removed_kernel(discretization, request)
        operator = SolutionOperator(discretization, plan, deflated)
    operator.timings = timings
    return operator
