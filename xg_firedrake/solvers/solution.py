"""What a solve returns."""

import dataclasses
import functools

import firedrake as fd

from ..backend import interpolate
from ..formulations.conforming import derived_value
from ..formulations.discretization import Discretization, Fields
from ..methods.spaces import Space, element
from ..problem.hodge_laplace import HodgeLaplace
from .backends import Values
from .face_values import FaceValues, face_value


@dataclasses.dataclass(frozen=True)
class Info:
    """How a solution was computed.

    Attributes:
        formulation: The formulation that was solved.
        unknowns: The size of the global system.
        iterations: The number of Krylov iterations, or 0 for a direct solve.
        residual: The relative residual of the global system.
    """

    formulation: str
    unknowns: int
    iterations: int
    residual: float


class FieldSet:
    """Discrete values of σ, ξ and u, which can be plotted, written and measured.

    Attributes:
        problem: The problem that they belong to.
        sigma, xi, u: Functions. `sigma` is None at k = 0 and `xi` at k = n.
    """

    def __init__(self, problem: HodgeLaplace, discretization: Discretization, unknowns: Values) -> None:
        self.problem, self._discretization = problem, discretization
        self._unknowns = with_derived_field(discretization, unknowns)
        self.sigma, self.xi = self._unknowns.get("sigma"), self._unknowns.get("xi")
        self.u = plain_u(discretization, unknowns["u"])
        self._harmonic_forms: tuple[fd.Function, ...] = ()

    @property
    def fields(self) -> dict[str, fd.Function]:
        """Those of "sigma", "xi" and "u" that exist, by name."""
        return {name: field for name in ("sigma", "xi", "u") if (field := getattr(self, name)) is not None}

    def _forms(self) -> Fields:
        return self._discretization.as_forms(self._unknowns, self._unknowns.values())

    def __repr__(self) -> str:
        return f"FieldSet({', '.join(self.fields)} of {self.problem})"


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
        super().__init__(problem, discretization, unknowns)
        self.method, self.harmonic, self._harmonic_forms, self.info = (
            discretization.method,
            harmonic,
            harmonic_forms,
            info,
        )
        self.eigenvalue: float | None = None
        self._round_off = 0.0

    @functools.cached_property
    def checks(self) -> FaceValues:
        """The check variables σ̌ = a Nu, ǔ = c Nξ, ǔ⋆ = d Jσ and ξ̌⋆ = b Ju."""
        return FaceValues(functools.partial(face_value, self._discretization, self._unknowns, False))

    @functools.cached_property
    def fluxes(self) -> FaceValues:
        """The numerical fluxes σ̂, û, û⋆ and ξ̂⋆, each an average plus a check variable."""
        return FaceValues(functools.partial(face_value, self._discretization, self._unknowns, True))

    def __repr__(self) -> str:
        info = self.info
        solver = f"{info.iterations} iterations" if info.iterations else "direct"
        return (
            f"Solution({', '.join(self.fields)} of {self.problem} by {self.method}; {info.formulation},"
            f" {info.unknowns:,} unknowns, {solver})"
        )


def plain_u(discretization: Discretization, unknown: fd.Function) -> fd.Function:
    """Return u for a value of the unknown "u", which in the dual regime is βu."""
    if discretization.method.regime == "primal" or "u" not in discretization.materials.masses:
        return unknown
    space = fd.FunctionSpace(
        discretization.mesh, element(discretization.spaces["plain_u"], discretization.mesh.ufl_cell(), discretization.k)
    )
    return interpolate(discretization.as_forms(["u"], [unknown])["plain_u"].proxy, space, unknown.name())


def with_derived_field(discretization: Discretization, values: Values) -> Values:
    """Return the unknowns together with the derivative of u that a conforming method has eliminated."""
    name = discretization.derived_field
    if name in values or name not in discretization.cell_fields:
        return values
    (link,) = (link for link in discretization.links if link.partner == name)
    polynomials = discretization.spaces[name]
    if weight := discretization.materials.masses.get(name):
        polynomials = Space(polynomials.degree + weight.degree)
    space = fd.FunctionSpace(
        discretization.mesh, element(polynomials, discretization.mesh.ufl_cell(), discretization.form_degree(name))
    )
    value = derived_value(discretization, link, discretization.as_forms(values, values.values()))
    return values | {name: interpolate(value.proxy, space, name)}
