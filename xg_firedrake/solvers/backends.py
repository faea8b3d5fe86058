"""The two ways from a load to the unknowns of a formulation: all at once, or through Slate's Schur complement."""

from collections.abc import Mapping
from typing import Any, Protocol

import firedrake as fd

from ..formulations.system import Forms
from .linear import Convergence, LinearSolver
from .local import LocalSolvers
from .reduced import FreeUnknowns, ReducedSystem

# Assembled right-hand sides and solutions, by the name of the field.
Loads = Mapping[str, fd.Cofunction]
Values = dict[str, fd.Function]


class Backend(Protocol):
    """A formulation that is assembled and ready for any load."""

    linear: LinearSolver

    def solve(self, loads: Loads) -> tuple[Values, Convergence]:
        """Return the unknowns of the formulation."""


def _pinned(names: tuple[str, ...], constant: str, k: int) -> int | None:
    return names.index(constant) if k == 0 else None


def _fill(target: fd.Cofunction, names: tuple[str, ...], loads: Loads) -> None:
    for name, part in zip(names, target.subfunctions, strict=True):
        part.dat.data[...] = loads[name].dat.data_ro if name in loads else 0


def _values(forms: Forms, names: tuple[str, ...], function: fd.Function) -> Values:
    """Return the parts of a mixed Function as Functions of their own."""
    values = {name: fd.Function(forms._discretization.function_space(name), name=name) for name in names}
    for value, part in zip(values.values(), function.subfunctions, strict=True):
        value.dat.data[...] = part.dat.data_ro
    return values


class Monolithic:
    """Solves for all unknowns of an uncondensed formulation together."""

    def __init__(self, forms: Forms, options: Mapping[str, Any]) -> None:
        self._forms = forms
        free = FreeUnknowns(forms.space, forms.bcs, _pinned(forms.fields, "u", forms._discretization.k))
        self._system = ReducedSystem(forms.a, free, options)
        self.linear = self._system.linear

    def solve(self, loads: Loads) -> tuple[Values, Convergence]:
        load = fd.Cofunction(self._forms.space.dual())
        _fill(load, self._forms.fields, loads)
        solution, convergence = self._system.solve(load)
        return _values(self._forms, self._forms.fields, solution), convergence


class Condensed:
    """Solves for the face unknowns of a hybrid formulation, and recovers the others cell by cell."""

    def __init__(self, forms: Forms, options: Mapping[str, Any]) -> None:
        self._local = local = LocalSolvers._of(forms)
        free = FreeUnknowns(local.face_space, local.bcs, _pinned(local.face_fields, "u_mean", forms._discretization.k))
        self._system = ReducedSystem(local.schur, free, options)
        self.linear = self._system.linear
        self._load, self._fluxes = fd.Cofunction(local.cell_space.dual()), fd.Function(local.face_space)
        self._rhs, self._recovery = local.rhs(self._load), local.recover(self._fluxes, self._load)

    def solve(self, loads: Loads) -> tuple[Values, Convergence]:
        local = self._local
        _fill(self._load, local.cell_fields, loads)
        fluxes, convergence = self._system.solve(fd.assemble(self._rhs))
        fluxes.dat.copy(self._fluxes.dat)
        cells = fd.assemble(self._recovery)
        return _values(local.forms, local.cell_fields, cells) | _values(local.forms, local.face_fields, fluxes), convergence
