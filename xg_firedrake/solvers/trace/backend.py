"""The global system of "trace", solved directly or by conjugate gradients with a multilevel preconditioner."""

from collections.abc import Mapping
from typing import Any

from firedrake.petsc import PETSc

from ...formulations.discretization import Discretization
from ...mesh.geometry import is_convex
from ..backends import Loads, Values, round_off_in_cells
from ..linear import DIRECT, Convergence, LinearSolver, flatten, over_direct
from .coarse import CoarseSpace
from .dense import DenseCondensation
from .layout import Layout
from .patches import patch_smoother
from .slate import SlateCondensation

CONDENSATIONS: dict[str, type[DenseCondensation | SlateCondensation]] = {
    "dense": DenseCondensation,
    "slate": SlateCondensation,
}
# The most coarse unknowns that are factorized, by dimension. Beyond that, algebraic multigrid takes over.
_EXACT_COARSE = {2: 100_000, 3: 5_000}


def _smoother_options(discretization: Discretization, layout: Layout) -> dict[str, Any]:
    # A cell lies in n(n + 1)/2 patches, which bounds the eigenvalues of the smoother times the matrix. Any damping
    # below 2 over that number keeps the preconditioner positive definite.
    if discretization.n == 2 or is_convex(discretization.mesh):
        return {
            "ksp_type": "richardson",
            "ksp_max_it": 1,
            "ksp_richardson_scale": 0.5 if discretization.n == 2 else 0.3,
        }
    # Linear forms miss the singular functions along re-entrant edges, so there the smoother must reach further.
    is_whitney = any(not basis.is_full and basis.space.degree == 1 for basis in layout.bases.values())
    return {
        "ksp_type": "chebyshev",
        "ksp_max_it": 5 if is_whitney else 3,
        "ksp_chebyshev_eigenvalues": "0.25,6" if is_whitney else "0.5,6",
    }


def _coarse_options(discretization: Discretization, size: int) -> dict[str, Any]:
    if size <= _EXACT_COARSE[discretization.n]:
        return DIRECT
    return {"ksp_type": "richardson", "ksp_max_it": 2, "ksp_norm_type": "none", "pc_type": "gamg"}


def _iterative_options(discretization: Discretization, layout: Layout, coarse_size: int) -> dict[str, Any]:
    levels = {
        "mg_levels": {"pc_type": "mat", **_smoother_options(discretization, layout)},
        "mg_coarse": _coarse_options(discretization, coarse_size),
    }
    return flatten(
        {
            "ksp_type": "cg",
            "ksp_rtol": 1e-10,
            "ksp_max_it": 1000,
            "ksp_norm_type": "unpreconditioned",
            "pc_type": "mg",
            **levels,
        }
    )


def _pin(matrix: PETSc.Mat, coarse: CoarseSpace | None, galerkin: PETSc.Mat | None) -> None:
    """Double the first diagonal entry, that of a mean on a face.

    For a load without a mean, that only fixes the constant.
    """
    first, end = matrix.getOwnershipRange()
    if first == 0 < end:
        entry = matrix.getValue(0, 0)
        matrix.setValue(0, 0, entry, addv=True)
        if coarse and galerkin:
            columns, row = coarse.prolongation.getRow(0)
            galerkin.setValues(columns, columns, entry * row[:, None] * row, addv=True)
    for changed in filter(None, (matrix, galerkin)):
        changed.assemble()


class Trace:
    """Solves for the face unknowns of "trace", and recovers the others cell by cell."""

    def __init__(
        self,
        discretization: Discretization,
        options: Mapping[str, Any],
        iterative: bool,
        local_solver: str,
        pinned: bool,
    ) -> None:
        layout = Layout(discretization)
        self._condensation = CONDENSATIONS[local_solver](discretization, layout)
        coarse = CoarseSpace(discretization, layout) if iterative and layout.sizes[1] else None
        matrix = self._condensation.assemble(coarse)
        galerkin = coarse.galerkin_matrix() if coarse else None
        if pinned:
            _pin(matrix, coarse, galerkin)
        matrix.setOption(PETSc.Mat.Option.SPD, True)
        if coarse is None or galerkin is None:
            options = over_direct(
                {"ksp_type": "cg", **options} if options.get("pc_type", "lu") not in ("lu", "cholesky") else options
            )
            if (
                discretization.n == 2
            ):  # approximate minimum fill orders a plane mesh as well as dissection does, and sooner
                options = (
                    {"mat_mumps_icntl_7": 2, **options}
                    if options.get("pc_factor_mat_solver_type") == "mumps"
                    else options
                )
            symmetric_storage = (options["pc_type"], options.get("pc_factor_mat_solver_type")) == ("cholesky", "mumps")
            self.linear = LinearSolver(matrix if symmetric_storage else matrix.convert("aij"), options)
            return

        uses_patches = options.get("mg_levels_pc_type", "mat") == "mat"
        if not uses_patches:  # few of PETSc's smoothers take symmetric blocks
            matrix = matrix.convert("aij")
            options = {
                "mg_levels_ksp_type": "chebyshev",
                "mg_levels_ksp_max_it": 2,
                "mg_levels_ksp_chebyshev_esteig": "0,0.1,0,1.1",
                **options,
            }

        def add_levels(pc: PETSc.PC) -> None:
            pc.setMGLevels(2)
            pc.setMGInterpolation(1, coarse.prolongation)
            pc.getMGCoarseSolve().setOperators(galerkin)
            if uses_patches:
                pc.getMGSmoother(1).setOperators(matrix, patch_smoother(discretization.mesh, layout, matrix))

        self.linear = LinearSolver(
            matrix, {**_iterative_options(discretization, layout, galerkin.getSize()[0]), **options}, add_levels
        )

    def solve(self, loads: Loads) -> tuple[Values, Convergence]:
        x, b = self.linear.matrix.createVecs()
        self._condensation.condense_load(loads, b)
        convergence = self.linear.solve(b, x)
        values = self._condensation.recover(x)
        return values, round_off_in_cells(
            convergence, values, lambda: self._condensation.recover(x + self.linear.correction)
        )
