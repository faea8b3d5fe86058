"""A small table that prints in a terminal and a notebook, and saves as CSV, LaTeX and JSON."""

import math
import numbers
import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from mpi4py import MPI
from tabulate import tabulate

from ..errors import InputError, require_integer
from .files import as_json, write_text
from .latex import latex_number, latex_text, symbol, tabular
from .rows import as_csv, read_rows

Columns = str | Sequence[str]

# The columns of a study that say which method or problem a row belongs to, on a given mesh.
_PARAMETERS = ("n", "k", "r", "degree", "rho")


def is_number(value: Any) -> bool:
    """Return whether a cell holds a number."""
    return isinstance(value, numbers.Real) and not isinstance(value, bool)


def _text(column: str, value: Any, digits: int | None = None) -> str:
    if not isinstance(value, float):
        return "" if value is None else str(value)
    if str(column).endswith("_rate") and digits is None:
        return f"{round(value, 2) + 0:.2f}"  # adding zero drops the sign of −0.00
    if value == 0:
        return "0"
    if column == "eigenvalue" and digits is None:
        return f"{value:.10f}" if 1e-2 <= abs(value) < 1e6 else f"{value:.10e}"
    if column == "rho" and digits is None:
        return f"{value:g}"
    digits = digits or 4
    if 1e-2 <= abs(value) < 1e4:
        return f"{value:#.{digits}g}".rstrip(".").replace(".e", "e")
    return f"{value:.{digits - 1}e}"


def _rate(earlier: Mapping[str, Any], row: Mapping[str, Any], x: str, y: str) -> float | None:
    """Return p in y = C xᵖ through two rows, if all four values are positive and the two of x differ."""
    values: list[Any] = [cells.get(name) for cells in (earlier, row) for name in (x, y)]
    if not all(is_number(value) and 0 < value < math.inf for value in values) or row[x] == earlier[x]:
        return None
    return (math.log(row[y]) - math.log(earlier[y])) / (math.log(row[x]) - math.log(earlier[x]))


def with_rate_columns(
    earlier: Mapping[str, Any], row: Mapping[str, Any], x: str, columns: Sequence[str]
) -> dict[str, Any]:
    """Return a row in which each of some columns is followed by its rate in x since an `earlier` row."""
    rates = {f"{name}_rate" for name in columns}
    result = {}
    for name, value in row.items():
        if name not in rates:
            result[name] = value
        if name in columns:
            result[f"{name}_rate"] = _rate(earlier, row, x, name)
    return result


def check_table_path(path: str | os.PathLike[str]) -> Path:
    """Return `path`, or raise unless a table can be saved under its name."""
    if Path(path).suffix.lower() not in (".csv", ".tex", ".json"):
        raise InputError(f"A table is saved as .csv or .tex, or as .json; got {path}.")
    return Path(path)


