"""The eigenpairs of one shifted operator, by SLEPc's iteration with its inverse."""

import dataclasses
import functools
from collections.abc import Sequence
from typing import NamedTuple

import firedrake as fd
import numpy as np
from firedrake.petsc import PETSc

from .._support.timing import counting
from ..condensation.conditioning import advice
from ..errors import SolverError
from ..linalg.ksp import Convergence, Goal
from ..methods.discretization import Discretization
from ..methods.fields import cell_fields
from ..methods.resolution import Method
from ..methods.values import Values, plain_u
from ..problem.hodge_laplace import HodgeLaplace, with_load
from ..solvers.inverse import Inverse
from ..solvers.operator import prepare
from ..solvers.request import Request
from ..solvers.solution import Discrete, Solution, discrete
from ..solvers.solver import as_solution

# About the number of loads that an eigenproblem takes.
_SOLVES = 100
# The shift lies this far beside the target, which may be an eigenvalue to all digits.
OFFSET = 1.00317
# A vector is of the other family if the multiplier of the gauge balances this share of it.
_FOREIGN = 0.3


class Task(NamedTuple):
    """What the user has asked for: the problem without its data, and how it is solved."""

    problem: HodgeLaplace
    method: Method
    request: Request
    tolerance: float


def eigenvalues_of(solutions: Sequence[Solution]) -> np.ndarray:
    """Return the eigenvalues."""
    return np.array([solution.eigenvalue for solution in solutions])


def nearest_of(solutions: Sequence[Solution], count: int, target: float) -> list[Solution]:
    """Return the `count` eigenpairs that are nearest to a target, in ascending order."""
    ascending = sorted(solutions, key=lambda solution: solution.eigenvalue or 0)
    return [ascending[i] for i in sorted(np.argsort(np.abs(eigenvalues_of(ascending) - target), kind="stable")[:count])]


@dataclasses.dataclass
class Search:
    """The eigenpairs of a problem whose eigenvalues are those of the task less a `shift`.

    Attributes:
        known: Eigenpairs that are left out.
        kernel: The eigenvalue of the shifted problem on the kernel of one link, if it has that. Adding a multiple of
            the identity to the inverse takes it out.
        is_below: Whether the shift lies below all that is sought, and above nothing but that kernel.
    """

    task: Task
    shifted: HodgeLaplace
    shift: float
    known: Sequence[Solution] = ()
    kernel: float | None = None
    is_below: bool = False

    def __post_init__(self) -> None:
        task = self.task
        self._operator = prepare(self.shifted, task.method, task.request, _SOLVES, deflated=() if self.known else None)
        self._discretization = self._operator.discretization
        if self.shifted is not task.problem:
            self._discretization = Discretization(task.problem, task.method)
        self._is_two_sided = self._operator.discretization.materials.is_indefinite and not self.is_below
        self._addend = 0.0 if self.kernel is None else -1 / self.kernel
        self.size = self._operator.null_space.mass.space.dim() - self._operator.null_space.count - len(self.known)

    def harmonic_forms(self) -> list[Solution]:
        """Return the eigenpairs at the shift."""
        null_space = self._operator.null_space
        convergence = Convergence(round_off=null_space.round_off)
        return [
            self._solution(0.0, {"u": values["u"]}, fd.Function(null_space.mass.space), convergence)
            for values in null_space.basis
        ]

    def _solution(self, value: float, values: Values, harmonic: fd.Function, convergence: Convergence) -> Solution:
        discretization, eigenvalue = self._discretization, value + self.shift
        # A field that was not solved for vanishes, unless it is the derivative that a conforming method has eliminated.
        is_derived = (
            discretization.conforming
            and value
            and discretization.derived_field in self._operator.discretization.cell_fields
        )
        names = cell_fields(discretization.n, discretization.k).keys() - {
            discretization.derived_field if is_derived else None
        }
        values = {name: fd.Function(discretization.spaces.of(name), name=name) for name in sorted(names)} | values
        problem = with_load(self.task.problem, fd.Constant(eigenvalue) * plain_u(discretization, values["u"]))
        fields = Discrete(discretization.with_data(problem), values)
        solution = as_solution(self._operator, problem, fields, harmonic, convergence)
        solution.eigenvalue = eigenvalue
        return solution

    def _largest(self, inverse: Inverse, count: int, target: float, least: float) -> list[tuple[float, PETSc.Vec]]:
        """Return the `count` pairs (θ, x) whose 1/θ are nearest to the target, or none if those may lie below `least`.

        One Krylov space can miss copies of a multiple eigenvalue, so the search goes on until none is left.
        """
        tolerance, addend = self.task.tolerance, self._addend
        given = [inverse.as_vector(discrete(solution).unknowns["u"]) for solution in self.known]
        largest = functools.partial(inverse.largest, by_magnitude=self._is_two_sided)
        pairs = largest(count, given, tolerance)
        while True:
            pairs.sort(key=lambda pair: abs(1 / pair[0] - target))
            reach = abs(1 / pairs[count - 1][0] - target)
            if target - reach < least:
                return []
            far = reach + abs(target)
            needed = min(abs(addend + 1 / far), abs(addend - 1 / far))
            known = given + [vector for _, vector in pairs]
            if len(pairs) >= self.size - 1:
                break
            # A rough value shows whether the rest of the spectrum stays clear.
            rough = largest(1, known, 1e-3)
            if not rough or abs(addend + rough[0][0]) < (1 - 1e-2) * needed:
                break
            more = largest(1, known, tolerance)
            if abs(addend + more[0][0]) <= (1 + 10 * tolerance) * needed:
                break
            pairs += more
        return pairs[:count]

    def nearest(self, count: int, target: float, least: float = -np.inf) -> list[Solution]:
        """Return the `count` eigenpairs that are nearest to a target, without the `harmonic_forms`, ascending.

        There are fewer if a gauge leaves no more, and none if those asked for may lie below `least`.
        """
        tolerance = self.task.tolerance
        with counting("Eigenvalues") as count_solve:
            inverse = Inverse(self._operator, Goal(harmless=tolerance), count_solve, self._addend)
            pairs = self._largest(inverse, count, target - self.shift, least - self.shift)
        pairs.sort(key=lambda pair: 1 / pair[0])
        results = [inverse.checked(theta, vector, tolerance) for theta, vector in pairs]
        results = [result for result in results if result[-1].unbalanced < _FOREIGN]
        thetas = np.array([1 / result[0] for result in results])
        if results and (np.abs(thetas) if self._is_two_sided else thetas).min() <= 1e-13 * np.abs(thetas).max():
            raise SolverError(
                f"The discrete problem has fewer than {count} positive eigenvalues within 1e13 of the lowest; ask for"
                f" fewer, or {advice(self._operator.discretization)}."
            )
        return [self._solution(*result) for result in results]
