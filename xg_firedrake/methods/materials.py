"""The weights and the reaction of a problem, as one regime uses them."""

import copy
import dataclasses
import functools
import math
import warnings
from typing import Any

import firedrake as fd
import numpy as np
import ufl
from mpi4py import MPI
from ufl.algorithms.analysis import has_type
from ufl.core.expr import Expr

from .._support.backend import local_cells
from .._support.parallel import anywhere
from ..errors import XGWarning
from ..exterior import KForm
from ..mesh.tabulation import quadrature
from ..methods.resolution import Spaces, weight_degree
from ..problem.coefficients import acting, check_finite, check_positive
from ..problem.hodge_laplace import ABSENT_FIELD, HodgeLaplace, separated_part
from .fields import cell_fields
from .formulas import Formula, Places
from .subdivision import cells_where
from .weights import Weight

# A polynomial swings if it falls to this part of the weight. It misses a jump if the two differ by this part of their
# sum.
_SWING, _MISFIT = 0.05, 0.1


def _misfits(expression: Expr, weight: Weight) -> np.ndarray:
    """Return in which of this rank's cells a coefficient has a jump that its polynomials miss."""
    mesh = weight.mesh
    if not has_type(expression, ufl.classes.Conditional) or Formula(expression, mesh).is_polynomial:
        return np.zeros(local_cells(mesh), dtype=bool)
    gap, total = expression - weight.function, expression + weight.function
    return cells_where(ufl.inner(gap, gap) > _MISFIT**2 * ufl.inner(total, total), mesh)


def _swings(expression: Expr, weight: Weight, is_inverted: bool) -> np.ndarray:
    """Return in which of this rank's cells a weight's polynomial falls far below both its nodes and the weight."""
    mesh = weight.mesh
    points = quadrature(mesh.topological_dimension, 3 * weight.degree)[0]
    least = np.linalg.eigvalsh(weight.at(points))[: local_cells(mesh), :, 0]
    is_low = least < _SWING * weight.bounds[0][: len(least), None]
    if anywhere(mesh.comm, is_low):  # which is right where the weight vanishes, as on an axis
        (cells,), size = is_low.any(axis=1).nonzero(), weight.values.shape[-1]
        values = Formula(expression, mesh).now().values(Places(cells, np.tile(points, (len(cells), 1, 1))))
        exact = np.linalg.eigvalsh(values.reshape(len(cells), len(points), size, size))
        is_low[cells] &= least[cells] < _SWING * (1 / exact[..., -1] if is_inverted else exact[..., 0])
    return is_low.any(axis=1)


def _warn_of_rough(name: str, cells: np.ndarray, mesh: fd.MeshGeometry) -> None:
    if count := mesh.comm.allreduce(int(cells.sum())):
        warnings.warn(
            f"{name} changes too fast for the mesh in {count} cell(s), where the accuracy is of first order at best."
            " Refine the mesh, or fit it to the jumps.",
            XGWarning,
            stacklevel=2,
        )


def _tamed(expression: Expr, given: Weight, is_inverted: bool) -> tuple[Weight, np.ndarray]:
    """Return the polynomial of a weight or of its inverse, and the cells where it swings and the mean is taken."""
    weight = given.inverse() if is_inverted else given
    if weight.degree == 0:
        return weight, np.zeros(local_cells(weight.mesh), dtype=bool)
    swings = _swings(expression, weight, is_inverted)
    points, weights = quadrature(weight.mesh.topological_dimension, weight.degree)
    means = np.einsum("p,cpij->cij", weights, given.at(points))[:, None]
    means = np.where(np.linalg.eigvalsh(means)[..., :1, None] > 0, means, given.values.mean(axis=1, keepdims=True))
    is_replaced = Weight.of_cells(weight.mesh, swings).values > 0
    values = np.where(is_replaced, np.linalg.inv(means) if is_inverted else means, weight.values)
    return dataclasses.replace(weight, values=values), swings


