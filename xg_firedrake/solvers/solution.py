"""What a solve returns."""

import dataclasses
import functools
from collections.abc import Mapping
from typing import Literal, NamedTuple

import firedrake as fd
import numpy as np
from numpy.typing import ArrayLike
from pyadjoint import stop_annotating

from ..backend import interpolate
from ..errors import require_choice
from ..formulations.conforming import derived_value
from ..methods.discretization import Discretization, Fields
from ..methods.evaluation import at_points
from ..methods.spaces import Space
from ..methods.values import Values, plain_u
from ..problem.hodge_laplace import HodgeLaplace
from . import quantities
from .face_values import FaceValues, Source

Marker = int | str | tuple[int | str, ...] | None


@dataclasses.dataclass(frozen=True)
class Info:
    """How a solution was computed.

    Attributes:
        formulation: The formulation that was solved.
        unknowns: The size of the global system.
        iterations: The number of Krylov iterations, or 0 for a direct solve.
        residual: The relative residual of the global system. For GMRES it has the preconditioner applied.
        round_off: The relative round-off in the fields, or 0 if too little was to be expected to measure it.
        timings: The seconds of each stage on this rank: "prepare", "assemble" and "factorize" once for each `Solver`,
            and "load", "solve" and "recover" for this solution. Each is also an event "xg ..." in PETSc's log.

    A checkpoint keeps all but the last two.
    """

    formulation: str
    unknowns: int
    iterations: int
    residual: float
    round_off: float = dataclasses.field(default=0.0, compare=False, repr=False)
    timings: Mapping[str, float] = dataclasses.field(default_factory=dict, compare=False, repr=False)


class Discrete(NamedTuple):
    """What lies behind a `FieldSet`: the unknowns as the method has them."""

    discretization: Discretization
    unknowns: Values
    harmonic_forms: tuple[fd.Function, ...] = ()

    def forms(self) -> Fields:
        """Return the unknowns as differential forms."""
        return self.discretization.as_forms(self.unknowns, self.unknowns.values())


class FieldSet:
    """Discrete values of σ, ξ and u, which can be plotted, written and measured.

    Attributes:
        problem: The problem that they belong to.
        sigma, xi, u: Functions. `sigma` is None at k = 0 and `xi` at k = n.
    """

    def __init__(self, problem: HodgeLaplace, discrete: Discrete) -> None:
        unknowns = with_derived_field(discrete.discretization, discrete.unknowns)
        self.problem, self._discrete = problem, discrete._replace(unknowns=unknowns)
        self.sigma, self.xi = unknowns.get("sigma"), unknowns.get("xi")
        self.u = plain_u(discrete.discretization, unknowns["u"])

    @property
    def fields(self) -> dict[str, fd.Function]:
        """Those of "sigma", "xi" and "u" that exist, by name."""
        return {name: field for name in ("sigma", "xi", "u") if (field := getattr(self, name)) is not None}

    @functools.cached_property
    def flux_density(self) -> fd.Function:
        """For a scalar u, the vector −K grad u in the axes of the mesh: a Darcy velocity, a heat flux or a current."""
        degree = max(field.ufl_element().embedded_superdegree for field in self.fields.values())
        return quantities.flux_density(self._discrete.discretization, self._discrete.forms(), degree)

    def at(self, points: ArrayLike, field: Literal["sigma", "xi", "u", "flux_density"] = "u") -> np.ndarray:
        """Return the values of a field at one point, or at an array [..., axis] of them. Call it on every rank.

        Between two cells a value is that of either. A point outside the mesh is an error.
        """
        require_choice("field", field, [*self.fields, "flux_density"])
        return at_points(getattr(self, field), points)

    def __repr__(self) -> str:
        return f"FieldSet({', '.join(self.fields)} of {self.problem})"


def discrete(fields: FieldSet) -> Discrete:
    """Return what lies behind a set of fields."""
    return fields._discrete


class Solution(FieldSet):
    """A discrete solution: `sigma` for σ = −δu, `xi` for ξ = −du, and `u`.

    Attributes:
        method, info: How it was computed.
        harmonic: The part of f that is harmonic, which u does not see. At k = 0 it is the mean of f.
        eigenvalue: λ if u is an eigenfunction, whose load is λu; otherwise None.
    """

    def __init__(
        self,
        problem: HodgeLaplace,
        discretization: Discretization,
        unknowns: Values,
        harmonic: fd.Function,
        harmonic_forms: tuple[fd.Function, ...],
        info: Info,
    ) -> None:
        super().__init__(problem, Discrete(discretization, unknowns, harmonic_forms))
        self.method, self.harmonic, self.info = discretization.method, harmonic, info
        self.eigenvalue: float | None = None

    @functools.cached_property
    def checks(self) -> FaceValues:
        """The check variables σ̌ = a Nu, ǔ = c Nξ, ǔ⋆ = d Jσ and ξ̌⋆ = b Ju."""
        return FaceValues(
            Source(self._discrete.discretization, self._discrete.unknowns, self.harmonic), are_fluxes=False
        )

    @functools.cached_property
    def fluxes(self) -> FaceValues:
        """The numerical fluxes σ̂, û, û⋆ and ξ̂⋆, each an average plus a check variable."""
        return FaceValues(
            Source(self._discrete.discretization, self._discrete.unknowns, self.harmonic), are_fluxes=True
        )

    def flux(self, marker: Marker = None) -> float:
        """For a scalar u, return the numerical flux −K grad u · n out through the faces of a marker, by default all.

        The fluxes of all boundaries balance the load to round-off. Both sides of an interior condition count.
        """
        problem = self.problem
        source = problem.f - self.harmonic - (0 if problem.reaction is None else problem.reaction * self.u)
        with stop_annotating():
            return quantities.flux(self._discrete.discretization, self._discrete.forms(), source, marker)

    def energy(self, marker: Marker = None) -> float:
        """Return ½(ασ, σ) + ½(ξ/γ, ξ) on the cells of a marker, by default all: ½∫E·D or ½∫B·H, for instance."""
        return quantities.energy(self._discrete.discretization, self._discrete.forms(), marker)

    def __repr__(self) -> str:
        info = self.info
        solver = f"{info.iterations} iterations" if info.iterations else "direct"
        return (
            f"Solution({', '.join(self.fields)} of {self.problem} by {self.method}; {info.formulation},"
            f" {info.unknowns:,} unknowns, {solver})"
        )


def with_derived_field(discretization: Discretization, values: Values) -> Values:
    """Return the unknowns together with the derivative of u that a conforming method has eliminated."""
    name = discretization.derived_field
    if name in values or name not in discretization.cell_fields:
        return values
    (link,) = (link for link in discretization.links if link.partner == name)
    polynomials = discretization.spaces.polynomials[name]
    if weight := discretization.materials.masses.get(name):
        polynomials = Space(polynomials.degree + weight.degree)
    space = discretization.spaces.broken(polynomials, name)
    value = derived_value(discretization, link, discretization.as_forms(values, values.values()))
    return values | {name: interpolate(value.proxy, space, name)}
