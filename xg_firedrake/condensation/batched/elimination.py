"""Elimination in many small symmetric matrices at once, by the kernels in elimination.c.

The matrices need no pivoting: in each, a positive definite block comes first and leaves a negative definite one.
Each lane of the processor's vectors has one matrix of a group. NumPy would call LAPACK for each step and
each matrix, which at these sizes is several times slower.
"""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..._support.backend import call_c

_KERNELS = Path(__file__).with_suffix(".c")


class LinkBlocks(NamedTuple):
    """One link's share of the matrices of some cells. Their unknowns are σ, ξ, u, and then λ face by face.

    Attributes:
        mass, coupling: The cell terms [cell, row, column] of the link's partner with itself and with u.
        of_partner, of_u: Their traces p and v [cell, face, mode, function].
        weights: The factors [cell, face, term] of the products pp, pv, vv, pλ, vλ and λλ on the faces.
    """

    mass: np.ndarray
    coupling: np.ndarray
    of_partner: np.ndarray
    of_u: np.ndarray
    weights: np.ndarray


def _aligned(*shape: int) -> np.ndarray:
    """Return an empty array that starts with a cache line, so that no vector lies in two."""
    size = math.prod(shape)
    array = np.empty(size + 8)
    return array[-array.ctypes.data % 64 // 8 :][:size].reshape(shape)


def _workspace(size: int) -> np.ndarray:
    return _aligned(call_c(_KERNELS, "workspace", size))


def _factor_shape(cell_count: int, size: int) -> tuple[int, int, int]:
    lanes = call_c(_KERNELS, "lanes")
    return -(-cell_count // lanes), size * (size + 1) // 2, lanes


def empty_factors(cell_count: int, size: int) -> np.ndarray:
    """Return room for the factors [group, entry, cell of the group] of local problems of some `size`."""
    return _aligned(*_factor_shape(cell_count, size))


def factors_of(factors: np.ndarray, cells: slice) -> np.ndarray:
    """Return the factors of some cells that start a group."""
    lanes = factors.shape[2]
    return factors[cells.start // lanes : -(-cells.stop // lanes)]


def condense(links: Sequence[LinkBlocks], reaction: np.ndarray | None, factors: np.ndarray) -> tuple[np.ndarray, bool]:
    """Write the `factors` of the local problems. Return minus the Schur complements, and whether all were regular."""
    links = [LinkBlocks(*(np.ascontiguousarray(array, dtype=float) for array in link)) for link in links]
    cells, faces, _, u = links[0].of_u.shape
    table = []
    local = u
    block = 0
    for link in links:
        modes, size = link.of_partner.shape[2:]
        shapes = [(size, size), (size, u), (faces, modes, size), (faces, modes, u), (faces, 6)]
        if [array.shape for array in link] != [(cells, *shape) for shape in shapes]:
            raise ValueError(f"The shapes {[array.shape for array in link]} do not fit.")
        table.append([size, modes, local - u, block, *(array.ctypes.data for array in link)])
        local += size
        block += modes
    if factors.shape != _factor_shape(cells, local):
        raise ValueError(f"Factors of the shape {factors.shape} do not fit.")
    schurs = np.empty((cells, faces * block, faces * block))
    sizes = (cells, faces, block, u, len(links))
    reactions = np.ascontiguousarray(np.empty(0) if reaction is None else reaction)
    arrays = (reactions, factors, schurs, _workspace(local + faces * block))
    failures = call_c(_KERNELS, "condense", *sizes, np.array(table, dtype=np.uint64), reaction is not None, *arrays)
    return schurs, failures == 0


def solve_each(factors: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    """Return the solutions of the local problems with the `factors` of `condense`, for `vectors` [cell, n]."""
    vectors = np.array(vectors, dtype=float, order="C")
    if factors.shape != _factor_shape(*vectors.shape):
        raise ValueError(f"The shapes {factors.shape} and {vectors.shape} do not fit.")
    call_c(_KERNELS, "solve", *vectors.shape, factors, vectors)
    return vectors


def invert(matrices: np.ndarray) -> bool:
    """Invert symmetric matrices [cell, n, n] in place, from their lower triangles. Return whether all were definite."""
    count, size, _ = matrices.shape
    return call_c(_KERNELS, "invert", count, size, matrices, _workspace(2 * size)) == 0
