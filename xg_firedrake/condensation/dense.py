"""Static condensation by batched dense algebra, with one factorization for the matrix, every load and the recovery.

On a cell the form is [[A, B], [Bᵀ, C]], with σ, ξ and u first and then the face unknowns λ. The global matrix is the
sum of S = Bᵀ A⁻¹ B − C. Only the factors of A are stored: B is made of traces, which are applied without matrices.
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
from .blocks import CellBlocks
from .conditioning import check_sizes
from .elimination import LinkBlocks, condense, solve_each
from .layout import Layout
from .sparse import consecutive, expand
from .traces import AnyTraces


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
