"""Polynomials that have the integrals of data which no fixed rule resolves: narrow sources, jumps and poles.

Interval arithmetic finds the cells, or the faces, in which something may hide. They are bisected where that could
change the integral most, and the data are projected by quadrature on the pieces.
"""

import itertools
import math
from typing import NamedTuple

import firedrake as fd
import numpy as np
import ufl
from ufl.core.expr import Expr
from ufl.domain import extract_domains

from .._support.backend import cell_nodes, local_cells, local_nodes, sums_over_ranks
from .._support.parallel import anywhere
from ..mesh.geometry import Charts
from ..mesh.nodes import face_space
from ..mesh.simplices import face_corners, jacobians
from ..mesh.tabulation import barycentric, nodal_basis, quadrature, trace_basis
from ..problem.data import Snapshot
from .formulas import Formula, Places, Sampler, on_sides

# Bisection ends when the pieces can hide this part of the integral of the absolute value, or after so many new pieces
# and two more for each rough cell, or after so many halvings along each axis.
_HIDDEN, _PIECES, _HALVINGS = 1e-7, 20_000, 40
# A cell keeps its usual rule if that is right to this part of the integral, shared among the rough cells.
_AGREEMENT = 1e-5
# In a piece with a smaller share of its cell, rounding may put a point on a pole.
_SPECK = 1e-10
_POINTS_AT_ONCE = 200_000


class Projection(NamedTuple):
    """Data with polynomials in place of their rough parts, and the relative `doubt` in their integrals."""

    expression: Expr
    doubt: float = 0.0


def whole_simplices(mesh: fd.MeshGeometry, faces: np.ndarray | None) -> Places:
    """Return the corners of this rank's cells, or of their sides that are among some `faces`."""
    n = mesh.topological_dimension
    corners = np.eye(n + 1, n, -1)
    if faces is None:
        cells = np.arange(local_cells(mesh))
        return Places(cells, np.broadcast_to(corners, (len(cells), n + 1, n)))
    cells, sides = faces[cell_nodes(face_space(mesh))].nonzero()
    return Places(cells, corners[face_corners(n)][sides], sides)


class _Pieces(NamedTuple):
    """Simplices with the `corners` [piece, corner, axis], each in one of the whole ones and with a `share` of it."""

    wholes: np.ndarray
    corners: np.ndarray
    shares: np.ndarray

    def select(self, selection: np.ndarray | slice) -> "_Pieces":
        return _Pieces(*(array[selection] for array in self))


def _joined(*groups: _Pieces) -> _Pieces:
    return _Pieces(*map(np.concatenate, zip(*groups, strict=True)))


class _Region:
    """The cells or the sides of cells on which data are integrated, and the polynomials of a degree on them."""

    def __init__(self, sampler: Sampler, mesh: fd.MeshGeometry, faces: np.ndarray | None, degree: int) -> None:
        self._sampler, self._degree, self.comm = sampler, degree, mesh.comm
        self.places = whole_simplices(mesh, faces)
        count, corners, self._n = self.places.points.shape
        self.dimension = corners - 1
        self.wholes = _Pieces(np.arange(count), self.places.points, np.ones(count))
        self._vertices = Charts(mesh).vertices[self.places.cells]
        edges = jacobians(barycentric(self.places.points) @ self._vertices)
        self.sizes = np.sqrt(np.abs(np.linalg.det(edges.swapaxes(1, 2) @ edges))) / math.factorial(self.dimension)

    def _at(self, pieces: _Pieces, points: np.ndarray) -> Places:
        sides = self.places.sides
        return Places(self.places.cells[pieces.wholes], points, None if sides is None else sides[pieces.wholes])

    def bounds(self, pieces: _Pieces) -> tuple[np.ndarray, np.ndarray]:
        """Return for each piece what it can hide from a rule, and a lower bound for the integral of the size."""
        low, high, is_rough, _ = self._sampler.bounds(self._at(pieces, pieces.corners))
        sizes = self.sizes[pieces.wholes] * pieces.shares
        with np.errstate(invalid="ignore"):
            spreads = np.nan_to_num(np.where(is_rough, high - low, 0), nan=np.inf, posinf=np.inf)
            least = np.nan_to_num(np.maximum(np.maximum(low, -high), 0), posinf=0)
        return sizes * spreads.max(axis=1), sizes * least.max(axis=1)

    def bisected(self, pieces: _Pieces) -> _Pieces:
        """Return the halves of pieces, which part their longest edges."""
        ends = np.array(list(itertools.combinations(range(self.dimension + 1), 2)))
        vertices = barycentric(pieces.corners) @ self._vertices[pieces.wholes]
        lengths = np.linalg.norm(vertices[:, ends[:, 0]] - vertices[:, ends[:, 1]], axis=-1)
        longest, rows = ends[lengths.argmax(axis=1)], np.arange(len(lengths))
        middles = pieces.corners[rows[:, None], longest].mean(axis=1)
        halves = [_Pieces(pieces.wholes, pieces.corners.copy(), pieces.shares / 2) for _ in range(2)]
        for half, end in zip(halves, longest.T, strict=True):
            half.corners[rows, end] = middles
        return _joined(*halves)

    def at_centres(self, pieces: _Pieces) -> np.ndarray:
        """Return the values [piece, component]."""
        return self._sampler.values(self._at(pieces, pieces.corners.mean(axis=1, keepdims=True)))[:, 0]

    def _basis(self, points: np.ndarray) -> np.ndarray:
        if self.places.sides is None:
            return nodal_basis(self._degree, points)[0]
        return trace_basis(self._n, self._degree, points)

    def moments(self, pieces: _Pieces, rule: int) -> tuple[np.ndarray, np.ndarray]:
        """Return the means [whole, function, component] of the data times the basis, and those of the size alone."""
        nodes, weights = quadrature(self.dimension, rule)
        shape = (len(self.sizes), len(self._basis(nodes)), len(self._sampler.results))
        moments, sizes = np.zeros(shape), np.zeros(len(self.sizes))
        step = _POINTS_AT_ONCE // len(weights)
        for start in range(0, len(pieces.wholes), step):
            batch = pieces.select(slice(start, start + step))
            places = self._at(batch, barycentric(nodes) @ batch.corners)
            values = self._sampler.values(places)
            values[(batch.shares < _SPECK)[:, None, None] & ~np.isfinite(values)] = 0
            values *= np.outer(batch.shares, weights)[..., None]
            points = places.points if places.sides is None else on_sides(places)
            basis = self._basis(points.reshape(values.shape[0] * values.shape[1], self.dimension))
            np.add.at(moments, batch.wholes, basis.reshape(len(basis), *values.shape[:2]).swapaxes(0, 1) @ values)
            np.add.at(sizes, batch.wholes, np.abs(values).max(axis=2).sum(axis=1))
        return moments, sizes

    def coefficients(self, moments: np.ndarray) -> np.ndarray:
        """Return the polynomials [whole, node, component] that have some moments."""
        nodes, weights = quadrature(self.dimension, 2 * self._degree)
        basis = self._basis(nodes)
        return np.linalg.inv(basis * weights @ basis.T) @ moments


