"""Nastran bulk data. meshio reads the cards, and skips those that it does not know."""

import re

from ..errors import InputError
from .contents import Contents
from .meshio_calls import generic_contents, read_with_meshio
from .source import Source, unsupported

_ELEMENT_CARD = re.compile(rb"(?m)^(?:CTRI|CTRAX|CQUAD|CSHEAR|CTETRA|CPYRA|CPENTA|CHEXA|CPLST)\w*\*?")
_KNOWN = re.compile(rb"CTRIA[36R]|CTRI?AX6|CQUAD[489R]|CSHEAR|CTETRA|CPYRAM?|CPENTA|CHEXA")


def _bulk(source: Source, depth: int = 0) -> bytes:
    """Return the file with those that it includes, in capitals, as Nastran takes it."""
    if depth > 20:
        raise InputError("its INCLUDE lines go round in a circle; remove one")

    def included(match: re.Match[bytes]) -> bytes:
        name = match[1].decode(errors="replace")
        try:
            other = Source.open(source.path.parent / name)
        except InputError as error:
            raise InputError(f"it includes {name}, and of that file: {error}") from None
        return re.sub(rb"(?m)^(?:BEGIN BULK|ENDDATA).*$", b"", _bulk(other, depth + 1))

    data = re.sub(rb"(?m)\$.*$", b"", source.data)
    return re.sub(rb"""(?im)^INCLUDE\s+['"]?([^'"\n]+)['"]?""", included, data).upper().expandtabs(8)


def read(source: Source) -> Contents:
    """Return the mesh, with the property of each element as its marker."""
    data = _bulk(source)
    if b"ENDDATA" not in data:
        raise InputError("it has no ENDDATA line; if this Nastran file is complete, add that line at its end")
    if re.search(rb"(?m)^BEGIN +(?:BULK +)?SUPER", data):
        raise unsupported("has Nastran superelements")
    data = b"BEGIN BULK\n" + re.split(rb"(?m)^ *BEGIN +BULK.*$", data)[-1]  # Gmsh writes the bulk data alone
    if unknown := sorted(card for card in set(_ELEMENT_CARD.findall(data)) if not _KNOWN.fullmatch(card)):
        raise unsupported(f"has the Nastran card {unknown[0].decode()}", "write it in the small field format")
    mesh = read_with_meshio("nastran", source, data)
    if any(mesh.point_data.get("nastran:ref", [])) or re.search(rb"(?m)^GRDSET", data):
        raise unsupported("has Nastran points in local coordinate systems", "export them in the basic system")
    return generic_contents(mesh, source)
