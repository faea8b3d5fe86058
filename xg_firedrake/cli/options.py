"""The options for the method, the solver and the output."""

import argparse
import os
from collections.abc import Iterable
from pathlib import Path
from typing import Any, get_args

from .._support.choices import AnyFormulation, FaceSize, Family, LinearSolverName, LocalSolver, Part, Regime
from ..errors import InputError


def add_method(parser: argparse.ArgumentParser, several_rhos: bool = False) -> None:
    """Add the arguments of `XG`."""
    group = parser.add_argument_group("method")
    group.add_argument(
        "--method", choices=("xg", "afw"), default="xg", help="extended Galerkin, or its conforming limit (default: xg)"
    )
    group.add_argument("--degree", type=int, default=1, metavar="R", help="polynomial degree (default: 1)")
    group.add_argument(
        "--family", choices=get_args(Family), default="trimmed", help="polynomial spaces (default: trimmed)"
    )
    group.add_argument(
        "--regime",
        choices=get_args(Regime),
        default="primal",
        help="penalize tangential or normal jumps strongly (default: primal)",
    )
    rho = (
        "one or more values of the penalty parameter"
        if several_rhos
        else "penalty parameter; smaller is closer to conforming"
    )
    group.add_argument("--rho", type=float, nargs="+" if several_rhos else None, help=f"{rho} (default: 0.01)")
    group.add_argument(
        "--length", type=float, metavar="L", help="length scale (default: the longest side of the bounding box)"
    )
    group.add_argument(
        "--face-size",
        choices=get_args(FaceSize),
        default="auto",
        help="the h of the penalties; diameter is the paper's (default: auto, which is less on stretched cells)",
    )


def method(options: argparse.Namespace) -> Any:
    """Return the method that the options describe. Several values of ρ are left to the study."""
    from ..methods.afw import AFW
    from ..methods.xg import XG

    if options.method == "afw":
        if options.rho is not None or options.length is not None or options.face_size != "auto":
            raise InputError("--method afw has no penalties; leave out --rho, --length and --face-size.")
        return AFW(options.degree, options.family, options.regime)
    return XG(
        options.degree,
        options.family,
        options.regime,
        options.rho if isinstance(options.rho, float) else XG.rho,
        options.length,
        face_size=options.face_size,
    )


def add_part(parser: argparse.ArgumentParser) -> None:
    """Add the part of the operator."""
    parser.add_argument(
        "--part",
        choices=get_args(Part),
        default="all",
        help="coexact for curl curl and the Maxwell modes, or exact for grad div (default: all)",
    )


def add_solver(parser: argparse.ArgumentParser) -> None:
    """Add the arguments of `Solver`."""
    group = parser.add_argument_group("solver")
    group.add_argument(
        "--formulation",
        default="auto",
        choices=get_args(AnyFormulation),
        help="all give the same solution (default: auto, the fastest that is accurate)",
    )
    group.add_argument(
        "--solver", choices=get_args(LinearSolverName), help="for the global system (default: by its size)"
    )
    group.add_argument(
        "--local-solver", choices=get_args(LocalSolver), default="dense", help="what condenses (default: dense)"
    )
    group.add_argument(
        "--memory",
        type=float,
        metavar="GB",
        help="refuse a solve that would take more; inf never refuses (default: what is free)",
    )


def solver(options: argparse.Namespace) -> dict[str, Any]:
    """Return the keyword arguments of `Solver`."""
    return {
        "formulation": options.formulation,
        "solver_parameters": options.solver,
        "local_solver": options.local_solver,
        "memory": options.memory,
    }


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
        raise InputError(
            f"Cannot write to {options.out}: {existing} is not a folder that you can write in; choose another --out."
        )
    for path in (options.out / name for name in names):
        if path.is_dir() or (path.exists() and not options.force):
            raise InputError(
                f"{path} exists; choose another --out{'' if path.is_dir() else ', or add --force to replace it'}."
            )
