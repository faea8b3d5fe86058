"""The heat and the wave equation."""

import contextlib
import warnings
from collections.abc import Iterator
from typing import Any, Unpack, get_args

import firedrake as fd
import numpy as np
from pyadjoint import stop_annotating
from ufl.core.expr import Expr

from .._support import timing
from .._support.choices import Equation
from ..errors import InputError, XGWarning, require_choice, require_integer, require_positive, require_type
from ..evolution import initial
from ..evolution.state import Motion, State
from ..evolution.stepping import Arrays, Stages, shifts_of, step
from ..evolution.tableaux import DEFAULTS, Tableau, checked_tableau
from ..evolution.wave_energy import PotentialEnergy
from ..methods.discretization import Discretization
from ..methods.resolution import Method
from ..methods.xg import XG
from ..output.checkpoint import check_times
from ..problem.data import as_proxy, check_in_cells, values_of, variables
from ..problem.hodge_laplace import HodgeLaplace, data_expressions, gauge_field, material_expressions, with_reaction
from ..solvers.adjoint import not_differentiable
from ..solvers.kernel_corrections import describe_harmonic_error
from ..solvers.loads import Mass, describe_lost_jumps
from ..solvers.request import Request, SolverOptions
from ..solvers.round_off import describe_round_off
from ..solvers.solution import Discrete, discrete


class Evolution:
    """The steps of `evolve`. Iterating takes those that are left, and gives the `State` after each.

    Attributes:
        state: The latest state, and before the first step the initial one. It stays whole after Ctrl-C or an error.
    """

    def __init__(
        self,
        problem: HodgeLaplace,
        stages: Stages,
        tableau: Tableau,
        now: Arrays,
        clock: "_Clock",
        steps: int,
        progress: bool,
        sources: Any,
    ) -> None:
        self._stages, self._tableau, self._clock, self._progress = stages, tableau, clock, progress
        self._has_drifted = False
        self._data, self._steps, self._done = stages.data(), steps, 0
        self._now = now = stages.balanced(now, self._data)
        self._problem, self._sources = problem, (problem, sources)
        self._is_timed = any(term is clock.variable for term in variables(data_expressions(problem)))
        self._fixed = [(term, values_of(term)) for term in variables(material_expressions(problem))]
        self._fixed.append((problem.mesh.coordinates, values_of(problem.mesh.coordinates)))
        self._potential = PotentialEnergy(stages) if "velocity" in now else None
        self.state = self._state(self._sources, now, self._data, 0)

    @not_differentiable("xg.evolve", has_numbers=True)
    def _state(self, sources: Any, now: Arrays, data: Arrays, done: int) -> State:
        """Return the arrays as a state. `sources` are all that it depends on, for pyadjoint to see."""
        stages, velocity = self._stages, now.get("velocity")
        moving = now["u"] if velocity is None else velocity
        energy = stages.discretization.mesh.comm.allreduce(np.vdot(moving, stages.mass(moving))) / 2
        energy += self._potential(now, data, energy) if self._potential else 0
        force = stages.function("u", now["force"], dual=True)
        motion = Motion(force, None if velocity is None else stages.function("u", velocity), self._is_timed)
        time, count = self._clock.at(done), self._clock.first_step + done
        return State(
            self._problem,
            Discrete(stages.discretization, stages.values(now), is_solved=True),
            motion,
            time,
            count,
            float(energy),
        )

    def __len__(self) -> int:
        return self._steps - self._done

    def __next__(self) -> State:
        if not len(self):
            raise StopIteration
        stages, clock, done = self._stages, self._clock, self._done
        if stages.discretization.anywhere(any((values_of(term) != values).any() for term, values in self._fixed)):
            raise InputError(
                "The mesh or a coefficient has changed since xg.evolve was called; call it again, with the last state"
                " as u0."
            )
        was_exact = not stages.round_off
        with stop_annotating():
            now, data = step(
                stages, self._tableau, clock.dt, self._now, self._data, lambda part: clock.set(done + part)
            )
            clock.set(done + 1)
        state = self._state(self._sources, now, data, done + 1)
        self._now, self._data, self._done, self.state = now, data, done + 1, state
        if was_exact and stages.round_off:
            warnings.warn(describe_round_off(stages.discretization, stages.round_off), XGWarning, stacklevel=2)
        drift = 0.0 if self._has_drifted else stages.harmonic_error(now["u"], self._done * clock.dt, "velocity" in now)
        if message := describe_harmonic_error(stages.discretization.problem, drift):
            self._has_drifted = True
            warnings.warn(message, XGWarning, stacklevel=2)
        return state

    def __iter__(self) -> Iterator[State]:
        with timing.progress("Stepping") if self._progress else contextlib.nullcontext(lambda _: None) as report:
            while len(self):
                yield next(self)
                report(self._done / self._steps)

    def __repr__(self) -> str:
        return f"Evolution({len(self)} steps of {self._clock.dt:g} from {self.state})"


