"""One diameter and one orthonormal frame for each face, and forms that are stored by components in that frame."""

import functools
import itertools
from collections.abc import Sequence

import firedrake as fd
import numpy as np
from ufl.core.expr import Expr

from ..exterior import KForm, star, wedge
from ..exterior.algebra import permutation_sign
from .geometry import cell_vertices, diameters, face_corners


def face_frames(faces: np.ndarray) -> np.ndarray:
    """Return right-handed orthonormal frames (ν, t₁, ...) as rows, for faces given as [..., corner, axis]."""
    edges = faces[..., 1:, :] - faces[..., :1, :]
    tangent = edges[..., 0, :] / np.linalg.norm(edges[..., 0, :], axis=-1, keepdims=True)
    if faces.shape[-1] == 2:
        return np.stack([tangent[..., ::-1] * [1, -1], tangent], axis=-2)
    normal = np.cross(tangent, edges[..., 1, :])
    normal /= np.linalg.norm(normal, axis=-1, keepdims=True)
    return np.stack([normal, tangent, np.cross(normal, tangent)], axis=-2)


class Faces:
    """The geometry of a mesh's faces, held in lowest-order trace functions so that no kernel depends on it.

    Firedrake orders the vertices of each cell by their global numbers. Both neighbours of a face, on whichever
    rank, therefore list its corners alike and compute the same frame.
    """

    def __init__(self, mesh: fd.MeshGeometry) -> None:
        self.mesh = mesh
        self.n = n = mesh.geometric_dimension
        self._space = fd.FunctionSpace(mesh, "HDiv Trace", 0)
        nodes = self._space.cell_node_map().values_with_halo
        corners = np.empty((self._space.node_set.total_size, n, n))
        corners[nodes] = cell_vertices(mesh, halo=True)[:, face_corners(n)]
        corners = corners[: self._space.node_set.size]

        self.diameters = diameters(corners)
        self._frame = fd.Function(fd.VectorFunctionSpace(mesh, "HDiv Trace", 0, dim=n * n), name="frame")
        self._frame.dat.data[:] = face_frames(corners).reshape(-1, n * n)

    def function(self, values: np.ndarray, name: str) -> fd.Function:
        """Return the function that is constant on each face, from values ordered like `diameters`."""
        function = fd.Function(self._space, name=name)
        function.dat.data[:] = values
        return function

    def _frame_form(self, axes: tuple[int, ...]) -> KForm:
        """Return the wedge product of the frame vectors `axes`."""
        n = self.n
        if 2 * len(axes) > n:  # the star of the other vectors is the same form, with fewer products to compile
            others = tuple(i for i in range(n) if i not in axes)
            return star(self._frame_form(others)) * permutation_sign(others + axes)
        vectors = (KForm([self._frame[n * i + j] for j in range(n)], 1, self.mesh) for i in axes)
        return functools.reduce(wedge, vectors, KForm(1, 0, self.mesh))

    def form(self, components: Expr, k: int, normal: bool) -> KForm:
        """Return the k-form Σ cₐ tₐ, or with `normal` Σ cₐ ν∧tₐ, where tₐ runs over wedges of tangents."""
        values: Sequence[Expr] = list(components) if components.ufl_shape else [components]
        first = (0,) if normal else ()
        tangents = itertools.combinations(range(1, self.n), k - normal)
        terms = (self._frame_form(first + axes) * value for axes, value in zip(tangents, values, strict=True))
        return sum(terms, KForm.zero(k, self.mesh))