def _subdivided(region: _Region, pieces: _Pieces, hidden: np.ndarray, elsewhere: float) -> tuple[_Pieces, float]:
    """Return pieces that hide little, and the most that they can. `elsewhere` is the integral beside them."""
    comm, least = region.comm, np.zeros(len(hidden))
    limit = _PIECES + 3 * comm.allreduce(len(hidden))
    for _ in range(_HALVINGS * region.dimension):
        is_finite = np.isfinite(hidden)
        total, known, unbounded = comm.allreduce(np.array([hidden[is_finite].sum(), least.sum(), (~is_finite).sum()]))
        count, open_count = comm.allreduce(np.array([len(hidden), np.count_nonzero(hidden)]))
        if count > limit or (not unbounded and total <= _HIDDEN * (known + elsewhere)):
            break
        is_split = hidden > 0.9 * total / open_count
        halves = region.bisected(pieces.select(is_split))
        pieces = _joined(pieces.select(~is_split), halves)
        new_hidden, new_least = region.bounds(halves)
        hidden, least = np.append(hidden[~is_split], new_hidden), np.append(least[~is_split], new_least)
    return pieces, comm.allreduce(hidden[np.isfinite(hidden)].sum())


def _space(mesh: fd.MeshGeometry, on_faces: bool, degree: int, shape: tuple[int, ...]) -> fd.FunctionSpace:
    family = "HDiv Trace" if on_faces else "DG"
    element = fd.FiniteElement(family, mesh.ufl_cell(), degree * (mesh.topological_dimension > on_faces))
    return fd.FunctionSpace(mesh, fd.VectorElement(element, dim=math.prod(shape)) if shape else element)


def as_function(
    mesh: fd.MeshGeometry, places: Places, values: np.ndarray, degree: int, shape: tuple[int, ...]
) -> fd.Function:
    """Return the Function with the nodal `values` [simplex, node, component] on whole cells or sides, and 0 elsewhere.

    A face gets the mean of its two sides.
    """
    function = fd.Function(_space(mesh, places.sides is not None, degree, shape))
    space = function.function_space()
    nodes = cell_nodes(space)[places.cells]
    if places.sides is not None:
        by_side = nodes.reshape(len(nodes), mesh.topological_dimension + 1, values.shape[1])
        nodes = by_side[np.arange(len(nodes)), places.sides]
    sums = np.zeros((local_nodes(space, halo=True), values.shape[2] + 1))
    np.add.at(sums, nodes, np.concatenate([values, np.ones_like(values[..., :1])], axis=2))
    sums = sums_over_ranks(space, sums)[: local_nodes(space)]
    function.dat.data[...] = (sums[:, :-1] / np.maximum(sums[:, -1:], 1)).reshape(function.dat.data.shape)
    return function


