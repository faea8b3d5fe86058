"""Pictures of solutions."""

import itertools
from collections.abc import Callable
from typing import Any

import firedrake as fd
import numpy as np
from matplotlib import pyplot
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.mathtext import MathTextParser
from matplotlib.tri import Triangulation

from ..backend import cell_nodes
from ..errors import InputError, require_choice, require_integer
from ..mesh.checks import check_mesh
from ..mesh.geometry import bounding_box, cell_vertices
from ..methods.evaluation import evaluable, evaluate
from .cutaway import Cutaway, plane
from .sampling import Section

_SYMBOLS = {"sigma": "σ", "xi": "ξ"}
_AXES = ("x", "y", "z")
_ARROWS_ACROSS = 18

Scalars = Callable[[np.ndarray], np.ndarray]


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


def _scale(scalars: np.ndarray, colors: dict[str, Any]) -> ScalarMappable:
    """Return the scale of `_colors` on its own."""
    colors = _colors(scalars, colors)
    scale = ScalarMappable(colors.get("norm"), colors.get("cmap"))
    scale.set_array(scalars.ravel())
    scale.set_clim(colors.get("vmin"), colors.get("vmax"))
    return scale


def _draw_faces(
    ax: Axes, section: Section, function: fd.Function, scalars: Scalars, colors: dict[str, Any]
) -> ScalarMappable:
    segments, values = section.on_faces(function)
    colors = dict(_colors(scalars(values), colors))
    limits = colors.pop("vmin", None), colors.pop("vmax", None)
    lines = LineCollection(list(segments), array=scalars(values), linewidths=2.5, **colors)
    lines.set_clim(*limits)
    ax.add_collection(lines)
    return lines


def _draw_cells(
    ax: Axes,
    section: Section,
    function: fd.Function,
    scalars: Scalars,
    colors: dict[str, Any],
    edges: bool | None,
    arrows: bool,
) -> ScalarMappable:
    points, values, triangles = section.in_cells(function)
    small, shown = Triangulation(points[:, 0], points[:, 1], triangles), scalars(values)
    image = ax.tripcolor(small, shown, shading="gouraud", rasterized=True, **_colors(shown, colors))
    if len(section.triangles) <= 1500 if edges is None else edges:
        ax.add_collection(LineCollection(list(section.edges), colors="black", linewidths=0.3, alpha=0.3))
    if arrows:
        _draw_arrows(ax, section, points, values[:, section.axes], float(np.quantile(shown, 0.98)))
    return image


def _draw_graph(ax: Axes, function: fd.Function, label: str, component: int | None) -> Axes:
    """Draw a field on intervals as a curve that is broken between the cells, or one on their ends as dots."""
    mesh, element = function.function_space().mesh(), function.ufl_element()
    ends, on_faces = cell_vertices(mesh)[..., 0], element.family() == "HDiv Trace"
    if on_faces:
        size = function.function_space().block_size
        x, values = ends, function.dat.data_ro_with_halos[cell_nodes(function)].reshape(*ends.shape, size)
    else:
        steps = np.linspace(0, 1, 2 if element.embedded_superdegree <= 1 else 12)[:, None]
        x, values = ends @ np.hstack([1 - steps, steps]).T, evaluate(function, np.arange(len(ends)), steps)
    points = np.concatenate(
        mesh.comm.allgather(np.dstack([x, values if component is None else values[..., component]]))
    )
    points = np.pad(points, ((0, 0), (0, 1), (0, 0)), constant_values=np.nan).reshape(-1, points.shape[2])
    ax.plot(points[:, 0], points[:, 1:], "." if on_faces else "-")
    ax.set(title=label, xlabel="x")
    return ax


def _section(mesh: fd.MeshGeometry, axis: int, position: float) -> Section:
    low, high = bounding_box(mesh)
    if mesh.geometric_dimension == 3 and position == high[axis]:
        position -= 1e-9 * (high - low)[axis]  # a cut shows the cells just above it, and there are none above the top
    return Section(mesh, axis, position)


def plot(
    source: Any,
    field: str = "u",
    *,
    ax: Axes | None = None,
    component: int | None = None,
    normal: str = "z",
    at: float | None = None,
    cutaway: bool = False,
    edges: bool | None = None,
    **colors: Any,
) -> Axes:
    """Draw a field cell by cell, so that its jumps show, and return the axes. Call it on every rank.

    A vector is drawn as its length, with arrows. A field on faces, such as a numerical flux, is drawn as lines. On
    intervals the picture is a graph.

    Args:
        source: A solution, or a Function.
        field: "sigma", "xi", "u" or "harmonic", if `source` is a solution.
        ax: The matplotlib axes to draw in; by default those of a new figure.
        component: Draw this component of a vector instead.
        normal, at: In 3D, draw the plane where the coordinate `normal` equals `at`, by default through the middle.
        cutaway: In 3D, draw the solid behind that plane from outside, looking into any notch that it has.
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

    if cutaway and (n < 3 or on_faces):
        raise InputError("A cut-away view shows a field in the cells of a 3D mesh; leave out cutaway.")
    if n == 1:
        return _draw_graph(ax or pyplot.subplots(figsize=(5, 3.5), layout="constrained")[1], function, label, component)
    position = plane(mesh, axis, cutaway) if at is None else at
    is_length = component is None and function.ufl_shape != ()

    def scalars(values: np.ndarray) -> np.ndarray:
        return np.linalg.norm(values, axis=-1) if is_length else values[..., component or 0]

    view = Cutaway(function, axis, position) if cutaway else _section(mesh, axis, position)
    if not len(view.values if isinstance(view, Cutaway) else view.triangles):
        raise InputError(f"The plane {normal} = {position:g} misses the mesh; choose `at` inside it.")
    ax = ax or pyplot.subplots(figsize=(5, 4), layout="constrained")[1]
    if isinstance(view, Cutaway):
        image = _scale(scalars(view.values), colors)
        view.draw(ax, image.to_rgba(scalars(view.values).ravel()), edges)
    elif on_faces:
        image = _draw_faces(ax, view, function, scalars, colors)
    else:
        image = _draw_cells(ax, view, function, scalars, colors, edges, arrows=is_length and function.ufl_shape == (n,))
    if isinstance(view, Section):
        (left, bottom), (right, top) = view.triangles.min(axis=(0, 1)), view.triangles.max(axis=(0, 1))
        across, up = (_AXES[i] for i in view.axes)
        ax.set(aspect="equal", xlabel=across, ylabel=up, xlim=(left, right), ylim=(bottom, top))
    ax.set_title(label if n == 2 else f"{label}{', cut at' if cutaway else ' on'} {normal} = {position:.4g}")
    shown = f"|{label}|" if is_length else label + ("" if component is None else f"[{component}]")
    ax.figure.colorbar(image, ax=ax, shrink=0.85, label=shown)
    return ax
