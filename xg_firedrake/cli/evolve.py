"""Step the heat or the wave equation in time.

The load and the boundary data may use the time t. Ctrl-C keeps the last whole
step in DIR/state.h5, from which --resume goes on; repeat the problem's options.

examples:
  xg evolve square:16 -k 0 --equation heat --essential xmin "u=sin(t)" --dt 0.05 --steps 40
  xg evolve disk:8 -k 1 --equation wave --essential all --v0 "0, exp(-20*(x^2+y^2))" --dt 0.02 --steps 100 --out pulse
"""

import argparse
import re
import warnings
from pathlib import Path
from typing import Any, get_args

from .._support.choices import Equation
from ..errors import InputError, XGWarning, require_integer
from . import expressions, meshes, options, problems, results
from .console import start_firedrake

_FILES = ("series.pvd", "state.h5", "state.vtu", "state.png", *results.table_files("energy"))
_TABLEAUX = ("Alexander", "BackwardEuler", "GaussLegendre", "LobattoIIIA", "QinZhang", "WSODIRK")
# The table on the terminal has about this many rows.
_ROWS = 10


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add this command's arguments."""
    problems.add_problem(parser, load=True)
    options.add_part(parser)
    group = parser.add_argument_group("time")
    group.add_argument("--equation", choices=get_args(Equation), required=True, help="of first or of second order in t")
    group.add_argument("--dt", type=float, required=True, help="the length of a step")
    group.add_argument("--steps", type=int, required=True, metavar="N", help="the number of steps")
    group.add_argument("--u0", metavar="FORMULA", help="u at t = 0 (default: 0)")
    group.add_argument("--v0", metavar="FORMULA", help="its rate at t = 0, for a wave (default: 0)")
    group.add_argument(
        "--tableau",
        metavar="NAME[:NUMBERS]",
        help=f"one of Irksome's {', '.join(_TABLEAUX)}, as in WSODIRK:4,3,3 (default: of second order)",
    )
    group.add_argument("--every", type=int, default=1, metavar="N", help="write every N-th step to the series")
    group.add_argument("--resume", type=Path, metavar="FILE", help="go on from a state.h5, on the mesh that it holds")
    options.add_method(parser)
    options.add_solver(parser)
    options.add_output(parser, ", ".join(_FILES))


def _tableau(text: str | None) -> Any:
    if text is None:
        return None
    parts = re.fullmatch(r"(\w+)(?::(\d{1,2}(?:,\d{1,2})*))?", text)
    if not parts or parts[1] not in _TABLEAUX:
        raise InputError(f"--tableau takes one of {', '.join(_TABLEAUX)}, as in GaussLegendre:1; got {text!r}.")
    try:
        import irksome
    except ImportError:
        raise InputError("--tableau needs Irksome; run 'pip install irksome', or leave it out.") from None
    try:
        return getattr(irksome, parts[1])(*map(int, parts[2].split(",") if parts[2] else ()))
    except (TypeError, ValueError, AssertionError, NotImplementedError) as error:
        raise InputError(f"Irksome has no tableau {text}: {error}") from None


def _terms(problem: Any) -> set[str]:
    """Return the kinds of materials, conditions and sources that a problem has beside f."""
    from ..problem.hodge_laplace import parts_of, sheets_of

    terms = {f"a weight on {name}" for name in problem.weights} | {f"an impressed {name}" for name in problem.impressed}
    terms |= {f"a condition {type(part.condition).__name__}" for part in parts_of(problem)} - {"a condition Natural"}
    terms |= {"a sheet" for _ in sheets_of(problem)}
    if problem.part != "all":
        return terms | {f"the part {problem.part}"}
    return terms | (set() if problem.reaction is None else {"a reaction"})


def run(arguments: argparse.Namespace) -> None:
    """Run the command."""
    description, every = problems.Description(arguments, has_time=True), require_integer("--every", arguments.every, 1)
    start = {name: expressions.parse(f"--{name}", text) for name in ("u0", "v0") if (text := getattr(arguments, name))}
    if not start and not arguments.resume:
        description.require_data()
    folder = arguments.out
    goes_on_there = folder and arguments.resume and arguments.resume.resolve().parent == folder.resolve()
    options.check_output(arguments, () if goes_on_there else _FILES)
    start_firedrake()
    tableau = _tableau(arguments.tableau)
    from ..evolution.state import State
    from ..output.checkpoint import load, save
    from ..output.paraview import write_vtk
    from ..output.table import Table
    from ..studies.evolution import evolve

    values: dict[str, Any]
    if arguments.resume:
        if not isinstance(stored := load(arguments.resume), State):
            raise InputError(f"{arguments.resume} holds no state in time; give the state.h5 of 'xg evolve'.")
        mesh, values = stored.problem.mesh, {"u0": stored}
    else:
        mesh = meshes.load(arguments)
        values = {name: expressions.to_ufl(f"--{name}", trees, mesh) for name, trees in start.items()}
    problem = description.problem(mesh)
    if arguments.resume and (lost := sorted(_terms(stored.problem) - _terms(problem))):
        warnings.warn(
            f"The stored run had {' and '.join(lost)}, and this one has not. --resume takes the state alone; repeat the"
            " options of the problem.",
            XGWarning,
            stacklevel=1,
        )
    evolution = evolve(
        problem,
        options.method(arguments),
        arguments.equation,
        t=description.time,
        dt=arguments.dt,
        steps=arguments.steps,
        tableau=tableau,
        **values,
        **options.solver(arguments),
    )
    earlier = Table.load(folder / "energy.csv") if goes_on_there and (folder / "energy.csv").exists() else ()
    table = Table(row for row in earlier if row["step"] < evolution.state.step)

    def record(state: State) -> None:
        table.rows.append({"step": state.step, "t": state.t, "energy": state.energy})
        if folder and state.step % every == 0:
            write_vtk(state, folder / "series.pvd")

    try:
        record(evolution.state)
        for state in evolution:
            record(state)
    except KeyboardInterrupt:
        if mesh.comm.size > 1:  # the other ranks may be waiting anywhere
            raise
        table.interrupted = True
    finally:
        if folder and (mesh.comm.size == 1 or not len(evolution)):
            save(evolution.state, folder / "state.h5")
    if folder:
        results.write_fields(evolution.state.fields, folder / "state")
        results.say_written(folder / "state.h5", folder / "series.pvd")
    results.report_table(table, folder, "energy", shown=Table(table.rows[:: -max(1, len(table) // _ROWS)][::-1]))
