"""The seven fields of the method, and how the four on faces are tied to the three on cells."""

from typing import NamedTuple

from ..problem.boundary import CELL_FIELDS

# With a weight β, the tangential part of u and the normal part of βu are continuous, so the forms see u in two ways.
# The unknown "u" is the first in the primal regime and the second in the dual one. Without a weight all are equal.
VIEWS = {"plain_u": "u", "weighted_u": "u"}


# The field that each regime treats as the derivative of u.
DERIVED_FIELD = {"primal": "xi", "dual": "sigma"}


def degree_shift(name: str) -> int:
    """Return the form degree, less k, of a cell field or of a view of u."""
    return CELL_FIELDS[VIEWS.get(name, name)]


class FaceField(NamedTuple):
    """A check variable: `penalty` times a jump of the cell field `source`.

    It corrects the average of the cell field `target` to a numerical flux. With `normal` it is the normal part of
    such a form and the jump is tangential; otherwise it is the tangential part and the jump is normal.
    """

    target: str
    normal: bool
    penalty: str
    source: str


CHECK_FIELDS = {
    "sigma_check": FaceField(target="sigma", normal=False, penalty="a", source="weighted_u"),
    "xi_star_check": FaceField(target="xi", normal=True, penalty="b", source="plain_u"),
    "u_check": FaceField(target="plain_u", normal=False, penalty="c", source="xi"),
    "u_star_check": FaceField(target="weighted_u", normal=True, penalty="d", source="sigma"),
}


class Link(NamedTuple):
    """Two fields that d and δ join, the one of them that is not u, and the check variables of their jumps."""

    lower: str
    upper: str
    partner: str
    tangential_jump: str
    normal_jump: str

    @property
    def checks(self) -> tuple[str, str]:
        """Both check variables."""
        return self.tangential_jump, self.normal_jump

    def strong_jump(self, regime: str) -> str:
        """Return the check variable whose penalty is strong in a regime."""
        return self.tangential_jump if regime == "primal" else self.normal_jump

    @property
    def jump_of_u(self) -> str:
        """The check variable of the jump of u."""
        return self.normal_jump if self.partner == self.lower else self.tangential_jump

    @property
    def jump_of_partner(self) -> str:
        """The check variable of the jump of σ or ξ."""
        return self.tangential_jump if self.partner == self.lower else self.normal_jump


LINKS = (
    Link("sigma", "weighted_u", "sigma", tangential_jump="u_star_check", normal_jump="sigma_check"),
    Link("plain_u", "xi", "xi", tangential_jump="xi_star_check", normal_jump="u_check"),
)


def flux_name(check: str) -> str:
    """Return the name of the numerical flux that goes with a check variable."""
    return check.replace("_check", "_hat")


def cell_fields(n: int, k: int) -> dict[str, int]:
    """Return the form degree of each cell field that exists: σ is absent at k = 0 and ξ at k = n."""
    return {name: k + shift for name, shift in CELL_FIELDS.items() if 0 <= k + shift <= n}


def links(n: int, k: int, absent: str | None = None) -> tuple[Link, ...]:
    """Return the links that exist, but for that of an `absent` field."""
    return tuple(link for link in LINKS if link.partner in cell_fields(n, k) and link.partner != absent)


def check_fields(n: int, k: int, absent: str | None = None) -> dict[str, FaceField]:
    """Return the check variables that exist."""
    present = {name for link in links(n, k, absent) for name in link.checks}
    return {name: field for name, field in CHECK_FIELDS.items() if name in present}


# The numerical fluxes, each with its check variable. The hybrid forms have some of them as unknowns.
FLUX_FIELDS = {flux_name(name): name for name in CHECK_FIELDS}


# Some hybrid forms have the mean of u on each cell as an unknown, and a multiplier that ties u to it.
MEAN_FIELDS = ("multiplier", "u_mean")


def face_field(name: str) -> FaceField | None:
    """Return the description of an unknown on faces, or None for one on cells."""
    return CHECK_FIELDS.get(FLUX_FIELDS.get(name, name))
