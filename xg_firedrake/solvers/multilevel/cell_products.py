"""L² products of conforming functions, applied cell by cell.

Each cell needs a few numbers of geometry in place of its matrix. That saves the assembly and most of the memory, and
from degree 2 on it is faster than a sparse matrix.
"""

from pathlib import Path

import numpy as np
import scipy.linalg
from firedrake.petsc import PETSc
from mpi4py import MPI

from ...backend import call_c
from .spaces import Table

_KERNELS = Path(__file__).with_suffix(".c")


def _padded(array: np.ndarray, multiple: int, value: int = 0) -> np.ndarray:
    padding = np.full((-len(array) % multiple, *array.shape[1:]), value, dtype=array.dtype)
    return np.ascontiguousarray(np.concatenate([array, padding]))


def _by_lanes(array: np.ndarray, value: int = 0) -> np.ndarray:
    """Return an array [cell, ...] as [group, ..., cell of the group], with `value` for the cells that fill the last."""
    lanes = call_c(_KERNELS, "lanes")
    return np.ascontiguousarray(np.moveaxis(_padded(array, lanes, value).reshape(-1, lanes, *array.shape[1:]), 1, -1))


class _Side:
    """The rows or the columns of a product, in polynomials that are given by their orthonormal `samples`.

    Its `values` are those of this rank's unknowns, then of the others on its cells, then one for all fixed ones.
    """

    def __init__(self, table: Table, samples: np.ndarray, comm: MPI.Intracomm) -> None:
        numbers, count = table.unknowns.numbers, table.unknowns.sizes[0]
        local = (numbers - (comm.exscan(count) or 0)).astype(np.int32)
        is_ghost = (numbers >= 0) & ((local < 0) | (local >= count))
        ghosts, places = np.unique(numbers[is_ghost], return_inverse=True)
        local[is_ghost], local[numbers < 0] = count + places, count + len(ghosts)
        self.numbers, self.values = _by_lanes(local, count + len(ghosts)), np.zeros(count + len(ghosts) + 1)
        self.vector = PETSc.Vec().createGhostWithArray(ghosts, self.values, table.unknowns.sizes, comm=comm)
        coefficients = (table.values.swapaxes(1, 2) @ samples).reshape(len(table.values), -1)
        self.size, self.tests, self.trials = len(coefficients), _padded(coefficients, 4), _padded(coefficients.T, 4)


class CellProduct:
    """The matrix that `spaces.products` would assemble from `rows`, a `metric` and `columns`."""

    def __init__(self, rows: Table, metric: np.ndarray, columns: Table, comm: MPI.Intracomm) -> None:
        # The product sees only the polynomials that both sides have.
        spans = (scipy.linalg.orth(np.hstack(table.values), 1e-13) for table in (rows, columns))
        samples = min(spans, key=lambda span: span.shape[1])
        self._rows, self._columns = _Side(rows, samples, comm), _Side(columns, samples, comm)
        self._metrics, self._modes = _by_lanes(metric), samples.shape[1]

    def _times(self, tests: _Side, trials: _Side, x: np.ndarray) -> np.ndarray:
        trials.values[: len(x)], tests.values[:] = x, 0
        trials.values[-1] = 0
        trials.vector.ghostUpdate()
        geometry = (*self._metrics.shape[:2], self._modes, self._metrics)
        left = (tests.size, tests.tests, tests.numbers, tests.values)
        call_c(_KERNELS, "add_products", *geometry, *left, trials.size, trials.trials, trials.numbers, trials.values)
        tests.vector.ghostUpdate(PETSc.InsertMode.ADD, PETSc.ScatterMode.REVERSE)
        return tests.vector.array_r.copy()

    def __call__(self, x: np.ndarray) -> np.ndarray:
        return self._times(self._rows, self._columns, x)

    def transposed(self, x: np.ndarray) -> np.ndarray:
        """Return the product of the transpose. The metric is symmetric."""
        return self._times(self._columns, self._rows, x)
