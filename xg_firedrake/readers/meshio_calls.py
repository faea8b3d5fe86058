"""Calling meshio's readers, some of which hang on a truncated file, and finding the markers in what they return."""

import builtins
import contextlib
import io
import re
import tempfile
import warnings
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any
from unittest import mock

import meshio
import numpy as np

from ..errors import InputError
from .contents import Contents, Group, chosen_array, numbered_groups
from .shapes import Block, vtk_block
from .source import Source, damaged, unsupported

# Integer cell data under these names are markers, in order of preference.
_MARKER_ARRAYS = ["gmsh:physical", "medit:ref", "cell_tags", "CellEntityIds", "name_to_read", "netgen:index"]
_MARKER_ARRAYS += ["su2:tag", "tetgen:ref", "ugrid:ref", "nastran:ref", "avsucd:material"]
_MARKER_ARRAYS += ["markers", "marker", "MaterialIDs"]
_NOT_MARKERS = ("gmsh:geometrical", "vtkOriginalCellIds", "vtkGhostType")
# These readers wait for ever for a line that does not come.
_LOOPING = ("ansys", "mdpa", "nastran", "ply", "off", "tecplot", "tetgen")
# These formats refer to other files, and their readers go by the name of the file.
_WITH_SIBLINGS = ("xdmf", "dolfin", "tetgen", "ugrid")

Arrays = Mapping[str, Sequence[np.ndarray]]


@contextlib.contextmanager
def as_file(source: Source, data: bytes, suffix: str, with_siblings: bool = False) -> Iterator[Path]:
    """Yield a file with `suffix` that holds `data`, if asked beside links to the files that it may refer to."""
    if source.is_verbatim and data is source.data and source.path.suffix == suffix:
        yield source.path
        return
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder, source.path.stem + suffix)
        copy.write_bytes(data)
        for sibling in source.path.absolute().parent.iterdir() if with_siblings else ():
            if sibling.name != copy.name:
                Path(folder, sibling.name).symlink_to(sibling)
        yield copy


@contextlib.contextmanager
def _ending_reads() -> Iterator[None]:
    """Make a reader that keeps asking for more at the end of its file raise."""
    real_open = builtins.open

    class Raw(io.FileIO):
        misses = 0

        def readinto(self, buffer: Any) -> int | None:
            count = super().readinto(buffer)
            self.misses = 0 if count else self.misses + 1
            if self.misses > 100:
                raise damaged("it ends before its elements do")
            return count

    def guarded_open(file: Any, mode: str = "r", *arguments: Any, **options: Any) -> Any:
        if mode not in ("r", "rt", "rb") or arguments or options:
            return real_open(file, mode, *arguments, **options)
        reader = io.BufferedReader(Raw(file))
        return reader if mode == "rb" else io.TextIOWrapper(reader)

    with mock.patch("builtins.open", guarded_open):
        yield


def read_with_meshio(module: str, source: Source, data: bytes | None = None, suffix: str | None = None) -> meshio.Mesh:
    """Return what one of meshio's readers makes of the file, or of other `data` under another `suffix`."""
    suffix = suffix or source.path.suffix.lower().replace(".gz", "")
    try:
        with (
            as_file(source, data or source.data, suffix, module in _WITH_SIBLINGS) as path,
            contextlib.redirect_stderr(io.StringIO()) as remarks,
            warnings.catch_warnings(action="ignore"),
            _ending_reads() if module in _LOOPING else contextlib.nullcontext(),
        ):
            mesh = getattr(meshio, module).read(str(path))
    except InputError:
        raise
    except UnicodeDecodeError as error:
        raise InputError("it has text that is not UTF-8; save it as UTF-8") from error
    except Exception as error:  # meshio's readers raise whatever they run into
        cause = " ".join(f"{type(error).__name__} {error}".split())[:200]
        raise InputError(
            f"meshio's {module} reader stops at it ({cause}); if the file is complete, it uses a part of that format"
            " which meshio lacks, so export it as Gmsh (.msh), MED or VTU"
        ) from error
    if skipped := re.search(r"know Gmf((?:Tri|Quad|Tet|Pyr|Pri|Hex|Poly)[a-z]+(?:[PQ]\d)?)\s", remarks.getvalue()):
        raise unsupported(f"has elements of the type {skipped[1]}", "export it with straight cells")
    return mesh


def marker_groups(
    blocks: Sequence[Block], arrays: Arrays, names: Mapping[tuple[int, int], str], source: Source
) -> list[Group] | None:
    """Return the groups of the array of cell data that holds the markers, or None if there is no such array."""
    candidates = [source.array] if source.array is not None else [name for name in _MARKER_ARRAYS if name in arrays][:1]
    candidates = candidates or [
        name
        for name, values in arrays.items()
        if name not in _NOT_MARKERS
        and np.asarray(values[0]).dtype.kind in "iu"
        and np.size(values[0]) == len(values[0])
    ]
    if len(candidates) > 1:
        source.warn(
            f"has several integer arrays, so no markers were read: {', '.join(candidates)}. Name one with"
            " load_mesh(..., markers=...)."
        )
    if len(candidates) != 1:
        return None
    values = chosen_array(candidates[0], arrays)
    if candidates == ["cell_tags"]:  # MED numbers its families of cells downwards
        values = [np.abs(block) for block in values]
    return numbered_groups(blocks, values, names)


def generic_contents(mesh: meshio.Mesh, source: Source) -> Contents:
    """Return the contents of meshio's mesh, with the markers from its cell data or else from its named sets."""
    blocks = [vtk_block(block.type, block.data) for block in mesh.cells]
    names = {(int(value[1]), int(value[0])): name for name, value in mesh.field_data.items() if np.shape(value) == (2,)}
    groups = marker_groups(blocks, mesh.cell_data, names, source)
    if groups is None:
        groups = [
            Group(block.part(np.asarray(members, dtype=int)), None, name)
            for name, parts in mesh.cell_sets.items()
            for block, members in zip(blocks, parts, strict=False)
            if members is not None
        ]
    return Contents(mesh.points, blocks, groups)


def warn_of_unused_points(contents: Contents, source: Source) -> None:
    """Warn if elements may be missing from a file that has neither a count of them nor an ending."""
    used = np.unique(np.concatenate([np.empty(0), *(np.ravel(block.nodes) for block in contents.blocks)]))
    if 0 < len(used) < len(contents.points):
        source.warn(
            f"has {len(contents.points) - len(used)} point(s) in no element. Its format does not show where it ends,"
            " so check that it is complete."
        )
