"""Static condensation by batched dense algebra, with one factorization for the matrix, every load and the recovery.

On a cell the form is [[A, B], [Bᵀ, C]], with σ, ξ and u first and then the face unknowns λ. The global matrix is the
sum of S = Bᵀ A⁻¹ B − C. Only the factors of A are stored: B is made of traces, which are applied without matrices.
"""

from collections.abc import Iterator
from typing import NamedTuple, cast

import firedrake as fd
import numpy as np
from firedrake.petsc import PETSc

from ..._support.backend import cell_nodes
from ...errors import RoundOffError
from ...linalg.sparse import consecutive, expand
from ...mesh.geometry import cell_vertices, is_curved, is_flat
from ...mesh.simplices import heights
from ...methods.discretization import Discretization
from ...methods.fields import CHECK_FIELDS, Link
from ...methods.hybridization import HybridLink, hybrid_links
from ...methods.values import Loads, Values
from ..conditioning import check_sizes, needs_orthonormal_bases
from ..layout import Layout
from .cell_operators import AnyTraces, Basis, Cells, ReferenceCell, SampledCells
from .curved_cells import CurvedCells, CurvedReference
from .elimination import LinkBlocks, condense, solve_each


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
        self._vertices, faces = cell_vertices(discretization.mesh), cell_nodes(discretization.faces.space)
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
            return Cells(self.reference, batch, self._vertices[batch])
        if self.is_orthonormal:
            cells.make_orthonormal(self._relative_penalties(batch))
        return cells

    def _relative_penalties(self, batch: slice) -> dict[Link, tuple[np.ndarray, np.ndarray]]:
        discretization, vertices = self._discretization, self._vertices[batch]
        penalties, squared_heights = {}, heights(vertices).min(axis=1, keepdims=True) ** 2
        for link in discretization.links:
            # The partner's penalty stands beside its mass, and that on u beside a stiffness of 1/height².
            mass = discretization.materials.mass(link.partner).bounds[1][batch, None]
            on_partner, on_u = (self._penalties[check][batch] for check in (link.jump_of_partner, link.jump_of_u))
            is_strong = link.partner == discretization.derived_field
            penalties[link] = on_partner / mass, is_strong * on_u * mass * squared_heights
        return penalties

    def masses(self, cells: Cells, batch: slice) -> dict[str, np.ndarray]:
        """Return the terms of each field with itself that `weights` does not have, for u with the opposite sign."""
        discretization, materials = self._discretization, self._discretization.materials
        weights = {link.partner: materials.masses.get(link.partner) for link in discretization.links}
        weights |= {"u": materials.reaction} if materials.reaction else {}
        masses = {name: cells.product(Basis(name), Basis(name, weight)) for name, weight in weights.items()}
        # The load has all of the boundary data, so on a curved boundary the weak penalties have all of the traces.
        for link in discretization.links if is_curved(discretization.mesh) else ():
            (check,) = set(link.checks) - {link.strong_jump(discretization.method.regime)}
            name, penalties = "u" if check == link.jump_of_u else link.partner, self._penalties[check][batch]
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
        on_partner, on_u = self._penalties[link.jump_of_partner][batch], -self._penalties[link.jump_of_u][batch]
        signs = -cells.signs if hybrid.normal else cells.signs
        with_flux = (signs, -on_u, on_u) if hybrid.stands_for_u else (-on_partner, signs, on_partner)
        return np.stack([on_partner, -cells.signs * with_jump, on_u, *with_flux], axis=-1)


class _Batch(NamedTuple):
    """The local solvers of some cells. B has for each link and field some `traces`, times factors [cell, face]."""

    cells: slice
    factors: np.ndarray
    changes: dict[str, np.ndarray]
    traces: list[tuple[Link, str, AnyTraces, np.ndarray]]