class Table:
    """Rows of named values. ``table["beta"]`` is a column as an array, and iterating gives the rows as dictionaries.

    Attributes:
        rows: The rows.
        interrupted: Whether the study that made the table was stopped before its end.
    """

    def __init__(self, rows: Iterable[Mapping[str, Any]] = ()) -> None:
        self.rows = [
            {name: value.item() if isinstance(value, np.generic) else value for name, value in row.items()}
            for row in rows
        ]
        self.interrupted = False

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> "Table":
        """Return the table in a .csv or .json file, as `save` or a spreadsheet wrote it. An empty cell is None."""
        return cls(read_rows(Path(path)))

    @property
    def columns(self) -> list[str]:
        """The names of the columns."""
        return list(dict.fromkeys(name for row in self.rows for name in row))

    def __len__(self) -> int:
        return len(self.rows)

    def __iter__(self) -> Iterator[dict[str, Any]]:
        return iter(self.rows)

    def __getitem__(self, column: str) -> np.ndarray:
        if column not in self.columns:
            raise KeyError(f"There is no column {column!r}; the columns are {', '.join(self.columns)}.")
        return np.array([np.nan if row.get(column) is None else row[column] for row in self.rows])

    def groups(self, *columns: str) -> dict[tuple[Any, ...], "Table"]:
        """Return the rows that agree in `columns`, by their values there."""
        for name in columns if self.rows else ():
            self[name]  # raises if there is no such column
        groups: dict[tuple[Any, ...], Table] = {}
        for row in self.rows:
            groups.setdefault(tuple(row.get(name) for name in columns), Table()).rows.append(row)
        return groups

    def with_rates(self, x: str = "h", columns: Columns | None = None, *, by: Columns | None = None) -> "Table":
        """Return the table with the rate p of y ≈ C xᵖ, from each row to the next, in a column "y_rate" after y.

        Args:
            x: The column that is refined, such as "h", "rho" or "unknowns".
            columns: The columns y; by default all that hold measured real numbers.
            by: Further columns that tell one sequence of rows from another. Those with text always do, and so do
                "n", "k", "r", "degree" and "rho"; for a rate in one of these, "h" too.

        Raises:
            InputError: A column is missing or has text, or x does not rise or fall throughout a sequence.
        """
        (x,) = numeric(self, "x", [x])
        by = series_columns(self, x, by)
        if columns is None:
            columns = [name for name in measured_columns(self) if name not in (x, *by)]
        columns = numeric(self, "columns", columns)
        for series in self.groups(*by).values():
            steps = np.diff(series[x]) if x in series.columns else np.zeros(0)
            if (steps == 0).any() or ((steps > 0).any() and (steps < 0).any()):
                raise InputError(
                    f"The values of {x} repeat or turn back, so these rows are not one sequence. Name the columns that"
                    " tell the sequences apart with by=, or sort the rows."
                )
        result = Table()
        last: dict[tuple[Any, ...], Mapping[str, Any]] = {}
        for row in self.rows:
            key = tuple(row.get(name) for name in by)
            result.rows.append(with_rate_columns(last.get(key, {}), row, x, columns))
            last[key] = row
        result.interrupted = self.interrupted
        return result

    def _headings(self) -> list[str]:
        columns = self.columns
        return [
            "rate" if name == f"{previous}_rate" else str(name)
            for previous, name in zip(["", *columns], columns, strict=False)
        ]

    def _tabulated(self, layout: str) -> str:
        columns = self.columns
        body = [[_text(name, row.get(name)) for name in columns] for row in self.rows]
        return str(tabulate(body, self._headings(), layout, disable_numparse=True, stralign="right"))

    def __repr__(self) -> str:
        return self._tabulated("simple") if self.rows else "Table()"

    def _repr_html_(self) -> str:
        # The classes keep a notebook's MathJax from reading text between dollar signs as a formula.
        return f'<div class="tex2jax_ignore mathjax_ignore">{self._tabulated("html")}</div>'

    def to_csv(self) -> str:
        """Return the table as CSV, with all digits.

        Text that a spreadsheet would take for a formula or a number gets an apostrophe in front, which `load` removes.
        """
        return as_csv(self.columns, self.rows)

    def to_latex(
        self, *, digits: int | Mapping[str, int] | None = None, headers: Mapping[str, str] | None = None
    ) -> str:
        """Return the table as a LaTeX tabular that needs no package. Text in its cells prints as it is written.

        Args:
            digits: The significant digits of real numbers, by column. One number holds for all but ρ and the rates.
                The default is four, and two decimals for a rate.
            headers: Headings in LaTeX, by column.
        """
        columns = self.columns
        if digits is None:
            digits = {}
        elif not isinstance(digits, Mapping):
            digits = {name: digits for name in columns if name != "rho" and not str(name).endswith("_rate")}
        places = {name: require_integer("digits", digits[name], 1) for name in named(self, "digits", list(digits))}
        if not isinstance(headers, Mapping | None) or not all(isinstance(t, str) for t in (headers or {}).values()):
            raise InputError(f"headers must be a dictionary from columns to LaTeX text; got {headers!r}.")
        header = {
            name: symbol(text) or latex_text(text.replace("_", " "))
            for name, text in zip(columns, self._headings(), strict=True)
        }
        named(self, "headers", list(headers or ()))
        header.update(headers or {})

        def cell(name: str, value: Any) -> str:
            text = _text(name, value, places.get(name))
            return latex_number(text) if is_number(value) else latex_text(text)

        # tabulate would leave Greek letters and exponents as they are.
        return tabular(list(header.values()), [[cell(name, row.get(name)) for name in columns] for row in self.rows])

    def to_pandas(self) -> Any:
        """Return the table as a pandas DataFrame, in which an empty cell is missing."""
        try:
            import pandas
        except ImportError as error:
            raise InputError("to_pandas needs the package pandas; run 'pip install pandas'.") from error
        return pandas.DataFrame(self.rows, columns=self.columns)

    def save(self, path: str | os.PathLike[str], *, comm: MPI.Comm = MPI.COMM_WORLD) -> None:
        """Write a .csv, .tex or .json file, replacing any earlier one only when the new one is whole.

        Call it on every rank.
        """
        writers = {".csv": self.to_csv, ".tex": self.to_latex, ".json": lambda: as_json(self.rows)}
        write_text(path, writers[check_table_path(path).suffix.lower()](), comm)


def named(table: Table, argument: str, columns: Columns) -> list[str]:
    """Return one name or several as a list, or raise unless the table has those columns."""
    names = list(columns) if isinstance(columns, Iterable) and not isinstance(columns, str) else [columns]
    present = table.columns
    for name in names:
        if name not in present:
            raise InputError(
                f"{argument}: there is no column {name!r}; the columns are {', '.join(map(str, present))}."
            )
    return names


def _holds_numbers(table: Table, name: str) -> bool:
    return all(row.get(name) is None or is_number(row[name]) for row in table)


def numeric(table: Table, argument: str, columns: Columns) -> list[str]:
    """Return what `named` does, or raise if one of the columns has text."""
    names = named(table, argument, columns)
    for name in names:
        if not _holds_numbers(table, name):
            raise InputError(f"{argument}: the column {name!r} has text; choose one with numbers.")
    return names


def measured_columns(table: Table) -> list[str]:
    """Return the columns of real numbers that are neither a parameter nor a rate."""
    return [
        name
        for name in table.columns
        if name not in (*_PARAMETERS, "h")
        and not str(name).endswith("_rate")
        and _holds_numbers(table, name)
        and any(isinstance(row.get(name), float) for row in table)
    ]


def series_columns(table: Table, x: str, by: Columns | None) -> list[str]:
    """Return the columns that tell apart the sequences of rows along x, as `Table.with_rates` describes."""
    parameters = (*_PARAMETERS, "h") if x in _PARAMETERS else _PARAMETERS
    given = named(table, "by", () if by is None else by)
    names = [
        name
        for name in table.columns
        if name not in (x, *given) and (name in parameters or not _holds_numbers(table, name))
    ]
    counts = {name: len(table.groups(name)) for name in names}
    names = [name for name in names if 1 < counts[name] < len(table)]  # one that changes in every row goes with x
    go_with_x = len(table.groups(*given, *names)) == len(table) == len(table.groups(*given, x))
    return given if go_with_x else [*given, *names]
