"""Ways from a load to the unknowns of a formulation: all at once, or through Slate's Schur complement."""

from collections.abc import Collection, Mapping
from typing import Any, Protocol

import firedrake as fd

from ..condensation.slate import SlateSweeps
from ..formulations.system import System, discretization_of
from ..methods.values import Loads, Values, join, separate
from .linear import Convergence, LinearSolver
from .reduced import FreeUnknowns, ReducedSystem


class Backend(Protocol):
    """A formulation that is assembled and ready for any load."""

    linear: LinearSolver

    @property
    def fields(self) -> Collection[str]:
        """The names of the unknowns that every solution has."""

    def solve(self, loads: Loads) -> tuple[Values, Convergence]:
        """Return the unknowns of the formulation."""


class Monolithic:
    """Solves for all unknowns of an uncondensed formulation together, with zero for those that conditions fix."""

    def __init__(self, forms: System, options: Mapping[str, Any], pinned: bool) -> None:
        self._forms, self.fields = forms, forms.fields
        free = FreeUnknowns(forms.space, forms.bcs, forms.fields.index("u") if pinned else None)
        self._system = ReducedSystem(forms.a, free, options)
        self.linear = self._system.linear

    def solve(self, loads: Loads) -> tuple[Values, Convergence]:
        load = join(fd.Cofunction(self._forms.space.dual()), self._forms.fields, loads)
        solution, convergence = self._system.solve(load)
        return separate(discretization_of(self._forms), self._forms.fields, solution), convergence


class SlateSchur:
    """Solves for the face unknowns in Firedrake's own spaces, with any means of u, and recovers the others by Slate."""

    def __init__(self, forms: System, options: Mapping[str, Any], pinned: bool) -> None:
        self._sweeps = SlateSweeps(discretization_of(forms), forms.formulation)
        local, self.fields = self._sweeps.local, forms.fields
        # For a scalar the first field is the mean of u, or else its trace.
        free = FreeUnknowns(local.face_space, local.bcs, 0 if pinned else None)
        self._system = ReducedSystem(local.schur, free, options)
        self.linear = self._system.linear

    def solve(self, loads: Loads) -> tuple[Values, Convergence]:
        local = self._sweeps.local
        load = self._sweeps.condense_load(loads)
        for name, part in zip(local.face_fields, load.subfunctions, strict=True):
            part.dat.data[...] += loads[name].dat.data_ro if name in loads else 0
        fluxes, convergence = self._system.solve(load)
        values = self._sweeps.recover(fluxes) | separate(discretization_of(local.forms), local.face_fields, fluxes)
        return values, convergence
