"""Boundary conditions. Data are whole forms, of which each condition uses a part, and default to zero.

A condition on interior faces *cuts* the domain there: it holds on both sides, as on the two banks of a slit.
"""

import dataclasses
import warnings
from collections.abc import Mapping
from typing import Any, ClassVar, NamedTuple

import firedrake as fd
import numpy as np
import ufl
from ufl.algorithms.analysis import has_type
from ufl.core.expr import Expr
from ufl.domain import extract_domains

from ..errors import InputError, XGWarning, require_positive, require_type
from ..mesh.markers import select
from ..mesh.nodes import boundary_faces
from .data import as_expression, as_proxy, check_known

# The form degree of each field, less k.
CELL_FIELDS = {"sigma": -1, "xi": 1, "u": 0}


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Condition:
    """A boundary condition: the fields whose normal parts, and those whose tangential parts, it gives."""

    normal: ClassVar[tuple[str, ...]] = ()
    tangential: ClassVar[tuple[str, ...]] = ()
    u: Any = None

    def data(self) -> dict[str, Any]:
        """Return the data that are not zero by default."""
        return {name: value for name, value in vars(self).items() if name in CELL_FIELDS and value is not None}

    def __repr__(self) -> str:
        return f"{type(self).__name__}({', '.join(f'{name}=...' for name in self.data())})"


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Natural(Condition):
    """The normal parts of u and ξ are those of the data. This is the paper's condition.

    At k = 0 it gives the flux ξ·n (Neumann), and at k = n it gives u (Dirichlet).
    """

    normal = ("u", "xi")
    xi: Any = None


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Essential(Condition):
    """The tangential parts of u and σ are those of the data.

    At k = 0 it gives u (Dirichlet), and at k = n the flux of σ (Neumann).
    """

    tangential = ("u", "sigma")
    sigma: Any = None


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Dirichlet(Condition):
    """All of u is the data. For 0 < k < n the paper's theory does not cover this, and σ and ξ converge more slowly."""

    normal = ("u",)
    tangential = ("u",)


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Robin(Condition):
    """For a scalar u, the outward flux is `coefficient` times u less its data: ``Robin(coefficient=25, u=293)``.

    The coefficient is a positive number or expression. The flux of the data `xi`, or at k = n of `sigma`, is added. At
    k = n with a weight β and no `conductivity`, the coefficient multiplies βu.
    """

    normal = ("u", "xi")
    tangential = ("u", "sigma")

    coefficient: Any = dataclasses.field(kw_only=True)
    xi: Any = dataclasses.field(default=None, kw_only=True)
    sigma: Any = dataclasses.field(default=None, kw_only=True)


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Sheet:
    """A load on the faces of a marker inside the domain: a surface charge at k = 0, a surface current at k = 1.

    It adds ⟨f, v⟩ on those faces to (βf, v), so the normal part of ξ jumps by f, or at k = n the flux of σ. Of a vector
    the tangential part counts. Put it among the conditions: ``boundary={"foil": Sheet(f=2.0)}``.
    """

    f: Any

    def __repr__(self) -> str:
        return "Sheet(f=...)"


class SheetPart(NamedTuple):
    """The checked load of a `Sheet`, whether it is on each face of this rank and its halo, and the user's key."""

    f: Expr
    faces: np.ndarray
    markers: Any


def with_data(condition: Condition, **data: Any) -> Condition:
    """Return the same condition with these data, and zero for all others."""
    return dataclasses.replace(condition, **(dict.fromkeys(condition.data()) | data))


def _checked_coefficient(condition: Robin, mesh: fd.MeshGeometry) -> Expr:
    value = as_expression("Robin(coefficient=...)", condition.coefficient)
    if value.ufl_shape:
        raise InputError(f"Robin's coefficient must be a scalar; got the shape {value.ufl_shape}.")
    if extract_domains(value):
        check_known("Robin's coefficient", value, mesh)
    else:
        require_positive("The coefficient of Robin", float(value))
    return value


class BoundaryPart(NamedTuple):
    """A checked condition, whether it holds on each face of this rank and its halo, and the user's key for it."""

    condition: Condition
    faces: np.ndarray
    markers: Any = None


