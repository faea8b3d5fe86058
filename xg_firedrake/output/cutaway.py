"""A view of a solid from outside, with the part on the viewer's side of a plane cut away.

It is a parallel projection, painted from back to front on ordinary axes. Matplotlib's own 3D axes sort in the same way,
but cannot put a face's outline over its colours.
"""

import firedrake as fd
import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection

from ..backend import cell_nodes
from ..mesh.geometry import barycentric_gradients, bounding_box, cell_vertices, face_corners, volumes
from ..mesh.nodes import boundary_faces, face_space
from ..mesh.periodicity import seams
from ..methods.evaluation import evaluate
from ..parallel import anywhere
from .sampling import cuts, has_area, subdivision

# The direction to the viewer, up to signs, and that to the light in the viewer's frame.
_TO_VIEWER, _LIGHT = np.array([0.5, 0.72, 0.48]), np.array([-0.45, 0.75, 0.48])
_CREASE = np.radians(40)


def _positive_parts(corners: np.ndarray, levels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the triangles that cover where linear `levels` [triangle, corner] are positive: owners, and corners."""
    count, owners, parts = (levels > 0).sum(axis=1), [], []
    for positive in (1, 2, 3):
        (which,) = (count == positive).nonzero()
        order = np.argsort(-levels[which], axis=1)
        points = np.take_along_axis(corners[which], order[..., None], axis=1).swapaxes(0, 1)
        values = np.take_along_axis(levels[which], order, axis=1).T[..., None]
        crossings = [
            (values[i] * points[j] - values[j] * points[i]) / (values[i] - values[j])
            for i in reversed(range(positive))
            for j in range(positive, 3)
        ]
        polygon = np.stack([*points[:positive], *crossings], axis=1)
        for i in range(1, polygon.shape[1] - 1):
            triangles = polygon[:, [0, i, i + 1]]
            is_kept = has_area(triangles)
            owners.append(which[is_kept])
            parts.append(triangles[is_kept])
    return np.concatenate(owners), np.concatenate(parts)


def _outline(triangles: np.ndarray, normals: np.ndarray) -> np.ndarray:
    """Return the edges [edge, end, axis] at which a surface ends or has a crease."""
    if not len(triangles):
        return np.empty((0, 2, 3))
    edges = np.stack([triangles, np.roll(triangles, 1, axis=1)], axis=2).reshape(-1, 2, 3)
    middles = np.floor(edges.mean(axis=1) / (1e-9 * np.ptp(edges)) + 0.382)
    _, first, numbers = np.unique(middles, axis=0, return_index=True, return_inverse=True)
    sums = np.zeros((len(first), 3))
    np.add.at(sums, numbers.ravel(), normals.repeat(3, axis=0))
    return edges[first[np.linalg.norm(sums, axis=1) < 2 * np.cos(_CREASE / 2)]]


def _hollow(mesh: fd.MeshGeometry) -> np.ndarray:
    """Return for each axis the side, −1 or 1, on which the solid fills less of its box, or 0 if there is none."""
    (low, high), sizes = bounding_box(mesh), volumes(mesh)
    centroid = mesh.comm.allreduce(sizes @ cell_vertices(mesh).mean(axis=1)) / mesh.comm.allreduce(sizes.sum())
    gap = ((low + high) / 2 - centroid) / (high - low)
    return np.sign(gap) * (np.abs(gap) > 0.01)


def plane(mesh: fd.MeshGeometry, axis: int, cutaway: bool) -> float:
    """Return where to cut a solid: in the middle, but for a cut-away view through its hollow side if it has one."""
    if mesh.geometric_dimension < 3:
        return 0.0
    low, high = (corner[axis] for corner in bounding_box(mesh))
    position = (low + high) / 2 + (_hollow(mesh)[axis] * (high - low) / 4 if cutaway else 0)
    levels = cell_vertices(mesh)[..., axis]
    if anywhere(mesh.comm, (levels.min(axis=1) < position) & (position < levels.max(axis=1))):
        return float(position)
    if all(anywhere(mesh.comm, end == position) for end in (levels.min(axis=1), levels.max(axis=1))):
        return float(position)
    centres = np.concatenate(mesh.comm.allgather(levels.mean(axis=1)))  # the plane lies between two pieces
    return float(centres[np.abs(centres - position).argmin()])


class Cutaway:
    """The faces that the viewer may see of the solid behind the plane where coordinate `axis` equals `position`.

    Attributes:
        values: The field [face, small triangle, component] on the faces of all ranks.
    """

    def __init__(self, function: fd.Function, axis: int, position: float) -> None:
        mesh = function.function_space().mesh()
        hollow, vertices = _hollow(mesh), cell_vertices(mesh)
        octant = np.where(hollow, hollow, [1, -1, 1])
        towards = octant * _TO_VIEWER / np.linalg.norm(_TO_VIEWER)
        # From below, the solid is turned over: the eye takes any such picture for a view from above.
        right = np.cross([0, 0, octant[2]], towards) / np.linalg.norm(towards[:2])
        self._frame = np.column_stack([right, np.cross(towards, right), towards])
        depths = octant[axis] * (position - vertices[..., axis])

        def gather(*arrays: np.ndarray) -> np.ndarray:
            return np.concatenate(mesh.comm.allgather(np.concatenate(arrays)))

        cells, sides = (boundary_faces(mesh)[cell_nodes(face_space(mesh))] | seams(mesh)).nonzero()
        normals = -barycentric_gradients(vertices[cells])[np.arange(len(cells)), sides]
        normals /= np.linalg.norm(normals, axis=1, keepdims=True)
        cells, sides, normals = (array[normals @ towards > 0] for array in (cells, sides, normals))
        faces, levels = np.eye(4)[face_corners(3)[sides]], depths[cells[:, None], face_corners(3)[sides]]
        removed, corners = _positive_parts(faces, -levels)
        self._removed = _outline(gather(corners @ vertices[cells[removed]]), gather(normals[removed])) @ self._frame

        (kept, corners), (cut_cells, cut_corners) = _positive_parts(faces, levels), cuts(depths)
        cells, corners = np.concatenate([cells[kept], cut_cells]), np.concatenate([corners, cut_corners])
        self._normals = gather(normals[kept], np.tile(octant * np.eye(3)[axis], (len(cut_cells), 1)))
        self._faces = gather(corners @ vertices[cells]) @ self._frame
        lattice, small = subdivision(int(np.clip(150 / max(len(self._faces), 1) ** 0.5, 1, 8)))
        self._small = lattice[small]
        self.values = gather(evaluate(function, cells, (self._small.mean(axis=1) @ corners)[..., 1:]))

    def draw(self, ax: Axes, colors: np.ndarray, edges: bool | None) -> None:
        """Paint the small triangles in their `colors`, and the outline of what is cut away."""
        count, colors = len(self.values), colors.reshape(*self.values.shape[:2], 4)
        colors[..., :3] *= (0.65 + 0.35 * self._normals @ self._frame @ _LIGHT)[:, None, None]
        # Each face is its small triangles, and then its outline.
        polygons = np.concatenate([self._small @ self._faces[:, None], self._faces[:, None]], axis=1)[..., :2]
        fills = np.concatenate([colors, np.zeros((count, 1, 4))], axis=1)
        lines = fills.copy()
        lines[:, -1, 3] = 0.35 * (count <= 1500 if edges is None else edges)
        order = np.argsort(self._faces[..., 2].mean(axis=1))
        polygons, fills, lines = (array[order].reshape(-1, *array.shape[2:]) for array in (polygons, fills, lines))
        ax.add_collection(
            PolyCollection(list(polygons), facecolors=fills, edgecolors=lines, linewidths=0.4, rasterized=True)
        )
        ax.add_collection(LineCollection(list(self._removed[..., :2]), colors="0.45", linewidths=0.7, linestyles="--"))
        ax.autoscale_view()
        ax.set_aspect("equal")
        ax.set_axis_off()
        for name, direction in zip("xyz", self._frame[:, :2], strict=True):
            arrow = {"arrowstyle": "<-", "shrinkB": 0, "linewidth": 0.7}
            ax.annotate(
                name, (0.02, 0.04), 26 * direction, "axes fraction", "offset points", arrow, ha="center", va="center"
            )
