"""The conforming mixed method in hierarchical bases, and its splitting into definite problems.

With s for σ (ξ in the dual regime) and w for u, the equations are M s + Bᵀw = g and B s − (K + κN) w = y, where N is
the mass of u, G the derivative, and B = N G. As K G = 0, they fall apart. With S = GᵀB and a small λ > 0, μ = κ + λ:

    (S + μM) s = Gᵀy + μ g,    (K + μN) w₀ = B s − y,    w = w₀ + G (S + μM)⁻¹ (g − M s − Bᵀw₀).

Each inverse is one `cycle`, which leaves the closed forms open. Those of w are what the last step finds. If s has
any besides the constants, a cycle one level further down finds them from the first equation.
"""

import functools

import numpy as np

from .._support.backend import local_cells
from .._support.parallel import anywhere
from ..linalg.sparse import Product, consecutive
from ..mesh.geometry import cell_vertices, extent
from ..mesh.simplices import diameters
from ..methods.discretization import Discretization
from ..methods.spaces import Space, regime_family, simplified
from ..methods.weights import Weight
from .conforming_spaces import CellMaps, ConformingSpace, Table, Unknowns, products
from .cycles import cycle
from .gauss_seidel import Action, swept
from .matrix_free import CellProduct


def _mean(weight: Weight) -> np.ndarray:
    """Return a value [cell, i, j] for each of this rank's cells."""
    return weight.values[: local_cells(weight.mesh)].mean(axis=1)


