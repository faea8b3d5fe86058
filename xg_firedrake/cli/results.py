"""The summary and the files of a solution."""

from pathlib import Path
from typing import Any

from .console import say

FILES = ("solution.vtu", "solution.png")


def report(solution: Any, folder: Path | None) -> None:
    """Print a summary of `solution`, and write `FILES` if there is a folder."""
    from ..analysis.norms import l2_norm

    info = solution.info
    how = f"{info.iterations} iterations" if info.iterations else "direct"
    say(f"problem   {solution.problem}")
    say(f"method    {solution.method}")
    say(f"system    {info.formulation}, {info.unknowns:,} unknowns, {how}, residual {info.residual:.1e}")
    say("L2 norms  " + ", ".join(f"{name} = {l2_norm(field):.10g}" for name, field in solution.fields.items()))
    if folder is not None:
        _write(solution, folder)
        say("wrote     " + ", ".join(str(folder / name) for name in FILES))


def _write(solution: Any, folder: Path) -> None:
    from matplotlib.figure import Figure

    from ..output.files import replacing
    from ..output.plotting import plot
    from ..output.vtk import write_vtk
    from ..parallel import on_root

    write_vtk(solution, folder / "solution.vtu")
    figure = Figure(figsize=(4.4 * len(solution.fields), 3.7), layout="constrained")
    for i, name in enumerate(solution.fields):
        plot(solution, name, ax=figure.add_subplot(1, len(solution.fields), i + 1))
    comm = solution.problem.mesh.comm
    with replacing(folder / "solution.png", comm) as draft:
        on_root(comm, lambda: figure.savefig(draft, dpi=130))
