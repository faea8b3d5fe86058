"""The boundary value problem."""

import dataclasses
import numbers
from collections.abc import Callable
from typing import Any, NamedTuple, get_args

import firedrake as fd
import numpy as np
from ufl.core.expr import Expr

from .._support.choices import Part
from ..errors import InputError, require_choice
from ..mesh.checks import check_mesh
from ..mesh.geometry import cell_count
from ..mesh.simplices import PLURALS
from .boundary import BoundaryPart, Dirichlet, Natural, Robin, SheetPart, boundary_parts, gives, sheet_parts, with_data
from .coefficients import CheckedWeights, checked_reaction, checked_weights
from .data import Snapshot
from .sources import AssembledLoad, checked_impressed, checked_load

# The field that each part of the operator does without.
ABSENT_FIELD = {"coexact": "sigma", "exact": "xi"}


def check_form_degree(k: Any, mesh: fd.MeshGeometry) -> int:
    """Return k, or raise unless `mesh` is usable and has k-forms."""
    check_mesh(mesh)
    n = mesh.topological_dimension
    if isinstance(k, bool) or not isinstance(k, numbers.Integral) or not 0 <= int(k) <= n:
        raise InputError(f"k must be an integer from 0 to {n} on a {n}D mesh; got {k!r}.")
    return int(k)


class DividedBoundary(NamedTuple):
    """The user's `boundary` with its parts, which a problem then takes as they are."""

    given: Any
    parts: tuple[BoundaryPart, ...]


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class HodgeLaplace:
    """The problem (dδ + δd)u = f for a k-form u, with σ = −δu and ξ = −du.

    With weights α, β, γ on σ, u, ξ and a reaction κ it is σ = −α⁻¹δ(βu), ξ = −γ du and −dσ − β⁻¹δξ + κu = f.

    Args:
        mesh: A Firedrake mesh of intervals, triangles or tetrahedra. They may be curved, or form a surface in ℝ³.
        k: The form degree, from 0 to the dimension n.
        f: The load: a UFL expression, a Function or constants. It is a scalar for k = 0 and k = n, and a vector
            otherwise. On a surface a vector has three components, and its tangent part counts. The default is zero.
            A Cofunction, such as a point source, is the assembled (βf, ·).
        boundary: One `Natural`, `Essential`, `Dirichlet` or `Robin` condition, or a dictionary of them by marker.
            Faces that it does not name get ``Natural()``. A marker inside the domain, such as an electrode, takes
            `Essential` or `Dirichlet`, which then holds on both sides, or a `Sheet`, which is a load.
        weights: A dictionary with the keys "sigma", "u" or "xi", of positive scalars or symmetric positive matrices.
        reaction: The coefficient κ. For a time-harmonic problem it is −ω².
        conductivity: For a scalar u, the scalar or matrix K in −div(K grad u) = f, in the axes of the mesh. It sets the
            weight of ξ at k = 0, and that of σ at k = n. The weight β of u is then a capacity for both:
            −div(K grad u) + βκu = βf.
        part: "coexact" keeps only δd, which is curl curl at k = 1, and "exact" only dδ, which is −grad div. The weight
            of the other field is not needed. Without a reaction, u is the solution that is itself coexact, or exact.
        impressed: A dictionary with the key "xi" or "sigma", of a field M that is added to that one: ξ = −γ du + M. It
            is a magnetization or a polarization.

    The load, each coefficient and each impressed field can also be a dictionary by cell marker. A marker is a number, a
    name or a tuple of those, and None stands for all that is not named.
    """

    mesh: fd.MeshGeometry
    k: int
    f: Any = None
    boundary: Any = dataclasses.field(default=None, kw_only=True)
    weights: Any = dataclasses.field(default=None, kw_only=True)
    reaction: Any = dataclasses.field(default=None, kw_only=True)
    conductivity: dataclasses.InitVar[Any] = dataclasses.field(default=None, kw_only=True)
    part: Part = dataclasses.field(default="all", kw_only=True)
    impressed: Any = dataclasses.field(default=None, kw_only=True)
    _parts: tuple[BoundaryPart, ...] = dataclasses.field(init=False)
    _sheets: tuple[SheetPart, ...] = dataclasses.field(init=False)
    _assembled: AssembledLoad | None = dataclasses.field(init=False)
    _cells: int = dataclasses.field(init=False)  # counted at once, because a repr must not communicate

    def __post_init__(self, conductivity: Any) -> None:
        mesh, k = self.mesh, check_form_degree(self.k, self.mesh)
        weights = checked_weights(self.weights, conductivity, mesh, k)
        checked = {
            "k": k,
            "weights": weights,
            "impressed": checked_impressed(self.impressed, mesh, k),
            "reaction": checked_reaction(self.reaction, mesh),
            "_cells": cell_count(mesh),
        }
        boundary = self.boundary
        if not isinstance(boundary, DividedBoundary):
            boundary = DividedBoundary(boundary, boundary_parts(boundary, mesh, k))
        checked |= {"boundary": boundary.given, "_parts": boundary.parts}
        checked |= {"_sheets": sheet_parts(boundary.given, mesh, k)}
        vars(self).update(checked | _checked_load(self.f, weights, mesh, k))
        check_part(self, self.part)

    @property
    def n(self) -> int:
        """The dimension of the domain."""
        return int(self.mesh.topological_dimension)

    def __repr__(self) -> str:
        details = [f"k={self.k}", f"{self._cells:,} {PLURALS[self.n]}"]
        details += [] if self.boundary is None else [f"boundary={self.boundary}"]
        details += [f"weights on {' and '.join(self.weights)}"] if self.weights else []
        details += [] if self.reaction is None else ["reaction"]
        details += [] if self.part == "all" else [f"part={self.part!r}"]
        details += [f"impressed {' and '.join(self.impressed)}"] if self.impressed else []
        return f"{type(self).__name__}({', '.join(details)})"


