"""The assembled right-hand side."""

from collections.abc import Collection

import firedrake as fd
import numpy as np
from ufl.algorithms import expand_derivatives
from ufl.core.expr import Expr

from .._support.backend import assemble
from ..errors import InputError
from ..formulations.load import load_form
from ..mesh.geometry import volumes
from ..methods.discretization import Discretization
from ..methods.values import Loads
from ..problem.continuity import differentiates_jumps
from ..problem.hodge_laplace import HodgeLaplace, data_expressions
from ..problem.sources import IMPRESSED_ADVICE
from .null_space import HarmonicForms
from .round_off import NOTICEABLE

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


def describe_removed_mean(
    problem: HodgeLaplace, harmonics: HarmonicForms, loads: list[fd.Cofunction], harmonic: fd.Function
) -> str | None:
    """Return a warning if the load of a scalar problem had a mean that the boundary conditions cannot balance.

    `loads` are the terms that made up the load of u.
    """
    if not harmonics.count or 0 < problem.k < problem.n:
        return None
    removed = harmonics.mass(harmonic).dat.data_ro
    of_loads = sum(np.abs(load.dat.data_ro).sum() for load in loads)
    sums = np.array([np.abs(removed).sum(), of_loads, removed.sum(), volumes(problem.mesh).sum()])
    size, size_of_load, integral, volume = problem.mesh.comm.allreduce(sums)
    if size <= NOTICEABLE * size_of_load:
        return None
    simple = harmonics.pinned and not problem.weights and problem.boundary is None
    what = f"its mean, {integral / volume:.6g}," if simple else "its mean on each piece, less the outflow,"
    return f"For k = {problem.k} the load must have mean zero here, so {what} was removed. It is in solution.harmonic."
