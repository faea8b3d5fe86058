"""The solver of "trace" where the method has no conforming limit: conjugate gradients with a two-level cycle.

The coarse space has the continuous piecewise linear k-forms. The smoother is additive Schwarz on the faces around each
ridge, which is an edge in 3D and a vertex in 2D. The functions that cost no strong penalty, and those that only the
weak one sees, are sums of functions on such patches. That is why the number of iterations does not depend on ρ.
"""

from collections.abc import Iterator
from typing import Any, cast

import firedrake as fd
import numpy as np
from firedrake.petsc import PETSc

from .._support.backend import cell_nodes, global_numbers, local_nodes
from ..condensation.batched.elimination import invert
from ..condensation.face_basis import face_bases
from ..condensation.face_metrics import face_metrics
from ..condensation.layout import FaceMatrix, Layout
from ..errors import RoundOffError
from ..exterior.algebra import form_size
from ..linalg.ksp import IterationCap, LinearSolver, pin
from ..linalg.petsc_options import DIRECT, Options, flatten
from ..linalg.sparse import dense_parts, expand, regularized, summed
from ..mesh.faces import frame_bases
from ..mesh.geometry import is_uniform
from ..mesh.ridges import Ridges
from ..mesh.simplices import face_corners
from ..mesh.tabulation import barycentric, quadrature
from ..methods.discretization import Discretization
from ..methods.xg import XG

_KRYLOV = {"ksp_type": "cg", "ksp_max_it": 5000, "ksp_norm_type": "unpreconditioned"}
# The most coarse unknowns that are factorized, by dimension.
_EXACT = {2: 100_000, 3: 5_000}
# For a smoother of the user's, whose eigenvalues must be estimated.
_OTHER_SMOOTHER = {"ksp_type": "chebyshev", "ksp_max_it": 2}
_ALGEBRAIC = {"ksp_type": "richardson", "ksp_max_it": 2, "ksp_norm_type": "none", "pc_type": "gamg"}


def _patches(mesh: fd.MeshGeometry, layout: Layout) -> PETSc.Mat:
    """Return the incidence matrix of ridges and interior faces."""
    ridges = Ridges(mesh)
    numbers = global_numbers(ridges.space)[cell_nodes(ridges.space)]
    faces = layout.cell_numbers[:, ridges.faces].reshape(-1, 2)
    return layout.incidence(numbers.ravel(), faces, local_nodes(ridges.space))


