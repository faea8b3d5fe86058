"""The forms as users get them, for the formulations that their method allows."""

import math
import warnings
from collections.abc import Sequence
from typing import Any, Literal

import firedrake as fd
import ufl
from pyadjoint import stop_annotating

from .._support.backend import is_space_on
from .._support.choices import Formulation
from ..condensation.conditioning import check_sizes
from ..errors import InputError, XGWarning, require_choice
from ..formulations.constraints import conforming_data, needs_projection
from ..formulations.system import CONFORMING, FORMULATIONS, System, discretization_of
from ..methods.discretization import Discretization
from ..methods.hybridization import HYBRID
from ..methods.resolution import Method
from ..methods.values import plain_u
from ..problem.data import Snapshot
from ..problem.hodge_laplace import HodgeLaplace, material_expressions
from .admissibility import check_formulation
from .loads import describe_lost_jumps, describe_rough_data
from .solution import Info, Solution


class Forms(System):
    """The UFL forms of one formulation, to assemble or extend: ``solve(forms.a == forms.L, w, bcs=forms.bcs)``.

    `formulation` is one of those of `solve`, by default "three". An `AFW` method has by default its two fields, and
    with "three" also the derivative of u. The spaces `extra` follow the method's in `space`, for fields of your own.
    Harmonic forms are not taken out: at k = 0, for instance, the constants are in the kernel of `a` and `L` keeps the
    mean of f. The load and the boundary data follow their Constants and Functions. The weights, the reaction and the
    coefficients of Robin conditions are those of the moment at which the forms are made.

    Attributes:
        formulation: The name of the formulation.
        fields: The names of the unknowns, in the order of `space`.
        space: The mixed function space.
        trial, test: The trial and test functions by name, as `exterior.KForm` objects. Absent fields are zero.
        penalties: The penalties "a", "b", "c", "d" that occur, as Functions on the faces.
    """

    def __init__(
        self,
        problem: HodgeLaplace,
        method: Method,
        formulation: Formulation | Literal["conforming"] | None = None,
        *,
        extra: Sequence[fd.FunctionSpace] = (),
    ) -> None:
        discretization = Discretization(problem, method)
        if formulation is None:
            formulation = "conforming" if discretization.conforming else "three"
        require_choice("formulation", formulation, (CONFORMING, "three") if discretization.conforming else FORMULATIONS)
        check_formulation(discretization, CONFORMING if discretization.conforming else formulation)
        if not isinstance(extra, list | tuple) or not all(is_space_on(space, problem.mesh) for space in extra):
            raise InputError("extra must be a list of function spaces on the problem's mesh, none of them mixed.")
        super().__init__(discretization, formulation, extra=extra)
        if any(needs_projection(value) for name in self.fields for value, _ in conforming_data(discretization, name)):
            raise InputError(
                "A Dirichlet condition of Firedrake cannot take data that have the normal or live on faces; write them"
                " as a field in the cells, or use xg.XG."
            )
        self._materials = Snapshot(material_expressions(problem), problem.mesh)

    @property
    def a(self) -> ufl.Form:
        """The symmetric bilinear form."""
        warn_if_outdated(self)
        return super().a  # which is made once

    @property
    def L(self) -> ufl.Form:
        """The right-hand side, −(βf, v) and the terms of the other data."""
        discretization = discretization_of(self)
        with stop_annotating():
            messages = [describe_lost_jumps(discretization.problem), describe_rough_data(discretization)]
        for message in filter(None, messages):
            warnings.warn(message, XGWarning, stacklevel=2)
        return super().L

    def solution(self, function: fd.Function) -> Solution:
        """Return a copy of a Function in `space` as a `Solution`, for norms, the estimator, pictures and files.

        Its fields are as they are given: no harmonic form is taken out, and the `extra` fields are left out.
        """
        if not isinstance(function, fd.Function) or function.function_space() != self.space:
            raise InputError("solution takes a Function in forms.space; make it by fd.Function(forms.space).")
        warn_if_outdated(self)
        discretization = discretization_of(self)
        values = {}
        for name, part in zip(self.fields, function.subfunctions, strict=False):
            values[name] = fd.Function(discretization.spaces.of(name), name=name)
            values[name].dat.data[...] = part.dat.data_ro
        harmonic = plain_u(discretization, fd.Function(discretization.spaces.of("u"), name="harmonic"))
        info = Info(self.formulation, self.space.dim(), iterations=0, residual=math.nan)
        return Solution(discretization.problem, discretization, values, harmonic, (), info)

    @property
    def solver_parameters(self) -> dict[str, Any]:
        """Options for `firedrake.solve`: `Condensation` for a hybrid formulation, and otherwise MUMPS.

        GMRES takes one or two steps. It removes round-off, and brings in any terms that join neighbouring cells.
        """
        direct = {
            "ksp_type": "preonly",
            "pc_type": "lu",
            "pc_factor_mat_solver_type": "mumps",
            "mat_mumps_icntl_14": 200,
        }
        if any(part.ufl_element().family() == "Real" for part in self.space):
            raise InputError(
                "These options cannot solve for a field in the space 'R', which has no assembled matrix. Write options"
                " with a field split of your own, or fix the mean by a null space."
            )
        if self.formulation not in HYBRID:
            return direct | {"mat_type": "aij"}
        check_sizes(discretization_of(self), self.formulation, in_slate=True)
        del direct["pc_factor_mat_solver_type"]  # `Condensation` takes MUMPS for as long as its solver is direct
        means = {"keep": str(self.fields.index("u_mean"))} if "u_mean" in self.fields else {}
        return {
            "mat_type": "matfree",
            "ksp_type": "gmres",
            "ksp_rtol": 1e-10,
            "ksp_max_it": 200,
            "pc_type": "python",
            "pc_python_type": "xg_firedrake.Condensation",
            **{f"condensation_{name}": value for name, value in (direct | means).items()},
        }


def warn_if_outdated(forms: Forms) -> None:
    """Warn if the materials of the problem have changed since the forms were made."""
    if forms._materials.is_outdated():
        warnings.warn(
            "A weight, the reaction or a Robin coefficient has changed since these forms were made, and they keep the"
            " earlier values. Make xg.Forms or xg.LocalSolvers again, which compiles nothing.",
            XGWarning,
            stacklevel=3,
        )
