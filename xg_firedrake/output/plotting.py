"""Pictures of solutions."""

import itertools
import re
from collections.abc import Callable
from typing import Any, NamedTuple, get_args

import firedrake as fd
import numpy as np
from matplotlib import pyplot
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.mathtext import MathTextParser
from matplotlib.tri import Triangulation

from .._support.backend import cell_nodes
from .._support.choices import Axis, FieldName
from ..errors import InputError, require_choice, require_integer
from ..mesh.checks import check_mesh
from ..mesh.geometry import bounding_box, cell_vertices, is_surface
from ..mesh.simplices import subdivision
from ..methods.evaluation import evaluable, evaluate
from .sampling import Patches, plane_cut, whole_cells
from .table import Columns, Table
from .table_plots import draw_curves, literal
from .views import View, plane

_SYMBOLS = {"sigma": "σ", "xi": "ξ"}
_AXES = get_args(Axis)
_ARROWS_ACROSS = 18
# Up to this number, the cells are outlined.
_FEW_CELLS = 1500

Scalars = Callable[[np.ndarray], np.ndarray]


def _has_formulas(name: str) -> bool:
    """Return whether all dollar signs enclose formulas. As in Pandoc, those in "$5 and $6" do not."""
    if "$" in re.sub(r"\$[^\s$]([^$]*[^\s$])?\$(?![0-9])", "", name):
        return False
    try:
        MathTextParser("path").parse(name)
    except ValueError:
        return False
    return True


def _select(source: Any, field: str) -> tuple[fd.Function, str]:
    if not isinstance(source, fd.Function):
        if not hasattr(source, "fields"):
            raise InputError(f"plot takes a solution, a Function or a Table; got {type(source).__name__}.")
        fields = {**source.fields, **({"harmonic": source.harmonic} if hasattr(source, "harmonic") else {})}
        require_choice("For this solution, field", field, fields)
        return fields[field], _SYMBOLS.get(field, field)
    if len(source.subfunctions) > 1 or len(source.ufl_shape) > 1:
        raise InputError("plot takes one scalar or vector field; pass one of the Function's subfunctions.")
    name = re.sub(r"^function_\d+(\[\d+\])?$", "field", source.name())  # Firedrake's own names say nothing
    return source, _SYMBOLS.get(name, name if _has_formulas(name) else literal(name))


def _covering(point: np.ndarray, triangles: np.ndarray) -> np.ndarray:
    """Return which of the triangles in the plane hold a point."""
    sides, offsets = np.roll(triangles, -1, axis=1) - triangles, point - triangles
    areas = sides[..., 0] * offsets[..., 1] - sides[..., 1] * offsets[..., 0]
    return np.flatnonzero((areas >= 0).all(axis=1) | (areas <= 0).all(axis=1))


def _draw_arrows(ax: Axes, frame: np.ndarray, patches: Patches, samples: np.ndarray, vectors: np.ndarray) -> None:
    """Draw on a regular grid the nearest of the `vectors` [triangle, sample, axis] of the foremost triangle.

    The columns of the `frame` point to the right, upwards and to the viewer. A long vector spans a step of the grid.
    """
    triangles, size = patches.triangles @ frame, np.quantile(np.linalg.norm(vectors, axis=-1), 0.98)
    low, high = triangles[..., :2].min(axis=(0, 1)), triangles[..., :2].max(axis=(0, 1))
    step, arrows = (high - low).max() / _ARROWS_ACROSS, []
    for point in itertools.product(*(np.arange(a + step / 2, b, step) for a, b in zip(low, high, strict=True))):
        if size > 0 and len(found := _covering(np.array(point), triangles[..., :2])):
            front = found[triangles[found, :, 2].sum(axis=1).argmax()]
            vector = vectors[front, ((samples @ triangles[front, :, :2] - point) ** 2).sum(axis=1).argmin()]
            arrows.append([*point, *vector @ frame[:, :2] * step / max(size, np.linalg.norm(vector))])
    if arrows:
        # The outline keeps white arrows visible on the bright end of a colour scale.
        style: dict[str, Any] = {"color": "white", "edgecolor": "0.2", "linewidth": 0.25, "minlength": 0.1}
        ax.quiver(*np.transpose(arrows), pivot="middle", angles="xy", scale_units="xy", scale=1, **style)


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


