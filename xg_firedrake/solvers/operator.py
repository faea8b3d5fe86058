"""The solution operator of a discretization, for the values that its weights have when it is made."""

import functools
import math
from collections.abc import Mapping, Sequence
from typing import Any, cast

import firedrake as fd
import numpy as np

from ..formulations.system import CONFORMING, System
from ..linalg.ksp import Convergence
from ..methods.discretization import Discretization
from ..methods.values import Loads, Values, add, pairing, plain_u
from ..problem.hodge_laplace import boundary_expressions, gauge_field
from .change_over import ChangeOver
from .kernel_corrections import Deflation, Gauge
from .lifting import Lifter
from .loads import check_finite
from .null_space import HarmonicForms
from .plan import Plan
from .round_off import SAFE, expected_round_off, with_advice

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


class SolutionOperator:
    """Takes assembled loads to the unknowns and to the harmonic part of f.

    Attributes:
        harmonic_forms: The harmonic forms as users see them.
        harmonics, backend: The harmonic forms, and the solver that knows nothing of them.
        timings: The seconds of the stages that made it.
    """

    def __init__(self, discretization: Discretization, plan: Plan, without_reaction: Sequence[Values] = ()) -> None:
        """`without_reaction` has the harmonic forms that the reaction removes, if they need care."""
        field = gauge_field(discretization.problem)
        self._gauge = Gauge(discretization, field) if field else None
        self._deflation: Deflation | None = None
        self.discretization, self.timings = discretization, cast(Mapping[str, float], {})
        self.harmonics = HarmonicForms(discretization)
        with with_advice(discretization):
            self.backend = ChangeOver(discretization, plan, self.harmonics.pinned)
            self.harmonics.find(self.backend)
        self.harmonic_forms = tuple(plain_u(discretization, values["u"]) for values in self.harmonics.basis)
        if without_reaction:
            self._deflation = Deflation(discretization, without_reaction, self.harmonics, lambda b: self.solve(b)[0])
        if expected_round_off(discretization, self.backend.strategy.system) > _SUSPECT:
            self.solve({"u": self.harmonics.mass(self.harmonics.noise())})

    @functools.cached_property
    def _lifter(self) -> Lifter:
        return Lifter(System(self.discretization, CONFORMING))

    def lifting(self, offset: fd.Function | None = None) -> tuple[Values, Loads]:
        """Return the values that the boundary data now fix, less an offset in u, and their terms.

        Only a conforming method has any.
        """
        has_data = offset is not None or boundary_expressions(self.discretization.problem)
        return self._lifter(offset) if self.discretization.conforming and has_data else ({}, {})

    def solve(self, loads: Loads, lifting: tuple[Values, Loads] = ({}, {})) -> tuple[Values, fd.Function, Convergence]:
        """Return the unknowns, the harmonic part of f and the convergence. Without a `lifting` they are linear."""
        values, harmonic, convergence = self._solve_symmetric(loads, lifting)
        if self._deflation:
            self._deflation.strip(values)
        return values, harmonic, convergence

    def _solve_symmetric(self, loads: Loads, lifting: tuple[Values, Loads]) -> tuple[Values, fd.Function, Convergence]:
        fixed, terms = lifting
        loads = dict(loads)
        for name, term in terms.items():
            rest = fd.Cofunction(term.function_space())
            add(rest, -1, term)
            loads[name] = _sum(loads.get(name), rest)
        check_finite(self.discretization, loads)
        largest = max(np.abs(load.dat.data_ro).max(initial=0) for load in loads.values())
        exponent = math.frexp(max(self.discretization.mesh.comm.allgather(largest)))[1]
        if abs(exponent) < _EXTREME:
            return self._solve(loads, fixed)
        values, harmonic, convergence = self._solve(_scaled(loads, -exponent), _scaled(fixed, -exponent))
        return _scaled(values, exponent), _scaled({"": harmonic}, exponent)[""], convergence

    def _solve(self, loads: Loads, fixed: Values) -> tuple[Values, fd.Function, Convergence]:
        with with_advice(self.discretization):
            values, harmonic, convergence = self.harmonics.solve(self.backend, loads, fixed)
            if self._deflation:
                doubt = self._deflation.correct(loads, fixed, values)
                convergence = convergence._replace(round_off=max(convergence.round_off, doubt * (doubt > SAFE)))
            if self._gauge:
                impressed, work = self._gauge.load(values)
                loads = loads | {name: _sum(loads.get(name), load) for name, load in impressed.items()}
                values, harmonic, second = self.harmonics.solve(self.backend, loads, fixed)
                share = self._gauge.share(work, values, self.harmonics)
                convergence = Convergence._make(map(max, convergence, second))._replace(unbalanced=share)
        return values, harmonic, convergence

    def solve_transposed(self, of_unknowns: Loads, of_harmonic: fd.Cofunction | None) -> Values:
        """Return the derivatives of a functional by the loads, from those by the unknowns and the harmonic part."""
        loads = {"u": fd.Cofunction(self.harmonics.mass.space.dual()), **of_unknowns}
        loads = self._deflation.strip_transposed(loads) if self._deflation else loads
        values = self._solve_symmetric(loads, ({}, {}))[0]
        for form in self.harmonics.basis if of_harmonic is not None else ():
            for name in sorted(form.keys() & values.keys()):
                add(values[name], -pairing(of_harmonic, form["u"]), form[name])
        return values
