"""The coarse space of the preconditioner: k-forms whose components are continuous and linear on each cell."""

import firedrake as fd
import numpy as np
from firedrake.petsc import PETSc

from ...exterior.algebra import form_size
from ...formulations.discretization import Discretization
from ...formulations.face_basis import FaceGeometry
from ...mesh.faces import frame_bases
from ...mesh.geometry import face_corners
from ...mesh.nodes import global_numbers
from ...methods.tabulation import barycentric, quadrature
from .layout import Layout, expand


def _face_prolongations(discretization: Discretization, layout: Layout) -> np.ndarray:
    """Return the matrices [face, face function, corner, component] from values at corners, with the halo's."""
    n, k, geometry = discretization.n, discretization.k, FaceGeometry(discretization.faces.corners)
    blocks = np.empty((len(geometry.frames), layout.block, n, form_size(n, k)))
    for link, basis in layout.bases.items():
        points, weights = quadrature(n - 1, basis.space.degree + 1)
        moments = basis.polynomials(points) * weights @ barycentric(points)
        frames = frame_bases(geometry.frames, k, normal=link.partner == "sigma") * geometry.root_areas[:, None, None]
        if link.partner == "sigma" and "u" in discretization.materials.masses:  # the unknown is the normal part of βu
            beta = discretization.faces.function(
                discretization.faces.of_neighbours(discretization.materials.bounds("u")[0], np.minimum), "beta"
            )
            frames *= beta.dat.data_ro_with_halos[:, None, None]
        full = (frames[:, :, None, None, :] * moments[:, :, None]).reshape(
            *frames.shape[:2], basis.modes, blocks.shape[2] * blocks.shape[3]
        )
        blocks[:, layout.parts[link]] = basis.interpolate(geometry, full).reshape(blocks[:, layout.parts[link]].shape)
    blocks[discretization.on_boundary] = 0
    return blocks


class CoarseSpace:
    """The prolongation from the vertices to the faces, and the Galerkin matrix."""

    def __init__(self, discretization: Discretization, layout: Layout) -> None:
        self._layout, self._n = layout, discretization.n
        self._blocks = _face_prolongations(discretization, layout)
        self._size = size = self._blocks.shape[-1]
        vertices = fd.FunctionSpace(discretization.mesh, "CG", 1)
        numbers = global_numbers(vertices)
        self._cell_unknowns = expand(numbers[vertices.cell_node_map().values], size).reshape(-1, (self._n + 1) * size)
        self._sizes = (size * vertices.node_set.size, size * vertices.dim())

        corners = numbers[discretization.faces.nodes(vertices, face_corners(self._n))[layout.owned]]
        values = self._blocks[layout.owned]
        columns = np.broadcast_to(expand(corners, size)[:, None], values.shape)
        used = values != 0  # linear forms have no part in the modes of higher degree, up to round-off
        used &= np.abs(values) > 1e-13 * np.abs(values).max(axis=(2, 3), keepdims=True, initial=0).max(
            axis=1, keepdims=True, initial=0
        )
        starts = np.concatenate([[0], used.sum(axis=(2, 3)).cumsum()]).astype(PETSc.IntType)
        self.prolongation = PETSc.Mat().createAIJ(
            (layout.sizes, self._sizes), bsize=(layout.block, size), nnz=self._n * size, comm=layout.comm
        )
        self.prolongation.setValuesCSR(starts, columns[used], values[used])
        self.prolongation.assemble()
        self._cell_matrices = np.empty((*self._cell_unknowns.shape, self._cell_unknowns.shape[1]))
        self._matrix: PETSc.Mat | None = None

    def add_cells(self, batch: slice, matrices: np.ndarray) -> None:
        """Take in the fine matrices of a batch of cells."""
        faces = self._layout.cell_faces[batch]
        prolongations = np.zeros((*faces.shape, self._layout.block, self._n + 1, self._size))
        for face, corners in enumerate(face_corners(self._n)):
            prolongations[:, face][:, :, corners] = self._blocks[faces[:, face]]
        prolongations = prolongations.reshape(len(faces), matrices.shape[1], -1)
        self._cell_matrices[batch] = prolongations.swapaxes(1, 2) @ (matrices @ prolongations)

    def project(self, matrix: PETSc.Mat) -> None:
        """Take in the whole fine matrix, in place of `add_cells`."""
        self._matrix = matrix.ptap(self.prolongation)

    def galerkin_matrix(self) -> PETSc.Mat:
        """Return the coarse matrix, made regular."""
        matrix = self._matrix
        if matrix is None:
            matrix = PETSc.Mat().create(self._layout.comm)
            matrix.setSizes((self._sizes, self._sizes), bsize=self._size)
            matrix.setType("aij")
            rows, columns = np.broadcast_arrays(self._cell_unknowns[:, :, None], self._cell_unknowns[:, None, :])
            matrix.setPreallocationCOO(rows.flatten(), columns.flatten())
            matrix.setValuesCOO(self._cell_matrices.ravel())
            matrix = matrix.duplicate(copy=True)
        del self._blocks, self._cell_matrices
        # Some coarse forms vanish on all interior faces, as that of a corner which lies in one cell. They are
        # prolonged to zero, so any positive value serves for them.
        diagonal = matrix.getDiagonal()
        blocks = diagonal.array.reshape(-1, self._size)
        typical = blocks.max(axis=1, keepdims=True)
        blocks += np.where(typical > 0, 1e-11 * typical, 1)
        matrix.setOption(PETSc.Mat.Option.NEW_NONZERO_ALLOCATION_ERR, False)
        matrix.setDiagonal(diagonal)
        matrix.setOption(PETSc.Mat.Option.SPD, True)
        return matrix
