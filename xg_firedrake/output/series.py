"""ParaView's collections of files in time."""

import itertools
import os
from pathlib import Path
from xml.etree import ElementTree

from ..errors import InputError
from .files import replacing


def frame_path(collection: Path, earlier: list[ElementTree.Element], step: int) -> Path:
    """Return the file of one step, in a folder with the collection's name. It is none of the `earlier` entries'."""
    taken = {entry.get("file") for entry in earlier}
    paths = (collection.with_suffix("") / f"{number:06d}.vtu" for number in itertools.count(step))
    return next(path for path in paths if os.path.relpath(path, collection.parent) not in taken)


def earlier_frames(collection: Path, time: float) -> list[ElementTree.Element]:
    """Return the entries before a time of a collection that may not exist yet."""
    if not collection.is_file():
        return []
    try:
        return [
            entry for entry in ElementTree.parse(collection).iter("DataSet") if float(entry.attrib["timestep"]) < time
        ]
    except (ElementTree.ParseError, KeyError, ValueError, LookupError) as error:
        raise InputError(f"{collection} exists and is no ParaView collection; choose another path.") from error


def write_collection(collection: Path, earlier: list[ElementTree.Element], frame: Path, time: float) -> None:
    """Write the collection of the `earlier` entries and one more."""
    root = ElementTree.Element("VTKFile", type="Collection", version="0.1")
    frames = ElementTree.SubElement(root, "Collection")
    frames.extend(earlier)
    ElementTree.SubElement(frames, "DataSet", timestep=repr(time), file=os.path.relpath(frame, collection.parent))
    ElementTree.indent(root)
    with replacing(collection) as draft:
        ElementTree.ElementTree(root).write(draft, encoding="utf-8", xml_declaration=True)
