"""The inverse of a seven-, four- or three-field matrix, by the condensed solver.

With the cell fields y and the check variables c, the matrix is [[A, Cᵀ], [C, D]]. D has one block for each face, and
A − Cᵀ D⁻¹ C is the three-field matrix, which one condensed solve inverts.
"""

import firedrake as fd
import ufl
from firedrake.petsc import PETSc

from ..formulations.system import System, discretization_of
from ..formulations.terms import signed, total
from ..formulations.uncondensed import check_coupling
from ..linalg.free_unknowns import FreeUnknowns
from ..linalg.ksp import Goal
from ..mesh.geometry import is_flat
from ..methods.discretization import Discretization
from ..methods.values import join, separate
from ..problem.hodge_laplace import with_more_reaction
from ..solvers.admissibility import is_allowed
from ..solvers.operator import SolutionOperator, prepare
from ..solvers.request import Request
from .face_blocks import face_blocks
from .pencil import Solve

# With harmonic forms the matrix may be singular, so it gets this reaction, relative to the lowest eigenvalue. The
# pencil corrects each solution once, which leaves the square of it.
_REACTION = 1e-5


def condenses(discretization: Discretization) -> bool:
    """Return whether the method hybridizes, and is known to be regular. On curved cells the forms differ."""
    if discretization.conforming or discretization.assumptions.broken or not is_flat(discretization.mesh):
        return False
    return is_allowed(discretization, "trace")


def _coupling(forms: System) -> ufl.Form:
    """Return the form of [[0, Cᵀ], [C, 0]], whose product costs a fraction of the whole matrix's."""
    discretization = discretization_of(forms)
    names = discretization.check_fields
    return total(signed(name, check_coupling(discretization, name, forms.trial, forms.test)) for name in names)


class _Inverse:
    """Eliminates the check variables, solves for the cell fields, and substitutes back."""

    def __init__(
        self, forms: System, matrix: PETSc.Mat, free: FreeUnknowns, operator: SolutionOperator, goal: Goal
    ) -> None:
        self._goal = goal
        self._discretization = discretization_of(forms)
        self._fields = forms.fields
        self._free = free
        self._operator = operator
        self._has_checks = len(forms.fields) > len(self._discretization.cell_fields)
        if self._has_checks:
            self._inverse_of_d = face_blocks(matrix, forms, free, inverted=True)
            self._coupling = free.operator(_coupling(forms))
        self._load = fd.Cofunction(forms.space.dual())
        self._values = fd.Function(forms.space)

    def _solve_three_fields(self, b: PETSc.Vec, x: PETSc.Vec) -> None:
        cell_fields = self._discretization.cell_fields
        loads = separate(self._discretization, self._fields, self._free.extend(b, self._load))
        values, _, _ = self._operator.apply({name: loads[name] for name in cell_fields}, goal=self._goal)
        join(self._values, self._fields, {name: values[name] for name in cell_fields})
        self._free.restrict(self._values, x)

    def __call__(self, b: PETSc.Vec, x: PETSc.Vec) -> None:
        if not self._has_checks:
            return self._solve_three_fields(b, x)
        self._solve_three_fields(b - self._coupling * (self._inverse_of_d * b), x)
        x.axpy(1, self._inverse_of_d * (b - self._coupling * x))


def condensed_inverse(forms: System, matrix: PETSc.Mat, free: FreeUnknowns, tolerance: float) -> Solve:
    """Return a solver for the `matrix` of `forms` on the `free` unknowns. The caller checks what it finds with it."""
    discretization = discretization_of(forms)
    problem = discretization.problem
    if discretization.harmonic_count:
        problem = with_more_reaction(problem, _REACTION * discretization.materials.rate_scale(discretization.length))
    operator = prepare(problem, discretization.method, Request(solver_parameters="direct"), deflated=())
    return _Inverse(forms, matrix, free, operator, Goal(harmless=tolerance))