def _checked_load(f: Any, weights: CheckedWeights, mesh: fd.MeshGeometry, k: int) -> dict[str, Any]:
    """Return the attributes of a problem that its load gives."""
    if not isinstance(f, fd.Cofunction):
        return {"f": checked_load(f, mesh, k), "_assembled": None}
    assembled = AssembledLoad(f, mesh, k)
    return {"f": assembled.load(weights.get("u")), "_assembled": assembled}


def check_part(problem: HodgeLaplace, part: str) -> None:
    """Raise unless the problem's operator has such a part, and its data belong to that."""
    require_choice("part", part, get_args(Part))
    if (part, problem.k) in (("exact", 0), ("coexact", problem.n)):
        raise InputError(f"There are no {part} {problem.k}-forms in {problem.n}D; leave part out, or take the other.")
    if part == "all" or problem.k in (0, problem.n):
        return
    conditions = [piece.condition for piece in problem._parts]
    if any(isinstance(condition, Dirichlet) for condition in conditions):
        raise InputError(
            f"A Dirichlet condition mixes the two families, so there is no {part} part. For a perfect conductor, use"
            " xg.Essential() at k = 1."
        )
    absent = ABSENT_FIELD[part]
    unused = [f"impressed[{absent!r}]"] * (absent in problem.impressed)
    unused += ["a Sheet"] * (absent == "xi" and bool(problem._sheets))
    for condition in conditions:
        # The data of the other link: the normal part of u and σ, or the tangential part of u and ξ.
        names = {absent, "u"} if isinstance(condition, Natural) == (part == "coexact") else {absent}
        is_alone = condition.data().keys() <= names  # beside others they are the harmless way to give whole fields
        unused += [f"{type(condition).__name__}({name}=...)" for name in condition.data() if is_alone]
    if unused:
        raise InputError(f"With part={part!r} there is no {absent}, and {unused[0]} has no effect; leave it out.")


def separated_part(problem: HodgeLaplace) -> str:
    """Return the problem's part of the operator, or "all" if the operator has no other."""
    return problem.part if 0 < problem.k < problem.n else "all"


def gauge_field(problem: HodgeLaplace) -> str | None:
    """Return the field that stays as the multiplier of a gauge, which one link needs if there is no reaction."""
    return ABSENT_FIELD.get(separated_part(problem)) if problem.reaction is None else None


def absent_field(problem: HodgeLaplace) -> str | None:
    """Return the field whose link is left out of the discrete problem."""
    return None if problem.reaction is None else ABSENT_FIELD.get(separated_part(problem))


def material_expressions(problem: HodgeLaplace) -> list[Expr]:
    """Return the weights, the reaction and the coefficients of Robin conditions."""
    conditions = (part.condition for part in problem._parts)
    transfers = [condition.coefficient for condition in conditions if isinstance(condition, Robin)]
    return [*problem.weights.values(), *([] if problem.reaction is None else [problem.reaction]), *transfers]


def boundary_expressions(problem: HodgeLaplace) -> list[Expr]:
    """Return the data of the boundary conditions."""
    return [value for part in problem._parts for value in part.condition.data().values()]


def data_expressions(problem: HodgeLaplace) -> list[Expr]:
    """Return all of the right-hand side: f first, then the sheets, the impressed fields and the boundary data."""
    sheets = [sheet.f for sheet in problem._sheets]
    return [problem.f, *sheets, *problem.impressed.values(), *boundary_expressions(problem)]


