"""Matrices on conforming functions that are applied cell by cell or face by face, which saves their assembly."""

from pathlib import Path

import numpy as np
import scipy.linalg
from mpi4py import MPI

from .._support.backend import call_c
from ..linalg.sparse import Ghosted
from .conforming_spaces import Table, Unknowns

_KERNELS = Path(__file__).with_suffix(".c")


def _padded(array: np.ndarray, multiple: int, value: int = 0) -> np.ndarray:
    padding = np.full((-len(array) % multiple, *array.shape[1:]), value, dtype=array.dtype)
    return np.ascontiguousarray(np.concatenate([array, padding]))


def _by_lanes(array: np.ndarray, value: int = 0) -> np.ndarray:
    """Return an array [cell, ...] as [group, ..., cell of the group], with `value` for the cells that fill the last."""
    lanes = call_c(_KERNELS, "lanes")
    padded = _padded(array, lanes, value)
    return np.ascontiguousarray(np.moveaxis(padded.reshape(len(padded) // lanes, lanes, *array.shape[1:]), 1, -1))


class _Side:
    """The rows or the columns of a product, in polynomials that are given by their orthonormal `samples`."""

    def __init__(self, table: Table, samples: np.ndarray, comm: MPI.Intracomm) -> None:
        self.vector = Ghosted(_by_lanes(table.unknowns.numbers, -1), table.unknowns.sizes, comm)
        coefficients = (table.values.swapaxes(1, 2) @ samples).reshape(len(table.values), -1)
        self.size = len(coefficients)
        self.tests = _padded(coefficients, 4)
        self.trials = _padded(coefficients.T, 4)


class CellProduct:
    """The matrix that `products` would assemble from `rows`, a `metric` and `columns`.

    It keeps the metric of each cell in place of its matrix. On curved cells that has the points as a last axis.
    """

    def __init__(self, rows: Table, metric: np.ndarray, columns: Table, comm: MPI.Intracomm) -> None:
        self._varies = metric.ndim == 4
        if self._varies:
            samples = np.eye(metric.shape[3])
        else:  # the product sees only the polynomials that both sides have
            spans = (scipy.linalg.orth(np.hstack(list(table.values)), 1e-13) for table in (rows, columns))
            samples = min(spans, key=lambda span: span.shape[1])
        self._rows = _Side(rows, samples, comm)
        self._columns = _Side(columns, samples, comm)
        self._metrics = _by_lanes(metric)
        self._modes = samples.shape[1]

    def _times(self, tests: _Side, trials: _Side, x: np.ndarray) -> np.ndarray:
        geometry = (*self._metrics.shape[:2], self._modes, self._varies, self._metrics)
        left = (tests.size, tests.tests, tests.vector.places, tests.vector.zeros())
        right = (trials.size, trials.trials, trials.vector.places, trials.vector.spread(x))
        call_c(_KERNELS, "add_products", *geometry, *left, *right)
        return tests.vector.sums()

    def __call__(self, x: np.ndarray) -> np.ndarray:
        return self._times(self._rows, self._columns, x)

    def transposed(self, x: np.ndarray) -> np.ndarray:
        """Return the product of the transpose. The metric is symmetric."""
        return self._times(self._columns, self._rows, x)


class FaceProduct:
    """The matrix that takes `unknowns` to a `part` of each face's block.

    It has the `traces` [face, mode, function] of the functions with the global numbers `columns` [face, function].
    """

    def __init__(
        self, traces: np.ndarray, columns: np.ndarray, unknowns: Unknowns, part: slice, comm: MPI.Intracomm
    ) -> None:
        self.size = unknowns.sizes[0]
        self._vector = Ghosted(columns, unknowns.sizes, comm)
        self._matrix = (*traces.shape, np.ascontiguousarray(traces), self._vector.places, part.start)

    def add_to(self, x: np.ndarray, blocks: np.ndarray) -> None:
        """Add the product with `x` to the part of the `blocks` [face, mode]."""
        call_c(_KERNELS, "to_faces", *self._matrix, blocks.shape[1], blocks, self._vector.spread(x))

    def transposed(self, blocks: np.ndarray) -> np.ndarray:
        """Return the product of the transpose with the part of the `blocks` [face, mode]."""
        call_c(_KERNELS, "from_faces", *self._matrix, blocks.shape[1], blocks, self._vector.zeros())
        return self._vector.sums()
