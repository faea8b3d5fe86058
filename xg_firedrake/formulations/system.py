"""A formulation as a linear variational problem."""

import functools
from collections.abc import Sequence

import firedrake as fd
import ufl

from .._support.choices import Norm
from ..methods.discretization import Discretization, Fields
from ..methods.fields import MEAN_FIELDS
from ..methods.hybridization import HYBRID, hybrid_links, keeps_means
from .conforming import conforming_form
from .constraints import boundary_conditions
from .hybrid import hybrid_form, keeps_flux, residual_form
from .inner_products import cell_product, check_product, norm_weights
from .load import load_form
from .terms import robin_term, total, with_quadrature
from .uncondensed import KEPT, uncondensed_form

FORMULATIONS = (*KEPT, *HYBRID)


CONFORMING = "conforming"


def unknowns(discretization: Discretization, formulation: str, in_residual: bool = False) -> tuple[str, ...]:
    """Return the names of a formulation's unknowns, or of its `residual_form`: those on cells, then those on faces."""
    cells, checks = discretization.cell_fields, discretization.check_fields
    if formulation == CONFORMING:
        return tuple(name for name in cells if name != discretization.derived_field)
    if formulation in KEPT:
        return (*cells, *(name for name in checks if name in KEPT[formulation]))
    links = hybrid_links(formulation, discretization.links)
    fluxes = [hybrid.flux for hybrid in links if not in_residual or keeps_flux(discretization, hybrid)]
    return (*cells, *(MEAN_FIELDS if fluxes and keeps_means(formulation, discretization) else ()), *fluxes)


class System:
    """The forms of one formulation, with the attributes of `xg.Forms`. Nothing checks that the method allows it."""

    def __init__(
        self,
        discretization: Discretization,
        formulation: str,
        in_residual: bool = False,
        extra: Sequence[fd.FunctionSpace] = (),
    ) -> None:
        self._discretization, self.formulation = discretization, formulation
        self._in_residual, self.fields = in_residual, unknowns(discretization, formulation, in_residual)
        spaces = [*map(discretization.spaces.of, self.fields), *extra]
        self.space = fd.MixedFunctionSpace(spaces) if len(spaces) > 1 else spaces[0]
        self.penalties = discretization.scaled_penalties
        self.trial, self.test = self.split(fd.TrialFunction(self.space)), self.split(fd.TestFunction(self.space))

    def split(self, function: fd.Function) -> Fields:
        """Return a Function in `space` as differential forms by name, like `trial`."""
        parts = fd.split(function) if len(self.space) > 1 else [function]
        return self._discretization.as_forms(self.fields, parts[: len(self.fields)])

    @functools.cached_property
    def a(self) -> ufl.Form:
        """The symmetric bilinear form."""
        discretization = self._discretization
        if discretization.conforming:
            form = conforming_form(discretization, self.trial, self.test, eliminate=self.formulation == CONFORMING)
        else:
            make = uncondensed_form if self.formulation in KEPT else residual_form if self._in_residual else hybrid_form
            form = make(discretization, self.formulation, self.trial, self.test)
        return with_quadrature(form + robin_term(discretization, self.trial, self.test), discretization)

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
        """The inner product of the paper's mesh-dependent norm, for the seven-, four- and three-field forms."""
        return total(norm_parts(self, "paper"))

    def __repr__(self) -> str:
        return f"Forms({self.formulation!r}: {', '.join(self.fields)})"


def norm_parts(system: System, norm: Norm) -> tuple[ufl.Form, ufl.Form]:
    """Return the inner product of a norm on the cell fields of a system, and that on its check variables."""
    discretization = discretization_of(system)
    arguments = discretization, norm_weights(discretization, norm), system.trial, system.test
    of_cells = with_quadrature(cell_product(*arguments), discretization)
    return of_cells, with_quadrature(check_product(*arguments), discretization)


def discretization_of(system: System) -> Discretization:
    """Return what a system is built from."""
    return system._discretization
