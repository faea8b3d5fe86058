"""Straight simplices as arrays [..., vertex, axis]: their parts, sizes and shapes. Triangles may lie in ℝ³."""

import itertools
from typing import NamedTuple

import numpy as np

from ..errors import InputError

# The simplices of each dimension, as UFL names them and as their plural.
CELL_NAMES = {1: "interval", 2: "triangle", 3: "tetrahedron"}
PLURALS = {1: "intervals", 2: "triangles", 3: "tetrahedra"}


def face_corners(n: int) -> np.ndarray:
    """Return the local vertices [face, corner] of a cell's faces.

    Face i is opposite vertex i, except on an interval, where it is that vertex.
    """
    return np.array([[j for j in range(n + 1) if (j != i) == (n > 1)] for i in range(n + 1)])


def subsimplices(corners: int, size: int) -> np.ndarray:
    """Return the local vertices [subsimplex, vertex] of all parts of a simplex that have `size` of its `corners`."""
    return np.array(list(itertools.combinations(range(corners), size)), dtype=int).reshape(-1, size)


def simplex_numbers(*tables: np.ndarray) -> list[np.ndarray]:
    """Number the simplices in several tables, so that equal sets of vertices get equal numbers."""
    rows = np.sort(np.concatenate(tables), axis=1)
    order = np.lexsort(rows.T)
    numbers = np.empty(len(rows), dtype=np.int64)
    numbers[order] = np.concatenate([[0], np.cumsum((rows[order][1:] != rows[order][:-1]).any(axis=1))])
    return np.split(numbers, np.cumsum([len(table) for table in tables[:-1]]))


def coincident(points: np.ndarray, size: float, offset: float = 0.382) -> tuple[np.ndarray, np.ndarray]:
    """Sort points into bins of a `size`. Return the first point of each bin, and the bin of each point.

    The offset keeps round coordinates away from the borders of the bins. SciPy's KDTree is of no use here: it recurses
    without end once a Firedrake kernel has turned off subnormal numbers.
    """
    _, first, bins = np.unique(np.floor(points / size + offset), axis=0, return_index=True, return_inverse=True)
    return first, bins.ravel()


def parities(orders: np.ndarray) -> np.ndarray:
    """Return the sign of the permutation that sorts each row."""
    first, second = subsimplices(orders.shape[-1], 2).T
    return np.sign(orders[..., second] - orders[..., first]).prod(axis=-1)


def flipped(cells: np.ndarray, which: np.ndarray) -> np.ndarray:
    """Return an array [cell, vertex, ...] with the first two vertices of some cells exchanged."""
    result = cells.copy()
    result[which, :2] = cells[which, 1::-1]
    return result


def _by_entries(matrices: np.ndarray) -> np.ndarray:
    """Return a stack of small matrices as [row, column, ...], on which NumPy's loops are long."""
    return np.ascontiguousarray(np.moveaxis(matrices, (-2, -1), (0, 1)))


def diameters(simplices: np.ndarray) -> np.ndarray:
    """Return the longest edge of each simplex."""
    edges = itertools.combinations(_by_entries(simplices), 2)
    return np.sqrt(np.max([((start - end) ** 2).sum(axis=0) for start, end in edges], axis=0))


def jacobians(simplices: np.ndarray) -> np.ndarray:
    """Return the Jacobians [..., axis, reference axis] of the maps from the reference simplex."""
    return (simplices[..., 1:, :] - simplices[..., :1, :]).swapaxes(-1, -2)


def _adjugate_row(a: np.ndarray, i: int) -> list[np.ndarray]:
    if len(a) == 2:
        return [a[1, 1], -a[0, 1]] if i == 0 else [-a[1, 0], a[0, 0]]
    return [a[j - 2, i - 2] * a[j - 1, i - 1] - a[j - 1, i - 2] * a[j - 2, i - 1] for j in range(3)]


