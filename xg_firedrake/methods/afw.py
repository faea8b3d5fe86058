"""The conforming mixed methods of Arnold, Falk and Winther."""

import dataclasses
from typing import Any

from .._support.choices import Family, Regime
from ..errors import require_choice, require_integer
from .spaces import FAMILIES, REGIMES, Space, family_spaces


@dataclasses.dataclass(frozen=True)
class AFW:
    """A conforming mixed method, the limit of `XG` as ρ → 0.

    Args:
        degree: The degree r ≥ 0.
        family: "trimmed" or "complete", or a pair of them: first for σ (ξ in the dual regime), which has degree r + 1,
            and then for u. The four pairs are the four stable ones.
        regime: "primal" solves for σ and u with continuous tangential parts (Section 2.2), "dual" for ξ and u with
            continuous normal parts (Section 5.1).
    """

    degree: int = 1
    family: Family | tuple[Family, Family] = "trimmed"
    regime: Regime = "primal"

    def __post_init__(self) -> None:
        if isinstance(self.family, list):
            object.__setattr__(self, "family", tuple(self.family))
        for family in _families(self):
            require_choice("family, unless a pair of them,", family, FAMILIES)
        require_choice("regime", self.regime, REGIMES)
        object.__setattr__(self, "degree", require_integer("degree", self.degree, 0))


def _families(method: AFW) -> tuple[Any, ...]:
    is_pair = isinstance(method.family, tuple) and len(method.family) == 2
    return tuple(method.family) if is_pair else (method.family,) * 2


def conforming_spaces(method: AFW, n: int, k: int) -> dict[str, Space]:
    """Return the simplified spaces of σ, ξ and u. The field that is the derivative of u is broken."""
    first, second = _families(method)
    spaces = family_spaces(method.degree, second, method.regime, n, k)
    partner = "sigma" if method.regime == "primal" else "xi"
    if partner in spaces:
        # The trimmed space, or the complete one of the same degree.
        trimmed = family_spaces(method.degree, "trimmed", method.regime, n, k)[partner]
        spaces[partner] = trimmed if first == "trimmed" else Space(method.degree + 1)
    return spaces
