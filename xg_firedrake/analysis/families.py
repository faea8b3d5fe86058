"""The eigenforms of one link: the coexact ones, with σ = 0, or the exact ones, with ξ = 0.

The link vanishes on the other family. With a shift between that kernel and the lowest mode, or with a gauge, its
inverse has the lowest modes as its largest. The gauge always applies, but each of its steps is two larger solves.
"""

import contextlib
import math

from ..errors import InputError, SolverError
from ..linalg.ksp import inertia
from ..mesh.geometry import extent, volumes
from ..methods.discretization import Discretization
from ..methods.spaces import Space, regime_family, simplified
from ..methods.xg import XG
from ..multigrid.conforming_matrix import ConformingMatrix
from ..multigrid.conforming_spaces import CellMaps, conforming_space
from ..problem.harmonic import count_harmonic_forms
from ..problem.hodge_laplace import ABSENT_FIELD, with_reaction
from ..solvers.solution import Solution
from .eigensolver import OFFSET, Search, Task, eigenvalues_of, nearest_of

# A target with this many times more modes below it than are wanted gets a shift. Others are reached from below.
_HIGH = 4
# With a shift s, the modes from this part of s on stand out from the kernel and from the top of the spectrum.
_CLEAR = 0.6
# A weak penalty on u gives the kernel eigenvalues of up to this multiple of ρ p² and of the lowest one.
_SOFT = 50
# The multiples of the scale of the lowest eigenvalue that are tried as a bound, and the factor by which the lowest
# order may be off.
_TRIALS = (4, 0.2, 1e-2, 5e-4, 2e-5, 1e-6)
_MARGIN = 4


def _weyl(discretization: Discretization, count: int) -> float:
    """Return about the `count`-th eigenvalue of one family, by Weyl's law with the stiffest material."""
    mesh, n = discretization.mesh, discretization.n
    unit_ball = math.pi ** (n / 2) / math.gamma(n / 2 + 1)
    plain = (2 * math.pi) ** 2 * ((count + 2) / (unit_ball * mesh.comm.allreduce(volumes(mesh).sum()))) ** (2 / n)
    return float(plain * max(mesh.comm.allgather(discretization.materials.largest_rates.max(initial=0))))


def _top_of_kernel(discretization: Discretization) -> float:
    """Return a bound for the eigenvalues of the method on the kernel of the link."""
    method = discretization.method
    if not isinstance(method, XG) or ABSENT_FIELD[discretization.problem.part] != discretization.derived_field:
        return 0.0
    factor = _SOFT * method.rho * discretization.spaces.degree**2 * discretization.faces.aspect_ratio
    return factor * discretization.lowest_eigenvalue


class WhitneyModes:
    """The conforming modes of the lowest order, for the link whose kernel is the closed forms of the regime.

    Sylvester's law of inertia counts them, since topology gives the dimension of that kernel.

    Attributes:
        count: Their number.
    """

    def __init__(self, discretization: Discretization) -> None:
        """The `discretization` has no reaction."""
        n = discretization.n
        regime = discretization.method.regime
        maps = CellMaps(discretization.mesh, regime)
        harmonic = count_harmonic_forms(discretization.mesh, discretization.boundary.parts)
        self.count = 0
        for k in range(discretization.k + 1) if regime == "primal" else range(n, discretization.k - 1, -1):
            polynomials = simplified(Space(1, regime_family(regime)), n, k)
            whitney = conforming_space(discretization, maps, polynomials, k if regime == "primal" else n - k)
            self._closed = self.count + harmonic[k]
            self.count = whitney.all.sizes[1] - self._closed
        self._matrix = ConformingMatrix(discretization, {"u": whitney})

    def below(self, value: float) -> int:
        """Return how many lie at or below a positive value. Round-off can make that negative."""
        negative, zero, _ = inertia(self._matrix.assembled(-value))
        return negative + zero - self._closed


def _from_below(task: Task, reaction: float, count: int, near: float | None) -> Search:
    """Return the search for the `count` lowest modes, or for as many as it takes to pass `near`."""
    unshifted = task.problem if task.problem.reaction is None else with_reaction(task.problem, None)
    discretization = Discretization(unshifted, task.method)
    is_closed = ABSENT_FIELD[task.problem.part] != discretization.derived_field  # the kernel is the closed forms
    if near is None and is_closed and not discretization.assumptions.broken:
        modes = WhitneyModes(discretization)
        scale = discretization.materials.rate_scale(extent(discretization.mesh))
        bounds = (factor * scale for factor in _TRIALS if 2 * count < modes.count and modes.below(factor * scale) == 0)
        if shift := next(bounds, 0) / _MARGIN:
            with contextlib.suppress(InputError, SolverError):  # the solver or the memory may allow only the gauge
                return Search(task, with_reaction(task.problem, -shift), reaction + shift, is_below=True)
    return Search(task, unshifted, reaction)


def in_one_family(task: Task, count: int, near: float | None) -> list[Solution]:
    """Return the eigenpairs of a problem that has one link, in ascending order."""
    problem, discretization = task.problem, Discretization(task.problem, task.method)
    reaction, largest = discretization.materials.reaction_range
    if reaction != largest:
        raise InputError(
            f"A reaction that varies mixes the two families, so there is no {problem.part} part; use part='all'."
        )
    target = reaction if near is None else max(near, reaction)
    if (shift := OFFSET * (target - reaction)) > max(
        _weyl(discretization, _HIGH * count), 4 * _top_of_kernel(discretization)
    ):
        search = Search(task, with_reaction(problem, -shift), reaction + shift, kernel=-shift)
        if found := search.nearest(count, target, least=reaction + _CLEAR * shift):
            return found
    wanted = count
    search = _from_below(task, reaction, count, near)
    while True:
        wanted = min(wanted, search.size)
        found = search.nearest(wanted, search.shift)
        if len(found) < count:
            raise SolverError(
                f"The discrete problem has fewer than {count} {problem.part} modes; ask for fewer, or refine the mesh."
            )
        nearest = nearest_of(found, count, target)
        is_passed = eigenvalues_of(found)[-1] - target >= target - eigenvalues_of(nearest)[0]
        if is_passed or len(found) < wanted or wanted == search.size:
            return nearest
        wanted *= 2
