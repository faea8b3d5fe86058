"""The solver for "tangential" in the primal regime and for "flux" in the dual one.

Their unknowns are the traces that the conforming method has continuous. On the traces of conforming forms the strong
penalties vanish, and on all others they outweigh the rest. So a sweep over the faces and the conforming method as the
coarse level converge alike for every ρ, with singular functions, harmonic forms and materials as they should be.
"""

from collections.abc import Mapping
from typing import Any, cast

import numpy as np

from ...condensation.cell_operators import Basis, Cells, ReferenceCell
from ...condensation.layout import CellMatrices, Layout
from ...condensation.sparse import Product, from_rows
from ...mesh.geometry import cell_vertices
from ...mesh.nodes import face_closures
from ...methods.discretization import Discretization
from ...methods.fields import CHECK_FIELDS, Link
from ...methods.xg import XG
from ...stages import stage
from ..linear import LinearSolver
from .krylov import BalancedSolver
from .soft_modes import SoftModes
from .spaces import ConformingSpace
from .split import Split
from .sweeps import face_matrix

# The sweeps add this multiple of ρ times the strong penalties, but at most this part of them.
_LEAST_PENALTY, _LARGEST_SHIFT = 4, 0.1


def _traces(
    discretization: Discretization, layout: Layout, link: Link, name: str, space: ConformingSpace
) -> np.ndarray:
    """Return the traces [face, mode, function] of the conforming functions of each face's closure."""
    reference, size = ReferenceCell(discretization, {name: space.basis.element}), layout.bases[link].size
    vertices, closures = cell_vertices(discretization.mesh), face_closures(space.space)
    coefficients, normal = space.basis.coefficients[:, closures].swapaxes(0, 1), discretization.method.regime == "dual"
    traces = np.empty((len(layout.numbers), size, closures.shape[1]))
    for batch in reference.batches(4 * closures.size * size):
        cells = Cells(reference, batch, vertices[batch])
        traces[layout.cell_faces[batch]] = cells.trace(link, Basis(name), normal).matrices() @ coefficients
    return traces


class _Field:
    """What takes one conforming field to its link's `part` of each face's block, and the field's soft modes."""

    def __init__(
        self, discretization: Discretization, layout: Layout, link: Link, name: str, space: ConformingSpace
    ) -> None:
        traces, self.part = _traces(discretization, layout, link, name, space), layout.parts[link]
        columns = np.empty((len(traces), traces.shape[2]), dtype=int)
        columns[layout.cell_faces] = space.all.numbers[:, face_closures(space.space)]
        sizes = ((traces.shape[1] * len(layout.owned), None), space.all.sizes)
        self.prolongation = Product(from_rows(traces[layout.owned], columns[layout.owned, None], sizes, layout.comm))
        self.soft_modes = SoftModes(discretization, layout, link, space, traces)


class _TwoLevels:
    """The matrix on the faces, and the conforming method as its coarse level."""

    def __init__(self, discretization: Discretization, layout: Layout, cell_matrices: CellMatrices) -> None:
        method, self._block = cast(XG, discretization.method), layout.block
        # Near the boundary a face has unknowns that no penalty holds, and its block is nearly singular. The shifts
        # leave those to the conforming level.
        shifts, self.fields = np.empty((len(layout.owned), layout.block)), {}
        with stage("factorize"):
            self._split = Split(discretization)
            for link in discretization.links:
                name = "u" if link.partner == discretization.derived_field else link.partner
                self.fields[name] = field = _Field(discretization, layout, link, name, self._split.spaces[name])
                check = CHECK_FIELDS[link.strong_jump(method.regime)]
                penalty = np.abs(discretization.scaled_penalties[check.penalty].dat.data_ro[layout.owned, None])
                shifts[:, field.part] = (
                    (1 if name == "u" else -1) * min(_LEAST_PENALTY * method.rho, _LARGEST_SHIFT) * penalty
                )
                if field.soft_modes.count:
                    cell_matrices = field.soft_modes.taking_in(cell_matrices)
        with stage("assemble"):
            self.matrix = face_matrix(layout, cell_matrices, shifts)

    def correction(self, residual: np.ndarray) -> np.ndarray:
        """Return the correction by the conforming method and by the soft modes."""
        by_face, x = residual.reshape(-1, self._block), np.empty_like(residual)
        residuals = {name: by_face[:, field.part].ravel() for name, field in self.fields.items()}
        loads = [self.fields[name].prolongation.transposed(residuals[name]) for name in self._split.parts]
        conforming = self._split.precondition(np.concatenate(loads))
        for name, field in self.fields.items():
            # The face matrix is minus the Schur complement.
            correction = -field.prolongation(conforming[self._split.parts[name]])
            if field.soft_modes.count:
                correction += field.soft_modes.correction(residuals[name])
            x.reshape(by_face.shape)[:, field.part] = correction.reshape(by_face[:, field.part].shape)
        return x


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
