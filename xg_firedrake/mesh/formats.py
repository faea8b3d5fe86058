"""From a file to a `meshio.Mesh` and its markers, whatever its encoding and its name."""

import codecs
import contextlib
import io
import re
import tempfile
import warnings
from collections.abc import Iterator
from pathlib import Path

import meshio

from ..errors import InputError, XGWarning
from .groups import Group, generic_groups, read_abaqus, read_gmsh
from .truncation import check_complete, check_ending, ending_reads


def _as_utf8(data: bytes) -> bytes:
    """Return a text file without its byte-order mark and with Unix line ends; a binary file stays as it is."""
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        data = data.decode("utf-16").encode()
    data = data.removeprefix(codecs.BOM_UTF8)
    if b"\0" in data:
        return data
    with contextlib.suppress(UnicodeDecodeError):
        data.decode()
        return re.sub(rb"\r\n?", b"\n", data).lstrip()
    return data


def _format(path: Path, data: bytes) -> str:
    suffixes = ("".join(path.suffixes[-2:]).lower(), path.suffix.lower())
    formats = next((meshio.extension_to_filetypes[s] for s in suffixes if s in meshio.extension_to_filetypes), None)
    if not formats or formats == ["svg"]:
        raise InputError(
            f"its extension {path.suffix!r} is of no mesh format; use .msh, .vtu, .vtk, .xdmf, .mesh, .inp or"
            " another that meshio reads"
        )
    if "gmsh" in formats:
        return "ansys" if data.startswith(b"(") else "gmsh"
    return str(formats[0]).removesuffix("-xml")


@contextlib.contextmanager
def _stand_in(path: Path, data: bytes) -> Iterator[Path]:
    """Yield a file that holds `data`, beside links to the files that `path` may refer to."""
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder, path.stem + path.suffix.lower())
        copy.write_bytes(data)
        for sibling in path.absolute().parent.iterdir() if copy.suffix != ".msh" else ():
            if sibling.name != copy.name:
                Path(folder, sibling.name).symlink_to(sibling)
        yield copy


def read_file(path: Path, markers: str | None) -> tuple[meshio.Mesh, list[Group]]:
    """Return the file's mesh and markers. An InputError says what is wrong with "it", the file."""
    try:
        original = path.read_bytes()
    except OSError as error:
        raise InputError(
            "there is no such file; check the path"
            if isinstance(error, FileNotFoundError)
            else str(error.strerror).lower()
        ) from error
    if not original.removeprefix(codecs.BOM_UTF8).strip():
        raise InputError("it is empty; export the mesh again")

    def read(contents: bytes) -> meshio.Mesh:
        with (
            contextlib.nullcontext(path)
            if contents == original and path.suffix.islower()
            else _stand_in(path, contents) as source,
            contextlib.redirect_stderr(io.StringIO()),
            warnings.catch_warnings(action="ignore"),
            ending_reads(file_format),
        ):
            mesh = getattr(meshio, file_format).read(str(source))
        check_complete(file_format, contents, mesh, path)
        return mesh

    try:
        data = _as_utf8(original)
        file_format = _format(path, data)
        if file_format == "gmsh" and b"$MeshFormat" not in data[:10000]:
            raise InputError("it is not a Gmsh file, which starts with $MeshFormat; export it in format 2.2 or 4.1")
        check_ending(file_format, data)
        if markers is None and file_format in ("gmsh", "abaqus"):
            return (read_gmsh if file_format == "gmsh" else read_abaqus)(data, read)
        mesh = read(data)
        return mesh, generic_groups(mesh, markers)
    except (InputError, XGWarning):
        raise
    except ImportError as error:
        raise InputError(f"its format needs the package {error.name}; install that with pip") from error
    except UnicodeDecodeError as error:
        raise InputError("it has text that is not UTF-8, or is damaged; save it as UTF-8") from error
    except Exception as error:  # meshio's readers raise whatever they run into
        raise InputError(
            f"it is truncated or damaged ({type(error).__name__}: {' '.join(str(error).split())[:200]}); export"
            " the mesh again"
        ) from error
