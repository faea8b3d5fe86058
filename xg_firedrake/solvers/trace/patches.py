"""The smoother: additive Schwarz on the faces around each ridge, which is an edge in 3D and a vertex in 2D.

The functions that cost no strong penalty, and those that only the weak one sees, are sums of functions on such
patches. That is why the number of iterations does not depend on ρ.
"""

import itertools

import firedrake as fd
import numpy as np
from firedrake.petsc import PETSc
from scipy.linalg import lapack

from ...errors import SolverError
from ...mesh.nodes import global_numbers
from .layout import Layout, expand


def _patches(mesh: fd.MeshGeometry, layout: Layout) -> PETSc.Mat:
    """Return the incidence matrix of ridges and interior faces."""
    n = mesh.geometric_dimension
    ridges = fd.FunctionSpace(mesh, "CG" if n == 2 else "N1curl", 1)
    # A cell's edges are numbered like the pairs of faces that meet in them, and its vertices in reverse.
    pairs = list(itertools.combinations(range(n + 1), 2))[:: 1 if n == 3 else -1]
    numbers = global_numbers(ridges)[ridges.cell_node_map().values]
    return layout.incidence(numbers.ravel(), layout.cell_numbers[:, pairs].reshape(-1, 2), ridges.node_set.size)


def patch_smoother(mesh: fd.MeshGeometry, layout: Layout, matrix: PETSc.Mat) -> PETSc.Mat:
    """Return the sum of the inverses of `matrix` on all patches.

    As one matrix it is applied faster than patch by patch.
    """
    patches = _patches(mesh, layout)
    smoother = layout.symmetric_matrix(patches)
    starts, faces, _ = patches.getValuesCSR()
    local, positions = matrix, faces
    if layout.comm.size > 1:
        overlap, positions = np.unique(faces, return_inverse=True)
        (local,) = matrix.createSubMatrices([PETSc.IS().createBlock(layout.block, overlap, comm=PETSc.COMM_SELF)])

    unknowns, failed = expand(positions, layout.block), False
    for start, end in itertools.pairwise(starts.tolist()):
        if start < end:
            rows = unknowns[start:end].ravel()
            # Only the upper triangle is stored. LAPACK sees it, without a copy, as the lower one of the transpose.
            factor, info = lapack.dpotrf(local.getValues(rows, rows).T, lower=True, overwrite_a=True)
            inverse = lapack.dpotri(factor, lower=True, overwrite_c=True)[0]
            failed |= info != 0
            inverse = np.add(inverse, inverse.T, order="C").ravel()
            inverse[:: len(rows) + 1] /= 2
            smoother.setValuesBlocked(faces[start:end], faces[start:end], inverse, addv=True)
    smoother.assemble()
    if layout.comm.allreduce(int(failed)):
        raise SolverError(
            "The face system is not positive definite in floating point; use a less extreme rho, or 'direct'."
        )
    return smoother
