"""The paper's assumptions on the spaces and the penalties, checked for one method."""

import dataclasses
from collections.abc import Iterator, Mapping

import numpy as np

from ..errors import require_type
from ..mesh.geometry import extent
from ..problem.hodge_laplace import HodgeLaplace
from .fields import VIEWS, cell_fields, check_fields
from .penalties import REGIME_PENALTIES, Penalty, evaluate
from .resolution import average_space, jump_space, resolve_penalties, resolve_spaces
from .spaces import Space, contains_derivatives, simplified, starred
from .xg import XG

# Penalties are compared on this grid of h / L and ρ. One that drifts from the regime's by more than a factor
# _DRIFT over it scales differently; a wrong power of ½ drifts by 1,000.
_PROBES = np.logspace(-6, 0, 7)
_DRIFT = 100


@dataclasses.dataclass(frozen=True)
class Assumption:
    """One assumption of the paper.

    Attributes:
        name: A stable identifier, such as "xi_star_check_holds_jump".
        needed_for: "elimination" of a check variable, uniform "stability", or "hybridization".
        statement: What is assumed, with the method's own spaces filled in.
        holds: Whether the method satisfies it.
    """

    name: str
    needed_for: str
    statement: str
    holds: bool


class Assumptions(tuple[Assumption, ...]):
    """All assumptions that apply to a method. It prints as a report."""

    @property
    def broken(self) -> tuple[Assumption, ...]:
        """The assumptions that do not hold."""
        return tuple(assumption for assumption in self if not assumption.holds)

    def __repr__(self) -> str:
        return "\n".join(f"{'ok' if a.holds else 'BROKEN':6}  {a.needed_for:13}  {a.statement}" for a in self)


def _face_spaces(spaces: Mapping[str, Space], n: int, k: int) -> Iterator[Assumption]:
    for name, field in check_fields(n, k).items():
        parts = [("jump", "elimination", field.source, jump_space(field, spaces, n, k).degree)]
        if field.normal:
            parts.append(("average", "hybridization", field.target, average_space(field, spaces, n, k).degree))
        for part, purpose, of, degree in parts:
            statement = (
                f"the space of {name} ({spaces[name]}) holds the {part} of {VIEWS.get(of, of)} (degree {degree})"
            )
            yield Assumption(f"{name}_holds_{part}", purpose, statement, degree <= spaces[name].degree)


def _cell_spaces(spaces: Mapping[str, Space], regime: str, n: int, k: int) -> Iterator[Assumption]:
    """Check the primal assumptions, on the Hodge stars of the spaces if the regime is dual."""
    primal = regime == "primal"
    below, above, derivative, j = ("sigma", "xi", "d", k) if primal else ("xi", "sigma", "δ", n - k)
    seen = {name: spaces[name] if primal else starred(spaces[name]) for name in cell_fields(n, k)}

    u = seen["u"]
    conforming = u.family != "starred" and (u.degree > 0 or j == n)
    if below in seen:
        r = u.degree + (u.family == "complete")
        conforming &= seen[below] in (Space(r), simplified(Space(r, "trimmed"), n, j - 1))
    pair = " and ".join(f"{name} ({spaces[name]})" for name in (below, "u") if name in seen)
    yield Assumption(
        "conforming_pair",
        "stability",
        f"the conforming parts of {pair} give a stable {regime} mixed method",
        conforming,
    )
    if above in seen:
        statement = f"the space of {above} ({spaces[above]}) holds {derivative} of u ({spaces['u']})"
        yield Assumption("holds_derivative", "stability", statement, contains_derivatives(seen[above], u))


def _penalties(penalties: Mapping[str, Penalty], regime: str, length: float) -> Iterator[Assumption]:
    def probe(name: str, penalty: Penalty) -> np.ndarray:
        return np.array([evaluate(name, penalty, length * _PROBES, rho, length) for rho in _PROBES])

    for name, penalty in penalties.items():
        ratio = probe(name, penalty) / probe(name, REGIME_PENALTIES[regime][name])
        strong = (name in "bd") == (regime == "primal")
        statement = f"penalty {name} scales like {'−' * (name in 'ad')}{'1/(ρh)' if strong else 'ρh'}"
        yield Assumption(f"{name}_scaling", "stability", statement, bool(0 < ratio.max() < _DRIFT * ratio.min()))
    for name, partner in (("c", "b"), ("d", "a")):
        if name in penalties:
            with np.errstate(all="ignore"):
                product = probe(name, penalties[name]) * probe(partner, penalties[partner])
            holds = bool(np.allclose(4 * product, 1, rtol=1e-13, atol=0))
            yield Assumption(f"{name}_reciprocal", "hybridization", f"{name} = 1/(4{partner})", holds)


def assumptions(problem: HodgeLaplace, method: XG) -> Assumptions:
    """Return the paper's assumptions for `method` on this problem's forms, and whether each holds.

    Theorems 4.5 and 5.1 need those marked "elimination" and "stability"; Section 6 needs "elimination" and
    "hybridization". Penalties given as functions are judged by sampling h/L and ρ from 1e-6 to 1.
    """
    require_type("problem", problem, HodgeLaplace)
    require_type("method", method, XG)
    n, k = problem.n, problem.k
    spaces = resolve_spaces(problem, method)
    penalties = _penalties(resolve_penalties(method, n, k), method.regime, method.length or extent(problem.mesh))
    return Assumptions([*_face_spaces(spaces, n, k), *_cell_spaces(spaces, method.regime, n, k), *penalties])