class _Clock:
    """The user's variable `t`, if there is one, and the times that it takes."""

    def __init__(self, t: Any, dt: float, state: State | None) -> None:
        is_real = isinstance(t, fd.Function) and t.ufl_element().family() == "Real"
        if t is not None and not ((isinstance(t, fd.Constant) or is_real) and t.ufl_shape == ()):
            raise InputError(f"t must be the Constant that f and the data contain, as in t = Constant(0.0); got {t!r}.")
        self.variable, self.dt, self.first_step = t, require_positive("dt", dt), state.step if state else 0
        self._start = state.t if state else 0.0 if t is None else float(t)

    def at(self, steps: float) -> float:
        """Return the time after some steps."""
        return float(self._start + steps * self.dt)

    def set(self, steps: float) -> None:
        """Give the variable the time after some steps."""
        if self.variable is not None:
            self.variable.assign(self.at(steps))


def _check_resumable(state: State, problem: HodgeLaplace, method: Method, equation: str, v0: Any) -> None:
    if state.problem.mesh is not problem.mesh:
        raise InputError("The state u0 is on another mesh; build the problem on u0.problem.mesh.")
    own, new = discrete(state).discretization, Discretization(problem, method)
    is_alike = own.k == new.k and own.conforming == new.conforming and own.method.regime == method.regime
    if not is_alike or any(own.spaces.element(name) != new.spaces.element(name) for name in own.cell_fields):
        raise InputError(f"The state u0 is of {own.k}-forms by {state.method}; use those, or pass its u and its v.")
    if state.equation != equation or v0 is not None:
        raise InputError(f"The state u0 has all that the {state.equation} equation needs; to start anew, pass its u.")


def _is_discrete(u: Expr, discretization: Discretization) -> bool:
    return isinstance(u, fd.Function) and u.ufl_element() == discretization.spaces.element("u")


def evolve(
    problem: HodgeLaplace,
    method: Method | None = None,
    equation: Equation = "heat",
    *,
    u0: Any = None,
    v0: Any = None,
    t: fd.Constant | None = None,
    dt: float,
    steps: int,
    tableau: Any = None,
    progress: bool = True,
    **solver_options: Unpack[SolverOptions],
) -> Evolution:
    """Return the `Evolution` of ∂u/∂t + Δu = f or of ∂²u/∂t² + Δu = f, with the problem's weights and reaction in Δ.

    Args:
        equation: "heat" or "wave". Maxwell's equations are the wave equation at k = 1.
        u0, v0: The first u and, for a wave, ∂u/∂t; by default zero. A `State` as `u0` resumes its run, at its time.
        t: The Constant that stands for the time in f and the boundary data. The run starts at its value, and sets it.
        dt, steps: The length and the number of the steps.
        tableau: A diagonally implicit Butcher tableau from Irksome. The defaults are of second order: L-stable for
            heat, and for a wave the midpoint rule, which conserves the energy.
        progress: Whether to show that of a long run.
        solver_options: Further arguments go to the `Solver`, of which one serves all stages with the same diagonal.
    """
    require_type("problem", problem, HodgeLaplace)
    require_choice("equation", equation, get_args(Equation))
    steps, request, is_wave = require_integer("steps", steps, 0), Request.of(solver_options), equation == "wave"
    tableau = DEFAULTS[equation] if tableau is None else checked_tableau(tableau, is_wave)
    state = u0 if isinstance(u0, State) else None
    clock, method = _Clock(t, dt, state), method or (state.method if state else XG())
    if any(term is t for term in variables(material_expressions(problem))):
        raise InputError("Only f and the boundary data may depend on t; for other terms, hand xg.Forms to Irksome.")
    check_times(problem, t)
    if v0 is not None and not is_wave:
        raise InputError("The heat equation takes no v0; leave it out, or use equation='wave'.")
    if state:
        _check_resumable(state, problem, method, equation, v0)
    given = {name: value for name, value in {"u0": None if state else u0, "v0": v0}.items() if value is not None}
    given = {name: as_proxy(name, value, problem.mesh, problem.k) for name, value in given.items()}
    for name, value in given.items():
        check_in_cells(name, value)
    shifts = list(filter(None, shifts_of(tableau, clock.dt, is_wave)))

    with stop_annotating():
        clock.set(0)
        # In time one link needs no gauge, as if it had a reaction.
        discretization = Discretization(with_reaction(problem, 0.0) if gauge_field(problem) else problem, method)
        if message := describe_lost_jumps(problem):
            warnings.warn(message, XGWarning, stacklevel=2)
        moments = {name: initial.moments(discretization, name, value) for name, value in given.items()}
        mass, zero = Mass(discretization), fd.Function(discretization.spaces.of("u")).dat.data_ro
        is_formula = is_wave and "u0" in given and not _is_discrete(given["u0"], discretization)
        if is_formula and initial.has_derivative(discretization, given["u0"]):
            moments["u0"] = mass(initial.elliptic_projection(discretization, request, given["u0"]))
        stages = Stages(discretization, request, shifts, len(shifts) * max(steps, 1))
        if state:
            unknowns, velocity = initial.carried_over(state, discretization)
            now = initial.resumed(stages, max(shifts), stages.data(), state, unknowns)
        else:
            velocity = mass.inverse(moments["v0"]) if "v0" in given else None
            of_u = moments["u0"].dat.data_ro if "u0" in given else zero
            now = initial.consistent(stages, max(shifts), stages.data(), of_u)
        if is_wave:
            now["velocity"] = zero if velocity is None else velocity.dat.data_ro
    return Evolution(problem, stages, tableau, now, clock, steps, progress, [state, *variables(given.values())])
