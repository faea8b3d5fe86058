"""A method on a mesh, and its unknowns as differential forms."""

import copy
import functools
import operator
import warnings
from collections.abc import Iterable, Mapping

import firedrake as fd
import numpy as np
import ufl
from ufl.core.expr import Expr
from ufl.domain import extract_domains

from .._support.backend import local_cells
from .._support.parallel import anywhere
from ..errors import XGWarning, require_type
from ..exterior import KForm
from ..exterior.calculus import tangent_part
from ..mesh.checks import check_mesh
from ..mesh.faces import Faces
from ..mesh.geometry import extent, is_flat
from ..methods.afw import AFW
from ..methods.assumptions import Assumptions, on_method
from ..methods.fields import (
    CHECK_FIELDS,
    VIEWS,
    cell_fields,
    check_fields,
    links,
)
from ..methods.resolution import Method, weight_degree
from ..methods.xg import XG
from ..problem.boundary import CELL_FIELDS
from ..problem.coefficients import acting
from ..problem.data import data_degree, piecewise
from ..problem.harmonic import count_harmonic_forms
from ..problem.hodge_laplace import (
    HodgeLaplace,
    absent_field,
    assembled_load,
    data_expressions,
    material_expressions,
    parts_of,
    sheets_of,
    with_data_mapped,
)
from .boundary_faces import Boundary
from .face_penalties import Penalties
from .fields import DERIVED_FIELD, FLUX_FIELDS, MEAN_FIELDS, face_field
from .formulas import Formula
from .function_spaces import FunctionSpaces
from .materials import Materials
from .subdivision import Resolver, is_scaled
from .weights import Weight

Fields = dict[str, KForm]

# The degrees that a rule has beyond what straight cells need. The order of the method needs none.
_FOR_CURVATURE = 2
# Integrals of data that may be off by more than this part of their size get a warning.
_DOUBT = 1e-2