def gives(condition: Condition, name: str, n: int, k: int) -> bool:
    """Return whether a condition gives a part of a field.

    A 0-form has no normal part, and an n-form no tangential one.
    """
    degree = k + CELL_FIELDS[name]
    return (name in condition.normal and 0 < degree <= n) or (name in condition.tangential and 0 <= degree < n)


def _checked(condition: Any, mesh: fd.MeshGeometry, k: int | None) -> Condition:
    if isinstance(condition, Sheet):
        raise InputError("A Sheet needs a marker of interior faces, as in boundary={9: xg.Sheet(f=1)}.")
    require_type("A boundary condition", condition, Natural, Essential, Dirichlet, Robin)
    if k is None:
        return with_data(condition)
    n, kind, data = mesh.topological_dimension, type(condition).__name__, {}
    if isinstance(condition, Robin):
        if 0 < k < n:
            raise InputError(f"A Robin condition needs a scalar u, so k = 0 or {n}; for k = {k} use another condition.")
        condition = dataclasses.replace(condition, coefficient=_checked_coefficient(condition, mesh))
    for name, value in condition.data().items():
        label = f"{kind}({name}=...)"
        if gives(condition, name, n, k):
            data[name] = as_proxy(label, value, mesh, k + CELL_FIELDS[name])
        elif name != "u":
            raise InputError(f"{label} is given, but there is no {name} for k = {k} in {n}D; leave it out.")
        elif len(condition.data()) == 1:  # beside other data it is the harmless way to write one condition for all k
            other = "Essential" if kind == "Natural" else "Natural"
            warnings.warn(
                f"{label} has no effect for k = {k} in {n}D. To give u on the boundary, use {other}(u=...).",
                XGWarning,
                stacklevel=2,
            )
    return with_data(condition, **data)


def boundary_parts(
    boundary: Any, mesh: fd.MeshGeometry, k: int | None, among: np.ndarray | bool = True
) -> tuple[BoundaryPart, ...]:
    """Return the parts, none of them empty, into which the user's `boundary` divides the boundary and the cuts.

    Without k they have no data. Faces that are not `among` a selection are left out.
    """
    exterior = boundary_faces(mesh)
    if not isinstance(boundary, Mapping):
        return (BoundaryPart(_checked(Natural() if boundary is None else boundary, mesh, k), exterior),)
    given = {key: value for key, value in boundary.items() if key is None or not isinstance(value, Sheet)}
    conditions = {key: _checked(condition, mesh, k) for key, condition in {None: Natural(), **given}.items()}
    selections = select(mesh, "faces", conditions, "boundary", among)
    parts = list(map(BoundaryPart, conditions.values(), selections, conditions))
    for condition, faces, key in parts:
        if isinstance(condition, Natural | Robin) and mesh.comm.allreduce(int((faces & ~exterior).any())):
            raise InputError(
                f"The marker {key!r} has faces inside the domain, where a {type(condition).__name__} condition cannot"
                " be imposed: its data would need a side. Use Essential or Dirichlet there, mark the boundary faces on"
                " their own, or open a crack in the mesh."
            )
    return tuple(part for part in parts if mesh.comm.allreduce(int(part.faces.any())))


def sheet_parts(boundary: Any, mesh: fd.MeshGeometry, k: int) -> tuple[SheetPart, ...]:
    """Return the sheets in the user's `boundary`."""
    if not isinstance(boundary, Mapping) or not any(isinstance(value, Sheet) for value in boundary.values()):
        return ()
    sheets = []
    for (key, sheet), faces in zip(boundary.items(), select(mesh, "faces", boundary, "boundary"), strict=True):
        if not isinstance(sheet, Sheet):
            continue
        if mesh.comm.allreduce(int((faces & boundary_faces(mesh)).any())):
            raise InputError(
                f"The marker {key!r} of a Sheet has faces on the boundary. Give a flux there as Natural(xi=...), or at"
                " k = n as Essential(sigma=...)."
            )
        f = as_proxy("Sheet(f=...)", sheet.f, mesh, k)
        if has_type(f, ufl.FacetNormal):
            raise InputError("The load of a Sheet has the normal, which has two signs there; write its direction out.")
        sheets.append(SheetPart(f, faces, key))
    return tuple(sheets)
