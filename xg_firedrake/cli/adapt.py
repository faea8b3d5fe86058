"""Solve, estimate the error and refine, in turn.

examples:
  xg adapt lshape:2 -k 1 --f "1, 0" --max-cells 3000 --out results
  xg adapt lshape:2 -k 1 --eigenpair 0 --degree 2
"""

import argparse

from . import meshes, options, problems, results
from .console import start_firedrake

_FILES = (*results.table_files("steps"), *results.SOLUTION_FILES)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add this command's arguments."""
    problems.add_problem(parser, load=True)
    group = parser.add_argument_group("refinement")
    group.add_argument(
        "--max-cells", type=int, default=5000, metavar="N", help="stop before a mesh of more cells (default: 5000)"
    )
    group.add_argument("--tolerance", type=float, help="stop when the estimate of the L2 error is at most this")
    group.add_argument(
        "--fraction",
        type=float,
        default=0.5,
        help="the share of the squared estimate whose cells are refined (default: 0.5)",
    )
    group.add_argument(
        "--eigenpair",
        type=int,
        metavar="INDEX",
        help="adapt to this eigenfunction, counted from 0, and not to the load",
    )
    options.add_part(parser)
    options.add_method(parser)
    options.add_solver(parser)
    options.add_output(parser, ", ".join(_FILES))


def run(arguments: argparse.Namespace) -> None:
    """Run the command."""
    description = problems.Description(arguments)
    if arguments.eigenpair is None:
        description.require_data()
    options.check_output(arguments, _FILES)
    start_firedrake()
    from ..studies.adaptivity import adapt

    method, path = options.method(arguments), arguments.out and arguments.out / "steps.csv"
    refinement = {name: getattr(arguments, name) for name in ("max_cells", "tolerance", "fraction", "eigenpair")}
    solutions = adapt(
        description.problem, meshes.load(arguments), method, path=path, **refinement, **options.solver(arguments)
    )
    results.report_table(solutions.table, arguments.out, "steps")
    results.report(solutions[-1], arguments.out)
