"""A view of a surface or a solid from outside, perhaps with the part on the viewer's side of a plane cut away.

It is a parallel projection, painted from back to front on ordinary axes. Matplotlib's own 3D axes sort in the same way,
but cannot put a face's outline over its colours.
"""

from typing import Any

import firedrake as fd
import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection

from .._support.backend import cell_nodes
from .._support.parallel import anywhere
from ..mesh.geometry import Charts, bounding_box, cell_vertices, is_surface, volumes
from ..mesh.nodes import boundary_faces, face_space
from ..mesh.periodicity import seams
from ..mesh.simplices import barycentric_gradients, coincident, face_corners, subdivision
from .sampling import Patches, Pieces, flattened, has_area, levels, plane_cut, whole_cells

# The direction to the viewer, up to signs, and that to the light in the viewer's frame.
_TO_VIEWER, _LIGHT = np.array([0.5, 0.72, 0.48]), np.array([-0.45, 0.75, 0.48])
_CREASE = np.radians(40)


def _positive_parts(corners: np.ndarray, heights: np.ndarray) -> Pieces:
    """Return the triangles that cover where linear `heights` [triangle, corner] are positive: owners, and corners."""
    count, owners, parts = (heights > 0).sum(axis=1), [], []
    for positive in (1, 2, 3):
        (which,) = (count == positive).nonzero()
        order = np.argsort(-heights[which], axis=1)
        points = np.take_along_axis(corners[which], order[..., None], axis=1).swapaxes(0, 1)
        values = np.take_along_axis(heights[which], order, axis=1).T[..., None]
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
    first, numbers = coincident(edges.mean(axis=1), 1e-9 * np.ptp(edges))
    sums = np.zeros((len(first), 3))
    np.add.at(sums, numbers, normals.repeat(3, axis=0))
    return edges[first[np.linalg.norm(sums, axis=1) < 2 * np.cos(_CREASE / 2)]]


def _hollow(mesh: fd.MeshGeometry) -> np.ndarray:
    """Return for each axis the side, −1 or 1, on which the solid fills less of its box, or 0 if there is none."""
    if is_surface(mesh):
        return np.zeros(3)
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
    position = 0.0 if abs(position) < 1e-3 * (high - low) else position  # a round body's box is not quite symmetric
    heights = cell_vertices(mesh)[..., axis]
    if anywhere(mesh.comm, (heights.min(axis=1) < position) & (position < heights.max(axis=1))):
        return float(position)
    if all(anywhere(mesh.comm, end == position) for end in (heights.min(axis=1), heights.max(axis=1))):
        return float(position)
    centres = np.concatenate(mesh.comm.allgather(heights.mean(axis=1)))  # the plane lies between two pieces
    return float(centres[np.abs(centres - position).argmin()])


def _normals(triangles: np.ndarray, towards: np.ndarray) -> np.ndarray:
    """Return the unit normals of triangles on the side of the viewer."""
    normals = np.cross(triangles[:, 1] - triangles[:, 0], triangles[:, 2] - triangles[:, 0])
    return normals / np.copysign(np.linalg.norm(normals, axis=1), normals @ towards)[:, None]


def _skin(mesh: fd.MeshGeometry, towards: np.ndarray) -> Pieces:
    """Return a surface, or the part of a solid's boundary that faces the viewer."""
    if is_surface(mesh):
        return whole_cells(mesh)
    cells, sides = (boundary_faces(mesh)[cell_nodes(face_space(mesh))] | seams(mesh)).nonzero()
    cells, corners = flattened(mesh, cells, np.eye(4)[face_corners(3)[sides]])
    inwards = barycentric_gradients(np.eye(4, 3, -1))[(corners == 0).all(axis=1).argmax(axis=1)]
    inverses = Charts(mesh).derivatives(corners.mean(axis=1, keepdims=True)[..., 1:], cells).inverses[:, 0]
    faces_viewer = (inwards * (inverses @ towards)).sum(axis=1) < 0
    return cells[faces_viewer], corners[faces_viewer]


