"""Defect correction: checking a solution by its residual in the uncondensed equations, and correcting it.

Assembly and condensation square the derivatives and add penalties to far smaller terms, and what that loses no solver
of the matrix can see. The residual is evaluated from the form itself, jumps and derivatives first, and loses far less.
So the solution for that residual measures the error, and removes most of it.
"""

import functools
import math
from collections.abc import Callable

import firedrake as fd
import numpy as np

from .._support.backend import assembler
from ..errors import RoundOffError
from ..formulations.system import System
from ..linalg.ksp import NO_DIGITS, Convergence, Goal
from ..methods.discretization import Discretization
from ..methods.evaluation import l2_samples
from ..methods.values import Loads, Values, add, join, separate
from .round_off import NOTICEABLE, SAFE
from .systems import GlobalSystem

_ACCURATE = 1e-8
_MAX_STEPS = 60
# A correction of this size shows that the solution before it had no digit.
_NO_DIGIT = 0.3
_CONVINCING = 1e-3
# A correction needs four digits fewer than a solution.
_FOR_CORRECTION = Goal(slack=1e4, harmless=math.inf)


class DefectCorrection:
    """Corrects the solutions of a system: all if it is doubtful, or those in which its solver finds round-off."""

    def __init__(self, system: GlobalSystem, discretization: Discretization, formulation: str) -> None:
        self._system = system
        self._discretization = discretization
        self._formulation = formulation
        self._largest_defect: float | None = None

    def corrected(self, loads: Loads, goal: Goal) -> tuple[Values, Convergence]:
        """Return the unknowns of the formulation, with what the corrections leave in doubt as their round-off."""
        if not self._system.is_doubtful:
            values, convergence = self._system.unknowns_for(loads, goal)
            if convergence.round_off < SAFE:
                return values, convergence
        elif goal.skips_check(self._largest_defect):
            return self._system.unknowns_for(loads, goal._replace(harmless=math.inf))
        values, convergence = self._iterate(loads, Goal(harmless=math.inf, null_space=goal.null_space))
        values = {name: values[name] for name in self._system.fields}  # other fluxes served the residual alone
        # No residual sees the rounding of the data and of the basis, which one half of the operator magnifies.
        unseen = 10 * np.finfo(float).eps * self._discretization.materials.disparity
        return values, convergence._replace(round_off=max(convergence.round_off, float(unseen)))

    @functools.cached_property
    def _forms(self) -> System:
        return System(self._discretization, self._formulation, in_residual=True)

    @functools.cached_property
    def _action(self) -> tuple[fd.Function, Callable[[], fd.Cofunction]]:
        unknowns = fd.Function(self._forms.space)
        return unknowns, assembler(fd.action(self._forms.a, unknowns))

    def _split(self, load: fd.Cofunction) -> Loads:
        return separate(self._discretization, self._forms.fields, load)

    def _correction(self, load: fd.Cofunction, values: Values) -> Values:
        unknowns, action = self._action
        join(unknowns, self._forms.fields, values)
        residual = load.copy(deepcopy=True)
        for part, term in zip(residual.subfunctions, action().subfunctions, strict=True):
            add(part, -1, term)
        return self._system.unknowns_for(self._split(residual), _FOR_CORRECTION)[0]

    def _norm(self, samples: np.ndarray) -> float:
        return float(np.sqrt(self._discretization.mesh.comm.allreduce(samples @ samples)))

    @functools.cached_property
    def _noise(self) -> float:
        """The flux of a scalar that the last digit of u drives in the stiffest cell, over the size of u."""
        discretization = self._discretization
        is_potential = (discretization.k == 0) == (discretization.method.regime == "primal")
        if not discretization.is_scalar or ("u" in discretization.materials.masses and not is_potential):
            return 0.0
        (link,) = discretization.links
        comm = discretization.mesh.comm
        conductivity = 1 / min(
            comm.allgather(discretization.materials.mass(link.partner).bounds[0].min(initial=np.inf))
        )
        height = min(comm.allgather(discretization.faces.heights.min(initial=np.inf)))
        return float(np.finfo(float).eps * conductivity / height)

    def _scales(self, values: Values, with_noise: bool = True) -> dict[str, float]:
        """Return what the error of each field is measured against: its size, or the least that u would give it.

        `with_noise` counts a flux as accurate once it has all that the digits of u allow.
        """
        discretization = self._discretization
        sizes = {name: self._norm(l2_samples(values[name])) for name in discretization.cell_fields if name in values}
        floor = with_noise * self._noise / _ACCURATE
        least = {name: max(discretization.least_size(name), floor * (name != "u")) for name in sizes}
        return {name: size + sizes["u"] * least[name] or 1.0 for name, size in sizes.items()}

    def _extrapolate(self, values: Values, history: list[tuple[Values, dict[str, np.ndarray]]]) -> Values:
        """Return the combination of the iterates whose correction is least (Anderson's method, here equal to GMRES).

        That converges even if round-off has spoiled the few lowest modes of the matrix altogether.
        """
        scales = self._scales(values)
        combined = {name: value.copy(deepcopy=True) for name, value in values.items()}
        *earlier, last = (np.concatenate([samples[name] / scales[name] for name in scales]) for _, samples in history)
        local = np.linalg.qr(np.column_stack([*(last - other for other in earlier), last]), mode="r")
        triangle = np.vstack(self._discretization.mesh.comm.allgather(local))
        lengths = np.linalg.norm(triangle[:, :-1], axis=0) + np.finfo(float).tiny
        factors = np.linalg.lstsq(triangle[:, :-1] / lengths, triangle[:, -1], rcond=None)[0] / lengths
        for factor, (other, _) in zip(factors, history, strict=False):
            for name, value in combined.items():
                value.dat.data[...] += factor * (other[name].dat.data_ro - values[name].dat.data_ro)
        return combined

    def _remainder(self, load: fd.Cofunction, values: Values, last: dict[str, np.ndarray]) -> float:
        """Return the sum of all further corrections, if they go on like the next one after the `last`.

        Where the matrix is far too stiff in a mode, each correction is a small part of the error, and much the same.
        """
        correction = self._correction(load, values)
        scales = self._scales(values)
        sums = [0.0]
        for name in last:
            samples = l2_samples(correction[name])
            if size := self._norm(samples):
                sums.append(size / scales[name] * max(1, size / max(self._norm(samples - last[name]), 1e-3 * size)))
        return max(sums)

    def _iterate(self, loads: Loads, goal: Goal) -> tuple[Values, Convergence]:
        load = join(fd.Cofunction(self._forms.space.dual()), self._forms.fields, loads)
        values, convergence = self._system.unknowns_for(self._split(load), goal)
        best: tuple[Values, dict[str, np.ndarray]] = values, {}
        sizes = [np.inf]
        history = []
        for _ in range(_MAX_STEPS):
            correction = self._correction(load, values)
            scales = self._scales(values)
            samples = {name: l2_samples(correction[name]) for name in scales}
            size = max(self._norm(samples[name]) / scales[name] for name in scales)
            for name, value in values.items():
                add(value, 1, correction[name])
            best = (values, samples) if size < min(sizes) else best
            sizes.append(size)
            # Steps without halving the correction show noise, but with few digits each may be mending another mode.
            patience = 1 if min(sizes) < NOTICEABLE else 3 if max(sizes[1:]) < _NO_DIGIT else 15
            if size < _ACCURATE or not min(sizes[-patience:]) < min([np.inf, *sizes[:-patience]]) / 2:
                break
            history.append((values, samples))
            values = self._extrapolate(values, history)
        self._largest_defect = max(self._largest_defect or 0.0, sizes[1])
        round_off = min(sizes) if min(sizes) < _ACCURATE else max(min(sizes), self._remainder(load, *best))
        # A solver that gave no digit at first has proved itself only if it has gained some.
        if not round_off < (_NO_DIGIT if sizes[1] < _NO_DIGIT else _CONVINCING):
            raise RoundOffError(NO_DIGITS)
        scales = self._scales(best[0], with_noise=False)
        last = max(self._norm(samples) / scales[name] for name, samples in best[1].items())
        return best[0], convergence._replace(round_off=max(round_off, last))