def projected(formula: Formula, faces: np.ndarray | None, degree: int, rule: int) -> fd.Function:
    """Return the L² projection of a formula to polynomials on the cells, or on some faces, by one rule."""
    region = _Region(formula.now(), formula.mesh, faces, degree)
    values = region.coefficients(region.moments(region.wholes, rule)[0])
    return as_function(formula.mesh, region.places, values, degree, formula.expression.ufl_shape)


def is_positive(formula: Formula, faces: np.ndarray, rule: int) -> bool:
    """Return whether a scalar is positive and finite at the points of a rule on some faces."""
    sides = whole_simplices(formula.mesh, faces)
    points = barycentric(quadrature(formula.mesh.topological_dimension - 1, rule)[0]) @ sides.points
    values = formula.now().values(sides._replace(points=points))
    return not anywhere(formula.mesh.comm, ~((values > 0) & np.isfinite(values)))


def cells_where(condition: Expr, mesh: fd.MeshGeometry) -> np.ndarray:
    """Return in which of this rank's cells a condition holds somewhere, away from their faces.

    A curved surface that the mesh is fitted to passes close to the faces, and does not count.
    """
    region = _Region(Formula(ufl.conditional(condition, 1.0, 0.0), mesh).now(), mesh, None, 0)
    corners = region.wholes.corners
    cores = region.wholes._replace(corners=(corners + corners.mean(axis=1, keepdims=True)) / 2)
    pieces, _ = _subdivided(region, cores, region.bounds(cores)[0], 0.0)
    return np.bincount(pieces.wholes, region.at_centres(pieces)[:, 0], len(corners)) > 0


def resolved(formula: Formula, faces: np.ndarray | None, degree: int) -> Projection:
    """Return data whose products with polynomials of a degree the usual rules integrate well, in cells or on faces.

    That is the formula itself, unless those rules are wrong for it.
    """
    mesh, expression = formula.mesh, formula.expression
    if formula.is_polynomial or (faces is not None and mesh.topological_dimension == 1):
        return Projection(expression)
    region, comm = _Region(formula.now(), mesh, faces, degree), mesh.comm
    hidden, least = region.bounds(region.wholes)
    is_rough = hidden > 0
    rough_count = comm.allreduce(int(is_rough.sum()))
    elsewhere = comm.allreduce(least[~is_rough].sum())
    if comm.allreduce(hidden.sum()) <= _HIDDEN * elsewhere:
        return Projection(expression)

    rough = region.wholes.select(is_rough)
    pieces, can_hide = _subdivided(region, rough, hidden[is_rough], elsewhere)
    usual = region.moments(rough, 2 * degree + 4)[0]
    lower = region.moments(pieces, degree + 3)[0]
    moments, sizes = region.moments(pieces, degree + 6)
    if anywhere(comm, ~np.isfinite(usual)):  # the caller finds that in what it assembles
        return Projection(expression)
    if anywhere(comm, ~np.isfinite(moments)):
        return Projection(expression, 1.0)
    whole = elsewhere + comm.allreduce(sizes @ region.sizes)

    def distances(other: np.ndarray) -> np.ndarray:
        return np.nan_to_num(np.abs(moments - other).sum(axis=1).max(axis=1) * region.sizes, nan=np.inf)

    # Pieces that can still hide many times the integral may hold a source that no point has met.
    doubt = max(comm.allreduce(distances(lower).sum()), 1e-3 * can_hide) / whole if whole else float(can_hide > 0)
    is_replaced = distances(usual) > _AGREEMENT * whole / rough_count
    if comm.allreduce(distances(usual).sum()) <= _AGREEMENT * whole:
        return Projection(expression, doubt)
    places = Places(*(None if array is None else array[is_replaced] for array in region.places))  # type: ignore[arg-type]
    function = as_function(mesh, places, region.coefficients(moments[is_replaced]), degree, expression.ufl_shape)
    mask = as_function(mesh, places, np.ones((len(places.cells), 1, 1)), 0, ())
    return Projection(ufl.conditional(mask > 0.5, function, expression), doubt)


def is_scaled(data: Expr) -> bool:
    """Return whether data are a list of components, or a scalar times a number, and can be resolved part by part."""
    if isinstance(data, ufl.classes.Product | ufl.classes.Division):
        factors = data.ufl_operands[isinstance(data, ufl.classes.Division) :]
        return not all(map(extract_domains, factors))
    return isinstance(data, ufl.classes.ListTensor)


class Resolver:
    """Gives a formula `resolved`, and does that anew only when one of its Constants or Functions has changed."""

    def __init__(self, formula: Formula, faces: np.ndarray | None, degree: int) -> None:
        self.formula, self._faces, self._degree = formula, faces, degree
        self._projection = Projection(formula.expression)
        self._snapshot: Snapshot | None = None

    def __call__(self) -> Projection:
        if not self.formula.is_polynomial and (self._snapshot is None or self._snapshot.is_outdated()):
            self._projection = resolved(self.formula, self._faces, self._degree)
            self._snapshot = Snapshot([self.formula.expression], self.formula.mesh)
        return self._projection
