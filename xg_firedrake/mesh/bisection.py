"""Refinement of periodic meshes and of intervals, by the longest-edge bisection of Plaza and Carey.

PETSc has the same method for triangles and tetrahedra, but measures and halves the edges by the coordinates of their
vertices, which on a periodic mesh lie on either side of it.
"""

import firedrake as fd
import numpy as np

from ..backend import cell_nodes, global_numbers, local_cells
from ..parallel import on_root
from .geometry import cell_vertices, face_corners, subsimplices
from .markers import LABELS, Names, marker_names, markers_present, select
from .nodes import face_space
from .periodicity import is_periodic
from .triangulation import Triangulation, oriented, to_firedrake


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
        triangles = self._ranks[
            self._find(cells[:, subsimplices(cells.shape[1], 3)][:, :, subsimplices(3, 2)])
        ].reshape(-1, 3)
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
    cells: np.ndarray, coordinates: np.ndarray, edges: _Edges, carriers: dict[str, dict[int, np.ndarray]], names: Names
) -> Triangulation:
    """Return the fine mesh, in which each corner of a cell is a point. The `carriers` have each marker's simplices."""
    cells, coordinates = edges.bisect(cells, coordinates)
    used, first, vertices = np.unique(cells.ravel(), return_index=True, return_inverse=True)
    markers = {
        kind: {
            number: first[np.searchsorted(used, edges.bisect(table, np.empty((*table.shape, 0)))[0])]
            for number, table in tables.items()
        }
        for kind, tables in carriers.items()
    }
    points, corners = coordinates.reshape(cells.size, -1), np.arange(cells.size).reshape(cells.shape)
    return Triangulation(points, oriented(points, corners), markers, names, vertices=vertices)


def bisect(mesh: fd.MeshGeometry, marked: np.ndarray) -> fd.MeshGeometry:
    """Return the mesh with this rank's `marked` cells refined. The first rank does that for all."""
    comm, vertices = mesh.comm, fd.FunctionSpace(mesh, "CG", 1)
    cells = global_numbers(vertices)[cell_nodes(vertices)]
    simplices = {
        "cells": (cells, np.arange(local_cells(mesh))),
        "faces": (cells[:, face_corners(mesh.geometric_dimension)], cell_nodes(face_space(mesh))),
    }

    def gathered(array: np.ndarray) -> np.ndarray:
        return np.concatenate(comm.gather(array) or [array])

    carriers: dict[str, dict[int, np.ndarray]] = {kind: {} for kind in LABELS}
    for kind, (tables, nodes) in simplices.items():
        for number in markers_present(mesh, kind):
            carriers[kind][number] = gathered(tables[select(mesh, kind, [number], "refinement")[0][nodes]])
    coarse, marked, names = (gathered(cells), gathered(cell_vertices(mesh))), gathered(marked), marker_names(mesh)
    fine = on_root(comm, lambda: _refined(*coarse, _Edges(*coarse, marked), carriers, names))
    return to_firedrake(fine, comm, is_periodic(mesh))
