"""Pictures of solutions."""

import itertools
from typing import Any

import firedrake as fd
import numpy as np
from matplotlib import pyplot
from matplotlib.axes import Axes
from matplotlib.collections import Collection, LineCollection
from matplotlib.mathtext import MathTextParser
from matplotlib.tri import Triangulation

from ..errors import InputError, require_choice, require_integer
from ..mesh.checks import check_mesh
from ..mesh.geometry import bounding_box
from ..methods.evaluation import evaluable
from .sampling import Section

_SYMBOLS = {"sigma": "σ", "xi": "ξ"}
_AXES = ("x", "y", "z")
_ARROWS_ACROSS = 18


def _select(source: Any, field: str) -> tuple[fd.Function, str]:
    if not isinstance(source, fd.Function):
        if not hasattr(source, "fields"):
            raise InputError(f"plot takes a solution or a Function; got {type(source).__name__}.")
        fields = {**source.fields, **({"harmonic": source.harmonic} if hasattr(source, "harmonic") else {})}
        require_choice("For this solution, field", field, fields)
        return fields[field], _SYMBOLS.get(field, field)
    if len(source.subfunctions) > 1 or len(source.ufl_shape) > 1:
        raise InputError("plot takes one scalar or vector field; pass one of the Function's subfunctions.")
    name = source.name()
    try:  # a name may be a formula between dollar signs; if it is none, the signs are shown
        MathTextParser("path").parse(name)
    except ValueError:
        name = name.replace("$", r"\$")
    return source, _SYMBOLS.get(name, name)


def _is_covered(point: np.ndarray, triangles: np.ndarray) -> bool:
    sides, offsets = np.roll(triangles, -1, axis=1) - triangles, point - triangles
    areas = sides[..., 0] * offsets[..., 1] - sides[..., 1] * offsets[..., 0]
    return bool(((areas >= 0).all(axis=1) | (areas <= 0).all(axis=1)).any())


def _draw_arrows(ax: Axes, section: Section, points: np.ndarray, vectors: np.ndarray, size: float) -> None:
    """Draw on a regular grid the vectors at the nearest `points`. One of length `size` spans a step of the grid."""
    low, high = points.min(axis=0), points.max(axis=0)
    step = (high - low).max() / _ARROWS_ACROSS
    lines = (np.arange(a + step / 2, b, step) for a, b in zip(low, high, strict=True))
    grid = np.array([point for point in itertools.product(*lines) if _is_covered(np.array(point), section.triangles)])
    if size > 0 and len(grid):
        vectors = vectors[[((points - point) ** 2).sum(axis=1).argmin() for point in grid]]
        vectors *= step / np.maximum(size, np.linalg.norm(vectors, axis=1, keepdims=True))
        ax.quiver(
            *grid.T, *vectors.T, color="white", pivot="middle", angles="xy", scale_units="xy", scale=1, minlength=0.1
        )


def _colors(scalars: np.ndarray, given: dict[str, Any]) -> dict[str, Any]:
    """Return the user's colours, or a scale that is symmetric about zero if the values clearly take both signs."""
    size = np.abs(scalars).max()
    if min(scalars.max(), -scalars.min()) > 0.1 * size and not given.keys() & {"norm", "vmin", "vmax"}:
        return {"cmap": "RdBu_r", "vmin": -size, "vmax": size, **given}
    return given


def plot(
    source: Any,
    field: str = "u",
    *,
    ax: Axes | None = None,
    component: int | None = None,
    normal: str = "z",
    at: float | None = None,
    edges: bool | None = None,
    **colors: Any,
) -> Axes:
    """Draw a field cell by cell, so that its jumps show, and return the axes. Call it on every rank.

    A vector is drawn as its length, with arrows. A field on faces, such as a numerical flux, is drawn as lines.

    Args:
        source: A solution, or a Function.
        field: "sigma", "xi", "u" or "harmonic", if `source` is a solution.
        ax: The matplotlib axes to draw in; by default those of a new figure.
        component: Draw this component of a vector instead.
        normal, at: In 3D, draw the plane where the coordinate `normal` equals `at`, by default through the middle.
        edges: Whether to outline the cells; by default, if they are few.
        colors: Passed to matplotlib: `cmap`, `vmin`, `vmax` or `norm`.
    """
    function, label = _select(source, field)
    mesh = function.function_space().mesh()
    check_mesh(mesh)
    on_faces = function.ufl_element().family() == "HDiv Trace"
    function = function if on_faces else evaluable(function)
    require_choice("normal", normal, _AXES)
    n, axis = mesh.geometric_dimension, _AXES.index(normal)
    if component is not None and require_integer("component", component, 0) >= int(np.prod(function.ufl_shape)):
        raise InputError(f"{label} has shape {function.ufl_shape}, so there is no component {component}.")

    position, shown, title = 0.0, [0, 1], label
    if n == 3:
        low, high = (corner[axis] for corner in bounding_box(mesh))
        position, shown = (low + high) / 2 if at is None else at, [i for i in range(3) if i != axis]
        title += f" on {normal} = {position:.4g}"
        if position == high:  # a cut shows the cells just above it, and there are none above the top
            position -= 1e-9 * (high - low)
    section = Section(mesh, axis, position)
    if not len(section.triangles):
        raise InputError(f"The plane {normal} = {position:g} misses the mesh; choose `at` inside it.")
    parts = int(np.clip(200 / len(section.triangles) ** 0.5, 1, 8))
    is_length = component is None and function.ufl_shape != ()

    def scalars(values: np.ndarray) -> np.ndarray:
        return np.linalg.norm(values, axis=1) if is_length else values[:, component or 0]

    ax = ax or pyplot.subplots(figsize=(5, 4), layout="constrained")[1]
    image: Collection
    if on_faces:
        segments, values = section.on_faces(function, parts)
        colors = dict(_colors(scalars(values), colors))
        limits = colors.pop("vmin", None), colors.pop("vmax", None)
        image = ax.add_collection(LineCollection(list(segments), array=scalars(values), linewidths=2.5, **colors))
        image.set_clim(*limits)
    else:
        points, values, triangles = section.in_cells(function, parts)
        image = ax.tripcolor(
            Triangulation(points[:, 0], points[:, 1], triangles),
            scalars(values),
            shading="gouraud",
            rasterized=True,
            **_colors(scalars(values), colors),
        )
        if len(section.triangles) <= 1500 if edges is None else edges:
            ax.add_collection(LineCollection(list(section.edges), colors="black", linewidths=0.3, alpha=0.3))
        if is_length and function.ufl_shape == (n,):
            _draw_arrows(ax, section, points, values[:, shown], float(np.quantile(scalars(values), 0.98)))
    ax.figure.colorbar(
        image,
        ax=ax,
        shrink=0.85,
        label=f"|{label}|" if is_length else label + ("" if component is None else f"[{component}]"),
    )
    (left, bottom), (right, top) = section.triangles.min(axis=(0, 1)), section.triangles.max(axis=(0, 1))
    ax.set(
        aspect="equal",
        title=title,
        xlabel=_AXES[shown[0]],
        ylabel=_AXES[shown[1]],
        xlim=(left, right),
        ylim=(bottom, top),
    )
    return ax
