"""MED, the format of Salome.

Each element is in one family, and a named group is a union of families. meshio gives up on files with fields or with
families that have no group, so the few arrays are taken from HDF5 directly.
"""

import io
from collections.abc import Iterator

import h5py
import numpy as np

from .contents import Contents, Group, numbered_groups
from .meshio_calls import generic_contents, read_with_meshio
from .shapes import Block
from .source import Source, unsupported

# By the start of the name of a geometry type, such as TR3, T10 or POG.
_SHAPES = {"PO1": "vertex", "SE": "line", "TR": "triangle", "QU": "quadrilateral", "T": "tetrahedron"}
_SHAPES |= {"H": "hexahedron", "PY": "pyramid", "P13": "pyramid", "POG": "polygon", "POE": "polyhedron", "P": "prism"}


def _families(group: h5py.Group) -> Iterator[tuple[int, list[str]]]:
    """Yield the number of each family of elements, and the names of its groups."""
    for family in group.get("ELEME", {}).values():
        rows = [bytes(np.asarray(row).astype(np.uint8)) for row in family["GRO/NOM"][()]] if "GRO" in family else []
        yield int(family.attrs["NUM"]), [row.partition(b"\0")[0].decode(errors="replace").strip() for row in rows]


def read(source: Source) -> Contents:
    """Return the mesh. The families are its numbered markers, without their sign, and the groups its named ones."""
    if source.array not in (None, "cell_tags"):
        return generic_contents(read_with_meshio("med", source), source)
    with h5py.File(io.BytesIO(source.data)) as file:
        if len(meshes := list(file["ENS_MAA"])) != 1:
            raise unsupported(f"has {len(meshes)} MED meshes ({', '.join(meshes)})", "export one, or their compound")
        mesh = file["ENS_MAA"][meshes[0]]
        dimension = int(mesh.attrs.get("ESP", mesh.attrs["DIM"]))
        if mesh.attrs.get("TYP", 0) or mesh.attrs.get("REP", 0):
            raise unsupported("is a MED grid that is structured or not Cartesian", "export an unstructured mesh")
        if "NOE" not in mesh:
            if len(mesh) != 1:
                raise unsupported("has a MED mesh that changes in time", "export one step")
            (mesh,) = mesh.values()
        points = mesh["NOE/COO"][()].reshape(dimension, -1).T
        blocks, numbers = [], []
        for name, elements in (item for kind in ("MAI", "FAC", "ARE") for item in mesh.get(kind, {}).items()):
            shape = next((shape for start, shape in _SHAPES.items() if name.startswith(start)), None)
            if shape is None or "NOD" not in elements:
                raise unsupported(f"has MED elements of the type {name}, or without nodal connectivity")
            if shape.startswith("poly"):
                raise unsupported(f"has MED {shape} cells", "in Salome, split them into triangles or tetrahedra")
            count = int(elements["NOD"].attrs["NBR"])
            blocks.append(Block(shape, elements["NOD"][()].reshape(-1, count).T - 1))
            numbers.append(elements["FAM"][()] if "FAM" in elements else np.zeros(count, dtype=int))
        families = dict(_families(mesh["FAS"] if "FAS" in mesh else file.get(f"FAS/{meshes[0]}", {})))

    groups = []
    for elements, family, _ in numbered_groups(blocks, numbers, {}):
        groups += [Group(elements, abs(family or 0), name) for name in families.get(family or 0) or [""]]
    return Contents(points, blocks, groups)
