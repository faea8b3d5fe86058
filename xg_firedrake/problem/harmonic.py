"""How many harmonic forms a problem has."""

from typing import Any

import firedrake as fd
import numpy as np

from .._support.backend import cell_nodes, local_nodes
from ..mesh.checks import check_mesh
from ..mesh.cohomology import harmonic_counts
from ..mesh.nodes import boundary_faces, face_space
from ..mesh.topology import connected_pieces
from .boundary import BoundaryPart, Condition, Dirichlet, Essential, Natural, Robin, boundary_parts

# A harmonic form that vanishes on a face, or on a cell, vanishes on the whole piece.
_RIGID = (Dirichlet, Robin)


def _faces(mesh: fd.MeshGeometry, parts: tuple[BoundaryPart, ...], *kinds: type[Condition]) -> np.ndarray:
    selections = [part.faces for part in parts if isinstance(part.condition, kinds)]
    return np.any([np.zeros(local_nodes(face_space(mesh), halo=True), dtype=bool), *selections], axis=0)


def _cells_at(mesh: fd.MeshGeometry, parts: tuple[BoundaryPart, ...], *kinds: type[Condition]) -> np.ndarray:
    return _faces(mesh, parts, *kinds)[cell_nodes(face_space(mesh))].any(axis=1)


def _cuts(mesh: fd.MeshGeometry, parts: tuple[BoundaryPart, ...]) -> np.ndarray:
    return _faces(mesh, parts, Condition) & ~boundary_faces(mesh)


def count_harmonic_forms(
    mesh: fd.MeshGeometry, parts: tuple[BoundaryPart, ...], reacts: np.ndarray | bool = False
) -> tuple[int, ...]:
    """Return the dimension of the kernel of the operator for each k.

    `reacts` selects the cells with a reaction.
    """
    natural, essential = _faces(mesh, parts, Natural), _faces(mesh, parts, Essential)
    return harmonic_counts(mesh, natural, essential, _cuts(mesh, parts), _cells_at(mesh, parts, *_RIGID) | reacts)


def free_pieces(mesh: fd.MeshGeometry, parts: tuple[BoundaryPart, ...], k: int, reacts: np.ndarray) -> np.ndarray:
    """Return for each cell the number of its piece among those that may have harmonic k-forms, or −1.

    For a scalar each of these has one.
    """
    fixing = {0: (Essential,), mesh.topological_dimension: (Natural,)}.get(k, ())
    count, pieces = connected_pieces(face_space(mesh), _cuts(mesh, parts))
    is_rigid = _cells_at(mesh, parts, *_RIGID, *fixing) | reacts
    is_free = mesh.comm.allreduce(np.bincount(pieces[is_rigid], minlength=count)) == 0
    return np.where(is_free, np.cumsum(is_free) - 1, -1)[pieces]


def betti_numbers(mesh: fd.MeshGeometry, boundary: Any = None) -> tuple[int, ...]:
    """Return (b₀, ..., bₙ): the numbers of the domain's pieces, of its holes or tunnels, and of its cavities.

    bₖ is the number of harmonic k-forms. With `boundary`, as for `HodgeLaplace`, it is their number under those
    conditions. The count is exact, from the mesh's topology. Cells that share no face do not connect, as in the method.
    """
    check_mesh(mesh)
    return count_harmonic_forms(mesh, boundary_parts(boundary, mesh, None))
