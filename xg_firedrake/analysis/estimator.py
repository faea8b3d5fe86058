"""A residual a posteriori estimator of the L² error of (σ, ξ, u).

Each of the three fields is measured through its d and its δ, both known from the first-order system: a cell residual
times h, and the tangential and the normal jump times h^½.
"""

import dataclasses
import math
from collections.abc import Callable

import firedrake as fd
import numpy as np
import ufl

from .._support.backend import cell_nodes
from ..errors import require_type
from ..exterior import KForm, d, delta, normal_jump, tangential_jump
from ..exterior.calculus import tangent_part
from ..formulations.load import sheet_jump
from ..formulations.terms import JOINTS, OnFaces, on_cells, on_faces, on_joints, one_sided_jump, total, where_imposed
from ..mesh.geometry import cell_vertices
from ..mesh.nodes import indicator
from ..mesh.simplices import diameters
from ..methods.discretization import Discretization
from ..methods.fields import CHECK_FIELDS
from ..problem.data import lives_on_faces
from ..problem.hodge_laplace import boundary_expressions, gauge_field, sheets_of
from ..solvers.adjoint import not_differentiable
from ..solvers.face_values import robin_flux
from ..solvers.solution import Solution, discrete
from .integration import by_cell

# Lengths are divided by this times the polynomial degree, which brings the estimate near the error on regular meshes.
_CALIBRATION = 4.0


@dataclasses.dataclass(frozen=True, eq=False)
class Estimate:
    """The estimate `total` of `Norms.l2`, and a DG0 Function `cells` whose squares add up to its square."""

    total: float
    cells: fd.Function = dataclasses.field(repr=False)


class _Residuals:
    """Squares of residuals, weighted by the size of the cell or the face and by the materials."""

    def __init__(self, discretization: Discretization) -> None:
        self._discretization, mesh = discretization, discretization.mesh
        self._scale = _CALIBRATION * discretization.spaces.degree
        self._space = fd.FunctionSpace(mesh, "DG", 0)
        self._h = diameters(cell_vertices(mesh)) / self._scale

    def in_cells(self, residual: KForm, weight: np.ndarray) -> ufl.Form:
        """Return weight h² ‖residual‖²."""
        factor = fd.Function(self._space)
        factor.dat.data[cell_nodes(self._space)[:, 0]] = weight[: len(self._h)] * self._h**2
        return on_cells(residual * factor, residual)

    def _on_faces(self, jump: OnFaces, weight: np.ndarray) -> ufl.Form:
        faces = self._discretization.faces
        factors = faces.of_neighbours(weight, np.minimum) * faces.diameters / self._scale
        return on_faces(jump, jump, faces.function(factors, "weight"))

    def inside(self, omega: KForm, tangential: bool, weight: np.ndarray) -> ufl.Form:
        """Return h ‖jump‖² times the neighbours' smaller weight, on the interior faces."""
        return self._on_faces(
            on_joints(self._discretization, (tangential_jump if tangential else normal_jump)(omega)), weight
        )

    def of_jump(self, omega: KForm, data: KForm, tangential: bool, check: str, weight: np.ndarray) -> ufl.Form:
        """Return h ‖jump‖² times the neighbours' smaller weight, against `data` where `check` is imposed."""
        jump = on_joints(self._discretization, (tangential_jump if tangential else normal_jump)(omega))
        if check == self._discretization.sheet_check and sheets_of(self._discretization.problem):
            jump[JOINTS] -= sheet_jump(self._discretization)
        jump |= where_imposed(self._discretization, check, one_sided_jump(omega - data, tangential))
        return self._on_faces(jump, weight)


def _of_kernel(discretization: Discretization, residuals: _Residuals, source: KForm) -> ufl.Form:
    """Return the residuals of u in the kernel of one link. There the `source` f − κu has no derivative of the other."""
    materials = discretization.materials
    reactions = np.abs(materials.given["reaction"].values).max(axis=(1, 2, 3))
    low, high = materials.bounds("u")
    is_coexact = discretization.absent_field == "sigma"
    weight = discretization.lowest_eigenvalue / reactions**2 * (1 / low if is_coexact else high)
    source = materials.beta(source) if is_coexact else source
    if sheets_of(discretization.problem):  # their own divergence is not measured
        return residuals.in_cells(delta(source), weight)
    return residuals.in_cells((delta if is_coexact else d)(source), weight) + residuals.inside(
        source, not is_coexact, weight
    )


