"""Assembled right-hand sides: those of the data, and those that a field makes."""

import functools
import math
from collections.abc import Callable, Collection

import firedrake as fd
import numpy as np
import ufl
from ufl.algorithms import expand_derivatives
from ufl.core.expr import Expr

from .._support.backend import assemble, assembler
from ..errors import InputError
from ..formulations.load import load_form
from ..formulations.terms import on_cells, with_quadrature
from ..linalg.free_unknowns import FreeUnknowns, ReducedSystem
from ..methods.discretization import Discretization, Fields
from ..methods.values import Loads, pairing
from ..problem.continuity import differentiates_jumps
from ..problem.hodge_laplace import HodgeLaplace, data_expressions
from ..problem.sources import IMPRESSED_ADVICE

# The error in the integrals of the data from which the forms that users get have a warning.
_ROUGH = 1e-3


def has_data(discretization: Discretization) -> bool:
    """Return whether the right-hand side has more than f."""
    return len(data_expressions(discretization.problem)) > 1


def assemble_loads(discretization: Discretization, f: Expr, fields: Collection[str]) -> Loads:
    """Return the right-hand side field by field, so that all formulations share its kernels."""
    loads = {}
    for name in fields if has_data(discretization) else ("u",):
        test = discretization.as_forms([name], [fd.TestFunction(discretization.spaces.of(name))])
        form = load_form(discretization, f, fields, test)
        # Firedrake cannot assemble a form that vanishes once its derivatives are taken, as for a harmonic solution.
        if not form.empty() and not expand_derivatives(form).empty():
            loads[name] = assemble(form)
    loads.setdefault("u", fd.Cofunction(discretization.spaces.of("u").dual()))
    return loads


def describe_lost_jumps(problem: HodgeLaplace) -> str | None:
    """Return a warning if a source is the derivative of something that jumps. `manufactured` has its own."""
    sources = [] if hasattr(problem, "exact") else [problem.f, *problem.impressed.values()]
    if not any(differentiates_jumps(source, problem.mesh) for source in sources):
        return None
    return (
        "The load has the derivative of a field that jumps. UFL differentiates cell by cell and takes a conditional for"
        f" constant, so the part on the jump is lost. {IMPRESSED_ADVICE}"
    )


def describe_rough_data(discretization: Discretization) -> str | None:
    """Return a warning if the usual rules, which the user's forms have, are noticeably wrong for the data."""
    resolved = discretization.with_resolved_data()
    if resolved is discretization:
        return None
    usual, better = (
        assemble_loads(each, each.problem.f, ("u",))["u"].dat.data_ro for each in (discretization, resolved)
    )
    gap, size = discretization.mesh.comm.allreduce(np.abs([usual - better, better]).reshape(2, -1).sum(axis=1))
    if gap <= _ROUGH * size:
        return None
    return (
        f"The rules of these forms miss {gap / size:.0e} of the data, which are rough inside some cells. xg.solve"
        " subdivides those; here, refine the mesh or fit it to the jumps."
    )


def check_finite(discretization: Discretization, loads: Loads) -> None:
    """Raise unless the loads are finite."""
    if discretization.anywhere(not all(np.isfinite(load.dat.data_ro).all() for load in loads.values())):
        raise InputError(
            f"f {'or the boundary data are' if has_data(discretization) else 'is'} not finite everywhere; look for a"
            " division by zero, or a root or logarithm of a negative number."
        )


class LinearForm:
    """Takes the values of one unknown to a load for the same unknown, by a bilinear `form`."""

    def __init__(self, discretization: Discretization, name: str, form: Callable[[Fields, Fields], ufl.Form]) -> None:
        self.name = name
        self.space = discretization.spaces.of(name)
        self._discretization = discretization
        self._form = form
        self._value = fd.Function(self.space)

    def form(self, value: fd.Function | fd.Argument) -> ufl.Form:
        """Return the form for a Function, or for the trial function."""
        discretization = self._discretization
        trial, test = (discretization.as_forms([self.name], [each]) for each in (value, fd.TestFunction(self.space)))
        return with_quadrature(self._form(trial, test), discretization)

    @functools.cached_property
    def _assemble(self) -> Callable[[], fd.Cofunction]:
        return assembler(self.form(self._value))

    def __call__(self, value: fd.Function) -> fd.Cofunction:
        value.dat.copy(self._value.dat)
        return self._assemble()


class Mass(LinearForm):
    """Takes the unknown u to the linear form (βu, ·)."""

    def __init__(self, discretization: Discretization) -> None:
        weight = discretization.materials.storage

        def product(trial: Fields, test: Fields) -> ufl.Form:
            return on_cells(weight.times(trial["u"]) if weight else trial["u"], test["u"])

        super().__init__(discretization, "u", product)

    def norm(self, u: fd.Function) -> float:
        """Return the root of (βu, u)."""
        return math.sqrt(max(pairing(self(u), u), 0))

    def inverse(self, moments: fd.Cofunction) -> fd.Function:
        """Return the u of a linear form (βu, ·)."""
        system = ReducedSystem(self.form(fd.TrialFunction(self.space)), FreeUnknowns(self.space, []), {})
        return system.solve(moments)[0]
