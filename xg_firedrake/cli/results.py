"""The summaries and the files that the commands produce."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from .console import say

SOLUTION_FILES = ("solution.vtu", "solution.png", "solution.h5", "solution.json")


def _say_values(title: str, values: Mapping[str, float]) -> None:
    say(f"{title:9} " + ", ".join(f"{name} = {value:.10g}" for name, value in values.items()))


def say_written(*paths: Path) -> None:
    """Print the names of files that were written."""
    say(f"wrote     {', '.join(map(str, paths))}")


def _labels(mesh: Any, kind: str, among: Any = True) -> dict[str, int]:
    """Return the markers on the "cells" or the "faces", by their names where they have any."""
    from ..mesh.markers import marker_names, markers_present

    names = {number: name for name, number in marker_names(mesh)[kind].items()}
    return {names.get(number, str(number)): number for number in markers_present(mesh, kind, among)}


def _measurements(solution: Any, fields: Mapping[str, Any]) -> dict[str, dict[str, float]]:
    """Return the norms of some fields, and the energies and the outflows where the problem has any."""
    from ..analysis.norms import energies
    from ..solvers.solution import discrete

    problem, values = solution.problem, {"L2 norms": norms_of(fields)}
    if problem.weights:
        values["energy"] = energies(solution)
        if len(materials := _labels(problem.mesh, "cells")) > 1:
            values["energy in"] = {label: solution.energy(marker) for label, marker in materials.items()}
    if problem.k in (0, problem.n) and problem.boundary is not None:
        faces = discrete(solution).discretization.boundary.faces
        sides, inner = (_labels(problem.mesh, "faces", among) for among in (faces, ~faces))
        values["outflow"] = {label: solution.flux(marker) for label, marker in sides.items() if label not in inner}
        values["outflow"]["all"] = solution.flux()
    return values


def _at_point(solution: Any, point: list[float]) -> dict[str, float]:
    """Return the components of the fields in a point."""
    values = {name: solution.at(point, name).ravel() for name in solution.fields}
    return {
        name + f"_{axis}" * (len(value) > 1): float(component)
        for name, value in values.items()
        for axis, component in zip("xyz", value, strict=False)
    }


def report(solution: Any, folder: Path | None, points: Mapping[str, list[float]] | None = None) -> None:
    """Print a summary of `solution` with its values in some points, and write `SOLUTION_FILES` if there is a folder."""
    from ..output.checkpoint import save
    from ..solvers.solution import discrete

    info = solution.info
    how = f"{info.iterations} iterations" if info.iterations else "direct"
    say(f"problem   {solution.problem}")
    say(f"method    {solution.method}")
    say(f"system    {info.formulation}, {info.unknowns:,} unknowns, {how}, residual {info.residual:.1e}")
    fields = solution.fields | ({"harmonic": solution.harmonic} if discrete(solution).harmonic_forms else {})
    about = {"problem": solution.problem, "method": solution.method, "system": vars(info)}
    at_points = {f"at {text}": _at_point(solution, point) for text, point in (points or {}).items()}
    report_fields(fields, _measurements(solution, fields) | at_points, folder and folder / "solution", about)
    if folder is not None:
        save(solution, folder / "solution.h5")
        say_written(folder / "solution.h5")


def norms_of(fields: Mapping[str, Any]) -> dict[str, float]:
    """Return the L² norms of Functions."""
    from ..methods.evaluation import l2_norm

    return {name: l2_norm(field) for name, field in fields.items()}


def report_fields(
    fields: Mapping[str, Any], values: Mapping[str, Mapping[str, float]], stem: Path | None, about: Mapping[str, Any]
) -> None:
    """Print groups of values. With a `stem`, write the fields, and the values after what is known `about` them."""
    from ..output.files import as_json, write_text

    for title, group in values.items():
        _say_values(title, group)
    if stem is not None:
        summary = {**about, **{title.replace(" ", "_"): group for title, group in values.items()}}
        write_text(stem.with_suffix(".json"), as_json(summary), next(iter(fields.values())).comm)
        write_fields(fields, stem)
        say_written(stem.with_suffix(".json"))


def write_fields(fields: Mapping[str, Any], stem: Path) -> None:
    """Write Functions to a .vtu file, and a picture of the first twelve to a .png file.

    For a solid it ends with a cut-away view, and the slices lie in the plane of that cut.
    """
    from matplotlib.figure import Figure

    from .._support.parallel import on_root
    from ..output.files import replacing
    from ..output.paraview import write_vtk
    from ..output.plotting import plot
    from ..output.views import plane

    write_vtk(fields, stem.with_suffix(".vtu"))
    for name, field in fields.items():
        field.rename(name)
    shown, mesh = [(field, False) for field in fields.values()][:12], field.function_space().mesh()
    if mesh.topological_dimension == 3:
        shown.append((fields.get("u", shown[0][0]), True))
    columns, position = 2 if len(shown) == 4 else min(len(shown), 3), plane(mesh, 2, cutaway=True)
    rows = -(-len(shown) // columns)
    figure = Figure(figsize=(4.4 * columns, 3.7 * rows), layout="constrained")
    for i, (field, cutaway) in enumerate(shown):
        plot(field, ax=figure.add_subplot(rows, columns, i + 1), at=position, cutaway=cutaway)
    with replacing(stem.with_suffix(".png"), field.comm) as draft:
        on_root(field.comm, lambda: figure.savefig(draft, dpi=130))
    say_written(stem.with_suffix(".vtu"), stem.with_suffix(".png"))


def table_files(stem: str) -> tuple[str, ...]:
    """Return the names of the files of a table."""
    return f"{stem}.csv", f"{stem}.tex", f"{stem}.json"


def report_table(table: Any, folder: Path | None, stem: str, shown: Any = None) -> None:
    """Print a table, or the part `shown`, and write its files. If its study was interrupted, end the command."""
    say(table if shown is None else shown)
    for name in table_files(stem) if folder is not None and len(table) else ():
        table.save(Path(folder or "", name))
        say_written(Path(folder or "", name))
    if table.interrupted:
        raise KeyboardInterrupt
