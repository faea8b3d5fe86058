"""The conforming spaces on a mesh, in their hierarchical bases, and the matrices between them."""

import copy
import functools
import math
from collections.abc import Sequence
from typing import NamedTuple

import firedrake as fd
import numpy as np
import scipy.sparse
from finat.element_factory import create_element
from finat.ufl import FiniteElementBase
from firedrake.petsc import PETSc
from mpi4py import MPI

from .._support.backend import cell_nodes, global_numbers, local_cells, local_nodes
from .._support.parallel import anywhere
from ..linalg.sparse import Product, Rows, from_entries, from_rows, numbering, summed_rows
from ..mesh.geometry import Charts
from ..mesh.nodes import nodes_on_faces
from ..mesh.simplices import left_inverses
from ..mesh.tabulation import face_points, form_push, quadrature
from ..methods.discretization import Discretization
from ..methods.spaces import Space, element
from ..methods.weights import Weight
from .hierarchical_basis import BUBBLE, CLOSED, WHITNEY, HierarchicalBasis


class Unknowns:
    """Some kinds of the functions of a space, without those on the `fixed` faces.

    Attributes:
        functions: Which of a cell's functions are of these kinds.
        owned: Which of this rank's nodes are unknowns.
        numbers: The global numbers [cell, function] of those functions, or −1 for fixed ones.
    """

    def __init__(self, space: fd.FunctionSpace, functions: np.ndarray, is_free: np.ndarray) -> None:
        nodes = cell_nodes(space)
        is_chosen = np.zeros_like(is_free)
        is_chosen[nodes[:, functions]] = True
        self.functions = functions
        self.owned = (is_chosen & is_free)[: local_nodes(space)]
        self.numbers = numbering(space, self.owned)[nodes[:, functions]]
        self.sizes = (int(self.owned.sum()), space.comm.allreduce(int(self.owned.sum())))
        self._nodes = nodes[:, functions]
        self._total = len(is_free)

    def within(self, more: "Unknowns") -> np.ndarray:
        """Return the positions of this rank's unknowns among those of a larger set."""
        return np.flatnonzero(self.owned[more.owned])

    def places(self) -> tuple[np.ndarray, np.ndarray]:
        """Return for each of this rank's unknowns a cell that has it, and its place among `functions` there."""
        places = np.empty(self._total, dtype=int)
        places[self._nodes.ravel()] = np.arange(self._nodes.size)
        return np.divmod(places[: len(self.owned)][self.owned], self._nodes.shape[1])


class CellMaps:
    """The affine maps of this rank's cells. Curved cells have the same complex, and nearly the same inner products."""

    def __init__(self, mesh: fd.MeshGeometry, regime: str) -> None:
        self.mesh = mesh
        self.regime = regime
        self._derivatives = Charts(mesh).straight()
        self.determinants = self._derivatives.determinants

    def push(self, level: int) -> np.ndarray:
        """Return the Piola maps, which take the reference values of a form to physical ones."""
        return form_push(level, self.regime, self._derivatives)

    def sample(self, weight: Weight) -> np.ndarray:
        """Return a weight as `metric` takes it: its mean [cell, i, j] on each cell."""
        return weight.values[: local_cells(self.mesh)].mean(axis=1)

    def metric(self, rows: "Table", weight: np.ndarray, columns: "Table") -> np.ndarray:
        """Return on each cell the weighted L² products of the reference components of two tables."""
        volumes = np.abs(self.determinants) / math.factorial(self.mesh.topological_dimension)
        return weighted_product(self.push(rows.level), volumes[:, None, None] * weight, self.push(columns.level))


