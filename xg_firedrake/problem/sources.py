"""The sources in the cells, as the user gives them: the load, and impressed fields."""

import functools
import warnings
from collections.abc import Mapping
from typing import Any

import firedrake as fd
import numpy as np
import ufl
from pyadjoint import stop_annotating
from ufl.core.expr import Expr

from .._support.parallel import anywhere
from ..errors import InputError, XGWarning, require_choice
from ..mesh.markers import select
from .boundary import CELL_FIELDS
from .coefficients import acting
from .data import as_proxy, check_in_cells, piecewise

IMPRESSED_ADVICE = "Give a magnetization or a polarization as impressed=, and a load on faces as xg.Sheet."


def _by_subdomain(name: str, given: Any, mesh: fd.MeshGeometry, k: int) -> Expr:
    """Return a k-form in UFL. One that is given by subdomain is zero on the other cells."""
    if not isinstance(given, Mapping) or not given:
        form = as_proxy(name, given, mesh, k)
    else:
        values = [as_proxy(f"{name} on {key!r}", value, mesh, k) for key, value in given.items()]
        form = piecewise(fd.FunctionSpace(mesh, "DG", 0), zip(select(mesh, "cells", given, name), values, strict=True))
    check_in_cells(name, form)
    return form


def checked_load(f: Any, mesh: fd.MeshGeometry, k: int) -> Expr:
    """Return the load in UFL."""
    if any(isinstance(part, ufl.classes.Zero) for part in (f.values() if isinstance(f, Mapping) else [f])):
        warnings.warn(
            "f is UFL's zero, which is also what UFL makes of the derivative of a field that is constant on each cell."
            f" {IMPRESSED_ADVICE} For no load, leave f out.",
            XGWarning,
            stacklevel=4,
        )
    return _by_subdomain("f", f, mesh, k)


def checked_impressed(impressed: Any, mesh: fd.MeshGeometry, k: int) -> dict[str, Expr]:
    """Return the impressed parts of σ and ξ in UFL."""
    if not isinstance(impressed, Mapping | None):
        raise InputError(
            f"impressed must be a dictionary with the key 'xi' or 'sigma'; got {type(impressed).__name__}."
        )
    n = mesh.topological_dimension
    partners = [name for name, shift in CELL_FIELDS.items() if shift and 0 <= k + shift <= n]
    checked = {}
    for name, given in (impressed or {}).items():
        require_choice(f"For k = {k} in {n}D, a key of impressed", name, partners)
        checked[name] = _by_subdomain(f"impressed[{name!r}]", given, mesh, k + CELL_FIELDS[name])
    return checked


class AssembledLoad:
    """A Cofunction that stands for (βf, ·), with the Function βf in its own space that has these L² products.

    On test functions that lie in that space the two are the same load, and others are projected to it.
    """

    def __init__(self, cofunction: fd.Cofunction, mesh: fd.MeshGeometry, k: int) -> None:
        space = cofunction.function_space().dual()
        if len(space) > 1 or space.mesh() is not mesh or "Trace" in space.ufl_element().family():
            raise InputError(
                "A Cofunction as f must be in the dual of one space on the cells of the problem's mesh. For point"
                " sources q on a VertexOnlyMesh, take assemble(interpolate(TestFunction(V), q)) with a DG space V."
            )
        self.cofunction = cofunction
        self._density = fd.Function(space, name="f")
        self._proxy = as_proxy("f", self._density, mesh, k)
        self._values = np.zeros_like(cofunction.dat.data_ro)
        self.update()

    @functools.cached_property
    def _riesz_map(self) -> fd.RieszMap:
        options = {"ksp_type": "cg", "ksp_rtol": 1e-14, "ksp_atol": 0, "pc_type": "jacobi"}
        return fd.RieszMap(self._density.function_space(), "L2", solver_parameters=options, constant_jacobian=True)

    def load(self, weight: Expr | None) -> Expr:
        """Return f, for the weight β of u."""
        if weight is None:
            return self._proxy
        return ufl.inv(acting(weight, self._density.function_space().mesh())) * self._proxy

    def update(self) -> None:
        """Let the load have the present values of the Cofunction."""
        values, comm = self.cofunction.dat.data_ro, self.cofunction.comm
        if anywhere(comm, ~np.isfinite(values)):
            raise InputError("f has values that are not finite; remove the NaN or infinity.")
        if anywhere(comm, values != self._values):
            with stop_annotating():
                self._density.assign(self._riesz_map(self.cofunction))
            self._values = values.copy()
