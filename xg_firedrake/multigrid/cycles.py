"""One multigrid cycle for a stiffness matrix, which reduces the error up to closed forms.

The levels are the given unknowns, the Whitney forms, and for 0 < j < n each component of the continuous linear forms,
as in the method of Hiptmair and Xu. Only Gauss–Seidel sweeps and GAMG work on them. The closed forms are left to the
cycle for the forms of one degree less.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
import petsctools
from firedrake.petsc import PETSc

from ..linalg.ksp import petsc_errors
from ..linalg.sparse import Product, Rows, regularized
from .conforming_spaces import ConformingSpace, Unknowns
from .gauss_seidel import Action, SweptMatrix, swept

# The sweeps before and after the coarser level.
_SWEEPS = 2
_ALGEBRAIC = {
    "ksp_type": "preonly",
    "pc_type": "gamg",
    "pc_gamg_threshold": 0.02,
    "pc_gamg_coarse_eq_limit": 200,
    "mg_levels": {"ksp_type": "richardson", "ksp_max_it": 1, "pc_type": "sor"},
}
_BY_COMPONENTS = {"pc_type": "fieldsplit", "pc_fieldsplit_type": "symmetric_multiplicative", "fieldsplit": _ALGEBRAIC}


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


def _below(action: Action, prolongation: PETSc.Mat) -> Action:
    """Return an action on a coarser level as one on the finer."""
    product = Product(prolongation)
    return lambda b: product(action(product.transposed(b)))


def _on_whitney_forms(space: ConformingSpace, rows: Rows) -> Action:
    matrix = rows.matrix((space.whitney.sizes,) * 2, space.comm)
    if space.level == 0:
        return _algebraic(matrix, _ALGEBRAIC)
    if space.level == space.basis.n:  # the matrix is a mass, and diagonal
        return _algebraic(matrix, {"pc_type": "jacobi"})
    linear = space.linear_forms()
    by_components = _algebraic(regularized(matrix.ptap(linear)), _BY_COMPONENTS)
    return swept(rows, space.comm).cycle(_below(by_components, linear), _SWEEPS)


def cycle(space: ConformingSpace, unknowns: Unknowns, matrix: SweptMatrix | None, whitney: Rows) -> Action:
    """Return the cycle for a `matrix` on some `unknowns` of a space, with a definite one on its `whitney` forms.

    It takes and returns all unknowns of the space. If they are Whitney forms alone, the first matrix is None.
    """
    action = _on_whitney_forms(space, whitney)
    if matrix:
        action = matrix.cycle(_below(action, space.whitney_forms(unknowns)), _SWEEPS)
    return _on_part(action, unknowns.within(space.all))
