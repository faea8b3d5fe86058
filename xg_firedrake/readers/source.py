"""A file's bytes, whatever its encoding, and the ways to refuse it."""

import codecs
import contextlib
import dataclasses
import gzip
import importlib
import re
import warnings
import zlib
from pathlib import Path
from types import ModuleType

from ..errors import InputError, XGWarning

_CONVERT = "export it as Gmsh (.msh), MED or VTU"


def damaged(evidence: str) -> InputError:
    """Return the error for a file that breaks the rules of its own format."""
    return InputError(f"it is truncated or damaged: {evidence}; export the mesh again")


def unsupported(what: str, remedy: str = _CONVERT) -> InputError:
    """Return the error for a sound file that `what`, such as "has several zones"."""
    return InputError(f"it {what}, which is not read here; {remedy}")


def optional_library(module: str, package: str, reason: str) -> ModuleType:
    """Import a library of the extra "formats", or raise with the `reason` for it and the way to get it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise InputError(
            f"it {reason}, which needs the package {package}; run 'pip install {package}', or install xg-firedrake"
            " with its extra [formats]"
        ) from error


def plain(data: bytes) -> bytes:
    """Return a text file without its byte-order mark and with Unix line ends; a binary file stays as it is."""
    if data.startswith(b"\x1f\x8b"):
        try:
            data = gzip.decompress(data)
        except (OSError, EOFError, zlib.error) as error:
            raise damaged("gzip cannot unpack it") from error
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        with contextlib.suppress(UnicodeDecodeError):
            data = data.decode("utf-16").encode()
    data = data.removeprefix(codecs.BOM_UTF8)
    return data if b"\0" in data else re.sub(rb"\r\n?", b"\n", data).lstrip()


def as_text(data: bytes) -> str:
    """Return text from a file. A legacy code page is not guessed at, because it would change the names."""
    try:
        return data.decode()
    except UnicodeDecodeError as error:
        line = data[: error.start].rpartition(b"\n")[2] + data[error.start :].partition(b"\n")[0]
        raise InputError(
            f"it has text that is not UTF-8, in {line.decode(errors='replace')[:80]!r}; save it as UTF-8"
        ) from error


@dataclasses.dataclass(frozen=True)
class Source:
    """A file to read.

    Attributes:
        data: Its contents, unpacked and, if they are text, without a byte-order mark and with Unix line ends.
        is_verbatim: Whether those are the bytes on the disk, so that a library may open the path itself.
        array: The cell data that the user has named as the markers.
        periodic: Whether the user wants the sides joined that the file marks as periodic.
    """

    path: Path
    data: bytes
    is_verbatim: bool
    array: str | None
    periodic: bool

    @classmethod
    def open(cls, path: Path, array: str | None = None, periodic: bool = True) -> "Source":
        """Read the file."""
        try:
            original = path.read_bytes()
        except FileNotFoundError as error:
            raise InputError("there is no such file; check the path") from error
        except OSError as error:
            raise InputError(str(error.strerror).lower()) from error
        data = plain(original)
        if not data:
            raise InputError("it is empty; export the mesh again")
        return cls(path, data, data == original, array, periodic)

    def require_ending(self, ending: bytes) -> None:
        """Raise unless the file has the keyword with which its format ends the elements."""
        if ending not in self.data:
            raise damaged(f"it has no {ending.decode()}")

    def warn(self, message: str) -> None:
        """Give a warning that continues the file's name."""
        warnings.warn(f"{self.path} {message}", XGWarning, stacklevel=2)
