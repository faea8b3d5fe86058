"""The formats that meshio reads, each with a guard where meshio would lose a part of the mesh or misread it."""

import io
import re
from collections.abc import Callable
from xml.etree import ElementTree

import h5py
import numpy as np

from ..errors import InputError
from .contents import Contents
from .meshio_calls import generic_contents, read_with_meshio, warn_of_unused_points
from .source import Source, as_text, damaged, unsupported


def _plain(module: str, source: Source, data: bytes | None = None, suffix: str | None = None) -> Contents:
    return generic_contents(read_with_meshio(module, source, data, suffix), source)


def _refuse_several(pattern: bytes, source: Source, what: str) -> None:
    if len(re.findall(pattern, source.data, re.MULTILINE | re.IGNORECASE)) > 1:
        raise unsupported(f"has several {what}", "join them into one, or export it as Gmsh (.msh), MED or VTU")


def _warn_of_groups(pattern: bytes, source: Source, what: str) -> None:
    if re.search(pattern, source.data, re.MULTILINE | re.IGNORECASE):
        source.warn(f"has {what}, which do not become markers. To keep them, export it as Gmsh (.msh) or MED.")


def _named(contents: Contents, dimension: int, names: dict[int, str]) -> Contents:
    contents.groups = [
        group._replace(name=names.get(group.number or 0)) if group.elements.dimension == dimension else group
        for group in contents.groups
    ]
    return contents


def _xml(source: Source) -> ElementTree.Element:
    try:
        return ElementTree.fromstring(source.data)
    except ElementTree.ParseError as error:
        raise damaged(f"its XML is not well formed ({error})") from error


def _ansys(source: Source) -> Contents:
    if re.search(rb"\((?:20|30)?12\s*\([1-9a-f][^()]*\)\s*\)", source.data):
        raise unsupported("is a Fluent mesh, with cells that are given by their faces")
    _refuse_several(rb"^\((?:20|30)?10\s*\([1-9a-f]", source, "Fluent zones of nodes")
    return _plain("ansys", source)


def _cgns(source: Source) -> Contents:
    with h5py.File(io.BytesIO(source.data)) as file:
        names: list[str] = []
        file.visit(names.append)
    if [name for name in names if name.endswith("/ElementRange")] != ["Base/Zone1/GridElements/ElementRange"]:
        raise unsupported(
            "is a CGNS file with zones or sections of its own", "convert it with 'gmsh FILE -save -o new.msh'"
        )
    return _plain("cgns", source)


def _dolfin(source: Source) -> Contents:
    _xml(source)
    _warn_of_groups(rb"<mesh_value_collection", source, "DOLFIN's collections of values")
    return _plain("dolfin", source)


def _flac3d(source: Source) -> Contents:
    labels = re.findall(rb"(?m)^[ZF]GROUP.*$", source.data)
    if len(set(labels)) < len(labels):
        raise unsupported("defines a FLAC3D group in several parts", "join them")
    mesh = read_with_meshio("flac3d", source)
    if mesh.cell_sets:  # meshio counts their members through all blocks, and adds the labels of the cells as data
        starts = np.cumsum([0, *map(len, mesh.cells)])
        mesh.cell_sets = {name: list(map(np.subtract, parts, starts)) for name, parts in mesh.cell_sets.items()}
        mesh.cell_data = mesh.cell_data if source.array else {}
    warn_of_unused_points(contents := generic_contents(mesh, source), source)
    return contents


def _mdpa(source: Source) -> Contents:
    _refuse_several(rb"^\s*Begin Nodes", source, "MDPA blocks of nodes")
    nodes = re.search(rb"(?s)Begin Nodes.*?\n(.*?)End Nodes", source.data)
    labels = nodes[1].split()[::4] if nodes else []
    if labels != [b"%d" % (i + 1) for i in range(len(labels))]:
        raise unsupported("has MDPA nodes that are not numbered 1, 2, 3 and so on", "renumber them")
    _warn_of_groups(rb"^\s*Begin SubModelPart", source, "sub-model parts")
    warn_of_unused_points(contents := _plain("mdpa", source), source)
    return contents


def _medit(source: Source) -> Contents:
    if b"\0" in source.data:
        return _plain("medit", source, suffix=".meshb")
    # meshio would round version 1 to single precision, and wants each count on a line of its own.
    data = re.sub(rb"MeshVersionFormatted\s+\d", b"MeshVersionFormatted 2", source.data)
    data = re.sub(rb"(?m)^\s*(?!MeshVersion)([A-Z]\w+)\s+(\d+)[ \t]*$", rb"\1\n\2", data)
    if curved := re.search(rb"(?m)^[A-Z][a-z]+[PQ]\d", data):
        raise unsupported(f"has Medit elements of the type {curved[0].decode()}", "export it with straight cells")
    if not re.search(rb"(?m)^\s*End\b", data):
        source.warn("does not end with End, as a Medit file should, so check that it is complete.")
    return _plain("medit", source, data, ".mesh")


def _obj(source: Source) -> Contents:
    if re.search(rb"(?m)^\s*f\s(?:.*\s)?-\d", source.data):
        raise unsupported("has OBJ faces with relative, negative indices", "export it with absolute ones")
    names = [as_text(name).strip() for name in re.findall(rb"(?m)^[ \t]*g\b(.*)$", source.data)]
    warn_of_unused_points(contents := _plain("obj", source), source)
    return _named(contents, 2, dict(enumerate(names)))


def _permas(source: Source) -> Contents:
    source.require_ending(b"$END STRUCTURE")
    _refuse_several(rb"^\$COOR", source, "PERMAS blocks of coordinates")
    _warn_of_groups(rb"^\$ESET", source, "PERMAS element sets")
    return _plain("permas", source)


def _stl(source: Source) -> Contents:
    if b"\0" not in source.data:
        source.require_ending(b"endsolid")
    return _plain("stl", source)


def _su2(source: Source) -> Contents:
    _refuse_several(rb"^\s*NELEM\s*=", source, "SU2 zones")
    names: dict[int, str] = {}
    number = 0
    for tag in (as_text(tag).strip() for tag in re.findall(rb"(?m)^\s*MARKER_TAG\s*=(.*)$", source.data)):
        number = int(tag) if tag.isdecimal() else number + 1  # as meshio numbers them
        names |= {} if tag.isdecimal() else {number: tag}
    data = re.sub(rb"(?m)^\s*(\w+)\s*=", rb"\1=", source.data)
    warn_of_unused_points(contents := _plain("su2", source, data), source)
    return _named(contents, contents.points.shape[1] - 1, names)


def _tecplot(source: Source) -> Contents:
    _refuse_several(rb"^\s*ZONE\b", source, "Tecplot zones")
    return _plain("tecplot", source)


def _xdmf(source: Source) -> Contents:
    if len(_xml(source).findall(".//Grid")) > 1:
        raise unsupported("has several XDMF grids or time steps", "write the mesh and its markers as one grid")
    return _plain("xdmf", source)


_GUARDED: dict[str, Callable[[Source], Contents]] = {
    reader.__name__.lstrip("_"): reader
    for reader in (_ansys, _cgns, _dolfin, _flac3d, _mdpa, _medit, _obj, _permas, _stl, _su2, _tecplot, _xdmf)
}


def read(module: str, source: Source) -> Contents:
    """Return the mesh of a file for one of meshio's readers."""
    try:
        return _GUARDED[module](source) if module in _GUARDED else _plain(module, source)
    except OSError as error:
        raise InputError(f"it is not the HDF5 kind of {module} file; export it as Gmsh (.msh), MED or VTU") from error
