"""Symmetric matrices with Gauss–Seidel sweeps that each read half of the matrix once.

Only the blocks above the diagonal are stored, and a backward sweep from zero gives its residual at no cost. PETSc has
no such sweep for blocks, and its own sweeps and products take several times as long.
"""

import functools
from pathlib import Path

import numpy as np
import scipy.sparse
from firedrake.petsc import PETSc
from mpi4py import MPI

from .._support.backend import call_c
from ..condensation.batched.elimination import invert
from ..condensation.layout import Layout
from ..linalg.petsc_options import set_defaults
from ..linalg.shells import PythonContext, shell
from ..linalg.sparse import Product, Rows, expand, summed

_KERNELS = Path(__file__).with_suffix(".c")
# The kernels read up to a vector beyond a block, which so many of the smallest ones hold.
_PADDING = 2


class SweptMatrix(PythonContext):
    """A matrix for PETSc, with products and SOR. Each rank sweeps over its own rows, with the others' earlier values.

    Args:
        diagonal: The blocks on the diagonal, and then some more, for the kernels to read.
        upper: The blocks above this rank's diagonal, again with more.
        shared: All other entries, if there are several ranks.
        shifts: What the sweeps add to the diagonal [row, mode] that they invert.
    """

    def __init__(self, diagonal: np.ndarray, upper: Rows, shared: Product | None, shifts: np.ndarray) -> None:
        count, size = shifts.shape
        self._call = functools.partial(call_c, _KERNELS, definitions=f"#define B {size}\n")
        self._upper = (count, upper.starts.astype(np.int64), upper.columns.astype(np.int32), upper.values)
        self._diagonal = diagonal
        self._shared = shared
        self._shifts = shifts.ravel()
        self._inverses = diagonal[: count + _PADDING].copy()
        self._inverses[:count].reshape(count, size**2)[:, :: size + 1] += shifts
        invert(self._inverses[:count])  # where one field is negative and the other positive, that needs no pivoting
        self._work = np.empty(shifts.size)
        # The handle and the norm of the vector whose product with the matrix is in `_work`.
        self._multiplied: tuple[int, float] | None = None

    def _times(self, x: np.ndarray, y: np.ndarray) -> None:
        y[:] = self._shared(x) if self._shared else 0
        self._call("times", *self._upper, self._diagonal, x, y)

    def _backward(self, residual: np.ndarray, step: np.ndarray) -> None:
        """Write the result of a backward sweep from zero to `step`, and leave its `residual`."""
        self._call("sweep", *self._upper, self._inverses, self._shifts, residual, step, True)
        if self._shared:
            residual -= self._shared(step)

    def _forward(self, b: np.ndarray, x: np.ndarray) -> None:
        self._work[:] = b - self._shared(x) if self._shared else b
        self._call("sweep", *self._upper, self._inverses, self._shifts, self._work, x, False)

    def mult(self, _: PETSc.Mat, x: PETSc.Vec, y: PETSc.Vec) -> None:
        """Multiply. After its backward sweeps a multigrid cycle asks for the product that those have left."""
        multiplied = self._multiplied
        self._multiplied = None
        if multiplied and multiplied == (x.handle, x.norm()):
            y.array[:] = self._work
        else:
            self._times(x.array_r, y.array)

    def SOR(
        self, _: PETSc.Mat, b: PETSc.Vec, omega: float, kind: int, shift: float, its: int, lits: int, x: PETSc.Vec
    ) -> None:
        """Do backward sweeps from zero, or forward sweeps, without relaxation."""
        self._multiplied = None
        if kind & PETSc.Mat.SORType.LOCAL_FORWARD_SWEEP:
            for _sweep in range(its * lits):
                self._forward(b.array_r, x.array)
            return
        residual = self._work
        residual[:] = b.array_r
        self._backward(residual, x.array)
        for _sweep in range(its * lits - 1):
            step = np.empty_like(residual)
            self._backward(residual, step)
            x.array[:] += step
        np.subtract(b.array_r, residual, out=self._work)
        self._multiplied = (x.handle, x.norm())


def two_levels(pc: PETSc.PC, prolongation: PETSc.Mat, sweeps: int) -> PETSc.KSP:
    """Make `pc` a V-cycle that sweeps backwards before its coarse solver and forwards after it, and return that."""
    pc.setType("mg")
    pc.setMGLevels(2)
    pc.setMGInterpolation(1, prolongation)
    smoother = {"ksp_type": "richardson", "ksp_max_it": sweeps, "pc_type": "sor"}
    set_defaults(pc.getMGSmootherUp(1), {**smoother, "pc_sor_local_forward": None})
    set_defaults(pc.getMGSmootherDown(1), {**smoother, "pc_sor_local_backward": None})
    return pc.getMGCoarseSolve()


