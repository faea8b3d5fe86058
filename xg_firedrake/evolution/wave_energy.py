"""The potential energy that the discrete wave equation conserves."""

import functools
from collections.abc import Callable

import firedrake as fd
import numpy as np
import ufl

from .._support.backend import assembler
from ..formulations.conforming import derived_value
from ..formulations.load import sheet_jump
from ..formulations.quadrature import with_data_quadrature
from ..formulations.terms import BOUNDARY, JOINTS, boundary_jump, jump, mass, on_faces, one_sided_jump, reaction, total
from ..methods.discretization import Fields
from ..methods.fields import CHECK_FIELDS
from ..problem.hodge_laplace import boundary_expressions, sheets_of
from .initial import highest_rate
from .stepping import Arrays, Stages

# The relative error of the terms in the equations, and the most that it may be of the energy.
_NOISE = 1e-15
_ACCURATE = 1e-8


class PotentialEnergy:
    """Half of the masses of σ and ξ, of the reaction's term and of all penalties, with the jumps against the data.

    For XG the equations give all that but the terms of the data. They have it exactly also on curved cells and around
    holes, where the integrals do not. But they are products with u, so the integrals serve for a large static part.
    """

    def __init__(self, stages: Stages) -> None:
        self._stages = stages
        self._discretization = stages.discretization
        self._values = {name: fd.Function(self._discretization.spaces.of(name)) for name in stages.fields}
        self._fields = self._discretization.as_forms(self._values, self._values.values())
        self._rate = highest_rate(self._discretization)

    def _on_boundary(self, left: Fields, right: Fields) -> ufl.Form:
        """Return the products of two jumps on the boundary, with the Robin coefficients and the penalties."""
        discretization = self._discretization
        form = ufl.Form([])
        for check, coefficient in discretization.boundary.robin.items():
            field = CHECK_FIELDS[check]
            one, other = ({BOUNDARY: one_sided_jump(side[field.source], field.normal)} for side in (left, right))
            form += on_faces(one, other, abs(coefficient))
        for check, field in {} if discretization.conforming else discretization.check_fields.items():
            one, other = (boundary_jump(discretization, check, side) for side in (left, right))
            form += on_faces(one, other, abs(discretization.scaled_penalties[field.penalty]))
        return form

    @functools.cached_property
    def _of_data(self) -> Callable[[], float]:
        """What the equations lack: |ω − g|² is |ω|² + ⟨g, g − 2ω⟩."""
        if not boundary_expressions(self._discretization.problem):
            return lambda: 0.0
        data = self._discretization.boundary_data
        form = self._on_boundary(data, {name: data[name] - 2 * self._fields[name] for name in data})
        return assembler(with_data_quadrature(form, self._discretization))

    @functools.cached_property
    def _by_integrals(self) -> Callable[[], float]:
        discretization = self._discretization
        fields = dict(self._fields)
        gaps = {name: fields[name] - value for name, value in discretization.boundary_data.items()}
        for link in discretization.links:
            if link.partner not in self._values:
                fields[link.partner] = derived_value(discretization, link, fields)
                fields[link.partner] += discretization.impressed[link.partner]
        form = total(mass(discretization, link.partner, fields, fields) for link in discretization.links)
        form += reaction(discretization, fields, fields) + self._on_boundary(gaps, gaps)
        for check, field in {} if discretization.conforming else discretization.check_fields.items():
            gap = jump(discretization, check, fields)[JOINTS]
            if check == discretization.sheet_check and sheets_of(discretization.problem):
                gap -= sheet_jump(discretization)
            form += on_faces({JOINTS: gap}, {JOINTS: gap}, abs(discretization.scaled_penalties[field.penalty]))
        return assembler(with_data_quadrature(form, discretization))

    def __call__(self, state: Arrays, data: Arrays, kinetic: float) -> float:
        for name, value in self._values.items():
            value.dat.data[...] = state[name]
        discretization = self._discretization
        if not (discretization.conforming or sheets_of(discretization.problem)):
            works = [(-1 if name == "u" else 1) * np.vdot(load, state[name]) for name, load in data.items()]
            size = self._rate * np.vdot(state["u"], self._stages.mass(state["u"])) + np.abs(works).sum()
            twice, size = discretization.mesh.comm.allreduce(
                np.array([np.vdot(state["force"], state["u"]) + sum(works), size])
            )
            energy = float(twice + self._of_data()) / 2
            if _NOISE * size <= _ACCURATE * (abs(energy) + kinetic):
                return energy
        return float(self._by_integrals() / 2)