class _Picture(NamedTuple):
    """What is drawn: a `function`, the `scalars` for its colours, and the user's choices."""

    function: fd.Function
    scalars: Scalars
    colors: dict[str, Any]
    edges: bool
    arrows: bool

    @property
    def on_faces(self) -> bool:
        return bool(self.function.ufl_element().family() == "HDiv Trace")


def _draw_section(ax: Axes, picture: _Picture, patches: Patches, axes: list[int]) -> ScalarMappable:
    """Draw triangles in a plane along two `axes`."""
    if picture.on_faces:
        segments, values = patches.on_faces(picture.function)
        shown = picture.scalars(values).ravel()
        colors = dict(_colors(shown, picture.colors))
        limits = colors.pop("vmin", None), colors.pop("vmax", None)
        image: Any = LineCollection(list(segments[..., axes].reshape(-1, 2, 2)), array=shown, linewidths=2.5, **colors)
        image.set_clim(*limits)
        ax.add_collection(image)
    else:
        samples, small = subdivision(2, patches.parts)
        points = (samples @ patches.triangles[..., axes]).reshape(-1, 2)
        values = patches.values(picture.function, samples)
        small = (small + len(samples) * np.arange(len(values))[:, None, None]).reshape(-1, 3)
        shown = picture.scalars(values).ravel()
        style = {"shading": "gouraud", "rasterized": True, **_colors(shown, picture.colors)}
        image = ax.tripcolor(Triangulation(points[:, 0], points[:, 1], small), shown, **style)
        if picture.edges:
            ax.add_collection(LineCollection(list(patches.edges[..., axes]), colors="black", linewidths=0.3, alpha=0.3))
        if picture.arrows:
            _draw_arrows(ax, np.eye(values.shape[2])[:, [*axes, 0]], patches, samples, values)
    (left, bottom), (right, top) = patches.triangles.min(axis=(0, 1))[axes], patches.triangles.max(axis=(0, 1))[axes]
    ax.set(aspect="equal", xlabel=_AXES[axes[0]], ylabel=_AXES[axes[1]], xlim=(left, right), ylim=(bottom, top))
    return image


def _draw_view(ax: Axes, picture: _Picture, view: View) -> ScalarMappable:
    """Draw triangles in space."""
    patches, samples = view.patches, view.small.mean(axis=1)
    values = patches.on_faces(picture.function)[1] if picture.on_faces else patches.values(picture.function, samples)
    extremes = values if picture.on_faces else np.hstack([values, patches.values(picture.function, np.eye(3))])
    image = _scale(picture.scalars(extremes), picture.colors)
    colors = image.to_rgba(picture.scalars(values).ravel()).reshape(*values.shape[:2], 4)
    if picture.on_faces:
        grey = np.broadcast_to([0.85, 0.85, 0.85, 1], (len(patches.triangles), len(samples), 4))
        view.draw(ax, grey, patches.on_faces(picture.function)[0], colors, 2.5)
        return image
    view.draw(ax, colors, patches.edges[:, None][:, : int(picture.edges)], np.array([0, 0, 0, 0.2]), 0.4)
    if picture.arrows:
        _draw_arrows(ax, view.frame, patches, samples, values)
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
    own_points = np.dstack([x, values if component is None else values[..., component]])
    points = np.concatenate(mesh.comm.allgather(own_points))
    points = np.pad(points, ((0, 0), (0, 1), (0, 0)), constant_values=np.nan).reshape(-1, points.shape[2])
    ax.plot(points[:, 0], points[:, 1:], "." if on_faces else "-")
    ax.set(title=label, xlabel="x")
    return ax


def _section(mesh: fd.MeshGeometry, axis: int, position: float) -> Patches:
    if mesh.topological_dimension == 2:
        return Patches(mesh, *whole_cells(mesh))
    return Patches(mesh, *plane_cut(mesh, axis, position, -1 if position == bounding_box(mesh)[1][axis] else 1))


