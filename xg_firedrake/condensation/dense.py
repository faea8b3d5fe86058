"""Static condensation by batched dense algebra, with one factorization for the matrix, every load and the recovery.

In the `blocks` [[M, G], [Gᵀ, −P]], the masses M go first and leave K = Gᵀ M⁻¹ G + P. Then u goes, and leaves
S = K_λλ − K_λu K_uu⁻¹ K_uλ, which is minus the Schur complement.
"""

from collections.abc import Iterator
from typing import NamedTuple

import firedrake as fd
import numpy as np
from firedrake.petsc import PETSc

from ..backend import cell_nodes
from ..errors import RoundOffError
from ..methods.discretization import Discretization
from ..methods.fields import Link
from ..methods.values import Loads, Values
from .blocks import CellBlocks, LinkBlocks
from .cell_operators import Basis, over_faces
from .conditioning import check_sizes
from .elimination import factorize, half_solve, solve_each
from .layout import Layout


def _times(matrices: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    return (matrices @ vectors[..., None])[..., 0]


def _from_faces(traces: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Return the sum over each cell's faces of the transposed traces times `values` [cell, face, mode]."""
    return (values.reshape(len(values), 1, -1) @ traces.reshape(len(traces), -1, traces.shape[-1]))[:, 0]


class _Batch(NamedTuple):
    """The local solvers of some cells: the factors of M and K_uu, the changes of basis, and the blocks if kept."""

    cells: slice
    factors: dict[str, np.ndarray]
    changes: dict[str, np.ndarray]
    links: dict[Link, LinkBlocks] | None


class DenseCondensation:
    """The local solvers as stored factors. If `lean`, each sweep computes the other blocks anew, which are larger."""

    def __init__(self, discretization: Discretization, formulation: str, layout: Layout, lean: bool = False) -> None:
        check_sizes(discretization, formulation, in_slate=False)
        self._discretization, self._layout, self._lean = discretization, layout, lean
        self._blocks = CellBlocks(discretization, formulation)
        self._batches: list[_Batch] = []
        self._definite = True

    def _in_columns(self, link: Link, traces: np.ndarray, factors: np.ndarray, columns: np.ndarray) -> None:
        """Add the transposed traces, times their factors, to the link's part of the `columns` [cell, row, λ]."""
        by_face = columns.reshape(*columns.shape[:2], -1, self._layout.block)
        by_face[..., self._layout.parts[link]] += traces.transpose(0, 3, 1, 2) * factors[:, None, :, None]

    def _condense(self, batch: slice) -> np.ndarray:
        """Store the local solvers of a batch of cells, and return their matrices S."""
        materials, layout, sizes = self._discretization.materials, self._layout, self._blocks.reference.sizes
        cells = self._blocks.cells(batch)
        links, count, u = self._blocks.links(cells, batch), len(cells.volumes), sizes["u"]
        width = layout.cell_faces.shape[1] * layout.block

        factors, halves = {}, []
        for link, blocks in links.items():
            name = link.partner
            factors[name] = mass = cells.product(Basis(name), Basis(name, materials.masses.get(name)))
            if blocks.on_partner.any():
                mass += over_faces(blocks.of_partner, blocks.on_partner, blocks.of_partner)
            self._definite &= factorize(mass)
            coupling = np.zeros((count, sizes[name], u + width))
            coupling[:, :, :u] = blocks.coupling
            self._in_columns(link, blocks.of_partner, blocks.to_partner, coupling[:, :, u:])
            halves.append(half_solve(mass, coupling))
        half = np.concatenate(halves, axis=1)

        of_u, of_fluxes = half[:, :, :u].swapaxes(1, 2), half[:, :, u:]
        k_uu, k_ul, p_ll = of_u @ half[:, :, :u], of_u @ of_fluxes, np.empty((count, width))
        if materials.reaction:
            k_uu += cells.product(Basis("u"), Basis("u", materials.reaction))
        for link, blocks in links.items():
            if blocks.on_u.any():
                k_uu += over_faces(blocks.of_u, blocks.on_u, blocks.of_u)
            self._in_columns(link, blocks.of_u, blocks.to_u, k_ul)
            p_ll.reshape(count, -1, layout.block)[..., layout.parts[link]] = blocks.on_flux[..., None]
        factors["u"] = k_uu
        self._definite &= factorize(k_uu)
        self._batches.append(_Batch(batch, factors, cells.changes, None if self._lean else links))

        eliminated = half_solve(k_uu, k_ul)
        left, right = (np.concatenate([of_fluxes, sign * eliminated], axis=1) for sign in (1, -1))
        schur = left.swapaxes(1, 2) @ right
        schur.reshape(count, -1)[:, :: width + 1] += p_ll
        return schur

    def cell_matrices(self) -> Iterator[tuple[slice, np.ndarray]]:
        """Factorize the local problems, and yield the cells with their matrices S batch by batch."""
        size = sum(self._blocks.reference.sizes.values()) + self._layout.cell_faces.shape[1] * self._layout.block
        for batch in self._blocks.reference.batches(size**2 // 2):
            yield batch, self._condense(batch)
        if self._discretization.anywhere(not self._definite):
            raise RoundOffError("A local problem is singular in floating point")

    def _sweep(self, on_faces: np.ndarray) -> Iterator[tuple[_Batch, dict[Link, LinkBlocks], dict[str, np.ndarray]]]:
        """Yield each batch with its blocks and its cell unknowns, for the loads and for λ [cell, face, mode]."""
        for batch in self._batches:
            links = batch.links or self._blocks.links(self._blocks.cells(batch.cells), batch.cells)
            loads = {name: load[batch.cells] for name, load in self._loads.items()}
            loads |= {name: _times(change.swapaxes(1, 2), loads[name]) for name, change in batch.changes.items()}
            for_u, values = -loads["u"], {}
            for link, blocks in links.items():
                name, flux = link.partner, on_faces[batch.cells, :, self._layout.parts[link]]
                loads[name] = loads[name] - _from_faces(blocks.of_partner, blocks.to_partner[..., None] * flux)
                for_u += _times(blocks.coupling.swapaxes(1, 2), solve_each(batch.factors[name], loads[name]))
                for_u -= _from_faces(blocks.of_u, blocks.to_u[..., None] * flux)
            values["u"] = solve_each(batch.factors["u"], for_u)
            for link, blocks in links.items():
                rest = loads[link.partner] - _times(blocks.coupling, values["u"])
                values[link.partner] = solve_each(batch.factors[link.partner], rest)
            yield batch, links, values

    def condense_load(self, loads: Loads, b: PETSc.Vec) -> None:
        """Write the right-hand side of the global system to `b`, and remember the loads for `recover`."""
        layout, count = self._layout, len(self._layout.cell_faces)
        self._loads = {
            name: loads[name].dat.data_ro[cell_nodes(loads[name].function_space())].reshape(count, size)
            if name in loads
            else np.zeros((count, size))
            for name, size in self._blocks.reference.sizes.items()
        }
        zero = np.zeros((*layout.cell_faces.shape, layout.block))
        on_faces = zero.copy()
        for batch, links, values in self._sweep(zero):
            for link, blocks in links.items():
                of_partner = blocks.to_partner[..., None] * _times(blocks.of_partner, values[link.partner][:, None])
                of_u = blocks.to_u[..., None] * _times(blocks.of_u, values["u"][:, None])
                on_faces[batch.cells, :, layout.parts[link]] = of_partner - of_u
        layout.add_up(on_faces, b)

    def recover(self, x: PETSc.Vec) -> Values:
        """Return σ, ξ and u from the global solution."""
        fields = {name: fd.Function(self._discretization.spaces.of(name), name=name) for name in self._loads}
        arrays = {name: (field.dat.data, cell_nodes(field)) for name, field in fields.items()}
        for batch, _, values in self._sweep(self._layout.spread(x)):
            values |= {name: _times(change, values[name]) for name, change in batch.changes.items()}
            for name, (data, nodes) in arrays.items():
                data[nodes[batch.cells]] = values[name].reshape(*nodes[batch.cells].shape, *data.shape[1:])
        return fields
