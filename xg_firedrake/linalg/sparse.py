"""From arrays on cells and faces to PETSc's matrices, and back."""

import itertools
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import firedrake as fd
import numpy as np
import scipy.sparse
from firedrake.petsc import PETSc
from mpi4py import MPI

from .._support.backend import call_c, with_halo
from .._support.parallel import anywhere
from ..errors import InputError

_KERNELS = Path(__file__).with_suffix(".c")
Key = TypeVar("Key")


def consecutive(sizes: Mapping[Key, int]) -> dict[Key, slice]:
    """Return the slices of parts of these `sizes` that follow each other."""
    ends = itertools.accumulate(sizes.values())
    return {key: slice(end - size, end) for (key, size), end in zip(sizes.items(), ends, strict=True)}


def expand(blocks: np.ndarray, size: int) -> np.ndarray:
    """Return the indices [..., size] of the entries of blocks."""
    return (size * blocks[..., None] + np.arange(size)).astype(PETSc.IntType)


def numbering(space: fd.FunctionSpace, selection: np.ndarray) -> np.ndarray:
    """Number a `selection` [node, ...] on each rank. Return the numbers with the halo's, and −1 for all others."""
    first = space.comm.exscan(int(selection.sum())) or 0
    numbers = np.where(selection, first + np.cumsum(selection).reshape(selection.shape) - 1, -1)
    return with_halo(space, numbers.astype(PETSc.IntType))


def dense_parts(matrix: PETSc.Mat, unknowns: np.ndarray) -> np.ndarray:
    """Return the submatrices of a serial matrix for each row of `unknowns`, with zero for those that are negative."""
    parts = np.zeros((*unknowns.shape, unknowns.shape[1]))
    for rows, values in zip(unknowns, parts, strict=True):
        matrix.getValues(rows, rows, values)
    return parts


class Rows(NamedTuple):
    """This rank's rows of a matrix, compressed, with the global columns of each in order."""

    starts: np.ndarray
    columns: np.ndarray
    values: np.ndarray

    def matrix(self, sizes: Any, comm: MPI.Comm, block: Any = 1) -> PETSc.Mat:
        """Return PETSc's matrix."""
        if anywhere(comm, self.starts[-1] > np.iinfo(PETSc.IntType).max):
            raise InputError("A rank has more matrix entries than this PETSc can number; use more ranks.")
        csr = (self.starts.astype(PETSc.IntType), self.columns.astype(PETSc.IntType, copy=False), self.values)
        return PETSc.Mat().createAIJ(sizes, bsize=block, csr=csr, comm=comm)


def _compressed(values: np.ndarray, rows: np.ndarray, columns: np.ndarray, count: int) -> Rows:
    """Return the sum of matrices as compressed rows, of which there are `count`."""
    rows, columns = (np.ascontiguousarray(numbers, dtype=np.int64) for numbers in (rows, columns))
    order = np.argsort(columns, axis=None, kind="stable")[np.count_nonzero(columns < 0) :]
    pattern = (len(order), order, rows.shape[1], columns.shape[1], rows, columns)
    lengths = np.zeros(count, dtype=np.int64)
    nothing = np.empty(0)
    call_c(_KERNELS, "add_up", *pattern, False, nothing, lengths, np.full(count, -1), nothing, nothing)
    starts = np.concatenate([[0], lengths.cumsum()])
    indices = np.empty(starts[-1], dtype=np.int64)
    sums = np.zeros(starts[-1])
    call_c(_KERNELS, "add_up", *pattern, True, values, starts.copy(), np.full(count, -1), indices, sums)
    return Rows(starts, indices, sums)


def summed_rows(values: np.ndarray, rows: np.ndarray, columns: np.ndarray, sizes: Any, comm: MPI.Intracomm) -> Rows:
    """Return the sum of matrices [cell, row, column] with global `rows` and `columns`. Negative ones are left out.

    PETSc's assembly from coordinates takes several times the time and the memory, so it gets other ranks' rows alone.
    """
    values = np.ascontiguousarray(np.broadcast_to(values, (*rows.shape, columns.shape[1])), dtype=float)
    local = rows - (comm.exscan(count := sizes[0][0]) or 0)
    is_own = (local >= 0) & (local < count)
    own = _compressed(values, np.where(is_own, local, -1), columns, count)
    if comm.size == 1:
        return own
    cells, places = (~is_own & (rows >= 0)).nonzero()
    indices = np.broadcast_arrays(rows[cells, places, None], columns[cells])
    others = PETSc.Mat().createAIJ(sizes, nnz=0, comm=comm)
    others.setPreallocationCOO(*(index.astype(PETSc.IntType).ravel() for index in indices))
    others.setValuesCOO(values[cells, places].ravel())
    shape = (count, others.getSize()[1])
    total = scipy.sparse.csr_array(own[::-1], shape) + scipy.sparse.csr_array(others.getValuesCSR()[::-1], shape)
    others.destroy()
    return Rows(total.indptr, total.indices, total.data)


