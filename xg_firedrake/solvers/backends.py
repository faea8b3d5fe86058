"""Ways from a load to the unknowns of a formulation: all at once, or through Slate's Schur complement."""

from collections.abc import Mapping
from typing import Any, Protocol

import firedrake as fd

from ..backend import assemble
from ..formulations.discretization import Discretization
from ..formulations.system import Forms
from .linear import Convergence, LinearSolver
from .local import LocalSolvers
from .reduced import FreeUnknowns, ReducedSystem

# Assembled right-hand sides and solutions, by the name of the field.
Loads = dict[str, fd.Cofunction]
Values = dict[str, fd.Function]


class Backend(Protocol):
    """A formulation that is assembled and ready for any load."""

    linear: LinearSolver

    def solve(self, loads: Loads) -> tuple[Values, Convergence]:
        """Return the unknowns of the formulation."""


def join(target: Any, names: tuple[str, ...], parts: Loads | Values) -> Any:
    """Fill a mixed Function or Cofunction with `parts`, and zero for those that are missing, and return it."""
    for name, part in zip(names, target.subfunctions, strict=True):
        part.dat.data[...] = parts[name].dat.data_ro if name in parts else 0
    return target


def separate(
    discretization: Discretization, names: tuple[str, ...], function: fd.Function | fd.Cofunction
) -> dict[str, Any]:
    """Return the parts of a mixed Function or Cofunction as objects of their own."""
    spaces = map(discretization.function_space, names)
    values = {
        name: fd.Function(space if isinstance(function, fd.Function) else space.dual(), name=name)
        for name, space in zip(names, spaces, strict=True)
    }
    for value, part in zip(values.values(), function.subfunctions, strict=True):
        value.dat.data[...] = part.dat.data_ro
    return values


class Monolithic:
    """Solves for all unknowns of an uncondensed formulation together, with zero for those that conditions fix."""

    def __init__(self, forms: Forms, options: Mapping[str, Any], pinned: bool) -> None:
        self._forms = forms
        self._system = ReducedSystem(
            forms.a, FreeUnknowns(forms.space, forms.bcs, forms.fields.index("u") if pinned else None), options
        )
        self.linear = self._system.linear

    def solve(self, loads: Loads) -> tuple[Values, Convergence]:
        load = join(fd.Cofunction(self._forms.space.dual()), self._forms.fields, loads)
        solution, convergence = self._system.solve(load)
        return separate(self._forms._discretization, self._forms.fields, solution), convergence


class SlateSweeps:
    """The two sweeps over the cells that surround the global solve of a hybrid formulation."""

    def __init__(self, forms: Forms) -> None:
        self.local = local = LocalSolvers._of(forms)
        self._load, self._fluxes = fd.Cofunction(local.cell_space.dual()), fd.Function(local.face_space)
        self._rhs, self._recovery = local.rhs(self._load), local.recover(self._fluxes, self._load)

    def condense_load(self, loads: Loads) -> fd.Cofunction:
        """Return the right-hand side of the global system, and remember the loads for `recover`."""
        join(self._load, self.local.cell_fields, loads)
        return assemble(self._rhs)

    def recover(self, fluxes: fd.Function) -> Values:
        """Return the unknowns on cells."""
        fluxes.dat.copy(self._fluxes.dat)
        return separate(self.local.forms._discretization, self.local.cell_fields, assemble(self._recovery))


class Flux:
    """Solves for the face unknowns of "flux", and recovers the others cell by cell."""

    def __init__(self, forms: Forms, options: Mapping[str, Any], pinned: bool) -> None:
        self._sweeps = SlateSweeps(forms)
        local = self._sweeps.local
        free = FreeUnknowns(local.face_space, local.bcs, local.face_fields.index("u_mean") if pinned else None)
        self._system = ReducedSystem(local.schur, free, options)
        self.linear = self._system.linear

    def solve(self, loads: Loads) -> tuple[Values, Convergence]:
        local = self._sweeps.local
        load = self._sweeps.condense_load(loads)
        for name, part in zip(local.face_fields, load.subfunctions, strict=True):
            part.dat.data[...] += loads[name].dat.data_ro if name in loads else 0
        fluxes, convergence = self._system.solve(load)
        values = self._sweeps.recover(fluxes) | separate(local.forms._discretization, local.face_fields, fluxes)
        return values, convergence
