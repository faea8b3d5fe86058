"""Options that several commands share."""

import argparse
import os
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from ..errors import InputError
from . import expressions

FORMULA_HELP = f"""formulas:
  Components are separated by commas: one for k = 0 and k = n, otherwise n.
  They may use numbers, x, y, z, pi, e, + - * / ^ (or **), brackets, and
  {" ".join(expressions.FUNCTIONS)}.
  The limits are {expressions.MAX_LENGTH} characters and {expressions.MAX_DEPTH} operations inside one another."""


def add_problem(parser: argparse.ArgumentParser) -> None:
    """Add the mesh and the form degree."""
    parser.add_argument("mesh", metavar="MESH", help="a file of triangles or tetrahedra: Gmsh, or any format of meshio")
    parser.add_argument("-k", type=int, required=True, help="the form degree of u, from 0 to the dimension n")


def add_method(parser: argparse.ArgumentParser, several_rhos: bool = False) -> None:
    """Add the arguments of `XG`."""
    group = parser.add_argument_group("method")
    group.add_argument("--degree", type=int, default=1, metavar="R", help="polynomial degree (default: 1)")
    group.add_argument("--family", choices=("trimmed", "complete"), default="trimmed", help="polynomial spaces (default: trimmed)")
    group.add_argument("--regime", choices=("primal", "dual"), default="primal", help="penalize tangential or normal jumps strongly (default: primal)")
    if several_rhos:
        group.add_argument("--rho", type=float, nargs="+", default=[1e-2], help="penalty parameters (default: 0.01)")
    else:
        group.add_argument("--rho", type=float, default=1e-2, help="penalty parameter; smaller is closer to conforming (default: 0.01)")
    group.add_argument("--length", type=float, metavar="L", help="length scale (default: the longest side of the bounding box)")


def method(options: argparse.Namespace, rho: float | None = None) -> Any:
    """Return the `XG` method that the options describe."""
    from ..methods.xg import XG

    return XG(options.degree, options.family, options.regime, options.rho if rho is None else rho, options.length)


def add_output(parser: argparse.ArgumentParser, contents: str) -> None:
    """Add the folder for results."""
    group = parser.add_argument_group("output")
    group.add_argument("--out", type=Path, metavar="DIR", help=f"the folder for {contents} (default: write nothing)")
    group.add_argument("--force", action="store_true", help="replace earlier results in DIR")


def check_output(options: argparse.Namespace, names: Iterable[str]) -> None:
    """Raise, before any work is done, if the files `names` cannot be written or would replace others unasked."""
    if options.out is None:
        return
    existing = next(path for path in (options.out, *options.out.absolute().parents) if path.exists())
    if not existing.is_dir() or not os.access(existing, os.W_OK):
        raise InputError(f"Cannot write to {options.out}: {existing} is not a folder that you can write in; choose another --out.")
    for path in (options.out / name for name in names):
        if path.is_dir() or (path.exists() and not options.force):
            raise InputError(f"{path} exists; choose another --out{'' if path.is_dir() else ', or add --force to replace it'}.")
