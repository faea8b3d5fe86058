"""UFL expressions in NumPy: their values at points, and bounds for them on simplices. Nothing is compiled.

A rule of quadrature cannot tell what lies between its points. Interval arithmetic can, and UFL has none.
"""

import functools
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import firedrake as fd
import numpy as np
from ufl import classes
from ufl.algorithms import estimate_total_polynomial_degree, expand_derivatives
from ufl.core.expr import Expr

from .._support.backend import cell_nodes, interpolate
from ..errors import InputError
from ..mesh.geometry import Charts, geometry_degree
from ..mesh.tabulation import barycentric, lattice, trace_basis
from ..problem.data import lives_on_faces
from .evaluation import evaluable, evaluate
from .intervals import OPERATIONS, Bounds, bounds_of, of_values

# The points of a simplex move this far towards its centre, so that a jump along one of its faces is outside.
_INSET = 1e-7


class Places(NamedTuple):
    """Reference `points` [piece, point, axis] in some `cells` [piece], and their local `sides` if they are on faces."""

    cells: np.ndarray
    points: np.ndarray
    sides: np.ndarray | None = None


class Formula:
    """An expression on a mesh as a list of scalar operations. It follows the values of its Constants and Functions.

    Attributes:
        is_polynomial: Whether it has only sums and products, and conditions that are constant on each cell.
    """

    def __init__(self, expression: Expr, mesh: fd.MeshGeometry) -> None:
        self.expression, self.mesh = expression, mesh
        # A step is the name of an operation with the numbers of earlier steps, or a leaf with its component.
        self._steps: list[tuple[Any, tuple[int, ...]]] = []
        self._numbers: dict[Any, int] = {}
        self._varies: list[bool] = []
        self.is_polynomial = True
        lowered = expand_derivatives(expression)
        self._results = [self._step(lowered, component, {}) for component in np.ndindex(expression.ufl_shape)]

    def _step(self, node: Expr, component: tuple[int, ...], indices: Mapping[int, int]) -> int:
        """Return the number of the step for one component of a node, at some values of its free indices."""
        key = (node, component, tuple(indices[index] for index in node.ufl_free_indices))
        if key not in self._numbers:
            self._numbers[key] = self._new_step(node, component, indices)
        return self._numbers[key]

    def _new_step(self, node: Expr, component: tuple[int, ...], indices: Mapping[int, int]) -> int:
        operands = node.ufl_operands
        if isinstance(node, classes.Indexed):
            place = tuple(int(i) if isinstance(i, classes.FixedIndex) else indices[i.count()] for i in operands[1])
            return self._step(operands[0], place, indices)
        if isinstance(node, classes.ComponentTensor):
            bound = {index.count(): value for index, value in zip(operands[1], component, strict=True)}
            return self._step(operands[0], (), {**indices, **bound})
        if isinstance(node, classes.ListTensor):
            return self._step(operands[component[0]], component[1:], indices)
        if isinstance(node, classes.Variable | classes.Conj | classes.Real | classes.Restricted):
            return self._step(operands[0], component, indices)
        if isinstance(node, classes.IndexSum):
            cases = ({**indices, node.index().count(): value} for value in range(node.dimension()))
            return self._add("sum", tuple(self._step(operands[0], component, case) for case in cases))
        name = node._name if isinstance(node, classes.BinaryCondition) else node._ufl_handler_name_
        name = "!" if isinstance(node, classes.NotCondition) else name
        if name in OPERATIONS:
            return self._add(
                name, tuple(self._step(part, component * bool(part.ufl_shape), indices) for part in operands)
            )
        self._steps.append((node, component))
        self._varies.append(bool(estimate_total_polynomial_degree(node)))
        return len(self._steps) - 1

    def _add(self, name: str, operands: tuple[int, ...]) -> int:
        varies = [self._varies[i] for i in operands]
        exponent = self._steps[operands[-1]][0]
        is_low_power = name == "power" and isinstance(exponent, classes.IntValue) and 0 <= int(exponent) <= 8
        if name not in ("sum", "product", "conditional") and not is_low_power:
            self.is_polynomial &= not any(varies[1:] if name == "division" else varies)
        self._steps.append((name, operands))
        self._varies.append(any(varies))
        return len(self._steps) - 1

    def _leaf(self, node: Expr) -> Callable[[Places], Any]:
        """Return a function for the values [*component, piece, point] of a terminal, or of a gradient of one."""
        if isinstance(node, fd.Constant):
            return lambda _: np.array(node.values(), dtype=float).reshape(node.ufl_shape)
        if isinstance(node, classes.Identity):
            return lambda _: np.eye(node.ufl_shape[0])
        if isinstance(node, classes.Zero | classes.ScalarValue):
            return lambda _: np.full(node.ufl_shape, 0.0 if isinstance(node, classes.Zero) else float(node))
        on_mesh = _on_mesh(node, self.mesh)
        return lambda places: np.moveaxis(on_mesh(places), -1, 0).reshape(*node.ufl_shape, *places.points.shape[:2])

    def now(self) -> "Sampler":
        """Return the formula with the values that its Constants and Functions have now. Call it on every rank."""
        nodes = dict.fromkeys(node for node, _ in self._steps if not isinstance(node, str))
        return Sampler(self._steps, self._results, {node: self._leaf(node) for node in nodes})


