"""What the coarse level of the preconditioner holds, and whether it is factorized.

For 0 < k < n the solution is not in H¹ at a re-entrant ridge, nor where the boundary condition changes, and linear
forms miss it. What they miss lies within a few cells of the ridge, so the faces there join the coarse space. Algebraic
multigrid would lose the singular functions again, so that space needs a factorization.
"""

import dataclasses
from collections.abc import Mapping
from typing import Any

import firedrake as fd
import numpy as np

from ...condensation.face_basis import face_unknowns
from ...exterior.algebra import form_size
from ...mesh.ridges import Ridges
from ...methods.discretization import Discretization

# The most coarse unknowns that are factorized, by dimension: for linear forms alone, and with faces of their own.
_EXACT = {2: 100_000, 3: 5_000}
_EXACT_IF_SINGULAR = {2: 1_000_000, 3: 300_000}
# A singular function r^λ with λ above this slows the iteration too little to matter.
_EXPONENT = 0.9
_MAX_STEPS = 3


@dataclasses.dataclass(frozen=True, eq=False)
class CoarsePlan:
    """The coarse level.

    Attributes:
        kept: Whether each face of this rank and its halo keeps its own unknowns.
        linear, own: The numbers of unknowns on the vertices and on those faces.
        exact: Whether the matrix is factorized.
        misses_singularities: Whether there are singular ridges but no faces were kept.
    """

    kept: np.ndarray
    linear: int
    own: int
    exact: bool
    misses_singularities: bool


def _singular_ridges(discretization: Discretization, ridges: Ridges) -> np.ndarray:
    """Return where λ is small. It is π over the angle, and half of that between two kinds of condition."""
    kinds: dict[type, np.ndarray] = {}
    for part in discretization.boundary.parts:
        kinds[type(part.condition)] = part.faces | kinds.get(type(part.condition), False)
    return _EXPONENT * ridges.angles() * np.minimum(sum(map(ridges.touch, kinds.values())), 2) > np.pi


def plan_coarse_level(discretization: Discretization, options: Mapping[str, Any]) -> CoarsePlan:
    """Return the coarse level that goes with the user's PETSc options."""
    mesh, n, k, block = discretization.mesh, discretization.n, discretization.k, face_unknowns(discretization)
    linear, interior = form_size(n, k) * fd.FunctionSpace(mesh, "CG", 1).dim(), ~discretization.boundary.faces
    plain = CoarsePlan(np.zeros_like(interior), linear, 0, linear <= _EXACT[n], False)
    ridges = Ridges(mesh)
    if k in (0, n) or not discretization.anywhere(singular := _singular_ridges(discretization, ridges)):
        return plain

    plan = dataclasses.replace(plain, misses_singularities=True)
    if options.get("mg_coarse_pc_type", "lu") not in ("lu", "cholesky"):
        return plan
    # The first layer may be large, but must not turn the solver into a direct one. Further layers must be cheap.
    room = max(_EXACT[3], block * discretization.faces.count(interior) // 3)
    for _, near in zip(range(_MAX_STEPS + 1), ridges.faces_near(singular), strict=False):
        own = block * discretization.faces.count(near & interior)
        if own > min(room, _EXACT_IF_SINGULAR[n] - linear):
            break
        plan, room = CoarsePlan(near & interior, linear, own, True, False), linear // 2
    return plan
