"""The markers on a mesh's cells and faces, and their names."""

import numbers
import re
from collections.abc import Iterable, Mapping

import firedrake as fd
import numpy as np

from .._support.backend import cell_nodes, local_cells, local_nodes, plex_points
from ..errors import InputError
from .nodes import boundary_faces, face_space

# The DMPlex labels in which Firedrake keeps markers.
LABELS = {"cells": "Cell Sets", "faces": "Face Sets"}

Names = dict[str, dict[str, int]]

# A name is kept as an empty label of the DMPlex, because Firedrake hands the labels on to every mesh that it derives
# from another: refined, relabelled or stored. It is written in hexadecimal, since HDF5 gives "/" a meaning.
_NAME_LABEL = re.compile(r"xg_name_(cells|faces)_(\d+)_([0-9a-f]*)")


def set_marker_names(mesh: fd.MeshGeometry, names: Mapping[str, Mapping[str, int]]) -> None:
    """Give names to the markers of `mesh`."""
    for kind in LABELS:
        for name, number in names.get(kind, {}).items():
            mesh.topology_dm.createLabel(f"xg_name_{kind}_{number}_{name.encode().hex()}")


def marker_names(mesh: fd.MeshGeometry) -> Names:
    """Return the numbers of the named markers: ``{"cells": {"iron": 2}, "faces": {"wall": 1}}``."""
    plex = mesh.topology_dm
    names: Names = {kind: {} for kind in LABELS}
    for label in filter(None, (_NAME_LABEL.fullmatch(plex.getLabelName(i)) for i in range(plex.getNumLabels()))):
        names[label[1]][bytes.fromhex(label[3]).decode()] = int(label[2])
    return names


def markers_present(mesh: fd.MeshGeometry, kind: str, among: np.ndarray | bool = True) -> list[int]:
    """Return the markers on the "cells" or on the "faces", or on a selection of those, over all ranks."""
    plex = mesh.topology_dm
    local = plex.getLabelIdIS(LABELS[kind]).indices.tolist() if plex.hasLabel(LABELS[kind]) else []
    numbers = sorted({number for numbers in mesh.comm.allgather(local) for number in numbers})
    return [number for number in numbers if mesh.comm.allreduce(int((_carriers(mesh, kind, number) & among).any()))]


def _carriers(mesh: fd.MeshGeometry, kind: str, number: int) -> np.ndarray:
    """Return whether each cell or face, of this rank and of its halo, has a marker."""
    plex, cells = mesh.topology_dm, kind == "cells"
    space = fd.FunctionSpace(mesh, "DG", 0) if cells else face_space(mesh)
    points = plex.getStratumIS(LABELS[kind], number).indices if plex.getStratumSize(LABELS[kind], number) else []
    # Each row ends with the cell's faces, in the order of the trace element, and then the cell.
    entities = plex_points(mesh)[:, -1:] if cells else plex_points(mesh)[:, -mesh.topological_dimension - 2 : -1]
    carriers = np.zeros(local_nodes(space, halo=True), dtype=bool)
    carriers[cell_nodes(space, halo=True)] = np.isin(entities, points)
    return carriers


def describe_markers(mesh: fd.MeshGeometry, kind: str, among: np.ndarray | bool = True) -> str:
    """Return a list of the markers with their names, for people: those of all cells or faces, or of some."""
    names = marker_names(mesh)[kind]

    def described(number: int) -> str:
        own = [name for name in names if names[name] == number]
        return f"{number} ({', '.join(own)})" if own else str(number)

    return ", ".join(map(described, markers_present(mesh, kind, among))) or "none"


def select(
    mesh: fd.MeshGeometry, kind: str, keys: Iterable[object], argument: str, among: np.ndarray | bool = True
) -> list[np.ndarray]:
    """Return the cells or faces of each key: a number, a name, a tuple of those, or None for the rest.

    The rest of the faces is that of the boundary. A marker counts only `among` a selection, if that is given.
    """
    present, names, keys = markers_present(mesh, kind), marker_names(mesh)[kind], list(keys)
    everything = np.ones(local_cells(mesh, halo=True), dtype=bool) if kind == "cells" else boundary_faces(mesh)
    taken, selections = np.zeros_like(everything), []
    for key in keys:
        selection = np.zeros_like(everything)
        for marker in () if key is None else key if isinstance(key, tuple) else (key,):
            number = names.get(marker) if isinstance(marker, str) else marker
            if not isinstance(number, numbers.Integral) or number not in present:
                raise InputError(
                    f"{argument} names the marker {marker!r}, but the markers on the mesh's {kind} are:"
                    f" {describe_markers(mesh, kind)}."
                )
            selection |= _carriers(mesh, kind, int(number)) & among
        if mesh.comm.allreduce(int((selection & taken).any())):
            raise InputError(f"{argument} gives the {kind} of {key!r} a second value; name each part once.")
        taken |= selection
        selections.append(selection)
    return [everything & ~taken if key is None else selection for key, selection in zip(keys, selections, strict=True)]
