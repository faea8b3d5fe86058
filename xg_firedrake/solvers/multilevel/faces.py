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

# The sweeps see at least this multiple of ρ times the strong penalties.
_LEAST_PENALTY = 4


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
    """The preconditioner: a sweep over the faces before and after the conforming method's."""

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
                shifts[:, field.part] = (1 if name == "u" else -1) * _LEAST_PENALTY * method.rho * penalty
                if field.soft_modes.count:
                    cell_matrices = field.soft_modes.taking_in(cell_matrices)
        with stage("assemble"):
            self.matrix = face_matrix(layout, cell_matrices, shifts)

    def __call__(self, b: np.ndarray) -> np.ndarray:
        x, residual = self.matrix.smooth(b)
        residuals = {
            name: residual.reshape(-1, self._block)[:, field.part].ravel() for name, field in self.fields.items()
        }
        loads = [self.fields[name].prolongation.transposed(residuals[name]) for name in self._split.parts]
        conforming = self._split.precondition(np.concatenate(loads))
        for name, field in self.fields.items():
            # The face matrix is minus the Schur complement.
            correction = -field.prolongation(conforming[self._split.parts[name]])
            if field.soft_modes.count:
                correction += field.soft_modes.correction(residuals[name])
            traces = x.reshape(-1, self._block)[:, field.part]
            traces += correction.reshape(traces.shape)
        self.matrix.improve(b, x)
        return x


def face_solver(
    discretization: Discretization, layout: Layout, cell_matrices: CellMatrices, options: Mapping[str, Any]
) -> LinearSolver:
    """Return the iterative solver, with the user's `options` over its own."""
    preconditioner, of_u = (
        _TwoLevels(discretization, layout, cell_matrices),
        np.zeros((len(layout.owned), layout.block), dtype=bool),
    )
    of_u[:, preconditioner.fields["u"].part] = True
    (partner,) = preconditioner.fields.keys() - {"u"}
    least = discretization.least_size(partner)
    return BalancedSolver(preconditioner.matrix.times, preconditioner, of_u.ravel(), least, layout.comm, options)
