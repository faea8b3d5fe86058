"""The two-level scheme: Gauss–Seidel sweeps over the faces, with the conforming method as the coarse level.

The unknowns are the traces that the conforming method has continuous. On the traces of conforming forms the strong
penalties vanish, and on all others they outweigh the rest. So the scheme converges alike for every ρ, with singular
functions, harmonic forms and materials as they should be. The coarse level is a `Splitting` or a factorization.
"""

from collections.abc import Sequence
from typing import cast

import numpy as np
from firedrake.petsc import PETSc

from .._support.timing import stage
from ..condensation.batched.cell_operators import Basis, ReferenceCell
from ..condensation.face_metrics import face_metrics
from ..condensation.layout import Layout
from ..linalg.gmres import Balance, BalancedGMRES
from ..linalg.ksp import IterationCap, LinearSolver
from ..linalg.petsc_options import DIRECT, FACTORIZATIONS, Options
from ..linalg.shells import PythonContext, shell
from ..linalg.sparse import Product, consecutive
from ..mesh.geometry import extent
from ..mesh.nodes import face_closures
from ..methods.discretization import Discretization
from ..methods.fields import CHECK_FIELDS, Link
from ..methods.xg import XG
from .conforming_matrix import ConformingMatrix
from .conforming_spaces import ConformingSpace, conforming_spaces
from .gauss_seidel import FaceBlocks, two_levels
from .hodge_splitting import set_up_splitting
from .low_energy_modes import LowEnergyModes
from .matrix_free import FaceProduct

# Near the boundary a face has unknowns that no penalty holds, and its block is nearly singular. To leave those to the
# conforming level, the sweeps add this multiple of ρ times the strong penalties, but at most this part of them.
_SHIFT = 4
_LARGEST_SHIFT = 0.1
# They add this part where the ranks sweep over the faces of one cell at once. Two faces would each close the whole of a
# jump between them, and so only reverse it.
_BETWEEN_RANKS = 0.5


def _traces(
    discretization: Discretization, layout: Layout, links: dict[str, Link], spaces: dict[str, ConformingSpace]
) -> dict[str, np.ndarray]:
    """Return for each field the traces [face, mode, function] of the conforming functions of each face's closure."""
    reference = ReferenceCell(discretization, {name: space.basis.element for name, space in spaces.items()})
    is_normal = discretization.method.regime == "dual"
    coefficients = {}
    traces = {}
    for name, link in links.items():
        closures = face_closures(spaces[name].space)
        coefficients[name] = spaces[name].basis.coefficients[:, closures].swapaxes(0, 1)[:, None]
        traces[name] = np.zeros((len(layout.numbers), layout.bases[link].size, closures.shape[1]))
    for batch in reference.batches(2 * layout.block**2):
        cells = reference.cells(batch)
        for name, link in links.items():
            of_cell = cells.trace(link, Basis(name), is_normal)
            hierarchical = of_cell._replace(table=of_cell.table @ coefficients[name])
            traces[name][layout.cell_faces[batch]] = hierarchical.matrices()
    if metrics := face_metrics(discretization):
        return {name: metrics.from_coefficients[link] @ traces[name] for name, link in links.items()}
    return traces


class _Prolongation(PythonContext):
    """Takes the conforming fields, and after them the low-energy modes, to the faces."""

    def __init__(self, fields: Sequence[FaceProduct], modes: Sequence[LowEnergyModes], block: int) -> None:
        self._block = block
        self._fields = fields
        self._modes: list[tuple[slice, Product]] = [(each.part, each.prolongation) for each in modes]
        sizes = [*(field.size for field in fields), *(each.sizes[0] for each in modes)]
        self._parts = list(consecutive(dict(enumerate(sizes))).values())
        self.size = sum(sizes)

    def mult(self, _: PETSc.Mat, x: PETSc.Vec, y: PETSc.Vec) -> None:
        y.zeroEntries()
        self.multAdd(_, x, y, y)

    def multAdd(self, _: PETSc.Mat, x: PETSc.Vec, addend: PETSc.Vec, y: PETSc.Vec) -> None:
        addend.copy(y)
        by_face = y.array.reshape(-1, self._block)
        parts = (x.array_r[part] for part in self._parts)
        for field in self._fields:
            field.add_to(next(parts), by_face)
        for part, prolongation in self._modes:
            by_face[:, part] += prolongation(next(parts)).reshape(by_face[:, part].shape)

    def multTranspose(self, _: PETSc.Mat, x: PETSc.Vec, y: PETSc.Vec) -> None:
        by_face = x.array_r.reshape(-1, self._block)
        parts = [field.transposed(by_face) for field in self._fields]
        parts += [prolongation.transposed(by_face[:, part].ravel()) for part, prolongation in self._modes]
        np.concatenate(parts, out=y.array)