def _normals(charts: Charts, places: Places) -> np.ndarray:
    n = places.points.shape[-1]
    outwards = np.vstack([np.ones(n), -np.eye(n)])[places.sides]
    normals = np.einsum("cpra,cr->cpa", charts.derivatives(places.points, places.cells).inverses, outwards)
    normals /= np.linalg.norm(normals, axis=-1, keepdims=True)
    return np.broadcast_to(normals, (*places.points.shape[:2], normals.shape[-1]))


def on_sides(places: Places) -> np.ndarray:
    """Return the coordinates [piece, point, axis] on the reference face of places on faces."""
    count, points, n = places.points.shape
    is_kept = np.arange(n + 1) != np.reshape(np.asarray(places.sides), (-1, 1, 1))
    weights = barycentric(places.points)
    return weights[np.broadcast_to(is_kept, weights.shape)].reshape(count, points, n)[..., 1:]


def _trace_values(function: fd.Function, places: Places) -> np.ndarray:
    element, (count, points, n) = function.ufl_element(), places.points.shape
    basis = trace_basis(n, element.degree(), on_sides(places).reshape(count * points, n - 1), element.variant())
    nodes = cell_nodes(function).reshape(-1, n + 1, len(basis))[places.cells, places.sides]
    values = function.dat.data_ro_with_halos.reshape(-1, function.function_space().block_size)[nodes]
    return np.einsum("fcp,cfv->cpv", basis.reshape(len(basis), count, points), values)


def _with_halo(function: fd.Function) -> fd.Function:
    """Return a Function after exchanging its halo, while all ranks are there. Later some may have nothing to sample."""
    _ = function.dat.data_ro_with_halos
    return function


def _on_mesh(node: Expr, mesh: fd.MeshGeometry) -> Callable[[Places], np.ndarray]:
    """Return a function for the values [piece, point, component] of a leaf that depends on the place."""
    if isinstance(node, classes.SpatialCoordinate | classes.FacetNormal):
        charts = Charts(mesh)
        if isinstance(node, classes.FacetNormal):
            return functools.partial(_normals, charts)
        return lambda places: charts.positions(places.points, places.cells)
    if isinstance(node, fd.Function) and node.ufl_element().family() == "HDiv Trace":
        return functools.partial(_trace_values, _with_halo(node))
    if isinstance(node, fd.Function) and len(node.subfunctions) == 1:
        function = evaluable(node)
    elif lives_on_faces(node):
        raise InputError(f"{node} cannot be sampled on faces; interpolate it to a space on faces first.")
    else:
        degree = estimate_total_polynomial_degree(node) + geometry_degree(mesh) - 1
        element = fd.FiniteElement("DG", mesh.ufl_cell(), degree)
        element = fd.TensorElement(element, shape=node.ufl_shape) if node.ufl_shape else element
        function = interpolate(node, fd.FunctionSpace(mesh, element))
    _with_halo(function)
    _with_halo(mesh.coordinates)
    return lambda places: evaluate(function, places.cells, places.points)


class Sampler(NamedTuple):
    """A `Formula` at one moment. It needs no other rank."""

    steps: list[tuple[Any, tuple[int, ...]]]
    results: list[int]
    leaves: Mapping[Expr, Callable[[Places], Any]]

    def _run(self, places: Places, of_leaf: Callable[[Any], Any], operation: Callable[..., Any]) -> list[Any]:
        if not len(places.cells):  # FIAT cannot tabulate at no points
            return [of_leaf(0.0) for _ in self.results]
        leaves = {node: leaf(places) for node, leaf in self.leaves.items()}
        done: list[Any] = []
        with np.errstate(all="ignore"):
            for what, numbers in self.steps:
                if isinstance(what, str):
                    done.append(operation(what, *(done[i] for i in numbers)))
                else:
                    done.append(of_leaf(leaves[what][numbers]))
        return [done[i] for i in self.results]

    def values(self, places: Places) -> np.ndarray:
        """Return the values [piece, point, component]."""
        results = self._run(places, lambda values: values, lambda name, *operands: OPERATIONS[name](*operands))
        return np.stack([np.broadcast_to(result, places.points.shape[:2]) for result in results], axis=-1)

    def bounds(self, simplices: Places) -> Bounds:
        """Return the bounds [simplex, component] on simplices, which are given by their corners.

        A Function of degree above 1 counts with its values at the corners and the middles of the edges.
        """
        count, corners, _ = simplices.points.shape
        is_affine = all(isinstance(node, classes.ConstantValue | classes.SpatialCoordinate) for node in self.leaves)
        weights = np.eye(corners) if is_affine or corners == 1 else barycentric(lattice(corners - 1, 2))
        weights = (1 - _INSET) * weights + _INSET / corners
        places = simplices._replace(points=weights @ simplices.points)
        results = self._run(places, of_values, bounds_of)
        low, high, is_rough = (
            np.stack([np.broadcast_to(result[i], count) for result in results], axis=-1) for i in range(3)
        )
        return Bounds(low, high, is_rough)
