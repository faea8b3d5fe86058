"""The solver for "tangential" in the primal regime and for "flux" in the dual one.

Their unknowns are the traces that the conforming method has continuous. On the traces of conforming forms the strong
penalties vanish, and on all others they outweigh the rest. So a sweep over the faces and the conforming method as the
coarse level converge alike for every ρ, with singular functions, harmonic forms and materials as they should be.
"""

from collections.abc import Mapping
from typing import Any, cast

import numpy as np

from .._support.timing import stage
from ..condensation.batched.cell_operators import Basis, Cells, ReferenceCell
from ..condensation.face_metrics import face_metrics
from ..condensation.layout import CellMatrices, Layout
from ..linalg.gmres import BalancedSolver
from ..linalg.ksp import LinearSolver
from ..mesh.geometry import Charts
from ..mesh.nodes import face_closures
from ..methods.discretization import Discretization
from ..methods.fields import CHECK_FIELDS, Link
from ..methods.xg import XG
from .conforming_spaces import ConformingSpace
from .gauss_seidel import face_matrix
from .low_energy_modes import SoftModes
from .matrix_free import FaceProduct
from .splitting import Split

# The sweeps add this multiple of ρ times the strong penalties, but at most this part of them.
_LEAST_PENALTY, _LARGEST_SHIFT = 4, 0.1
# They add this part where the ranks sweep over the faces of one cell at once. Two faces would each close the whole of a
# jump between them, and so only reverse it.
_BETWEEN_RANKS = 0.5


def _traces(
    discretization: Discretization, layout: Layout, links: Mapping[str, Link], spaces: Mapping[str, ConformingSpace]
) -> dict[str, np.ndarray]:
    """Return for each field the traces [face, mode, function] of the conforming functions of each face's closure."""
    reference = ReferenceCell(discretization, {name: space.basis.element for name, space in spaces.items()})
    vertices, normal = Charts(discretization.mesh).planar(), discretization.method.regime == "dual"
    coefficients, traces = {}, {}
    for name, link in links.items():
        closures = face_closures(spaces[name].space)
        coefficients[name] = spaces[name].basis.coefficients[:, closures].swapaxes(0, 1)[:, None]
        traces[name] = np.zeros((len(layout.numbers), layout.bases[link].size, closures.shape[1]))
    for batch in reference.batches(2 * layout.block**2):
        cells = Cells(reference, batch, vertices[batch])
        for name, link in links.items():
            of_cell = cells.trace(link, Basis(name), normal)
            hierarchical = of_cell._replace(table=of_cell.table @ coefficients[name])
            traces[name][layout.cell_faces[batch]] = hierarchical.matrices()
    if metrics := face_metrics(discretization):
        return {name: metrics.from_coefficients[link] @ traces[name] for name, link in links.items()}
    return traces


class _Field:
    """What takes one conforming field to its link's `part` of each face's block, and the field's soft modes."""

    def __init__(
        self, discretization: Discretization, layout: Layout, link: Link, space: ConformingSpace, traces: np.ndarray
    ) -> None:
        self.part, columns = layout.parts[link], np.empty((len(traces), traces.shape[2]), dtype=int)
        columns[layout.cell_faces] = space.all.numbers[:, face_closures(space.space)]
        self.prolongation = FaceProduct(traces[layout.owned], columns[layout.owned], space.all, self.part, layout.comm)
        self.soft_modes = SoftModes(discretization, layout, link, space, traces)


class _TwoLevels:
    """The matrix on the faces, and the conforming method as its coarse level."""

    def __init__(self, discretization: Discretization, layout: Layout, cell_matrices: CellMatrices) -> None:
        method, self._block = cast(XG, discretization.method), layout.block
        # Near the boundary a face has unknowns that no penalty holds, and its block is nearly singular. The shifts
        # leave those to the conforming level.
        shifts, self.fields = np.empty((len(layout.owned), layout.block)), {}
        share = min(_LEAST_PENALTY * method.rho, _LARGEST_SHIFT) + _BETWEEN_RANKS * layout.borders_other_ranks()
        with stage("factorize"):
            self._split = Split(discretization)
            spaces, derived = self._split.spaces, discretization.derived_field
            links = {"u" if link.partner == derived else link.partner: link for link in discretization.links}
            traces = _traces(discretization, layout, links, spaces)
            for name, link in links.items():
                self.fields[name] = field = _Field(discretization, layout, link, spaces[name], traces.pop(name))
                check = CHECK_FIELDS[link.strong_jump(method.regime)]
                penalty = np.abs(discretization.scaled_penalties[check.penalty].dat.data_ro[layout.owned, None])
                shifts[:, field.part] = (1 if name == "u" else -1) * share[:, None] * penalty
                if field.soft_modes.count:
                    cell_matrices = field.soft_modes.taking_in(cell_matrices)
        with stage("assemble"):
            self.matrix = face_matrix(layout, cell_matrices, shifts)

    def correction(self, residual: np.ndarray) -> np.ndarray:
        """Return the correction by the conforming method and by the soft modes."""
        by_face, parts = residual.reshape(-1, self._block), self._split.parts
        loads = np.concatenate([self.fields[name].prolongation.transposed(by_face) for name in parts])
        # The face matrix is minus the Schur complement.
        conforming, x = -self._split.precondition(loads), np.empty_like(by_face)
        for name, field in self.fields.items():
            field.prolongation.write(conforming[parts[name]], x)
            if field.soft_modes.count:
                own = x[:, field.part]
                own += field.soft_modes.correction(by_face[:, field.part].ravel()).reshape(own.shape)
        return x.ravel()


def face_solver(
    discretization: Discretization, layout: Layout, cell_matrices: CellMatrices, options: Mapping[str, Any]
) -> LinearSolver:
    """Return the iterative solver, with the user's `options` over its own."""
    levels = _TwoLevels(discretization, layout, cell_matrices)
    # Weaker penalties leave more to the sweeps.
    cycle = levels.matrix.cycle(levels.correction, sweeps=1 if cast(XG, discretization.method).rho <= 0.1 else 3)
    of_u = np.zeros((len(layout.owned), layout.block), dtype=bool)
    of_u[:, levels.fields["u"].part] = True
    (partner,) = levels.fields.keys() - {"u"}
    return BalancedSolver(
        levels.matrix.times, cycle, of_u.ravel(), discretization.least_size(partner), layout.comm, options
    )
