"""Harmonic forms: the part of the load that the equation cannot balance, and of u that it does not determine."""

import math

import firedrake as fd
import numpy as np

from ..errors import InputError
from ..mesh.topology import betti_numbers
from ..problem import HodgeLaplace


def check_no_holes(problem: HodgeLaplace) -> None:
    """Raise if there are harmonic forms other than the constants. The matrix would be nearly singular, and u wrong."""
    betti = betti_numbers(problem.mesh)
    if betti[problem.k] > (problem.k == 0):
        cause = "falls into separate pieces" if problem.k == 0 else "has holes"
        raise InputError(
            f"The domain {cause} (Betti numbers {betti}), so it has {betti[problem.k]} harmonic {problem.k}-form(s)."
            " That is not supported; use a connected domain without holes."
        )


def pairing(load: fd.Cofunction, function: fd.Function) -> float:
    """Return the value of a linear form at a function."""
    return float(function.comm.allreduce(np.vdot(load.dat.data_ro, function.dat.data_ro)))


class HarmonicForms:
    """An orthonormal basis of the harmonic forms in `space`: the constants at k = 0, and otherwise none."""

    def __init__(self, space: fd.FunctionSpace, k: int) -> None:
        self._space = space
        self.basis: list[fd.Function] = []
        self._duals: list[fd.Cofunction] = []
        if k == 0:
            one, dual = fd.Function(space), fd.assemble(fd.TestFunction(space) * fd.dx)
            one.dat.data[:] = 1
            norm = math.sqrt(pairing(dual, one))
            one.dat.data[:] /= norm
            dual.dat.data[:] /= norm
            self.basis, self._duals = [one], [dual]

    def remove_from_load(self, load: fd.Cofunction) -> fd.Function:
        """Take the harmonic part of f out of the assembled −(f, v), and return that part."""
        harmonic = fd.Function(self._space, name="harmonic")
        for function, dual in zip(self.basis, self._duals, strict=True):
            coefficient = -pairing(load, function)
            load.dat.data[...] += coefficient * dual.dat.data_ro
            harmonic.dat.data[...] += coefficient * function.dat.data_ro
        return harmonic

    def remove_from(self, u: fd.Function) -> None:
        """Make u orthogonal to the harmonic forms."""
        for function, dual in zip(self.basis, self._duals, strict=True):
            u.dat.data[...] -= pairing(dual, u) * function.dat.data_ro
