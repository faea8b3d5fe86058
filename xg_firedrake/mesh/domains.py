"""Regular meshes of the standard domains."""

import itertools

import firedrake as fd
import numpy as np
from mpi4py import MPI

from ..errors import require_choice, require_integer
from ..parallel import on_root
from .geometry import face_corners, simplex_numbers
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


def _triangulate(name: str, resolution: int) -> Triangulation:
    low, high, missing = DOMAINS[name]
    n, counts = len(low), resolution * np.subtract(high, low)
    grid, boxes = (np.indices(tuple(shape)).reshape(n, -1).T for shape in (counts + 1, counts))
    if missing:
        boxes = boxes[(boxes // resolution + low != missing).any(axis=1)]
    # Each box is cut along its diagonal into one simplex for each order of the axes.
    paths = np.array(
        [
            np.cumsum(np.eye(n + 1, n, -1, dtype=int)[[0, *order]], axis=0)
            for order in itertools.permutations(range(1, n + 1))
        ]
    )
    cells = np.ravel_multi_index(tuple(np.moveaxis(boxes[:, None, None] + paths, -1, 0)), counts + 1).reshape(-1, n + 1)

    faces = cells[:, face_corners(n)].reshape(-1, n)
    (numbers,) = simplex_numbers(faces)
    faces = faces[np.bincount(numbers)[numbers] == 1]
    sides = [(grid[faces][..., axis] == end).all(axis=1) for axis in range(n) for end in (0, counts[axis])]
    selections = dict(zip(_SIDES, sides, strict=False)) | ({"inner": ~np.any(sides, axis=0)} if missing else {})
    names = {label: number for number, label in enumerate(selections, start=1)}
    markers = {names[label]: faces[selection] for label, selection in selections.items()}
    return cleaned(
        Triangulation(low + grid / resolution, cells, {"cells": {}, "faces": markers}, {"cells": {}, "faces": names}),
        name,
    )


def domain(name: str, resolution: int = 4, *, comm: MPI.Comm = MPI.COMM_WORLD) -> fd.MeshGeometry:
    """Return a regular mesh with `resolution` cells to a unit of length.

    - "interval", "square" and "cube" are (0, 1)ⁿ.
    - "lshape" is (−1, 1)² without x > 0 > y, and "fichera" is (−1, 1)³ without x, y, z < 0.
    - "frame" and "cavity" are (0, 3)ⁿ without (1, 2)ⁿ, in 2D and in 3D. "tunnel" is the frame times (0, 1).

    The sides of the box have the markers "xmin", "xmax", "ymin" and so on, numbered from 1, and the other boundary
    faces the next one, "inner".
    """
    require_choice("The name of a domain", name, DOMAINS)
    resolution = require_integer("resolution", resolution, 1)
    return to_firedrake(on_root(comm, lambda: _triangulate(name, resolution)), comm)
