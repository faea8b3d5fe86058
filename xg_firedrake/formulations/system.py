"""A formulation as a linear variational problem."""

import functools

import firedrake as fd
import ufl

from ..errors import require_choice
from ..methods.fields import flux_name
from ..methods.resolution import Method
from ..problem.hodge_laplace import HodgeLaplace
from .admissibility import CONFORMING, FORMULATIONS, check_formulation
from .conforming import conforming_form
from .constraints import boundary_conditions
from .discretization import MEAN_FIELDS, Discretization, Fields
from .hybrid import HYBRID, SEMI_HYBRID, hybrid_form, semi_hybrid_form
from .load import load_form
from .norms import paper_product
from .uncondensed import KEPT, uncondensed_form


def unknowns(discretization: Discretization, formulation: str) -> tuple[str, ...]:
    """Return the names of a formulation's unknowns: first those on cells, then those on faces."""
    cells, checks = discretization.cell_fields, discretization.check_fields
    if formulation == CONFORMING:
        return tuple(name for name in cells if name != discretization.derived_field)
    if formulation in KEPT:
        return (*cells, *(name for name in checks if name in KEPT[formulation]))
    if formulation == SEMI_HYBRID:
        links = (link for link in discretization.links if link.partner != discretization.derived_field)
        return (*cells, *(flux_name(link.jump_of_partner) for link in links))
    means = MEAN_FIELDS if (formulation, discretization.k) == ("flux", 0) else ()
    return (*cells, *means, *(flux_name(check) for check in HYBRID[formulation] if check in checks))


class Forms:
    """The UFL forms of one formulation, to assemble or extend: ``solve(forms.a == forms.L, w, bcs=forms.bcs)``.

    `formulation` is one of those of `solve`, by default "three". An `AFW` method has by default its two fields, and
    with "three" also the derivative of u. `LocalSolvers` condenses the forms of "flux" and "trace", and they can
    also be assembled as they are. Harmonic forms are not taken out: at k = 0, for instance, the constants are in the
    kernel of `a` and `L` keeps the mean of f.

    Attributes:
        formulation: The name of the formulation.
        fields: The names of the unknowns, in the order of `space`.
        space: The mixed function space.
        trial, test: The trial and test functions by name, as `exterior.KForm` objects. Absent fields are zero.
        penalties: The penalties "a", "b", "c", "d" that occur, as Functions on the faces.
    """

    def __init__(self, problem: HodgeLaplace, method: Method, formulation: str | None = None) -> None:
        discretization = Discretization(problem, method)
        if formulation is None:
            formulation = CONFORMING if discretization.conforming else "three"
        require_choice("formulation", formulation, (CONFORMING, "three") if discretization.conforming else FORMULATIONS)
        check_formulation(discretization, CONFORMING if discretization.conforming else formulation)
        self._set_up(discretization, formulation)

    @classmethod
    def _of(cls, discretization: Discretization, formulation: str) -> "Forms":
        forms = cls.__new__(cls)
        forms._set_up(discretization, formulation)
        return forms

    def _set_up(self, discretization: Discretization, formulation: str) -> None:
        self._discretization, self.formulation = discretization, formulation
        self.fields = unknowns(discretization, formulation)
        spaces = [discretization.function_space(name) for name in self.fields]
        self.space = fd.MixedFunctionSpace(spaces) if len(spaces) > 1 else spaces[0]
        self.penalties = discretization.penalties
        self.trial, self.test = self.split(fd.TrialFunction(self.space)), self.split(fd.TestFunction(self.space))

    def split(self, function: fd.Function) -> Fields:
        """Return a Function in `space` as differential forms by name, like `trial`."""
        return self._discretization.as_forms(self.fields, fd.split(function) if len(self.fields) > 1 else [function])

    @functools.cached_property
    def a(self) -> ufl.Form:
        """The symmetric bilinear form."""
        if self._discretization.conforming:
            return conforming_form(
                self._discretization, self.trial, self.test, eliminate=self.formulation == CONFORMING
            )
        if self.formulation == SEMI_HYBRID:
            return semi_hybrid_form(self._discretization, self.trial, self.test)
        return (uncondensed_form if self.formulation in KEPT else hybrid_form)(
            self._discretization, self.formulation, self.trial, self.test
        )

    @functools.cached_property
    def L(self) -> ufl.Form:
        """The right-hand side, −(f, v) and the terms of the boundary data."""
        return load_form(self._discretization, self._discretization.problem.f, self.fields, self.test)

    @functools.cached_property
    def bcs(self) -> list[fd.DirichletBC]:
        """The conditions that remove face unknowns from the boundary, or give a conforming method's traces."""
        return boundary_conditions(self._discretization, self.space, self.fields)

    @functools.cached_property
    def norm(self) -> ufl.Form:
        """The inner product of the paper's mesh-dependent norm, for "three" and for the regime's four-field form."""
        return paper_product(self._discretization, self.trial, self.test)

    def __repr__(self) -> str:
        return f"Forms({self.formulation!r}: {', '.join(self.fields)})"
