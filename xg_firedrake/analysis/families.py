"""The eigenforms of one link: the coexact ones, with σ = 0, or the exact ones, with ξ = 0.

The link vanishes on the other family. With a gauge its inverse does too, and has the lowest modes as its largest.
"""

import math

from ..errors import InputError, SolverError
from ..mesh.geometry import volumes
from ..methods.discretization import Discretization
from ..methods.xg import XG
from ..problem.hodge_laplace import ABSENT_FIELD, with_reaction
from ..solvers.solution import Solution
from .eigensolver import OFFSET, Search, Task, nearest_of, values_of

# A target with this many times more modes below it than are wanted gets a shift. Others are reached from below.
_HIGH = 4
# With a shift s, the modes from this part of s on stand out from the kernel and from the top of the spectrum.
_CLEAR = 0.6
# A weak penalty on u gives the kernel eigenvalues of up to this multiple of ρ p² and of the lowest one.
_SOFT = 50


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
    search, wanted = (
        Search(task, problem if problem.reaction is None else with_reaction(problem, None), reaction),
        count,
    )
    while True:
        wanted = min(wanted, search.size)
        found = search.nearest(wanted, reaction)
        if len(found) < count:
            raise SolverError(
                f"The discrete problem has fewer than {count} {problem.part} modes; ask for fewer, or refine the mesh."
            )
        nearest = nearest_of(found, count, target)
        is_passed = values_of(found)[-1] - target >= target - values_of(nearest)[0]
        if is_passed or len(found) < wanted or wanted == search.size:
            return nearest
        wanted *= 2
