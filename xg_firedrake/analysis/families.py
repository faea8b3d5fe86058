"""The eigenforms of one link: the coexact ones, with σ = 0, or the exact ones, with ξ = 0.

The link vanishes on the other family. With a shift between that kernel and the lowest mode, or with a gauge, its
inverse has the lowest modes as its largest. The gauge always applies, but each of its steps is two larger solves.
"""

import contextlib
import math

from ..condensation.conditioning import STRETCHED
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
_TRIALS = (4, 0.1)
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


def _below_all_modes(discretization: Discretization) -> tuple[float | None, int]:
    """Return a positive value below all modes of the link, if one is found, and their number at the lowest order.

    That is by Sylvester's law of inertia on the Whitney forms, on which the kernel has a dimension that topology gives.
    """
    n = discretization.n
    regime = discretization.method.regime
    maps = CellMaps(discretization.mesh, regime)
    harmonic = count_harmonic_forms(discretization.mesh, discretization.boundary.parts)
    rank = 0
    for k in range(discretization.k + 1) if regime == "primal" else range(n, discretization.k - 1, -1):
        polynomials = simplified(Space(1, regime_family(regime)), n, k)
        whitney = conforming_space(discretization, maps, polynomials, k if regime == "primal" else n - k)
        closed = rank + harmonic[k]
        rank = whitney.all.sizes[1] - closed
    matrix = ConformingMatrix(discretization, {"u": whitney})
    for factor in _TRIALS if rank > 0 else ():
        value = factor * discretization.materials.rate_scale(extent(discretization.mesh))
        if inertia(matrix.assembled(-value))[:2] == (closed, 0):
            return value / _MARGIN, rank
    return None, rank


def _from_below(task: Task, reaction: float, wanted: int) -> Search:
    """Return the search for about `wanted` of the lowest modes."""
    unshifted = task.problem if task.problem.reaction is None else with_reaction(task.problem, None)
    discretization = Discretization(unshifted, task.method)
    is_closed = ABSENT_FIELD[task.problem.part] != discretization.derived_field  # the kernel is the closed forms
    if is_closed and not discretization.assumptions.broken and discretization.faces.aspect_ratio <= STRETCHED:
        shift, modes = _below_all_modes(discretization)
        if shift and wanted < modes:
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
    search = _from_below(task, reaction, 2 * count + _HIGH * count * (near is not None))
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
