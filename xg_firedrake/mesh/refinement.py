"""Refinement that keeps a mesh's markers, their names and its present shape."""

import firedrake as fd
import numpy as np

from .._support.backend import cell_nodes, plex_points
from .bisection import bisect
from .checks import check_mesh
from .geometry import has_shared_nodes, is_flat


def refine(mesh: fd.MeshGeometry, marked: np.ndarray | bool) -> fd.MeshGeometry:
    """Return the mesh with the cells `marked`, in the order of DG0, refined, and others as far as they must be."""
    check_mesh(mesh)
    marker = fd.Function(fd.FunctionSpace(mesh, "DG", 0))
    marker.dat.data[:] = marked
    if not (is_flat(mesh) and has_shared_nodes(mesh)) or mesh.topological_dimension == 1:
        return bisect(mesh, marker.dat.data_ro[cell_nodes(marker)[:, 0]] > 0)
    # Firedrake refines the DMPlex, which does not know if the mesh's coordinates were changed after it was made.
    plex, n = mesh.topology_dm, mesh.topological_dimension
    stored = plex.getCoordinatesLocal().array.reshape(-1, n)
    original, nodes = stored.copy(), cell_nodes(mesh.coordinates, halo=True)
    stored[plex_points(mesh)[:, : n + 1] - plex.getDepthStratum(0)[0]] = mesh.coordinates.dat.data_ro_with_halos[nodes]
    try:
        return mesh.refine_marked_elements(marker)
    finally:
        stored[:] = original
