"""Runge–Kutta steps for the heat and the wave equation, in which each stage is a solve with a large reaction κ.

The fields always solve the stationary problem for some load, the *force* (Δu, ·), which is carried along. So a stage
solves for its change alone, and has the round-off of that change. That keeps the energy of a wave to 13 digits.
"""

import contextlib
import dataclasses
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import cast

import firedrake as fd
import numpy as np
import ufl
from ufl.algorithms import expand_derivatives

from .._support.backend import assembler
from ..formulations.load import boundary_load, inner_load, source_load
from ..formulations.system import CONFORMING, unknowns
from ..methods.discretization import Discretization, Fields
from ..methods.values import Values
from ..problem.hodge_laplace import with_more_reaction
from ..solvers.loads import Mass, has_data
from ..solvers.offsets import reaction_moments
from ..solvers.operator import SolutionOperator, prepare, removed_kernel
from ..solvers.request import Request
from ..solvers.round_off import NOTICEABLE
from .tableaux import Tableau

# Coefficients on this rank by name: the fields, the "force" and the "velocity"; or the loads of the boundary data by
# field, and as "fixed u" and so on the values that a conforming method takes from them.
Arrays = dict[str, np.ndarray]

# An iterative solver's tolerance. Its error enters the force times κ.
_TOLERANCE = 1e-13


def combination(terms: Iterable[tuple[float, Arrays]]) -> Arrays:
    """Return a linear combination."""
    result: Arrays = {}
    for factor, arrays in terms:
        for name, array in arrays.items() if factor else ():
            result[name] = result.get(name, 0) + factor * array
    return result


class Stages:
    """The solvers for some reactions κ, and the loads at the present values of the data.

    Attributes:
        fields: The names of the unknowns.
        round_off: The largest that a solve has measured.
    """

    def __init__(self, discretization: Discretization, request: Request, shifts: list[float], solves: int) -> None:
        self.discretization = discretization
        self._request = request
        self._mass = Mass(discretization)
        self.round_off = 0.0
        self.fields = unknowns(discretization, CONFORMING if discretization.conforming else "three")
        self._operators: dict[float, SolutionOperator] = {}
        shifted = Discretization(with_more_reaction(discretization.problem, max(shifts)), discretization.method)
        self._deflated = removed_kernel(shifted, request, in_time=True)
        self._kernel_moments = [(self._mass(h["u"]), reaction_moments(discretization, h["u"])) for h in self._deflated]
        for shift in shifts:
            if not any(np.isclose(shift, known, rtol=1e-13, atol=0) for known in self._operators):
                self._operators[shift] = self._prepare(shift, solves)
        self._assemblers: dict[str, Callable[[], fd.Cofunction] | None] = {}

    def _prepare(self, shift: float, solves: int) -> SolutionOperator:
        problem = with_more_reaction(self.discretization.problem, shift)
        request = dataclasses.replace(self._request, tolerance=_TOLERANCE)
        return prepare(problem, self.discretization.method, request, solves, self._deflated)

    @contextlib.contextmanager
    def with_shift(self, shift: float, solves: int) -> Iterator[None]:
        """Have a solver for one more reaction for a while."""
        self._operators[shift] = self._prepare(shift, solves)
        try:
            yield
        finally:
            del self._operators[shift]

    def _assembled(self, key: str, data: Discretization, form: Callable[[], ufl.Form]) -> np.ndarray | None:
        """Return a load, or None if its form is empty. A form of the problem's own data is prepared only once."""
        is_own = data is self.discretization
        if is_own and key in self._assemblers:
            assemble = self._assemblers[key]
        else:
            made = form()
            assemble = None if expand_derivatives(made).empty() else assembler(made)
        if is_own:
            self._assemblers[key] = assemble
        return assemble().dat.data_ro if assemble else None

    def _test(self, name: str) -> Fields:
        return self.discretization.as_forms([name], [fd.TestFunction(self.discretization.spaces.of(name))])

    def function(self, name: str, array: np.ndarray, dual: bool = False) -> fd.Function:
        """Return a Function, or a Cofunction, in the space of a field."""
        space = self.discretization.spaces.of(name)
        function = fd.Cofunction(space.dual()) if dual else fd.Function(space, name=name)
        function.dat.data[...] = array
        return function

    def values(self, arrays: Arrays) -> Values:
        """Return the fields among some arrays."""
        return {name: self.function(name, arrays[name]) for name in self.fields}

    def mass(self, u: np.ndarray) -> np.ndarray:
        """Return (βu, ·)."""
        return self._mass(self.function("u", u)).dat.data_ro

    def source(self) -> np.ndarray:
        """Return (βf, ·)."""
        data = self.discretization.with_resolved_data()
        return -cast(np.ndarray, self._assembled("f", data, lambda: source_load(data, data.problem.f, self._test("u"))))

    def _data_form(self, data: Discretization, name: str) -> ufl.Form:
        return boundary_load(data, (), self._test(name)) + inner_load(data, (), self._test(name))

    def data(self) -> Arrays:
        """Return the terms of all data but f in the stationary problem."""
        if not has_data(self.discretization):
            return {}
        shift, operator = next(iter(self._operators.items()))
        fixed, terms = ({name: part.dat.data_ro for name, part in parts.items()} for parts in operator.lifting())
        given = self.discretization.with_resolved_data()
        parts = {name: self._assembled(name, given, partial(self._data_form, given, name)) for name in self.fields}
        loads = {name: load for name, load in parts.items() if load is not None}
        of_shift = {"u": self.mass(fixed["u"])} if fixed else {}
        data = combination([(1, loads), (-1, terms), (-shift, of_shift)])
        return data | {f"fixed {name}": values for name, values in fixed.items()}

    def balanced(self, state: Arrays, data: Arrays) -> Arrays:
        """Return a state whose force has along the harmonic forms just what the reaction and the data give it.

        Round-off there would be a source that nothing damps, and an insulated body would gain heat for ever.
        """
        force = state["force"]
        comm = self.discretization.mesh.comm
        for form, (dual, absorbed) in zip(self._deflated, self._kernel_moments, strict=True):
            gap = np.vdot(force, form["u"].dat.data_ro)
            gap -= np.vdot(absorbed.dat.data_ro, state["u"] - data.get("fixed u", 0))
            gap -= sum(np.vdot(data[name], form[name].dat.data_ro) for name in form if name in data)
            force = force - comm.allreduce(gap) * dual.dat.data_ro
        return state | {"force": force}

    def harmonic_error(self, u: np.ndarray, duration: float, is_wave: bool) -> float:
        """Return the relative drift along the harmonic forms that boundary data may have caused in some time."""
        shift, operator = next(iter(self._operators.items()))
        if not self._deflated or not has_data(self.discretization):
            return 0.0
        own = max(self.discretization.materials.reaction_range[0], 0)
        rate = operator.harmonic_error(self.function("u", u)) * (shift + own)
        return rate / (own + (2 / duration**2 if is_wave else 1 / duration))

    def change(self, shift: float, data: Arrays, push: np.ndarray) -> Arrays:
        """Return the fields and the force for some `data`, if the force and κ(βu, ·) add up to `push`."""
        operator = self._operators[min(self._operators, key=lambda known: abs(known - shift))]
        loads = combination([(1, data), (-1, {"u": push})])
        if "fixed u" in data:
            loads["u"] += shift * self.mass(data["fixed u"])
        cofunctions = {name: self.function(name, loads[name], dual=True) for name in self.fields if name in loads}
        values, _, convergence = operator.apply(cofunctions)
        self.round_off = max(self.round_off, convergence.round_off * (convergence.round_off > NOTICEABLE))
        change = {name: values[name].dat.data_ro + data.get(f"fixed {name}", 0) for name in self.fields}
        return change | {"force": push - shift * self.mass(change["u"])}