class DenseCondensation:
    """The local solvers as stored factors."""

    def __init__(self, discretization: Discretization, formulation: str, layout: Layout) -> None:
        check_sizes(discretization, formulation, in_slate=False)
        self._discretization, self._layout, self._formulation = discretization, layout, formulation
        self._batches: list[_Batch] = []

    def _condense(self, blocks: CellBlocks, batch: slice, factors: np.ndarray) -> tuple[np.ndarray, bool]:
        """Store the local solvers of a batch of cells. Return their matrices S, and whether all were regular."""
        cells, beta = blocks.cells(batch), self._discretization.materials.masses.get("u")
        links, traces, masses = [], [], blocks.masses(cells, batch)
        for hybrid in blocks.links:
            link, name = hybrid.link, hybrid.link.partner
            (of_partner, of_u), weights = cells.traces(link, beta), blocks.weights(cells, batch, hybrid)
            links.append(
                LinkBlocks(masses[name], cells.coupling(link, beta), of_partner.matrices(), of_u.matrices(), weights)
            )
            traces += [(link, name, of_partner, weights[..., 3].copy()), (link, "u", of_u, weights[..., 4].copy())]
        schurs, is_regular = condense(links, masses.get("u"), factors)
        self._batches.append(_Batch(batch, factors, cells.changes, traces))
        return schurs, is_regular

    def cell_matrices(self) -> Iterator[tuple[slice, np.ndarray]]:
        """Factorize the local problems, and yield the cells with their matrices S batch by batch."""
        blocks, all_regular = CellBlocks(self._discretization, self._formulation), True
        # One link has a kernel in each cell, to which a negative reaction rightly gives pivots of the other sign.
        has_kernel = bool(self._discretization.absent_field) and self._discretization.materials.is_indefinite
        self._rows = consecutive(blocks.reference.sizes)
        (count, faces), local = self._layout.cell_faces.shape, self._rows["u"].stop
        size = local + faces * self._layout.block
        factors = np.empty((count, local * (local + 1) // 2))  # in one piece, for which NumPy asks for huge pages
        for batch in blocks.reference.batches(size**2 // 2):
            schurs, is_regular = self._condense(blocks, batch, factors[batch])
            all_regular &= is_regular or (has_kernel and bool(np.isfinite(schurs).all()))
            yield batch, schurs
        if self._discretization.anywhere(not all_regular):
            raise RoundOffError("A local problem is singular in floating point")

    def condense_load(self, loads: Loads, b: PETSc.Vec) -> None:
        """Write Bᵀ A⁻¹ F, the right-hand side of the global system, to `b`, and remember F for `recover`."""
        layout, rows = self._layout, self._rows
        self._loads = np.zeros((len(layout.cell_faces), rows["u"].stop))
        for name, load in loads.items():
            part = self._loads[:, rows[name]]
            part[:] = load.dat.data_ro[cell_nodes(load.function_space())].reshape(part.shape)
        on_faces = np.zeros((len(layout.numbers), layout.block))
        for cells, factors, changes, traces in self._batches:
            for name, change in changes.items():
                self._loads[cells, rows[name]] = np.einsum("cij,ci->cj", change, self._loads[cells, rows[name]])
            values = solve_each(factors, self._loads[cells])
            terms = np.zeros((*layout.cell_faces[cells].shape, layout.block))
            for link, name, trace, weights in traces:
                terms[..., layout.parts[link]] += weights[..., None] * trace.times(values[:, rows[name]])
            np.add.at(on_faces.reshape(-1), expand(layout.cell_faces[cells], layout.block).ravel(), terms.ravel())
        layout.add_up(on_faces, b)

    def recover(self, x: PETSc.Vec) -> Values:
        """Return σ, ξ and u, which are A⁻¹(F − B λ), from the global solution."""
        layout, rows, on_faces, values = self._layout, self._rows, self._layout.spread(x), self._loads
        for cells, factors, changes, traces in self._batches:
            for link, name, trace, weights in traces:
                fluxes = on_faces[layout.cell_faces[cells], layout.parts[link]]
                values[cells, rows[name]] -= trace.transposed(weights[..., None] * fluxes)
            values[cells] = solve_each(factors, values[cells])
            for name, change in changes.items():
                values[cells, rows[name]] = np.einsum("cij,cj->ci", change, values[cells, rows[name]])
        del self._loads
        fields = {name: fd.Function(self._discretization.spaces.of(name), name=name) for name in rows}
        for name, field in fields.items():
            nodes, data = cell_nodes(field), field.dat.data
            data[nodes] = values[:, rows[name]].reshape(*nodes.shape, *data.shape[1:])
        return fields