class CoarseLevel(PythonContext):
    """The solvers of the conforming method and of the low-energy modes, each for its part of a vector."""

    def __init__(self, solvers: Sequence[PETSc.PC]) -> None:
        self._solvers = [(pc, *pc.getOperators()[0].createVecs()) for pc in solvers]

    def apply(self, _: PETSc.PC, b: PETSc.Vec, x: PETSc.Vec) -> None:
        start = 0
        for pc, solution, load in self._solvers:
            part = slice(start, start + load.local_size)
            load.array[:] = b.array_r[part]
            pc.apply(load, solution)
            x.array[part] = solution.array_r
            start = part.stop

    def view(self, _: PETSc.PC, viewer: PETSc.Viewer) -> None:
        for pc, *_vectors in self._solvers:
            pc.view(viewer)


class TwoLevel:
    """Takes the cells' matrices, and then makes the solver. With `is_singular` the constants are its null space."""

    def __init__(self, discretization: Discretization, layout: Layout, is_singular: bool) -> None:
        self._discretization = discretization
        self._layout = layout
        self._is_singular = is_singular
        derived = discretization.derived_field
        self._links = {"u" if link.partner == derived else link.partner: link for link in discretization.links}
        self._fields: list[FaceProduct] = []
        self._modes: list[LowEnergyModes] = []
        with stage("factorize"):
            self._spaces = conforming_spaces(discretization)
            traces = _traces(discretization, layout, self._links, self._spaces)
            for name in self._spaces:
                self._add_field(name, traces.pop(name))
        self._blocks = FaceBlocks(layout)

    def _add_field(self, name: str, traces: np.ndarray) -> None:
        layout = self._layout
        link = self._links[name]
        space = self._spaces[name]
        columns = np.empty((len(traces), traces.shape[2]), dtype=int)
        columns[layout.cell_faces] = space.all.numbers[:, face_closures(space.space)]
        owned = layout.owned
        self._fields.append(FaceProduct(traces[owned], columns[owned], space.all, layout.parts[link], layout.comm))
        if self._discretization.materials.varies:
            modes = LowEnergyModes(self._discretization, layout, link, space, traces)
            self._modes += [modes] * bool(modes.sizes[1])

    def add(self, batch: slice, matrices: np.ndarray) -> None:
        """Add the matrices of a batch of cells."""
        self._blocks.add(batch, matrices)
        for modes in self._modes:
            modes.add(batch, matrices)

    def _shifts(self) -> np.ndarray:
        """Return what the sweeps add to the diagonal [face, mode]."""
        layout = self._layout
        method = cast(XG, self._discretization.method)
        shares = min(_SHIFT * method.rho, _LARGEST_SHIFT) + _BETWEEN_RANKS * layout.borders_other_ranks()
        shifts = np.empty((len(layout.owned), layout.block))
        for name, link in self._links.items():
            penalty = self._discretization.scaled_penalties[CHECK_FIELDS[link.strong_jump(method.regime)].penalty]
            sign = 1 if name == "u" else -1
            shifts[:, layout.parts[link]] = (sign * shares * np.abs(penalty.dat.data_ro[layout.owned]))[:, None]
        return shifts

    def _conforming_solver(self, options: Options, prefix: str) -> PETSc.PC:
        discretization = self._discretization
        matrix = ConformingMatrix(discretization, self._spaces)
        if options.get("mg_coarse_pc_type") in FACTORIZATIONS:
            own = {key.removeprefix("mg_coarse_"): options[key] for key in options if key.startswith("mg_coarse_")}
            shift = self._is_singular * discretization.materials.eigenvalue_scale(extent(discretization.mesh))
            return LinearSolver(matrix.assembled(shift), DIRECT | own).ksp.pc
        pc = PETSc.PC().create(matrix.comm)
        pc.setOperators(shell(matrix, matrix.size, matrix.size, matrix.comm))
        set_up_splitting(pc, discretization, matrix, prefix)
        return pc

    def solver(self, options: Options, cap: IterationCap | None) -> LinearSolver:
        """Return the iterative solver, with the user's `options` over its own."""
        discretization = self._discretization
        layout = self._layout
        matrix = self._blocks.matrix(self._shifts())
        context = _Prolongation(self._fields, self._modes, layout.block)
        prolongation = shell(context, layout.sizes[0], context.size, layout.comm)

        def build(pc: PETSc.PC) -> None:
            # Weaker penalties leave more to the sweeps.
            coarse = two_levels(pc, prolongation, sweeps=1 if cast(XG, discretization.method).rho <= 0.1 else 3)
            solvers = [self._conforming_solver(options, pc.getOptionsPrefix())]
            solvers += [LinearSolver(modes.matrix(), DIRECT).ksp.pc for modes in self._modes]
            coarse.setOperators(shell(PythonContext(), context.size, context.size, layout.comm))
            coarse.pc.appendOptionsPrefix("parts_")
            coarse.pc.setType("python")
            coarse.pc.setPythonContext(CoarseLevel(solvers))

        is_of_u = np.zeros((len(layout.owned), layout.block), dtype=bool)
        is_of_u[:, layout.parts[self._links["u"]]] = True
        balance = Balance(is_of_u.ravel(), *(discretization.least_size(name) for name in self._links if name != "u"))
        constant = None
        if self._is_singular:
            constant = matrix.createVecRight()
            self._fields[0].add_to(self._spaces["u"].constant(), constant.array.reshape(-1, layout.block))
        return BalancedGMRES(matrix, build, balance, options, cap, constant)
