"""The seven fields of the method, and how the four on faces are tied to the three on cells."""

from typing import NamedTuple

# The form degree of each cell field, less k.
CELL_FIELDS = {"sigma": -1, "xi": 1, "u": 0}


class FaceField(NamedTuple):
    """A check variable: `penalty` times a jump of the cell field `source`.

    It corrects the average of the cell field `target` to a numerical flux. With `normal` it is the normal part of
    such a form and the jump is tangential; otherwise it is the tangential part and the jump is normal.
    """

    target: str
    normal: bool
    penalty: str
    source: str

    @property
    def stem(self) -> str:
        """The name of the variable and of its flux in a solution: the paper marks a normal part with a star."""
        return self.target + "_star" * self.normal


CHECK_FIELDS = {
    "sigma_check": FaceField(target="sigma", normal=False, penalty="a", source="u"),
    "xi_star_check": FaceField(target="xi", normal=True, penalty="b", source="u"),
    "u_check": FaceField(target="u", normal=False, penalty="c", source="xi"),
    "u_star_check": FaceField(target="u", normal=True, penalty="d", source="sigma"),
}


def cell_fields(n: int, k: int) -> dict[str, int]:
    """Return the form degree of each cell field that exists: σ is absent at k = 0 and ξ at k = n."""
    return {name: k + shift for name, shift in CELL_FIELDS.items() if 0 <= k + shift <= n}


def check_fields(n: int, k: int) -> dict[str, FaceField]:
    """Return the check variables that exist."""
    present = cell_fields(n, k)
    return {name: field for name, field in CHECK_FIELDS.items() if field.source in present and field.target in present}
