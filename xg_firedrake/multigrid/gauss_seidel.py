"""Symmetric matrices with Gauss–Seidel sweeps that each read half of the matrix once.

Only the blocks above the diagonal are stored, and a backward sweep from zero gives its residual at no cost. PETSc has
no such sweep for blocks, and its own sweeps and products take several times as long.
"""

import functools
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np
from firedrake.petsc import PETSc
from mpi4py import MPI

from .._support.backend import call_c
from ..condensation.batched.elimination import invert
from ..condensation.layout import CellMatrices, Layout
from ..linalg.sparse import Product, Rows, expand, summed

_KERNELS = Path(__file__).with_suffix(".c")
# The kernels read up to a vector beyond a block, which so many of the smallest ones hold.
_PADDING = 2


Action = Callable[[np.ndarray], np.ndarray]


class SweptMatrix:
    """A matrix of which each rank sweeps over its own rows, with the earlier values in those of the others.

    Args:
        diagonal: The blocks on the diagonal, and then some more, for the kernels to read.
        upper: The starts of the rows, the columns and the blocks, again with more, above this rank's diagonal.
        shared: All other entries, if there are several ranks.
        shifts: What the sweeps add to the diagonal [row, mode] that they invert.
    """

    def __init__(
        self, diagonal: np.ndarray, upper: Sequence[np.ndarray], shared: Product | None, shifts: np.ndarray
    ) -> None:
        (count, size), (starts, columns, blocks) = shifts.shape, upper
        self._call = functools.partial(call_c, _KERNELS, definitions=f"#define B {size}\n")
        self._upper = (count, starts.astype(np.int64), columns.astype(np.int32), blocks)
        self._diagonal, self._shared, self._shifts = diagonal, shared, shifts.ravel()
        self._inverses = diagonal[: count + _PADDING].copy()
        self._inverses[:count].reshape(count, size**2)[:, :: size + 1] += shifts
        invert(self._inverses[:count])  # where one field is negative and the other positive, that needs no pivoting

    def times(self, x: np.ndarray) -> np.ndarray:
        """Return the product with a vector."""
        y = self._shared(x) if self._shared else np.zeros_like(x)
        self._call("times", *self._upper, self._diagonal, x, y)
        return y

    def _backward(self, b: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the result of a backward sweep from zero, and its residual."""
        x, residual = np.zeros_like(b), b.copy()
        self._call("sweep", *self._upper, self._inverses, residual, x, True)
        residual += self._shifts * x
        return x, residual - self._shared(x) if self._shared else residual

    def _forward(self, b: np.ndarray, x: np.ndarray) -> None:
        """Do a forward sweep on `x`."""
        b = b + self._shifts * x
        self._call("sweep", *self._upper, self._inverses, b - self._shared(x) if self._shared else b, x, False)

    def cycle(self, coarser: Action, sweeps: int) -> Action:
        """Return the V-cycle with some `sweeps` before and after a correction."""

        def apply(b: np.ndarray) -> np.ndarray:
            x, residual = self._backward(b)
            for _ in range(sweeps - 1):
                step, residual = self._backward(residual)
                x += step
            x += coarser(residual)
            for _ in range(sweeps):
                self._forward(b, x)
            return x

        return apply


def _in_fours(matrix: Rows) -> Rows:
    """Fill each row up to a multiple of four entries, with zeros in its last column."""
    counts = np.ones(len(matrix.values), dtype=int)
    missing = -np.diff(matrix.starts) % 4
    counts[matrix.starts[1:][missing > 0] - 1] += missing[missing > 0]
    values = np.zeros(counts.sum())
    values[counts.cumsum() - 1] = matrix.values
    return Rows(matrix.starts + np.append(0, missing.cumsum()), matrix.columns.repeat(counts), values)


def swept(matrix: Rows, comm: MPI.Intracomm) -> SweptMatrix:
    """Return a symmetric matrix without blocks."""
    (starts, columns, values), count = matrix, len(matrix.starts) - 1
    first = comm.exscan(count) or 0
    rows = np.repeat(np.arange(first, first + count), np.diff(starts))

    def part(selection: np.ndarray) -> Rows:
        (entries,) = selection.nonzero()
        return Rows(np.searchsorted(entries, starts), columns[entries], values[entries])

    shared, shifts, diagonal = None, np.zeros(count), np.zeros((count, 1, 1))
    if comm.size > 1:
        is_shared = (columns < first) | (columns >= first + count)
        shared = Product(part(is_shared).matrix(((count, None),) * 2, comm))
        # Half the sum of a row's other entries makes the sweeps converge on any number of ranks.
        shifts += np.bincount(rows[is_shared] - first, np.abs(values[is_shared]), count) / 2
    (entries,) = (rows == columns).nonzero()
    diagonal[rows[entries] - first, 0, 0] = values[entries]
    upper = part((rows < columns) & (columns < first + count))
    return SweptMatrix(diagonal, _in_fours(upper._replace(columns=upper.columns - first)), shared, shifts[:, None])


def _shared(layout: Layout, diagonal: np.ndarray, blocks: np.ndarray, rows: np.ndarray, columns: np.ndarray) -> Product:
    """Add the `blocks` on the diagonal to that of their ranks, and return the matrix of the others."""
    is_diagonal = rows == columns
    sums = PETSc.Vec().createWithArray(diagonal.reshape(-1), (diagonal.size, None), layout.block**2, layout.comm)
    sums.setValuesBlocked(rows[is_diagonal], blocks[is_diagonal].ravel(), addv=True)
    sums.assemble()
    rows, columns = (expand(faces[~is_diagonal], layout.block) for faces in (rows, columns))
    return Product(summed(blocks[~is_diagonal], rows, columns, (layout.sizes,) * 2, layout.comm))


def face_matrix(layout: Layout, cell_matrices: CellMatrices, shifts: np.ndarray) -> SweptMatrix:
    """Return the sum of the cells' matrices. Two faces share one cell at most, so each block has its place at once."""
    count, numbers = len(layout.owned), layout.cell_numbers
    local = numbers.astype(np.int64) - (layout.comm.exscan(count) or 0)
    local[(numbers < 0) | (local >= count)] = -1
    rows, columns = np.broadcast_arrays(local[:, :, None], local[:, None, :])

    # One array has the diagonal blocks, then those above it by rows, then those with a face of another rank.
    is_upper = (rows >= 0) & (rows < columns)
    is_shared = (numbers[:, :, None] >= 0) & (numbers[:, None, :] >= 0) & ((rows < 0) | (columns < 0))
    order = np.argsort(rows[is_upper] * count + columns[is_upper])
    slots, own = np.where((rows == columns) & (rows >= 0), rows, -1), count + len(order)
    slots[is_upper] = count + np.argsort(order)
    slots[is_shared] = own + np.arange(np.count_nonzero(is_shared))
    blocks = np.zeros((slots.max(initial=-1) + 1 + _PADDING, layout.block, layout.block))
    for batch, matrices in cell_matrices:
        arguments = (*numbers[batch].shape, slots[batch], np.ascontiguousarray(matrices), blocks)
        call_c(_KERNELS, "add_cells", *arguments, definitions=f"#define B {layout.block}\n")

    shared = None
    if layout.comm.size > 1:
        cells, first, second = is_shared.nonzero()
        shared = _shared(layout, blocks[:count], blocks[own:-_PADDING], numbers[cells, first], numbers[cells, second])
    upper = (np.searchsorted(rows[is_upper][order], np.arange(count + 1)), columns[is_upper][order], blocks[count:])
    return SweptMatrix(blocks, upper, shared, shifts)
