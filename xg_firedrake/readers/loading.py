"""From a path to a Firedrake mesh."""

import functools
import os
from pathlib import Path

import firedrake as fd
from mpi4py import MPI

from .._support.parallel import on_root
from ..errors import InputError, require_integer
from ..mesh.triangulation import Triangulation, to_firedrake
from . import abaqus, exodus, gmsh, med, nastran, netgen, others, vtk
from .contents import triangulation
from .detection import detect
from .source import Source

_READERS = {
    "abaqus": abaqus.read,
    "exodus": exodus.read,
    "gmsh": gmsh.read,
    "med": med.read,
    "nastran": nastran.read,
    "netgen": netgen.read,
    "vtk": vtk.read,
}


def _read(path: Path, array: str | None, split: bool, periodic: bool, order: int | None) -> Triangulation:
    try:
        source = Source.open(path, array, periodic)
        name = detect(source)
        try:
            contents = _READERS.get(name, functools.partial(others.read, name))(source)
        except InputError:
            raise
        except (ValueError, LookupError, OSError) as error:
            raise InputError(
                f"it is not laid out as {name} files usually are ({error}); export it again, or in another format"
            ) from error
        return triangulation(contents, source, split, order)
    except InputError as error:
        raise InputError(f"Cannot use the mesh file {path}: {error}.") from error.__cause__


def read(
    path: str | os.PathLike[str], markers: str | None, order: int | None, split: bool, periodic: bool, comm: MPI.Comm
) -> Triangulation | None:
    """Return on the first rank the checked contents of a file. The arguments are those of `load_mesh`."""
    if not isinstance(path, (str, os.PathLike)):
        raise InputError(f"load_mesh takes the path of a file; got {type(path).__name__}.")
    order = None if order is None else require_integer("order", order, 1)
    return on_root(comm, lambda: _read(Path(path), markers, split, periodic, order))


def load_mesh(
    path: str | os.PathLike[str],
    *,
    markers: str | None = None,
    order: int | None = None,
    split: bool = False,
    periodic: bool = True,
    comm: MPI.Comm = MPI.COMM_WORLD,
) -> fd.MeshGeometry:
    """Read a mesh of triangles or tetrahedra, with its curved cells, its markers and their names.

    Triangles that are not in a plane of constant z form a surface.

    Args:
        path: A file of Gmsh, Salome (MED), Abaqus, Netgen, Nastran, Exodus or VTK, or another that meshio reads. Its
            content tells the format, or else its extension.
        markers: The array of cell data that holds the markers, if the file has several.
        order: The highest degree that curved cells keep. 1 straightens them.
        split: Whether to cut quadrilaterals, polygons, hexahedra, prisms and pyramids into simplices.
        periodic: Whether to join the sides that a Gmsh file marks as periodic.
        comm: The ranks to distribute the mesh over. The first reads the file.

    Raises:
        InputError: On every rank, if the file is missing, damaged or not such a mesh.
    """
    return to_firedrake(read(path, markers, order, split, periodic, comm), comm)
