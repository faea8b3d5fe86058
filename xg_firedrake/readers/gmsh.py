"""Gmsh's formats 2, 4.0 and 4.1, as text or binary.

This is the main format, so it must need no extra, and the gmsh package does not import without X11 and OpenGL. meshio
and PETSc fail on parametric and partitioned files, and lose the further groups of an element.
"""

import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from meshio.gmsh import gmsh_to_meshio_type

from ..errors import InputError
from ..mesh.periodicity import KEEP_APART, translates
from .contents import Contents, Group, chosen_array, numbered_groups, positions
from .shapes import CORNERS, Block, shape_named
from .source import Source, as_text, damaged, unsupported

_RESAVE = "save it again with 'gmsh FILE -save -format msh41 -o new.msh'"
_TYPES = gmsh_to_meshio_type | {20: "triangle9", 22: "triangle12", 24: "triangle15", 32: "tetra22", 137: "tetra16"}
_SECTION = re.compile(rb"\$(\w+)[ \t\r]*\n")


class _Format(NamedTuple):
    """The version, and the types of binary numbers: "i" for a tag, "n" for a count and "d" for a real."""

    version: float
    types: dict[str, np.dtype] | None


class _Stream:
    """The numbers of one section, in order."""

    def __init__(self, body: bytes, form: _Format) -> None:
        self._body, self._types, self._at = body, form.types, 0
        self._text = np.array([] if form.types else body.split(), dtype=float)

    def rows(self, count: int, *columns: tuple[str, int]) -> list[np.ndarray]:
        """Take `count` rows, and return their columns, which are given by their kinds and widths."""
        if self._types:
            record = np.dtype([(f"c{i}", self._types[kind], (width,)) for i, (kind, width) in enumerate(columns)])
            records = np.frombuffer(self._body, record, count, self._at)
            self._at += records.nbytes
            parts = [records[f"c{i}"] for i in range(len(columns))]
        else:
            ends = np.cumsum([width for _, width in columns])
            table = self._text[self._at : self._at + count * ends[-1]].reshape(count, ends[-1])
            self._at += table.size
            parts = np.split(table, ends[:-1], axis=1)
        return [part.astype(float if kind == "d" else np.int64) for part, (kind, _) in zip(parts, columns, strict=True)]

    def take(self, kind: str, count: int = 1) -> list[int]:
        """Take some numbers of one kind."""
        return self.rows(1, (kind, count))[0][0].tolist() if count else []

    def counted(self) -> list[int]:
        """Take a count, and then as many tags."""
        return self.take("i", *self.take("n"))


class _Elements(NamedTuple):
    """Elements of one type: their tags, those of their nodes and of their entities, and each of their groups."""

    shape: str
    tags: np.ndarray
    nodes: np.ndarray
    entities: np.ndarray
    physical: list[np.ndarray]


def _sections(data: bytes) -> Iterator[tuple[str, bytes]]:
    at = 0
    while start := _SECTION.search(data, at):
        end = data.find(b"$End" + start[1], start.end())
        if end < 0:
            raise damaged(f"its section ${start[1].decode()} does not end")
        yield start[1].decode(), data[start.end() : end]
        at = end + 1


def _format(header: bytes) -> _Format:
    line, _, one = header.partition(b"\n")
    version, binary, size = map(float, line.split())
    if not (2 <= version < 3 or version in (4, 4.1)):
        raise unsupported(f"is in version {version:g} of Gmsh's format", _RESAVE)
    order = "<" if one.startswith(b"\1") else ">"
    types = {"i": f"{order}i4", "n": f"{order}u{size:g}", "d": f"{order}f8"}
    return _Format(version, {kind: np.dtype(code) for kind, code in types.items()} if binary else None)


def _element_type(code: int) -> tuple[str, int]:
    """Return the shape and the number of nodes."""
    if code not in _TYPES:
        raise unsupported(f"has elements of Gmsh's type {code}", "mesh with triangles or tetrahedra of a lower order")
    shape = str(shape_named(_TYPES[code]))
    return shape, int(re.sub(r"\D", "", _TYPES[code]) or CORNERS[shape])


def _nodes_2(sections: dict[str, bytes], form: _Format) -> list[np.ndarray]:
    count, _, body = (sections.get("Nodes") or sections["ParametricNodes"]).partition(b"\n")
    stream = _Stream(body, form)
    if "Nodes" in sections:
        return stream.rows(int(count), ("i", 1), ("d", 3))
    nodes = []
    for _ in range(int(count)):
        *node, entity = stream.rows(1, ("i", 1), ("d", 3), ("i", 2))
        stream.take("d", entity[0, 0] % 3)  # a node on a curve has one parameter, and one on a surface two
        nodes.append(node)
    return [np.concatenate(column) for column in zip(*nodes, strict=True)]