class Discretization:
    """One method on one mesh: its `spaces`, `boundary`, `penalties` and `materials`."""

    def __init__(self, problem: HodgeLaplace, method: Method, penalties: type[Penalties] = Penalties) -> None:
        require_type("problem", problem, HodgeLaplace)
        require_type("method", method, XG, AFW)
        check_mesh(problem.mesh)  # it may have moved since the problem was made
        self.problem, self.method = problem, method
        self.mesh, self.n, self.k = mesh, n, k = problem.mesh, problem.n, problem.k
        self.is_scalar = k in (0, n)
        self.absent_field = absent = absent_field(problem)
        self.cell_fields = {name: degree for name, degree in cell_fields(n, k).items() if name != absent}
        self.check_fields, self.links = check_fields(n, k, absent), links(n, k, absent)
        self.conforming, self.derived_field = isinstance(method, AFW), DERIVED_FIELD[method.regime]
        self.spaces = FunctionSpaces(problem, method)
        self.length = getattr(method, "length", None) or extent(mesh)
        self.faces, self.boundary = Faces(mesh), Boundary(problem, method.regime, self.spaces.degree)
        self.penalties = penalties(problem, method, self.faces, self.boundary, self.length)
        self.assumptions = Assumptions()
        if isinstance(method, XG):
            self.assumptions = on_method(problem, method, self.penalties.h)
        self._resolvers: dict[tuple[str, Expr, int], Resolver] = {}

    def with_data(self, problem: HodgeLaplace) -> "Discretization":
        """Return this discretization for a problem that differs in its data alone."""
        if problem is self.problem:
            return self
        other = copy.copy(self)
        other.problem, other._resolvers = problem, {}
        vars(other).pop("boundary_data", None)
        return other

    def with_shift(self, shift: Weight) -> "Discretization":
        """Return this discretization with `Materials.shifted`."""
        other = copy.copy(self)
        other.materials = self.materials.shifted(shift)
        return other

    def resolved(self, name: str, data: Expr, faces: np.ndarray | None = None) -> Expr:
        """Return data in the cells or on some faces that the usual rules integrate well. Often they are `data`."""
        beta = self.problem.weights.get("u") if name == "f" else None
        is_weighted = beta is not None and data_degree(beta, 0)  # f may have a pole where β vanishes
        if not extract_domains(data):
            return data
        if not is_weighted and is_scaled(data):  # an amplitude that changes in time then costs no new subdivision
            operands = [self.resolved(name, operand, faces) for operand in data.ufl_operands]
            return data if all(map(operator.is_, operands, data.ufl_operands)) else type(data)(*operands)
        key = (name, data, id(faces))
        if key not in self._resolvers:
            formula = Formula(acting(beta, self.mesh) * data if is_weighted else data, self.mesh)
            degree = max(space.degree for space in self.spaces.polynomials.values())
            self._resolvers[key] = Resolver(formula, faces, degree)
        formula, (result, doubt) = self._resolvers[key].formula, self._resolvers[key]()
        if doubt > _DOUBT:
            warnings.warn(
                f"{name} is too rough for the mesh, and its integrals may be off by {min(doubt, 1):.0e} of their size."
                " Refine the mesh there, or fit it to the jumps.",
                XGWarning,
                stacklevel=2,
            )
        if result is formula.expression:
            return data
        return ufl.inv(acting(beta, self.mesh)) * result if is_weighted else result

    def with_resolved_data(self) -> "Discretization":
        """Return this discretization with data that are `resolved` at their present values, or itself if they are."""
        if assembled := assembled_load(self.problem):
            assembled.update()
        problem = with_data_mapped(self.problem, self.resolved)
        is_same = all(map(operator.is_, data_expressions(problem), data_expressions(self.problem)))
        return self if is_same else self.with_data(problem)

    def anywhere(self, condition: np.ndarray | bool) -> bool:
        """Return whether `condition` holds for some entry on some rank."""
        return anywhere(self.mesh.comm, condition)

    @functools.cached_property
    def materials(self) -> Materials:
        """The weights and the reaction."""
        return Materials(self.problem, self.spaces.polynomials, self.method.regime)

    @functools.cached_property
    def quadrature_degree(self) -> int | None:
        """The degree of all rules, unless the mesh is flat and the forms are integrated exactly."""
        if is_flat(self.mesh):
            return None
        spaces = self.spaces.polynomials
        weights = (weight_degree(weight, self.mesh, spaces) for weight in material_expressions(self.problem))
        of_faces = 2 * max(space.degree for space in spaces.values())
        return max(2 * self.spaces.degree + max(weights, default=0), of_faces) + _FOR_CURVATURE

    @functools.cached_property
    def harmonic_count(self) -> int:
        """The number of harmonic forms."""
        reacts = self.materials.reacts[: local_cells(self.mesh)]
        return count_harmonic_forms(self.mesh, self.boundary.parts, reacts)[self.k]

    @functools.cached_property
    def lowest_eigenvalue(self) -> float:
        """The factor of ‖u‖² next to ‖σ‖² and ‖ξ‖² in a norm: 1/L², times the smallest ratio of the weights."""
        return self.materials.eigenvalue_scale(self.length)

    def least_size(self, name: str) -> float:
        """Return the size that σ or ξ has in general, over that of the unknown "u". One of them may vanish.

        dσ and δξ/β balance a load of at least the lowest eigenvalue times u.
        """
        low, high = self.materials.extremes("u")
        factors = {"sigma": 1, "xi": low} if self.method.regime == "primal" else {"sigma": 1 / high, "xi": 1}
        return self.lowest_eigenvalue * self.length * factors.get(name, 0)

    @functools.cached_property
    def scaled_penalties(self) -> dict[str, fd.Function]:
        """The penalties with the materials, as the forms have them."""
        return self.penalties.scaled(self.materials, self.penalties.plain)

    def data_forms(self, data: Mapping[str, Expr]) -> Fields:
        """Return given values of σ, ξ and the plain u as forms, with the views of u. The others are zero."""
        forms = {name: tangent_part(form) for name, form in self.as_forms(data, data.values()).items()}
        return forms | {"plain_u": forms["u"], "weighted_u": self.materials.beta(forms["u"])}

    @functools.cached_property
    def boundary_data(self) -> Fields:
        """The data of all parts of the boundary together."""
        data, parts = {}, parts_of(self.problem)
        for name in self.cell_fields:
            if given := [(part.faces, part.condition.data()[name]) for part in parts if name in part.condition.data()]:
                is_everywhere = len(parts) == 1 and not self.boundary.has_cuts
                data[name] = given[0][1] if is_everywhere else piecewise(self.faces.space, given)
        return self.data_forms(data)

    @property
    def impressed(self) -> Fields:
        """The impressed parts of σ and ξ."""
        return self.data_forms(self.problem.impressed)

    @property
    def sheet_check(self) -> str:
        """The check variable of the jump that a load on faces makes."""
        return "u_check" if self.k < self.n else "u_star_check"

    def sheet_load(self) -> KForm:
        """Return the loads of all sheets together."""
        sheets = [(sheet.faces, sheet.f) for sheet in sheets_of(self.problem)]
        return self.data_forms({"u": piecewise(self.faces.space, sheets)} if sheets else {})["u"]

    def as_forms(self, names: Iterable[str], values: Iterable[Expr]) -> Fields:
        """Return the unknowns `names` as differential forms, with the views of u.

        Every other field is there too, as zero.
        """
        forms = {
            name: KForm.zero(self.spaces.form_degree(name), self.mesh)
            for name in (*CELL_FIELDS, *CHECK_FIELDS, *FLUX_FIELDS, *MEAN_FIELDS)
        }
        for name, value in zip(names, values, strict=True):
            field, degree = face_field(name), self.spaces.form_degree(name)
            forms[name] = (
                self.faces.form(value, degree, field.normal, self.method.regime)
                if field
                else KForm(value, degree, self.mesh)
            )
        views = [forms["u"], self.materials.weigh("u", forms["u"])]
        return forms | dict(zip(VIEWS, views if self.method.regime == "primal" else reversed(views), strict=True))
