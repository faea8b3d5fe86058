"""The potential energy that the discrete wave equation conserves."""

import firedrake as fd
import numpy as np

from ..backend import assembler
from ..formulations.conforming import derived_value
from ..formulations.quadrature import with_data_quadrature
from ..formulations.terms import BOUNDARY, boundary_jump, mass, on_faces, one_sided_jump, reaction, total
from ..methods.fields import CHECK_FIELDS
from ..problem.hodge_laplace import boundary_expressions
from .stepping import Arrays, Stages


class PotentialEnergy:
    """Half of the masses of σ and ξ, of the reaction's term and of all penalties, with the jumps against the data.

    For XG the equations give all that but the terms of the data, also on curved cells, where no form does.
    """

    def __init__(self, stages: Stages) -> None:
        self._discretization = discretization = stages.discretization
        self._values = {name: fd.Function(discretization.spaces.of(name)) for name in stages.fields}
        fields, data = discretization.as_forms(self._values, self._values.values()), discretization.boundary_data
        terms = []
        if discretization.conforming:
            for link in discretization.links:
                if link.partner not in self._values:
                    fields[link.partner] = derived_value(discretization, link, fields)
                    fields[link.partner] += discretization.impressed[link.partner]
                terms.append(mass(discretization, link.partner, fields, fields))
            terms.append(reaction(discretization, fields, fields))
        # |ω − g|² is |ω|² + ⟨g, g − 2ω⟩.
        left, right = data, {name: data[name] - 2 * fields[name] for name in data}
        if discretization.conforming:
            left = right = {name: data[name] - fields[name] for name in data}
        if discretization.conforming or boundary_expressions(discretization.problem):
            for check, coefficient in discretization.boundary.robin.items():
                field = CHECK_FIELDS[check]
                one, other = ({BOUNDARY: one_sided_jump(side[field.source], field.normal)} for side in (left, right))
                terms.append(on_faces(one, other, abs(coefficient)))
            for check, field in {} if discretization.conforming else discretization.check_fields.items():
                one, other = (boundary_jump(discretization, check, side) for side in (left, right))
                terms.append(on_faces(one, other, abs(discretization.scaled_penalties[field.penalty])))
        form = total(terms)
        self._rest = None if form.empty() else assembler(with_data_quadrature(form, discretization))

    def __call__(self, state: Arrays, data: Arrays) -> float:
        twice = 0.0
        if not self._discretization.conforming:
            works = [(-1 if name == "u" else 1) * np.vdot(load, state[name]) for name, load in data.items()]
            twice += self._discretization.mesh.comm.allreduce(np.vdot(state["force"], state["u"]) + sum(works))
        if self._rest:
            for name, value in self._values.items():
                value.dat.data[...] = state[name]
            twice += self._rest()
        return float(twice / 2)
