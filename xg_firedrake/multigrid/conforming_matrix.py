"""The matrix of the conforming mixed method, in the hierarchical bases.

With s for σ (ξ in the dual regime) and w for u, the method is M s + Bᵀw = g and B s − (K + κN) w = y. Like the matrix
on the faces, this one has the opposite sign, so that it is positive on u. A vector has s and then w on each rank.
"""

import functools
import math
from collections.abc import Mapping

import firedrake as fd
import numpy as np
from firedrake.petsc import PETSc

from .._support.backend import cell_nodes, local_cells
from ..linalg.shells import PythonContext
from ..linalg.sparse import consecutive
from ..mesh.geometry import Charts, cell_vertices
from ..mesh.simplices import heights
from ..mesh.tabulation import form_push, quadrature
from ..methods.discretization import Discretization
from ..methods.weights import Weight
from .conforming_spaces import CellMaps, ConformingSpace, Table, Term, Unknowns, products, weighted_product
from .matrix_free import CellProduct


class _CurvedMaps(CellMaps):
    """The true maps of the cells, at the points of a rule. A metric has those as its last axis."""

    def __init__(self, mesh: fd.MeshGeometry, regime: str, degree: int) -> None:
        super().__init__(mesh, regime)
        self._n = mesh.topological_dimension
        self._points = quadrature(self._n, degree)[0]
        self._at_points = Charts(mesh).derivatives(self._points)

    def sample(self, weight: Weight) -> np.ndarray:
        return (weight.at(self._points) if weight.degree else weight.values)[: local_cells(self.mesh)]

    def _push_at_points(self, table: Table) -> np.ndarray:
        if table.level == self._n and not table.is_derivative:  # Firedrake's n-forms do not follow the determinant
            return self.push(table.level)[:, None]
        return form_push(table.level, self.regime, self._at_points)

    def metric(self, rows: Table, weight: np.ndarray, columns: Table) -> np.ndarray:
        volumes = np.abs(self._at_points.determinants)[..., None, None] / math.factorial(self._n)
        metric = weighted_product(self._push_at_points(rows), volumes * weight, self._push_at_points(columns))
        return np.moveaxis(metric, 1, -1)


class ConformingMatrix(PythonContext):
    """The matrix, which is applied cell by cell and assembled only for a factorization.

    With the `degree` of a rule it is that of curved cells. Otherwise the cells are straight, and each weight is its
    mean on a cell. A Robin condition counts only for a continuous u, with its mean on each face.

    Attributes:
        spaces, parts: The space of each field, and its slice of this rank's part of a vector.
        partner: The name of s, or None if there is only w.
        stiffness, mass, reaction: The weights in K, N and κN, as `maps` samples them.
    """

    def __init__(
        self, discretization: Discretization, spaces: Mapping[str, ConformingSpace], degree: int | None = None
    ) -> None:
        materials = discretization.materials
        self._discretization = discretization
        self.comm = discretization.mesh.comm
        self.spaces = {name: space.with_rule(degree) if degree else space for name, space in spaces.items()}
        self.parts = consecutive({name: space.all.sizes[0] for name, space in spaces.items()})
        self.size = self.parts["u"].stop
        self.partner = next((name for name in spaces if name != "u"), None)
        self.maps = spaces["u"].maps
        if degree:
            self.maps = _CurvedMaps(discretization.mesh, discretization.method.regime, degree)
        if discretization.derived_field == "xi" and materials.gamma:
            self.stiffness = self.maps.sample(materials.gamma)
        else:
            self.stiffness = self.maps.sample(materials.mass(discretization.derived_field).inverse())
        self.mass = self.maps.sample(materials.mass("u"))
        self.reaction = self.maps.sample(materials.reaction) if materials.reaction else None
        self.partner_mass = self.maps.sample(materials.mass(self.partner or "u"))

    def _term(self, rows: Table, weight: np.ndarray, columns: Table) -> Term:
        return Term(rows, self.maps.metric(rows, weight, columns), columns)

    def _robin_terms(self, space: ConformingSpace, unknowns: Unknowns) -> list[Term]:
        mesh = self._discretization.mesh
        terms = []
        for coefficient in self._discretization.boundary.robin.values():
            face_count = mesh.topological_dimension + 1
            values = coefficient.dat.data_ro_with_halos[cell_nodes(coefficient)]
            means = np.abs(values.reshape(len(values), face_count, values.shape[1] // face_count).mean(axis=2))
            areas = np.abs(self.maps.determinants)[:, None] / heights(cell_vertices(mesh))
            areas /= math.factorial(mesh.topological_dimension - 1)
            table = space.face_values(unknowns)
            terms.append(Term(table, (means * areas)[..., None] * np.eye(face_count), table))
        return terms

    def energy(
        self, space: ConformingSpace, unknowns: Unknowns, stiffness: np.ndarray, mass: np.ndarray | None
    ) -> list[Term]:
        """Return the weighted product of the derivatives of some functions, and with a `mass` that of the values."""
        terms = []
        if space.level < space.basis.n:
            terms.append(self._term(space.derivatives(unknowns), stiffness, space.derivatives(unknowns)))
        if mass is not None:
            terms.append(self._term(space.values(unknowns), mass, space.values(unknowns)))
        if space is self.spaces["u"] and space.level == 0:
            terms += self._robin_terms(space, unknowns)
        return terms

    def _mass_and_coupling(self, partner: str) -> tuple[Term, Term]:
        s = self.spaces[partner]
        u = self.spaces["u"]
        M = self._term(s.values(s.all), self.partner_mass, s.values(s.all))
        B = self._term(u.values(u.all), self.mass, s.derivatives(s.all))
        return M, B

    @functools.cached_property
    def mass_and_coupling(self) -> list[CellProduct]:
        """The products with M and with B, if there is a `partner`."""
        return [CellProduct(*term, self.comm) for term in self._mass_and_coupling(self.partner)] if self.partner else []

    @functools.cached_property
    def _stiffness(self) -> list[CellProduct]:
        u = self.spaces["u"]
        return [CellProduct(*term, self.comm) for term in self.energy(u, u.all, self.stiffness, self.reaction)]

    def mult(self, _: PETSc.Mat, x: PETSc.Vec, y: PETSc.Vec) -> None:
        s, w = np.split(x.array_r, [self.parts["u"].start])
        of_s, of_w = np.split(y.array, [self.parts["u"].start])
        of_w[:] = sum(term(w) for term in self._stiffness)
        if self.partner:
            M, B = self.mass_and_coupling
            of_s[:] = -M(s) - B.transposed(w)
            of_w -= B(s)

    def assembled(self, shift: float = 0.0) -> PETSc.Mat:
        """Return the matrix in PETSc's own format, with a `shift` added to κ."""

        def matrix(*terms: Term) -> PETSc.Mat:
            sizes = (terms[0].rows.unknowns.sizes, terms[0].columns.unknowns.sizes)
            return products(terms, self.comm).matrix(sizes, self.comm)

        u = self.spaces["u"]
        reaction = shift * self.mass + (0 if self.reaction is None else self.reaction)
        K = matrix(*self.energy(u, u.all, self.stiffness, reaction))
        if not self.partner:
            return K
        M, B = (matrix(term._replace(metric=-term.metric)) for term in self._mass_and_coupling(self.partner))
        return PETSc.Mat().createNest([[M, B.transpose(PETSc.Mat())], [B, K]], comm=self.comm).convert("aij")
