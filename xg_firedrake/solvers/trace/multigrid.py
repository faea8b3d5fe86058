"""Conjugate gradients with a V-cycle over the patch smoother and the coarse space."""

from collections.abc import Mapping
from typing import Any, cast

from firedrake.petsc import PETSc

from ...condensation.face_basis import face_bases
from ...condensation.layout import CellMatrices, Layout
from ...mesh.geometry import is_uniform
from ...methods.discretization import Discretization
from ...methods.xg import XG
from ...stages import stage
from ..linear import DIRECT, LinearSolver, flatten, pin
from .coarse import CoarseSpace
from .patches import patch_smoother

_KRYLOV = {"ksp_type": "cg", "ksp_max_it": 5000, "ksp_norm_type": "unpreconditioned"}
# The most coarse unknowns that are factorized, by dimension.
EXACT = {2: 100_000, 3: 5_000}
# For a smoother of the user's, whose eigenvalues must be estimated.
_OTHER_SMOOTHER = {"ksp_type": "chebyshev", "ksp_max_it": 2}
_ALGEBRAIC = {"ksp_type": "richardson", "ksp_max_it": 2, "ksp_norm_type": "none", "pc_type": "gamg"}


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


def multigrid_solver(
    discretization: Discretization,
    layout: Layout,
    cell_matrices: CellMatrices,
    options: Mapping[str, Any],
    pinned: bool,
) -> LinearSolver:
    """Return the iterative solver of "trace", with the user's `options` over its own."""
    coarse = CoarseSpace(discretization, layout)
    with stage("assemble"):
        matrix = layout.assemble(coarse.taking_in(cell_matrices))
    galerkin = coarse.galerkin_matrix()
    if pinned:
        entry = pin(matrix)
        if entry:
            columns, row = coarse.prolongation.getRow(0)
            galerkin.setValues(columns, columns, entry * row[:, None] * row, addv=True)
        galerkin.assemble()
    matrix.setOption(PETSc.Mat.Option.SPD, True)
    uses_patches = options.get("mg_levels_pc_type", "mat") == "mat"
    if not uses_patches:  # few of PETSc's smoothers take symmetric blocks
        matrix = matrix.convert("aij")

    def add_levels(pc: PETSc.PC) -> None:
        pc.setMGLevels(2)
        pc.setMGInterpolation(1, coarse.prolongation)
        pc.getMGCoarseSolve().setOperators(galerkin)
        if uses_patches:
            pc.getMGSmoother(1).setOperators(matrix, patch_smoother(discretization.mesh, layout, matrix))

    levels = {
        "mg_levels": {"pc_type": "mat", **_smoother_options(discretization.n, _sweeps(discretization))}
        if uses_patches
        else _OTHER_SMOOTHER,
        "mg_coarse": DIRECT if galerkin.getSize()[0] <= EXACT[discretization.n] else _ALGEBRAIC,
    }
    # The residual sees the softer half of the operator less, by the disparity of the weights.
    tolerance = 1e-10 / min(max(1, discretization.materials.disparity / 100), 1e8)
    return LinearSolver(
        matrix, {**_KRYLOV, "ksp_rtol": tolerance, "pc_type": "mg", **flatten(levels), **options}, add_levels
    )
