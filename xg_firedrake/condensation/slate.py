"""Section 6 of the paper in Slate: the local solvers, the Schur complement, and the recovery."""

import functools
import warnings

import firedrake as fd
import numpy as np
import scipy.sparse
import ufl
from firedrake.petsc import PETSc

from .._support.backend import SlateTensor, assemble, cell_tensors, local_nodes, local_size
from ..errors import XGWarning
from ..formulations.constraints import boundary_conditions
from ..formulations.system import System, discretization_of
from ..linalg.sparse import Rows, expand
from ..mesh.tabulation import quadrature, trace_basis
from ..methods.discretization import Discretization
from ..methods.fields import FLUX_FIELDS, Link
from ..methods.values import Loads, Values, by_cells, from_cells, join, separate
from .conditioning import check_sizes
from .face_metrics import face_metrics
from .layout import Assembly, Layout

# With more unknowns on a cell, the kernels take from half a minute to several; see docs/performance.md.
_MANY_UNKNOWNS = 500
_CELLS_AT_ONCE = 200


def announce_compilation(form: ufl.Form) -> None:
    """Warn if Slate will take long to compile a form. Its tables of basis functions pass through Python one by one."""
    space = form.arguments()[0].function_space()
    if (size := sum(map(local_size, space))) > _MANY_UNKNOWNS:
        warnings.warn(
            f"With {size} unknowns on each cell, Slate takes minutes to compile its kernels, unless an earlier run has"
            " done so. The default of xg.solve, local_solver='dense', needs none of them.",
            XGWarning,
            stacklevel=2,
        )


class SlateBlocks:
    """The blocks of a hybrid system and what follows from them, as `xg.LocalSolvers` describes."""

    def __init__(self, forms: System) -> None:
        discretization = discretization_of(forms)
        check_sizes(discretization, forms.formulation, in_slate=True)
        self.forms = forms
        self.face_fields = tuple(name for name in forms.fields if name in (*FLUX_FIELDS, "u_mean"))
        self.cell_fields = forms.fields[: -len(self.face_fields)]
        count = len(self.cell_fields)
        announce_compilation(forms.a)
        blocks = fd.Tensor(forms.a).blocks
        self.A = blocks[:count, :count]
        self.B = blocks[:count, count:]
        self.C = blocks[count:, count:]
        self.cell_space, self.face_space = self.B.arg_function_spaces
        self.bcs = boundary_conditions(discretization, self.face_space, self.face_fields)

    @functools.cached_property
    def _lift(self) -> SlateTensor:
        return -(self.A.inv * self.B)

    def _local_solver(self, name: str) -> SlateTensor | None:
        return self._lift.blocks[self.cell_fields.index(name), :] if name in self.cell_fields else None

    @property
    def H_minus(self) -> SlateTensor | None:
        """H⁻, which takes λ to σ in the absence of a load. It is None at k = 0."""
        return self._local_solver("sigma")

    @property
    def H(self) -> SlateTensor:
        """H, which takes λ to u in the absence of a load."""
        return self._local_solver("u")

    @property
    def H_plus(self) -> SlateTensor | None:
        """H⁺, which takes λ to ξ in the absence of a load. It is None at k = n."""
        return self._local_solver("xi")

    @functools.cached_property
    def schur(self) -> SlateTensor:
        """The matrix C − Bᵀ A⁻¹ B of the global system for λ."""
        return self.C + self._lift.T * self.B  # A is symmetric, and Bᵀ would be one more kernel to compile

    def _load(self, load: fd.Cofunction | None) -> SlateTensor:
        return fd.Tensor(self.forms.L).blocks[: len(self.cell_fields)] if load is None else fd.AssembledVector(load)

    def rhs(self, load: fd.Cofunction | None = None) -> SlateTensor:
        """Return the right-hand side −Bᵀ A⁻¹ F of the global system.

        `load` is an assembled F in place of the problem's.
        """
        return -(self.B.T * self.A.solve(self._load(load)))

    def recover(self, fluxes: fd.Function, load: fd.Cofunction | None = None) -> SlateTensor:
        """Return x = A⁻¹(F − B λ), for `fluxes` in `face_space`."""
        return self.A.solve(self._load(load) - self.B * fd.AssembledVector(fluxes))

    def __repr__(self) -> str:
        return f"LocalSolvers(({', '.join(self.face_fields)}) → ({', '.join(self.cell_fields)}))"


def _nodal_values(discretization: Discretization, layout: Layout, link: Link, space: fd.FunctionSpace) -> np.ndarray:
    """Return the values [face, node and component, mode] of a link's face basis in one of Firedrake's trace spaces."""
    n = discretization.n
    basis = layout.bases[link]
    geometry = discretization.faces.geometry
    degree = space.ufl_element().degree()
    points, _ = quadrature(n - 1, 2 * degree)
    modes = np.linalg.lstsq(trace_basis(n, degree, points).T, basis.polynomials(points).T, rcond=None)[0]
    values = np.einsum("nm,efcm,e->encf", modes, basis.embedding(geometry), 1 / geometry.root_areas)
    if metrics := face_metrics(discretization):
        values = values @ metrics.from_moments[link][:, None].swapaxes(2, 3)
    return values.reshape(len(values), len(modes) * basis.components, basis.size)


