"""The smoother: additive Schwarz on the faces around each ridge, which is an edge in 3D and a vertex in 2D.

The functions that cost no strong penalty, and those that only the weak one sees, are sums of functions on such
patches. That is why the number of iterations does not depend on ρ.
"""

from collections.abc import Iterator

import firedrake as fd
import numpy as np
from firedrake.petsc import PETSc

from ...backend import cell_nodes, global_numbers, local_nodes
from ...condensation.elimination import invert
from ...condensation.layout import Layout
from ...condensation.sparse import dense_parts, expand
from ...errors import RoundOffError
from ...mesh.ridges import Ridges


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
        entries, step = starts[:-1][sizes == size, None] + np.arange(size), max(1, 50_000 // (size * block) ** 2)
        yield from (entries[first : first + step] for first in range(0, len(entries), step))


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

    definite = True
    for entries in _batches(starts, layout.block):
        unknowns = expand(positions[entries], layout.block).reshape(len(entries), -1)
        matrices = dense_parts(local, unknowns)
        definite &= invert(matrices)
        smoother.setValuesBlockedRCV(faces[entries], faces[entries], matrices.reshape(len(entries), -1), addv=True)
    smoother.assemble()
    if layout.comm.allreduce(int(not definite)):
        raise RoundOffError(
            "The iterative solver's patches are not positive definite in floating point, so try 'direct'"
        )
    return smoother
