"""The integrals of the hybrid forms on many cells at once, as NumPy arrays and without a form compiler.

On a straight cell each of them is a small matrix of geometry contracted with integrals on the reference cell, so one
matrix product gives it for a whole batch. The UFL forms are the definition; the tests hold these equal to them.
"""

import functools
import math
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from finat.ufl import FiniteElementBase

from ..._support.backend import cell_nodes, local_cells
from ...exterior.algebra import wedge_table
from ...mesh.faces import FaceGeometry, frame_bases
from ...mesh.geometry import Charts, is_surface
from ...mesh.simplices import Derivatives, face_corners, jacobians
from ...mesh.tabulation import face_points, nodal_basis, push_forward, quadrature, tabulate
from ...methods.discretization import Discretization
from ...methods.fields import VIEWS, Link
from ...methods.weights import Weight
from ..face_basis import FaceBasis, face_bases


class Traces(NamedTuple):
    """A `table` [face, term, mode, function] on the reference cell, and `factors` [cell, face, component, term].

    That takes a small part of the memory of the matrices. `top` is that of the face `basis`.
    """

    basis: FaceBasis
    top: np.ndarray
    factors: np.ndarray
    table: np.ndarray

    def matrices(self) -> np.ndarray:
        """Return the traces [cell, face, mode, function]."""
        full = np.empty((*self.factors.shape[:3], *self.table.shape[2:]))
        products = full.reshape(*full.shape[:3], -1).transpose(1, 2, 0, 3)
        np.matmul(self.factors.transpose(1, 2, 0, 3), self.table.reshape(*self.table.shape[:2], -1)[:, None], products)
        return self.basis.reduce(self.top, full)

    def times(self, values: np.ndarray) -> np.ndarray:
        """Return the traces [cell, face, mode] of the forms with the coefficients `values` [cell, function]."""
        terms = (values @ self.table.reshape(-1, values.shape[1]).T).reshape(-1, *self.table.shape[:3])
        return self.basis.reduce(self.top, (self.factors @ terms)[..., None])[..., 0]

    def transposed(self, values: np.ndarray) -> np.ndarray:
        """Return the products [cell, function] with `values` [cell, face, mode], added over the faces."""
        terms = self.factors.swapaxes(2, 3) @ self.basis.in_full(self.top, values)
        return terms.reshape(len(terms), -1) @ self.table.reshape(-1, self.table.shape[3])


class StoredTraces(NamedTuple):
    """The same for matrices that are given."""

    values: np.ndarray

    def matrices(self) -> np.ndarray:
        """Return the traces [cell, face, mode, function]."""
        return self.values

    def times(self, values: np.ndarray) -> np.ndarray:
        """Return the traces [cell, face, mode] of the forms with the coefficients `values` [cell, function]."""
        return np.einsum("cfmi,ci->cfm", self.values, values)

    def transposed(self, values: np.ndarray) -> np.ndarray:
        """Return the products [cell, function] with `values` [cell, face, mode], added over the faces."""
        return np.einsum("cfmi,cfm->ci", self.values, values)


AnyTraces = Traces | StoredTraces


class Basis(NamedTuple):
    """The basis of σ, ξ or u, times a weight if there is one, and with d applied if `differentiated`."""

    field: str
    weight: Weight | None = None
    differentiated: bool = False