def _in_fours(matrix: Rows) -> Rows:
    """Fill each row up to a multiple of four entries, with zeros in its last column."""
    counts = np.ones(len(matrix.values), dtype=int)
    missing = -np.diff(matrix.starts) % 4
    counts[matrix.starts[1:][missing > 0] - 1] += missing[missing > 0]
    values = np.zeros(counts.sum())
    values[counts.cumsum() - 1] = matrix.values
    return Rows(matrix.starts + np.append(0, missing.cumsum()), matrix.columns.repeat(counts), values)


def swept(matrix: Rows, comm: MPI.Intracomm) -> PETSc.Mat:
    """Return a symmetric matrix without blocks as a `SweptMatrix`."""
    starts, columns, values = matrix
    count = len(starts) - 1
    first = comm.exscan(count) or 0
    rows = np.repeat(np.arange(first, first + count), np.diff(starts))

    def part(selection: np.ndarray) -> Rows:
        (entries,) = selection.nonzero()
        return Rows(np.searchsorted(entries, starts), columns[entries], values[entries])

    shared = None
    shifts = np.zeros(count)
    if comm.size > 1:
        is_shared = (columns < first) | (columns >= first + count)
        shared = Product(part(is_shared).matrix(((count, None),) * 2, comm))
        # Half the sum of a row's other entries makes the sweeps converge on any number of ranks.
        shifts += np.bincount(rows[is_shared] - first, np.abs(values[is_shared]), count) / 2
    diagonal = np.zeros((count, 1, 1))
    (entries,) = (rows == columns).nonzero()
    diagonal[rows[entries] - first, 0, 0] = values[entries]
    upper = part((rows < columns) & (columns < first + count))
    upper = _in_fours(upper._replace(columns=upper.columns - first))
    return shell(SweptMatrix(diagonal, upper, shared, shifts[:, None]), count, count, comm)


class FaceBlocks:
    """Adds up the cells' matrices for a `SweptMatrix`. Two faces share one cell at most, so each block has its place.

    One array has the diagonal blocks, then those above the diagonal by rows, then those with a face of another rank.
    """

    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        count = len(layout.owned)
        numbers = layout.cell_numbers
        local = numbers - np.int32(layout.comm.exscan(count) or 0)
        local[(numbers < 0) | (local >= count)] = -1
        rows, columns = np.broadcast_arrays(local[:, :, None], local[:, None, :])
        is_upper = (rows >= 0) & (rows < columns)
        self._is_shared = (numbers[:, :, None] >= 0) & (numbers[:, None, :] >= 0) & ((rows < 0) | (columns < 0))

        # SciPy sorts the blocks by row and column, and their values say where each has come from.
        origins = np.flatnonzero(is_upper)
        self._upper = scipy.sparse.csr_array((origins, (rows[is_upper], columns[is_upper])), shape=(count, count))
        self._first_shared = count + len(origins)
        self._slots = np.where(rows == columns, rows, -1).astype(np.int64)
        self._slots.reshape(-1)[self._upper.data] = np.arange(count, self._first_shared)
        self._slots[self._is_shared] = self._first_shared + np.arange(np.count_nonzero(self._is_shared))
        # For np.zeros NumPy does not ask for huge pages, which speed up both the assembly and the sweeps.
        self._blocks = np.full((self._slots.max(initial=-1) + 1 + _PADDING, layout.block, layout.block), 0.0)

    def add(self, batch: slice, matrices: np.ndarray) -> None:
        """Add the matrices of a batch of cells."""
        slots = self._slots[batch]
        arguments = (*slots.shape[:2], slots, np.ascontiguousarray(matrices), self._blocks)
        call_c(_KERNELS, "add_cells", *arguments, definitions=f"#define B {self._layout.block}\n")

    def _exchange(self) -> Product:
        """Add the shared blocks on the diagonal to that of their ranks, and return the matrix of the others."""
        layout = self._layout
        cells, first, second = self._is_shared.nonzero()
        rows = layout.cell_numbers[cells, first]
        columns = layout.cell_numbers[cells, second]
        blocks = self._blocks[self._first_shared : -_PADDING]
        is_diagonal = rows == columns
        diagonal = self._blocks[: len(layout.owned)].reshape(-1)
        sums = PETSc.Vec().createWithArray(diagonal, (diagonal.size, None), layout.block**2, layout.comm)
        sums.setValuesBlocked(rows[is_diagonal], blocks[is_diagonal].ravel(), addv=True)
        sums.assemble()
        rows, columns = (expand(faces[~is_diagonal], layout.block) for faces in (rows, columns))
        return Product(summed(blocks[~is_diagonal], rows, columns, (layout.sizes,) * 2, layout.comm))

    def matrix(self, shifts: np.ndarray) -> PETSc.Mat:
        """Return the sum, whose sweeps add `shifts` [face, mode] to the diagonal."""
        layout = self._layout
        shared = self._exchange() if layout.comm.size > 1 else None
        upper = Rows(self._upper.indptr, self._upper.indices, self._blocks[len(layout.owned) :])
        return shell(SweptMatrix(self._blocks, upper, shared, shifts), shifts.size, shifts.size, layout.comm)
