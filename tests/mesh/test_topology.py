import itertools

import firedrake as fd
import numpy as np
import pytest
from firedrake.mesh import plex_from_cell_list
from support import mesh

import xg_firedrake as xg

BETTI = {
    "square": (1, 0, 0),
    "lshape": (1, 0, 0),
    "frame": (1, 1, 0),
    "cube": (1, 0, 0, 0),
    "fichera": (1, 0, 0, 0),
    "tunnel": (1, 1, 0, 0),
    "cavity": (1, 0, 1, 0),
}


@pytest.mark.parametrize("name", BETTI)
def test_betti_numbers_of_known_domains(name):
    assert xg.betti_numbers(mesh(name)) == BETTI[name]


def by_linear_algebra(cells):
    """The homology of the open domain is that of the complex relative to its boundary, in reverse order."""
    n = cells.shape[1] - 1
    cells = [tuple(sorted(cell)) for cell in cells.tolist()]
    faces = [face for cell in cells for face in itertools.combinations(cell, n)]
    boundary = [face for face in faces if faces.count(face) == 1]

    def parts(simplices, size):
        return {part for simplex in simplices for part in itertools.combinations(simplex, size)}

    inner = [sorted(parts(cells, j + 1) - parts(boundary, j + 1)) for j in range(n + 1)]
    ranks = [0] * (n + 2)
    for j in range(1, n + 1):
        row, matrix = (
            {simplex: i for i, simplex in enumerate(inner[j - 1])},
            np.zeros((len(inner[j - 1]) + 1, len(inner[j]) + 1)),
        )
        for (column, simplex), i in itertools.product(enumerate(inner[j]), range(j + 1)):
            if (face := simplex[:i] + simplex[i + 1 :]) in row:
                matrix[row[face], column] = (-1) ** i
        ranks[j] = np.linalg.matrix_rank(matrix)
    return tuple(len(inner[j]) - ranks[j] - ranks[j + 1] for j in reversed(range(n + 1)))


@pytest.mark.parametrize(("n", "kept", "seed"), list(itertools.product((2, 3), (0.5, 0.8, 0.95), range(3))))
def test_random_domains_with_pieces_holes_and_pinches(n, kept, seed):
    whole = fd.UnitSquareMesh(9, 9) if n == 2 else fd.UnitCubeMesh(4, 4, 4)
    cells = whole.coordinates.cell_node_map().values
    used, cells = np.unique(cells[np.random.default_rng(seed).uniform(size=len(cells)) < kept], return_inverse=True)
    cells = cells.reshape(-1, n + 1)
    domain = fd.Mesh(plex_from_cell_list(n, cells, whole.coordinates.dat.data_ro[used], fd.COMM_WORLD))
    assert xg.betti_numbers(domain) == by_linear_algebra(cells)
