"""Small flat triangles inside the cells, on which a field is drawn."""

import itertools

import firedrake as fd
import numpy as np

from .._support.backend import cell_nodes, local_cells
from ..mesh.geometry import Charts, extent, is_curved
from ..mesh.simplices import face_corners, subdivision
from ..mesh.tabulation import trace_basis
from ..methods.evaluation import evaluate

# The cells that some simplices lie in, and their barycentric corners [simplex, corner, vertex] there.
Pieces = tuple[np.ndarray, np.ndarray]


def has_area(triangles: np.ndarray) -> np.ndarray:
    """Return whether triangles with barycentric corners are more than lines."""
    return np.linalg.det(triangles @ triangles.swapaxes(1, 2)) > 1e-14


def _cuts(heights: np.ndarray) -> Pieces:
    """Return the triangles in which the level 0 cuts tetrahedra."""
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


def _parts(mesh: fd.MeshGeometry, count: int) -> int:
    """Return into how many straight parts an edge is divided, if this rank shows `count` cells."""
    return int(np.clip(60 / max(mesh.comm.allreduce(count), 1) ** 0.5, 1, 6)) if is_curved(mesh) else 1


def flattened(mesh: fd.MeshGeometry, cells: np.ndarray, corners: np.ndarray) -> Pieces:
    """Return triangles in parts so small that they can be drawn as flat."""
    points, small = subdivision(2, _parts(mesh, len(cells)))
    return cells.repeat(len(small)), (points[small] @ corners[:, None]).reshape(-1, *corners.shape[1:])


def whole_cells(mesh: fd.MeshGeometry) -> Pieces:
    """Return the triangles of a 2D mesh or a surface."""
    return flattened(mesh, np.arange(local_cells(mesh)), np.tile(np.eye(3), (local_cells(mesh), 1, 1)))


def levels(mesh: fd.MeshGeometry, points: np.ndarray, axis: int, position: float) -> np.ndarray:
    """Return how far `points` lie above a plane. On curved cells, round-off would scatter those in it to both sides."""
    heights = points[..., axis] - position
    return np.where(np.abs(heights) < 1e-12 * extent(mesh), 0, heights) if is_curved(mesh) else heights


def plane_cut(mesh: fd.MeshGeometry, axis: int, position: float, side: float = 1) -> Pieces:
    """Return the triangles where coordinate `axis` equals `position`. Faces there count for the cells on one `side`."""
    charts = Charts(mesh)
    rough = charts.positions(subdivision(3, 2)[0][:, 1:])[..., axis] - position
    (near,) = (np.abs(rough).min(axis=1) <= np.ptp(rough, axis=1)).nonzero()
    points, small = subdivision(3, _parts(mesh, len(near)))
    heights = side * levels(mesh, charts.positions(points[:, 1:], near), axis, position)
    owners, corners = _cuts(heights[:, small].reshape(-1, 4))
    return near[owners // len(small)], corners @ points[small][owners % len(small)]


class Patches:
    """Triangles that each lie within one cell, so that jumps stay sharp. All ranks get the results of all.

    Attributes:
        triangles: Their coordinates [triangle, corner, axis].
        cell_count: The number of cells that they lie in.
        edges, edge_owners: The sides [edge, end, axis] where they leave a cell or a face, and their triangles.
    """

    def __init__(self, mesh: fd.MeshGeometry, cells: np.ndarray, corners: np.ndarray) -> None:
        self._comm, self._n, self._charts = mesh.comm, mesh.topological_dimension, Charts(mesh)
        self._cells, self._corners = cells, corners
        self.triangles, self.cell_count = self._positions(cells, corners), mesh.comm.allreduce(len(np.unique(cells)))
        self.parts = int(np.clip(200 / max(len(self.triangles), 1) ** 0.5, 1, 8))

        ends = np.stack([corners, np.roll(corners, 1, axis=1)], axis=2)
        on_face = (ends == 0).all(axis=2) & ~(corners == 0).all(axis=1, keepdims=True)
        owners, sides = on_face.any(axis=2).nonzero()
        self._edge_cells, self._edge_ends = cells[owners], ends[owners, sides]
        self._edge_faces = on_face[owners, sides].argmax(axis=1)
        self.edges = self._positions(self._edge_cells, self._edge_ends)
        self.edge_owners = self.gather(owners + (mesh.comm.exscan(len(cells)) or 0))

    def gather(self, array: np.ndarray) -> np.ndarray:
        """Return the rows of all ranks."""
        return np.concatenate(self._comm.allgather(array))

    def _positions(self, cells: np.ndarray, barycentric: np.ndarray) -> np.ndarray:
        return self.gather(self._charts.positions(barycentric[..., 1:], cells))

    def values(self, function: fd.Function, barycentric: np.ndarray) -> np.ndarray:
        """Return the values [triangle, point, component] at the same points of each triangle."""
        return self.gather(evaluate(function, self._cells, (barycentric @ self._corners)[..., 1:]))

    def on_faces(self, function: fd.Function) -> tuple[np.ndarray, np.ndarray]:
        """Return the edges cut into segments [edge, segment, end, axis], and a trace function at their middles."""
        space, faces, parts = function.function_space(), self._edge_faces, self.parts
        steps = np.linspace(0, 1, 2 * parts + 1)
        along = np.column_stack([1 - steps, steps])
        points = along[::2] @ self.edges
        middles = np.take_along_axis(along[1::2] @ self._edge_ends, face_corners(self._n)[faces, None], axis=2)
        element = space.ufl_element()
        basis = trace_basis(self._n, element.degree(), middles[..., 1:].reshape(-1, self._n - 1), element.variant())
        nodes = cell_nodes(space).reshape(-1, self._n + 1, len(basis))[self._edge_cells, faces]
        coefficients = function.dat.data_ro_with_halos.reshape(-1, space.block_size)[nodes]
        values = np.einsum("fep,efc->epc", basis.reshape(len(basis), -1, parts), coefficients)
        return np.stack([points[:, :-1], points[:, 1:]], axis=2), self.gather(values)
