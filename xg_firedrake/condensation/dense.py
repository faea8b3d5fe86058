"""Static condensation by batched dense algebra, with one factorization for the matrix, every load and the recovery.

On a cell, with y = (σ, ξ) and z = (u, λ) for the face unknowns λ, the form is [[M, G], [Gᵀ, −P]]. The masses M go
first and leave the positive semidefinite K = Gᵀ M⁻¹ G + P; then u goes, and leaves S = K_λλ − K_λu K_uu⁻¹ K_uλ.
"""

import itertools
from collections.abc import Iterator

import firedrake as fd
import numpy as np
from firedrake.petsc import PETSc

from ..backend import cell_nodes
from ..errors import RoundOffError
from ..mesh.geometry import cell_vertices, heights
from ..methods.discretization import Discretization
from ..methods.fields import CHECK_FIELDS, Link
from ..methods.values import Loads, Values
from .cell_operators import Basis, Cells, OrthonormalCells, ReferenceCell, over_faces
from .conditioning import check_sizes, needs_orthonormal_bases
from .elimination import invert, solve_in_place
from .layout import Galerkin, Layout


def _times(matrices: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    return (matrices @ vectors[..., None])[..., 0]


class DenseCondensation:
    """The local solvers of "trace" as stored matrices."""

    def __init__(self, discretization: Discretization, layout: Layout) -> None:
        check_sizes(discretization, "trace", in_slate=False)
        self._discretization, self._layout = discretization, layout
        self._reference = ReferenceCell(discretization)
        self._spaces = {name: discretization.spaces.of(name) for name in discretization.cell_fields}
        sizes, count = self._reference.sizes, len(layout.cell_faces)
        self._u, self._faces = sizes["u"], (discretization.n + 1) * layout.block
        ends = [0, *itertools.accumulate(sizes[link.partner] for link in discretization.links)]
        self._rows = {
            link.partner: slice(*pair)
            for link, pair in zip(discretization.links, itertools.pairwise(ends), strict=True)
        }

        self._inverse_masses = {name: np.empty((count, sizes[name], sizes[name])) for name in self._rows}
        self._lifts = np.empty((count, ends[-1], self._u + self._faces))  # M⁻¹ G
        self._solved = np.empty((count, self._u, self._faces + self._u))  # K_uu⁻¹ [K_uλ, I]
        self._definite = True
        self._imposed = {
            check: discretization.boundary.imposed(check)[layout.cell_faces] for check in discretization.check_fields
        }
        self._penalties = {
            name: np.abs(penalty.dat.data_ro_with_halos)[layout.cell_faces]
            for name, penalty in discretization.scaled_penalties.items()
        }
        # The bases of `OrthonormalCells`, if the usual ones would lose too many digits.
        self._changes: dict[str, np.ndarray] = {}
        if needs_orthonormal_bases(discretization):
            self._changes = {name: np.empty((count, size, size)) for name, size in sizes.items()}

    def _penalty(self, check: str, batch: slice) -> np.ndarray:
        return self._penalties[CHECK_FIELDS[check].penalty][batch]

    def _boundary_penalty(self, link: Link, batch: slice) -> np.ndarray:
        return self._penalty(link.jump_of_partner, batch) * self._imposed[link.jump_of_partner][batch]

    def _cells(self, batch: slice, vertices: np.ndarray) -> Cells:
        if not self._changes:
            return Cells(self._reference, batch, vertices)
        discretization, faces = self._discretization, self._layout.cell_faces[batch]
        penalties = {}
        for link in discretization.links:
            # The partner's penalty stands beside its mass, and that on u beside a stiffness of 1/height².
            mass = discretization.materials.mass(link.partner).bounds[1][batch, None]
            on_u = self._penalty(link.jump_of_u, batch) * (
                self._imposed[link.jump_of_u][batch] | ~discretization.boundary.faces[faces]
            )
            is_strong = link.partner == discretization.derived_field
            squared_heights = heights(vertices).min(axis=1, keepdims=True) ** 2
            penalties[link] = self._boundary_penalty(link, batch) / mass, is_strong * on_u * mass * squared_heights
        cells = OrthonormalCells(self._reference, batch, vertices, penalties)
        for name, change in cells.changes.items():
            self._changes[name][batch] = change
        return cells

    def _invert_mass(self, cells: Cells, batch: slice, link: Link, traces: np.ndarray) -> np.ndarray:
        """Store and return M⁻¹ for σ or ξ, whose M includes the penalty of its jump on the boundary."""
        name, weight = link.partner, self._discretization.materials.masses.get(link.partner)
        mass, inverse = cells.product(Basis(name), Basis(name, weight)), self._inverse_masses[name][batch]
        weights = self._boundary_penalty(link, batch)
        touched = np.flatnonzero(weights.any(axis=1))
        is_scaled = weight is None and not self._changes and self._reference.elements[name].mapping() == "identity"
        if is_scaled:  # away from the boundary, all are multiples of one matrix
            np.multiply(np.linalg.inv(mass[0] / cells.volumes[0]), 1 / cells.volumes[:, None, None], out=inverse)
        if len(touched):
            mass[touched] += over_faces(traces[touched], weights[touched], traces[touched])
        if is_scaled:
            rest = np.empty_like(mass[touched])
            self._definite &= invert(mass[touched], rest)
            inverse[touched] = rest
        else:
            self._definite &= invert(mass, inverse)
        return inverse

    def _condense(self, batch: slice, vertices: np.ndarray) -> np.ndarray:
        """Store the local solvers of a batch of cells, and return their matrices S."""
        discretization, layout, u = self._discretization, self._layout, self._u
        materials, cells, count = discretization.materials, self._cells(batch, vertices), len(vertices)
        interior = layout.cell_numbers[batch] >= 0
        by_face = (discretization.n + 1, layout.block)

        coupling, lifts = np.zeros_like(self._lifts[batch]), self._lifts[batch]  # G and M⁻¹ G
        k_uu = (
            cells.product(Basis("u"), Basis("u", materials.reaction)) if materials.reaction else np.zeros((count, u, u))
        )
        p_ul, p_ll = np.empty((count, u, *by_face)), np.empty((count, *by_face))
        for link in discretization.links:
            name, rows, part = link.partner, self._rows[link.partner], layout.parts[link]
            in_cell, of_partner, of_u = cells.link(link, materials.masses.get("u"))
            # The face terms of σ's link are −⟨τ, ι λ⟩, those of ξ's ⟨n∧(λ − u), η⟩, and on the boundary those of Jσ and
            # Ju.
            with_u = self._imposed[link.tangential_jump][batch] | (interior & (name == "xi"))
            coupling[:, rows, :u] = (
                in_cell - over_faces(of_partner, cells.signs * with_u, of_u) if with_u.any() else in_cell
            )
            signs = cells.signs if name == "xi" else -cells.signs
            coupling[:, rows, u:].reshape(count, -1, *by_face)[..., part] = (
                of_partner.transpose(0, 3, 1, 2) * signs[:, None, :, None]
            )

            np.matmul(self._invert_mass(cells, batch, link, of_partner), coupling[:, rows], out=lifts[:, rows])

            weights = self._penalty(link.jump_of_u, batch) * (2 * interior + self._imposed[link.jump_of_u][batch])
            k_uu += over_faces(of_u, weights, of_u)
            p_ul[..., part] = of_u.transpose(0, 3, 1, 2) * -weights[:, None, :, None]
            p_ll[..., part] = weights[..., None]

        k_u = coupling[:, :, :u].swapaxes(1, 2) @ lifts
        k_uu += k_u[:, :, :u]
        k_ul, solved = k_u[:, :, u:] + p_ul.reshape(count, u, -1), self._solved[batch]
        solved[:, :, : self._faces], solved[:, :, self._faces :] = k_ul, np.eye(u)
        self._definite &= solve_in_place(k_uu, solved)
        schur = coupling[:, :, u:].swapaxes(1, 2) @ lifts[:, :, u:]
        schur -= k_ul.swapaxes(1, 2) @ self._solved[batch, :, : self._faces]
        schur.reshape(count, -1)[:, :: self._faces + 1] += p_ll.reshape(count, -1)
        return schur

    def cell_matrices(self) -> Iterator[tuple[slice, np.ndarray]]:
        """Factorize the local problems, and yield the cells with their matrices S batch by batch."""
        vertices = cell_vertices(self._discretization.mesh)
        for batch in self._reference.batches(self._faces**2 + self._lifts.shape[1] * self._lifts.shape[2]):
            yield batch, self._condense(batch, vertices[batch])

    def assemble(self, coarse: Galerkin | None) -> PETSc.Mat:
        """Return the global matrix, and give `coarse` its Galerkin matrix."""
        layout, numbers = self._layout, self._layout.cell_numbers
        first = layout.comm.exscan(len(numbers)) or 0
        matrix = layout.symmetric_matrix(layout.incidence(first + np.arange(len(numbers)), numbers, len(numbers)))
        for batch, schur in self.cell_matrices():
            matrix.setValuesBlockedRCV(numbers[batch], numbers[batch], schur.reshape(len(schur), -1), addv=True)
            if coarse:
                coarse.add_cells(batch, schur)
        matrix.assemble()
        if self._discretization.anywhere(not self._definite):
            raise RoundOffError("A local problem is singular in floating point")

        # Vectors with one block for each face of each cell go to and from the global ones through a scatter.
        self._interior = numbers >= 0
        self._local = PETSc.Vec().createSeq(layout.block * int(self._interior.sum()), layout.block)
        indices = PETSc.IS().createBlock(layout.block, numbers[self._interior], comm=PETSc.COMM_SELF)
        self._scatter = PETSc.Scatter().create(matrix.createVecRight(), indices, self._local, None)
        return matrix

    def _cell_values(self, function: fd.Cofunction) -> np.ndarray:
        nodes = cell_nodes(function.function_space())
        return function.dat.data_ro[nodes].reshape(len(nodes), nodes.shape[1] * function.function_space().block_size)

    def condense_load(self, loads: Loads, b: PETSc.Vec) -> None:
        """Write the right-hand side of the global system to `b`, and remember the loads for `recover`."""
        self._loads = {name: self._cell_values(load) for name, load in loads.items()}
        for name in loads if self._changes else ():
            self._loads[name] = _times(self._changes[name].swapaxes(1, 2), self._loads[name])
        reduced = np.zeros((len(self._lifts), self._u + self._faces))
        for name, load in self._loads.items():
            if name == "u":
                reduced[:, : self._u] -= load
            else:
                reduced += _times(self._lifts[:, self._rows[name]].swapaxes(1, 2), load)
        solved = _times(self._solved.swapaxes(1, 2), reduced[:, : self._u])
        self._u_of_load = solved[:, self._faces :]
        on_faces = reduced[:, self._u :] - solved[:, : self._faces]
        self._local.array[:] = on_faces.reshape(*self._interior.shape, self._layout.block)[self._interior].ravel()
        b.zeroEntries()
        self._scatter.scatter(self._local, b, addv=True, mode="reverse")

    def recover(self, x: PETSc.Vec) -> Values:
        """Return σ, ξ and u from the global solution."""
        self._scatter.scatter(x, self._local)
        on_faces = np.zeros((*self._interior.shape, self._layout.block))
        on_faces[self._interior] = self._local.array_r.reshape(-1, self._layout.block)
        on_faces = on_faces.reshape(-1, self._faces)
        cell_values = {"u": self._u_of_load - _times(self._solved[:, :, : self._faces], on_faces)}
        partners = -_times(self._lifts, np.concatenate([cell_values["u"], on_faces], axis=1))
        for name, rows in self._rows.items():
            cell_values[name] = partners[:, rows] + (
                _times(self._inverse_masses[name], self._loads[name]) if name in self._loads else 0
            )
        for name, change in self._changes.items():
            cell_values[name] = _times(change, cell_values[name])

        values = {name: fd.Function(space, name=name) for name, space in self._spaces.items()}
        for name, function in values.items():
            nodes = cell_nodes(function)
            function.dat.data[nodes] = cell_values[name].reshape(*nodes.shape, *function.dat.data.shape[1:])
        return values
