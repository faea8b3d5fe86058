"""From a problem and a method to a solution."""

import dataclasses
import warnings
from collections.abc import Mapping
from typing import Any

import firedrake as fd
import numpy as np
from mpi4py import MPI

from ..errors import InputError, XGWarning
from ..formulations.load import load_form
from ..formulations.system import Forms
from ..formulations.uncondensed import KEPT
from ..methods.xg import XG
from ..problem import HodgeLaplace
from .backends import Backend, Condensed, Monolithic
from .harmonic import HarmonicForms, check_no_holes
from .linear import flatten
from .solution import Info, Solution

SolverParameters = Mapping[str, Any] | str | None

# Round-off above this, relative to the solution, is reported. So is a mean of f above this, relative to that of |f|;
# a smaller one is what quadrature leaves of a mean of zero.
_NOTICEABLE = 1e-6


def _warn(message: str) -> None:
    warnings.warn(message, XGWarning, stacklevel=3)


class Solver:
    """Assembles and factorizes once, then solves for any number of loads. The arguments are those of `solve`.

    Attributes:
        formulation: The formulation in use.
        ksp: PETSc's solver for the global system.
    """

    def __init__(self, problem: HodgeLaplace, method: XG | None = None, formulation: str = "auto", solver_parameters: SolverParameters = None) -> None:
        options = flatten({} if solver_parameters in (None, "direct") else solver_parameters)
        self.problem, self.method = problem, XG() if method is None else method
        forms = Forms(problem, self.method, formulation)
        check_no_holes(problem)
        self.formulation = forms.formulation
        self._discretization = forms._discretization
        self._coordinates = problem.mesh.coordinates.dat.data_ro.copy()
        self._space = self._discretization.function_space("u")

        broken = [a.statement for a in self._discretization.assumptions.broken if a.needed_for != "hybridization"]
        if broken:
            _warn(f"The paper's stability theorem does not cover this method. It assumes that {', and that '.join(broken)}.")
        self._backend: Backend = (Monolithic if self.formulation in KEPT else Condensed)(forms, options)
        self._harmonics = HarmonicForms(self._space, problem.k)
        self.ksp = self._backend.linear.ksp

    def _load(self, problem: HodgeLaplace) -> tuple[fd.Cofunction, fd.Function]:
        """Return the assembled load without its harmonic part, and that part."""
        comm = problem.mesh.comm
        load = fd.assemble(load_form(problem.f, fd.TestFunction(self._space), problem.mesh, self._discretization.spaces["u"].degree))
        size, total = comm.allreduce(np.array([np.abs(load.dat.data_ro).sum(), load.dat.data_ro.sum()]))
        if not np.isfinite(size):
            raise InputError("f is not finite everywhere in the domain; look for a division by zero, or a root or logarithm of a negative number.")
        harmonic = self._harmonics.remove_from_load(load)
        if problem.k == 0 and abs(total) > _NOTICEABLE * size:
            mean = comm.allreduce(harmonic.dat.data_ro.max(initial=-np.inf), op=MPI.MAX)
            _warn(f"For k = 0 the load must have mean zero, so its mean, {mean:.6g}, was removed. It is in solution.harmonic.")
        return load, harmonic

    def solve(self, f: Any = None) -> Solution:
        """Return the solution for the load `f`, by default the problem's with the values that it has now."""
        problem = self.problem if f is None else dataclasses.replace(self.problem, f=f)
        if self._discretization.anywhere(problem.mesh.coordinates.dat.data_ro != self._coordinates):
            raise InputError("The mesh has moved since this solver was made; make a new xg.Solver.")
        load, harmonic = self._load(problem)
        values, convergence = self._backend.solve({"u": load})
        self._harmonics.remove_from(values["u"])
        if convergence.round_off > _NOTICEABLE:
            _warn(f"Round-off has changed the solution by about {convergence.round_off:.0e} of its size; use a less extreme rho.")
        info = Info(self.formulation, self._backend.linear.size, convergence.iterations, convergence.residual)
        return Solution(problem, self.method, values.get("sigma"), values.get("xi"), values["u"], harmonic, info, self._discretization, values)

    def __repr__(self) -> str:
        return f"Solver({self.problem}, {self.method}, {self.formulation!r}: {self._backend.linear.size:,} unknowns)"


def solve(problem: HodgeLaplace, method: XG | None = None, formulation: str = "auto", solver_parameters: SolverParameters = None) -> Solution:
    """Solve the Hodge Laplacian.

    Args:
        problem: The mesh, the form degree and the load.
        method: The spaces and penalties; the default is ``XG()``.
        formulation: "seven", "four-I", "four-II", "three", "flux" or "auto". All give the same solution.
        solver_parameters: PETSc options for the global system, or "direct".

    Raises:
        InputError: The input is wrong, or the formulation does not apply to the method.
        SolverError: The linear solver failed.
    """
    return Solver(problem, method, formulation, solver_parameters).solve()
