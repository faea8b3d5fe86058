"""Low-energy modes on the faces, which neither the sweeps nor the conforming method find where the weights jump.

A conforming basis function has a trace on several faces. If some of those have far stronger penalties than the rest,
its traces on them move together at little cost. That is harmless if they form one group, as the conforming function
moves that. But there may be a second group, or one that is fixed only by a weak penalty on the boundary. Such traces
are few, and the matrix on them is factorized.
"""

import numpy as np
from firedrake.petsc import PETSc

from .._support.backend import cell_nodes, global_numbers, local_nodes
from ..condensation.layout import Layout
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
    faces = discretization.faces
    boundary = discretization.boundary
    regime = discretization.method.regime
    closures = face_closures(space.space)
    factor = discretization.penalties.link_weight(link, discretization.materials) ** (1 if regime == "primal" else -1)
    is_fixed = boundary.imposed(link.strong_jump(regime))
    weights = faces.function(factor, "weight").dat.data_ro_with_halos * (is_fixed | ~boundary.faces)

    # Only the functions whose faces have very different penalties can have a loose trace.
    nodes = cell_nodes(space.space)
    of_cells = weights[cell_nodes(faces.space)]
    strongest = node_maxima(space.space, nodes, of_cells.max(axis=1, keepdims=True))
    weakest = np.where(of_cells > 0, of_cells, np.inf).min(axis=1, keepdims=True)
    is_mixed = strongest * node_maxima(space.space, nodes, 1 / weakest) > _CONTRAST
    (cells,) = is_mixed[nodes].any(axis=1).nonzero()

    cell_faces = cell_nodes(faces.space)[cells]
    nodes = nodes[cells][:, closures]
    ranks = (weights * (1 + 1e-3 * global_numbers(faces.space) / faces.space.dim()))[cell_faces, None]
    is_strongest = ranks == node_maxima(space.space, nodes, ranks)[nodes]
    is_held = np.where(space.all.numbers[cells][:, closures] < 0, is_fixed[cell_faces, None], is_strongest)
    # The others are held everywhere.
    holds = (is_held | ~is_mixed[nodes]) * weights[cell_faces, None]
    on_faces = np.zeros((len(weights), closures.shape[1]))
    while True:
        earlier = on_faces
        on_faces = np.column_stack([node_maxima(faces.space, cell_faces, hold) for hold in np.moveaxis(holds, 2, 0)])
        if not discretization.anywhere(on_faces != earlier):
            break
        in_cells = np.zeros((len(cells), space.all.numbers.shape[1]))
        for face, closure in enumerate(closures):
            in_cells[:, closure] = np.maximum(in_cells[:, closure], on_faces[cell_faces[:, face]])
        holds = np.minimum(in_cells[:, closures], weights[cell_faces, None])
    is_seen = node_maxima(faces.space, cell_faces, np.ones(cell_faces.shape)) > 0
    return (weights[:, None] > _CONTRAST * on_faces) & (is_seen & ~boundary.faces)[:, None]


class LowEnergyModes:
    """The loose traces of one field, from the `traces` [face, mode, function] of all, and the sum of their matrix.

    Attributes:
        sizes: Their number on this rank and on all.
        prolongation: Takes them to the field's part of the faces' blocks, if there are any.
    """

    def __init__(
        self, discretization: Discretization, layout: Layout, link: Link, space: ConformingSpace, traces: np.ndarray
    ) -> None:
        self._layout = layout
        self.part = layout.parts[link]
        faces = discretization.faces.space
        is_loose = _loose_traces(discretization, link, space)[: local_nodes(faces)]
        self.sizes = (int(is_loose.sum()), layout.comm.allreduce(int(is_loose.sum())))
        if not self.sizes[1]:
            return
        numbers = numbering(faces, is_loose)
        self._traces = traces
        self._numbers = numbers[layout.cell_faces].reshape(len(layout.cell_faces), -1)
        self._is_used = (self._numbers >= 0).any(axis=1)
        self._matrices = [np.empty((0, *[self._numbers.shape[1]] * 2))]
        sizes = ((traces.shape[1] * len(layout.owned), None), self.sizes)
        self.prolongation = Product(from_rows(traces[layout.owned], numbers[layout.owned, None], sizes, layout.comm))

    def add(self, batch: slice, matrices: np.ndarray) -> None:
        """Take Galerkin's part of the matrices of a batch of cells."""
        layout = self._layout
        is_used = self._is_used[batch]
        face_count = layout.cell_faces.shape[1]
        traces = self._traces[layout.cell_faces[batch][is_used]]
        blocks = matrices[is_used].reshape(-1, face_count, layout.block, face_count, layout.block)
        own = blocks[:, :, self.part, :, self.part].swapaxes(2, 3)
        galerkin = traces[:, :, None].swapaxes(3, 4) @ own @ traces[:, None]
        self._matrices.append(galerkin.swapaxes(2, 3).reshape(-1, *self._matrices[0].shape[1:]))

    def matrix(self) -> PETSc.Mat:
        """Return the sum over all cells."""
        numbers = self._numbers[self._is_used]
        return summed(np.concatenate(self._matrices), numbers, numbers, (self.sizes,) * 2, self._layout.comm)