def _by_cofactors(a: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the determinants of matrices `_by_entries`, and which are so thin that pivoting keeps more digits."""
    scales = (np.array(_adjugate_row(a, 0)) * a[:, 0]).sum(axis=0)
    return scales, np.abs(scales) <= 1e-3 * np.abs(a).max(axis=(0, 1)) ** len(a)


def _suits_cofactors(matrices: np.ndarray) -> bool:
    """Return whether there are many small square matrices, on which LAPACK is several times slower."""
    return matrices.ndim > 2 and matrices.shape[-2:] in ((2, 2), (3, 3))


def determinants(matrices: np.ndarray) -> np.ndarray:
    """Return the determinants of Jacobians, or on a surface the factors by which they enlarge areas."""
    if matrices.shape[-2:] == (3, 2):
        return np.linalg.norm(np.cross(matrices[..., 0], matrices[..., 1]), axis=-1)
    if not _suits_cofactors(matrices):
        return np.linalg.det(matrices)
    scales, is_thin = _by_cofactors(_by_entries(matrices))
    scales[is_thin] = np.linalg.det(matrices[is_thin])
    return scales


def _inverses(matrices: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the inverses and the determinants of square matrices."""
    if not _suits_cofactors(matrices):
        return np.linalg.inv(matrices), np.linalg.det(matrices)
    a = _by_entries(matrices)
    scales, is_thin = _by_cofactors(a)
    adjugates = np.array([_adjugate_row(a, i) for i in range(len(a))])
    inverses = np.ascontiguousarray(np.moveaxis(adjugates / np.where(is_thin, 1, scales), (0, 1), (-2, -1)))
    inverses[is_thin] = np.linalg.inv(matrices[is_thin])
    scales[is_thin] = np.linalg.det(matrices[is_thin])
    return inverses, scales


class Derivatives(NamedTuple):
    """The Jacobians [..., axis, reference axis] of maps from the reference cell, their left inverses and determinants.

    On a surface a determinant is negative where the map reverses the orientation.
    """

    jacobians: np.ndarray
    inverses: np.ndarray
    determinants: np.ndarray

    @classmethod
    def of(cls, matrices: np.ndarray, orientations: np.ndarray | int = 1) -> "Derivatives":
        """Return the derivatives with these Jacobians, and on a surface these `orientations`, each −1 or 1."""
        if matrices.shape[-1] == matrices.shape[-2]:
            return cls(matrices, *_inverses(matrices))
        first, second = matrices[..., 0], matrices[..., 1]
        normals = np.cross(first, second)
        squares = (normals**2).sum(axis=-1)
        inverses = np.stack([np.cross(second, normals), np.cross(normals, first)], axis=-2) / squares[..., None, None]
        return cls(matrices, inverses, orientations * np.sqrt(squares))


def left_inverses(matrices: np.ndarray) -> np.ndarray:
    """Return the inverses of square matrices, or the pseudo-inverses of those with three rows and two columns."""
    return Derivatives.of(matrices).inverses


def in_own_planes(simplices: np.ndarray, orientations: np.ndarray | int = 1) -> np.ndarray:
    """Return triangles or edges in ℝ³ as congruent ones in ℝ², the triangles with these `orientations`."""
    edges = simplices - simplices[..., :1, :]
    tangents = edges[..., 1:2, :] / np.linalg.norm(edges[..., 1:2, :], axis=-1, keepdims=True)
    along, across = (edges * tangents).sum(axis=-1), np.linalg.norm(np.cross(tangents, edges), axis=-1)
    across[..., :2] = 0
    return np.stack([along, across * np.asarray(orientations)[..., None]], axis=-1)


def is_degenerate(simplices: np.ndarray) -> np.ndarray:
    """Return whether each simplex has zero volume, to round-off."""
    return np.abs(determinants(jacobians(simplices))) <= 1e-13 * diameters(simplices) ** (simplices.shape[-2] - 1)


def face_sides(simplices: np.ndarray) -> np.ndarray:
    """Return on which side, −1 or 1, of each of its faces a simplex lies, for the order that their corners have.

    On a surface that is for the orientation which the order of the simplex's own corners gives it.
    """
    return np.sign(determinants(jacobians(simplices)))[:, None] * (-1) ** np.arange(simplices.shape[1])


def barycentric_gradients(simplices: np.ndarray) -> np.ndarray:
    """Return the gradients [..., vertex, axis] of the barycentric coordinates. Their lengths are 1 / height."""
    gradients = left_inverses(jacobians(simplices))
    return np.concatenate([-np.einsum("...ia->...a", gradients)[..., None, :], gradients], axis=-2)


def heights(simplices: np.ndarray) -> np.ndarray:
    """Return the height [..., face] of each simplex over each of its faces."""
    gradients = barycentric_gradients(simplices)
    return np.einsum("...a,...a", gradients, gradients) ** -0.5


def qualities(simplices: np.ndarray) -> np.ndarray:
    """Return n times the inradius over the circumradius, which is 1 for a regular simplex."""
    gradients = barycentric_gradients(simplices)
    inverse_inradii = np.linalg.norm(gradients, axis=-1).sum(axis=-1)
    centres = np.einsum("...ia,...i->...a", gradients[..., 1:, :], (jacobians(simplices) ** 2).sum(axis=-2) / 2)
    return (simplices.shape[-2] - 1) / (inverse_inradii * np.linalg.norm(centres, axis=-1))


def refuse_any(
    simplices: np.ndarray, bad: np.ndarray, what: str, remedy: str = "repair or regenerate the mesh"
) -> None:
    """Raise if any of the `simplices` are `bad`, with how many "it" has and where the first is."""
    if bad.any():
        where = ", ".join(f"{x:.6g}" for x in simplices[bad.argmax()].mean(axis=0))
        raise InputError(f"it has {bad.sum()} {what}, the first near ({where}); {remedy}")


def kuhn_simplices(n: int) -> np.ndarray:
    """Return the corners [simplex, vertex, axis] of the unit cube's simplices, one for each order of the axes."""
    steps = np.eye(n + 1, n, -1, dtype=int)
    return np.array([steps[[0, *order]].cumsum(axis=0) for order in itertools.permutations(range(1, n + 1))])


def subdivision(n: int, parts: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the barycentric points of a simplex that is divided into partsⁿ equal ones, and the corners of those."""
    # The simplex is the part of a cube where the coordinates descend.
    small = (np.indices((parts,) * n).reshape(n, -1).T[:, None, None] + kuhn_simplices(n)).reshape(-1, n + 1, n)
    small = small[(np.diff(small) <= 0).all(axis=(1, 2))]
    points, corners = np.unique(small.reshape(-1, n), axis=0, return_inverse=True)
    return -np.diff(points, prepend=parts, append=0) / parts + 0, corners.reshape(-1, n + 1)
