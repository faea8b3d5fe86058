"""The options that name a mesh, or a sequence of refined ones."""

import argparse
import re
from pathlib import Path
from typing import Any, cast

from .._support.choices import Domain
from ..errors import InputError
from .options import method, solver

BUILT_IN = r"([a-z]+):(\d{1,6})"


def add_mesh(parser: argparse.ArgumentParser) -> None:
    """Add the mesh."""
    parser.add_argument(
        "mesh",
        metavar="MESH",
        help="a file of triangles or tetrahedra (Gmsh, or any format of meshio), or a built-in NAME:RESOLUTION"
        " such as lshape:8",
    )
    parser.add_argument(
        "--order",
        type=int,
        metavar="Q",
        help="the degree of curved cells; 1 straightens them (default: the file's, or 2)",
    )
    parser.add_argument(
        "--split", action="store_true", help="cut quadrilaterals, hexahedra, prisms and pyramids into simplices"
    )
    parser.add_argument("--no-periodic", action="store_true", help="keep the periodic sides of a Gmsh file apart")


def _check_size(options: argparse.Namespace, n: int, cells: int) -> None:
    """Raise if the command's solver cannot fit in memory with so many cells."""
    from ..solvers.plan import check_size
    from ..solvers.request import Request

    if hasattr(options, "memory") and options.k in range(n + 1):
        check_size(n, options.k, cells, method(options), Request(**solver(options)))
    else:
        check_size(n, None, cells, None, Request())


def load(options: argparse.Namespace) -> Any:
    """Return the mesh that the argument MESH names."""
    from mpi4py import MPI

    from ..mesh.domains import domain, domain_size
    from ..mesh.triangulation import to_firedrake
    from ..readers.loading import read

    built_in, comm = re.fullmatch(BUILT_IN, options.mesh), MPI.COMM_WORLD
    if built_in and not Path(options.mesh).exists():
        name, resolution = cast(Domain, built_in[1]), int(built_in[2])
        _check_size(options, *domain_size(name, resolution))
        return domain(name, resolution, **({} if options.order is None else {"order": options.order}))
    triangulation = read(options.mesh, None, options.order, options.split, not options.no_periodic, comm)
    cells, corners = comm.bcast(triangulation and triangulation.cells.shape)
    _check_size(options, corners - 1, cells)
    return to_firedrake(triangulation, comm)


def add_levels(parser: argparse.ArgumentParser, default: int) -> None:
    """Add the number of meshes of a study."""
    parser.add_argument(
        "--levels",
        type=int,
        default=default,
        metavar="N",
        help=f"the number of meshes, each a uniform refinement of the last (default: {default})",
    )


def levels(options: argparse.Namespace) -> list[Any]:
    """Return the meshes of a study."""
    from ..mesh.geometry import cell_count
    from ..mesh.refinement import refine

    meshes = [load(options)]
    n = meshes[0].topological_dimension
    if not 1 <= options.levels <= 20 or (finest := cell_count(meshes[0]) * 2 ** (n * (options.levels - 1))) > 10**8:
        raise InputError(
            f"--levels must be at least 1, and leave the finest mesh below 1e8 cells; got {options.levels}."
        )
    _check_size(options, n, finest)
    for _ in range(options.levels - 1):
        meshes.append(refine(meshes[-1], True))
    return meshes
