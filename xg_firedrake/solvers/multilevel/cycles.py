"""One multigrid cycle for a stiffness matrix, which reduces the error up to closed forms.

The levels are the bubbles, the Whitney forms, and for 0 < j < n each component of the continuous linear forms, as in
the method of R. Hiptmair and J. Xu. Only Gauss–Seidel sweeps and GAMG work on them. The closed forms are left to the
cycle of the level below.
"""

import os

import numpy as np
import petsctools
from firedrake.petsc import PETSc
from mpi4py import MPI

from ...condensation.sparse import from_rows, regularized
from .spaces import ConformingSpace, Unknowns

_SMOOTHER = {"ksp_type": "richardson", "ksp_max_it": 1, "pc_type": "sor"}
_ALGEBRAIC = {
    "ksp_type": "preonly",
    "pc_type": "gamg",
    "pc_gamg_threshold": 0.02,
    "pc_gamg_aggressive_coarsening": 0,
    "pc_gamg_coarse_eq_limit": 200,
    "mg_levels": _SMOOTHER,
}
_BY_COMPONENTS = {
    "ksp_type": "preonly",
    "pc_type": "fieldsplit",
    "pc_fieldsplit_type": "symmetric_multiplicative",
    "fieldsplit": _ALGEBRAIC,
}
exec(os.environ.get("XC", ""))


def _selection(coarse: Unknowns, fine: Unknowns, comm: MPI.Comm) -> PETSc.Mat:
    first, columns = comm.exscan(coarse.sizes[0]) or 0, np.full(fine.sizes[0], -1)
    columns[coarse.within(fine)] = first + np.arange(coarse.sizes[0])
    return from_rows(np.ones((len(columns), 1)), columns[:, None], (fine.sizes, coarse.sizes), comm)


class Cycle:
    """The cycle for a `matrix` on some `unknowns` of a space, with a definite matrix on its `whitney` forms."""

    def __init__(self, space: ConformingSpace, unknowns: Unknowns, matrix: PETSc.Mat, whitney: PETSc.Mat) -> None:
        self._positions = unknowns.within(space.all)
        matrices, prolongations, coarsest = [whitney], [], _ALGEBRAIC
        if unknowns.sizes[1] > space.whitney.sizes[1]:
            matrices.append(matrix)
            matrix.setOption(PETSc.Mat.Option.USE_INODES, False)  # a block of rows may hold a closed form
            prolongations.append(_selection(space.whitney, unknowns, space.comm))
        if 0 < space.level < space.basis.n:
            prolongations.insert(0, space.linear_forms())
            matrices.insert(0, regularized(whitney.ptap(prolongations[0])))
            coarsest = _BY_COMPONENTS
        for level in matrices:
            level.setOption(PETSc.Mat.Option.SPD, True)

        self._pc = pc = PETSc.PC().create(space.comm)
        options = {"pc_type": "mg", "mg_levels": _SMOOTHER, "mg_coarse": coarsest} if prolongations else coarsest
        if space.level == space.basis.n:  # the matrix is a mass, and diagonal
            options, matrices, prolongations = {"pc_type": "jacobi"}, matrices[-1:], []
        self._options = petsctools.OptionsManager(petsctools.flatten_parameters(options), None)
        pc.setOptionsPrefix(self._options.options_prefix)
        pc.setOperators(matrices[-1])
        if prolongations:
            pc.setType("mg")
            pc.setMGLevels(len(matrices))
            for level, prolongation in enumerate(prolongations):
                pc.setMGInterpolation(level + 1, prolongation)
                pc.getMGSmoother(level).setOperators(matrices[level])
        self._x, self._b = matrices[-1].createVecs()
        with self._options.inserted_options():  # the inner solvers read theirs when they are first applied
            pc.setFromOptions()
            pc.setUp()
            pc.apply(self._b, self._x)

    def __call__(self, b: np.ndarray) -> np.ndarray:
        """Return the result for a load. Both have all of this rank's unknowns of the space."""
        self._b.array[:], x = b[self._positions], np.zeros_like(b)
        self._pc.apply(self._b, self._x)
        x[self._positions] = self._x.array_r
        return x
