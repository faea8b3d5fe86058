"""The solution operator of a discretization, for the values that its weights have when it is made."""

import firedrake as fd

from ..formulations.system import System, unknowns
from ..methods.discretization import Discretization
from ..methods.values import Loads, Values, add, pairing, plain_u
from .backends import Backend, Flux, Monolithic
from .harmonic import HarmonicForms
from .linear import Convergence
from .loads import check_finite, lift_boundary_values
from .refinement import Refinement
from .round_off import expected_round_off, with_advice
from .strategy import Strategy
from .trace.backend import Trace

# With more round-off than this to expect, the matrix may have lost its lowest modes, and not every load shows that.
_SUSPECT = 1e-2


class SolutionOperator:
    """Takes assembled loads to the unknowns and to the harmonic part of f.

    Attributes:
        formulation, fields: The formulation that is reported, and the names of the unknowns.
        harmonic_forms: The harmonic forms as users see them.
        harmonics, backend: The harmonic forms, and the solver that knows nothing of them.
    """

    def __init__(self, discretization: Discretization, strategy: Strategy, local_solver: str) -> None:
        self.discretization, self.fields = discretization, unknowns(discretization, strategy.system)
        self.formulation = strategy.formulation
        self.harmonics = HarmonicForms(discretization)
        with with_advice(discretization):
            self.backend = Refinement(self._assemble(strategy, local_solver), discretization, strategy.system)
            self.harmonics.find(self.backend)
        self.harmonic_forms = tuple(plain_u(discretization, values["u"]) for values in self.harmonics.basis)
        if expected_round_off(discretization, strategy.system) > _SUSPECT:
            self.solve({"u": self.harmonics.mass(self.harmonics.noise())})

    def _assemble(self, strategy: Strategy, local_solver: str) -> Backend:
        discretization, pinned = self.discretization, self.harmonics.pinned
        if strategy.system == "trace":
            return Trace(discretization, strategy.options, strategy.coarse, local_solver, pinned)
        self._forms = System(discretization, strategy.system)
        return (Flux if strategy.system == "flux" else Monolithic)(self._forms, strategy.options, pinned)

    def lifting(self) -> tuple[Values, Loads]:
        """Return the values that the boundary data now fix, and their terms. Only a conforming method has any."""
        return lift_boundary_values(self._forms) if self.discretization.conforming else ({}, {})

    def solve(self, loads: Loads, lifting: tuple[Values, Loads] = ({}, {})) -> tuple[Values, fd.Function, Convergence]:
        """Return the unknowns, the harmonic part of f and the convergence. Without a `lifting` they are linear."""
        fixed, terms = lifting
        loads = dict(loads)
        for name, term in terms.items():
            rest = loads[name].copy(deepcopy=True) if name in loads else fd.Cofunction(term.function_space())
            add(rest, -1, term)
            loads[name] = rest
        check_finite(self.discretization, loads)
        with with_advice(self.discretization):
            return self.harmonics.solve(self.backend, loads, fixed)

    def solve_transposed(self, of_unknowns: Loads, of_harmonic: fd.Cofunction | None) -> Values:
        """Return the derivatives of a functional by the loads, from those by the unknowns and the harmonic part."""
        values = self.solve({"u": fd.Cofunction(self.harmonics.mass.space.dual()), **of_unknowns})[0]
        for form in self.harmonics.basis if of_harmonic is not None else ():
            for name in sorted(form.keys() & values.keys()):
                add(values[name], -pairing(of_harmonic, form["u"]), form[name])
        return values
