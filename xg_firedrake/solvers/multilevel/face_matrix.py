"""The matrix on the faces as dense blocks, with Gauss–Seidel sweeps that each read it once.

Two faces share at most one cell, so a block off the diagonal is a part of one cell's matrix. Only those above the
diagonal are stored. PETSc has no block Gauss–Seidel for that, and its product with these block sizes is slower.
"""

import numpy as np
from firedrake.petsc import PETSc

from ...backend import call_c
from ...condensation.layout import CellMatrices, Layout
from ...condensation.sparse import Product, expand, summed

_FACES_AT_ONCE = 500
_SOURCE = """
typedef const double (*Blocks)[B][B];

static inline void add_product(Blocks a, const double *restrict x, double sign, double *restrict y)
{
    for (int i = 0; i < B; i++) {
        double sum = 0;
        for (int j = 0; j < B; j++) sum += (*a)[i][j] * x[j];
        y[i] += sign * sum;
    }
}

static inline void add_transposed(Blocks a, const double *restrict x, double sign, double *restrict y)
{
    double sums[B] = {0};
    for (int i = 0; i < B; i++)
        for (int j = 0; j < B; j++) sums[j] += (*a)[i][j] * x[i];
    for (int j = 0; j < B; j++) y[j] += sign * sums[j];
}

/* y += A x */
void times(long rows, const long *starts, const long *columns, Blocks upper, Blocks diagonal, const double *x, double *y)
{
    for (long i = 0; i < rows; i++) {
        add_transposed(diagonal + i, x + i * B, 1, y + i * B);
        for (long p = starts[i]; p < starts[i + 1]; p++) {
            add_product(upper + p, x + columns[p] * B, 1, y + i * B);
            add_transposed(upper + p, x + i * B, 1, y + columns[p] * B);
        }
    }
}

/* Solve the equations of one face for x, and take what follows from that out of the loads b of the later faces. */
static inline void relax(long i, const long *starts, const long *columns, Blocks upper, Blocks inverses, double *b,
                         double *x)
{
    for (long p = starts[i]; p < starts[i + 1]; p++) add_product(upper + p, x + columns[p] * B, -1, b + i * B);
    for (int j = 0; j < B; j++) x[i * B + j] = 0;
    add_transposed(inverses + i, b + i * B, 1, x + i * B);
    for (int j = 0; j < B; j++) b[i * B + j] = 0;
    for (long p = starts[i]; p < starts[i + 1]; p++) add_transposed(upper + p, x + i * B, -1, b + columns[p] * B);
}

void forward(long rows, const long *starts, const long *columns, Blocks upper, Blocks inverses, double *b, double *x)
{
    for (long i = 0; i < rows; i++) relax(i, starts, columns, upper, inverses, b, x);
}

/* From x = 0 this leaves the residual in b. */
void backward(long rows, const long *starts, const long *columns, Blocks upper, Blocks inverses, double *b, double *x)
{
    for (long i = rows - 1; i >= 0; i--) relax(i, starts, columns, upper, inverses, b, x);
}
"""


def _inverses(blocks: np.ndarray, shifts: np.ndarray) -> np.ndarray:
    """Return the inverses of blocks whose two fields have different signs and units."""
    inverses = np.empty_like(blocks)
    for part in (slice(start, start + _FACES_AT_ONCE) for start in range(0, len(blocks), _FACES_AT_ONCE)):
        inverses[part] = np.linalg.inv(blocks[part] + shifts[part, None] * np.eye(blocks.shape[1]))
    return inverses


class FaceMatrix:
    """The sum of the cells' matrices. Each rank sweeps over its own faces, with the values that the others had before."""

    def __init__(self, layout: Layout, cell_matrices: CellMatrices, shifts: np.ndarray) -> None:
        """The sweeps have `shifts` [face, mode] added to the diagonal that they invert."""
        self._shifts = shifts.ravel()
        self._source, self._count, block = f"#define B {layout.block}\n{_SOURCE}", len(layout.owned), layout.block
        numbers = layout.cell_numbers
        local = numbers - (layout.comm.exscan(self._count) or 0)
        is_own = (numbers >= 0) & (local >= 0) & (local < self._count)
        is_upper = is_own[:, :, None] & is_own[:, None, :] & (local[:, :, None] < local[:, None, :])
        cells, rows, columns = is_upper.nonzero()
        order = np.lexsort((local[cells, columns], local[cells, rows]))
        self._columns = local[cells, columns][order].astype(np.int64)
        self._starts = np.searchsorted(local[cells, rows][order], np.arange(self._count + 1)).astype(np.int64)
        slots = np.full(is_upper.shape, -1)
        slots[cells[order], rows[order], columns[order]] = np.arange(len(order))

        self._upper, self._diagonal = np.empty((len(order), block, block)), np.zeros((self._count, block, block))
        is_shared = (numbers[:, :, None] >= 0) & (numbers[:, None, :] >= 0) & ~(is_own[:, :, None] & is_own[:, None, :])
        shared = [np.empty((0, block, block))]
        for batch, matrices in cell_matrices:
            blocks = matrices.reshape(len(matrices), numbers.shape[1], block, numbers.shape[1], block).swapaxes(2, 3)
            self._upper[slots[batch][is_upper[batch]]] = blocks[is_upper[batch]]
            cells, faces = is_own[batch].nonzero()
            np.add.at(self._diagonal, local[batch][cells, faces], blocks[cells, faces, faces])
            shared.append(blocks[is_shared[batch]])

        self._shared = None
        if layout.comm.size > 1:
            cells, rows, columns = is_shared.nonzero()
            self._shared = self._share(layout, np.concatenate(shared), numbers[cells, rows], numbers[cells, columns])
        self._inverses = _inverses(self._diagonal, shifts)

    def _share(self, layout: Layout, blocks: np.ndarray, rows: np.ndarray, columns: np.ndarray) -> Product:
        """Send the diagonal blocks of other ranks' faces to those, and return the matrix of the other shared blocks."""
        size, comm, is_diagonal = layout.block**2, layout.comm, rows == columns
        diagonal = PETSc.Vec().createWithArray(self._diagonal.reshape(-1), (self._count * size, None), size, comm)
        diagonal.setValuesBlocked(rows[is_diagonal], blocks[is_diagonal].ravel(), addv=True)
        diagonal.assemble()
        rows, columns = (expand(faces[~is_diagonal], layout.block) for faces in (rows, columns))
        return Product(summed(blocks[~is_diagonal], rows, columns, (layout.sizes,) * 2, comm))

    def _call(self, name: str, blocks: np.ndarray, *vectors: np.ndarray) -> None:
        call_c(self._source, name, self._count, self._starts, self._columns, self._upper, blocks, *vectors)

    def times(self, x: np.ndarray) -> np.ndarray:
        """Return the product with a vector."""
        y = self._shared(x) if self._shared else np.zeros_like(x)
        self._call("times", self._diagonal, x, y)
        return y

    def smooth(self, b: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the result of a backward sweep from zero, and its residual."""
        x, residual = np.zeros_like(b), b.copy()
        self._call("backward", self._inverses, residual, x)
        residual += self._shifts * x
        return x, residual - self._shared(x) if self._shared else residual

    def improve(self, b: np.ndarray, x: np.ndarray) -> None:
        """Do a forward sweep on `x`."""
        b = b + self._shifts * x
        self._call("forward", self._inverses, b - self._shared(x) if self._shared else b, x)
