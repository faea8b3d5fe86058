"""The meshes that the method is defined on."""

import firedrake as fd
import numpy as np
from firedrake.petsc import PETSc

from ..backend import cell_nodes
from ..errors import InputError
from ..parallel import anywhere
from .geometry import CELL_NAMES, cell_vertices, face_sides, is_degenerate
from .nodes import face_space, node_sums
from .periodicity import check_periodic, is_periodic


def check_real_scalars() -> None:
    """Raise if Firedrake was built for complex numbers."""
    if fd.utils.complex_mode or np.dtype(PETSc.ScalarType).kind == "c":
        raise InputError(
            "This Firedrake is built for complex numbers, and xg-firedrake needs real ones; activate an environment"
            " whose PETSc has --with-scalar-type=real."
        )


def check_mesh(mesh: object) -> None:
    """Raise, on every rank, unless `mesh` consists of straight n-simplices in ℝⁿ."""
    check_real_scalars()
    if not isinstance(mesh, fd.MeshGeometry):
        raise InputError(f"mesh must be a Firedrake mesh; got {type(mesh).__name__}. Read a file with xg.load_mesh.")
    cell = mesh.ufl_cell().cellname
    if cell not in CELL_NAMES.values():
        raise InputError(
            f"The cells are of type {cell}; the method needs simplices: intervals, triangles or tetrahedra."
            " xg.load_mesh(path, split=True) cuts those of a file."
        )
    n = mesh.topological_dimension
    if mesh.geometric_dimension != n:
        raise InputError(
            f"The mesh is a {('curve', 'surface')[n - 1]} in {mesh.geometric_dimension}D; use one of a domain in {n}D."
        )
    if mesh.ufl_coordinate_element().degree() != 1:
        raise InputError("The mesh has curved cells; use coordinates of degree 1.")

    vertices = cell_vertices(mesh)
    if mesh.comm.allreduce(int(not np.isfinite(vertices).all())):
        raise InputError("The mesh has coordinates that are not finite; repair or regenerate it.")
    if count := mesh.comm.allreduce(int(is_degenerate(vertices).sum())):
        raise InputError(f"The mesh has {count} degenerate cell(s) of zero volume; repair or regenerate it.")
    if is_periodic(mesh):
        check_periodic(mesh)
    faces = face_space(mesh)
    if anywhere(mesh.comm, np.abs(node_sums(faces, cell_nodes(faces), face_sides(vertices))) > 1):
        raise InputError(
            "The mesh is folded, so that neighbouring cells overlap; repair it. If it is periodic, give it at least"
            " three cells across each period."
        )
