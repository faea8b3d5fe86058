"""Functions on the faces that neither the sweeps nor the conforming method find, where the weights jump.

A conforming basis function has a trace on several faces. If some of those have far stronger penalties than the rest,
its traces on them move together at little cost. That is harmless if they form one group, as the conforming function
moves that. But there may be a second group, or one that is fixed only by a weak penalty on the boundary. Such traces
are few, and the matrix on them is factorized.
"""

import numpy as np

from .._support.backend import cell_nodes, global_numbers, local_nodes
from ..condensation.layout import CellMatrices, Layout
from ..linalg.ksp import DIRECT, LinearSolver
from ..linalg.sparse import Product, from_rows, numbering, summed
from ..mesh.nodes import face_closures, node_maxima
from ..methods.discretization import Discretization
from ..methods.fields import Link
from .conforming_spaces import ConformingSpace

# From this ratio on, one penalty is far weaker than another.
_CONTRAST = 10


def _loose_traces(discretization: Discretization, link: Link, space: ConformingSpace) -> np.ndarray:
    """Return whether each trace [face, function of its closure] is tied to its function by far weaker penalties alone.

    A function is held at the faces where a condition fixes it, or else at the one face with its strongest penalty.
    The hold of each other face is the weakest penalty on the best way to it through the cells.
    """
    faces, boundary, primal = discretization.faces, discretization.boundary, discretization.method.regime == "primal"
    closures, cell_faces = face_closures(space.space), cell_nodes(faces.space)
    factor = discretization.penalties.link_weight(link, discretization.materials) ** (1 if primal else -1)
    is_fixed = boundary.imposed(link.strong_jump(discretization.method.regime))
    weights = faces.function(factor, "weight").dat.data_ro_with_halos * (is_fixed | ~boundary.faces)

    nodes = cell_nodes(space.space)[:, closures]
    ranks = (weights * (1 + 1e-3 * global_numbers(faces.space) / faces.space.dim()))[cell_faces, None]
    is_strongest = ranks == node_maxima(space.space, nodes, ranks)[nodes]
    is_held = np.where(space.all.numbers[:, closures] < 0, is_fixed[cell_faces, None], is_strongest)
    holds, on_faces = is_held * weights[cell_faces, None], np.zeros((len(weights), closures.shape[1]))
    while True:
        earlier = on_faces
        on_faces = np.column_stack(
            [node_maxima(faces.space, cell_faces, holds[..., i]) for i in range(closures.shape[1])]
        )
        if not discretization.anywhere(on_faces != earlier):
            return (weights[:, None] > _CONTRAST * on_faces) & ~boundary.faces[:, None]
        in_cells = np.zeros(cell_nodes(space.space).shape)
        for face, closure in enumerate(closures):
            in_cells[:, closure] = np.maximum(in_cells[:, closure], on_faces[cell_faces[:, face]])
        holds = np.minimum(in_cells[:, closures], weights[cell_faces, None])


class SoftModes:
    """The correction in the loose traces of one field, from the `traces` [face, mode, function] of all.

    Attributes:
        count: Their number.
    """

    def __init__(
        self, discretization: Discretization, layout: Layout, link: Link, space: ConformingSpace, traces: np.ndarray
    ) -> None:
        self._layout, self._part, self.count = layout, layout.parts[link], 0
        if not discretization.materials.varies:
            return
        is_loose = _loose_traces(discretization, link, space)[: local_nodes(discretization.faces.space)]
        self._sizes = (int(is_loose.sum()), layout.comm.allreduce(int(is_loose.sum())))
        self.count = self._sizes[1]
        numbers = numbering(discretization.faces.space, is_loose)
        self._traces, self._numbers = traces, numbers[layout.cell_faces].reshape(len(layout.cell_faces), -1)
        sizes = ((traces.shape[1] * len(layout.owned), None), self._sizes)
        self._prolongation = Product(from_rows(traces[layout.owned], numbers[layout.owned, None], sizes, layout.comm))

    def taking_in(self, cell_matrices: CellMatrices) -> CellMatrices:
        """Pass on the cells' matrices, and in the end factorize their part."""
        layout, is_used = self._layout, (self._numbers >= 0).any(axis=1)
        count, width = layout.cell_faces.shape[1], self._numbers.shape[1]
        parts = [np.empty((0, width, width))]
        for batch, matrices in cell_matrices:
            traces = self._traces[layout.cell_faces[batch][is_used[batch]]]
            blocks = matrices[is_used[batch]].reshape(-1, count, layout.block, count, layout.block)
            own = blocks[:, :, self._part, :, self._part].swapaxes(2, 3)
            galerkin = traces[:, :, None].swapaxes(3, 4) @ own @ traces[:, None]
            parts.append(galerkin.swapaxes(2, 3).reshape(-1, width, width))
            yield batch, matrices
        numbers = self._numbers[is_used]
        matrix = summed(np.concatenate(parts), numbers, numbers, (self._sizes,) * 2, layout.comm)
        self._solver, (self._x, self._b) = LinearSolver(matrix, DIRECT), matrix.createVecs()
        del self._traces

    def correction(self, residual: np.ndarray) -> np.ndarray:
        """Return the correction for the field's part of a residual."""
        self._b.array[:] = self._prolongation.transposed(residual)
        self._solver.ksp.pc.apply(self._b, self._x)
        return self._prolongation(self._x.array_r)
