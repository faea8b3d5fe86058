"""The extended Galerkin method."""

import dataclasses
import numbers
from collections.abc import Collection, Mapping
from typing import Any, get_args

from .._support.choices import FaceSize, Family, Regime
from ..errors import InputError, require_choice, require_integer, require_positive
from ..problem.boundary import CELL_FIELDS
from .fields import CHECK_FIELDS
from .penalties import Penalty
from .spaces import FAMILIES, REGIMES, Space


@dataclasses.dataclass(frozen=True, repr=False)
class XG:
    """An extended Galerkin method: seven spaces and four penalties.

    Args:
        degree: The degree r ≥ 0. The trimmed family converges with order r + 1.
        family: "trimmed" or "complete" polynomials.
        regime: "primal" penalizes tangential jumps strongly (Theorem 4.5), "dual" normal jumps (Theorem 5.1).
        rho: The parameter ρ > 0. As ρ → 0 the solution tends to the conforming one.
        length: The length scale L in the penalties. None is the longest side of the mesh's bounding box, which
            makes the solution independent of the unit of length. The paper has L = 1.
        spaces: Spaces that replace the family's, by field: "sigma", "xi", "u", "sigma_check", "u_check",
            "u_star_check", "xi_star_check". Each is a `Space`, or an integer r for P_r. A check space that is not
            given is the smallest that the paper's assumptions allow. Fields that are absent at some k are ignored.
        penalties: Penalties that replace the regime's, by name: "a", "b", "c", "d". Each is a number, or a function
            ``(h, rho, L)`` of a NumPy array of face sizes.
        face_size: The h of the penalties and the norms. "diameter" is that of each face, as the paper has it. "auto"
            is the same unless a cell is stretched beyond 10 : 1, where a smaller h keeps the method accurate.
    """

    degree: int = 1
    family: Family = "trimmed"
    regime: Regime = "primal"
    rho: float = 1e-2
    length: float | None = None
    spaces: Mapping[str, Any] = dataclasses.field(default_factory=dict, kw_only=True, hash=False)
    penalties: Mapping[str, Penalty] = dataclasses.field(default_factory=dict, kw_only=True, hash=False)
    face_size: FaceSize = dataclasses.field(default="auto", kw_only=True)

    def __post_init__(self) -> None:
        require_choice("family", self.family, FAMILIES)
        require_choice("regime", self.regime, REGIMES)
        require_choice("face_size", self.face_size, get_args(FaceSize))
        spaces = _overrides("spaces", self.spaces, [*CELL_FIELDS, *CHECK_FIELDS])
        checked = {
            "degree": require_integer("degree", self.degree, 0),
            "rho": require_positive("rho", self.rho),
            "length": None if self.length is None else require_positive("length", self.length),
            "spaces": {name: _as_space(name, space) for name, space in spaces.items()},
            "penalties": _overrides("penalties", self.penalties, ["a", "b", "c", "d"]),
        }
        for name, value in checked.items():
            object.__setattr__(self, name, value)
        for name, penalty in self.penalties.items():
            if not isinstance(penalty, numbers.Real) and (not callable(penalty) or hasattr(penalty, "ufl_shape")):
                raise InputError(f"Penalty {name} must be a number or a function (h, rho, L); got {penalty!r}.")

    def __repr__(self) -> str:
        values = ((field.name, getattr(self, field.name)) for field in dataclasses.fields(self))
        shown = (f"{name}={value!r}" for name, value in values if value not in (None, {}, "auto"))
        return f"XG({', '.join(shown)})"


def _overrides(argument: str, given: object, names: Collection[str]) -> dict[str, Any]:
    if given is None:
        return {}
    if not isinstance(given, Mapping):
        raise InputError(f"{argument} must be a dictionary with keys among {', '.join(names)}; got {given!r}.")
    for name in given:
        require_choice(f"A key of {argument}", name, names)
    return dict(given)


def _as_space(name: str, given: Any) -> Space:
    space = (
        given
        if isinstance(given, Space)
        else Space(require_integer(f"spaces[{name!r}], unless an xg.Space,", given, 0))
    )
    if name in CHECK_FIELDS and space.family != "complete":
        raise InputError(f"spaces[{name!r}] is on faces, where spaces are complete; give its degree alone.")
    return space
