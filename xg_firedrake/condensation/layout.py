"""The unknowns of the global system: one block for each interior face."""

from collections.abc import Callable

import numpy as np
import scipy.sparse
from firedrake.petsc import PETSc

from .._support.backend import cell_nodes, local_nodes, sums_over_ranks, with_halo
from ..linalg.sparse import consecutive, from_rows, numbering, summed
from ..methods.discretization import Discretization
from .face_basis import face_bases

# Takes a batch of cells with their matrices [cell, face and mode, face and mode].
Assembly = Callable[[slice, np.ndarray], None]


class Layout:
    """Numbers the interior faces, and places the unknowns of the two links within a face's block.

    Attributes:
        bases, parts: For each link its basis on faces, and its slice of a block.
        block: The size of a block.
        owned: This rank's interior faces, in the order of their global numbers.
        numbers: The global number of each face of this rank and its halo, or −1 on the boundary.
        cell_faces, cell_numbers: The faces of each of this rank's cells, and their numbers.
    """

    def __init__(self, discretization: Discretization) -> None:
        self.comm = discretization.mesh.comm
        space = discretization.faces.space
        self._space = space
        self.bases = face_bases(discretization)
        self.parts = consecutive({link: basis.size for link, basis in self.bases.items()})
        self.block = sum(basis.size for basis in self.bases.values())

        interior = ~discretization.boundary.faces[: local_nodes(space)]
        self.owned = np.flatnonzero(interior)
        self.numbers = numbering(space, interior)
        self.cell_faces = cell_nodes(space)
        self.cell_numbers = self.numbers[self.cell_faces]
        self.sizes = (self.block * len(self.owned), self.block * self.comm.allreduce(len(self.owned)))
        sides = self.cell_faces.size
        columns = (np.ones(sides), self.cell_faces.ravel(), np.arange(sides + 1))
        self._to_faces = scipy.sparse.csc_array(columns, shape=(len(self.numbers), sides))

    def borders_other_ranks(self) -> np.ndarray:
        """Return whether each of the `owned` faces shares a cell with an interior face of another rank."""
        faces = cell_nodes(self._space, halo=True)
        is_foreign = (self.numbers[faces] >= 0) & (faces >= local_nodes(self._space))
        return np.isin(self.owned, faces[is_foreign.any(axis=1)])

    def incidence(self, groups: np.ndarray, faces: np.ndarray, count: int) -> PETSc.Mat:
        """Return the matrix with ones in row `groups[i]` at the face numbers `faces[i]`, and `count` rows here."""
        sizes = ((count, None), (len(self.owned), None))
        return summed(np.ones(1), groups[:, None], faces, sizes, self.comm)

    def symmetric_matrix(self, incidence: PETSc.Mat) -> PETSc.Mat:
        """Return a zero matrix with room for the blocks of all pairs of faces that share a row of `incidence`."""
        starts, columns, _ = incidence.transposeMatMult(incidence).getValuesCSR()
        rows = np.repeat(np.arange(len(self.owned)), np.diff(starts))
        numbers = self.numbers[self.owned]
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

    def spread(self, x: PETSc.Vec) -> np.ndarray:
        """Return a global vector as values [face, mode] on this rank and its halo, which are zero on the boundary."""
        values = np.zeros((local_nodes(self._space), self.block))
        values[self.owned] = x.array_r.reshape(-1, self.block)
        return with_halo(self._space, values)

    def add_up(self, values: np.ndarray, b: PETSc.Vec) -> None:
        """Write to `b` the sums over all cells of the `values` [cell, face, mode]."""
        on_faces = self._to_faces @ values.reshape(-1, self.block)
        b.array[:] = sums_over_ranks(self._space, on_faces)[self.owned].ravel()

    def prolongation(
        self, values: np.ndarray, columns: np.ndarray, sizes: tuple[int, int], block: int = 1
    ) -> PETSc.Mat:
        """Return the matrix with `values` [owned face, mode, entry] in the `columns` [owned face, entry]."""
        return from_rows(values, columns[:, None], (self.sizes, sizes), self.comm, (self.block, block))


class FaceMatrix:
    """Adds up the cells' matrices in PETSc's format of symmetric blocks."""

    def __init__(self, layout: Layout) -> None:
        self._numbers = numbers = layout.cell_numbers
        first = layout.comm.exscan(len(numbers)) or 0
        self._matrix = layout.symmetric_matrix(layout.incidence(first + np.arange(len(numbers)), numbers, len(numbers)))

    def add(self, batch: slice, matrices: np.ndarray) -> None:
        """Add the matrices of a batch of cells."""
        numbers = self._numbers[batch]
        self._matrix.setValuesBlockedRCV(numbers, numbers, matrices.reshape(len(matrices), -1), addv=True)

    def assembled(self) -> PETSc.Mat:
        """Return the sum."""
        self._matrix.assemble()
        return self._matrix
