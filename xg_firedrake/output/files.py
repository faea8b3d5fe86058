"""Writing files so that a failure or an interruption leaves the earlier ones whole."""

import contextlib
import json
import os
import shutil
import tempfile
from collections.abc import Iterator
from pathlib import Path

from mpi4py import MPI

from .._support.parallel import on_root
from ..errors import InputError

_LONGEST_NAME = 150


@contextlib.contextmanager
def staging(target: Path, comm: MPI.Comm) -> Iterator[Path]:
    """Yield, on every rank, an empty folder beside `target`, and remove it afterwards."""

    def create() -> str:
        try:
            if target.is_dir():
                raise IsADirectoryError(0, "It is a folder")
            target.parent.mkdir(parents=True, exist_ok=True)
            return tempfile.mkdtemp(prefix=".xg-draft.", dir=target.parent)
        except OSError as error:
            raise InputError(f"Cannot write {target}: {error.strerror}. Choose another path.") from error

    folder = Path(comm.bcast(on_root(comm, create)))
    try:
        yield folder
    finally:
        if comm.rank == 0:
            shutil.rmtree(folder, ignore_errors=True)


@contextlib.contextmanager
def replacing(target: str | os.PathLike[str], comm: MPI.Comm = MPI.COMM_SELF) -> Iterator[Path]:
    """Yield a path to write to. When the block ends without an error, that file takes the place of `target`."""
    target = Path(target)
    with staging(target, comm) as folder:
        draft = folder / f"draft{target.suffix[:10]}"
        yield draft
        comm.barrier()
        on_root(comm, lambda: os.replace(draft, target))


def write_text(target: str | os.PathLike[str], text: str, comm: MPI.Comm) -> None:
    """Write a text file. Call it on every rank."""
    with replacing(target, comm) as draft:
        on_root(comm, lambda: draft.write_text(text, encoding="utf-8"))


def as_json(value: object) -> str:
    """Return strict JSON, with null for a number that is not finite."""
    plain = json.loads(json.dumps(value, default=str), parse_constant=lambda _: None)
    return json.dumps(plain, indent=2, ensure_ascii=False) + "\n"


@contextlib.contextmanager
def short_name(path: Path) -> Iterator[str]:
    """Yield a name for a file that MPI can open. Open MPI copies it to a small buffer, and aborts if it is too long."""
    if len(os.fsencode(path.absolute())) <= _LONGEST_NAME:
        yield str(path)
        return
    with tempfile.TemporaryDirectory() as folder:
        link = Path(folder, "link")
        link.symlink_to(path.absolute() if path.exists() else path.absolute().parent)
        yield str(link if path.exists() else link / path.name)
