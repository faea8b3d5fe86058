"""Two corrections of a solution in the kernel of a part of the operator, each by further solves."""

import math
from collections.abc import Sequence

import firedrake as fd
import numpy as np
import ufl

from ..formulations.conforming import derived_value
from ..formulations.load import impressed_load
from ..formulations.terms import reaction
from ..linalg.ksp import ACCURATE
from ..methods.discretization import Discretization, Fields
from ..methods.fields import Link
from ..methods.values import Loads, Values, add, constant_u, pairing
from ..problem.hodge_laplace import HodgeLaplace, boundary_expressions
from .loads import LinearForm
from .null_space import TOLERANCE, NullSpace

# From this relative error on there is a warning.
_DOUBTFUL = 1e-2


def _as_impressed(discretization: Discretization, link: Link) -> LinearForm:
    """Return the map from a solution to the load of its own σ or ξ as an impressed field."""
    is_eliminated = discretization.conforming and link.partner == discretization.derived_field

    def form(trial: Fields, test: Fields) -> ufl.Form:
        own = derived_value(discretization, link, trial) if is_eliminated else trial[link.partner]
        return impressed_load(discretization, discretization.as_forms([], []) | {link.partner: own}, test)

    return LinearForm(discretization, "u" if is_eliminated else link.partner, form)


class Gauge:
    """Makes a field the multiplier of a gauge, as σ is for δ(βu) = 0.

    Both links give ασ = −δ(βu), with a σ that does not depend on α. With that σ impressed, the same σ solves the
    equations again, and δ(βu) vanishes.
    """

    def __init__(self, discretization: Discretization, field: str) -> None:
        self._discretization = discretization
        forms = {link.partner: _as_impressed(discretization, link) for link in discretization.links}
        self._multiplier = forms.pop(field)
        (self._other,) = forms.values()

    def load(self, values: Values) -> tuple[Loads, float]:
        """Return the load of the second solve, from the solution of the first, and the work of the multiplier."""
        name = self._multiplier.name
        load = self._multiplier(values[name])
        return {name: load}, abs(pairing(load, values[name]))

    def share(self, work: float, values: Values, null_space: NullSpace) -> float:
        """Return the part of the load that the multiplier balances, in the norm that is dual to the energy."""
        other = values[self._other.name]
        rest = abs(pairing(self._other(other), other))
        rest += self._discretization.lowest_eigenvalue * null_space.mass.norm(values["u"]) ** 2
        return math.sqrt(work / (work + rest)) if work else 0.0


