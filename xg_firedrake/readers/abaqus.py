"""Abaqus input files, with their parts, instances, sets, surfaces and included files.

meshio loses elements at each of those, and at a comment. Names have no letter case, and keep their first spelling.
"""

import dataclasses
import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from ..errors import InputError
from .contents import Contents, Group, chosen_array, positions
from .meshio_calls import warn_of_unused_points
from .shapes import Block
from .source import Source, as_text, damaged, unsupported

_SOLIDS = {4: "tetrahedron", 10: "tetrahedron", 5: "pyramid", 6: "prism", 15: "prism"}
_SOLIDS |= dict.fromkeys((8, 20, 27), "hexahedron")
_PLANES = dict.fromkeys((3, 6), "triangle") | dict.fromkeys((4, 8, 9), "quadrilateral")
# The families of element types. The group in each pattern is the number of nodes.
_FAMILIES = {
    r"(?:D?C|DCC|AC|EMC|QC?)3D(\d+)": _SOLIDS,
    r"(?:CPS|CPEG?|CG?AX|(?:DC|DCC|AC|EMC)(?:2D|AX)|(?:SF)?M3D|R3D|D?S|STRI)(\d)": _PLANES,
    r"(?:T[23]D|DC1D|AC1D|RB?2D|RB3D)(\d)": {2: "line", 3: "line"},
}
_BEAMS = re.compile(r"(?:B|PIPE)[23]([123])")
_WITHOUT_EXTENT = ("MASS", "ROTARYI", "HEATCAP", "SPRING", "DASHPOT", "CONN", "DCOUP")
# The places of the faces S1, S2, ... among the SIDES.
_FACES = {"triangle": (0, 1, 2), "quadrilateral": (0, 1, 2, 3), "tetrahedron": (3, 0, 1, 2)}
_FACES |= {"pyramid": (4, 0, 1, 2, 3), "prism": (3, 4, 0, 1, 2), "hexahedron": (4, 5, 0, 1, 2, 3)}
_GENERATORS = ("NGEN", "NFILL", "NCOPY", "NMAP", "ELGEN", "ELCOPY", "PARAMETER", "IMPORT")
_FLATTEN = "let Abaqus/CAE import it and write it out again"


class _Card(NamedTuple):
    """A keyword line, with its parameters, and the fields of the data lines that follow."""

    keyword: str
    parameters: dict[str, str]
    rows: list[list[str]]


@dataclasses.dataclass
class _Scope:
    """The cards of a part or an instance, or those outside all of them."""

    name: str
    part: str = ""
    cards: list[_Card] = dataclasses.field(default_factory=list)
    placement: list[list[str]] = dataclasses.field(default_factory=list)


def _fields(line: str) -> list[str]:
    parts = re.findall(r'(?:"[^"]*"|[^,])*(?:,|$)', line)[:-1] if '"' in line else line.split(",")
    fields = [part.rstrip(",").replace('"', "").strip() for part in parts]
    return fields[:-1] if len(fields) > 1 and not fields[-1] else fields


def _cards(data: bytes, folder: Path, cards: list[_Card], depth: int = 0) -> list[_Card]:
    """Add the cards of a file to `cards`, with those of the files that it includes."""
    if depth > 20:
        raise InputError("its *INCLUDE lines go round in a circle; remove one")
    text = as_text(re.sub(rb"(?ims)^\s*\*\*.*?$|^\*HEADING.*?(?=^\*|\Z)", b"", data))
    # A keyword line goes on after a final comma, if more parameters follow.
    for line in filter(None, map(str.strip, re.sub(r"(?m)^(\*.*,)\s*\n(?=[A-Za-z ]+=)", r"\1", text).split("\n"))):
        if not line.startswith("*"):
            if cards:
                cards[-1].rows.append(_fields(line))
            continue
        keyword, *settings = _fields(line[1:])
        parameters = {key.strip().upper(): value.strip() for key, _, value in (s.partition("=") for s in settings)}
        card = _Card(keyword.upper().replace(" ", ""), parameters, [])
        if card.keyword != "INCLUDE":
            cards.append(card)
        if "INPUT" in parameters and card.keyword in ("INCLUDE", "NODE", "ELEMENT"):
            try:
                included = Source.open(folder / parameters["INPUT"].replace("\\", "/"))
            except InputError as error:
                raise InputError(f"it includes {parameters['INPUT']}, and of that file: {error}") from None
            _cards(included.data, folder, cards, depth + 1)
    return cards


