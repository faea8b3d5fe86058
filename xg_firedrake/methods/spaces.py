"""Spaces of polynomial forms on a simplex, and what they contain."""

from __future__ import annotations

import dataclasses
from typing import get_args

import finat.ufl
import ufl

from .._support.choices import Family, Regime, SpaceFamily
from ..errors import InputError, require_choice, require_integer
from ..exterior.algebra import form_size
from ..mesh.geometry import is_flat
from .fields import cell_fields

FAMILIES, REGIMES = get_args(Family), get_args(Regime)
_STARS: dict[str, SpaceFamily] = {"complete": "complete", "trimmed": "starred", "starred": "trimmed"}


@dataclasses.dataclass(frozen=True)
class Space:
    """The polynomial k-forms of degree r that one field takes on each cell or face.

    Args:
        degree: The degree r.
        family: "complete" for P_r Λᵏ, "trimmed" for P_r⁻ Λᵏ, or "starred" for the Hodge star of P_r⁻ Λⁿ⁻ᵏ. For
            1-forms, trimmed is Nédélec and starred is Raviart–Thomas. Spaces on faces are complete.
    """

    degree: int
    family: SpaceFamily = "complete"

    def __post_init__(self) -> None:
        require_choice("The family of a space", self.family, _STARS)
        degree = require_integer(f"The degree of a {self.family} space", self.degree, int(self.family != "complete"))
        object.__setattr__(self, "degree", degree)

    def __str__(self) -> str:
        return {"complete": "P{}", "trimmed": "P{}⁻", "starred": "⋆P{}⁻"}[self.family].format(self.degree)


def starred(space: Space) -> Space:
    """Return the space of the Hodge stars."""
    return Space(space.degree, _STARS[space.family])


def simplified(space: Space, n: int, k: int) -> Space:
    """Return the same space of k-forms, named as a complete one if it is: P_r⁻ Λ⁰ = P_r and P_r⁻ Λⁿ = P_{r−1}."""
    if space.family == "complete" or 0 < k < n:
        return space
    return Space(space.degree - (k == (n if space.family == "trimmed" else 0)))


def trace_space(space: Space, n: int, k: int, normal: bool) -> Space:
    """Return the space on a face of the normal parts ι_n ω, or of the tangential parts, of a simplified space."""
    if n == 1:  # a face is a point
        return Space(0)
    if normal:
        return starred(trace_space(starred(space), n, n - k, normal=False))
    if space.family == "starred" and k == n - 1:  # the trace of P_r⁻ is P_{r−1} here, but that of its star is all P_r
        return Space(space.degree)
    return simplified(space, n - 1, k)


def smallest_common(first: Space, second: Space) -> Space:
    """Return the smallest space that contains two simplified spaces."""
    if first.degree != second.degree:
        return max(first, second, key=lambda space: space.degree)
    return first if first == second else Space(first.degree)


def contains_derivatives(space: Space, source: Space) -> bool:
    """Return whether d maps the simplified space `source` into the simplified `space`."""
    # The derivatives have degree r − 1. An incomplete space of that degree holds them only in the case of the curl of
    # Raviart–Thomas fields, which is Nédélec: curl(px) = ∇p × x.
    incomplete = space.family != "complete" and not space.family == source.family == "starred"
    return source.degree - 1 + incomplete <= space.degree


def element(space: Space, cell: ufl.Cell, k: int, regime: str | None = None) -> finat.ufl.FiniteElementBase:
    """Return the finite element of a simplified space of k-forms: broken, or conforming in a `regime`."""
    n = cell.topological_dimension
    if regime == "dual":  # a form and its star have the same proxy, but for the rotation of 1-forms in 2D
        space, k = starred(space), n - k
    if k == n or (regime is None and space.family == "complete"):
        scalar = finat.ufl.FiniteElement("DG", cell, space.degree)
        return finat.ufl.VectorElement(scalar, dim=n) if form_size(n, k) > 1 else scalar
    edges = (k == 1) != (space.family == "starred" or (regime == "dual" and n == 2))
    complete = space.family == "complete"
    name = "CG" if k == 0 else ("N2curl" if complete else "N1curl") if edges else "BDM" if complete else "RT"
    conforming = finat.ufl.FiniteElement(name, cell, space.degree)
    return conforming if regime else finat.ufl.BrokenElement(conforming)


def regime_family(regime: str) -> SpaceFamily:
    """Return the incomplete family whose traces a regime makes continuous."""
    return "trimmed" if regime == "primal" else "starred"


def mappable(space: Space, mesh: ufl.Mesh, k: int, regime: str) -> Space:
    """Return the space, or the next larger for constant vectors on a mesh that is not flat: no element maps those."""
    is_constant_vector = space.degree == 0 and 0 < k < mesh.topological_dimension
    return Space(1, regime_family(regime)) if is_constant_vector and not is_flat(mesh) else space


def broken_element(space: Space, mesh: ufl.Mesh, k: int, regime: str) -> finat.ufl.FiniteElementBase:
    """Return the broken element. Unless the mesh is flat, vectors are mapped as the regime's conforming ones are."""
    if is_flat(mesh) or k in (0, mesh.topological_dimension):
        return element(space, mesh.ufl_cell(), k)
    return finat.ufl.BrokenElement(element(mappable(space, mesh, k, regime), mesh.ufl_cell(), k, regime))


def family_spaces(degree: int, family: str, regime: str, n: int, k: int) -> dict[str, Space]:
    """Return the simplified cell spaces of a family. The dual regime takes the stars of the primal ones for n − k."""
    present = cell_fields(n, k)
    if family == "trimmed":
        space = Space(degree + 1, regime_family(regime))
        return {name: simplified(space, n, j) for name, j in present.items()}
    # The degree falls by one along the complex, which d runs up and δ runs down, and the first field has r + 1.
    order = sorted(present, key=present.__getitem__, reverse=regime == "dual")
    if degree + 2 < len(order):
        raise InputError(
            f"degree {degree} is too low for the complete family at k = {k}; use degree 1 or more, or family='trimmed'."
        )
    return {name: Space(degree + 1 - order.index(name)) for name in present}