class ReferenceCell:
    """The integrals on the reference cell, each computed when it is first asked for.

    `elements` are other bases of the fields' spaces.
    """

    def __init__(self, discretization: Discretization, elements: Mapping[str, FiniteElementBase] | None = None) -> None:
        self.discretization = discretization
        self.elements = elements or {name: discretization.spaces.element(name) for name in discretization.cell_fields}
        self.face_bases = face_bases(discretization)
        self.products = functools.cache(self._products)
        self.traces = functools.cache(self._traces)
        self.at_quadrature = functools.cache(self._at_quadrature)
        self.sizes = {name: len(self._table(Basis(name), np.zeros((1, discretization.n)))) for name in self.elements}

    def degree(self, basis: Basis) -> int:
        return self.discretization.spaces.polynomials[basis.field].degree + (basis.weight.degree if basis.weight else 0)

    def _table(self, basis: Basis, points: np.ndarray) -> np.ndarray:
        """Return the reference values [function, point, term], which `Cells.factors` combine to components."""
        values, gradients = tabulate(self.elements[basis.field], points)
        if basis.weight and basis.weight.degree:
            weight, weight_gradient = nodal_basis(basis.weight.degree, points)
            of_weight = np.einsum("wpa,fpr->fpwra", weight_gradient, values)
            gradients = np.einsum("wp,fpra->fpwra", weight, gradients) + of_weight
            values = np.einsum("wp,fpr->fpwr", weight, values)
        return (gradients if basis.differentiated else values).reshape(len(values), len(points), -1)

    def _at_quadrature(self, basis: Basis, degree: int) -> tuple[np.ndarray, np.ndarray]:
        points, weights = quadrature(self.discretization.n, degree)
        return self._table(basis, points).transpose(1, 2, 0), weights

    def _products(self, rows: Basis, columns: Basis) -> np.ndarray:
        points, weights = quadrature(self.discretization.n, self.degree(rows) + self.degree(columns))
        left = self._table(rows, points)
        right = self._table(columns, points)
        return np.einsum("ipr,p,jps->rsij", left, weights, right, optimize=True).reshape(-1, len(left) * len(right))

    def _traces(self, link: Link, basis: Basis) -> np.ndarray:
        face_basis = self.face_bases[link]
        points, weights = quadrature(self.discretization.n - 1, self.degree(basis) + face_basis.space.degree)
        on_faces = face_points(points)
        table = self._table(basis, on_faces.reshape(-1, on_faces.shape[-1]))
        tests = face_basis.polynomials(points) * weights
        by_face = table.reshape(len(table), *on_faces.shape[:2], -1)
        moments = np.einsum("mp,ifpr->frmi", tests, by_face, optimize=True)
        return np.ascontiguousarray(moments)

    def cells(self, batch: slice) -> "Cells":
        """Return the operators of a batch of the straight cells."""
        faces = self.discretization.faces
        geometry = None if is_surface(faces.mesh) else faces.geometry.at(cell_nodes(faces.space)[batch])
        return Cells(self, batch, self._charts.planar(batch), geometry)

    @functools.cached_property
    def _charts(self) -> Charts:
        return Charts(self.discretization.mesh)

    def batches(self, entries: int) -> Iterator[slice]:
        """Yield this rank's cells in batches for which arrays of `entries` numbers a cell stay in the cache."""
        count = local_cells(self.discretization.mesh)
        step = 32 * max(1, 25_000 // entries)  # whole groups of the elimination
        return (slice(start, min(start + step, count)) for start in range(0, count, step))


class Cells:
    """The operators of a batch of cells with the given vertices. Their first index is the cell.

    Attributes:
        changes: For each field whose basis is not the usual one, the coefficients [cell, usual function, new function].
    """

    def __init__(
        self, reference: ReferenceCell, batch: slice, vertices: np.ndarray, geometry: FaceGeometry | None = None
    ) -> None:
        self._reference = reference
        self._batch = batch
        self._n = vertices.shape[-1]
        self._straight = Derivatives.of(jacobians(vertices))
        self.volumes = np.abs(self._straight.determinants) / math.factorial(self._n)
        self._vertices = vertices
        self.geometry = FaceGeometry(vertices[:, face_corners(self._n)]) if geometry is None else geometry
        self.changes: dict[str, np.ndarray] = {}
        self._tops: dict[Link, np.ndarray] = {}
        self._push = {name: push_forward(element, self._straight) for name, element in reference.elements.items()}

    @functools.cached_property
    def signs(self) -> np.ndarray:
        """For each face of each cell, +1 if its own normal ν points outwards, and otherwise −1."""
        on_face = face_corners(self._n)
        opposite = [min(set(range(self._n + 1)) - set(corners)) for corners in on_face]
        outwards = self._vertices[:, on_face[:, 0]] - self._vertices[:, opposite]
        return np.sign(np.einsum("cfa,cfa->cf", outwards, self.geometry.frames[:, :, 0]))

    def _factors(self, basis: Basis) -> np.ndarray:
        """Return the matrices [cell, component, term] that take reference values to physical ones."""
        factors = self._push[basis.field]
        if basis.weight:
            weight = basis.weight.values[self._batch]
            factors = weight * factors[:, None] if weight.shape[-1] == 1 else weight @ factors[:, None]
            factors = factors.swapaxes(1, 2).reshape(len(factors), factors.shape[2], -1)
        if basis.differentiated:
            table = wedge_table(self._n, 1, self._reference.discretization.spaces.form_degree(basis.field))
            along_axes = self._straight.inverses.reshape(-1, self._n) @ table.reshape(self._n, -1)
            derivatives = factors.swapaxes(1, 2)[:, None] @ along_axes.reshape(-1, *table.shape)
            factors = derivatives.transpose(0, 3, 2, 1).reshape(len(factors), table.shape[2], -1)
        return factors

    def product(self, rows: Basis, columns: Basis) -> np.ndarray:
        """Return the L² products of two bases on each cell."""
        geometry = self.volumes[:, None, None] * (self._factors(rows).swapaxes(1, 2) @ self._factors(columns))
        sizes = self._reference.sizes
        products = geometry.reshape(len(geometry), -1) @ self._reference.products(rows, columns)
        return products.reshape(-1, sizes[rows.field], sizes[columns.field])

    def _link_bases(self, link: Link, weight: Weight | None) -> list[Basis]:
        weighted_view = "weighted_u" if self._reference.discretization.method.regime == "primal" else "plain_u"
        return [Basis(VIEWS.get(name, name), weight if name == weighted_view else None) for name in link[:2]]

    def _top(self, link: Link) -> np.ndarray:
        if link not in self._tops:
            self._tops[link] = self._reference.face_bases[link].top(self.geometry)
        return self._tops[link]

    def trace(self, link: Link, basis: Basis, normal: bool) -> Traces:
        """Return the tangential parts, or the ι_ν, of a basis in a link's face basis."""
        face_basis = self._reference.face_bases[link]
        geometry = self.geometry
        frames = frame_bases(geometry.frames, face_basis.k + normal, normal) * geometry.root_areas[..., None, None]
        factors = frames.reshape(len(frames), -1, frames.shape[-1]) @ self._factors(basis)
        by_face = factors.reshape(*frames.shape[:3], -1)
        return Traces(face_basis, self._top(link), by_face, self._reference.traces(link, basis))

    def traces(self, link: Link, weight: Weight | None) -> tuple[AnyTraces, AnyTraces]:
        """Return the traces of a link's partner and of u, whose unknown has `weight`.

        They are the tangential part of the lower field and ι_ν of the upper.
        """
        lower, upper = self._link_bases(link, weight)
        of_lower = self.trace(link, lower, normal=False)
        of_upper = self.trace(link, upper, normal=True)
        return (of_lower, of_upper) if link.partner == link.lower else (of_upper, of_lower)

    def coupling(self, link: Link, weight: Weight | None) -> np.ndarray:
        """Return the cell term of a link's partner and of u, whose unknown has `weight`."""
        lower, upper = self._link_bases(link, weight)
        pair = (lower._replace(differentiated=True), upper)
        return self.product(*(pair if link.partner == link.lower else pair[::-1]))


class SampledCells(Cells):
    """The same operators from the values at quadrature points, at a few times the cost. Their bases may be changed."""

    def __init__(self, reference: ReferenceCell, batch: slice, vertices: np.ndarray) -> None:
        super().__init__(reference, batch, vertices)
        self._plain_traces: dict[tuple[Link, Weight | None], list[np.ndarray]] = {}

    def make_orthonormal(self, penalties: Mapping[Link, Sequence[np.ndarray]]) -> None:
        """Change to bases that are orthonormal on each cell.

        On a flat cell the usual basis functions of a vector field are nearly parallel, and products of them lose the
        square of the aspect ratio. A huge penalty swamps the other terms in the same way. So the basis is changed
        in the values, before any product is taken. `penalties` [cell, face] on the traces of each link's partner and
        of u count as a part of their products.
        """
        rows: dict[str, list[np.ndarray]] = {name: [] for name in self._reference.elements}
        for link, pair in penalties.items():
            for name, penalty, traces in zip((link.partner, "u"), pair, self.traces(link, None), strict=True):
                weighted = np.sqrt(penalty)[..., None, None] * traces.matrices()
                rows[name].append(weighted.reshape(len(weighted), -1, weighted.shape[-1]))
        for name in rows:
            values, weights = self._values(Basis(name), 2 * self._reference.degree(Basis(name)))
            rows[name].append(np.sqrt(weights) * values)
        self.changes = {name: np.linalg.inv(np.linalg.qr(np.hstack(parts), mode="r")) for name, parts in rows.items()}

    def _samples(self, basis: Basis, degree: int) -> tuple[np.ndarray, np.ndarray]:
        """Return the values [cell, point, component, function] at a rule of `degree`, and its weights [cell, point]."""
        table, weights = self._reference.at_quadrature(basis, degree)
        return self._factors(basis)[:, None] @ table, np.outer(self.volumes, weights)

    def _values(self, basis: Basis, degree: int) -> tuple[np.ndarray, np.ndarray]:
        """Return the `_samples` in the present basis, with one row for each point and component."""
        values, weights = self._samples(basis, degree)
        values, weights = values.reshape(len(values), -1, values.shape[-1]), weights.repeat(values.shape[2], axis=1)
        return values @ self.changes[basis.field] if self.changes else values, weights[..., None]

    def product(self, rows: Basis, columns: Basis) -> np.ndarray:
        degree = self._reference.degree(rows) + self._reference.degree(columns)
        left, weights = self._values(rows, degree)
        return (weights * left).swapaxes(1, 2) @ (left if columns == rows else self._values(columns, degree)[0])

    def _trace_matrices(self, link: Link, basis: Basis, normal: bool) -> np.ndarray:
        return self.trace(link, basis, normal).matrices()

    def traces(self, link: Link, weight: Weight | None) -> tuple[AnyTraces, AnyTraces]:
        if (link, weight) not in self._plain_traces:
            bases = zip(self._link_bases(link, weight), (False, True), strict=True)
            pair = [self._trace_matrices(link, basis, normal) for basis, normal in bases]
            self._plain_traces[link, weight] = pair if link.partner == link.lower else pair[::-1]
        pairs = zip(self._plain_traces[link, weight], (link.partner, "u"), strict=True)
        of_partner, of_u = (
            StoredTraces(plain @ self.changes[name][:, None] if self.changes else plain) for plain, name in pairs
        )
        return of_partner, of_u
