"""Eigenvalues of the Hodge Laplacian: the lowest, or those near a target."""

import dataclasses
import warnings
from typing import Unpack

import firedrake as fd
import numpy as np

from .._support.choices import Part
from ..errors import InputError, XGWarning, require_finite, require_integer, require_positive, require_type
from ..mesh.geometry import extent
from ..methods.discretization import Discretization
from ..methods.resolution import Method
from ..methods.xg import XG
from ..problem.hodge_laplace import (
    ABSENT_FIELD,
    HodgeLaplace,
    separated_part,
    with_more_reaction,
    with_part,
    with_reaction,
    without_data,
)
from ..solvers.adjoint import not_differentiable
from ..solvers.request import Request, SolverOptions
from ..solvers.solution import Solution, discrete
from .eigensolver import OFFSET, Search, Task, eigenvalues_of, nearest_of
from .families import WhitneyModes, in_one_family

# An eigenvalue is known to the tolerance times its distance from the target. That may be this part of the value.
_DIGITS = 1e-4


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Spectrum:
    """Eigenpairs in ascending order, each eigenvalue as often as its multiplicity. Harmonic forms come first, with 0.

    Attributes:
        values: The eigenvalues.
        functions: The eigenfunctions u, orthonormal in the product (βu, v).
        solutions: The same, each as the `Solution` for the load λu, with σ and ξ.
    """

    values: np.ndarray
    functions: tuple[fd.Function, ...]
    solutions: tuple[Solution, ...]

    def __repr__(self) -> str:
        return f"Spectrum({', '.join(f'{value:.8g}' for value in self.values)})"


def _solutions(task: Task, count: int, near: float | None) -> list[Solution]:
    """Return the eigenpairs of the whole operator in ascending order. Only its part "all" has the harmonic forms."""
    problem, discretization = task.problem, Discretization(task.problem, task.method)
    floor, zeros = min(discretization.materials.reaction_range[0], 0), discretization.harmonic_count
    with_harmonic = problem.part == "all"
    if count > (size := discretization.spaces.of("u").dim()) - zeros * (not with_harmonic):
        raise InputError(f"count is {count}, but u has only {size} unknowns; ask for fewer or refine the mesh.")
    target = floor if near is None else max(near, floor)
    is_low = target - floor < discretization.materials.rate_scale(extent(problem.mesh))
    shift = floor if is_low else floor + OFFSET * (target - floor)
    # Only the operator without a shift knows its harmonic forms, whose discrete eigenvalues are merely small.
    harmonic = Search(task, problem, 0.0).harmonic_forms() if shift and zeros else []
    search = Search(task, with_more_reaction(problem, -shift) if shift else problem, shift, harmonic)
    at_shift = search.harmonic_forms() if with_harmonic else []
    wanted = min(count - len(at_shift) * (target == floor), search.size)
    found = [*harmonic * with_harmonic, *at_shift, *(search.nearest(wanted, target) if wanted > 0 else ())]
    return nearest_of(found, count, target)


def _warn_of_locking(task: Task, lowest: Solution) -> None:
    """Warn if the weak penalty, which is sized for eigenvalues of 1/L² and more, has raised a far lower one."""
    discretization = discrete(lowest).discretization
    least, largest = discretization.materials.reaction_range
    value = (lowest.eigenvalue or 0) - least
    is_low = 0 < value < discretization.materials.rate_scale(discretization.length)
    has_dirichlet = discretization.boundary.has_dirichlet
    is_comparable = (
        least == largest and not has_dirichlet and ABSENT_FIELD.get(task.problem.part) != discretization.derived_field
    )
    if discretization.conforming or discretization.is_scalar or not is_low or not is_comparable:
        return
    if WhitneyModes(Discretization(with_reaction(task.problem, None), task.method)).below(value / 2) > 0:
        warnings.warn(
            f"The conforming method has an eigenvalue far below {lowest.eigenvalue:.3g}, which the weak penalty has"
            " raised, as it does at a thin neck. Use a smaller rho or xg.AFW, or refine the mesh there.",
            XGWarning,
            stacklevel=4,
        )


@not_differentiable("xg.eigenpairs", has_numbers=True)
def eigenpairs(
    problem: HodgeLaplace,
    method: Method | None = None,
    count: int = 6,
    *,
    part: Part = "all",
    near: float | None = None,
    tolerance: float = 1e-9,
    **solver_options: Unpack[SolverOptions],
) -> Spectrum:
    """Return the `Spectrum` of the `count` lowest eigenvalues. The problem's load and boundary data are ignored.

    Args:
        part: "coexact" for the Maxwell modes, which have σ = 0, and "exact" for those with ξ = 0. Neither has the
            harmonic forms. The weight of the field that vanishes has no effect, and need not be given. The default is
            the problem's own part.
        near: Return the eigenvalues that are nearest to this one, in place of the lowest.
        tolerance: A bound on the relative residual of each eigenpair.
        solver_options: Further arguments go to the `Solver` with whose inverse SLEPc iterates.
    """
    require_type("problem", problem, HodgeLaplace)
    count, tolerance = require_integer("count", count, 1), require_positive("tolerance", tolerance)
    near = None if near is None else require_finite("near", near)
    if "all" not in (part, problem.part) and part != problem.part:
        raise InputError(f"The problem has part={problem.part!r}, so it has no {part} modes; leave part out.")
    problem = with_part(without_data(problem), problem.part if part == "all" else part)
    task = Task(problem, method or XG(), Request.of(solver_options), tolerance)
    solutions = (_solutions if separated_part(problem) == "all" else in_one_family)(task, count, near)
    values = eigenvalues_of(solutions)
    if (
        near is not None
        and (highest := np.abs(values).max())
        and min(tolerance, 1e-9) * (near - highest) > _DIGITS * highest
    ):
        raise InputError(
            f"near={near:g} lies so far above all eigenvalues of the discrete problem that they cannot be told apart"
            " from there. Check its units, which are those of ω², or refine the mesh."
        )
    positive = [solution for solution in solutions if solution.eigenvalue]
    if near is None and positive:
        _warn_of_locking(task, positive[0])
    return Spectrum(values, tuple(solution.u for solution in solutions), tuple(solutions))
