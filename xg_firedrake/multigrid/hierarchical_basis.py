"""A hierarchical basis of a conforming element, in which point smoothers work at every degree.

It starts from the Whitney forms, the derivatives of bubbles, and bubbles that have a derivative. Those are dual to
moments on each subsimplex of a regular cell, as in Demkowicz's interpolation operators. Then each function that has a
derivative gets the least energy that the bubbles of the larger subsimplices around it allow, as in the low-energy
bases of Sherwin and Casarin. On a regular cell that is symmetric, so neighbouring cells agree on it.

In the dual regime "derivative" means δ, and a form of `level` j has the degree n − j.
"""

import itertools
from collections.abc import Mapping, Sequence

import FIAT
import numpy as np
import scipy.linalg
from finat.element_factory import create_element
from finat.ufl import FiniteElementBase

from ..exterior.algebra import basis_axes
from ..mesh.simplices import Derivatives
from ..mesh.tabulation import barycentric, form_push, quadrature, reference_derivatives, tabulate

WHITNEY, BUBBLE, CLOSED = range(3)


def _as_array(by_number: Mapping[int, Sequence[int]]) -> np.ndarray:
    return np.array([by_number[i] for i in sorted(by_number)])


def _regular(dimension: int) -> np.ndarray:
    """Return the edges of a regular simplex from its first corner, as rows."""
    return np.linalg.cholesky((1 + np.eye(dimension)) / 2)


def _minors(matrix: np.ndarray, rows: Sequence[tuple[int, ...]], columns: Sequence[tuple[int, ...]]) -> np.ndarray:
    minors = [np.linalg.det(matrix[np.ix_(row, column)]) for row in rows for column in columns]
    return np.reshape(minors, (len(rows), len(columns)))


class HierarchicalBasis:
    """The basis on the reference cell. Each function belongs to the same subsimplex as the element's of its number.

    Attributes:
        coefficients: The functions as columns, in the element's own basis.
        kinds: Whether each comes from a WHITNEY form, or is a BUBBLE, or a CLOSED one.
        whitney_forms: Those forms as columns, in this basis.
        corners: The vertices [Whitney form, corner] of their subsimplices.
    """

    def __init__(self, element: FiniteElementBase, n: int, level: int, regime: str) -> None:
        self.element = element
        self.n = n
        self.level = level
        self.regime = regime
        self.degree = element.embedded_superdegree
        entities = create_element(element).entity_dofs()
        topology = FIAT.ufc_simplex(n).get_topology()
        size = sum(len(functions) for by_number in entities.values() for functions in by_number.values())
        self.kinds = np.empty(size, dtype=int)
        moments = np.empty((size, size))
        supports = np.zeros((size, n + 1), dtype=bool)
        for dimension, by_number in entities.items():
            if by_number[0]:
                corners = _as_array(topology[dimension])
                functions = _as_array(by_number)
                moments[functions], self.kinds[functions] = self._moments(corners, functions)
                supports[functions[:, :, None], corners[:, None]] = True
        self.coefficients = np.linalg.inv(moments)
        change = self._least_energies(supports)
        self.coefficients = self.coefficients @ change
        self.whitney_forms = np.linalg.inv(change)[:, self.kinds == WHITNEY]
        self.corners = _as_array(topology[level])

    def _standard(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the reference values and derivatives [function, point, component] of the element's own basis."""
        values, gradients = tabulate(self.element, points)
        return values, reference_derivatives(gradients, self.level, self.regime)

    def tabulate(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the reference values and derivatives [function, point, component]."""
        values, derivatives = (np.tensordot(self.coefficients, table, (0, 0)) for table in self._standard(points))
        derivatives[self.kinds == CLOSED] = 0
        return values, derivatives

    def _traces(self, corners: np.ndarray) -> list[np.ndarray]:
        """Return the traces of the element's own basis and of its derivatives on the subsimplices with `corners`.

        Both are [subsimplex, function, sample], with the L² products of a regular simplex as their dot products. The
        samples of the volume form follow them.
        """
        n = self.n
        dimension = corners.shape[1] - 1
        points, weights = quadrature(dimension, 2 * self.degree)
        vertices = np.eye(n + 1, n, -1)[corners]
        tables = self._standard((barycentric(points) @ vertices).reshape(-1, n))
        # The edges from the first corner, combined to a frame that is orthonormal if the subsimplex is regular.
        frames = np.linalg.inv(_regular(dimension)) @ (vertices[:, 1:] - vertices[:, :1])
        traces = []
        for level, table in enumerate(tables, self.level):
            if (n, level, self.regime) == (2, 1, "dual"):
                table = table[..., ::-1] * [-1, 1]
            tangents = list(itertools.combinations(range(dimension), level))
            pull = np.array([_minors(frame, tangents, basis_axes(n, level)) for frame in frames])
            table = table.reshape(len(table), len(corners), len(weights), table.shape[-1])
            samples = np.einsum("p,etc,fepc->efpt", np.sqrt(weights), pull, table)
            traces.append(samples.reshape(len(corners), len(table), -1))
        return [*traces, np.sqrt(weights)]

    def _moments(self, corners: np.ndarray, functions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the moments [subsimplex, moment, function] of the element's basis, and their kinds."""
        values, derivatives, one = self._traces(corners)
        # All subsimplices have the same bubbles, so those of the first serve.
        bubbles = values[0, functions[0]]
        of_bubbles = derivatives[0, functions[0]]
        if corners.shape[1] == self.level + 1:
            tests = np.linalg.qr(np.column_stack([one, bubbles.T @ scipy.linalg.null_space([bubbles @ one])]))[0]
            tests[:, 0] = one
            return (values @ tests).swapaxes(1, 2), np.where(np.arange(len(bubbles)), CLOSED, WHITNEY)
        energies, modes = scipy.linalg.eigh(of_bubbles @ of_bubbles.T, bubbles @ bubbles.T)
        is_closed = energies < 1e-6
        by_value = values @ bubbles.T @ modes
        by_derivative = derivatives @ of_bubbles.T @ modes
        moments = np.where(is_closed, by_value, by_derivative / np.maximum(energies, 1e-6))
        return moments.swapaxes(1, 2), np.where(is_closed, CLOSED, BUBBLE)

    def _least_energies(self, supports: np.ndarray) -> np.ndarray:
        """Return the low-energy functions as columns, given the vertices [function, vertex] of their subsimplices."""
        change = np.eye(len(supports))
        if self.level == self.n:
            return change
        points, weights = quadrature(self.n, 2 * self.degree)
        push = form_push(self.level + 1, self.regime, Derivatives.of(_regular(self.n).T))
        samples = (np.sqrt(weights)[:, None] * self.tabulate(points)[1] @ push.T).reshape(len(supports), -1)
        for function in np.flatnonzero(self.kinds != CLOSED):
            own = supports[function]
            around = (self.kinds == BUBBLE) & supports[:, own].all(axis=1) & supports[:, ~own].any(axis=1)
            change[around, function] = -np.linalg.lstsq(samples[around].T, samples[function], rcond=None)[0]
        return change

    def expand(self, values: np.ndarray, points: np.ndarray) -> np.ndarray:
        """Return the coefficients [function, form] of forms in the space, from values [form, point, component]."""
        own = self.tabulate(points)[0]
        coefficients = np.linalg.lstsq(own.reshape(len(own), -1).T, values.reshape(len(values), -1).T, rcond=None)[0]
        return coefficients
