"""One diameter and one orthonormal frame for each face, and forms that are stored by components in that frame."""

import copy
import functools
import itertools
import math
from collections.abc import Sequence

import firedrake as fd
import numpy as np
import ufl
from ufl.core.expr import Expr

from .._support.backend import cell_nodes, local_cells, local_nodes
from ..exterior import KForm, inner, star, wedge
from ..exterior.algebra import permutation_sign, wedge_table
from .geometry import cell_vertices, is_flat
from .nodes import face_space, node_maxima
from .simplices import diameters, face_corners, heights, in_own_planes, jacobians


def _unit(vectors: np.ndarray) -> np.ndarray:
    return vectors / np.sqrt(np.einsum("...a,...a", vectors, vectors))[..., None]


def face_frames(faces: np.ndarray) -> np.ndarray:
    """Return right-handed orthonormal frames (ν, t₁, ...) as rows, for faces given as [..., corner, axis]."""
    if faces.shape[-1] == 1:
        return np.ones_like(faces)
    edges = faces[..., 1:, :] - faces[..., :1, :]
    tangent = _unit(edges[..., 0, :])
    if faces.shape[-1] == 2:
        return np.stack([tangent[..., ::-1] * [1, -1], tangent], axis=-2)
    normal = _unit(np.cross(tangent, edges[..., 1, :]))
    return np.stack([normal, tangent, np.cross(normal, tangent)], axis=-2)


class FaceGeometry:
    """The frames of straight faces [..., corner, axis], their Jacobians in those, and the square roots of their areas.

    An edge of a surface is laid in the plane.
    """

    def __init__(self, corners: np.ndarray) -> None:
        corners = in_own_planes(corners) if corners.shape[-2:] == (2, 3) else corners
        self.frames = face_frames(corners)
        self.jacobians = self.frames[..., 1:, :] @ jacobians(corners)
        # The first tangent lies along the first edge, so the Jacobians are triangular.
        determinants = np.diagonal(self.jacobians, axis1=-2, axis2=-1).prod(axis=-1)
        self.root_areas = np.sqrt(determinants / math.factorial(corners.shape[-1] - 1))

    def at(self, faces: np.ndarray) -> "FaceGeometry":
        """Return the geometry of an array of these faces."""
        chosen = copy.copy(self)
        vars(chosen).update({name: values.take(faces, axis=0) for name, values in vars(self).items()})
        return chosen


def frame_bases(frames: np.ndarray, k: int, normal: bool) -> np.ndarray:
    """Return the proxies [..., a, component] of the k-forms tₐ, or with `normal` ν∧tₐ, that `Faces.form` combines."""
    n, rows = frames.shape[-1], []
    for axes in _basis_axes(n, k, normal):
        form = frames[..., axes[0], :] if axes else np.ones((*frames.shape[:-2], 1))
        for degree, axis in enumerate(axes[1:], 1):
            table = wedge_table(n, degree, 1)
            wedged = np.zeros((*form.shape[:-1], table.shape[2]))
            for i, j, component in zip(*table.nonzero(), strict=True):
                wedged[..., component] += table[i, j, component] * form[..., i] * frames[..., axis, j]
            form = wedged
        rows.append(form)
    return np.stack(rows, axis=-2)


def _basis_axes(n: int, k: int, normal: bool) -> list[tuple[int, ...]]:
    return [(0,) * normal + axes for axes in itertools.combinations(range(1, n), k - normal)]


