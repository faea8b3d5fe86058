"""What a reader finds in a file, and its way to a checked triangulation."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ..errors import InputError
from ..mesh.markers import LABELS, Names
from ..mesh.triangulation import Triangulation, cleaned
from .source import Source, damaged

SIMPLICES = ("vertex", "line", "triangle", "tetrahedron")
_DIMENSIONS = {shape: dimension for dimension, shape in enumerate(SIMPLICES)}
_DIMENSIONS |= {"quadrilateral": 2, "polygon": 2, "hexahedron": 3, "prism": 3, "pyramid": 3, "polyhedron": 3}
# Parts of the names that the formats and their libraries have for a shape, in the order to try them.
_SPELLINGS = {
    "tet": "tetrahedron",
    "hex": "hexahedron",
    "voxel": "hexahedron",
    "wedge": "prism",
    "pyra": "pyramid",
    "tri": "triangle",
    "pixel": "quadrilateral",
    "curve": "line",
    "edge": "line",
    "quad": "quadrilateral",
}


def shape_named(name: str) -> str | None:
    """Return the shape of an element type such as "tetra10" or "VTK_LAGRANGE_TRIANGLE"."""
    spellings = {shape: shape for shape in _DIMENSIONS} | _SPELLINGS
    return next((shape for part, shape in spellings.items() if part in name.lower()), None)


class Block(NamedTuple):
    """Elements of one shape, as indices [element, node] of points, with the corners first."""

    shape: str
    nodes: np.ndarray

    @property
    def dimension(self) -> int:
        """The dimension of the elements."""
        return _DIMENSIONS[self.shape]

    @property
    def corners(self) -> np.ndarray:
        """The corners, if the elements are simplices."""
        return np.asarray(self.nodes, dtype=np.int64)[:, : self.dimension + 1]

    def part(self, which: np.ndarray) -> "Block":
        """Return some of the elements."""
        return self._replace(nodes=self.nodes[which])


class Group(NamedTuple):
    """Elements that carry a number, a name or both. Groups of one dimension with the same number or name add up."""

    elements: Block
    number: int | None
    name: str | None = None


@dataclasses.dataclass
class Contents:
    """The points, the elements of all dimensions, and their groups."""

    points: np.ndarray
    blocks: list[Block]
    groups: list[Group]


def positions(labels: np.ndarray, wanted: np.ndarray, what: str = "point") -> np.ndarray:
    """Return where each of `wanted` stands among `labels`, for formats that number things as they like."""
    order = np.argsort(labels)
    found = np.searchsorted(labels, wanted, sorter=order)
    if (found == len(labels)).any() or (labels[order[found]] != wanted).any():
        raise damaged(f"it refers to the {what} {np.setdiff1d(wanted, labels)[0]}, which is not there")
    return order[found]


def numbered_groups(
    blocks: Sequence[Block], numbers: Sequence[np.ndarray], names: Mapping[tuple[int, int], str]
) -> list[Group]:
    """Return the groups of elements that have one number each, with `names` by dimension and number."""
    return [
        Group(block.part(np.ravel(values) == number), int(number), names.get((block.dimension, int(number))))
        for block, values in zip(blocks, numbers, strict=True)
        for number in np.unique(values).tolist()
    ]


def chosen_array(name: str, arrays: Mapping[str, Sequence[np.ndarray]]) -> Sequence[np.ndarray]:
    """Return the cell data that the user has named as the markers, block by block."""
    values = arrays.get(name)
    if values is None or any(np.size(block) != len(block) or (np.mod(block, 1) != 0).any() for block in values):
        raise InputError(
            f"it has no array {name!r} of one whole number for each cell; its arrays are: {', '.join(arrays) or 'none'}"
        )
    return values


def _cells(contents: Contents, source: Source) -> np.ndarray:
    """Return the corners of the elements of the highest dimension."""
    n = max((block.dimension for block in contents.blocks if len(block.nodes)), default=0)
    if n < 2:
        raise InputError(
            "it has no triangles or tetrahedra; mesh the domain itself (in Gmsh, put it in a physical group too)"
        )
    blocks = [block for block in contents.blocks if block.dimension == n and len(block.nodes)]
    shapes = sorted({block.shape for block in blocks})
    if shapes != [SIMPLICES[n]]:
        raise InputError(
            f"it has {'mixed ' * (len(shapes) > 1)}{' and '.join(shapes)} cells, and the method needs simplices;"
            " mesh with triangles or tetrahedra only"
        )
    if any(np.ndim(block.nodes) != 2 or block.nodes.shape[1] <= n for block in blocks):
        raise damaged("its elements have too few points")
    if any(block.nodes.shape[1] > n + 1 for block in blocks):
        source.warn("has cells of second or higher order. Their corners are used, so the cells are straight.")
    return np.concatenate([block.corners for block in blocks])


def _markers(groups: Sequence[Group]) -> tuple[dict[int, np.ndarray], dict[str, int]]:
    """Return the simplices of each marker, and the names, for groups of one dimension.

    A name stands for one number. If it has none, or spans several, it gets the next that is free.
    """
    tables: dict[int, list[np.ndarray]] = {}
    named: dict[str, list[Group]] = {}
    for group in groups:
        if group.number is not None:
            tables.setdefault(group.number, []).append(group.elements.corners)
        if group.name:
            named.setdefault(group.name, []).append(group)
    names = {}
    for name, parts in named.items():
        number, *others = {part.number for part in parts}
        if number is None or others:
            number = max(tables, default=0) + 1
            tables[number] = [part.elements.corners for part in parts]
        names[name] = number
    return {number: np.concatenate(parts) for number, parts in tables.items()}, names


def _merge_copies(cells: np.ndarray, groups: Sequence[Group]) -> np.ndarray:
    """Return each cell once if it is written once for each of its numbers, as in Gmsh 2.2. Other duplicates stay."""
    numbered = [np.insert(g.elements.corners, 0, g.number, axis=1) for g in groups if g.number is not None]
    if len(numbered) < 2 or len(np.unique(np.concatenate(numbered), axis=0)) != len(cells):
        return cells
    return cells[np.sort(np.unique(cells, axis=0, return_index=True)[1])]


def triangulation(contents: Contents, source: Source) -> Triangulation:
    """Return the checked mesh."""
    cells = _cells(contents, source)
    n = cells.shape[1] - 1
    markers: dict[str, dict[int, np.ndarray]] = {}
    names: Names = {}
    for kind, shape in zip(LABELS, (SIMPLICES[n], SIMPLICES[n - 1]), strict=True):
        # A negative number is the usual sign of "no marker", and PETSc's own.
        groups = [
            group
            for group in contents.groups
            if group.elements.shape == shape and len(group.elements.nodes) and (group.number or 0) >= 0
        ]
        markers[kind], names[kind] = _markers(groups)
        if kind == "cells":
            cells = _merge_copies(cells, groups)
    return cleaned(Triangulation(np.asarray(contents.points, dtype=float), cells, markers, names), str(source.path))
