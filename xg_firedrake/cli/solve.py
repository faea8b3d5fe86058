"""Solve the Hodge Laplacian on a mesh.

Finds the k-form u with (dδ + δd)u = f, and σ = −δu and ξ = −du. By default the
normal parts of u and ξ vanish on the boundary.

example:
  xg solve part.msh -k 1 --f "sin(pi*x), y*z, 0" --out results
"""

import argparse

from . import expressions, meshes, options, problems, results
from .console import start_firedrake


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add this command's arguments."""
    problems.add_problem(parser, load=True)
    options.add_part(parser)
    parser.add_argument(
        "--at", action="append", default=[], metavar="POINT", help='report the fields in a point, as in --at "0.5, 0.2"'
    )
    options.add_method(parser)
    options.add_solver(parser)
    options.add_output(parser, ", ".join(results.SOLUTION_FILES))


def run(arguments: argparse.Namespace) -> None:
    """Run the command."""
    description = problems.Description(arguments)
    description.require_data()
    points = {text: expressions.numbers("--at", text) for text in arguments.at}
    options.check_output(arguments, results.SOLUTION_FILES)
    start_firedrake()
    from ..methods.evaluation import at_points
    from ..solvers.solver import solve

    method = options.method(arguments)
    problem = description.problem(meshes.load(arguments))
    for point in points.values():
        at_points(problem.mesh.coordinates, point)  # raises before the solve if it is outside
    results.report(solve(problem, method, **options.solver(arguments)), arguments.out, points)
