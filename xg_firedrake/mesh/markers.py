"""The markers on a mesh's cells and faces, and their names."""

import weakref
from collections.abc import Mapping

import firedrake as fd

# The DMPlex labels in which Firedrake keeps markers.
LABELS = {"cells": "Cell Sets", "faces": "Face Sets"}

Names = dict[str, dict[str, int]]

_NAMES: weakref.WeakKeyDictionary[object, Names] = weakref.WeakKeyDictionary()


def set_marker_names(mesh: fd.MeshGeometry, names: Mapping[str, Mapping[str, int]]) -> None:
    """Remember the names of the markers of `mesh`."""
    _NAMES[mesh.topology] = {kind: dict(names.get(kind, {})) for kind in LABELS}


def marker_names(mesh: fd.MeshGeometry) -> Names:
    """Return the numbers of the named markers: ``{"cells": {"iron": 2}, "faces": {"wall": 1}}``."""
    names = _NAMES.get(mesh.topology, {})
    return {kind: dict(names.get(kind, {})) for kind in LABELS}