def _read_2(sections: dict[str, bytes], form: _Format) -> tuple[np.ndarray, np.ndarray, list[_Elements]]:
    """Return the tags of the nodes, their coordinates, and the elements."""
    labels, points = _nodes_2(sections, form)
    count, _, body = sections["Elements"].partition(b"\n")
    array = np.frombuffer(body, form.types["i"], len(body) // 4) if form.types else np.array(body.split(), int)
    numbers = array.tolist()
    rows: dict[tuple[int, int], list[list[int]]] = {}
    at, left, sizes = 0, int(count), {code: _element_type(code)[1] for code in _TYPES}
    while left > 0:
        # A binary file has the type and the number of tags before a run of elements, and a text file inside each.
        if form.types:
            (code, run, tags), at, skipped = numbers[at : at + 3], at + 3, 0
        else:
            (code, tags), run, skipped = numbers[at + 1 : at + 3], 1, 2
        width = 1 + skipped + tags + (sizes.get(code) or _element_type(code)[1])
        for _ in range(run):
            rows.setdefault((code, tags), []).append([numbers[at], *numbers[at + 1 + skipped : at + width]])
            at += width
        left -= run
    elements = []
    for (code, tags), listed in rows.items():
        table = np.array(listed)
        physical, entities = np.pad(table[:, 1 : 1 + tags], ((0, 0), (0, 2))).T[:2]
        elements.append(_Elements(_element_type(code)[0], table[:, 0], table[:, 1 + tags :], entities, [physical]))
    return labels[:, 0], points, elements


class _Entity(NamedTuple):
    """The physical groups of a point, a curve, a surface or a volume, and the partitions that it lies in."""

    groups: list[int]
    partitions: list[int]


def _entities(stream: _Stream, form: _Format, partitioned: bool) -> Iterator[tuple[tuple[int, int], _Entity]]:
    """Yield each entity after its dimension and its tag."""
    for dimension, count in enumerate(stream.take("n", 4)):
        for _ in range(count):
            (tag,), parent_dimension, partitions = stream.take("i"), dimension, []
            if partitioned:
                (parent_dimension, _), partitions = stream.take("i", 2), stream.counted()
            stream.take("d", 6 if dimension or form.version == 4 else 3)
            groups = [abs(group) for group in stream.counted()]
            if dimension:
                stream.counted()
            # The cut between two partitions inherits the numbers of the region that it runs through.
            yield (dimension, tag), _Entity(groups if parent_dimension == dimension else [], partitions)


def _blocks_4(body: bytes, form: _Format) -> Iterator[tuple[_Stream, int, int, int, int]]:
    """Yield, for each block of nodes or elements, the stream, the entity's dimension and tag, a code and the size."""
    stream = _Stream(body, form)
    for _ in range(stream.take("n", 2 if form.version == 4 else 4)[0]):
        dimension, entity, code = stream.take("i", 3)
        if form.version == 4:
            dimension, entity = entity, dimension
        yield stream, dimension, entity, code, stream.take("n")[0]


def _read_4(
    sections: dict[str, bytes], form: _Format, source: Source
) -> tuple[np.ndarray, np.ndarray, list[_Elements]]:
    """Return the tags of the nodes, their coordinates, and the elements."""
    entities = dict(_entities(_Stream(sections["Entities"], form), form, False) if "Entities" in sections else ())
    announced, present = 0, set()
    if "PartitionedEntities" in sections:
        stream = _Stream(sections["PartitionedEntities"], form)
        announced, ghosts = stream.take("n", 2)
        stream.take("i", 2 * ghosts)
        entities.update(_entities(stream, form, True))
    labels, points, elements = [np.empty(0, int)], [np.empty((0, 3))], []
    for stream, dimension, _, parametric, count in _blocks_4(sections["Nodes"], form):
        columns = ("d", 3 + dimension * parametric)
        if form.version == 4:
            tags, coordinates = stream.rows(count, ("i", 1), columns)
        else:
            (tags,), (coordinates,) = stream.rows(count, ("n", 1)), stream.rows(count, columns)
        labels.append(tags[:, 0])
        points.append(coordinates[:, :3])
    for stream, dimension, entity, code, count in _blocks_4(sections["Elements"], form):
        shape, size = _element_type(code)
        (table,) = stream.rows(count, ("i" if form.version == 4 else "n", 1 + size))
        groups, partitions = entities.get((dimension, entity), _Entity([], []))
        present.update(partitions if len(partitions) == 1 else [])
        physical = [np.full(count, number) for number in groups or [0]]
        elements.append(_Elements(shape, table[:, 0], table[:, 1:], np.full(count, entity), physical))
    if len(present) < announced:
        source.warn(f"has only {len(present)} of its {announced} partitions. For the whole mesh, save it as one file.")
    return np.concatenate(labels), np.concatenate(points), elements


def _element_data(body: bytes, form: _Format, elements: list[_Elements]) -> tuple[str, list[np.ndarray]]:
    """Return the name of an $ElementData section and its values, which are −1 where it has none."""
    header = []
    for _ in range(3):  # the strings, the reals and the integers
        count, _, body = body.partition(b"\n")
        *lines, body = body.split(b"\n", int(count))
        header.append(lines)
    tags, values = _Stream(body, form).rows(int(header[2][2]), ("i", 1), ("d", int(header[2][1])))
    by_tag = dict(zip(tags[:, 0].tolist(), values.tolist(), strict=True))
    missing = [-1] * values.shape[1]
    arrays = [np.array([by_tag.get(tag, missing) for tag in part.tags.tolist()]) for part in elements]
    return as_text(header[0][0]).strip().strip('"'), arrays


def _links(body: bytes, form: _Format) -> Iterator[tuple[int, list[int], np.ndarray]]:
    """Yield the dimension of each pair of periodic entities, its affine map if given, and its nodes' tags [pair, 2]."""
    if form.version == 4 and form.types:
        raise unsupported("is periodic in the binary version 4.0 of Gmsh's format", _RESAVE)
    is_old = form.version < 4.1  # then the section is text, and a word stands before each map in place of its size
    stream = _Stream(body.replace(b"Affine", b"-16"), _Format(2, None)) if is_old else _Stream(body, form)
    for _ in range(*stream.take("n")):
        (dimension, _, _), (count,), affine = stream.take("i", 3), stream.take("n"), []
        if count < 0 or not is_old:
            affine, (count,) = stream.take("d", abs(count)), stream.take("n")
        yield dimension, affine, stream.rows(count, ("n", 2))[0]


def _pairs(body: bytes, form: _Format, labels: np.ndarray, points: np.ndarray, n: int) -> np.ndarray | None:
    """Return the points that are joined, or None if no faces are."""
    found, joins_faces = [], False
    for dimension, affine, tags in _links(body, form):
        pairs = positions(labels, tags[np.isin(tags, labels).all(axis=1)])  # Gmsh lists nodes that it has not saved
        if not len(tags) and dimension == n - 1:  # and none for a transfinite surface
            if len(affine) != 16 or not np.allclose(np.reshape(affine, (4, 4))[:3, :3], np.eye(3)):
                raise unsupported("is periodic by a rotation, or by a map that it does not give", KEEP_APART)
            pairs, joins_faces = translates(points, np.array(affine[3:12:4])), True
        if len(shifts := np.diff(points[pairs], axis=1)) and np.ptp(shifts, axis=0).max() > 1e-7 * abs(shifts).max():
            raise unsupported("is periodic by a rotation or another map than a translation", KEEP_APART)
        found.append(pairs)
        joins_faces |= dimension == n - 1 and len(pairs) > 0
    return np.concatenate(found) if joins_faces else None


def _read(source: Source) -> Contents:
    listed = list(_sections(source.data))
    sections = dict(listed)
    if any(sum(name == single for name, _ in listed) > 1 for single in ("Nodes", "Elements")):
        raise unsupported("has several $Nodes or $Elements sections", _RESAVE)
    if "Elements" not in sections:
        raise InputError("it has no $Elements section; mesh the domain, and save the whole mesh")
    form = _format(sections["MeshFormat"])
    labels, points, elements = _read_2(sections, form) if form.version < 3 else _read_4(sections, form, source)
    blocks = [Block(part.shape, positions(labels, part.nodes), "gmsh") for part in elements]

    pairs = None
    if source.periodic and "Periodic" in sections:
        n = max((block.dimension for block in blocks), default=0)
        pairs = _pairs(sections["Periodic"], form, labels, points, n)
    lines = re.findall(r'(\d+)\s+(\d+)\s+"(.*)"', as_text(sections.get("PhysicalNames", b"")))
    names = {(int(dimension), int(number)): name for dimension, number, name in lines}
    groups: list[Group] = []
    if source.array in (None, "gmsh:physical"):
        for block, part in zip(blocks, elements, strict=True):
            found = numbered_groups([block] * len(part.physical), part.physical, names)
            groups += [group for group in found if group.number]
    else:
        arrays = {"gmsh:geometrical": [part.entities for part in elements]}
        arrays.update(_element_data(body, form, elements) for name, body in listed if name == "ElementData")
        groups = numbered_groups(blocks, chosen_array(str(source.array), arrays), {})
    return Contents(points, blocks, groups, pairs)


def read(source: Source) -> Contents:
    """Return the mesh with its physical groups."""
    if b"$MeshFormat" not in source.data:
        if source.data.startswith(b"$NOD"):
            raise unsupported("is in version 1 of Gmsh's format", _RESAVE)
        raise InputError("it is not a Gmsh file, which starts with $MeshFormat; export it in format 2.2 or 4.1")
    try:
        return _read(source)
    except InputError:
        raise
    except (ValueError, LookupError, OverflowError, TypeError) as error:
        raise damaged("a section lacks the numbers that its header announces") from error
