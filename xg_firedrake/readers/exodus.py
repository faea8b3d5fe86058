"""Exodus II, by netCDF4. meshio would lose the numbers and the names of the blocks, and the side sets."""

from typing import Any

import numpy as np

from .contents import Contents, Group
from .meshio_calls import generic_contents, read_with_meshio
from .shapes import SIDES, Block, shape_named
from .source import Source, damaged, optional_library, unsupported

_OTHER_SHAPES = {"SHELL": "quadrilateral"}
_OTHER_SHAPES |= dict.fromkeys(("BAR", "BEAM", "TRUSS"), "line") | dict.fromkeys(("SPHERE", "CIRCLE"), "vertex")


def _labels(variables: Any, kind: str) -> list[tuple[int, str]]:
    """Return the number and the name of each element block ("eb") or side set ("ss")."""
    numbers = variables[f"{kind}_prop1"][:].tolist() if f"{kind}_prop1" in variables else []
    rows = variables[f"{kind}_names"][:] if f"{kind}_names" in variables else [np.empty(0)] * len(numbers)
    names = (row.tobytes().partition(b"\0")[0].decode(errors="replace").strip() for row in rows)
    return list(zip(numbers, names, strict=True))


def _block(connectivity: Any, in_space: bool) -> tuple[Block, int]:
    """Return the elements, and the number of their first side. That of a shell follows its front and its back."""
    kind = connectivity.elem_type.upper()
    shape = shape_named(kind) or _OTHER_SHAPES.get(kind.rstrip("0123456789"))
    if shape is None:
        raise unsupported(f"has Exodus elements of the type {kind}")
    nodes = np.atleast_2d(np.asarray(connectivity[:], dtype=np.int64) - 1)
    if kind.startswith("SHELL"):
        shape = {2: "line", 3: "triangle", 6: "triangle"}.get(nodes.shape[1], shape)
    is_shell = in_space and (shape == "triangle" or (shape == "quadrilateral" and "SHELL" in kind))
    return Block(shape, nodes), 2 * is_shell


def _side_set(blocks: list[tuple[Block, int]], elements: np.ndarray, sides: np.ndarray) -> list[Block]:
    """Return the faces for elements and sides that are counted from 0. Each block comes with its first true side."""
    faces, first = [], 0
    for block, first_side in blocks:
        inside = (first <= elements) & (elements < first + len(block.nodes))
        for side in np.unique(sides[inside & (sides >= first_side)]) if block.shape in SIDES else ():
            faces.append(block.part(elements[inside & (sides == side)] - first).side(side - first_side))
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
            blocks.append(_block(variables[f"connect{i}"], len(axes) == 3))
            groups.append(Group(blocks[-1][0], number, name))
    for i, (number, name) in enumerate(_labels(variables, "ss"), start=1):
        if f"elem_ss{i}" in variables:
            elements, sides = (variables[f"{part}_ss{i}"][:] - 1 for part in ("elem", "side"))
            groups += [Group(faces, number, name) for faces in _side_set(blocks, elements, sides)]
    return Contents(np.transpose(axes), [block for block, _ in blocks], groups)
