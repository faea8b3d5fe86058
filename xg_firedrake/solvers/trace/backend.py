"""The global system of "trace", solved directly or by conjugate gradients with a multilevel preconditioner."""

import functools
from collections.abc import Mapping
from typing import Any

import firedrake as fd
from firedrake.petsc import PETSc

from ...condensation.dense import DenseCondensation
from ...condensation.layout import Layout
from ...condensation.slate import SlateCondensation, embedding
from ...formulations.system import unknowns
from ...methods.discretization import Discretization
from ...methods.fields import FLUX_FIELDS
from ...methods.values import Loads, Values, join, separate
from ..linear import Convergence, LinearSolver, over_direct
from ..round_off import is_doubtful
from .coarse import CoarseSpace
from .multigrid import multigrid_solver
from .plan import CoarsePlan

CONDENSATIONS: dict[str, type[DenseCondensation | SlateCondensation]] = {
    "dense": DenseCondensation,
    "slate": SlateCondensation,
}


def _plain_solver(matrix: PETSc.Mat, n: int, options: Mapping[str, Any]) -> LinearSolver:
    """Return MUMPS, or the solver that the user's options name."""
    options = over_direct(options, krylov="cg")
    uses_mumps = options.get("pc_factor_mat_solver_type") == "mumps"
    if uses_mumps and n == 2:  # approximate minimum fill orders a plane mesh as well as dissection does, and sooner
        options = {"mat_mumps_icntl_7": 2, **options}
    return LinearSolver(matrix if uses_mumps and options["pc_type"] == "cholesky" else matrix.convert("aij"), options)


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
        plan: CoarsePlan | None,
        local_solver: str,
        pinned: bool,
    ) -> None:
        self._discretization, self._layout = discretization, (layout := Layout(discretization))
        self._condensation = CONDENSATIONS[local_solver](discretization, layout)
        coarse = CoarseSpace(discretization, layout, plan) if plan and layout.sizes[1] else None
        matrix = self._condensation.assemble(coarse)
        galerkin = coarse.galerkin_matrix() if coarse else None
        if pinned:
            _pin(matrix, coarse, galerkin)
        if not coarse and is_doubtful(discretization, "trace"):
            # The weak penalty alone fixes some combinations of the fluxes, on which the cell fields do not depend.
            # Where it is lost in round-off their pivots may vanish, and MUMPS must be free to set those aside.
            options = {"mat_mumps_icntl_24": 1, "mat_mumps_cntl_3": 1e-30, **options}
        else:
            matrix.setOption(PETSc.Mat.Option.SPD, True)
        if coarse:
            self.linear = multigrid_solver(discretization, layout, matrix, coarse, galerkin, options)
        else:
            self.linear = _plain_solver(matrix, discretization.n, options)

    @functools.cached_property
    def _fluxes(self) -> tuple[tuple[str, ...], fd.FunctionSpace, PETSc.Mat]:
        """The names of the face unknowns of the UFL form, their space, and the embedding of the global ones in it."""
        names = tuple(name for name in unknowns(self._discretization, "trace") if name in FLUX_FIELDS)
        space = fd.MixedFunctionSpace([self._discretization.spaces.of(name) for name in names])
        return names, space, embedding(self._discretization, self._layout, space)

    def solve(self, loads: Loads) -> tuple[Values, Convergence]:
        """Return σ, ξ and u, and those of the fluxes that have loads."""
        x, b = self.linear.matrix.createVecs()
        self._condensation.condense_load({name: loads[name] for name in loads if name not in FLUX_FIELDS}, b)
        if with_fluxes := bool(loads.keys() & FLUX_FIELDS):
            names, space, matrix = self._fluxes
            with join(fd.Cofunction(space.dual()), names, loads).dat.vec_ro as on_faces:
                matrix.multTransposeAdd(-on_faces, b, b)
        convergence = self.linear.solve(b, x)
        values = self._condensation.recover(x)
        if with_fluxes:
            with (fluxes := fd.Function(space)).dat.vec_wo as on_faces:
                matrix.mult(x, on_faces)
            values |= {
                name: flux for name, flux in separate(self._discretization, names, fluxes).items() if name in loads
            }
        return values, convergence
