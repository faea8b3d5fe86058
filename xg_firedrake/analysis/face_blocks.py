"""The part of a matrix that joins check variables with each other. It has one small block for each face.

Firedrake would assemble it with entries for all faces of both cells, which takes longer than an eigenproblem. So it is
read off from a few products: one for each unknown of a face, on all faces at once.
"""

import numpy as np
import scipy.sparse
from firedrake.petsc import PETSc

from .._support.backend import local_nodes
from ..formulations.system import System, discretization_of
from ..linalg.free_unknowns import FreeUnknowns
from ..linalg.sparse import Rows, expand
from ..methods.fields import CHECK_FIELDS


def _places(forms: System, free: FreeUnknowns, name: str) -> np.ndarray:
    """Return the places [face, unknown] of a check variable among this rank's free unknowns."""
    discretization = discretization_of(forms)
    space = discretization.spaces.of(name)
    on_cell = np.arange(space.finat_element.space_dimension()).reshape(discretization.n + 1, -1)
    nodes = discretization.faces.nodes(space, on_cell)[: local_nodes(discretization.faces.space)]
    places = free.places(forms.fields.index(name))[expand(nodes, space.block_size)]
    places = places.reshape(len(nodes), on_cell.shape[1] * space.block_size)
    return places[places[:, 0] >= 0]


def face_blocks(matrix: PETSc.Mat, forms: System, free: FreeUnknowns, *, inverted: bool = False) -> PETSc.Mat:
    """Return the blocks of a matrix on the check variables, or their inverses, with zeros for the cell fields."""
    probe, product = matrix.createVecs()
    first = matrix.getOwnershipRange()[0]
    entries = scipy.sparse.csr_array((probe.local_size, probe.size))
    for name in filter(CHECK_FIELDS.__contains__, forms.fields):
        places = _places(forms, free, name)
        blocks = np.empty((*places.shape, places.shape[1]))
        for column in range(places.shape[1]):
            probe.zeroEntries()
            probe.array[places[:, column]] = 1
            matrix.mult(probe, product)
            blocks[:, :, column] = product.array_r[places]
        values = np.linalg.inv(blocks) if inverted else blocks
        rows, columns = np.broadcast_arrays(places[:, :, None], first + places[:, None, :])
        entries += scipy.sparse.csr_array((values.ravel(), (rows.ravel(), columns.ravel())), shape=entries.shape)
    return Rows(entries.indptr, entries.indices, entries.data).matrix(matrix.getSizes(), free.space.comm)
