"""Regular meshes of the standard domains."""

import firedrake as fd
import numpy as np
from mpi4py import MPI

from .._support.choices import Domain
from .._support.parallel import on_root
from ..errors import require_choice, require_integer
from .curves import Curves, require_order
from .round_domains import ROUND_DOMAINS
from .simplices import face_corners, kuhn_simplices, simplex_numbers
from .tabulation import barycentric, lattice
from .triangulation import Triangulation, cleaned, to_firedrake

# Each domain is a box, given by two corners, less the unit block that starts at a third.
DOMAINS = {
    "interval": ((0,), (1,), None),
    "square": ((0, 0), (1, 1), None),
    "lshape": ((-1, -1), (1, 1), (0, -1)),
    "frame": ((0, 0), (3, 3), (1, 1)),
    "cube": ((0, 0, 0), (1, 1, 1), None),
    "fichera": ((-1, -1, -1), (1, 1, 1), (-1, -1, -1)),
    "tunnel": ((0, 0, 0), (3, 3, 1), (1, 1, 0)),
    "cavity": ((0, 0, 0), (3, 3, 3), (1, 1, 1)),
}
_SIDES = ("xmin", "xmax", "ymin", "ymax", "zmin", "zmax")


def _boundary(cells: np.ndarray) -> np.ndarray:
    n = cells.shape[1] - 1
    faces = cells[:, face_corners(n)].reshape(-1, n)
    (numbers,) = simplex_numbers(faces)
    return faces[np.bincount(numbers)[numbers] == 1]


def _box(name: str, resolution: int) -> Triangulation:
    low, high, missing = DOMAINS[name]
    n, counts = len(low), resolution * np.subtract(high, low)
    grid, boxes = (np.indices(tuple(shape)).reshape(n, -1).T for shape in (counts + 1, counts))
    if missing:
        boxes = boxes[(boxes // resolution + low != missing).any(axis=1)]
    corners = boxes[:, None, None] + kuhn_simplices(n)
    cells = np.ravel_multi_index(tuple(np.moveaxis(corners, -1, 0)), counts + 1).reshape(-1, n + 1)
    faces = _boundary(cells)
    sides = [(grid[faces][..., axis] == end).all(axis=1) for axis in range(n) for end in (0, counts[axis])]
    selections = dict(zip(_SIDES, sides, strict=False)) | ({"inner": ~np.any(sides, axis=0)} if missing else {})
    names = {label: number for number, label in enumerate(selections, start=1)}
    markers = {names[label]: faces[selection] for label, selection in selections.items()}
    return Triangulation(low + grid / resolution, cells, {"cells": {}, "faces": markers}, {"cells": {}, "faces": names})


def _round(name: str, resolution: int, order: int) -> Triangulation:
    simplices, cells, bend = ROUND_DOMAINS[name](resolution)
    n, corners = cells.shape[1] - 1, bend(simplices)
    points = np.empty((cells.max() + 1, corners.shape[2]))
    points[cells] = corners
    curves = Curves(n, order, bend(barycentric(lattice(n, order)) @ simplices)) if order > 1 else None
    markers = {1: faces} if len(faces := _boundary(cells)) else {}
    return Triangulation(
        points, cells, {"cells": {}, "faces": markers}, {"cells": {}, "faces": {"boundary": 1}}, curves=curves
    )


def domain_size(name: Domain, resolution: int) -> tuple[int, int]:
    """Return the dimension and the number of the cells that `domain` would make."""
    require_choice("The name of a domain", name, [*DOMAINS, *ROUND_DOMAINS])
    count, corners = (_box(name, 1) if name in DOMAINS else _round(name, 1, 1)).cells.shape
    return corners - 1, count * resolution ** (corners - 1)


def domain(name: Domain, resolution: int = 4, *, order: int = 2, comm: MPI.Comm = MPI.COMM_WORLD) -> fd.MeshGeometry:
    """Return a regular mesh with `resolution` cells to a unit of length.

    - "interval", "square" and "cube" are (0, 1)ⁿ.
    - "lshape" is (−1, 1)² without x > 0 > y, and "fichera" is (−1, 1)³ without x, y, z < 0.
    - "frame" and "cavity" are (0, 3)ⁿ without (1, 2)ⁿ, in 2D and in 3D. "tunnel" is the frame times (0, 1).
    - "disk" and "ball" have the radius 1, and the marker 1 or "boundary".
    - "sphere" and "torus" are surfaces: the first has the radius 1, and the second the radii 1 and ½ around the z-axis.

    The last four have curved cells of the degree `order`. The sides of a box have the markers "xmin", "xmax", "ymin"
    and so on, numbered from 1, and its other boundary faces the next one, "inner".
    """
    require_choice("The name of a domain", name, [*DOMAINS, *ROUND_DOMAINS])
    resolution, order = require_integer("resolution", resolution, 1), require_order(order)

    def triangulation() -> Triangulation:
        return cleaned(_box(name, resolution) if name in DOMAINS else _round(name, resolution, order), name)

    return to_firedrake(on_root(comm, triangulation), comm)
