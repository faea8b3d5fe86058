"""Where the cells of a mesh lie and how large they are, computed without compiling anything."""

import functools
import math

import firedrake as fd
import numpy as np
from finat.ufl import FiniteElementBase
from mpi4py import MPI

from .._support.backend import cell_nodes, cell_orientations, local_cells
from .simplices import Derivatives, determinants, diameters, in_own_planes, jacobians
from .tabulation import barycentric, lattice, quadrature, tabulate

Cells = slice | np.ndarray


def is_surface(mesh: fd.MeshGeometry) -> bool:
    """Return whether the cells are triangles in ℝ³."""
    return bool(mesh.geometric_dimension > mesh.topological_dimension)


def geometry_degree(mesh: fd.MeshGeometry) -> int:
    """Return the polynomial degree of the coordinates."""
    return int(mesh.ufl_coordinate_element().embedded_superdegree)


def is_curved(mesh: fd.MeshGeometry) -> bool:
    """Return whether the coordinates have a degree above 1."""
    return geometry_degree(mesh) > 1


def is_flat(mesh: fd.MeshGeometry) -> bool:
    """Return whether the cells are straight simplices in ℝⁿ. On all others a form is no Cartesian polynomial."""
    return not (is_curved(mesh) or is_surface(mesh))


def has_shared_nodes(mesh: fd.MeshGeometry) -> bool:
    """Return whether the coordinates are continuous, and not each cell's own."""
    return bool(mesh.coordinates.function_space().finat_element.entity_dofs()[0][0])


@functools.lru_cache(maxsize=32)
def _basis(element: FiniteElementBase, n: int, points: bytes) -> tuple[np.ndarray, np.ndarray]:
    """Return the values [point, node] and the gradients [point, node, axis] of a scalar element."""
    values, gradients = tabulate(element, np.frombuffer(points).reshape(-1, n))
    # Exact ones and zeros give neighbouring cells exactly the same vertices.
    values = np.where(np.abs(values - values.round()) < 1e-13, values.round(), values)
    return values[:, :, 0].T.copy(), gradients[:, :, 0].swapaxes(0, 1).copy()


class Charts:
    """The maps from the reference cell to this rank's cells, and with `halo` then to those of its halo.

    Reference points are [point, axis], or for `positions` and `derivatives` also [cell, point, axis].

    Attributes:
        vertices: The coordinates [cell, vertex, axis], in Firedrake's order.
    """

    def __init__(self, mesh: fd.MeshGeometry, halo: bool = False) -> None:
        self._mesh, self._halo, self._n = mesh, halo, mesh.topological_dimension
        self._element = mesh.ufl_coordinate_element().sub_elements[0]
        self._points = mesh.coordinates.dat.data_ro_with_halos.reshape(-1, mesh.geometric_dimension)
        self._nodes = cell_nodes(mesh.coordinates, halo)
        if not is_curved(mesh) and (has_shared_nodes(mesh) or self._element.variant() == "equispaced"):
            self.vertices = self._points[self._nodes]
        else:
            self.vertices = self._basis(np.eye(self._n + 1, self._n, -1))[0] @ self._points[self._nodes]

    def _basis(self, points: np.ndarray) -> list[np.ndarray]:
        tables = _basis(self._element, self._n, np.asarray(points, dtype=float).tobytes())
        return [table.reshape(*points.shape[:-1], *table.shape[1:]) for table in tables]

    @functools.cached_property
    def orientations(self) -> np.ndarray:
        """On a surface −1 for each cell whose vertices turn the wrong way, and otherwise 1."""
        if not is_surface(self._mesh):
            return np.ones(len(self._nodes), dtype=int)
        return cell_orientations(self._mesh, self._halo)

    def planar(self, cells: Cells = slice(None)) -> np.ndarray:
        """Return the vertices, on a surface in an oriented plane of each cell's own."""
        vertices = self.vertices[cells]
        return in_own_planes(vertices, self.orientations[cells]) if is_surface(self._mesh) else vertices

    def straight(self, cells: Cells = slice(None)) -> Derivatives:
        """Return the derivatives [cell, ...] of the straight cells with the same vertices."""
        return Derivatives.of(jacobians(self.vertices[cells]), self.orientations[cells])

    def positions(self, points: np.ndarray, cells: Cells = slice(None)) -> np.ndarray:
        """Return the images [cell, point, axis] of reference points."""
        if not is_curved(self._mesh) or not points.size:
            return barycentric(points) @ self.vertices[cells]
        return self._basis(points)[0] @ self._points[self._nodes[cells]]

    def jacobians(self, points: np.ndarray, cells: Cells = slice(None)) -> np.ndarray:
        """Return the Jacobians [cell, point, axis, reference axis]. If the cells are straight one point is for all."""
        if not is_curved(self._mesh) or not points.size:
            return jacobians(self.vertices[cells])[:, None]
        nodes, gradients = self._points[self._nodes[cells]], self._basis(points)[1]
        nodes = nodes - nodes[:, :1]
        if points.ndim == 3:
            return np.einsum("cna,cpnr->cpar", nodes, gradients)
        return np.tensordot(nodes, gradients, (1, 1)).swapaxes(1, 2)

    def derivatives(self, points: np.ndarray, cells: Cells = slice(None)) -> Derivatives:
        """Return the `jacobians` with their inverses and determinants."""
        return Derivatives.of(self.jacobians(points, cells), self.orientations[cells, None])

    def volume_elements(self, points: np.ndarray) -> np.ndarray:
        """Return the volumes [cell, point] that the cells would have with their Jacobian at each point."""
        return np.abs(determinants(self.jacobians(points))) / math.factorial(self._n)


