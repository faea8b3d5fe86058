"""Print what a bug report needs: versions, solvers, MPI and caches.

The exit status is 1 if something that the package needs is missing.
"""

import argparse
import os
import platform
import shutil
import sys
from collections.abc import Iterator
from pathlib import Path

from .. import __version__
from .._support.versions import installed
from ..errors import InputError, SolverError
from .console import say, start_firedrake

_PACKAGES = ("firedrake", "fenics-ufl", "firedrake-fiat", "petsc4py", "numpy", "scipy", "h5py", "meshio", "matplotlib")
_OPTIONAL = ("irksome", "netCDF4", "vtk", "pandas")

# A title, a text, and whether that is in order.
Finding = tuple[str, str, bool]


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """This command has no arguments."""


def _versions(names: tuple[str, ...]) -> str:
    return ", ".join(f"{name} {installed(name) or 'not installed'}" for name in names)


def _cache(title: str, folder: Path) -> Finding:
    size = sum(path.stat().st_size for path in folder.rglob("*") if path.is_file())
    is_writable = os.access(next(path for path in (folder, *folder.absolute().parents) if path.exists()), os.W_OK)
    return title, f"{folder}, {size / 1e6:.0f} MB{'' if is_writable else ', not writable'}", is_writable


def _findings() -> Iterator[Finding]:
    yield "xg-firedrake", f"{__version__} in {Path(__file__).parents[1]}", True
    yield "Python", f"{platform.python_version()} in {sys.prefix}, on {platform.platform()}", True
    yield "packages", _versions(_PACKAGES), True
    yield "optional", _versions(_OPTIONAL), True
    try:
        start_firedrake()
    except Exception as error:  # a broken installation fails in any way
        yield "Firedrake", str(error) if isinstance(error, InputError) else f"does not import: {error!r}", False
        return
    import h5py
    import numpy as np
    from firedrake.petsc import PETSc
    from mpi4py import MPI

    from .._support.backend import cache_folders

    scalar, index = np.dtype(PETSc.ScalarType), np.dtype(PETSc.IntType)
    yield "PETSc", f"{'.'.join(map(str, PETSc.Sys.getVersion()))}, with {index} indices", True
    yield "scalar type", f"{scalar}{'' if scalar == np.float64 else ', and float64 is needed'}", scalar == np.float64
    has_mumps = PETSc.Sys.hasExternalPackage("mumps")
    yield "MUMPS", "yes" if has_mumps else "missing; configure PETSc with --download-mumps", has_mumps
    has_hypre = PETSc.Sys.hasExternalPackage("hypre")
    yield "hypre", "yes" if has_hypre else "missing, which is no fault; PETSc gets it with --download-hypre", True
    try:
        from slepc4py import SLEPc

        yield "SLEPc", ".".join(map(str, SLEPc.Sys.getVersion())), True
    except ImportError:
        yield "SLEPc", "missing; install it and slepc4py by Firedrake's guide", False
    library, threads = MPI.Get_library_version().splitlines()[0].split(",")[0], os.environ["OMP_NUM_THREADS"]
    yield "MPI", f"{library.strip(chr(0))}, {MPI.COMM_WORLD.size} rank(s), OMP_NUM_THREADS={threads}", True
    yield "HDF5", f"{h5py.version.hdf5_version}, {'parallel' if h5py.get_config().mpi else 'serial'}", True
    yield "compiler", shutil.which("mpicc") or "mpicc is not on the PATH", True
    yield from (_cache(f"{name} cache", folder) for name, folder in cache_folders().items())


def run(arguments: argparse.Namespace) -> None:
    """Run the command."""
    faults = []
    for title, text, is_fine in _findings():
        say(f"{title:13} {text}")
        faults += [] if is_fine else [title]
    if faults:
        raise SolverError(f"The installation is not whole; see {' and '.join(faults)} above.")
