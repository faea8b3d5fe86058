"""A method on a mesh: its function spaces, its penalties on every face, and its unknowns as differential forms."""

import functools
from collections.abc import Iterable, Mapping

import firedrake as fd
import numpy as np
from finat.ufl import FiniteElementBase
from ufl.core.expr import Expr

from ..backend import local_cells
from ..errors import InputError, require_type
from ..exterior import KForm
from ..exterior.algebra import form_size
from ..mesh.checks import check_mesh
from ..mesh.faces import Faces
from ..mesh.geometry import cell_vertices, extent
from ..mesh.nodes import boundary_faces, indicator
from ..methods.afw import AFW
from ..methods.assumptions import Assumptions, assumptions
from ..methods.fields import (
    CHECK_FIELDS,
    VIEWS,
    FaceField,
    Link,
    cell_fields,
    check_fields,
    degree_shift,
    flux_name,
    links,
)
from ..methods.penalties import LEAST_SIZE, evaluate, largest_sizes
from ..methods.resolution import Method, flux_space, resolve_penalties, resolve_spaces
from ..methods.spaces import element
from ..methods.xg import XG
from ..problem.boundary import CELL_FIELDS, BoundaryPart
from ..problem.data import piecewise
from ..problem.harmonic import count_harmonic_forms
from ..problem.hodge_laplace import HodgeLaplace
from .face_basis import FaceBasis
from .materials import Materials

# The numerical fluxes, each with its check variable. The hybrid forms have some of them as unknowns.
FLUX_FIELDS = {flux_name(name): name for name in CHECK_FIELDS}
# At k = 0 "flux" has the mean of u on each cell as an unknown, and a multiplier that ties u to it.
MEAN_FIELDS = ("multiplier", "u_mean")

Fields = dict[str, KForm]


def face_field(name: str) -> FaceField | None:
    """Return the description of an unknown on faces, or None for one on cells."""
    return CHECK_FIELDS.get(FLUX_FIELDS.get(name, name))