class Faces:
    """The geometry of a mesh's faces, held in lowest-order trace functions so that no kernel depends on it.

    Firedrake orders the vertices of each cell by their global numbers. Both neighbours of a face, on whichever
    rank, therefore list its corners alike and compute the same frame.
    """

    def __init__(self, mesh: fd.MeshGeometry) -> None:
        self.mesh = mesh
        self.n = n = mesh.topological_dimension
        self.space = face_space(mesh)
        nodes = cell_nodes(self.space, halo=True)
        corners = np.empty((local_nodes(self.space, halo=True), n, mesh.geometric_dimension))
        corners[nodes] = cell_vertices(mesh, halo=True)[:, face_corners(n)]
        self.corners = corners  # of this rank's faces and then of its halo's
        # A point has the size of its shorter interval.
        self.diameters = diameters(corners[: local_nodes(self.space)]) if n > 1 else self.heights

    @functools.cached_property
    def geometry(self) -> FaceGeometry:
        """That of this rank's faces and then of its halo's."""
        return FaceGeometry(self.corners)

    @functools.cached_property
    def heights(self) -> np.ndarray:
        """The smaller height of the cells over each face."""
        return self.of_neighbours(heights(cell_vertices(self.mesh, halo=True)), np.minimum)

    @functools.cached_property
    def aspect_ratio(self) -> float:
        """The largest ratio of a face's diameter to the height of a cell over it."""
        return float(max(self.mesh.comm.allgather((self.diameters / self.heights).max(initial=1))))

    @functools.cached_property
    def _frame(self) -> fd.Function:
        """The frame, or unless the mesh is flat its tangents as columns in the reference coordinates of the face."""
        geometry = self.geometry.at(np.arange(len(self.diameters)))
        values = geometry.frames if is_flat(self.mesh) else np.linalg.inv(geometry.jacobians)
        space = fd.VectorFunctionSpace(self.mesh, "HDiv Trace", 0, dim=values.shape[-1] ** 2)
        frame = fd.Function(space, name="frame")
        frame.dat.data[:] = values.reshape(frame.dat.data.shape)
        return frame

    def function(self, values: np.ndarray, name: str) -> fd.Function:
        """Return the function that is constant on each face, from values ordered like `diameters`."""
        function = fd.Function(self.space, name=name)
        function.dat.data[:] = values
        return function

    def count(self, selection: np.ndarray) -> int:
        """Return how many faces are selected on all ranks."""
        return int(self.mesh.comm.allreduce(np.count_nonzero(selection[: len(self.diameters)])))

    def of_neighbours(self, values: np.ndarray, combine: np.ufunc) -> np.ndarray:
        """Return for each face `combine`, the maximum or the minimum, of its cells' values.

        `values` are indexed [cell] or [cell, face], with the halo's cells.
        """
        nodes = cell_nodes(self.space, halo=True)
        values = values if values.ndim == 2 else values[:, None]
        result = np.empty(local_nodes(self.space, halo=True))
        result[nodes] = values
        combine.at(result, nodes, values)
        return result[: local_nodes(self.space)]

    def largest_nearby(self, values: np.ndarray) -> np.ndarray:
        """Return for each face the largest of the positive `values` of the cells that share a vertex with it."""
        vertices = fd.FunctionSpace(self.mesh, "CG", 1)
        at_vertices = node_maxima(vertices, cell_nodes(vertices), values[: local_cells(self.mesh), None])
        return at_vertices[self.nodes(vertices, face_corners(self.n))[: len(self.diameters)]].max(axis=1)

    def nodes(self, space: fd.FunctionSpace, on_face: np.ndarray) -> np.ndarray:
        """Return the nodes of `space` on each face, with the halo's, where a cell has `on_face[i]` on face i."""
        nodes = np.empty((len(self.corners), on_face.shape[1]), dtype=int)
        nodes[cell_nodes(self.space, halo=True)] = cell_nodes(space, halo=True)[:, on_face]
        return nodes

    def _frame_form(self, axes: tuple[int, ...]) -> KForm:
        """Return the wedge product of the frame vectors `axes`."""
        n = self.n
        if 2 * len(axes) > n:  # the star of the other vectors is the same form, with fewer products to compile
            others = tuple(i for i in range(n) if i not in axes)
            return star(self._frame_form(others)) * permutation_sign(others + axes)
        vectors = (KForm([self._frame[n * i + j] for j in range(n)], 1, self.mesh) for i in axes)
        return functools.reduce(wedge, vectors, KForm(1, 0, self.mesh))

    def _mapped_form(self, regime: str, axes: tuple[int, ...]) -> KForm:
        """Return the image of `_frame_form` on a curved face, or in the plane of each cell of a surface.

        The tangents are mapped like the traces that the regime has continuous, so the face's polynomials hold those.
        """
        mesh, size, one = self.mesh, self.n - 1, KForm(1, 0, self.mesh)
        in_reference = ufl.as_matrix([[self._frame[size * i + j] for j in range(size)] for i in range(size)])
        tangents = ufl.classes.FacetJacobian(mesh) * in_reference
        plane = functools.reduce(wedge, (KForm(tangents[:, i], 1, mesh) for i in range(size)))
        area = ufl.sqrt(inner(plane, plane))
        if regime == "primal":
            tangents = tangents * ufl.inv(tangents.T * tangents)
        vectors = [star(plane) * ((-1) ** size / area), *(KForm(tangents[:, i], 1, mesh) for i in range(size))]
        return functools.reduce(wedge, (vectors[i] for i in axes), one if regime == "primal" else one * (1 / area))

    def form(self, components: Expr, k: int, normal: bool, regime: str) -> KForm:
        """Return the k-form Σ cₐ tₐ, or with `normal` Σ cₐ ν∧tₐ, where tₐ runs over wedges of tangents."""
        values: Sequence[Expr] = list(components) if components.ufl_shape else [components]
        basis = self._frame_form if is_flat(self.mesh) else functools.partial(self._mapped_form, regime)
        terms = (basis(axes) * value for axes, value in zip(_basis_axes(self.n, k, normal), values, strict=True))
        return sum(terms, KForm.zero(k, self.mesh))
