"""What a solve returns."""

import dataclasses
import functools
from collections.abc import Mapping

import firedrake as fd

from ..formulations.discretization import Discretization
from ..methods.xg import XG
from ..problem import HodgeLaplace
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


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Solution:
    """A discrete solution.

    Attributes:
        sigma, xi, u: Functions for σ = −δu, ξ = −du and u. `sigma` is None at k = 0 and `xi` at k = n.
        harmonic: The part of f that is harmonic, which u does not see: the mean of f at k = 0.
    """

    problem: HodgeLaplace
    method: XG
    sigma: fd.Function | None
    xi: fd.Function | None
    u: fd.Function
    harmonic: fd.Function
    info: Info
    _discretization: Discretization
    _unknowns: Mapping[str, fd.Function]

    @property
    def fields(self) -> dict[str, fd.Function]:
        """Those of "sigma", "xi" and "u" that exist, by name."""
        return {name: field for name in ("sigma", "xi", "u") if (field := getattr(self, name)) is not None}

    @functools.cached_property
    def checks(self) -> FaceValues:
        """The check variables σ̌ = a Nu, ǔ = c Nξ, ǔ⋆ = d Jσ and ξ̌⋆ = b Ju."""
        return FaceValues(functools.partial(face_value, self._discretization, self._unknowns, False))

    @functools.cached_property
    def fluxes(self) -> FaceValues:
        """The numerical fluxes σ̂, û, û⋆ and ξ̂⋆: an average plus a check variable."""
        return FaceValues(functools.partial(face_value, self._discretization, self._unknowns, True))

    def __repr__(self) -> str:
        info = self.info
        solver = f"{info.iterations} iterations" if info.iterations else "direct"
        return f"Solution({', '.join(self.fields)} of {self.problem} by {self.method}; {info.formulation}, {info.unknowns:,} unknowns, {solver})"
