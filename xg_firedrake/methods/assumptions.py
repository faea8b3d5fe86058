"""The paper's assumptions on the spaces and the penalties, checked for one method."""

import dataclasses
from collections.abc import Iterator, Mapping

import numpy as np
from mpi4py import MPI

from .._support.parallel import anywhere
from ..errors import require_type
from ..mesh.faces import Faces
from ..mesh.geometry import extent
from ..mesh.nodes import boundary_faces
from ..problem.boundary import Dirichlet, Essential, Natural, Robin
from ..problem.hodge_laplace import HodgeLaplace, parts_of
from .face_penalties import face_sizes
from .fields import VIEWS, cell_fields, check_fields
from .penalties import REGIME_PENALTIES, Penalty, evaluate
from .resolution import average_space, jump_space, resolve_penalties, resolve_spaces
from .spaces import Space, contains_derivatives, simplified, starred
from .xg import XG

# Penalties are compared on this grid of h / L and ρ. One that drifts from the regime's by more than a factor
# _DRIFT over it scales differently: that is a power of h that is wrong by 1/8, or one of ρ by 1/3.
_SIZES = np.logspace(-16, 0, 17)
_RHOS = np.logspace(-6, 0, 7)
_DRIFT = 100


@dataclasses.dataclass(frozen=True)
class Assumption:
    """One assumption of the paper.

    Attributes:
        name: A stable identifier, such as "xi_star_check_holds_jump".
        needed_for: "elimination" of a check variable, uniform "stability", "hybridization", or the "setting" of the
            theorems, outside which a method may well be sound.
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


def _scalings(penalties: Mapping[str, Penalty], regime: str, own_rho: float, length: float) -> Iterator[Assumption]:
    def probe(name: str, penalty: Penalty) -> np.ndarray:
        return np.array([evaluate(name, penalty, length * _SIZES, rho, length) for rho in (own_rho, *_RHOS)])

    for name, penalty in penalties.items():
        ratios = probe(name, penalty) / probe(name, REGIME_PENALTIES[regime][name])
        is_regimes = np.allclose(ratios[0], 1, rtol=1e-12, atol=0)  # for this ρ, which is all that a solve sees
        holds = is_regimes or 0 < ratios[1:].max() < _DRIFT * ratios[1:].min()
        strong = (name in "bd") == (regime == "primal")
        statement = f"penalty {name} scales like {'−' * (name in 'ad')}{'1/(ρh)' if strong else 'ρh'}"
        yield Assumption(f"{name}_scaling", "stability", statement, bool(holds))


def _reciprocals(values: Mapping[str, np.ndarray], comm: MPI.Comm) -> Iterator[Assumption]:
    for name, partner in (("c", "b"), ("d", "a")):
        if name in values:
            with np.errstate(all="ignore"):
                differs = ~np.isclose(4 * values[name] * values[partner], 1, rtol=1e-13, atol=0)
            holds = not anywhere(comm, differs)
            yield Assumption(f"{name}_reciprocal", "hybridization", f"{name} = 1/(4{partner})", holds)


def on_method(problem: HodgeLaplace, method: XG, h: np.ndarray) -> Assumptions:
    """Return the assumptions on the spaces and the penalties, for this rank's faces of sizes `h`."""
    n, k = problem.n, problem.k
    length = method.length or extent(problem.mesh)
    spaces = resolve_spaces(problem, method)
    penalties = resolve_penalties(method, n, k)
    values = {name: evaluate(name, penalty, h, method.rho, length) for name, penalty in penalties.items()}
    return Assumptions(
        [
            *_face_spaces(spaces, n, k),
            *_cell_spaces(spaces, method.regime, n, k),
            *_scalings(penalties, method.regime, method.rho, length),
            *_reciprocals(values, problem.mesh.comm),
        ]
    )


def _on_sizes(faces: Faces, h: np.ndarray) -> Assumption:
    statement = "h is the diameter of each face"
    if altered := faces.count(h != faces.diameters):
        statement += f" (it is altered on {altered:,} faces of stretched cells; face_size='diameter' keeps it)"
    return Assumption("face_size", "setting", statement, not altered)


def _on_boundary(problem: HodgeLaplace) -> Assumption:
    """The theorems have the natural condition. The essential one is its Hodge star, in the other regime."""
    comm, exterior = problem.mesh.comm, boundary_faces(problem.mesh)
    parts = [part for part in parts_of(problem) if anywhere(comm, part.faces)]
    kinds = {type(part.condition) for part in parts}
    if Dirichlet in kinds and problem.k in (0, problem.n):  # for a scalar it is one of the two
        kinds = kinds - {Dirichlet} | {Essential if problem.k == 0 else Natural}
    others = [f"{kind.__name__} conditions" for kind in (Dirichlet, Robin) if kind in kinds]
    if {Natural, Essential} <= kinds:
        others.append("both kinds")
    if any(anywhere(comm, part.faces & ~exterior) for part in parts):
        others.append("conditions on interior faces")
    statement = "the whole boundary is Natural, or the whole boundary is Essential"
    if others:
        statement += f" (the problem has {' and '.join(others)})"
    return Assumption("boundary_conditions", "setting", statement, not others)


def assumptions(problem: HodgeLaplace, method: XG) -> Assumptions:
    """Return the paper's assumptions for `method` on this problem, and whether each holds.

    Theorems 4.5 and 5.1 need those marked "elimination", "stability" and "setting"; Section 6 needs "elimination" and
    "hybridization". How a penalty scales is judged by sampling ρ from 1e-6 to 1 and h/L from 1e-16 to 1, unless it
    is the regime's own at the method's ρ. All else is checked on the mesh, at the method's own ρ.
    """
    require_type("problem", problem, HodgeLaplace)
    require_type("method", method, XG)
    faces = Faces(problem.mesh)
    h = face_sizes(faces, method)
    return Assumptions([*on_method(problem, method, h), _on_sizes(faces, h), _on_boundary(problem)])
