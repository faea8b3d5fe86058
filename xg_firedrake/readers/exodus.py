"""Exodus II, by netCDF4. meshio would lose the numbers and the names of the blocks, and the side sets."""

from typing import Any

import numpy as np

from .contents import SIMPLICES, Block, Contents, Group, shape_named
from .meshio_calls import generic_contents, read_with_meshio
from .source import Source, damaged, optional_library, unsupported

_OTHER_SHAPES = {"SHELL": "quadrilateral", "NSIDED": "polygon", "NFACED": "polyhedron"}
_OTHER_SHAPES |= dict.fromkeys(("BAR", "BEAM", "TRUSS"), "line") | dict.fromkeys(("SPHERE", "CIRCLE"), "vertex")
# The corners of the sides 1, 2, ...
_SIDES = {"triangle": [(0, 1), (1, 2), (2, 0)], "tetrahedron": [(0, 1, 3), (1, 2, 3), (0, 3, 2), (0, 2, 1)]}


def _labels(variables: Any, kind: str) -> list[tuple[int, str]]:
    """Return the number and the name of each element block ("eb") or side set ("ss")."""
    numbers = variables[f"{kind}_prop1"][:].tolist() if f"{kind}_prop1" in variables else []
    rows = variables[f"{kind}_names"][:] if f"{kind}_names" in variables else [np.empty(0)] * len(numbers)
    names = (row.tobytes().partition(b"\0")[0].decode(errors="replace").strip() for row in rows)
    return list(zip(numbers, names, strict=True))


def _block(connectivity: Any) -> Block:
    kind = connectivity.elem_type.upper()
    shape = shape_named(kind) or _OTHER_SHAPES.get(kind.rstrip("0123456789"))
    if shape is None:
        raise unsupported(f"has Exodus elements of the type {kind}")
    nodes = np.asarray(connectivity[:], dtype=np.int64) - 1
    return Block("triangle" if shape == "quadrilateral" and nodes.shape[1] in (3, 6) else shape, np.atleast_2d(nodes))


def _side_set(blocks: list[Block], elements: np.ndarray, sides: np.ndarray, in_space: bool) -> list[Block]:
    """Return the faces for elements and sides that are counted from 0. A triangle in space has two more sides first."""
    faces, first = [], 0
    for block in blocks:
        inside = (first <= elements) & (elements < first + len(block.nodes))
        if block.shape in _SIDES and inside.any():
            own = sides[inside] - 2 * (in_space and block.shape == "triangle")
            corners = np.array(_SIDES[block.shape])[own[own >= 0]]
            nodes = np.take_along_axis(block.nodes[elements[inside][own >= 0] - first], corners, axis=1)
            faces.append(Block(SIMPLICES[block.dimension - 1], nodes))
        first += len(block.nodes)
    return faces


def read(source: Source) -> Contents:
    """Return the mesh, with its element blocks and side sets as markers."""
    netcdf = optional_library("netCDF4", "netCDF4", "is an Exodus file")
    if source.array is not None:
        return generic_contents(read_with_meshio("exodus", source), source)
    try:
        with netcdf.Dataset("mesh", memory=source.data) as file:
            file.set_auto_maskandscale(False)
            file.set_auto_chartostring(False)
            return _contents(file.variables)
    except (OSError, RuntimeError) as error:
        raise damaged("netCDF cannot read it") from error


def _contents(variables: Any) -> Contents:
    axes = (
        variables["coord"][:]
        if "coord" in variables
        else [variables[f"coord{x}"][:] for x in "xyz" if f"coord{x}" in variables]
    )
    if "eb_prop1" not in variables or not len(axes):
        raise unsupported("is a netCDF file without an Exodus mesh")
    blocks, groups = [], []
    for i, (number, name) in enumerate(_labels(variables, "eb"), start=1):
        if f"connect{i}" in variables:  # an empty block has none
            blocks.append(_block(variables[f"connect{i}"]))
            groups.append(Group(blocks[-1], number, name))
    for i, (number, name) in enumerate(_labels(variables, "ss"), start=1):
        if f"elem_ss{i}" in variables:
            elements, sides = (variables[f"{part}_ss{i}"][:] - 1 for part in ("elem", "side"))
            groups += [Group(faces, number, name) for faces in _side_set(blocks, elements, sides, len(axes) == 3)]
    return Contents(np.transpose(axes), blocks, groups)
