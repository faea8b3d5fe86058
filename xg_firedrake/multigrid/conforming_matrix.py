"""The matrix of the conforming method on curved cells, applied by quadrature and never assembled."""

import math

import numpy as np

from .._support.backend import local_cells
from ..mesh.geometry import Charts
from ..mesh.tabulation import form_push, quadrature
from ..methods.discretization import Discretization
from ..methods.weights import Weight
from .conforming_spaces import ConformingSpace
from .matrix_free import CellProduct
from .splitting import Split


class CurvedMatrix:
    """The product with the matrix [[M, Bᵀ], [B, −K − κN]] of a `Split`, by the rule of `degree` that its forms have."""

    def __init__(self, discretization: Discretization, split: Split, degree: int) -> None:
        mesh, materials, self._regime = discretization.mesh, discretization.materials, discretization.method.regime
        self._points, self._start = quadrature(discretization.n, degree)[0], split.parts["u"].start
        self._maps, self._cells = Charts(mesh).derivatives(self._points), local_cells(mesh)
        self._volumes = np.abs(self._maps.determinants)[..., None, None] / math.factorial(discretization.n)
        spaces = {name: space.with_rule(degree) for name, space in split.spaces.items()}
        u = spaces.pop("u")
        values, push = u.values(u.all), self._push(u)

        self._K = []
        if u.level < discretization.n:
            if discretization.derived_field == "xi" and materials.gamma:
                stiffness = self._sampled(materials.gamma)
            else:
                stiffness = np.linalg.inv(self._sampled(materials.mass(discretization.derived_field)))
            derivatives, of_derivatives = u.derivatives(u.all), self._push(u, differentiated=True)
            metric = self._metric(of_derivatives, stiffness, of_derivatives)
            self._K.append(CellProduct(derivatives, metric, derivatives, mesh.comm))
        if materials.reaction:
            metric = self._metric(push, self._sampled(materials.reaction), push)
            self._K.append(CellProduct(values, metric, values, mesh.comm))
        self._has_partner = bool(spaces)
        for name, s in spaces.items():
            metric = self._metric(self._push(s), self._sampled(materials.mass(name)), self._push(s))
            self._M = CellProduct(s.values(s.all), metric, s.values(s.all), mesh.comm)
            metric = self._metric(push, self._sampled(materials.mass("u")), self._push(s, differentiated=True))
            self._B = CellProduct(values, metric, s.derivatives(s.all), mesh.comm)

    def _sampled(self, weight: Weight) -> np.ndarray:
        """Return a weight [cell, point, i, j], with one point for all if it is constant on each cell."""
        return (weight.at(self._points) if weight.degree else weight.values)[: self._cells]

    def _push(self, space: ConformingSpace, differentiated: bool = False) -> np.ndarray:
        """Return the matrices [cell, point, ...] that take the reference values or derivatives to physical ones."""
        if space.level == space.basis.n:  # Firedrake's n-forms do not follow the determinant inside a cell
            return space.maps.push(space.level)[:, None]
        return form_push(space.level + differentiated, self._regime, self._maps)

    def _metric(self, left: np.ndarray, weight: np.ndarray, right: np.ndarray) -> np.ndarray:
        weight = self._volumes * weight
        weighted = weight * right if weight.shape[-1] == 1 else weight @ right
        return np.moveaxis(left.swapaxes(2, 3) @ weighted, 1, -1)

    def __call__(self, x: np.ndarray) -> np.ndarray:
        s, w = np.split(x, [self._start])
        y = -sum((term(w) for term in self._K), np.zeros_like(w))
        return np.concatenate([self._M(s) + self._B.transposed(w), y + self._B(s)]) if self._has_partner else y
