"""The coarse space of the preconditioner: continuous piecewise linear k-forms, and some faces as they are."""

import firedrake as fd
import numpy as np
from firedrake.petsc import PETSc

from ...backend import cell_nodes, local_nodes
from ...condensation.face_basis import FaceGeometry
from ...condensation.layout import Layout, numbering
from ...exterior.algebra import form_size
from ...mesh.faces import frame_bases
from ...mesh.geometry import face_corners
from ...methods.discretization import Discretization
from ...methods.tabulation import barycentric, quadrature
from .plan import CoarsePlan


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
    blocks[discretization.boundary.faces] = 0
    return blocks


class CoarseSpace:
    """The prolongation to the faces, and the Galerkin matrix.

    The faces that the plan keeps have unknowns of their own. The others get their values from the vertices.
    """

    def __init__(self, discretization: Discretization, layout: Layout, plan: CoarsePlan) -> None:
        self._layout, self._n, self.plan, kept = layout, discretization.n, plan, plan.kept
        self._blocks = _face_prolongations(discretization, layout)
        self._blocks[kept] = 0
        self._size = size = self._blocks.shape[-1]
        self._block_size = 1 if plan.own else size

        # On each rank the unknowns of the vertices come first.
        vertices, faces = fd.FunctionSpace(discretization.mesh, "CG", 1), discretization.faces.space
        self._linear, counts = size * local_nodes(vertices), layout.block * kept[: local_nodes(faces)]
        local = self._linear + int(counts.sum())
        self._sizes, first = (local, plan.linear + plan.own), layout.comm.exscan(local) or 0
        at_vertices = numbering(vertices, np.full(local_nodes(vertices), size), first)[:, None] + np.arange(size)
        on_faces = numbering(faces, counts, first + self._linear)[:, None] + np.arange(layout.block)
        self._face_unknowns = np.where(kept[:, None], on_faces, -1).astype(PETSc.IntType)
        at_vertices = at_vertices.astype(PETSc.IntType)
        self._cell_unknowns = at_vertices[cell_nodes(vertices)].reshape(-1, (self._n + 1) * size)

        self.prolongation = self._prolongation(at_vertices[discretization.faces.nodes(vertices, face_corners(self._n))])
        self._entries = [(np.empty(0, PETSc.IntType), np.empty(0, PETSc.IntType), np.empty(0))]
        self._matrix: PETSc.Mat | None = None

    def _prolongation(self, corners: np.ndarray) -> PETSc.Mat:
        layout = self._layout
        values, kept = self._blocks[layout.owned], self.plan.kept[layout.owned]
        columns = np.repeat(corners[layout.owned, None], layout.block, axis=1)
        values[kept, :, 0, 0], columns[kept, :, 0, 0] = 1, self._face_unknowns[layout.owned[kept]]
        # Linear forms have no part in the modes of higher degree, up to round-off.
        used = np.abs(values) > 1e-13 * np.abs(values).max(axis=(1, 2, 3), keepdims=True, initial=0)
        starts = np.concatenate([[0], used.sum(axis=(2, 3)).cumsum()]).astype(PETSc.IntType)
        return PETSc.Mat().createAIJ(
            (layout.sizes, self._sizes),
            bsize=(layout.block, self._block_size),
            csr=(starts, columns[used], values[used]),
            comm=layout.comm,
        )

    def add_cells(self, batch: slice, matrices: np.ndarray) -> None:
        """Take in the fine matrices of a batch of cells."""
        faces, unknowns, fine = self._layout.cell_faces[batch], self._cell_unknowns[batch], matrices.shape[1]
        prolongations = np.zeros((*faces.shape, self._layout.block, self._n + 1, self._size))
        for face, corners in enumerate(face_corners(self._n)):
            prolongations[:, face][:, :, corners] = self._blocks[faces[:, face]]
        prolongations = prolongations.reshape(len(faces), fine, -1)
        products = matrices @ prolongations
        self._add(unknowns, unknowns, prolongations.swapaxes(1, 2) @ products)
        if (cells := self.plan.kept[faces].any(axis=1)).any():
            own = self._face_unknowns[faces[cells]].reshape(-1, fine)
            self._add(own, own, matrices[cells])
            self._add(own, unknowns[cells], products[cells])
            self._add(unknowns[cells], own, products[cells].swapaxes(1, 2))

    def _add(self, rows: np.ndarray, columns: np.ndarray, values: np.ndarray) -> None:
        rows, columns = np.broadcast_arrays(rows[:, :, None], columns[:, None, :])
        used = (rows >= 0) & (columns >= 0)
        self._entries.append((rows[used], columns[used], values[used]))

    def project(self, matrix: PETSc.Mat) -> None:
        """Take in the whole fine matrix, in place of `add_cells`."""
        self._matrix = matrix.ptap(self.prolongation)

    def galerkin_matrix(self) -> PETSc.Mat:
        """Return the coarse matrix, made regular."""
        matrix = self._matrix
        if matrix is None:
            matrix = PETSc.Mat().create(self._layout.comm)
            matrix.setSizes((self._sizes, self._sizes), bsize=self._block_size)
            matrix.setType("aij")
            rows, columns, values = map(np.concatenate, zip(*self._entries, strict=True))
            matrix.setPreallocationCOO(rows, columns)
            matrix.setValuesCOO(values)
            matrix = matrix.duplicate(copy=True)
        del self._blocks, self._entries
        # Some coarse forms vanish on all interior faces, as that of a corner which lies in one cell. They are
        # prolonged to zero, so any positive value serves for them.
        diagonal = matrix.getDiagonal()
        blocks = diagonal.array[: self._linear].reshape(-1, self._size)
        typical = blocks.max(axis=1, keepdims=True)
        blocks += np.where(typical > 0, 1e-11 * typical, 1)
        matrix.setOption(PETSc.Mat.Option.NEW_NONZERO_ALLOCATION_ERR, False)
        matrix.setDiagonal(diagonal)
        matrix.setOption(PETSc.Mat.Option.SPD, True)
        return matrix