def all_expressions(problem: HodgeLaplace) -> list[Expr]:
    """Return the data, the materials and any exact solution."""
    exact = [problem.exact] if hasattr(problem, "exact") else []
    return [*data_expressions(problem), *material_expressions(problem), *exact]


def parts_of(problem: HodgeLaplace) -> tuple[BoundaryPart, ...]:
    """Return the checked conditions, each with its faces."""
    return problem._parts


def sheets_of(problem: HodgeLaplace) -> tuple[SheetPart, ...]:
    """Return the loads on interior faces."""
    return problem._sheets


def assembled_load(problem: HodgeLaplace) -> AssembledLoad | None:
    """Return what lies behind f if that was given as a Cofunction."""
    return problem._assembled


def _variant(problem: HodgeLaplace, kind: type[HodgeLaplace] = HodgeLaplace, **changes: Any) -> HodgeLaplace:
    """Return a problem with other checked attributes. An exact solution does not carry over to a plain one."""
    variant = object.__new__(kind)
    attributes = vars(problem) | changes
    vars(variant).update({field.name: attributes[field.name] for field in dataclasses.fields(kind)})
    return variant


def with_data_mapped(problem: HodgeLaplace, change: Callable[[str, Expr, np.ndarray | None], Expr]) -> HodgeLaplace:
    """Return the problem with `change` applied to its data. That gets a name, the data, and their faces or None."""

    def changed(part: BoundaryPart) -> BoundaryPart:
        kind = type(part.condition).__name__
        data = {name: change(f"{kind}({name}=...)", value, part.faces) for name, value in part.condition.data().items()}
        return part._replace(condition=with_data(part.condition, **data))

    return _variant(
        problem,
        type(problem),
        f=change("f", problem.f, None),
        impressed={name: change(f"impressed[{name!r}]", value, None) for name, value in problem.impressed.items()},
        _sheets=tuple(sheet._replace(f=change("Sheet(f=...)", sheet.f, sheet.faces)) for sheet in problem._sheets),
        _parts=tuple(map(changed, problem._parts)),
    )


def frozen(problem: HodgeLaplace, snapshot: Snapshot) -> HodgeLaplace:
    """Return the problem with the values of a snapshot in place of its Constants and Functions."""

    def with_coefficient(part: BoundaryPart) -> BoundaryPart:
        if not isinstance(part.condition, Robin):
            return part
        coefficient = snapshot.substitute(part.condition.coefficient)
        return part._replace(condition=dataclasses.replace(part.condition, coefficient=coefficient))

    weights = {name: snapshot.substitute(weight) for name, weight in problem.weights.items()}
    changes = {"weights": CheckedWeights(weights, **vars(problem.weights)), "_assembled": None}
    for name in ("reaction", "exact"):
        if getattr(problem, name, None) is not None:
            changes[name] = snapshot.substitute(getattr(problem, name))
    with_values = with_data_mapped(problem, lambda _, value, __: snapshot.substitute(value))
    return _variant(with_values, type(problem), _parts=tuple(map(with_coefficient, with_values._parts)), **changes)


def with_load(problem: HodgeLaplace, f: Any) -> HodgeLaplace:
    """Return the problem with another load."""
    return _variant(problem, **_checked_load(f, problem.weights, problem.mesh, problem.k))


def with_reaction(problem: HodgeLaplace, reaction: Any) -> HodgeLaplace:
    """Return the problem with another reaction, or with None."""
    return _variant(problem, reaction=checked_reaction(reaction, problem.mesh))


def with_more_reaction(problem: HodgeLaplace, addend: float) -> HodgeLaplace:
    """Return the problem with a number added to its reaction."""
    return with_reaction(problem, fd.Constant(addend) + (0 if problem.reaction is None else problem.reaction))


def with_part(problem: HodgeLaplace, part: str) -> HodgeLaplace:
    """Return the problem for another part of the operator."""
    check_part(problem, part)
    return _variant(problem, part=part)


def with_values_of_u(problem: HodgeLaplace, value: Callable[[Expr | None], Expr | None]) -> HodgeLaplace:
    """Return the problem with other boundary data for u, which `value` makes of each condition's own, or of None."""

    def changed(part: BoundaryPart) -> BoundaryPart:
        if not gives(part.condition, "u", problem.n, problem.k):
            return part
        return part._replace(condition=dataclasses.replace(part.condition, u=value(part.condition.u)))

    return _variant(problem, _parts=tuple(map(changed, problem._parts)))


def without_data(problem: HodgeLaplace) -> HodgeLaplace:
    """Return the problem with zero for all sources and boundary data."""
    parts = tuple(part._replace(condition=with_data(part.condition)) for part in problem._parts)
    return _variant(with_load(problem, None), impressed={}, _parts=parts, _sheets=())