class View:
    """What the viewer may see behind the plane where coordinate `axis` equals `position`, or without one of all.

    Attributes:
        patches: The triangles.
        frame: The directions to the right, upwards and to the viewer, as columns.
        small: The barycentric corners of the parts of a triangle that have one colour each.
    """

    def __init__(self, mesh: fd.MeshGeometry, axis: int, position: float | None) -> None:
        hollow = _hollow(mesh)
        octant = np.where(hollow, hollow, [1, -1, 1])
        towards = octant * _TO_VIEWER / np.linalg.norm(_TO_VIEWER)
        # From below, the solid is turned over: the eye takes any such picture for a view from above.
        right = np.cross([0, 0, octant[2]], towards) / np.linalg.norm(towards[:2])
        self.frame, self._removed = np.column_stack([right, np.cross(towards, right), towards]), np.empty((0, 2, 3))
        cells, corners = _skin(mesh, towards)
        if position is not None:
            depths = -octant[axis] * levels(mesh, Charts(mesh).positions(corners[..., 1:], cells), axis, position)
            (removed, in_front), (kept, behind) = (_positive_parts(corners, side * depths) for side in (-1, 1))
            triangles = Patches(mesh, cells[removed], in_front).triangles
            self._removed = _outline(triangles, _normals(triangles, towards))
            cut = [] if is_surface(mesh) else [plane_cut(mesh, axis, position, -octant[axis])]
            cells, corners = map(np.concatenate, zip((cells[kept], behind), *cut, strict=True))
        self.patches = Patches(mesh, cells, corners)
        lattice, small = subdivision(2, max(1, 3 * self.patches.parts // 4))
        self.small = lattice[small]

    def draw(self, ax: Axes, colors: np.ndarray, segments: np.ndarray, line_colors: np.ndarray, width: float) -> None:
        """Paint each triangle in its `colors` [triangle, part, RGBA], then the `segments` [edge, ...] of its edges."""
        patches, faces = self.patches, self.patches.triangles @ self.frame
        light = 0.65 + 0.35 * _normals(faces, np.array([0, 0, 1])) @ _LIGHT
        fills = (colors * np.column_stack([light, light, light, np.ones_like(light)])[:, None]).reshape(-1, 4)
        lines = (segments @ self.frame).reshape(-1, 2, 3)[:, [0, 1, 1]]
        polygons = np.concatenate([(self.small @ faces[:, None]).reshape(-1, 3, 3), lines])[..., :2]
        outlines = np.concatenate([fills, np.broadcast_to(line_colors, (*segments.shape[:2], 4)).reshape(-1, 4)])
        widths = np.repeat([0.4, width], [len(fills), len(lines)])
        # A line comes after the triangles next to it, too.
        depths, sizes = faces[..., 2].mean(axis=1), np.ptp(faces[..., 2], axis=1)
        of_lines = (depths + sizes)[patches.edge_owners].repeat(segments.shape[1])
        order = np.argsort(np.concatenate([depths.repeat(len(self.small)), of_lines]), kind="stable")
        fills = np.concatenate([fills, np.zeros((len(lines), 4))])
        style: dict[str, Any] = {"facecolors": fills[order], "edgecolors": outlines[order], "linewidths": widths[order]}
        ax.add_collection(PolyCollection(list(polygons[order]), rasterized=True, **style))
        removed = list((self._removed @ self.frame)[..., :2])
        ax.add_collection(LineCollection(removed, colors="0.45", linewidths=0.7, linestyles="--"))
        ax.autoscale_view()
        ax.set_aspect("equal")
        ax.set_axis_off()
        for name, direction in zip("xyz", self.frame[:, :2], strict=True):
            arrow = {"arrowstyle": "<-", "shrinkB": 0, "linewidth": 0.7}
            ax.annotate(
                name, (0.02, 0.04), 26 * direction, "axes fraction", "offset points", arrow, ha="center", va="center"
            )