def cell_vertices(mesh: fd.MeshGeometry, halo: bool = False) -> np.ndarray:
    """Return the coordinates [cell, vertex, axis] of this rank's cells, in Firedrake's order."""
    return Charts(mesh, halo).vertices


def volumes(mesh: fd.MeshGeometry) -> np.ndarray:
    """Return the volume of each of this rank's cells."""
    n = mesh.topological_dimension
    points, weights = quadrature(n, (n + is_surface(mesh)) * (geometry_degree(mesh) - 1))
    return (Charts(mesh).volume_elements(points) * weights).sum(axis=1)


def is_uniform(mesh: fd.MeshGeometry) -> bool:
    """Return whether all cells have about one volume, as those of a regular grid do."""
    sizes = volumes(mesh)
    smallest = mesh.comm.allreduce(sizes.min(initial=np.inf), op=MPI.MIN)
    return bool(mesh.comm.allreduce(sizes.max(initial=0), op=MPI.MAX) < 1.1 * smallest)


def bounding_box(mesh: fd.MeshGeometry) -> tuple[np.ndarray, np.ndarray]:
    """Return the lowest and the highest corner of the box around the nodes of the whole mesh."""
    if mesh.ufl_coordinate_element().family() == "Lagrange":
        points = mesh.coordinates.dat.data_ro
    else:
        points = Charts(mesh).positions(lattice(mesh.topological_dimension, geometry_degree(mesh)))
    points = points.reshape(-1, mesh.geometric_dimension)
    low = np.min(mesh.comm.allgather(points.min(axis=0, initial=np.inf)), axis=0)
    high = np.max(mesh.comm.allgather(points.max(axis=0, initial=-np.inf)), axis=0)
    return low, high


def extent(mesh: fd.MeshGeometry) -> float:
    """Return the longest side of the bounding box."""
    low, high = bounding_box(mesh)
    return float((high - low).max())


def mesh_size(mesh: fd.MeshGeometry) -> float:
    """Return h, the longest distance between two vertices of a cell."""
    return float(mesh.comm.allreduce(diameters(cell_vertices(mesh)).max(initial=0), op=MPI.MAX))


def cell_count(mesh: fd.MeshGeometry) -> int:
    """Return the number of cells on all ranks."""
    return int(mesh.comm.allreduce(local_cells(mesh)))
