"""The fields of a heat or a wave equation at one time."""

import functools
from typing import NamedTuple

import firedrake as fd

from ..methods.values import plain_u
from ..problem.hodge_laplace import HodgeLaplace
from ..solvers.solution import Discrete, WithFluxes


class Motion(NamedTuple):
    """What a step needs beside the fields: (Δu, ·), and for a wave the rate of the unknown "u".

    `is_timed` says whether the data depend on t.
    """

    force: fd.Cofunction
    velocity: fd.Function | None
    is_timed: bool = False


class State(WithFluxes):
    """The fields `sigma`, `xi` and `u` at one time, with their fluxes. Pass it to `evolve` as `u0` to go on.

    Attributes:
        equation, method: What was solved, and how.
        t, step: The time, and the number of steps up to it.
        energy: For heat ½(βu, u). For a wave ½(βv, v) + ½(ασ, σ) + ½(ξ/γ, ξ) + ½(κβu, u), with the penalties' share.
    """

    def __init__(
        self, problem: HodgeLaplace, fields: Discrete, motion: Motion, t: float, step: int, energy: float
    ) -> None:
        super().__init__(problem, fields)
        self.equation = "heat" if motion.velocity is None else "wave"
        self.method = fields.discretization.method
        self.t = t
        self.step = step
        self.energy = energy
        self._motion = motion

    @functools.cached_property
    def v(self) -> fd.Function | None:
        """∂u/∂t for a wave, and None for heat."""
        velocity = self._motion.velocity
        return None if velocity is None else plain_u(self._discrete.discretization, velocity)

    def _force(self) -> fd.Cofunction:
        return self._motion.force.copy(deepcopy=True)

    def __repr__(self) -> str:
        return f"State({self.equation}, step={self.step}, t={self.t:.8g}, energy={self.energy:.10g})"


def motion_of(state: State) -> Motion:
    """Return what lies behind a state."""
    return state._motion
