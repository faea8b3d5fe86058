"""The markers of a mesh file, format by format, around the places where meshio loses them."""

import dataclasses
import io
import re
import struct
import warnings
from collections.abc import Callable

import meshio
import numpy as np

from ..errors import InputError, XGWarning

# Integer cell data under these names are markers, in order of preference.
_MARKER_ARRAYS = (
    "gmsh:physical",
    "medit:ref",
    "cell_tags",
    "CellEntityIds",
    "name_to_read",
    "netgen:index",
    "su2:tag",
    "tetgen:ref",
    "ugrid:ref",
    "nastran:ref",
    "avsucd:material",
    "markers",
    "marker",
    "MaterialIDs",
)
_NOT_MARKERS = ("gmsh:geometrical", "vtkOriginalCellIds", "vtkGhostType")


@dataclasses.dataclass
class Group:
    """The elements of one dimension that carry one marker, as indices into each of the file's blocks."""

    dimension: int
    number: int | None
    name: str | None
    members: dict[int, np.ndarray]


def _cut_section(data: bytes, name: bytes) -> tuple[bytes, bytes]:
    """Return a Gmsh file without one section, and the section's body."""
    match = re.search(rb"^\$%s\s*?\n(.*?)\$End%s\s*?\n" % (name, name), data, re.DOTALL | re.MULTILINE)
    return (data[: match.start()] + data[match.end() :], match[1]) if match else (data, b"")


def _gmsh_entities(body: bytes, binary: bool, size: int) -> dict[tuple[int, int], list[int]]:
    """Return the physical groups of each (dimension, entity) from the $Entities section of format 4.1."""
    stream, words = io.BytesIO(body), iter(body.split())
    count = "Q" if size == 8 else "I"

    def take(code: str, number: int = 1) -> list[int]:
        if binary:
            return list(struct.unpack(f"={number}{code}", stream.read(struct.calcsize(f"={number}{code}"))))
        values = [next(words) for _ in range(number)]
        return [] if code == "d" else [int(value) for value in values]

    entities = {}
    for dimension, number in enumerate(take(count, 4)):
        for _ in range(number):
            (tag,) = take("i")
            take("d", 6 if dimension else 3)
            entities[dimension, tag] = [abs(group) for group in take("i", *take(count))]
            if dimension:
                take("i", *take(count))
    return entities


def _numbered_groups(mesh: meshio.Mesh, values: list[np.ndarray]) -> list[Group]:
    groups: dict[tuple[int, int], Group] = {}
    for i, (block, numbers) in enumerate(zip(mesh.cells, values, strict=True)):
        for number in np.unique(numbers).astype(int).tolist():
            group = groups.setdefault((block.dim, number), Group(block.dim, number, None, {}))
            group.members[i] = np.flatnonzero(np.ravel(numbers) == number)
    return list(groups.values())


Reader = Callable[[bytes], meshio.Mesh]


def read_gmsh(data: bytes, read: Reader) -> tuple[meshio.Mesh, list[Group]]:
    """Read the groups here: meshio fails on entities without one, and loses second groups and repeated names."""
    data, name_lines = _cut_section(data, b"PhysicalNames")
    names = {
        (int(dim), int(number)): name.decode()
        for dim, number, name in re.findall(rb'(\d+)\s+(\d+)\s+"(.*)"', name_lines)
    }
    header = re.search(rb"\$MeshFormat\s+4\.1\s+(\d)\s+(\d)", data)
    if header:
        data, body = _cut_section(data, b"Entities")
        entities = _gmsh_entities(body, header[1] == b"1", int(header[2])) if body else {}
        mesh, groups = read(data), []
        for i, (block, tags) in enumerate(zip(mesh.cells, mesh.cell_data["gmsh:geometrical"], strict=True)):
            numbers = entities.get((block.dim, int(tags[0])), [])
            groups += [Group(block.dim, number, None, {i: np.arange(len(block))}) for number in numbers]
    else:
        mesh = read(data)
        groups = _numbered_groups(mesh, mesh.cell_data["gmsh:physical"]) if "gmsh:physical" in mesh.cell_data else []
    for group in groups:
        group.name = names.get((group.dimension, group.number or 0))
    return mesh, [group for group in groups if group.number]


def _set_groups(mesh: meshio.Mesh) -> list[Group]:
    return [
        Group(block.dim, None, name, {i: np.asarray(members, dtype=int)})
        for name, blocks in mesh.cell_sets.items()
        for i, (block, members) in enumerate(zip(mesh.cells, blocks, strict=False))
        if not name.startswith("gmsh:") and members is not None and len(members)
    ]


def read_abaqus(data: bytes, read: Reader) -> tuple[meshio.Mesh, list[Group]]:
    """Read the sets on *ELEMENT lines here: meshio gives them to the wrong blocks unless each has its own."""
    if len(re.findall(rb"(?im)^\*NODE\s*(?:,.*)?$", data)) > 1:
        raise InputError("it has several *NODE blocks; export the assembly as one part")
    header, elset = rb"(?im)^\*ELEMENT\s*,.*$", rb"(?i),\s*ELSET\s*=\s*([^,\s]+)"
    names = [re.search(elset, line) for line in re.findall(header, data)]
    mesh = read(re.sub(header, lambda line: re.sub(elset, b"", line[0]), data))
    if any(names) and len(names) != len(mesh.cells):
        raise InputError("it has element sets and includes other elements; put all elements in one file")
    groups = [
        Group(block.dim, None, name[1].decode(), {i: np.arange(len(block))})
        for i, (block, name) in enumerate(zip(mesh.cells, names, strict=False))
        if name
    ]
    return mesh, groups + _set_groups(mesh)


def generic_groups(mesh: meshio.Mesh, array: str | None) -> list[Group]:
    if array is None:
        integers = [
            name
            for name, values in mesh.cell_data.items()
            if name not in _NOT_MARKERS and np.asarray(values[0]).dtype.kind in "iu"
        ]
        candidates = [name for name in _MARKER_ARRAYS if name in mesh.cell_data][:1] or integers
        if len(candidates) > 1:
            warnings.warn(
                f"No markers were read, because the file has several integer arrays: {', '.join(candidates)}."
                " Name one with load_mesh(..., markers=...).",
                XGWarning,
                stacklevel=2,
            )
        if len(candidates) != 1:
            return _set_groups(mesh)
        (array,) = candidates
    values = mesh.cell_data.get(array)
    if values is None or any(np.size(block) != len(block) or (np.mod(block, 1) != 0).any() for block in values):
        raise InputError(
            f"it has no array {array!r} of one whole number for each cell; its arrays are:"
            f" {', '.join(mesh.cell_data) or 'none'}"
        )
    names = {(int(value[1]), int(value[0])): name for name, value in mesh.field_data.items() if np.shape(value) == (2,)}
    groups = _numbered_groups(mesh, values)
    for group in groups:
        number = group.number or 0
        group.name = names.get((group.dimension, number)) or next(
            iter(getattr(mesh, "cell_tags", {}).get(number, [])), None
        )
        group.number = abs(number) if array == "cell_tags" else number  # MED numbers its families of cells downwards
    return groups
