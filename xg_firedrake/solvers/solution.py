"""What a solve returns."""

import dataclasses
import functools
import warnings
from collections.abc import Mapping
from typing import Literal, NamedTuple

import firedrake as fd
import numpy as np
from numpy.typing import ArrayLike
from pyadjoint import stop_annotating

from .._support.backend import assemble, interpolate
from ..errors import XGWarning, require_choice
from ..formulations.conforming import derived_value
from ..formulations.load import source_load
from ..methods.discretization import Discretization, Fields
from ..methods.evaluation import at_points
from ..methods.spaces import Space
from ..methods.values import Values, add, plain_u
from ..problem.data import Snapshot
from ..problem.hodge_laplace import HodgeLaplace, all_expressions, frozen
from . import quantities
from .adjoint import for_the_tape, not_differentiable
from .face_values import FaceValues, Source
from .offsets import Centred, reaction_moments, without_offset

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
    """What lies behind a `FieldSet`: the unknowns as the method has them.

    Attributes:
        centred: The same u without its offset, if the solver took one out.
        is_solved: Whether they solve the equations of the discretization, with all of its data and no further terms.
    """

    discretization: Discretization
    unknowns: Values
    harmonic_forms: tuple[fd.Function, ...] = ()
    centred: Centred | None = None
    is_solved: bool = False

    def forms(self) -> Fields:
        """Return the unknowns as differential forms."""
        return self.discretization.as_forms(self.unknowns, self.unknowns.values())

    def deviation(self) -> "Discrete":
        """Return the same fields for the boundary data less the offset, if there is one."""
        if self.centred is None:
            return self
        offset, u = self.centred
        return Discrete(without_offset(self.discretization, offset), self.unknowns | {"u": u})


class FieldSet:
    """Discrete values of σ, ξ and u, which can be plotted, written and measured.

    They keep the data that they were computed with, whatever becomes of the Constants and Functions in the problem.

    Attributes:
        problem: The problem that they belong to.
        sigma, xi, u: Functions. `sigma` is None at k = 0 and `xi` at k = n.
    """

    def __init__(self, problem: HodgeLaplace, discrete: Discrete) -> None:
        discretization = discrete.discretization
        unknowns = discrete.unknowns
        self.problem = problem
        self._snapshot = Snapshot(all_expressions(discretization.problem), problem.mesh)
        deviation = {} if discrete.centred is None else {"u": discrete.centred.deviation}
        unknowns = unknowns | _derived_field(discretization, unknowns | deviation)
        self._with_live_data = discrete._replace(unknowns=unknowns)
        self.sigma = unknowns.get("sigma")
        self.xi = unknowns.get("xi")
        self.u = plain_u(discretization, unknowns["u"])

    @functools.cached_property
    def _discrete(self) -> Discrete:
        live = self._with_live_data.discretization
        return self._with_live_data._replace(discretization=live.with_data(frozen(live.problem, self._snapshot)))

    @property
    def fields(self) -> dict[str, fd.Function]:
        """Those of "sigma", "xi" and "u" that exist, by name."""
        return {name: field for name in ("sigma", "xi", "u") if (field := getattr(self, name)) is not None}

    @functools.cached_property
    def flux_density(self) -> fd.Function:
        """For a scalar u, the vector −K grad u in the axes of the mesh: a Darcy velocity, a heat flux or a current."""
        degree = max(field.ufl_element().embedded_superdegree for field in self.fields.values())
        return quantities.flux_density(self._discrete.discretization, self._discrete.forms(), degree)

    @not_differentiable("at", has_numbers=True)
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


