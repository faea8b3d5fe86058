"""The values of a field on a 2D mesh, or on a plane cut through a 3D one."""

import itertools

import firedrake as fd
import numpy as np

from ..backend import cell_nodes
from ..mesh.geometry import cell_vertices, face_corners
from ..methods.evaluation import evaluate
from ..methods.tabulation import trace_basis


def subdivision(parts: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the barycentric points of a triangle that is divided into parts² equal ones, and their corners."""
    grid = [(i, j) for i, j in itertools.product(range(parts + 1), repeat=2) if i + j <= parts]
    number = {point: n for n, point in enumerate(grid)}
    corners = ([(i, j), (i + s, j), (i, j + s)] for i, j in grid for s in (1, -1))
    triangles = [[number[point] for point in triple] for triple in corners if all(point in number for point in triple)]
    return np.array([(parts - i - j, i, j) for i, j in grid]) / parts, np.array(triangles)


def has_area(triangles: np.ndarray) -> np.ndarray:
    """Return whether triangles with barycentric corners are more than lines."""
    return np.linalg.det(triangles @ triangles.swapaxes(1, 2)) > 1e-14


def cuts(heights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the triangles in which the level 0 cuts tetrahedra: their cells, and their barycentric corners."""
    cells, corners = [], []
    for pattern in itertools.product((False, True), repeat=4):
        (which,) = ((heights > 0) == pattern).all(axis=1).nonzero()
        edges = [(i, j) for i in range(4) for j in range(4) if pattern[i] and not pattern[j]]
        points = np.zeros((len(which), len(edges), 4))
        for e, (i, j) in enumerate(edges):
            points[:, e, j] = heights[which, i] / (heights[which, i] - heights[which, j])
            points[:, e, i] = 1 - points[:, e, j]
        for start in range(len(edges) - 2):  # four edges come in the order of a strip of two triangles
            triangles = points[:, start : start + 3]
            is_kept = has_area(triangles)
            cells.append(which[is_kept])
            corners.append(triangles[is_kept])
    return np.concatenate(cells), np.concatenate(corners)


class Section:
    """Triangles that cover the mesh, or in 3D the plane where coordinate `axis` equals `position`.

    Each lies within one cell, so jumps stay sharp. The methods return the results of all ranks on every rank.
    """

    def __init__(self, mesh: fd.MeshGeometry, axis: int, position: float) -> None:
        self._comm, self._n = mesh.comm, mesh.geometric_dimension
        vertices, self.axes = cell_vertices(mesh), [i for i in range(3) if i != (axis if self._n == 3 else 2)]
        if self._n == 2:
            self._cells, self._corners = np.arange(len(vertices)), np.broadcast_to(np.eye(3), (len(vertices), 3, 3))
        else:
            self._cells, self._corners = cuts(vertices[..., axis] - position)
            vertices = vertices[..., self.axes]
        self._vertices = vertices[self._cells]
        self.triangles = self._gather(self._corners @ self._vertices)
        self._parts = int(np.clip(200 / max(len(self.triangles), 1) ** 0.5, 1, 8))

        ends = np.stack([self._corners, np.roll(self._corners, 1, axis=1)], axis=2)
        on_face = (ends == 0).all(axis=2)
        self._edge_owners, sides = on_face.any(axis=2).nonzero()  # leaves out the diagonal of a cut with four sides
        self._edge_ends, self._edge_faces = (
            ends[self._edge_owners, sides],
            on_face[self._edge_owners, sides].argmax(axis=1),
        )
        self.edges = self._gather(self._edge_ends @ self._vertices[self._edge_owners])

    def _gather(self, array: np.ndarray) -> np.ndarray:
        return np.concatenate(self._comm.allgather(array))

    def in_cells(self, function: fd.Function) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return points [point, axis], values [point, component] and small triangles between them."""
        lattice, triangles = subdivision(self._parts)
        barycentric = lattice @ self._corners
        points = self._gather(barycentric @ self._vertices)
        values = self._gather(evaluate(function, self._cells, barycentric[..., 1:]))
        triangles = triangles + len(lattice) * np.arange(len(points))[:, None, None]
        return points.reshape(-1, 2), values.reshape(-1, values.shape[-1]), triangles.reshape(-1, 3)

    def on_faces(self, function: fd.Function) -> tuple[np.ndarray, np.ndarray]:
        """Return the edges cut into segments [segment, end, axis], and a trace function's values at their middles."""
        space, faces, parts = function.function_space(), self._edge_faces, self._parts
        steps = np.linspace(0, 1, 2 * parts + 1)
        barycentric = np.column_stack([1 - steps, steps]) @ self._edge_ends
        points = barycentric[:, ::2] @ self._vertices[self._edge_owners]
        middles = np.take_along_axis(barycentric[:, 1::2], face_corners(self._n)[faces, None], axis=2)
        element = space.ufl_element()
        basis = trace_basis(self._n, element.degree(), middles[..., 1:].reshape(-1, self._n - 1), element.variant())
        nodes = cell_nodes(space).reshape(-1, self._n + 1, len(basis))[self._cells[self._edge_owners], faces]
        coefficients = function.dat.data_ro_with_halos.reshape(-1, space.block_size)[nodes]
        values = np.einsum("fep,efc->epc", basis.reshape(len(basis), -1, parts), coefficients)
        segments = np.stack([points[:, :-1], points[:, 1:]], axis=2)
        return self._gather(segments.reshape(-1, 2, 2)), self._gather(values.reshape(-1, space.block_size))
