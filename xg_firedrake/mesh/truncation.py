"""Truncated files, on which some of meshio's readers return a part of the mesh and others never return."""

import builtins
import contextlib
import io
import re
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from unittest import mock

import meshio
import numpy as np

from ..errors import InputError, XGWarning

# What a whole text file of each format contains after its elements.
_ENDINGS = {"gmsh": b"$EndElements", "stl": b"endsolid", "permas": b"$END STRUCTURE"}
# These formats have no count that meshio checks, and no ending.
_OPEN_ENDED = ("abaqus", "obj", "flac3d", "su2", "mdpa", "nastran")
# These readers wait for ever for a line that does not come.
_LOOPING = ("ansys", "mdpa", "nastran", "ply", "off", "tecplot", "tetgen")
_TRUNCATED = "it is truncated: it ends before its elements do; export the mesh again"


def check_ending(file_format: str, data: bytes) -> None:
    """Raise if the file lacks the ending of its format."""
    is_binary = data.startswith(b"\x1f\x8b") or (file_format == "stl" and b"\0" in data)
    if _ENDINGS.get(file_format, b"") not in data and not is_binary:
        raise InputError(_TRUNCATED)


def check_complete(file_format: str, data: bytes, mesh: meshio.Mesh, path: Path) -> None:
    """Raise if the mesh has fewer elements than the file announces, and warn if some may be missing."""
    announced = re.search(rb"^CELL_TYPES\s+(\d+)", data, re.MULTILINE) if file_format == "vtk" else None
    if announced and int(announced[1]) != sum(map(len, mesh.cells)):
        raise InputError(_TRUNCATED)
    if file_format in _OPEN_ENDED and any(map(len, mesh.cells)):
        unused = len(mesh.points) - len(np.unique(np.concatenate([np.ravel(block.data) for block in mesh.cells])))
        if unused > 0:
            warnings.warn(
                f"{path} has {unused} point(s) in no element. Its format does not show where it ends, so check"
                " that it is not truncated.",
                XGWarning,
                stacklevel=2,
            )


@contextlib.contextmanager
def ending_reads(file_format: str) -> Iterator[None]:
    """Make a reader that keeps asking for more at the end of its file raise."""
    real_open = builtins.open

    class Raw(io.FileIO):
        misses = 0

        def readinto(self, buffer: Any) -> int | None:
            count = super().readinto(buffer)
            self.misses = 0 if count else self.misses + 1
            if self.misses > 100:
                raise InputError(_TRUNCATED)
            return count

    def guarded_open(file: Any, mode: str = "r", *arguments: Any, **options: Any) -> Any:
        if mode not in ("r", "rt", "rb") or arguments or options:
            return real_open(file, mode, *arguments, **options)
        reader = io.BufferedReader(Raw(file))
        return reader if mode == "rb" else io.TextIOWrapper(reader)

    with mock.patch("builtins.open", guarded_open) if file_format in _LOOPING else contextlib.nullcontext():
        yield