def _scopes(cards: list[_Card]) -> list[_Scope]:
    """Return the instances, each with the cards of its part, and last what stands outside them."""
    outside, parts, instances = _Scope(""), {}, []
    current = outside
    for card in cards:
        name = card.parameters.get("NAME", "")
        is_local = (card.keyword == "SYSTEM" and card.rows) or card.parameters.get("SYSTEM", "R").upper() != "R"
        if card.keyword in _GENERATORS or (is_local and card.keyword in ("SYSTEM", "NODE")):
            raise unsupported(
                f"has Abaqus compute its mesh, by *{card.keyword}{' with SYSTEM' * ('SYSTEM' in card.parameters)}",
                _FLATTEN,
            )
        if card.keyword == "PART":
            current = parts[name.upper()] = _Scope(name, name.upper())
        elif card.keyword == "INSTANCE":
            part = parts.get(card.parameters.get("PART", "").upper())
            if part is None:
                raise unsupported(f"takes the instance {name} from another model", _FLATTEN)
            instances.append(current := _Scope(name, part.part, list(part.cards), card.rows))
        elif card.keyword in ("ENDPART", "ENDINSTANCE"):
            current = outside
        else:
            current.cards.append(card)
    if current is not outside:
        raise damaged(f"its part or instance {current.name} does not end")
    return [*(instances or parts.values()), outside]


def _reals(fields: list[str], count: int) -> list[float]:
    return [float(field.upper().replace("D", "E") or 0) for field in (fields + [""] * count)[:count]]


def _placed(points: np.ndarray, placement: list[list[str]]) -> np.ndarray:
    """Return the points of an instance: translated, and then turned about the axis through two points."""
    for row in placement:
        if len(row) <= 3:
            points = points + _reals(row, 3)
        else:
            start, end, (degrees,) = np.split(np.array(_reals(row, 7)), [3, 6])
            turn = Rotation.from_rotvec(degrees * (end - start) / np.linalg.norm(end - start), degrees=True)
            points = start + turn.apply(points - start)
    return points


def _element_type(name: str) -> tuple[str, int] | None:
    """Return the shape and the number of nodes, or None for springs and the like, which are no part of the mesh."""
    if name.startswith(_WITHOUT_EXTENT):
        return None
    if beam := _BEAMS.match(name):
        return "line", 3 if beam[1] == "2" else 2
    for pattern, shapes in _FAMILIES.items():
        if (match := re.match(pattern, name)) and int(match[1]) in shapes:
            return shapes[int(match[1])], int(match[1])
    raise unsupported(f"has Abaqus elements of the type {name}", "use solid, plane or shell elements")


def _element_table(rows: list[list[str]], size: int) -> np.ndarray:
    """Return the label and the nodes of each element, which may run over several lines."""
    table: list[list[str]] = []
    for row in rows:
        if table and len(table[-1]) <= size:
            table[-1] = table[-1] + row
        else:
            table.append(row)
    return np.array([row[: size + 1] for row in table], dtype=np.int64).reshape(len(table), size + 1)


