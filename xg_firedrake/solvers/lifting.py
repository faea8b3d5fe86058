"""The boundary data that a conforming method has in its spaces."""

import firedrake as fd
import numpy as np
import ufl
from ufl.core.expr import Expr

from .._support.backend import assemble, assembler, local_nodes
from ..errors import InputError
from ..exterior import KForm, inner
from ..formulations.constraints import conforming_data, needs_projection
from ..formulations.quadrature import with_data_quadrature
from ..formulations.system import System, discretization_of
from ..formulations.terms import one_sided_jump
from ..linalg.free_unknowns import FreeUnknowns, ReducedSystem
from ..mesh.nodes import indicator, nodes_on_faces
from ..methods.discretization import Discretization
from ..methods.values import Loads, Values, separate


class _Projection:
    """Gives an unknown the L² projection of the trace of data that have values on faces alone."""

    def __init__(self, discretization: Discretization, name: str, data: Expr, faces: np.ndarray) -> None:
        if discretization.anywhere(faces & discretization.boundary.cuts):
            raise InputError("On interior faces xg.AFW takes no data that have the normal; write its direction out.")
        space = discretization.spaces.of(name)
        degree = discretization.spaces.form_degree(name)
        is_primal = discretization.method.regime == "primal"
        trial, test, given = (
            one_sided_jump(KForm(value, degree, discretization.mesh), tangential=is_primal)
            for value in (fd.TrialFunction(space), fd.TestFunction(space), data)
        )
        factor = indicator(discretization.faces.space, faces)
        self.name = name
        self.is_set = np.isin(np.arange(local_nodes(space)), nodes_on_faces(space, faces))
        mass = with_data_quadrature(factor * inner(trial, test) * ufl.ds, discretization)
        self._system = ReducedSystem(mass, FreeUnknowns(space, [], among=self.is_set), {})
        self._load = with_data_quadrature(factor * inner(given, test) * ufl.ds, discretization)

    def values(self) -> np.ndarray:
        """Return the values of the unknowns that are set."""
        return self._system.solve(assemble(self._load))[0].dat.data_ro[self.is_set]


class Lifter:
    """Takes the present boundary data to the values that they fix, and to the terms of those in the equations."""

    def __init__(self, forms: System) -> None:
        self._forms = forms
        self._lifting = fd.Function(forms.space)
        self._terms = assembler(fd.action(forms.a, self._lifting))
        discretization = discretization_of(forms)
        self._projections = [
            _Projection(discretization, name, value, faces)
            for name in forms.fields
            for value, faces in conforming_data(discretization, name)
            if needs_projection(value)
        ]
        self._is_u_fixed = FreeUnknowns(forms.space, forms.bcs).places(forms.fields.index("u")) < 0

    def __call__(self, offset: fd.Function | None) -> tuple[Values, Loads]:
        forms = self._forms
        discretization = discretization_of(self._forms)
        parts = dict(zip(forms.fields, self._lifting.subfunctions, strict=True))
        for bc in forms.bcs:
            bc.apply(self._lifting)
        for projection in self._projections:
            parts[projection.name].dat.data[projection.is_set] = projection.values()
        if offset is not None:
            parts["u"].dat.data[self._is_u_fixed] -= offset.dat.data_ro[self._is_u_fixed]
        values = separate(discretization, forms.fields, self._lifting)
        return values, separate(discretization, forms.fields, self._terms())
