"""Refinement by the longest-edge bisection of Plaza and Carey.

PETSc has the same method for triangles and tetrahedra, but measures and halves the edges by the coordinates of their
vertices. On a periodic mesh those lie on either side of it, and on a curved one their middle is off the edge.
"""

import firedrake as fd
import numpy as np

from .._support.backend import cell_nodes, global_numbers, local_cells
from .._support.parallel import gathered, on_root
from .curves import Curves
from .geometry import Charts, geometry_degree
from .markers import LABELS, Names, marker_names, markers_present, select
from .nodes import face_space
from .periodicity import is_periodic
from .simplices import face_corners, flipped, subsimplices
from .tabulation import barycentric, lattice
from .triangulation import Triangulation, oriented, reordered, to_firedrake

# The simplices of each marker, for cells and for faces.
Carriers = dict[str, dict[int, np.ndarray]]


class _Edges:
    """The edges to halve: those of the `marked` cells, and the longest of each triangle that has any.

    All simplices halve theirs from the longest to the shortest, so neighbours divide a face alike.
    """

    def __init__(self, cells: np.ndarray, coordinates: np.ndarray, marked: np.ndarray) -> None:
        self._vertices, ends = int(cells.max()) + 1, subsimplices(cells.shape[1], 2)
        self._keys, first = np.unique(self._key(cells[:, ends]), return_index=True)
        vectors = np.diff(coordinates[:, ends], axis=2).reshape(-1, coordinates.shape[2])[first]
        lengths = np.linalg.norm(vectors, axis=1)
        # Among equal lengths the direction decides, so that no numbering matters.
        directions = np.einsum("ei,ej->ije", vectors, vectors).reshape(-1, len(first)) / lengths**2
        self._ranks = np.argsort(np.lexsort(np.round([*directions, np.log(lengths)], 8)))
        sides = cells[:, subsimplices(cells.shape[1], 3)][:, :, subsimplices(3, 2)]
        triangles = self._ranks[self._find(sides)].reshape(-1, 3)
        is_halved = np.zeros(len(lengths), dtype=bool)  # by rank
        is_halved[self._ranks[self._find(cells[marked][:, ends])]] = True
        while not is_halved[longest := triangles[is_halved[triangles].any(axis=1)].max(axis=1)].all():
            is_halved[longest] = True
        self._ranks[~is_halved[self._ranks]] = -1

    def _key(self, edges: np.ndarray) -> np.ndarray:
        """Return a number for each edge of the old mesh, and −1 for one with a new vertex."""
        low, high = edges.min(axis=-1), edges.max(axis=-1)
        return np.where(high < self._vertices, low * self._vertices + high, -1)

    def _find(self, edges: np.ndarray) -> np.ndarray:
        return np.searchsorted(self._keys, self._key(edges))

    def bisect(self, simplices: np.ndarray, coordinates: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the vertices and the coordinates of the parts of some simplices."""
        ends = subsimplices(simplices.shape[1], 2)
        for _ in ends:
            edges = simplices[:, ends]
            ranks = np.where(self._key(edges) < 0, -1, self._ranks[self._find(edges)])
            (cut,) = (ranks.max(axis=1) >= 0).nonzero()
            first, second = ends[ranks[cut].argmax(axis=1)].T
            middles = (coordinates[cut, first] + coordinates[cut, second]) / 2
            copies = len(simplices) + np.arange(len(cut))
            simplices, coordinates = (np.concatenate([array, array[cut]]) for array in (simplices, coordinates))
            for half in ((cut, first), (copies, second)):
                simplices[half], coordinates[half] = self._vertices + ranks[cut].max(axis=1), middles
        return simplices, coordinates


def _refined(
    cells: np.ndarray, shapes: Curves, marked: np.ndarray, carriers: Carriers, names: Names, is_periodic: bool
) -> Triangulation:
    """Return the fine mesh, whose cells are exactly parts of the coarse ones and turn the same way."""
    n, edges = shapes.n, _Edges(cells, shapes.vertices, marked)
    # Each corner carries the number of its coarse cell and its reference coordinates there.
    places = np.dstack(np.broadcast_arrays(np.arange(len(cells))[:, None], *np.eye(n + 1, n, -1).T))
    cells, places = edges.bisect(cells, places)
    parents, (patterns, kinds) = places[:, 0, 0].astype(int), np.unique(places[..., 1:], axis=0, return_inverse=True)
    nodes = np.empty((len(cells), *shapes.nodes.shape[1:]))
    for kind, pattern in enumerate(patterns):
        which = kinds.ravel() == kind
        coarse = shapes._replace(nodes=shapes.nodes[parents[which]])
        nodes[which] = coarse.at(barycentric(lattice(n, shapes.degree)) @ pattern)
    shapes = shapes._replace(nodes=nodes)

    used, first, vertices = np.unique(cells.ravel(), return_index=True, return_inverse=True)
    points = shapes.vertices.reshape(cells.size, -1)
    if is_periodic:  # each corner of a cell is a point
        corners, of_vertices = np.arange(cells.size).reshape(cells.shape), first
    else:
        points, corners, of_vertices = points[first], vertices.reshape(cells.shape), np.arange(len(used))

    def parts(table: np.ndarray) -> np.ndarray:
        halves, _ = edges.bisect(table, np.empty((*table.shape, 0)))
        return of_vertices[np.searchsorted(used, halves)]

    markers = {kind: {number: parts(table) for number, table in tables.items()} for kind, tables in carriers.items()}
    curves = shapes if shapes.degree > 1 else None
    fine = Triangulation(points, corners, markers, names, None, vertices if is_periodic else None, curves)
    return fine if points.shape[1] > n else reordered(fine, oriented(points, corners))


def bisect(mesh: fd.MeshGeometry, marked: np.ndarray) -> fd.MeshGeometry:
    """Return the mesh with this rank's `marked` cells refined. The first rank does that for all."""
    comm, n, vertices = mesh.comm, mesh.topological_dimension, fd.FunctionSpace(mesh, "CG", 1)
    cells = global_numbers(vertices)[cell_nodes(vertices)]
    simplices = {
        "cells": (cells, np.arange(local_cells(mesh))),
        "faces": (cells[:, face_corners(n)], cell_nodes(face_space(mesh))),
    }
    carriers: Carriers = {kind: {} for kind in LABELS}
    for kind, (tables, nodes) in simplices.items():
        for number in markers_present(mesh, kind):
            carriers[kind][number] = gathered(comm, tables[select(mesh, kind, [number], "refinement")[0][nodes]])

    charts, degree = Charts(mesh), geometry_degree(mesh)
    orders = flipped(np.tile(np.arange(n + 1), (len(cells), 1)), charts.orientations < 0)
    nodes = Curves(n, degree, charts.positions(lattice(n, degree))).renumbered(orders, lattice(n, degree))
    coarse, shapes = gathered(comm, np.take_along_axis(cells, orders, axis=1)), Curves(n, degree, gathered(comm, nodes))
    rest = gathered(comm, marked), carriers, marker_names(mesh), is_periodic(mesh)
    return to_firedrake(on_root(comm, lambda: _refined(coarse, shapes, *rest)), comm)
