"""Ridges, where two faces of a cell meet: the edges in 3D and the vertices in 2D."""

import itertools
from collections.abc import Iterator

import firedrake as fd
import numpy as np

from ..backend import cell_nodes
from .geometry import barycentric_gradients, cell_vertices
from .nodes import face_space, node_sums


class Ridges:
    """The ridges of a mesh. Results are indexed [cell, ridge], over this rank's cells.

    Attributes:
        space: A space with one node for each ridge.
        faces: The two local faces of each of a cell's ridges.
    """

    def __init__(self, mesh: fd.MeshGeometry) -> None:
        self._mesh, n = mesh, mesh.geometric_dimension
        self.space = fd.FunctionSpace(mesh, "CG" if n == 2 else "N1curl", 1)
        # A cell's edges are numbered like the pairs of faces that meet in them, and its vertices in reverse.
        self.faces = np.array(list(itertools.combinations(range(n + 1), 2))[:: 1 if n == 3 else -1])

    def _summed(self, values: np.ndarray) -> np.ndarray:
        nodes = cell_nodes(self.space)
        return node_sums(self.space, nodes, values)[nodes]

    def angles(self) -> np.ndarray:
        """Return the angle that the domain fills around each ridge, which is 2π in its interior."""
        normals = barycentric_gradients(cell_vertices(self._mesh))
        normals /= np.linalg.norm(normals, axis=-1, keepdims=True)
        return self._summed(np.arccos(np.clip(-normals[:, self.faces].prod(axis=2).sum(axis=-1), -1, 1)))

    def touch(self, selection: np.ndarray) -> np.ndarray:
        """Return whether each ridge lies on a selected face."""
        return self._summed(selection[cell_nodes(face_space(self._mesh))][:, self.faces].any(axis=-1)) > 0

    def faces_near(self, selection: np.ndarray) -> Iterator[np.ndarray]:
        """Yield the faces of this rank and its halo with a vertex on selected ridges, then one edge away, and so on."""
        vertices, faces = fd.FunctionSpace(self._mesh, "CG", 1), face_space(self._mesh)
        nodes = cell_nodes(vertices)
        near = selection @ (np.arange(nodes.shape[1]) != self.faces[..., None]).all(axis=1)
        while True:
            near = node_sums(vertices, nodes, near)[nodes] > 0
            yield node_sums(faces, cell_nodes(faces), near.sum(axis=1, keepdims=True) - near) > 0
            near[:] = near.any(axis=1, keepdims=True)
