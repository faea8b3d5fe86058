"""Measure the inf-sup and continuity constants over rho and h.

example:
  xg infsup square:4 -k 1 --degree 0 --rho 1 1e-2 1e-4 --levels 3
"""

import argparse
from typing import get_args

from .._support.choices import Norm, Uncondensed
from . import meshes, options, problems, results
from .console import start_firedrake


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add this command's arguments."""
    problems.add_problem(parser, load=False)
    meshes.add_levels(parser, 1)
    options.add_method(parser, several_rhos=True)
    group = parser.add_argument_group("constants")
    group.add_argument(
        "--formulation",
        choices=get_args(Uncondensed),
        help="the form (default: that of the regime's theorem)",
    )
    group.add_argument(
        "--norm", choices=get_args(Norm), default="paper", help="or that of the method's own penalties (default: paper)"
    )
    options.add_output(parser, ", ".join(results.table_files("infsup")))


def run(arguments: argparse.Namespace) -> None:
    """Run the command."""
    description = problems.Description(arguments)
    options.check_output(arguments, results.table_files("infsup"))
    start_firedrake()
    from ..studies.sweeps import inf_sup_sweep

    method = options.method(arguments)
    table = inf_sup_sweep(
        map(description.problem, meshes.levels(arguments)),
        method,
        arguments.rho,
        formulation=arguments.formulation,
        norm=arguments.norm,
        path=arguments.out and arguments.out / "infsup.csv",
    )
    results.report_table(table, arguments.out, "infsup")