def shifts_of(tableau: Tableau, dt: float, is_wave: bool) -> list[float]:
    """Return κ for each stage, or 0 for an explicit one."""
    return [float(entry * dt) ** -(1 + is_wave) if entry else 0.0 for entry in np.diagonal(tableau.A)]


def _data_changes(
    stages: Stages, tableau: Tableau, data: Arrays, set_time: Callable[[float], None]
) -> tuple[list[Arrays], Arrays]:
    """Return the changes of the data up to each stage, and the data after the step.

    A term that is linear in time makes the step end at those. A strong penalty would turn any miss into noise.
    """
    if not data:
        return [{}] * len(tableau.c), {}
    at = {}
    for fraction in dict.fromkeys([*tableau.c.tolist(), 1.0]):
        set_time(fraction)
        at[fraction] = stages.data()
    changes = [combination([(1, at[fraction]), (-1, data)]) for fraction in tableau.c.tolist()]
    miss = combination([(1, at[1.0]), (-1, data), *zip(-tableau.shares, changes, strict=True)])
    return [combination([(1, change), (c, miss)]) for c, change in zip(tableau.c, changes, strict=True)], at[1.0]


def step(
    stages: Stages, tableau: Tableau, dt: float, now: Arrays, data: Arrays, set_time: Callable[[float], None]
) -> tuple[Arrays, Arrays]:
    """Return the state and the data after a step. `set_time` takes the fraction of it that has passed."""
    is_wave = "velocity" in now
    changes = list[Arrays]()
    rates = list[Arrays]()
    data_changes, data = _data_changes(stages, tableau, data, set_time)
    for i, shift in enumerate(shifts_of(tableau, dt, is_wave)):
        set_time(tableau.c[i])
        imbalance = stages.source() - now["force"]
        own_step = dt * tableau.A[i, i]
        if not shift:
            changes.append({})
            rates.append({"momentum": imbalance} | ({"u": now["velocity"]} if is_wave else {}))
            continue
        # The earlier stages have moved u, and the momentum: (βv, ·) for a wave, and (βu, ·) for heat.
        moved = combination(zip(dt * tableau.A[i, :i], rates, strict=True))
        lead = moved.get("momentum", 0)
        if is_wave:
            lead = own_step * lead + stages.mass(moved.get("u", 0) + own_step * now["velocity"])
        change = stages.change(shift, data_changes[i], imbalance + shift * lead)
        rate = {"momentum": imbalance - change["force"]}
        if is_wave:
            rate["u"] = (change["u"] - moved.get("u", 0)) / own_step
            change["velocity"] = rate["u"] - now["velocity"]
        changes.append(change)
        rates.append(rate)
    return stages.balanced(combination([(1, now), *zip(tableau.shares, changes, strict=True)]), data), data