class Deflation:
    """Takes the small eigenvalues λ of the harmonic forms h out of an operator that has a reaction κ.

    They would be added to κ. The right operator is that less Σ λ (βh, ·)(βh, ·), and by Woodbury's formula its solution
    differs by solutions for the loads h. Their factors follow from the equation tested with h: (κβu, h) = (βf, h).
    Where λ is zero, that removes the round-off of a nearly singular matrix.
    """

    def __init__(
        self,
        discretization: Discretization,
        basis: Sequence[Values],
        null_space: NullSpace,
    ) -> None:
        """`basis` has the harmonic forms without the reaction, and `null_space` those that it leaves."""
        times_reaction = LinearForm(discretization, "u", lambda trial, test: reaction(discretization, trial, test))
        self._basis = _beyond(basis, null_space)
        self._tests = [times_reaction(form["u"]) for form in self._basis]
        self._duals = [null_space.mass(form["u"]) for form in self._basis]
        self._responses = [null_space.orthogonal_solution({"u": dual}, {}, ACCURATE)[0] for dual in self._duals]
        self._matrix = np.array([[pairing(test, z["u"]) for z in self._responses] for test in self._tests])
        self._sizes = np.array([null_space.mass.norm(response["u"]) for response in self._responses])
        self._null_space = null_space
        self._discretization = discretization
        self._error = np.finfo(float).eps if constant_u(discretization) is not None else TOLERANCE

    def correct(self, loads: Loads, fixed: Values, values: Values) -> float:
        """Change the solution for loads with the sign of −(βf, v), of which some values are `fixed`.

        Returns the relative error that those of the forms may cause, since the load along them is divided by κ.
        """
        gaps, doubts = np.zeros((2, len(self._basis)))
        for i, (form, test) in enumerate(zip(self._basis, self._tests, strict=True)):
            terms = [loads[name].dat.data_ro * form[name].dat.data_ro for name in form if name in loads]
            gaps[i] = -sum(term.sum() for term in terms)
            doubts[i] = self._error * sum(np.abs(term).sum() for term in terms)
            gaps[i] -= np.vdot(test.dat.data_ro, values["u"].dat.data_ro - (fixed["u"].dat.data_ro if fixed else 0))
        gaps, doubts = self._discretization.mesh.comm.allreduce(np.array([gaps, doubts]))
        for factor, response in zip(np.linalg.solve(self._matrix, gaps), self._responses, strict=True):
            for name in filter(response.__contains__, values):
                add(values[name], factor, response[name])
        size = self._null_space.mass.norm(values["u"])
        return float(np.abs(np.linalg.solve(self._matrix, doubts)) @ self._sizes / size) if size else 0.0

    def harmonic_error(self, u: fd.Function) -> float:
        """Return λ/κ times the share of the harmonic forms in u.

        For a solution with boundary data the load holds λ (βu, h), which only the operator with its λ balances.
        """
        ratios = -np.linalg.inv(self._matrix) - np.eye(len(self._matrix))
        errors = ratios @ [pairing(dual, u) for dual in self._duals]
        size = self._null_space.mass.norm(u)
        return float(np.linalg.norm(errors) / size) if size else 0.0

    def strip(self, values: Values) -> None:
        """Take out the small σ and ξ of the discrete harmonic forms, which 1/κ has magnified. The true ones vanish."""
        for form, dual in zip(self._basis, self._duals, strict=True):
            amplitude = pairing(dual, values["u"])
            for name in sorted({"sigma", "xi"} & form.keys() & values.keys()):
                add(values[name], -amplitude, form[name])

    def strip_transposed(self, loads: Loads) -> Loads:
        """Return the linear forms that give on a solution what `loads` give on it after `strip`."""
        of_u = loads["u"].copy(deepcopy=True)
        for form, dual in zip(self._basis, self._duals, strict=True):
            names = sorted({"sigma", "xi"} & form.keys() & loads.keys())
            add(of_u, -sum(pairing(loads[name], form[name]) for name in names), dual)
        return loads | {"u": of_u}


def describe_harmonic_error(problem: HodgeLaplace, error: float) -> str | None:
    """Return a warning if the relative `error` along the harmonic forms matters, which it does with boundary data."""
    if error < _DOUBTFUL or not boundary_expressions(problem):
        return None
    return (
        "The domain has a hole, and along its harmonic forms the boundary data meet only the reaction, or the time"
        f" derivative. That may have changed u by {min(error, 1):.0%} of its size. Use a smaller rho, or xg.AFW."
    )


def _beyond(basis: Sequence[Values], null_space: NullSpace) -> list[Values]:
    """Return the combinations of a basis that are orthogonal to some harmonic forms in its span."""
    if not null_space.count:
        return list(basis)
    duals = [null_space.mass(form["u"]) for form in null_space.basis]
    products = np.array([[pairing(dual, form["u"]) for form in basis] for dual in duals])
    combinations = []
    for factors in np.linalg.svd(products)[2][null_space.count :]:
        combination = {name: fd.Function(value.function_space()) for name, value in basis[0].items()}
        for name, value in combination.items():
            value.dat.data[...] = sum(
                factor * form[name].dat.data_ro for factor, form in zip(factors, basis, strict=True)
            )
        combinations.append(combination)
    return combinations