def summed(
    values: np.ndarray, rows: np.ndarray, columns: np.ndarray, sizes: Any, comm: MPI.Intracomm, block: int = 1
) -> PETSc.Mat:
    """Return `summed_rows` as a matrix."""
    return summed_rows(values, rows, columns, sizes, comm).matrix(sizes, comm, block)


def from_rows(values: np.ndarray, columns: np.ndarray, sizes: Any, comm: MPI.Comm, block: Any = 1) -> PETSc.Mat:
    """Return the matrix that has `values` [row, entry] in this rank's rows, without round-off or negative `columns`."""
    columns = np.broadcast_to(columns, values.shape)
    used = np.abs(values) > 1e-13 * np.abs(values).max(axis=-1, keepdims=True, initial=0)
    starts = np.concatenate([[0], used.sum(axis=-1).ravel().cumsum()])
    return from_entries(starts, columns[used], values[used], sizes, comm, block)


def from_entries(
    starts: np.ndarray, columns: np.ndarray, values: np.ndarray, sizes: Any, comm: MPI.Comm, block: Any = 1
) -> PETSc.Mat:
    """Return the matrix with these compressed rows on this rank, in any order, without negative `columns`."""
    (used,) = (columns >= 0).nonzero()
    rows = (values[used], columns[used], np.searchsorted(used, starts))
    local = scipy.sparse.csr_array(rows, shape=(len(starts) - 1, sizes[1][1]))
    local.sort_indices()
    return Rows(local.indptr, local.indices, local.data).matrix(sizes, comm, block)


def block_diagonal(blocks: Sequence[PETSc.Mat]) -> PETSc.Mat:
    """Return the matrix with these blocks on its diagonal, for vectors that have their parts in turn on each rank."""
    rows = [[block if block is other else None for other in blocks] for block in blocks]
    return PETSc.Mat().createNest(rows, comm=blocks[0].comm).convert("aij")


def regularized(matrix: PETSc.Mat) -> PETSc.Mat:
    """Make the Galerkin matrix of linear forms definite, and return it.

    Some of them vanish on the finer level, as that of a corner which lies in one cell. They are prolonged to zero, so
    any positive value serves for them.
    """
    diagonal = matrix.getDiagonal()
    blocks = diagonal.array.reshape(-1, matrix.getBlockSize())
    typical = blocks.max(axis=1, keepdims=True)
    blocks += np.where(typical > 0, 1e-11 * typical, 1)
    matrix.setOption(PETSc.Mat.Option.NEW_NONZERO_ALLOCATION_ERR, False)
    matrix.setDiagonal(diagonal)
    matrix.setOption(PETSc.Mat.Option.SPD, True)
    return matrix


class Product:
    """A PETSc matrix that acts on this rank's part of a vector as an array.

    It keeps its two vectors, because on several ranks new ones would pile up until PETSc collects its garbage.
    """

    def __init__(self, matrix: PETSc.Mat) -> None:
        self.matrix = matrix
        (self._right, self._left) = matrix.createVecs()

    def __call__(self, x: np.ndarray) -> np.ndarray:
        self._right.array[:] = x
        self.matrix.mult(self._right, self._left)
        return self._left.array_r.copy()

    def transposed(self, x: np.ndarray) -> np.ndarray:
        """Return the product of the transpose."""
        self._left.array[:] = x
        self.matrix.multTranspose(self._left, self._right)
        return self._right.array_r.copy()


class Ghosted:
    """A vector with the entries that some global `numbers` ask for, wherever they lie.

    Attributes:
        values: This rank's entries, then those of other ranks, then one that stands for all negative numbers.
        places: The places of the numbers among them.
    """

    def __init__(self, numbers: np.ndarray, sizes: tuple[int, int], comm: MPI.Intracomm) -> None:
        count = sizes[0]
        self.places = np.ascontiguousarray(numbers - (comm.exscan(count) or 0), dtype=np.int32)
        is_ghost = (numbers >= 0) & ((self.places < 0) | (self.places >= count))
        ghosts, among_ghosts = np.unique(numbers[is_ghost], return_inverse=True)
        self.places[is_ghost] = count + among_ghosts
        self.places[numbers < 0] = count + len(ghosts)
        self.values = np.zeros(count + len(ghosts) + 1)
        self._vector = PETSc.Vec().createGhostWithArray(ghosts.astype(PETSc.IntType), self.values, sizes, comm=comm)

    def spread(self, x: np.ndarray) -> np.ndarray:
        """Return the `values` for this rank's part of a vector."""
        self.values[: len(x)] = x
        self.values[-1] = 0
        self._vector.ghostUpdate()
        return self.values

    def zeros(self) -> np.ndarray:
        """Return the `values`, set to zero."""
        self.values[:] = 0
        return self.values

    def sums(self) -> np.ndarray:
        """Return this rank's part of the sum of all ranks' `values`."""
        self._vector.ghostUpdate(PETSc.InsertMode.ADD, PETSc.ScatterMode.REVERSE)
        return self._vector.array_r.copy()