class _Model:
    """The mesh of all scopes. A set holds elements as (scope, label), and is found under (scope, NAME)."""

    def __init__(self) -> None:
        self.points = np.empty((0, 3))
        self.blocks: list[Block] = []
        self.places: dict[tuple[str, int], tuple[int, int] | None] = {}  # the block and the row of each element
        self.sets: dict[tuple[str, str], list[tuple[str, int]]] = {}

    def add_mesh(self, scope: _Scope) -> None:
        """Add the nodes and the elements of a scope."""
        key, first = scope.name.upper(), len(self.points)
        nodes = {int(row[0]): _reals(row[1:], 3) for card in scope.cards if card.keyword == "NODE" for row in card.rows}
        self.points = np.vstack([self.points, _placed(np.reshape(list(nodes.values()), (-1, 3)), scope.placement)])
        for card in (card for card in scope.cards if card.keyword == "ELEMENT"):
            if kind := _element_type(card.parameters["TYPE"].upper()):
                table = _element_table(card.rows, kind[1])
                ends = table[:, [1, -1]] if kind[0] == "line" else table[:, 1:]  # a middle node stands in the middle
                members = [(key, label) for label in table[:, 0].tolist()]
                self.places |= {member: (len(self.blocks), row) for row, member in enumerate(members)}
                self.blocks.append(Block(kind[0], first + positions(np.array(list(nodes)), ends, "node")))
            else:
                members = [(key, int(row[0])) for row in card.rows]
                self.places |= dict.fromkeys(members)
            if "ELSET" in card.parameters:
                self.sets.setdefault((key, card.parameters["ELSET"].upper()), []).extend(members)

    def members(self, scope: str, field: str) -> list[tuple[str, int]]:
        """Return the elements that a label or the name of a set stands for, either perhaps after "INSTANCE."."""
        prefix, _, last = field.upper().rpartition(".")
        for owner, name in ((scope, field.upper()), (prefix, last)):
            if name.isdecimal() and (owner, int(name)) in self.places:
                return [(owner, int(name))]
            if (owner, name) in self.sets:
                return self.sets[owner, name]
        if last.isdecimal():  # Gmsh lists elements that it has not saved
            return []
        raise InputError(f"it uses the element set {field} and does not define it first; define that")

    def add_set(self, scope: _Scope, card: _Card) -> None:
        """Add the elements of an *ELSET card to its set."""
        owner, fields = card.parameters.get("INSTANCE", scope.name).upper(), [f for row in card.rows for f in row if f]
        if "GENERATE" in card.parameters:
            ranges = ([*map(int, row), 1] for row in card.rows)
            fields = [str(label) for first, last, step, *_ in ranges for label in range(first, last + 1, step)]
        members = [member for field in fields for member in self.members(owner, field)]
        self.sets.setdefault((scope.name.upper(), card.parameters["ELSET"].upper()), []).extend(members)

    def elements(self, members: list[tuple[str, int]]) -> Iterator[Block]:
        """Yield the elements of a set, block by block."""
        places = np.reshape([place for member in members if (place := self.places[member])], (-1, 2)).astype(int)
        for block in np.unique(places[:, 0]):
            yield self.blocks[block].part(places[places[:, 0] == block, 1])

    def surface(self, scope: _Scope, card: _Card) -> list[Block] | None:
        """Return the faces of a *SURFACE card, or None unless all its lines name faces of elements."""
        if card.parameters.get("TYPE", "ELEMENT").upper() != "ELEMENT" or any(len(row) < 2 for row in card.rows):
            return None
        faces = []
        for field, side, *_ in card.rows:
            for block in self.elements(self.members(scope.name.upper(), field)):
                if side[1:].isdecimal() and block.shape in _FACES:
                    block = block.side(_FACES[block.shape][int(side[1:]) - 1])
                faces.append(block)  # SPOS and SNEG are the shell itself
        return faces


def _groups(model: _Model, scopes: list[_Scope], source: Source) -> Iterator[Group]:
    """Yield the sets of *ELEMENT lines, then those of *ELSET, then the surfaces, which is the order of their numbers.

    A part's set has its own name unless the model has another of that name, and among several instances also the name
    "instance.set".
    """
    found: dict[tuple[bool, str, str], tuple[_Scope, str, list[Block]]] = {}
    for keyword, parameter in (("ELEMENT", "ELSET"), ("ELSET", "ELSET"), ("SURFACE", "NAME")):
        for scope, card in [(s, card) for s in scopes for card in s.cards if card.keyword == keyword]:
            name = card.parameters.get(parameter, "")
            key = (keyword == "SURFACE", scope.name.upper(), name.upper())
            if keyword != "SURFACE":
                if name and key not in found:
                    found[key] = (scope, name, list(model.elements(model.sets[key[1:]])))
            elif (faces := model.surface(scope, card)) is not None:
                found.setdefault(key, (scope, name, []))[2].extend(faces)
            elif "TYPE" not in card.parameters or card.parameters["TYPE"].upper() == "ELEMENT":
                source.warn(f"has the surface {name} without face identifiers such as S1, so that is no marker.")
    owners: dict[str, set[str]] = {}
    for scope, name, _ in found.values():
        owners.setdefault(name.upper(), set()).add(scope.part)
    for scope, name, blocks in found.values():
        is_plain = not scope.part or len(owners[name.upper()]) == 1
        is_qualified = bool(scope.part) and (len(scopes) > 2 or not is_plain)
        for label in [name] * is_plain + [f"{scope.name}.{name}"] * is_qualified:
            yield from (Group(block, None, label) for block in blocks)


def read(source: Source) -> Contents:
    """Return the mesh of all instances, with its element sets and surfaces."""
    if source.array is not None:
        chosen_array(source.array, {})
    model = _Model()
    try:
        scopes = _scopes(_cards(source.data, source.path.parent, []))
        for scope in scopes:
            model.add_mesh(scope)
            for card in (card for card in scope.cards if card.keyword == "ELSET"):
                model.add_set(scope, card)
        contents = Contents(model.points, model.blocks, list(_groups(model, scopes, source)))
    except InputError:
        raise
    except (ValueError, LookupError) as error:
        raise damaged(f"a line lacks the fields that its keyword needs ({error})") from error
    if len(scopes) == 1 and scopes[0].cards and scopes[0].cards[-1].keyword == "ELEMENT":
        warn_of_unused_points(contents, source)
    return contents