def _batches(starts: np.ndarray, block: int) -> Iterator[np.ndarray]:
    """Yield the entries [patch, face] of the incidence matrix for patches of one size, a few at a time."""
    sizes = np.diff(starts)
    for size in np.unique(sizes[sizes > 0]).tolist():
        entries = starts[:-1][sizes == size, None] + np.arange(size)
        step = max(1, 50_000 // (size * block) ** 2)
        yield from (entries[first : first + step] for first in range(0, len(entries), step))


def _patch_smoother(mesh: fd.MeshGeometry, layout: Layout, matrix: PETSc.Mat) -> PETSc.Mat:
    """Return the sum of the inverses of `matrix` on all patches.

    As one matrix it is applied faster than patch by patch.
    """
    patches = _patches(mesh, layout)
    smoother = layout.symmetric_matrix(patches)
    starts, faces, _ = patches.getValuesCSR()
    local = matrix
    positions = faces
    if layout.comm.size > 1:
        overlap, positions = np.unique(faces, return_inverse=True)
        (local,) = matrix.createSubMatrices([PETSc.IS().createBlock(layout.block, overlap, comm=PETSc.COMM_SELF)])

    definite = True
    for entries in _batches(starts, layout.block):
        unknowns = expand(positions[entries], layout.block).reshape(len(entries), -1)
        matrices = dense_parts(local, unknowns).swapaxes(1, 2).copy()  # PETSc has their upper triangles alone
        definite &= invert(matrices)
        smoother.setValuesBlockedRCV(faces[entries], faces[entries], matrices.reshape(len(entries), -1), addv=True)
    smoother.assemble()
    if layout.comm.allreduce(int(not definite)):
        raise RoundOffError(
            "The iterative solver's patches are not positive definite in floating point, so try 'direct'"
        )
    return smoother


def _face_prolongations(discretization: Discretization, layout: Layout) -> np.ndarray:
    """Return the matrices [face, face function, corner, component] from values at corners, with the halo's."""
    n = discretization.n
    k = discretization.k
    geometry = discretization.faces.geometry
    blocks = np.empty((len(geometry.frames), layout.block, n, form_size(n, k)))
    for link, basis in layout.bases.items():
        points, weights = quadrature(n - 1, basis.space.degree + 1)
        moments = basis.polynomials(points) * weights @ barycentric(points)
        frames = frame_bases(geometry.frames, k, normal=link.partner == "sigma") * geometry.root_areas[:, None, None]
        # The unknown is the normal part of βu. At k = n that is all of it, and it is continuous.
        if link.partner == "sigma" and k < n and "u" in discretization.materials.masses:
            least = discretization.faces.of_neighbours(discretization.materials.bounds("u")[0], np.minimum)
            beta = discretization.faces.function(least, "beta")
            frames *= beta.dat.data_ro_with_halos[:, None, None]
        products = frames[:, :, None, None, :] * moments[:, :, None]
        full = products.reshape(*frames.shape[:2], basis.modes, blocks.shape[2] * blocks.shape[3])
        values = basis.interpolate(geometry, full)
        if metrics := face_metrics(discretization):  # either way the constants of a scalar u stay exact
            is_strong = link.partner == discretization.derived_field
            values = (metrics.from_coefficients if is_strong else metrics.from_moments)[link] @ values
        blocks[:, layout.parts[link]] = values.reshape(blocks[:, layout.parts[link]].shape)
    blocks[discretization.boundary.faces] = 0
    return blocks


class _CoarseSpace:
    """The prolongation from the vertices to the faces, and the Galerkin matrix."""

    def __init__(self, discretization: Discretization, layout: Layout) -> None:
        self._layout = layout
        self._n = discretization.n
        self._blocks = _face_prolongations(discretization, layout)
        self._size = size = self._blocks.shape[-1]
        vertices = fd.FunctionSpace(discretization.mesh, "CG", 1)
        self._sizes = (size * local_nodes(vertices), size * vertices.dim())
        unknowns = expand(global_numbers(vertices), size)
        self._cell_unknowns = unknowns[cell_nodes(vertices)].reshape(-1, (self._n + 1) * size)
        corners = unknowns[discretization.faces.nodes(vertices, face_corners(self._n))]
        count = len(layout.owned)
        width = self._n * size
        values = self._blocks[layout.owned].reshape(count, layout.block, width)
        self.prolongation = layout.prolongation(values, corners[layout.owned].reshape(count, width), self._sizes, size)
        self._matrices = np.empty((*self._cell_unknowns.shape, self._cell_unknowns.shape[1]))

    def add(self, batch: slice, matrices: np.ndarray) -> None:
        """Keep the coarse parts of the matrices of a batch of cells."""
        faces = self._layout.cell_faces[batch]
        prolongations = np.zeros((*faces.shape, self._layout.block, self._n + 1, self._size))
        for face, corners in enumerate(face_corners(self._n)):
            prolongations[:, face][:, :, corners] = self._blocks[faces[:, face]]
        prolongations = prolongations.reshape(len(faces), matrices.shape[1], -1)
        self._matrices[batch] = prolongations.swapaxes(1, 2) @ (matrices @ prolongations)

    def galerkin_matrix(self) -> PETSc.Mat:
        """Return the coarse matrix, made regular."""
        unknowns = self._cell_unknowns
        sizes = (self._sizes, self._sizes)
        matrix = summed(self._matrices, unknowns, unknowns, sizes, self._layout.comm, self._size)
        return regularized(matrix)


def _sweeps(discretization: Discretization) -> int:
    """Return how often the smoother is applied on each side of the coarse solve."""
    if discretization.n == 2:
        return 1
    rho = cast(XG, discretization.method).rho
    if discretization.k in (0, 3):  # the patches split continuous functions of a higher degree less well
        return 1 if discretization.spaces.polynomials["u"].degree < 2 else 3 if rho < 5e-3 else 2
    is_whitney = any(not basis.is_full and basis.space.degree == 1 for basis in face_bases(discretization).values())
    if is_uniform(discretization.mesh):
        return 1
    # On other meshes a small ρ leaves soft functions around the vertices, which fit in no one patch.
    return 3 if is_whitney and rho < 0.5 else 2 if rho < 5e-3 else 1


def _smoother_options(n: int, sweeps: int) -> dict[str, Any]:
    # A cell lies in n(n + 1)/2 patches, which bounds the eigenvalues of the smoother times the matrix. Any damping
    # below 2 over that number keeps the preconditioner positive definite.
    if sweeps == 1:
        return {"ksp_type": "richardson", "ksp_max_it": 1, "ksp_richardson_scale": 0.5 if n == 2 else 0.3}
    return {"ksp_type": "chebyshev", "ksp_max_it": sweeps, "ksp_chebyshev_eigenvalues": "0.5,6"}


class LinearForms:
    """Takes the cells' matrices, and then makes the solver. With `is_singular` the constants are its null space."""

    def __init__(self, discretization: Discretization, layout: Layout, is_singular: bool) -> None:
        self._discretization = discretization
        self._layout = layout
        self._is_singular = is_singular
        self._coarse = _CoarseSpace(discretization, layout)
        self._fine = FaceMatrix(layout)

    def add(self, batch: slice, matrices: np.ndarray) -> None:
        """Add the matrices of a batch of cells."""
        self._fine.add(batch, matrices)
        self._coarse.add(batch, matrices)

    def solver(self, options: Options, cap: IterationCap | None) -> LinearSolver:
        """Return the iterative solver, with the user's `options` over its own."""
        discretization = self._discretization
        matrix = self._fine.assembled()
        galerkin = self._coarse.galerkin_matrix()
        prolongation = self._coarse.prolongation
        if self._is_singular:
            if entry := pin(matrix):
                columns, row = prolongation.getRow(0)
                galerkin.setValues(columns, columns, entry * row[:, None] * row, addv=True)
            galerkin.assemble()
        matrix.setOption(PETSc.Mat.Option.SPD, True)
        uses_patches = options.get("mg_levels_pc_type", "mat") == "mat"
        if not uses_patches:  # few of PETSc's smoothers take symmetric blocks
            matrix = matrix.convert("aij")

        def add_levels(pc: PETSc.PC) -> None:
            pc.setMGLevels(2)
            pc.setMGInterpolation(1, prolongation)
            pc.getMGCoarseSolve().setOperators(galerkin)
            if uses_patches:
                pc.getMGSmoother(1).setOperators(matrix, _patch_smoother(discretization.mesh, self._layout, matrix))

        patches = {"pc_type": "mat", **_smoother_options(discretization.n, _sweeps(discretization))}
        levels = {
            "mg_levels": patches if uses_patches else _OTHER_SMOOTHER,
            "mg_coarse": DIRECT if galerkin.getSize()[0] <= _EXACT[discretization.n] else _ALGEBRAIC,
        }
        # The residual sees the softer half of the operator less, by the disparity of the weights.
        tolerance = 1e-10 / min(max(1, discretization.materials.disparity / 100), 1e8)
        defaults = {**_KRYLOV, "ksp_rtol": tolerance, "pc_type": "mg", **flatten(levels)}
        return LinearSolver(matrix, {**defaults, **options}, add_levels, cap)
