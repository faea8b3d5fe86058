"""A formulation as a linear variational problem."""

import functools

import firedrake as fd
import ufl

from ..methods.xg import XG
from ..problem import HodgeLaplace
from .admissibility import choose_formulation
from .discretization import FLUX_FIELDS, MEAN_FIELDS, Discretization, Fields, face_field
from .hybrid import flux_form
from .load import load_form
from .uncondensed import KEPT, uncondensed_form


def _unknowns(discretization: Discretization, formulation: str) -> tuple[str, ...]:
    cells, checks = discretization.cell_fields, discretization.check_fields
    if formulation in KEPT:
        return (*cells, *(name for name in checks if name in KEPT[formulation]))
    fluxes = (name for name, check in FLUX_FIELDS.items() if check in checks)
    return (*cells, *(MEAN_FIELDS if discretization.k == 0 else ()), *fluxes)


def boundary_conditions(space: fd.MixedFunctionSpace, names: tuple[str, ...]) -> list[fd.DirichletBC]:
    """Return the conditions that set the starred variables among `names` to zero on the boundary."""
    fields = map(face_field, names)
    return [fd.DirichletBC(space.sub(i), 0, "on_boundary") for i, field in enumerate(fields) if field and field.normal]


class Forms:
    """The UFL forms of one formulation, to assemble or extend: ``solve(forms.a == forms.L, w, bcs=forms.bcs)``.

    The forms of "flux" are written from inside one cell, for Slate; `LocalSolvers` condenses them. At k = 0 the
    constants are in the kernel of `a`, and `L` keeps the mean of f.

    Attributes:
        formulation: The name of the formulation.
        fields: The names of the unknowns, in the order of `space`.
        space: The mixed function space.
        trial, test: The trial and test functions by name, as `exterior.KForm`s. Absent fields are zero.
        penalties: The penalties "a", "b", "c", "d" that occur, as Functions on the faces.
    """

    def __init__(self, problem: HodgeLaplace, method: XG, formulation: str = "three") -> None:
        self._discretization = discretization = Discretization(problem, method)
        self.formulation = choose_formulation(discretization, formulation)
        self.fields = _unknowns(discretization, self.formulation)
        self.space = discretization.mixed_space(self.fields)
        self.penalties = discretization.penalties
        self.trial = discretization.as_forms(self.fields, fd.TrialFunctions(self.space))
        self.test = discretization.as_forms(self.fields, fd.TestFunctions(self.space))

    @functools.cached_property
    def a(self) -> ufl.Form:
        """The symmetric bilinear form."""
        if self.formulation in KEPT:
            return uncondensed_form(self._discretization, self.formulation, self.trial, self.test)
        return flux_form(self._discretization, self.trial, self.test)

    @functools.cached_property
    def L(self) -> ufl.Form:
        """The right-hand side −(f, v)."""
        problem = self._discretization.problem
        return load_form(problem.f, self.test["u"].proxy, problem.mesh, self._discretization.spaces["u"].degree)

    @functools.cached_property
    def bcs(self) -> list[fd.DirichletBC]:
        """The conditions that remove the starred unknowns from the boundary."""
        return boundary_conditions(self.space, self.fields)

    def split(self, function: fd.Function) -> Fields:
        """Return a Function in `space` as differential forms by name, like `trial`."""
        return self._discretization.as_forms(self.fields, function.subfunctions)

    def __repr__(self) -> str:
        return f"Forms({self.formulation!r}: {', '.join(self.fields)})"
