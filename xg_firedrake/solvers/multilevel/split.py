"""The conforming mixed method in hierarchical bases, and its splitting into definite problems.

With s for σ (ξ in the dual regime) and w for u, the equations are M s + Bᵀw = g and B s − (K + κN) w = y, where N is
the mass of u, G the derivative, and B = N G. As K G = 0, they fall apart. With S = GᵀB and a small λ > 0, μ = κ + λ:

    (S + μM) s = Gᵀy + μ g,    (K + μN) w₀ = B s − y,    w = w₀ + G (S + μM)⁻¹ (g − M s − Bᵀw₀).

Each inverse is one `Cycle`, which leaves the closed forms open. Those of w are what the last step finds. If s has
any besides the constants, a cycle one level further down finds them from the first equation.
"""

import itertools
import os

import numpy as np
from firedrake.petsc import PETSc

from ...backend import local_cells
from ...condensation.sparse import Product
from ...mesh.geometry import extent
from ...methods.discretization import Discretization
from ...methods.spaces import Space, simplified
from ...methods.weights import Weight
from .cycles import Cycle
from .spaces import CellMaps, ConformingSpace, Unknowns, products

X = eval(os.environ.get("XS", "{}"))


def _mean(weight: Weight, count: int) -> np.ndarray:
    """Return a value [cell, i, j] for each of this rank's cells."""
    return weight.values[:count].mean(axis=1)


class Split:
    """The matrix and the preconditioner, with each weight constant on each cell. A vector has s and then w on each rank.

    Attributes:
        spaces: The conforming space of each field.
        parts: Its slice of this rank's part of a vector.
        is_exact: Whether the weights are constant on each cell, so that the matrix is the method's.
    """

    def __init__(self, discretization: Discretization) -> None:
        mesh, n, materials = discretization.mesh, discretization.n, discretization.materials
        regime, count, polynomials = discretization.method.regime, local_cells(mesh), discretization.spaces.polynomials
        self.comm, self._maps = mesh.comm, CellMaps(mesh, regime)
        level, link = discretization.k if regime == "primal" else n - discretization.k, discretization.links[0]
        fixed = discretization.boundary.imposed(link.tangential_jump if regime == "primal" else link.normal_jump)
        partner = "sigma" if regime == "primal" else "xi"
        self.is_exact = not any(weight.degree for weight in materials.given.values())

        def space(polynomials: Space, level: int) -> ConformingSpace:
            return ConformingSpace(
                self._maps, mesh, polynomials, level, regime, fixed, discretization.spaces.degree + 1
            )

        mass = _mean(materials.mass("u"), count)
        reaction = _mean(materials.reaction, count) if materials.reaction else None
        kappa = (
            0 if reaction is None else min(self.comm.allgather((reaction[:, 0, 0] / mass[:, 0, 0]).min(initial=np.inf)))
        )
        self._lambda = X.get("lam", 1) * materials.eigenvalue_scale(extent(mesh))
        self._mu = kappa + self._lambda

        self._w = u = space(polynomials["u"], level)
        self.spaces = {"u": u}
        stiffness = np.linalg.inv(_mean(materials.mass(discretization.derived_field), count))
        self._active = u.active if reaction is None and level < n else u.all
        self._K = Product(self._matrix(u, self._active, stiffness, reaction))
        shifted = self._lambda * mass + (0 if reaction is None else reaction)
        top = self._K.matrix if level < n else self._matrix(u, u.all, stiffness, shifted)
        self._for_w = Cycle(u, self._active, top, self._matrix(u, u.whitney, stiffness, shifted))
        self._in_w = self._active.within(u.all)
        self._for_s = self._for_closed = None
        if level:
            s = space(polynomials[partner], level - 1)
            self.spaces = {partner: s, "u": u}
            weight = _mean(materials.mass(partner), count)
            self._M = Product(
                products((s.values(s.all), self._maps.metric(level - 1, weight), s.values(s.all)), comm=self.comm)
            )
            self._B = Product(
                products((u.values(u.all), self._maps.metric(level, mass), s.derivatives(s.active)), comm=self.comm)
            )
            self._in_s, self._G = s.active.within(s.all), Product(u.derivative_of(s))
            self._for_s = self._cycle(s, mass, self._mu * weight)
            if level > 1:
                own = polynomials[partner]
                potentials = Space(
                    own.degree + (own.family == "complete"), "trimmed" if regime == "primal" else "starred"
                )
                below = space(simplified(potentials, n, level - 2 if regime == "primal" else n - level + 2), level - 2)
                # Any small mass makes this level definite.
                least = min(self.comm.allgather(np.linalg.eigvalsh(weight).min(initial=np.inf)))
                self._for_closed = self._cycle(below, weight, np.full((count, 1, 1), least / extent(mesh) ** 2))
                self._G_below = Product(s.derivative_of(below))
        ends = [0, *itertools.accumulate(space.all.sizes[0] for space in self.spaces.values())]
        self.parts = dict(zip(self.spaces, itertools.starmap(slice, itertools.pairwise(ends)), strict=True))
        self.sizes = (ends[-1], self.comm.allreduce(ends[-1]))

    def _matrix(
        self, space: ConformingSpace, unknowns: Unknowns, stiffness: np.ndarray, mass: np.ndarray | None
    ) -> PETSc.Mat:
        """Return the weighted product of the derivatives, plus that of the values if there is a `mass`."""
        values, derivatives, terms = space.values(unknowns), space.derivatives(unknowns), []
        if space.level < space.basis.n:
            terms.append((derivatives, self._maps.metric(space.level + 1, stiffness), derivatives))
        if mass is not None or not terms:
            terms.append((values, self._maps.metric(space.level, 0 * stiffness if mass is None else mass), values))
        return products(*terms, comm=self.comm)

    def _cycle(self, space: ConformingSpace, stiffness: np.ndarray, mass: np.ndarray) -> Cycle:
        whitney = self._matrix(space, space.whitney, stiffness, mass)
        has_bubbles = space.active.sizes[1] > space.whitney.sizes[1]
        return Cycle(
            space, space.active, self._matrix(space, space.active, stiffness, mass) if has_bubbles else whitney, whitney
        )

    def _first_row(self, s: np.ndarray, w: np.ndarray) -> np.ndarray:
        row = self._M(s)
        row[self._in_s] += self._B.transposed(w)
        return row

    def times(self, x: np.ndarray) -> np.ndarray:
        """Return the product of the matrix with a vector."""
        split = self.parts["u"].start
        s, w, y = x[:split], x[split:], np.zeros_like(x)
        if self._for_s:
            y[:split], y[split:] = self._first_row(s, w), self._B(s[self._in_s])
        y[split:][self._in_w] -= self._K(w[self._in_w])
        return y

    def precondition(self, b: np.ndarray) -> np.ndarray:
        """Return an approximate solution."""
        split = self.parts["u"].start
        g, y = b[:split], b[split:]
        if not self._for_s:
            return self._for_w(-y)
        s = self._for_s(self._G.transposed(y) + X.get("mug", 1) * self._mu * g)
        if self._for_closed:
            rest = self._G_below.transposed(g - self._M(s))
            s += self._G_below(self._for_closed(rest))
        w = self._for_w(self._B(s[self._in_s]) - y)
        w += self._G(self._for_s(g - self._first_row(s, w)))
        return np.concatenate([s, w])