class Discretization:
    """What every formulation of one method on one mesh is built from."""

    def __init__(self, problem: HodgeLaplace, method: Method) -> None:
        require_type("problem", problem, HodgeLaplace)
        require_type("method", method, XG, AFW)
        check_mesh(problem.mesh)  # it may have moved since the problem was made
        self.problem, self.method = problem, method
        self.mesh, self.n, self.k = mesh, n, k = problem.mesh, problem.n, problem.k
        self.cell_fields, self.check_fields, self.links = cell_fields(n, k), check_fields(n, k), links(n, k)
        self.spaces = resolve_spaces(problem, method)
        self.conforming = isinstance(method, AFW)
        self.assumptions = assumptions(problem, method) if isinstance(method, XG) else Assumptions()
        self.length = getattr(method, "length", None) or extent(mesh)
        self.faces = Faces(mesh)
        self._function_spaces: dict[str, fd.FunctionSpace] = {}
        # A cut is boundary too, for the cells on both its sides.
        self.on_boundary = np.any([part.faces for part in problem._parts], axis=0)
        self.cuts = self.on_boundary & ~boundary_faces(mesh)
        self.has_cuts = self.anywhere(self.cuts)
        self.checks_on_cuts = [check for check in self.check_fields if self.anywhere(self.imposed(check) & self.cuts)]

        # The penalties before they are scaled by the materials, which takes a compilation.
        self.plain_penalties: dict[str, np.ndarray] = {}
        if isinstance(method, XG):
            for name, penalty in resolve_penalties(method, n, k).items():
                self.plain_penalties[name] = evaluate(name, penalty, self.h, method.rho, self.length)
                if self.anywhere(~np.isfinite(self.plain_penalties[name])):
                    raise InputError(f"Penalty {name} is not finite on some face; check rho, length and the penalties.")

    @functools.cached_property
    def stable_h(self) -> np.ndarray:
        """The diameter of each face, or less where its cells are stretched."""
        bounds = self.faces.of_neighbours(largest_sizes(cell_vertices(self.mesh, halo=True)), np.minimum)
        return np.minimum(self.faces.diameters, bounds)

    @functools.cached_property
    def h(self) -> np.ndarray:
        """The size of each face in the penalties and the norms."""
        return np.maximum(self.stable_h, LEAST_SIZE * self.faces.heights)

    @functools.cached_property
    def aspect_ratio(self) -> float:
        """The largest ratio of a face's diameter to the height of a cell over it."""
        return float(max(self.mesh.comm.allgather((self.faces.diameters / self.faces.heights).max(initial=1))))

    def anywhere(self, condition: np.ndarray | bool) -> bool:
        """Return whether `condition` holds for some entry on some rank."""
        return bool(self.mesh.comm.allreduce(int(np.any(condition))))

    @functools.cached_property
    def materials(self) -> Materials:
        """The weights and the reaction."""
        return Materials(self.problem, self.spaces, self.method.regime)

    @functools.cached_property
    def harmonic_count(self) -> int:
        """The number of harmonic forms."""
        reacts = self.materials.reacts[: local_cells(self.mesh)]
        return count_harmonic_forms(self.mesh, self.problem._parts, reacts)[self.k]

    @functools.cached_property
    def lowest_eigenvalue(self) -> float:
        """The factor of ‖u‖² next to ‖σ‖² and ‖ξ‖² in a norm: 1/L², times the smallest ratio of the weights."""
        return self.materials.eigenvalue_scale(tuple(self.cell_fields), self.length)

    def link_weight(self, link: Link) -> np.ndarray:
        """Return the materials' factor in the penalty on a link's tangential jump. The normal one has its inverse.

        The strong penalty on u must outweigh the stiffness: γ, or 1/α in the dual regime. The weak one on u must stay
        below the lowest eigenvalue times β, or the method locks. An interior face takes the extreme weight around
        its vertices, so that the method stays near the conforming one also where two materials only touch. A boundary
        face takes its cell's, or the error in the data of a soft material would enter the stiff one beside it.
        """
        if not self.problem.weights:
            return np.ones_like(self.h)
        name, primal = link.partner if link.partner == self.derived_field else "u", self.method.regime == "primal"
        low, high = self.materials.bounds(name)
        strong = high if primal else 1 / low
        own, nearby = self.faces.of_neighbours(strong, np.maximum), self.faces.largest_nearby(strong)
        strong = np.where(self.on_boundary[: len(own)], own, nearby)
        if name == "u":
            strong /= self.lowest_eigenvalue * self.length**2
        return strong if primal else 1 / strong

    @functools.cached_property
    def penalties(self) -> dict[str, fd.Function]:
        """The penalties that occur, with the materials."""
        penalties = {}
        for link in () if self.conforming else self.links:
            weight = self.link_weight(link)
            for check, factor in ((link.tangential_jump, weight), (link.normal_jump, 1 / weight)):
                name = CHECK_FIELDS[check].penalty
                penalties[name] = self.faces.function(factor * self.plain_penalties[name], name)
        return dict(sorted(penalties.items()))

    def imposing_parts(self, check: str) -> list[BoundaryPart]:
        """Return the parts of the boundary whose condition gives the trace that a check variable penalizes."""
        field = CHECK_FIELDS[check]
        source = VIEWS.get(field.source, field.source)
        return [
            part
            for part in self.problem._parts
            if source in (part.condition.tangential if field.normal else part.condition.normal)
        ]

    def imposed(self, check: str) -> np.ndarray:
        """Return whether each face of this rank and its halo is in one of `imposing_parts`."""
        return functools.reduce(
            np.logical_or, (part.faces for part in self.imposing_parts(check)), np.zeros_like(self.on_boundary)
        )

    @functools.cached_property
    def boundary_factors(self) -> dict[str, fd.Function | int]:
        """For each check variable, a factor that is 1 on its `imposing_parts` and 0 on the rest of the boundary.

        If it is imposed on a cut, the factor is also 0 on the other interior faces.
        """
        factors = {}
        for check in self.check_fields:
            count = len(self.imposing_parts(check))
            is_uniform = count in (0, len(self.problem._parts)) and check not in self.checks_on_cuts
            factors[check] = min(count, 1) if is_uniform else indicator(self.faces.space, self.imposed(check))
        return factors

    @functools.cached_property
    def joints(self) -> fd.Function:
        """A factor that is 0 on the cuts and 1 on all other faces."""
        return indicator(self.faces.space, ~self.cuts)

    def data_forms(self, data: Mapping[str, Expr]) -> Fields:
        """Return given values of σ, ξ and the plain u as forms, with the views of u. The others are zero."""
        forms = self.as_forms(data, data.values())
        return forms | {"plain_u": forms["u"], "weighted_u": self.materials.beta(forms["u"])}

    @functools.cached_property
    def boundary_data(self) -> Fields:
        """The data of all parts of the boundary together."""
        data, parts = {}, self.problem._parts
        for name in self.cell_fields:
            if given := [(part.faces, part.condition.data()[name]) for part in parts if name in part.condition.data()]:
                is_everywhere = len(parts) == 1 and not self.has_cuts
                data[name] = given[0][1] if is_everywhere else piecewise(self.faces.space, given)
        return self.data_forms(data)

    def form_degree(self, name: str) -> int:
        """Return the degree of the form that an unknown stands for."""
        field = face_field(name)
        return self.k if name in MEAN_FIELDS else self.k + degree_shift(field.target if field else name)

    @property
    def derived_field(self) -> str:
        """The field that the regime treats as the derivative of u: ξ in the primal one, σ in the dual one."""
        return "xi" if self.method.regime == "primal" else "sigma"

    @property
    def degree(self) -> int:
        """The largest polynomial degree of σ, ξ and u, which is at least 1."""
        return max(1, *(self.spaces[name].degree for name in self.cell_fields))

    def element(self, name: str) -> FiniteElementBase:
        """Return the finite element of σ, ξ or u."""
        regime = self.method.regime if self.conforming and name != self.derived_field else None
        return element(self.spaces[name], self.mesh.ufl_cell(), self.form_degree(name), regime)

    def face_degree(self, name: str) -> int:
        """Return the polynomial degree of a check variable or of a numerical flux."""
        if name in CHECK_FIELDS:
            return self.spaces[name].degree
        check = FLUX_FIELDS[name]
        return max(self.spaces[check].degree, flux_space(CHECK_FIELDS[check], self.spaces, self.n, self.k).degree)

    @functools.cached_property
    def face_bases(self) -> dict[Link, FaceBasis]:
        """For each link the smallest space on faces that holds the traces of both its fields."""
        n, k = self.n, self.k
        return {
            link: FaceBasis(
                flux_space(CHECK_FIELDS[link.jump_of_partner], self.spaces, n, k), n, self.form_degree(link.lower)
            )
            for link in self.links
        }

    @property
    def face_unknowns(self) -> int:
        """The number of unknowns that "trace" has on one face."""
        return sum(basis.size for basis in self.face_bases.values())

    def function_space(self, name: str) -> fd.FunctionSpace:
        """Return the space of one unknown. On faces it holds components in the face's frame, so none is redundant."""
        if name not in self._function_spaces:
            self._function_spaces[name] = self._new_function_space(name)
        return self._function_spaces[name]

    def _new_function_space(self, name: str) -> fd.FunctionSpace:
        if name in MEAN_FIELDS:
            return fd.FunctionSpace(self.mesh, "DG", 0)
        field = face_field(name)
        if field is None:
            return fd.FunctionSpace(self.mesh, self.element(name))
        return self.trace_space(self.face_degree(name), form_size(self.n - 1, self.form_degree(name) - field.normal))

    def trace_space(self, degree: int, size: int) -> fd.FunctionSpace:
        """Return the polynomials on faces with `size` components."""
        if size == 1:
            return fd.FunctionSpace(self.mesh, "HDiv Trace", degree)
        return fd.VectorFunctionSpace(self.mesh, "HDiv Trace", degree, dim=size)

    def as_forms(self, names: Iterable[str], values: Iterable[Expr]) -> Fields:
        """Return the unknowns `names` as differential forms, with the views of u.

        Every other field is there too, as zero.
        """
        forms = {
            name: KForm.zero(self.form_degree(name), self.mesh)
            for name in (*CELL_FIELDS, *CHECK_FIELDS, *FLUX_FIELDS, *MEAN_FIELDS)
        }
        for name, value in zip(names, values, strict=True):
            field, degree = face_field(name), self.form_degree(name)
            forms[name] = self.faces.form(value, degree, field.normal) if field else KForm(value, degree, self.mesh)
        views = [forms["u"], self.materials.weigh("u", forms["u"])]
        return forms | dict(zip(VIEWS, views if self.method.regime == "primal" else reversed(views), strict=True))
