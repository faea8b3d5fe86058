"""The unknowns of the global system: one block for each interior face."""

import itertools
from typing import Protocol

import firedrake as fd
import numpy as np
from firedrake.petsc import PETSc

from ..backend import cell_nodes, local_nodes
from ..methods.discretization import Discretization
from .face_basis import face_bases


def expand(blocks: np.ndarray, size: int) -> np.ndarray:
    """Return the indices [..., size] of the entries of blocks."""
    return (size * blocks[..., None] + np.arange(size)).astype(PETSc.IntType)


def numbering(space: fd.FunctionSpace, counts: np.ndarray, first: int | None = None) -> np.ndarray:
    """Return the first unknown of each node and halo node, or −1 where there is none.

    This rank's nodes have `counts` unknowns from `first` on, which by default follows those of the lower ranks.
    """
    if first is None:
        first = space.comm.exscan(int(counts.sum())) or 0
    starts = fd.Function(space)
    starts.dat.data[:] = np.where(counts, first + np.cumsum(counts) - counts, -1)
    return starts.dat.data_ro_with_halos.astype(PETSc.IntType)


class Layout:
    """Numbers the interior faces, and places the normal and the tangential part of u within a face's block.

    Attributes:
        bases, parts: For each link its basis on faces, and its slice of a block.
        block: The size of a block.
        owned: This rank's interior faces, in the order of their global numbers.
        numbers: The global number of each face of this rank and its halo, or −1 on the boundary.
        cell_faces, cell_numbers: The faces of each of this rank's cells, and their numbers.
    """

    def __init__(self, discretization: Discretization) -> None:
        self.comm, space = discretization.mesh.comm, discretization.faces.space
        self.bases = face_bases(discretization)
        ends = [0, *itertools.accumulate(basis.size for basis in self.bases.values())]
        self.parts, self.block = (
            dict(zip(self.bases, itertools.starmap(slice, itertools.pairwise(ends)), strict=True)),
            ends[-1],
        )

        interior = ~discretization.boundary.faces[: local_nodes(space)]
        self.owned, self.numbers = np.flatnonzero(interior), numbering(space, interior)
        self.cell_faces = cell_nodes(space)
        self.cell_numbers = self.numbers[self.cell_faces]
        self.sizes = (self.block * len(self.owned), self.block * self.comm.allreduce(len(self.owned)))

    def incidence(self, groups: np.ndarray, faces: np.ndarray, count: int) -> PETSc.Mat:
        """Return the matrix with ones in row `groups[i]` at the face numbers `faces[i]`, and `count` rows here."""
        matrix = PETSc.Mat().create(self.comm)
        matrix.setSizes(((count, None), (len(self.owned), None)))
        matrix.setType("aij")
        rows = np.where(faces >= 0, groups[:, None], -1)
        matrix.setPreallocationCOO(rows.ravel().astype(PETSc.IntType), faces.ravel().astype(PETSc.IntType))
        matrix.setValuesCOO(np.ones(faces.size))
        return matrix

    def symmetric_matrix(self, incidence: PETSc.Mat) -> PETSc.Mat:
        """Return a zero matrix with room for the blocks of all pairs of faces that share a row of `incidence`."""
        starts, columns, _ = incidence.transposeMatMult(incidence).getValuesCSR()
        rows, numbers = np.repeat(np.arange(len(self.owned)), np.diff(starts)), self.numbers[self.owned]
        beyond = columns > numbers.max(initial=-1)
        counts = [
            np.bincount(rows[which], minlength=len(self.owned)).astype(PETSc.IntType)
            for which in ((columns >= numbers[rows]) & ~beyond, beyond)
        ]
        matrix = PETSc.Mat().createSBAIJ(
            (self.sizes, self.sizes), self.block, nnz=counts if len(rows) else 1, comm=self.comm
        )
        # Preallocation sets this on some ranks only, and assembly hangs unless they agree.
        matrix.setOption(PETSc.Mat.Option.NEW_NONZERO_ALLOCATION_ERR, True)
        matrix.setOption(PETSc.Mat.Option.IGNORE_LOWER_TRIANGULAR, True)
        return matrix


class Galerkin(Protocol):
    """A coarse space that takes its matrix from a condensation."""

    def add_cells(self, batch: slice, matrices: np.ndarray) -> None:
        """Take in the fine matrices of a batch of cells."""

    def project(self, matrix: PETSc.Mat) -> None:
        """Take in the whole fine matrix, in place of `add_cells`."""