class Split:
    """The preconditioner, with each weight constant on each cell. A vector has s and then w on each rank.

    Attributes:
        spaces: The conforming space of each field.
        parts: Its slice of this rank's part of a vector.
    """

    def __init__(self, discretization: Discretization) -> None:
        mesh, materials, regime = discretization.mesh, discretization.materials, discretization.method.regime
        self._discretization, self._maps, self.comm = discretization, CellMaps(mesh, regime), mesh.comm
        level = discretization.k if regime == "primal" else discretization.n - discretization.k
        self._partner = partner = "sigma" if regime == "primal" else "xi"
        levels = {partner: level - 1, "u": level} if level else {"u": 0}
        self.spaces = {name: self._space(discretization.spaces.polynomials[name], j) for name, j in levels.items()}
        self.parts = consecutive({name: space.all.sizes[0] for name, space in self.spaces.items()})

        self._mass = _mean(materials.mass("u"))
        self._reaction = _mean(materials.reaction) if materials.reaction else None
        least = materials.eigenvalue_scale(extent(mesh))
        self._mu = least + (0 if self._reaction is None else self._least(self._reaction[:, 0, 0] / self._mass[:, 0, 0]))
        self._set_up_w(self.spaces["u"], least)
        if level:
            self._set_up_s(self.spaces[partner], self.spaces["u"])

    def _least(self, values: np.ndarray) -> float:
        return float(min(self.comm.allgather(values.min(initial=np.inf))))

    def _space(self, polynomials: Space, level: int) -> ConformingSpace:
        discretization, link = self._discretization, self._discretization.links[0]
        fixed = discretization.boundary.imposed(link.strong_jump(discretization.method.regime))
        return ConformingSpace(self._maps, polynomials, level, fixed, discretization.spaces.degree + 1)

    def _terms(
        self, space: ConformingSpace, unknowns: Unknowns, stiffness: np.ndarray, mass: np.ndarray | None
    ) -> list[tuple[Table, np.ndarray, Table]]:
        """Return the weighted product of the derivatives, plus that of the values if there is a `mass`."""
        values, derivatives, terms = space.values(unknowns), space.derivatives(unknowns), []
        if space.level < space.basis.n:
            terms.append((derivatives, self._maps.metric(space.level + 1, stiffness), derivatives))
        if mass is not None or not terms:
            terms.append((values, self._maps.metric(space.level, 0 * stiffness if mass is None else mass), values))
        return terms

    def _cycle(
        self,
        space: ConformingSpace,
        unknowns: Unknowns,
        stiffness: np.ndarray,
        mass: np.ndarray,
        on_bubbles: bool = True,
    ) -> Action:
        """Return the cycle for a stiffness and a mass, which the finest level has only if `on_bubbles`."""
        matrix = None
        if unknowns.sizes[1] > space.whitney.sizes[1]:
            terms = self._terms(space, unknowns, stiffness, mass if on_bubbles else None)
            matrix = swept(products(*terms, comm=self.comm), self.comm)
        whitney = products(*self._terms(space, space.whitney, stiffness, mass), comm=self.comm)
        return cycle(space, unknowns, matrix, whitney)

    def _has_closed_forms(self) -> bool:
        """Return whether the cycle for w needs the closed bubbles: for an n-form, or if κ outweighs K on some cell."""
        u = self.spaces["u"]
        if u.level == u.basis.n or self._reaction is None:
            return u.level == u.basis.n
        masses = np.trace(self._reaction, axis1=1, axis2=2) * diameters(cell_vertices(self._maps.mesh)) ** 2
        return anywhere(self.comm, masses > np.trace(self._stiffness, axis1=1, axis2=2))

    def _set_up_w(self, u: ConformingSpace, least: float) -> None:
        discretization = self._discretization
        self._stiffness = np.linalg.inv(_mean(discretization.materials.mass(discretization.derived_field)))
        smoothed = u.all if self._has_closed_forms() else u.active
        shifted = least * self._mass + (0 if self._reaction is None else self._reaction)
        # Bubbles that have a derivative need no λ.
        needs_mass = self._reaction is not None or u.level == u.basis.n
        self._for_w = self._cycle(u, smoothed, self._stiffness, shifted, on_bubbles=needs_mass)

    def _set_up_s(self, s: ConformingSpace, u: ConformingSpace) -> None:
        discretization = self._discretization
        weight, values = _mean(discretization.materials.mass(self._partner)), s.values(s.all)
        self._M = CellProduct(values, self._maps.metric(s.level, weight), values, self.comm)
        self._B = CellProduct(u.values(u.all), self._maps.metric(u.level, self._mass), s.derivatives(s.all), self.comm)
        self._G = Product(u.derivative_of(s))
        self._for_s = self._cycle(s, s.active, self._mass, self._mu * weight)
        if s.level:
            own, primal = discretization.spaces.polynomials[self._partner], discretization.method.regime == "primal"
            potentials = Space(own.degree + (own.family == "complete"), regime_family(discretization.method.regime))
            degree = discretization.spaces.form_degree(self._partner) + (-1 if primal else 1)
            below = self._space(simplified(potentials, discretization.n, degree), s.level - 1)
            # Any small mass makes this level definite.
            small = self._least(np.linalg.eigvalsh(weight)) / extent(discretization.mesh) ** 2
            self._for_closed = self._cycle(below, below.active, weight, np.full((len(weight), 1, 1), small))
            self._G_below = Product(s.derivative_of(below))

    def precondition(self, b: np.ndarray) -> np.ndarray:
        """Return an approximate solution."""
        if len(self.parts) == 1:
            return self._for_w(-b)
        g, y = (b[part] for part in self.parts.values())
        s = self._for_s(self._G.transposed(y) + self._mu * g)
        if self.spaces[self._partner].level:
            s += self._G_below(self._for_closed(self._G_below.transposed(g - self._M(s))))
        w = self._for_w(self._B(s) - y)
        rest = g - self._M(s) - self._B.transposed(w)
        return np.concatenate([s, w + self._G(self._for_s(rest))])

    @functools.cached_property
    def _K(self) -> list[CellProduct]:
        """The terms of K + κN."""
        u = self.spaces["u"]
        return [CellProduct(*term, self.comm) for term in self._terms(u, u.all, self._stiffness, self._reaction)]

    def times(self, x: np.ndarray) -> np.ndarray:
        """Return the product with the matrix, which is the method's if its weights are constant on each cell."""
        s, w = np.split(x, [self.parts["u"].start])
        y = -np.sum([term(w) for term in self._K], axis=0)
        return np.concatenate([self._M(s) + self._B.transposed(w), y + self._B(s)]) if len(self.parts) > 1 else y