class Materials:
    """The weights of one problem in one regime.

    Attributes:
        masses: The weight in the mass term of each unknown that has one: α for σ, γ⁻¹ for ξ, and for "u" either β or,
            in the dual regime, where the unknown is βu, β⁻¹.
        given: The polynomials that stand for the user's weights, by field, and for the "reaction".
        capacity: The weight of u, if it is no more than that. It is then not among the `masses`.
        gamma: The polynomial of γ itself, if that is given. It need not be the inverse of its mass weight.
        reaction: κ times the `storage` weight, or None if κ is zero everywhere.
    """

    def __init__(self, problem: HodgeLaplace, spaces: Spaces, regime: str) -> None:
        self.mesh, self.regime = problem.mesh, regime
        self._fields = cell_fields(problem.n, problem.k)
        self._is_scalar = problem.k in (0, problem.n)
        self.masses: dict[str, Weight] = {}
        self.given: dict[str, Weight] = {}
        self.capacity: Weight | None = None
        self.gamma: Weight | None = None
        unused = ABSENT_FIELD.get(separated_part(problem))
        for name, expression in problem.weights.items():
            if name == unused:
                continue
            label, expression = problem.weights.label(name), acting(expression, self.mesh)
            weight = Weight.interpolate(expression, self.mesh, weight_degree(expression, self.mesh, spaces))
            check_positive(label, weight.values, self.mesh.comm)
            self.given[name] = weight
            is_capacity = name not in problem.weights.of_operator(regime)
            is_inverted = name == "xi" or ((name, regime) == ("u", "dual") and not is_capacity)
            mass, swings = _tamed(expression, weight, is_inverted)
            _warn_of_rough(label, swings | _misfits(expression, weight), self.mesh)
            if is_capacity:
                self.capacity = mass
            else:
                self.masses[name] = mass
            if name == "xi":
                self.gamma = _tamed(expression, weight, is_inverted=False)[0]
        if unused and self.masses:
            self.masses[unused] = self._balancing_mass(unused)

        self.reaction: Weight | None = None
        self.reacts: Any = np.zeros(local_cells(self.mesh, halo=True), dtype=bool)
        if problem.reaction is not None:
            degree = weight_degree(problem.reaction, self.mesh, spaces)
            reaction = Weight.interpolate(problem.reaction, self.mesh, degree)
            check_finite("reaction", reaction.values, self.mesh.comm)
            _warn_of_rough("reaction", _misfits(problem.reaction, reaction), self.mesh)
            self.given["reaction"], self.reacts = reaction, reaction.values.any(axis=(1, 2, 3))
            if self.mesh.comm.allreduce(int(self.reacts.any())):
                self.reaction = self._plus_reaction(reaction)

    def _balancing_mass(self, name: str) -> Weight:
        """Return α, or 1/γ, for a link that the problem leaves out, so that both links have one stiffness."""
        betas = math.prod(self.extremes("u"))
        value = betas / self.extremes("xi")[1] if name == "sigma" else self.extremes("sigma")[0] / betas
        return Weight(self.mesh, 0, value * Weight.one(self.mesh).values)

    @functools.cached_property
    def reaction_range(self) -> tuple[float, float]:
        """The least and the largest value of the problem's κ."""
        values, comm = self.given["reaction"].values if "reaction" in self.given else np.zeros(1), self.mesh.comm
        return min(comm.allgather(values.min(initial=np.inf))), max(comm.allgather(values.max(initial=-np.inf)))

    @property
    def is_indefinite(self) -> bool:
        """Whether κ is negative somewhere."""
        return self.reaction_range[0] < 0

    def mass(self, name: str) -> Weight:
        """Return the mass weight of an unknown, which may be 1."""
        return self.masses.get(name) or Weight.one(self.mesh)

    def weigh(self, name: str, omega: KForm) -> KForm:
        """Return the mass weight of an unknown applied to a form."""
        return self.masses[name].times(omega) if name in self.masses else omega

    def unweigh(self, name: str, omega: KForm) -> KForm:
        """Return the inverse of the mass weight of an unknown applied to a form."""
        if name == "xi" and self.gamma:
            return self.gamma.times(omega)
        return self.masses[name].solve(omega) if name in self.masses else omega

    @property
    def storage(self) -> Weight | None:
        """The weight of the unknown "u" in (βu, v), which ∂u/∂t and κu have, unless it is 1."""
        return self.capacity or self.masses.get("u")

    def stored(self, f: KForm) -> KForm:
        """Return a load times the capacity, if there is one."""
        return self.capacity.times(f) if self.capacity else f

    def beta(self, u: KForm) -> KForm:
        """Return βu."""
        return (self.weigh if self.regime == "primal" else self.unweigh)("u", u)

    def shifted(self, shift: Weight) -> "Materials":
        """Return the materials with a small scalar added to κ in the forms, and in nothing else."""
        other = copy.copy(self)
        other.reaction = self._plus_reaction(shift)
        return other

    def _plus_reaction(self, reaction: Weight) -> Weight:
        terms = [reaction, self.storage or Weight.one(self.mesh), *filter(None, [self.reaction])]
        degree = max(term.degree for term in terms)
        scalar, mass, *earlier = (term.raised(degree) for term in terms)
        return Weight(self.mesh, degree, sum(earlier, scalar * mass))

    def bounds(self, name: str) -> tuple[np.ndarray, np.ndarray]:
        """Return the smallest and the largest eigenvalue on each cell of α, β or γ, by the name of its field."""
        low, high = self.mass(name).bounds
        return (1 / high, 1 / low) if name == "xi" or (name, self.regime) == ("u", "dual") else (low, high)

    def extremes(self, name: str) -> tuple[float, float]:
        """Return the smallest and the largest eigenvalue of α, β or γ on the whole mesh."""
        (low, high), comm = self.bounds(name), self.mesh.comm
        return min(comm.allgather(low.min(initial=np.inf))), max(comm.allgather(high.max(initial=0)))

    @functools.cached_property
    def varies(self) -> bool:
        """Whether some weight is not nearly one number."""
        return any(high > 1.01 * low for low, high in map(self.extremes, self.masses))

    @functools.cached_property
    def contrast(self) -> float:
        """The factor by which the weights raise the condition number: their `disparity`, or how much one varies."""
        return float(max([self.disparity, *(high / low for low, high in map(self.extremes, self.masses))]))

    @functools.cached_property
    def disparity(self) -> float:
        """The factor by which the weights take the operator away from a Laplacian of each component.

        For a scalar u only anisotropy does. Otherwise so do jumps, and a difference between γ and β²/α.
        """
        if not self.masses:
            return 1.0
        if self._is_scalar:
            local = [(high / low).max(initial=1) for low, high in map(self.bounds, self.masses)]
            return float(max(self.mesh.comm.allgather(max(local))))
        return float(self._stiffnesses.max() / self._stiffnesses.min())

    @functools.cached_property
    def _stiffnesses(self) -> np.ndarray:
        """The ranges of γ and of β²/α, which multiply the two halves of the operator."""
        alpha, beta, gamma = (np.array(self.extremes(name)) for name in ("sigma", "u", "xi"))
        return np.array([gamma, beta**2 / alpha[::-1]])

    @functools.cached_property
    def imbalance(self) -> float:
        """The factor on α that brings the `disparity` down as far as it goes; 1 if it is there."""
        if self._is_scalar or not self.masses:
            return 1.0
        return float(np.median([1, *(self._stiffnesses[1] / self._stiffnesses[0])]))

    def eigenvalue_scale(self, length: float) -> float:
        """Return the smallest ratio of the weights over `length`²: the scale of the lowest positive eigenvalue."""
        return float(min(self.extremes(top)[0] / self.extremes(bottom)[1] for top, bottom in self._ratios)) / length**2

    @property
    def _ratios(self) -> list[tuple[str, str]]:
        """The fields whose weights multiply and divide each half of the operator."""
        return [pair for pair in (("xi", "u"), ("u", "sigma")) if set(pair) <= set(self._fields)]

    def least_rates(self, pieces: np.ndarray, count: int) -> np.ndarray:
        """Return the smallest ratio of the weights, with the capacity, on each of `count` groups of cells."""

        def least(values: np.ndarray) -> np.ndarray:
            result = np.full(count, np.inf)
            np.minimum.at(result, pieces, values[: len(pieces)])
            self.mesh.comm.Allreduce(MPI.IN_PLACE, result, MPI.MIN)
            return result

        ratios = [least(self.bounds(top)[0]) * least(1 / self.bounds(bottom)[1]) for top, bottom in self._ratios]
        return np.min(ratios, axis=0) * (least(1 / self.capacity.bounds[1]) if self.capacity else 1)

    def rate_scale(self, length: float) -> float:
        """Return the `eigenvalue_scale` with the capacity, which makes it comparable to κ."""
        return float(self.least_rates(np.zeros(local_cells(self.mesh), dtype=int), 1)[0]) / length**2

    @property
    def largest_rates(self) -> np.ndarray:
        """The largest ratio of the weights, with the capacity, on each of this rank's cells."""
        ratios = np.max([self.bounds(top)[1] / self.bounds(bottom)[0] for top, bottom in self._ratios], axis=0)
        return (ratios / (self.capacity.bounds[0] if self.capacity else 1))[: local_cells(self.mesh)]
