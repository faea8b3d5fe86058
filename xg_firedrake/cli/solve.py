"""Solve the Hodge Laplacian on a mesh.

Finds the k-form u with (dδ + δd)u = f, and σ = −δu and ξ = −du. The normal
parts of u and ξ vanish on the boundary.

example:
  xg solve part.msh -k 1 --f "sin(pi*x), y*z, 0" --out results
"""

import argparse

from . import expressions, options, results
from .console import start_firedrake


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add this command's arguments."""
    parser.epilog = options.FORMULA_HELP
    options.add_problem(parser)
    parser.add_argument("--f", required=True, metavar="FORMULA", help="the load")
    options.add_method(parser)
    group = parser.add_argument_group("solver")
    group.add_argument("--formulation", default="auto", choices=("auto", "flux", "three", "four-I", "four-II", "seven"), help="all give the same solution (default: auto)")
    options.add_output(parser, " and ".join(results.FILES))


def run(arguments: argparse.Namespace) -> None:
    """Run the command."""
    load = expressions.parse("--f", arguments.f)
    options.check_output(arguments, results.FILES)
    start_firedrake()
    from ..mesh.reading import load_mesh
    from ..problem import HodgeLaplace
    from ..solvers.solver import solve

    method, mesh = options.method(arguments), load_mesh(arguments.mesh)
    problem = HodgeLaplace(mesh, arguments.k, expressions.to_ufl("--f", load, mesh))
    results.report(solve(problem, method, arguments.formulation), arguments.out)
