"""A method on a mesh: its function spaces, its penalties on every face, and its unknowns as differential forms."""

from collections.abc import Iterable, Mapping

import firedrake as fd
import numpy as np
from finat.ufl import FiniteElementBase
from ufl.core.expr import Expr

from ..errors import InputError
from ..exterior import KForm
from ..exterior.algebra import form_size
from ..mesh.checks import check_mesh
from ..mesh.faces import Faces
from ..mesh.geometry import extent
from ..methods.assumptions import assumptions
from ..methods.fields import CELL_FIELDS, CHECK_FIELDS, FaceField, cell_fields, check_fields
from ..methods.penalties import evaluate
from ..methods.spaces import element
from ..methods.xg import XG, resolve_penalties, resolve_spaces
from ..problem import HodgeLaplace

# The unknowns of the hybrid form, each with the check variable whose space it shares.
FLUX_FIELDS = {"u_star_hat": "u_star_check", "xi_star_hat": "xi_star_check"}
# At k = 0 the hybrid form has the mean of u on each cell as an unknown, and a multiplier that ties u to it.
MEAN_FIELDS = ("multiplier", "u_mean")

Fields = Mapping[str, KForm]


def face_field(name: str) -> FaceField | None:
    """Return the description of an unknown on faces, or None for one on cells."""
    return CHECK_FIELDS.get(FLUX_FIELDS.get(name, name))


class Discretization:
    """What every formulation of one method on one mesh is built from."""

    def __init__(self, problem: HodgeLaplace, method: XG) -> None:
        self.assumptions = assumptions(problem, method)
        check_mesh(problem.mesh)  # it may have moved since the problem was made
        self.problem, self.method = problem, method
        self.mesh, self.n, self.k = problem.mesh, problem.n, problem.k
        self.cell_fields, self.check_fields = cell_fields(self.n, self.k), check_fields(self.n, self.k)
        self.spaces = resolve_spaces(method, self.n, self.k)
        self.length = method.length or extent(self.mesh)
        self.faces = Faces(self.mesh)
        self.penalties = {
            name: self.faces.function(evaluate(name, penalty, self.faces.diameters, method.rho, self.length), name)
            for name, penalty in resolve_penalties(method, self.n, self.k).items()
        }
        for name, penalty in self.penalties.items():
            if self.anywhere(~np.isfinite(penalty.dat.data_ro)):
                raise InputError(f"Penalty {name} is not finite on some face; check rho, length and the penalties.")

    def anywhere(self, condition: np.ndarray) -> bool:
        """Return whether `condition` holds for some entry on some rank."""
        return bool(self.mesh.comm.allreduce(int(np.any(condition))))

    def form_degree(self, name: str) -> int:
        """Return the degree of the form that an unknown stands for."""
        field = face_field(name)
        return self.k + CELL_FIELDS.get(field.target if field else name, 0)

    def element(self, name: str) -> FiniteElementBase:
        """Return the broken finite element of σ, ξ or u."""
        return element(self.spaces[name], self.mesh.ufl_cell(), self.form_degree(name))

    def function_space(self, name: str) -> fd.FunctionSpace:
        """Return the space of one unknown. On faces it holds components in the face's frame, so none is redundant."""
        if name in MEAN_FIELDS:
            return fd.FunctionSpace(self.mesh, "DG", 0)
        field = face_field(name)
        if field is None:
            return fd.FunctionSpace(self.mesh, self.element(name))
        size = form_size(self.n - 1, self.form_degree(name) - field.normal)
        return self.trace_space(self.spaces[FLUX_FIELDS.get(name, name)].degree, size)

    def trace_space(self, degree: int, size: int) -> fd.FunctionSpace:
        """Return the polynomials on faces with `size` components."""
        if size == 1:
            return fd.FunctionSpace(self.mesh, "HDiv Trace", degree)
        return fd.VectorFunctionSpace(self.mesh, "HDiv Trace", degree, dim=size)

    def mixed_space(self, names: Iterable[str]) -> fd.MixedFunctionSpace:
        """Return the product of the spaces of several unknowns."""
        return fd.MixedFunctionSpace([self.function_space(name) for name in names])

    def as_forms(self, names: Iterable[str], values: Iterable[Expr]) -> Fields:
        """Return the unknowns `names` as differential forms. Every other field is there too, as zero."""
        forms = {name: KForm.zero(self.form_degree(name), self.mesh) for name in (*CELL_FIELDS, *CHECK_FIELDS, *FLUX_FIELDS, *MEAN_FIELDS)}
        for name, value in zip(names, values, strict=True):
            field, degree = face_field(name), self.form_degree(name)
            forms[name] = self.faces.form(value, degree, field.normal) if field else KForm(value, degree, self.mesh)
        return forms