def _squares(solution: Solution) -> ufl.Form:
    discretization, fields = discrete(solution).discretization, discrete(solution).forms()
    problem, impressed = discretization.problem, discretization.impressed
    if gauge := gauge_field(problem):  # the multiplier is no derivative of u
        impressed[gauge] = fields[gauge]
    materials, data, residuals = discretization.materials, discretization.boundary_data, _Residuals(discretization)
    u, beta_u, sigma, xi = (fields[name] for name in ("plain_u", "weighted_u", "sigma", "xi"))
    (_, alpha), (beta_low, beta), (gamma_low, gamma) = (materials.bounds(name) for name in ("sigma", "u", "xi"))
    alpha_low, of_u = materials.bounds("sigma")[0], discretization.lowest_eigenvalue

    terms, balance_weights, given = [], [], dict(data)
    for check in discretization.boundary.robin:
        given[CHECK_FIELDS[check].target] += robin_flux(discretization, check, fields)

    def data_derivative(derivative: Callable[[], KForm], own: KForm) -> KForm:
        """Return the derivative of the data, but where that is not known the solution's own."""
        if any(map(lives_on_faces, boundary_expressions(problem))):
            return own
        if not discretization.boundary.robin:
            return derivative()
        is_open = indicator(discretization.faces.space, discretization.boundary.robin_faces)
        return derivative() + (own - derivative()) * is_open

    if "sigma" in discretization.cell_fields:
        alpha_sigma = materials.weigh("sigma", sigma - impressed["sigma"])
        balance_weights.append(alpha / beta_low**2)
        terms += [
            residuals.in_cells(alpha_sigma + delta(beta_u), of_u / beta_low),
            residuals.of_jump(beta_u, given["weighted_u"], False, "sigma_check", of_u / beta_low),
            residuals.of_jump(sigma, given["sigma"], True, "u_star_check", alpha),
            residuals.in_cells(delta(alpha_sigma), 1 / alpha_low),
            residuals.of_jump(
                alpha_sigma,
                data_derivative(lambda: -delta(data["weighted_u"]), alpha_sigma),
                False,
                "sigma_check",
                1 / alpha_low,
            ),
        ]
    if "xi" in discretization.cell_fields:
        minus_du = materials.weigh("xi", xi - impressed["xi"])
        balance_weights.append(1 / gamma_low)
        terms += [
            residuals.in_cells(minus_du + d(u), of_u * beta),
            residuals.of_jump(u, given["plain_u"], True, "xi_star_check", of_u * beta),
            residuals.of_jump(xi, given["xi"], False, "u_check", 1 / gamma_low),
            residuals.in_cells(d(minus_du), gamma),
            residuals.of_jump(
                minus_du, data_derivative(lambda: -d(data["plain_u"]), minus_du), True, "xi_star_check", gamma
            ),
        ]
    reaction = 0 if problem.reaction is None else problem.reaction
    source = tangent_part(KForm(problem.f - solution.harmonic, problem.k, problem.mesh)) - u * reaction
    balance = materials.beta(materials.stored(source) + d(sigma)) + delta(xi)
    if discretization.absent_field:
        terms.append(_of_kernel(discretization, residuals, source))
    return total(terms) + residuals.in_cells(balance, np.min(balance_weights, axis=0))


@not_differentiable("xg.estimate", has_numbers=True)
def estimate(solution: Solution) -> Estimate:
    """Return an `Estimate` of the error of a solution, from its residuals alone."""
    require_type("solution", solution, Solution)
    squares = np.maximum(by_cell([_squares(solution)], discrete(solution).discretization)[:, 0], 0)
    cells = fd.Function(fd.FunctionSpace(solution.problem.mesh, "DG", 0), name="estimate")
    cells.dat.data[:] = np.sqrt(squares)
    return Estimate(math.sqrt(cells.comm.allreduce(squares.sum())), cells)