class WithFluxes(FieldSet):
    """Fields that a method has computed, and that have its numerical fluxes."""

    @functools.cached_property
    def _resolved(self) -> Discrete:
        """The fields with the data as the solver integrated them."""
        with stop_annotating(), warnings.catch_warnings(action="ignore", category=XGWarning):  # the solver has warned
            return self._discrete._replace(discretization=self._discrete.discretization.with_resolved_data())

    def _face_values(self, are_fluxes: bool) -> FaceValues:
        harmonic = self.harmonic if isinstance(self, Solution) else None
        whole, centred = (Source(*fields[:2], harmonic) for fields in (self._resolved, self._resolved.deviation()))
        return FaceValues(whole, centred, are_fluxes)

    @functools.cached_property
    def checks(self) -> FaceValues:
        """The check variables σ̌ = a Nu, ǔ = c Nξ, ǔ⋆ = d Jσ and ξ̌⋆ = b Ju."""
        return self._face_values(are_fluxes=False)

    @functools.cached_property
    def fluxes(self) -> FaceValues:
        """The numerical fluxes σ̂, û, û⋆ and ξ̂⋆, each an average plus a check variable."""
        return self._face_values(are_fluxes=True)

    def _force(self) -> fd.Cofunction:
        """Return the (βf, ·) for which the fields solve the stationary problem."""
        raise NotImplementedError

    @functools.cached_property
    def _outflows(self) -> quantities.Fluxes:
        whole = self._resolved
        deviation = self._resolved.deviation()
        source = self._force()
        absorbed = reaction_moments(whole.discretization, whole.unknowns["u"])
        of_terms = source.comm.allreduce(np.abs(source.dat.data_ro).sum() + np.abs(absorbed.dat.data_ro).sum())
        add(source, -1, absorbed)
        outflows = quantities.Fluxes(deviation.discretization, deviation.forms(), source)
        if whole.is_solved:
            outflows.check_balance(whole.unknowns["u"], of_terms)
        return outflows

    @not_differentiable("flux", has_numbers=True)
    def flux(self, marker: Marker = None) -> float:
        """For a scalar u, return the numerical flux −K grad u · n out through the faces of a marker, by default all.

        The fluxes of all boundaries balance the sources; if round-off spoils that, there is a warning. Both sides of an
        interior condition count.
        """
        return self._outflows.through(marker)


class Solution(WithFluxes):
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
        self._set(problem, Discrete(discretization, unknowns, harmonic_forms), harmonic, info)

    def _set(self, problem: HodgeLaplace, fields: Discrete, harmonic: fd.Function, info: Info) -> None:
        super().__init__(problem, fields)
        self.method = fields.discretization.method
        self.harmonic = harmonic
        self.info = info
        self.eigenvalue: float | None = None

    def _force(self) -> fd.Cofunction:
        discretization = self._resolved.discretization
        test = discretization.as_forms(["u"], [fd.TestFunction(discretization.spaces.of("u"))])
        force = assemble(source_load(discretization, self.harmonic, test))
        add(force, -1, assemble(source_load(discretization, discretization.problem.f, test)))
        return force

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


def solution_of(problem: HodgeLaplace, fields: Discrete, harmonic: fd.Function, info: Info) -> Solution:
    """Return a `Solution` with all that a `Discrete` knows."""
    solution = Solution.__new__(Solution)
    solution._set(problem, fields, harmonic, info)
    return solution


def _derived_field(discretization: Discretization, values: Values) -> Values:
    """Return the derivative of u, by its name, if a conforming method has eliminated it."""
    name = discretization.derived_field
    if name in values or name not in discretization.cell_fields:
        return {}
    (link,) = (link for link in discretization.links if link.partner == name)
    polynomials = discretization.spaces.polynomials[name]
    if weight := discretization.materials.masses.get(name):
        polynomials = Space(polynomials.degree + weight.degree)
    value = derived_value(discretization, link, discretization.as_forms(values, values.values()))
    if name in discretization.problem.impressed:
        polynomials = Space(polynomials.degree)
        value += discretization.with_data(for_the_tape(discretization.problem)).impressed[name]
    return {name: interpolate(value.proxy, discretization.spaces.broken(polynomials, name), name)}
