"""Static condensation by batched dense algebra, with one factorization for the matrix, every load and the recovery.

On a cell the form is [[A, B], [Bᵀ, C]], with σ, ξ and u first and then the face unknowns λ. The global matrix is the
sum of S = Bᵀ A⁻¹ B − C. Only the factors of A are stored: B is made of traces, which are applied without matrices.
"""

from typing import NamedTuple, cast

import numpy as np
from firedrake.petsc import PETSc

from ..._support.backend import cell_nodes
from ..._support.timing import progress
from ...errors import RoundOffError
from ...linalg.sparse import consecutive
from ...mesh.geometry import cell_vertices, is_curved, is_flat
from ...mesh.simplices import heights
from ...methods.discretization import Discretization
from ...methods.fields import CHECK_FIELDS, Link
from ...methods.hybridization import HybridLink, hybrid_links
from ...methods.values import Loads, Values, by_cells, from_cells
from ..conditioning import check_sizes, needs_orthonormal_bases
from ..layout import Assembly, Layout
from .cell_operators import AnyTraces, Basis, Cells, ReferenceCell, SampledCells
from .curved_cells import CurvedCells, CurvedReference
from .elimination import LinkBlocks, condense, empty_factors, factors_of, solve_each


class CellBlocks:
    """The cell operators and the weights on faces of one formulation, for any batch of this rank's cells.

    Attributes:
        reference, links: The integrals on the reference cell, and the hybridized links.
        is_orthonormal: Whether the cells have the bases of `SampledCells.make_orthonormal`.
    """

    def __init__(self, discretization: Discretization, formulation: str) -> None:
        self._discretization = discretization
        self.reference = (ReferenceCell if is_flat(discretization.mesh) else CurvedReference)(discretization)
        self.links = hybrid_links(formulation, discretization.links)
        self.is_orthonormal = needs_orthonormal_bases(discretization, formulation)
        self._vertices = cell_vertices(discretization.mesh)
        faces = cell_nodes(discretization.faces.space)
        self._interior = ~discretization.boundary.faces[faces]
        self._imposed = {check: discretization.boundary.imposed(check)[faces] for check in discretization.check_fields}

        # The own penalty of a link stands twice on interior faces, and both stand once where they are imposed.
        self._penalties = {}
        for hybrid in self.links:
            for check in hybrid.link.checks:
                penalty = discretization.scaled_penalties[CHECK_FIELDS[check].penalty].dat.data_ro_with_halos[faces]
                multiple = self._imposed[check] + 2 * self._interior * (check == hybrid.own_check)
                self._penalties[check] = np.abs(penalty) * multiple
        for check, coefficient in discretization.boundary.robin.items():
            self._penalties[check] += np.abs(coefficient.dat.data_ro_with_halos[faces])

    def cells(self, batch: slice) -> Cells:
        """Return the operators of a batch of cells."""
        if isinstance(self.reference, CurvedReference):
            cells: SampledCells = CurvedCells(self.reference, batch)
        elif self.is_orthonormal:
            cells = SampledCells(self.reference, batch, self._vertices[batch])
        else:
            return self.reference.cells(batch)
        if self.is_orthonormal:
            cells.make_orthonormal(self._relative_penalties(batch))
        return cells

    def _relative_penalties(self, batch: slice) -> dict[Link, tuple[np.ndarray, np.ndarray]]:
        discretization = self._discretization
        vertices = self._vertices[batch]
        penalties = {}
        squared_heights = heights(vertices).min(axis=1, keepdims=True) ** 2
        for link in discretization.links:
            # The partner's penalty stands beside its mass, and that on u beside a stiffness of 1/height².
            mass = discretization.materials.mass(link.partner).bounds[1][batch, None]
            on_partner, on_u = (self._penalties[check][batch] for check in (link.jump_of_partner, link.jump_of_u))
            is_strong = link.partner == discretization.derived_field
            penalties[link] = on_partner / mass, is_strong * on_u * mass * squared_heights
        return penalties

    def masses(self, cells: Cells, batch: slice) -> dict[str, np.ndarray]:
        """Return the terms of each field with itself that `weights` does not have, for u with the opposite sign."""
        discretization = self._discretization
        materials = self._discretization.materials
        weights = {link.partner: materials.masses.get(link.partner) for link in discretization.links}
        weights |= {"u": materials.reaction} if materials.reaction else {}
        masses = {name: cells.product(Basis(name), Basis(name, weight)) for name, weight in weights.items()}
        # The load has all of the boundary data, so on a curved boundary the weak penalties have all of the traces.
        for link in discretization.links if is_curved(discretization.mesh) else ():
            (check,) = set(link.checks) - {link.strong_jump(discretization.method.regime)}
            name = "u" if check == link.jump_of_u else link.partner
            penalties = self._penalties[check][batch]
            if self._imposed[check][batch].any():
                rest = cast(CurvedCells, cells).beyond_face_space(
                    link, materials.masses.get("u"), penalties * self._imposed[check][batch]
                )
                masses[name] = masses.get(name, 0) + rest
        return masses

    def weights(self, cells: Cells, batch: slice, hybrid: HybridLink) -> np.ndarray:
        """Return the `LinkBlocks.weights` of a link."""
        link = hybrid.link
        # The form has ⟨n∧ω, μ⟩ of the lower field ω where its jump is imposed, and where the unknown stands for it.
        with_jump = self._imposed[link.tangential_jump][batch] | (self._interior[batch] & (not hybrid.normal))
        on_partner = self._penalties[link.jump_of_partner][batch]
        on_u = -self._penalties[link.jump_of_u][batch]
        signs = -cells.signs if hybrid.normal else cells.signs
        with_flux = (signs, -on_u, on_u) if hybrid.stands_for_u else (-on_partner, signs, on_partner)
        return np.stack([on_partner, -cells.signs * with_jump, on_u, *with_flux], axis=-1)


