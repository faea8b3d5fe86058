"""What the demos' verdicts share: their options, their output, and the tests of an order and of uniformity.

A test returns `Evidence`. A claim needs evidence that holds. A control is a broken method, on which the same test must
fail: otherwise the test shows nothing.
"""

import argparse
import sys
from pathlib import Path
from typing import Any, NamedTuple, NoReturn, TypeVar

import numpy as np
from firedrake.petsc import PETSc
from mpi4py import MPI

import xg_firedrake as xg

T = TypeVar("T")
MESHES = Path(__file__).parent / "meshes"
BOXES = {2: "square", 3: "cube"}

# A constant that falls like x^0.01 needs thirty decades to halve. That counts as level.
LEVEL = 0.01
# One that is still falling must be slower than x^0.1, which rules out a logarithm on any mesh that can be computed.
SLOW = 0.1


class Evidence(NamedTuple):
    """Whether a test is passed, and the numbers that say so."""

    holds: bool | np.bool_
    measured: str


class Demo:
    """Prints a script's claim, its measurements and its verdicts."""

    def __init__(self, claim: str | None) -> None:
        parser = argparse.ArgumentParser(description=claim, formatter_class=argparse.RawDescriptionHelpFormatter)
        parser.add_argument("--quick", action="store_true", help="measure fewer and smaller cases")
        parser.add_argument("--save", type=Path, metavar="DIR", help="write the tables there as CSV, and any picture")
        self._options = parser.parse_args()
        self._name = Path(sys.argv[0]).stem
        self._verdicts = xg.Table()
        self.is_full = not self._options.quick
        PETSc.Options()["options_left"] = False  # PETSc sees the same command line, and would call it misspelt
        self._say(claim)

    def _say(self, text: object) -> None:
        if MPI.COMM_WORLD.rank == 0:
            print(f"{str(text).strip()}\n", flush=True)

    def pick(self, full: T, quick: T) -> T:
        """Return the cases for this run."""
        return full if self.is_full else quick

    def keep(self, table: xg.Table, suffix: str = "") -> None:
        """Save a table, if that was asked for."""
        if self._options.save:
            table.save(self._options.save / f"{self._name}{suffix}.csv")

    def show(self, table: xg.Table, suffix: str = "") -> None:
        """Print and save a table."""
        self._say(table)
        self.keep(table, suffix)

    def picture(self, source: object, title: str, **options: Any) -> None:
        """Save a picture by `xg.plot`, if tables are saved."""
        if self._options.save:
            ax = xg.plot(source, **options)
            ax.set_title(title)
            ax.figure.savefig(self._options.save / f"{self._name}.png", dpi=80)

    def verdict(self, claim: str, holds: bool | np.bool_, measured: str) -> None:
        """Record whether a claim holds, with the numbers that say so."""
        self._verdicts.rows.append({"verdict": "HOLDS" if holds else "FAILS", "claim": claim, "measured": measured})

    def control(self, broken: str, holds: bool | np.bool_, measured: str) -> None:
        """Record whether the test of a claim has caught a broken method."""
        verdict = "MISSED" if holds else "CAUGHT"
        self._verdicts.rows.append({"verdict": verdict, "claim": f"Control: {broken}", "measured": measured})

    def finish(self) -> NoReturn:
        """Print the verdicts, and exit with 1 if a claim fails or a control is missed."""
        self._say("\n".join("{verdict:6}  {claim}: {measured}".format(**row) for row in self._verdicts))
        self.keep(self._verdicts, "_verdicts")
        sys.exit(int(not set(self._verdicts["verdict"]) <= {"HOLDS", "CAUGHT"}))


def labelled(table: xg.Table, **labels: object) -> list[dict[str, object]]:
    """Return the rows of a finished study with more columns in front."""
    if table.interrupted:
        raise KeyboardInterrupt
    return [labels | row for row in table]


def order(x: np.ndarray, y: np.ndarray, last: int = 2) -> float:
    """Return p in y ≈ C xᵖ, fitted to the last points."""
    return float(np.polyfit(np.log(x[-last:]), np.log(y[-last:]), 1)[0])


def span(values: list[float] | np.ndarray, digits: str = ".2f") -> str:
    """Return the range of some values as text."""
    low, high = f"{np.min(values):{digits}}", f"{np.max(values):{digits}}"
    return low if low == high else f"{low} to {high}"


def is_round_off(distances: list[float] | np.ndarray, bound: float = 1e-9) -> Evidence:
    """Test that some relative distances, which are zero in exact arithmetic, are all below a bound."""
    return Evidence(np.max(distances) < bound, f"relative distance {np.max(distances):.0e}")


def settles(x: np.ndarray, values: np.ndarray) -> tuple[bool, float]:
    """Return whether positive values tend to a positive limit as x falls, and their last exponent.

    The exponent is p in values ≈ C xᵖ, from one x to the next. For a power of x it stays. If the values have a limit it
    tends to zero, and they lose a bounded factor if it does so like a power of x, here √x or faster.
    """
    descending = np.argsort(-x)
    x, values = x[descending], values[descending]
    if len(x) < 3:
        raise ValueError("It takes three values to see whether they settle.")
    if not (np.isfinite(values).all() and values.min() > 0):
        return False, np.inf
    before, last = (np.diff(np.log(values)) / np.diff(np.log(x)))[-2:]
    shrinkage = (x[-1] / x[-3]) ** 0.25  # that of √x between the middles of the two steps
    return bool(last < LEVEL or last < min(SLOW, shrinkage * before)), float(last)


def uniformity(table: xg.Table, column: str, *, is_upper_bound: bool = False) -> Evidence:
    """Test that a constant stays away from zero, or as an upper bound from infinity: it `settles` in h and in ρ.

    It must do so in h for every ρ, and in ρ on every mesh that has several.
    """
    holds, trends = True, []
    for x, other, symbol in (("h", "rho", "h"), ("rho", "h", "ρ")):
        if x not in table.columns:
            continue
        parts = table.groups(other).values() if other in table.columns else [table]
        parts = [part for part in parts if x == "h" or len(part) > 2]
        tests = [settles(part[x], 1 / part[column] if is_upper_bound else part[column]) for part in parts]
        if tests:
            holds &= all(passed for passed, _ in tests)
            worst = max(exponent for _, exponent in tests) * (-1 if is_upper_bound else 1)
            trends += [f"{symbol}^{round(worst, 2) + 0:.2f}"] if np.isfinite(worst) else []
    return Evidence(holds, span(table[column], ".3g") + (f"; at worst like {' and '.join(trends)}" if trends else ""))