def weighted_product(left: np.ndarray, weight: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Return Lᵀ W R for stacks of matrices, where W may be 1 × 1."""
    return left.swapaxes(-1, -2) @ (weight * right if weight.shape[-1] == 1 else weight @ right)


class Table(NamedTuple):
    """Reference values [function, point, component] at the points of a rule, times the roots of its weights.

    They are forms of some `level` of the complex: the functions of some `unknowns`, or their derivatives.
    """

    values: np.ndarray
    unknowns: Unknowns
    level: int
    is_derivative: bool = False


class Term(NamedTuple):
    """The matrix of an L² product, by its two tables and the `CellMaps.metric` between them."""

    rows: Table
    metric: np.ndarray
    columns: Table


def products(terms: Sequence[Term], comm: MPI.Intracomm) -> Rows:
    """Return the sum of some terms with the same unknowns."""
    rows, _, columns = terms[0]
    references = [
        np.einsum("ipa,jpb->abij", left.values, right.values, optimize=True).reshape(metric.shape[1] ** 2, -1)
        for left, metric, right in terms
    ]
    metrics = np.hstack([metric.reshape(len(metric), metric.shape[1] ** 2) for _, metric, _ in terms])
    values = (metrics @ np.vstack(references)).reshape(len(metrics), len(rows.values), len(columns.values))
    sizes = (rows.unknowns.sizes, columns.unknowns.sizes)
    return summed_rows(values, rows.unknowns.numbers, columns.unknowns.numbers, sizes, comm)


def _interpolation(local: np.ndarray, rows: Unknowns, columns: Unknowns, comm: MPI.Intracomm) -> PETSc.Mat:
    """Return the matrix that is `local` on every cell, without its round-off."""
    cells, functions = rows.places()
    entries = scipy.sparse.csr_array(np.where(np.abs(local) > 1e-12 * np.abs(local).max(), local, 0))[functions]
    numbers = columns.numbers[np.repeat(cells, np.diff(entries.indptr)), entries.indices]
    return from_entries(entries.indptr, numbers, entries.data, (rows.sizes, columns.sizes), comm)


@functools.cache
def _basis(element: FiniteElementBase, n: int, level: int, regime: str) -> HierarchicalBasis:
    return HierarchicalBasis(element, n, level, regime)


class ConformingSpace:
    """The forms of one level of the complex, which vanish on the `fixed` faces.

    Attributes:
        all, active, whitney: The unknowns, those that are no closed bubbles, and those of the true Whitney forms.
    """

    def __init__(self, maps: CellMaps, polynomials: Space, level: int, fixed: np.ndarray, degree: int) -> None:
        mesh = maps.mesh
        regime = maps.regime
        n = maps.mesh.topological_dimension
        self.maps = maps
        self.level = level
        self.comm = mesh.comm
        finite_element = element(polynomials, mesh.ufl_cell(), level if regime == "primal" else n - level, regime)
        self.space = fd.FunctionSpace(mesh, finite_element)
        self.basis = basis = copy.copy(_basis(finite_element, n, level, regime))
        # Where eigenvalues coincide, different processors may choose different bubbles.
        basis.coefficients, basis.whitney_forms = mesh.comm.bcast((basis.coefficients, basis.whitney_forms))

        is_free = np.ones(local_nodes(self.space, halo=True), dtype=bool)
        if level < n and anywhere(mesh.comm, fixed):
            is_free[nodes_on_faces(self.space, fixed)] = False
        self.all, self.active, self.whitney = (
            Unknowns(self.space, np.flatnonzero(self.basis.kinds <= kind), is_free)
            for kind in (CLOSED, BUBBLE, WHITNEY)
        )
        self._tabulate(2 * degree)

    def _tabulate(self, degree: int) -> None:
        self._points, weights = quadrature(self.basis.n, degree)
        self._values, self._derivatives = self.basis.tabulate(self._points)
        self._roots = np.sqrt(weights)[:, None]

    def with_rule(self, degree: int) -> "ConformingSpace":
        """Return the same space, with tables at the points of another quadrature rule."""
        space = copy.copy(self)
        space._tabulate(degree)
        return space

    def _functions(self, values: np.ndarray, unknowns: Unknowns) -> np.ndarray:
        if unknowns is self.whitney:
            return np.tensordot(self.basis.whitney_forms, values, (0, 0))
        return values[unknowns.functions]

    def values(self, unknowns: Unknowns) -> Table:
        """Return the table of some of the functions."""
        return Table(self._roots * self._functions(self._values, unknowns), unknowns, self.level)

    def derivatives(self, unknowns: Unknowns) -> Table:
        """Return the table of the derivatives of some of the functions."""
        return Table(self._roots * self._functions(self._derivatives, unknowns), unknowns, self.level + 1, True)

    def face_values(self, unknowns: Unknowns) -> Table:
        """Return the table of some scalar functions on the faces, with the faces of a cell as its components."""
        points, weights = quadrature(self.basis.n - 1, 2 * self.basis.degree)
        values = np.concatenate([self.basis.tabulate(on_face)[0] for on_face in face_points(points)], axis=-1)
        return Table(np.sqrt(weights)[:, None] * self._functions(values, unknowns), unknowns, self.level)

    def derivative_of(self, lower: "ConformingSpace") -> PETSc.Mat:
        """Return the matrix of the derivative, from all unknowns of the level below to all of this one."""
        return _interpolation(self.basis.expand(lower._derivatives, self._points), self.all, lower.all, self.comm)

    def whitney_forms(self, unknowns: Unknowns) -> PETSc.Mat:
        """Return the matrix that takes the Whitney forms to some `unknowns` that hold them."""
        return _interpolation(self.basis.whitney_forms[unknowns.functions], unknowns, self.whitney, self.comm)

    def linear_forms(self) -> list[PETSc.Mat]:
        """Return the interpolation by Whitney forms of continuous piecewise linear forms, for each component."""
        vertices = fd.FunctionSpace(self.space.mesh(), "CG", 1)
        size = self._values.shape[-1]
        constants = np.broadcast_to(np.eye(size)[:, None], (size, len(self._points), size))
        of_constants = self.basis.expand(constants, self._points)[self.whitney.functions]
        cells, functions = self.whitney.places()
        pull = left_inverses(self.maps.push(self.level)[cells])
        # A linear form has the mean of its values at the corners. On a surface it has a normal component too.
        values = (of_constants[functions, None] @ pull)[:, 0] / (self.level + 1)
        values[np.abs(values) < 1e-13 * np.abs(values).max(axis=1, keepdims=True)] = 0
        corners = global_numbers(vertices)[cell_nodes(vertices)[cells[:, None], self.basis.corners[functions]]]
        sizes = (self.whitney.sizes, (local_nodes(vertices), vertices.dim()))
        return [
            from_rows(np.broadcast_to(part[:, None], corners.shape), corners, sizes, self.comm) for part in values.T
        ]

    def constant(self) -> np.ndarray:
        """Return the coefficients of the scalar 1."""
        return Product(self.whitney_forms(self.all))(np.ones(self.whitney.sizes[0]))

    def to_standard(self) -> PETSc.Mat:
        """Return the matrix that takes all unknowns to the coefficients of a Function in `space`, on the same nodes."""
        matrix = _interpolation(self.basis.coefficients, self.all, self.all, self.comm)
        if self.level == self.basis.n:  # Firedrake does not scale an n-form with the cell
            scales = matrix.createVecLeft()
            scales.array[:] = 1 / self.maps.determinants[self.all.places()[0]]
            matrix.diagonalScale(scales)
        return matrix


def conforming_space(discretization: Discretization, maps: CellMaps, polynomials: Space, level: int) -> ConformingSpace:
    """Return a space of the regime's complex, with the essential conditions of the problem."""
    jump = discretization.links[0].strong_jump(discretization.method.regime)
    fixed = discretization.boundary.imposed(jump)
    return ConformingSpace(maps, polynomials, level, fixed, discretization.spaces.degree + 1)


def conforming_spaces(discretization: Discretization) -> dict[str, ConformingSpace]:
    """Return the spaces of the conforming method by field: first that of σ or ξ, unless there is none, and then u."""
    regime = discretization.method.regime
    maps = CellMaps(discretization.mesh, regime)
    level = discretization.k if regime == "primal" else discretization.n - discretization.k
    return {
        name: conforming_space(discretization, maps, discretization.spaces.polynomials[name], level - (name != "u"))
        for name in sorted(discretization.cell_fields, key="u".__eq__)
        if name != discretization.derived_field
    }


def entity_sizes(discretization: Discretization, name: str) -> list[int]:
    """Return how many functions of a field's conforming space belong to one simplex of each dimension."""
    spaces = discretization.spaces
    cell = discretization.mesh.ufl_cell()
    conforming = element(spaces.polynomials[name], cell, spaces.form_degree(name), discretization.method.regime)
    return [len(functions[0]) for functions in create_element(conforming).entity_dofs().values()]
