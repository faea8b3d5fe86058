"""The meshes that the method is defined on."""

import hashlib
import weakref

import firedrake as fd
import numpy as np
from firedrake.petsc import PETSc

from .._support.backend import cell_nodes, cell_orientations, global_numbers, is_oriented, set_cell_orientations
from .._support.parallel import anywhere, gathered, on_root, scattered
from ..errors import InputError
from .curves import TANGLED, UNTANGLE, Curves
from .geometry import Charts, geometry_degree, has_shared_nodes, is_curved, is_surface
from .nodes import face_space, node_sums
from .periodicity import check_fit
from .simplices import CELL_NAMES, face_sides, is_degenerate, refuse_any
from .surfaces import orientations
from .tabulation import lattice

# The digest of the coordinates with which each mesh has passed.
_PASSED: weakref.WeakKeyDictionary[fd.MeshGeometry, bytes] = weakref.WeakKeyDictionary()


def check_real_scalars() -> None:
    """Raise if Firedrake was built for complex numbers."""
    if fd.utils.complex_mode or np.dtype(PETSc.ScalarType).kind == "c":
        raise InputError(
            "This Firedrake is built for complex numbers, and xg-firedrake needs real ones; activate an environment"
            " whose PETSc has --with-scalar-type=real."
        )


def _check_kind(mesh: fd.MeshGeometry) -> None:
    cell, n, space = mesh.ufl_cell().cellname, mesh.topological_dimension, mesh.geometric_dimension
    if cell not in CELL_NAMES.values():
        raise InputError(
            f"The cells are of type {cell}; the method needs simplices: intervals, triangles or tetrahedra."
            " xg.load_mesh(path, split=True) cuts those of a file."
        )
    if space != n and (n, space) != (2, 3):
        raise InputError(
            f"The mesh is a {('curve', 'surface', 'solid')[n - 1]} in {space}D; use one of a domain in {n}D, or of a"
            " surface in 3D."
        )
    if n == 1 and is_curved(mesh):
        raise InputError("The intervals have curved coordinates; use coordinates of degree 1.")
    if mesh.coordinates.function_space().finat_element.complex.is_macrocell():
        raise InputError("The coordinates are not one polynomial on each cell; interpolate them to a Lagrange space.")


def _refuse_anywhere(mesh: fd.MeshGeometry, simplices: np.ndarray, bad: np.ndarray, *texts: str) -> None:
    if len(found := np.concatenate(mesh.comm.allgather(simplices[bad]))):
        refuse_any(found, np.ones(len(found), dtype=bool), *texts)


def _orient(mesh: fd.MeshGeometry, triangles: np.ndarray) -> None:
    """Give a surface its orientation, unless it has one."""
    comm, vertices = mesh.comm, fd.FunctionSpace(mesh, "CG", 1)
    whole = gathered(comm, global_numbers(vertices)[cell_nodes(vertices)]), gathered(comm, triangles)
    signs = scattered(comm, on_root(comm, lambda: orientations(*whole)), len(triangles))
    if not is_oriented(mesh):
        set_cell_orientations(mesh, signs)


def _check_cells(mesh: fd.MeshGeometry) -> None:
    """Raise with what is wrong with "it"."""
    if anywhere(mesh.comm, ~np.isfinite(mesh.coordinates.dat.data_ro)):
        raise InputError("it has coordinates that are not finite; repair or regenerate it")
    charts, n, degree = Charts(mesh), mesh.topological_dimension, geometry_degree(mesh)
    _refuse_anywhere(mesh, charts.vertices, is_degenerate(charts.vertices), "degenerate cell(s) of zero volume")
    if is_curved(mesh):
        tangled = Curves(n, degree, charts.positions(lattice(n, degree))).tangled()
        _refuse_anywhere(mesh, charts.vertices, tangled, TANGLED, UNTANGLE)
    if not has_shared_nodes(mesh):
        check_fit(mesh)
    sides, faces = face_sides(charts.vertices), face_space(mesh)
    if is_surface(mesh):
        _orient(mesh, charts.vertices)
        sides *= cell_orientations(mesh)[:, None]
    if anywhere(mesh.comm, np.abs(node_sums(faces, cell_nodes(faces), sides)) > 1):
        raise InputError(
            "init_cell_orientations has turned neighbouring cells opposite ways; leave that call out"
            if is_surface(mesh)
            else "it is folded, so that neighbouring cells overlap; repair it. If it is periodic, give it at least"
            " three cells across each period"
        )


def check_mesh(mesh: object) -> None:
    """Raise, on every rank, unless `mesh` consists of sound simplices in ℝⁿ or is a surface, which is then oriented."""
    check_real_scalars()
    if not isinstance(mesh, fd.MeshGeometry):
        raise InputError(f"mesh must be a Firedrake mesh; got {type(mesh).__name__}. Read a file with xg.load_mesh.")
    _check_kind(mesh)
    digest = hashlib.blake2b(mesh.coordinates.dat.data_ro.tobytes()).digest()
    if anywhere(mesh.comm, _PASSED.get(mesh) != digest):
        try:
            _check_cells(mesh)
        except InputError as error:
            raise InputError(f"Cannot use the mesh: {error}.") from None
        _PASSED[mesh] = digest
