"""The rows of a table in CSV and JSON files. Text that is written comes back as text, here and in a spreadsheet."""

import csv
import io
import json
import re
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from ..errors import InputError
from ..readers.source import as_text, plain

Row = dict[str, Any]

# A spreadsheet takes a cell that starts with one of these for a formula.
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
# With a leading zero, digits are a name.
_INTEGER = re.compile(r"[-+]?(0|[1-9][0-9]{0,99})")
_REAL = re.compile(r"[-+]?(((0|[1-9][0-9]*)(\.[0-9]*)?|\.[0-9]+)(e[-+]?[0-9]+)?|inf|nan)", re.IGNORECASE)
_TRUTHS = {"True": True, "False": False, "TRUE": True, "FALSE": False}


def _parsed(text: str) -> Any:
    """Return what a cell without an apostrophe stands for."""
    word = text.strip()
    if _INTEGER.fullmatch(word):
        return int(word)
    if _REAL.fullmatch(word):
        return float(word)
    return _TRUTHS.get(word, text or None)


def _needs_apostrophe(text: str) -> bool:
    """Return whether text would be taken for a formula or a value, or would lose an apostrophe of its own."""
    bare = text.lstrip("'")
    return bare.lstrip(" ").startswith(_FORMULA_STARTS) or not isinstance(_parsed(bare), str)


def _written(value: Any) -> Any:
    return f"'{value}" if isinstance(value, str) and _needs_apostrophe(value) else value


def _unmarked(text: str) -> str:
    return text[1:] if text.startswith("'") and _needs_apostrophe(text) else text


def _value(text: str, decimal_mark: str) -> Any:
    if text.startswith("'"):
        return _unmarked(text)
    value = _parsed(text.replace(decimal_mark, "."))
    return text if isinstance(value, str) else value


def as_csv(columns: Sequence[str], rows: Iterable[Mapping[str, Any]]) -> str:
    """Return CSV with all digits."""

    def line(values: Iterable[Any]) -> str:
        text = io.StringIO()
        csv.writer(text).writerow(map(_written, values))  # with this ending, both kinds of line break are quoted
        return text.getvalue().removesuffix("\r\n") + "\n"

    return line(columns) + "".join(line(row.get(name) for name in columns) for row in rows)


def _records(text: str, delimiter: str) -> list[list[str]]:
    records = csv.reader(io.StringIO(text), delimiter=delimiter, strict=True)
    return [cells for cells in records if cells and not (len(cells) == 1 and cells[0].isspace())]


def _delimiter(text: str) -> str:
    """Return the comma, unless the headings have only the semicolons or tabs that some spreadsheets write."""
    headings = re.sub(r'"[^"]*"', "", text).partition("\n")[0]
    return next((mark for mark in ",;\t" if mark in headings), ",")


def _decimal_mark(cells: Sequence[str]) -> str:
    """Return the point or the comma, or raise if the numbers have both: one of them may then group thousands."""
    examples = {
        mark: cell
        for cell in cells
        for mark in ".,"
        if mark in cell and _REAL.fullmatch(cell.replace(mark, ".").strip())
    }
    if len(examples) > 1:
        raise InputError(f"it has both {' and '.join(examples.values())}; save it without separators of thousands")
    return next(iter(examples), ".")


def _from_csv(text: str) -> list[Row]:
    delimiter = _delimiter(text)
    header, *body = _records(text, delimiter)
    columns = [_unmarked(name.strip()) for name in header]
    if len(set(columns)) < len(columns):
        raise InputError("two headings in its first line are the same; rename one, or remove any title above them")
    if all(isinstance(_parsed(name), int | float) for name in header):
        raise InputError("its first line has numbers; put the names of the columns there")
    for number, cells in enumerate(body, start=1):
        if len(cells) != len(columns):
            raise InputError(
                f"row {number} has {len(cells)} cell(s) under {len(columns)} heading(s); mend it, or the first line"
            )
    decimal_mark = _decimal_mark([cell for cells in body for cell in cells]) if delimiter != "," else "."
    return [
        {name: _value(cell, decimal_mark) for name, cell in zip(columns, cells, strict=True) if name or cell}
        for cells in body
    ]


def _from_json(text: str) -> list[Row]:
    rows = json.loads(text)
    if not isinstance(rows, list) or not all(isinstance(row, dict) for row in rows):
        raise InputError("it is not a list of rows; give a file that Table.save wrote")
    return rows


def read_rows(path: Path) -> list[Row]:
    """Return the rows in a .csv or .json file, or raise with the cause."""
    readers = {".csv": _from_csv, ".json": _from_json}
    if path.suffix.lower() not in readers:
        raise InputError(f"A table is loaded from .csv or .json; got {path}.")
    try:
        text = as_text(plain(path.read_bytes()))
        return readers[path.suffix.lower()](text) if text else []
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from error
    except InputError as error:
        raise InputError(f"Cannot read {path}: {error}.") from error
    except (csv.Error, ValueError, RecursionError) as error:
        raise InputError(f"Cannot read {path}: {error}. It is damaged, or has another format than its name.") from error
