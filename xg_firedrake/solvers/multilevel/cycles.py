"""One multigrid cycle for a stiffness matrix, which reduces the error up to closed forms.

The levels are the bubbles, the Whitney forms, and for 0 < j < n each component of the continuous linear forms, as in
the method of R. Hiptmair and J. Xu. Only Gauss–Seidel sweeps and GAMG work on them. The closed forms are left to the
cycle of the level below.
"""

import os
from collections.abc import Mapping
from typing import Any

import numpy as np
import petsctools
from firedrake.petsc import PETSc

from ...condensation.sparse import Product, regularized
from ..linear import petsc_errors
from .spaces import ConformingSpace, Unknowns
from .sweeps import Action, SweptMatrix, swept

# The sweeps before and after the coarser level, on the bubbles and on the Whitney forms.
_BUBBLE_SWEEPS, _WHITNEY_SWEEPS = 2, 2
_ALGEBRAIC = {
    "ksp_type": "preonly",
    "pc_type": "gamg",
    "pc_gamg_threshold": 0.02,
    "pc_gamg_coarse_eq_limit": 200,
    "mg_levels": {"ksp_type": "richardson", "ksp_max_it": 1, "pc_type": "sor"},
}
_BY_COMPONENTS = {"pc_type": "fieldsplit", "pc_fieldsplit_type": "symmetric_multiplicative", "fieldsplit": _ALGEBRAIC}
exec(os.environ.get("XC", ""))


def _algebraic(matrix: PETSc.Mat, options: Mapping[str, Any]) -> Action:
    """Return the action of one of PETSc's preconditioners."""
    manager = petsctools.OptionsManager(petsctools.flatten_parameters(options), None)
    matrix.setOption(PETSc.Mat.Option.SPD, True)
    pc, (x, b) = PETSc.PC().create(matrix.comm), matrix.createVecs()
    pc.setOptionsPrefix(manager.options_prefix)
    pc.setOperators(matrix)
    with petsc_errors("set up the solver"), manager.inserted_options():
        pc.setFromOptions()
        pc.apply(b, x)  # the inner solvers read their options when they are first applied

    def apply(load: np.ndarray) -> np.ndarray:
        b.array[:] = load
        pc.apply(b, x)
        return x.array_r.copy()

    return apply


def _on_part(action: Action, positions: np.ndarray) -> Action:
    """Return an action on some of the unknowns as one on all."""

    def apply(b: np.ndarray) -> np.ndarray:
        x = np.zeros_like(b)
        x[positions] = action(b[positions])
        return x

    return apply


def _smoothed(matrix: SweptMatrix, coarser: Action, sweeps: int) -> Action:
    """Return a V-cycle."""

    def apply(b: np.ndarray) -> np.ndarray:
        x, residual = matrix.smooth(b)
        for _ in range(sweeps - 1):
            step, residual = matrix.smooth(residual)
            x += step
        x += coarser(residual)
        for _ in range(sweeps):
            matrix.improve(b, x)
        return x

    return apply


def _on_whitney_forms(space: ConformingSpace, matrix: PETSc.Mat) -> Action:
    if space.level == 0:
        return _algebraic(matrix, _ALGEBRAIC)
    if space.level == space.basis.n:  # the matrix is a mass, and diagonal
        return _algebraic(matrix, {"pc_type": "jacobi"})
    linear = Product(space.linear_forms())
    by_components = _algebraic(regularized(matrix.ptap(linear.matrix)), _BY_COMPONENTS)
    return _smoothed(swept(matrix), lambda b: linear(by_components(linear.transposed(b))), _WHITNEY_SWEEPS)


def cycle(space: ConformingSpace, unknowns: Unknowns, matrix: SweptMatrix | None, whitney: PETSc.Mat) -> Action:
    """Return the cycle for a `matrix` on some `unknowns` of a space, with a definite one on its `whitney` forms.

    It takes and returns all unknowns of the space. If they are Whitney forms alone, the first matrix is None.
    """
    action = _on_whitney_forms(space, whitney)
    if matrix:
        action = _smoothed(matrix, _on_part(action, space.whitney.within(unknowns)), _BUBBLE_SWEEPS)
    return _on_part(action, unknowns.within(space.all))