class _Batch(NamedTuple):
    """The local solvers of some cells. B has for each link and field some `traces`, times factors [cell, face]."""

    cells: slice
    factors: np.ndarray
    changes: dict[str, np.ndarray]
    traces: list[tuple[Link, str, AnyTraces, np.ndarray]]


class BatchedCondensation:
    """The local solvers as stored factors. The cells' matrices S go to `add`.

    Attributes:
        is_unstable: Whether some pivot had the other sign, so that the elimination may have lost digits.
    """

    def __init__(self, discretization: Discretization, formulation: str, layout: Layout, add: Assembly) -> None:
        check_sizes(discretization, formulation, in_slate=False)
        self._discretization = discretization
        self._layout = layout
        self._batches: list[_Batch] = []
        blocks = CellBlocks(discretization, formulation)
        self._rows = consecutive(blocks.reference.sizes)
        self._spaces = {name: discretization.spaces.of(name) for name in self._rows}
        size = self._rows["u"].stop
        cell_count, faces_per_cell = layout.cell_faces.shape
        factors = empty_factors(cell_count, size)  # in one piece, for which NumPy asks for huge pages
        is_regular = is_finite = True
        with progress("Condensing") as report:
            for batch in blocks.reference.batches((size + faces_per_cell * layout.block) ** 2 // 2):
                matrices, has_right_signs = self._condense(blocks, batch, factors_of(factors, batch))
                is_regular &= has_right_signs
                is_finite &= has_right_signs or bool(np.isfinite(matrices).all())
                add(batch, matrices)
                report(batch.stop / cell_count)
        self.is_unstable = discretization.anywhere(not is_regular)
        # One link has a kernel in each cell, to which a negative reaction rightly gives pivots of the other sign.
        has_kernel = bool(discretization.absent_field) and discretization.materials.is_indefinite
        if self.is_unstable and (not has_kernel or discretization.anywhere(not is_finite)):
            raise RoundOffError("A local problem is singular in floating point")

    def _condense(self, blocks: CellBlocks, batch: slice, factors: np.ndarray) -> tuple[np.ndarray, bool]:
        """Store the local solvers of a batch of cells. Return their matrices S, and whether all were regular."""
        cells = blocks.cells(batch)
        beta = self._discretization.materials.masses.get("u")
        masses = blocks.masses(cells, batch)
        links = []
        traces = []
        for hybrid in blocks.links:
            link = hybrid.link
            of_partner, of_u = cells.traces(link, beta)
            weights = blocks.weights(cells, batch, hybrid)
            coupling = cells.coupling(link, beta)
            links.append(LinkBlocks(masses[link.partner], coupling, of_partner.matrices(), of_u.matrices(), weights))
            traces.append((link, link.partner, of_partner, weights[..., 3].copy()))
            traces.append((link, "u", of_u, weights[..., 4].copy()))
        self._batches.append(_Batch(batch, factors, cells.changes, traces))
        return condense(links, masses.get("u"), factors)

    def _cell_loads(self, loads: Loads) -> np.ndarray:
        """Return F [cell, function], in the bases of the local solvers."""
        values = by_cells(self._spaces, loads)
        for batch in self._batches:
            for name, change in batch.changes.items():
                part = values[batch.cells, self._rows[name]]
                part[:] = np.einsum("cij,ci->cj", change, part)
        return values

    def rhs(self, loads: Loads, b: PETSc.Vec) -> None:
        """Write Bᵀ A⁻¹ F, the right-hand side of the global system, to `b`."""
        layout = self._layout
        cell_loads = self._cell_loads(loads)
        terms = np.zeros((*layout.cell_faces.shape, layout.block))
        for cells, factors, _, traces in self._batches:
            values = solve_each(factors, cell_loads[cells])
            for link, name, trace, weights in traces:
                terms[cells, :, layout.parts[link]] += weights[..., None] * trace.times(values[:, self._rows[name]])
        layout.add_up(terms, b)

    def recover(self, loads: Loads, x: PETSc.Vec) -> Values:
        """Return σ, ξ and u, which are A⁻¹(F − B λ), from the global solution."""
        layout = self._layout
        rows = self._rows
        on_faces = layout.spread(x)
        values = self._cell_loads(loads)
        for cells, factors, changes, traces in self._batches:
            fluxes = on_faces[layout.cell_faces[cells]]
            for link, name, trace, weights in traces:
                values[cells, rows[name]] -= trace.transposed(weights[..., None] * fluxes[..., layout.parts[link]])
            values[cells] = solve_each(factors, values[cells])
            for name, change in changes.items():
                values[cells, rows[name]] = np.einsum("cij,cj->ci", change, values[cells, rows[name]])
        return from_cells(self._spaces, values)
