"""The number of harmonic forms under boundary conditions: the dimension of the cohomology relative to the essential
part.
"""

import itertools

import firedrake as fd
import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import minimum_spanning_tree

from .._support.backend import cell_nodes, global_numbers
from .geometry import is_surface
from .nodes import face_space
from .periodicity import is_periodic
from .simplices import face_corners, simplex_numbers
from .topology import absolute_betti_numbers, components, connected_pieces

_PRIME = 2**31 - 1


def _rank(matrix: np.ndarray) -> int:
    """Return the rank of an integer matrix with few columns, by elimination modulo a large prime."""
    matrix, rank = matrix % _PRIME, 0
    while (matrix := matrix[matrix.any(axis=1)]).size:
        column = matrix[0].argmax()
        matrix, rank = (matrix * matrix[0, column] - np.outer(matrix[:, column], matrix[0])) % _PRIME, rank + 1
    return rank


def _kernel_dimension(relations: coo_array, zero: np.ndarray) -> int:
    """Return the dimension of the x with ``relations @ x = 0`` that vanish on `zero`. The relations have entries ±1.

    A relation with one unknown left determines it. When there is none, an unknown becomes a new parameter. In the
    end all of x is linear in a few parameters, and the relations give a small system for those.
    """
    matrix, pattern = relations.tocsr(), abs(relations).tocsr()
    unknown, values = ~zero, np.zeros((len(zero), 0), dtype=np.int64)
    while unknown.any():
        left = pattern @ unknown.astype(np.int64)
        ready = matrix[np.flatnonzero(left == 1)]
        if ready.shape[0]:
            signed_index = ready @ (unknown * np.arange(1, len(zero) + 1))
            solved = np.abs(signed_index) - 1
            values[solved] = -np.sign(signed_index)[:, None] * (ready @ values) % _PRIME
        else:
            solved = np.array([unknown.argmax()])
            values = np.column_stack([values, np.arange(len(zero)) == solved])
        unknown[solved] = False
    return values.shape[1] - _rank(matrix @ values)


def _glued(face_numbers: np.ndarray, size: int) -> np.ndarray:
    """Number the simplices [cell, face, simplex] of `size` vertices, which cells share only through their faces."""
    n = face_numbers.shape[1] - 1
    subsets = list(itertools.combinations(range(n), size))
    (in_cell,) = simplex_numbers(face_corners(n)[:, subsets].reshape(-1, size))
    of_faces = face_numbers[..., None] * len(subsets) + np.arange(len(subsets))
    of_cells = np.arange(len(face_numbers))[:, None] * (in_cell.max() + 1) + in_cell + of_faces.max() + 1
    return components(np.column_stack([of_faces.ravel(), of_cells.ravel()]), of_cells.max() + 1)[1][of_faces]


def _relative_counts(faces: np.ndarray, natural: np.ndarray, cuts: np.ndarray) -> tuple[int, int]:
    """Return dim H¹ and the Euler characteristic, for the numbers of the `faces` [cell, face] and two kinds of them.

    By Lefschetz duality, k-cochains are the (n − k)-simplices that do not lie in a natural face.
    """
    cells, n = len(faces), faces.shape[1] - 1
    faces[cuts] = faces.max() + 1 + np.arange(cuts.sum())  # each side of a cut is a face of its own
    faces = np.unique(faces, return_inverse=True)[1].reshape(cuts.shape)
    euler, numbering = cells, {}
    for size in range(n, 0, -1):
        numbers = _glued(faces, size)
        free = ~np.isin(np.arange(numbers.max() + 1), numbers[natural])
        euler += (-1) ** (n + 1 - size) * int(free.sum())
        numbering[size] = numbers, free
    (face_numbers, free_faces), (ridge_numbers, free_ridges) = numbering[n], numbering[n - 1]

    # A cocycle is fixed, up to a coboundary, by making it zero on a spanning forest of the cells and the outside.
    face_numbers = face_numbers.ravel()
    first = np.unique(face_numbers, return_index=True)[1]
    last = len(face_numbers) - 1 - np.unique(face_numbers[::-1], return_index=True)[1]
    neighbours = np.column_stack([first // (n + 1), np.where(first == last, cells, last // (n + 1))])
    (candidates,) = free_faces.nonzero()
    candidates = candidates[np.unique(neighbours[candidates], axis=0, return_index=True)[1]]
    graph = coo_array((candidates + 1.0, neighbours[candidates].T.astype(np.int32)), shape=(cells + 1,) * 2)
    zero = ~free_faces
    zero[minimum_spanning_tree(graph).data.astype(int) - 1] = True

    ridges = ridge_numbers.reshape(-1, n)[first]
    signs = free_ridges[ridges] * (-1) ** np.arange(n)
    relations = coo_array((signs.ravel(), (ridges.ravel(), np.repeat(np.arange(len(ridges)), n))))
    return _kernel_dimension(relations, zero), euler


def harmonic_counts(
    mesh: fd.MeshGeometry, natural: np.ndarray, essential: np.ndarray, cuts: np.ndarray, rigid: np.ndarray
) -> tuple[int, ...]:
    """Return the number of harmonic k-forms for each k.

    `natural` and `essential` select boundary faces, or among the `cuts`. The pieces of the domain that contain a
    `rigid` cell have no harmonic forms. One rank sees all cells for mixed conditions, cuts, periods and surfaces.
    """
    comm, n, faces = mesh.comm, mesh.topological_dimension, face_space(mesh)
    count, pieces = connected_pieces(faces, cuts)
    cell_faces = cell_nodes(faces)
    selections = natural[cell_faces].any(axis=1), essential[cell_faces].any(axis=1), rigid
    by_piece = np.array([np.bincount(pieces[cells], minlength=count) for cells in selections])
    has_natural, has_essential, is_rigid = comm.allreduce(by_piece).astype(bool)
    if is_rigid.all():
        return (0,) * (n + 1)
    is_mixed = is_rigid.any() or (has_natural.any() and has_essential.any())
    if not (is_mixed or is_periodic(mesh) or is_surface(mesh) or comm.allreduce(int(cuts.any()))):
        return absolute_betti_numbers(faces, count, pieces)[:: 1 if has_natural.any() else -1]

    lowest, highest = int((~is_rigid & ~has_essential).sum()), int((~is_rigid & ~has_natural).sum())
    if n == 1:
        return lowest, highest
    gathered = [comm.gather(table[cell_faces[~is_rigid[pieces]]]) for table in (global_numbers(faces), natural, cuts)]
    first, euler = comm.bcast(_relative_counts(*map(np.concatenate, gathered)) if comm.rank == 0 else None)
    return (lowest, first, highest) if n == 2 else (lowest, first, euler - lowest + first + highest, highest)