def embedding(discretization: Discretization, layout: Layout, space: fd.FunctionSpace) -> PETSc.Mat:
    """Return the matrix that takes the global unknowns to the nodal values of Firedrake's trace spaces."""
    pieces = []
    for link, subspace in zip(layout.bases, space, strict=True):
        values = _nodal_values(discretization, layout, link, subspace)[layout.owned]
        on_faces = np.arange(subspace.finat_element.space_dimension()).reshape(discretization.n + 1, -1)
        rows = expand(discretization.faces.nodes(subspace, on_faces)[layout.owned], subspace.block_size)
        columns = expand(layout.numbers[layout.owned], layout.block)[:, None, layout.parts[link]]
        rows, columns = np.broadcast_arrays(rows.reshape(*values.shape[:2], 1), columns)
        shape = (local_nodes(subspace) * subspace.block_size, layout.sizes[1])
        pieces.append(scipy.sparse.csr_array((values.ravel(), (rows.ravel(), columns.ravel())), shape=shape))
    local = scipy.sparse.vstack(pieces, format="csr")
    sizes = ((local.shape[0], None), layout.sizes)
    return Rows(local.indptr, local.indices, local.data).matrix(sizes, layout.comm, (1, layout.block))


class SlateElimination:
    """The two passes over the cells around a global solve in Firedrake's own spaces."""

    def __init__(self, discretization: Discretization, formulation: str) -> None:
        self._discretization = discretization
        self.blocks = blocks = SlateBlocks(System(discretization, formulation))
        self._load = fd.Cofunction(blocks.cell_space.dual())
        self._fluxes = fd.Function(blocks.face_space)
        self._rhs = blocks.rhs(self._load)
        self._recovery = blocks.recover(self._fluxes, self._load)

    def rhs(self, loads: Loads) -> fd.Cofunction:
        """Return the right-hand side of the global system."""
        join(self._load, self.blocks.cell_fields, loads)
        return assemble(self._rhs)

    def recover(self, loads: Loads, fluxes: fd.Function) -> Values:
        """Return the unknowns on cells."""
        join(self._load, self.blocks.cell_fields, loads)
        fluxes.dat.copy(self._fluxes.dat)
        return separate(self._discretization, self.blocks.cell_fields, assemble(self._recovery))


class SlateCondensation:
    """Slate's A⁻¹, B and C on each cell, for the unknowns of a `Layout`. The matrices Bᵀ A⁻¹ B − C go to `add`.

    Every Slate expression compiles all of its blocks anew. So each block is taken once, and NumPy multiplies them.
    """

    is_unstable = False

    def __init__(self, discretization: Discretization, formulation: str, layout: Layout, add: Assembly) -> None:
        self._layout = layout
        blocks = SlateBlocks(System(discretization, formulation))
        self._spaces = {name: discretization.spaces.of(name) for name in blocks.cell_fields}
        self._inverses = cell_tensors(blocks.A.inv)
        cell_count, size, _ = self._inverses.shape
        of_fluxes = cell_tensors(fd.Tensor(blocks.forms.a).blocks[:, len(blocks.cell_fields) :])
        links = zip(layout.bases, blocks.face_space, strict=True)
        values = {link: _nodal_values(discretization, layout, link, space) for link, space in links}
        self._H = np.empty((cell_count, size, layout.cell_faces.shape[1] * layout.block))
        for start in range(0, cell_count, _CELLS_AT_ONCE):
            batch = slice(start, min(start + _CELLS_AT_ONCE, cell_count))
            E = self._embeddings(values, layout.cell_faces[batch])
            B, C = np.split(of_fluxes[batch] @ E, [size], axis=1)
            self._H[batch] = H = -self._inverses[batch] @ B
            add(batch, -(E.swapaxes(1, 2) @ C + H.swapaxes(1, 2) @ B))

    def _embeddings(self, values: dict[Link, np.ndarray], faces: np.ndarray) -> np.ndarray:
        """Return for cells with these `faces` the matrices that take their unknowns to Slate's."""
        cell_count, faces_per_cell = faces.shape
        rows = []
        for link, of_link in values.items():
            part = np.zeros((*faces.shape, of_link.shape[1], faces_per_cell, self._layout.block))
            for side in range(faces_per_cell):
                part[:, side, :, side, self._layout.parts[link]] = of_link[faces[:, side]]
            rows.append(part.reshape(cell_count, -1, faces_per_cell * self._layout.block))
        return np.concatenate(rows, axis=1)

    def rhs(self, loads: Loads, b: PETSc.Vec) -> None:
        """Write Bᵀ A⁻¹ F, the right-hand side of the global system, to `b`."""
        terms = -np.einsum("cij,ci->cj", self._H, by_cells(self._spaces, loads))
        self._layout.add_up(terms, b)

    def recover(self, loads: Loads, x: PETSc.Vec) -> Values:
        """Return σ, ξ and u, which are A⁻¹ F + H λ, from the global solution."""
        fluxes = self._layout.spread(x)[self._layout.cell_faces].reshape(len(self._H), self._H.shape[2])
        of_load = np.einsum("cij,cj->ci", self._inverses, by_cells(self._spaces, loads))
        return from_cells(self._spaces, of_load + np.einsum("cij,cj->ci", self._H, fluxes))