def plot(
    source: Any,
    field: FieldName = "u",
    *,
    ax: Axes | None = None,
    component: int | None = None,
    normal: Axis = "z",
    at: float | None = None,
    cutaway: bool = False,
    edges: bool | None = None,
    x: str | None = None,
    y: Columns | None = None,
    by: Columns | None = None,
    **colors: Any,
) -> Axes:
    """Draw a field cell by cell, so that its jumps show, or a table as curves. Return the axes. Call it on every rank.

    A vector is drawn as its length, with arrows. A field on faces, such as a numerical flux, is drawn as lines. On
    intervals the picture is a graph, and a surface is seen from outside.

    Args:
        source: A solution, a Function, or a `Table`.
        field: "sigma", "xi", "u" or "harmonic", if `source` is a solution.
        ax: The matplotlib axes to draw in; by default those of a new figure.
        component: Draw this component of a vector instead.
        normal, at: In 3D, draw the plane where the coordinate `normal` equals `at`, by default through the middle.
        cutaway: Draw the solid or the surface behind that plane from outside, looking into any notch that it has.
        edges: Whether to outline the cells; by default, if they are few.
        x, y: For a table, the column along each axis; y may be several. By default β or the errors are drawn over ρ or
            h. An axis is logarithmic for ρ and h, and for positive values that span more than a decade.
        by: Columns that tell one curve from another, besides those that do so in `Table.with_rates`.
        colors: Passed to matplotlib: `cmap`, `vmin`, `vmax` or `norm`, or for a table the style of its lines.
    """
    if isinstance(source, Table):
        return draw_curves(source, ax, x, y, by, colors)
    if (x, y, by) != (None, None, None):
        raise InputError("x, y and by are columns of a table; leave them out. A plane is chosen by normal= and at=.")
    function, label = _select(source, field)
    mesh = function.function_space().mesh()
    check_mesh(mesh)
    on_faces = function.ufl_element().family() == "HDiv Trace"
    function = function if on_faces else evaluable(function)
    require_choice("normal", normal, _AXES)
    n, axis = mesh.topological_dimension, _AXES.index(normal)
    if component is not None and require_integer("component", component, 0) >= int(np.prod(function.ufl_shape)):
        raise InputError(f"{label} has shape {function.ufl_shape}, so there is no component {component}.")

    if cutaway and (mesh.geometric_dimension < 3 or on_faces):
        raise InputError("A cut-away view shows a field in the cells of a 3D mesh or a surface; leave out cutaway.")
    if n == 1:
        return _draw_graph(ax or pyplot.subplots(figsize=(5, 3.5), layout="constrained")[1], function, label, component)
    position = plane(mesh, axis, cutaway) if at is None else at
    is_length = component is None and function.ufl_shape != ()

    def scalars(values: np.ndarray) -> np.ndarray:
        return np.linalg.norm(values, axis=-1) if is_length else values[..., component or 0]

    view = View(mesh, axis, position if cutaway else None) if cutaway or is_surface(mesh) else None
    patches = view.patches if view else _section(mesh, axis, position)
    if not len(patches.triangles):
        raise InputError(f"The plane {normal} = {position:g} misses the mesh; choose `at` inside it.")
    ax = ax or pyplot.subplots(figsize=(5, 4), layout="constrained")[1]
    arrows = is_length and function.ufl_shape == (mesh.geometric_dimension,) and not (cutaway and n == 3)
    picture = _Picture(function, scalars, colors, patches.cell_count <= _FEW_CELLS if edges is None else edges, arrows)
    if view:
        image = _draw_view(ax, picture, view)
    else:
        image = _draw_section(ax, picture, patches, [i for i in range(3) if i != (axis if n == 3 else 2)])
    ax.set_title(f"{label}{', cut at' if cutaway else ' on'} {normal} = {position:.4g}" if cutaway or n == 3 else label)
    shown = f"|{label}|" if is_length else label + ("" if component is None else f"[{component}]")
    assert ax.figure is not None
    ax.figure.colorbar(image, ax=ax, shrink=0.85, label=shown)
    return ax
