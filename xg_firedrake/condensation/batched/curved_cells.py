"""The integrals of the hybrid forms on curved cells and on surfaces, by quadrature.

Of a link's two traces, the one that the regime has continuous lies in the face space, with the coefficients that it
has on the straight cell. The other is projected to that space.
"""

import functools
import math
from typing import cast

import numpy as np

from ..._support.backend import cell_nodes
from ...mesh.faces import frame_bases
from ...mesh.geometry import Charts
from ...mesh.tabulation import (
    face_points,
    form_push,
    nodal_basis,
    push_forward,
    quadrature,
    reference_derivatives,
    tabulate,
)
from ...methods.discretization import Discretization
from ...methods.fields import Link
from ...methods.weights import Weight
from ..face_metrics import FaceMetrics, face_metrics
from .cell_operators import Basis, ReferenceCell, SampledCells, Traces


class CurvedReference(ReferenceCell):
    """The reference cell with the values at the `points` of the rules in the cell and on its faces."""

    def __init__(self, discretization: Discretization) -> None:
        super().__init__(discretization)
        n = discretization.n
        degree = discretization.quadrature_degree
        self.charts = Charts(discretization.mesh)
        self.metrics = cast(FaceMetrics, face_metrics(discretization))
        self.cell_faces = cell_nodes(discretization.faces.space)
        self.regime = discretization.method.regime
        (inside, self.weights) = quadrature(n, degree)
        (self._on_face, self.face_weights) = quadrature(n - 1, degree)
        self.points = {"cell": inside, "faces": face_points(self._on_face).reshape(-1, n)}
        self.values = functools.cache(self._values)
        self.moments = functools.cache(self._moments)
        self.weight_basis = functools.cache(lambda degree, where: nodal_basis(degree, self.points[where])[0])

    def level(self, field: str) -> int:
        """Return the form degree of a field, or in the dual regime that of its Hodge star."""
        degree = self.discretization.spaces.form_degree(field)
        return degree if self.regime == "primal" else self.discretization.n - degree

    def _values(self, field: str, where: str, differentiated: bool = False) -> np.ndarray:
        """Return the reference values [point, component, function], or those of the regime's derivative."""
        values, gradients = tabulate(self.elements[field], self.points[where])
        table = reference_derivatives(gradients, self.level(field), self.regime) if differentiated else values
        return np.ascontiguousarray(table.transpose(1, 2, 0))

    def _moments(self, link: Link, field: str) -> np.ndarray:
        """Return the `Traces.table` whose terms are the points and the reference components."""
        modes = self.face_bases[link].polynomials(self._on_face)
        values = self.values(field, "faces")
        by_face = values.reshape(-1, len(self._on_face), *values.shape[1:])
        table = np.einsum("p,mp,fpri->fprmi", self.face_weights, modes, by_face)
        return table.reshape(len(table), -1, *table.shape[3:])


class CurvedCells(SampledCells):
    """The operators of a batch of cells. A `differentiated` basis has d applied, or in the dual regime δ."""

    _reference: CurvedReference

    def __init__(self, reference: CurvedReference, batch: slice) -> None:
        super().__init__(reference, batch, reference.charts.planar(batch))
        self._maps = {where: reference.charts.derivatives(points, batch) for where, points in reference.points.items()}
        self._known_factors: dict[tuple[Link, Basis], np.ndarray] = {}
        self._faces = reference.cell_faces[batch]
        self._primal = reference.regime == "primal"

    def _pushes(self, basis: Basis, where: str) -> np.ndarray:
        """Return the matrices [cell, point, component, reference component] that give the physical values."""
        reference = self._reference
        maps = self._maps[where]
        if basis.differentiated:
            pushes = form_push(reference.level(basis.field) + 1, reference.regime, maps)
        else:
            pushes = push_forward(reference.elements[basis.field], maps)
        if not basis.weight:
            return pushes
        weight = basis.weight.values[self._batch]
        if basis.weight.degree:
            weight = np.einsum("np,cnij->cpij", reference.weight_basis(basis.weight.degree, where), weight)
        return weight * pushes if weight.shape[-1] == 1 else weight @ pushes

    def _samples(self, basis: Basis, degree: int) -> tuple[np.ndarray, np.ndarray]:
        values = self._pushes(basis, "cell") @ self._reference.values(basis.field, "cell", basis.differentiated)
        return values, np.abs(self._maps["cell"].determinants) * self._reference.weights / math.factorial(self._n)

    def _weak_factors(self, link: Link, basis: Basis) -> np.ndarray:
        """Return the factors [cell, face, component, point, reference component] of the moments of a weak trace.

        The trace is paired with the face basis as the field is with a form of its own degree, which the cell maps.
        """
        reference = self._reference
        maps = self._maps["faces"]
        level = self._reference.level(basis.field)
        frames = frame_bases(self.geometry.frames, reference.face_bases[link].k + self._primal, self._primal)
        pulls = np.linalg.inv(form_push(level, reference.regime, self._straight))
        tests = frames @ pulls.swapaxes(1, 2)[:, None] * self.geometry.root_areas[..., None, None]
        stretches = np.abs(maps.determinants / self._straight.determinants[:, None])[..., None, None]
        metrics = stretches * form_push(level, reference.regime, maps).swapaxes(2, 3) @ self._pushes(basis, "faces")
        metrics = np.broadcast_to(metrics, (len(metrics), len(reference.points["faces"]), *metrics.shape[2:]))
        metrics = metrics.reshape(*tests.shape[:2], -1, *metrics.shape[2:]).swapaxes(2, 3)
        return (tests @ metrics.reshape(*metrics.shape[:3], -1)).reshape(*tests.shape[:3], *metrics.shape[3:])

    def _trace_matrices(self, link: Link, basis: Basis, normal: bool) -> np.ndarray:
        reference = self._reference
        if normal != self._primal:
            return reference.metrics.from_coefficients[link][self._faces] @ self.trace(link, basis, normal).matrices()
        factors = self._known_factors[link, basis] = self._weak_factors(link, basis)
        by_term = factors.reshape(*factors.shape[:3], -1)
        table = reference.moments(link, basis.field)
        moments = Traces(reference.face_bases[link], self._top(link), by_term, table)
        return reference.metrics.from_moments[link][self._faces] @ moments.matrices()

    def coupling(self, link: Link, weight: Weight | None) -> np.ndarray:
        if self._primal:
            return super().coupling(link, weight)
        # (dω, μ) is (ω, δμ) + ⟨ω, ι μ⟩, and only in this form does it need no derivative of the map.
        lower, upper = self._link_bases(link, weight)
        pair = (lower, upper._replace(differentiated=True))
        of_partner, of_u = (traces.matrices() for traces in self.traces(link, weight))
        on_faces = ((self.signs[..., None, None] * of_partner).swapaxes(2, 3) @ of_u).sum(axis=1)
        return self.product(*(pair if link.partner == link.lower else pair[::-1])) + on_faces

    def beyond_face_space(self, link: Link, weight: Weight | None, penalties: np.ndarray) -> np.ndarray:
        """Return the products of what the projection leaves of a link's weak traces, times `penalties` [cell, face]."""
        reference = self._reference
        (cells, sides) = penalties.nonzero()
        basis = self._link_bases(link, weight)[self._primal]
        values = reference.values(basis.field, "faces")
        weights = reference.face_weights
        values = values.reshape(-1, len(weights), *values.shape[1:])[sides]
        projected = self.traces(link, weight)[basis.field == "u"].matrices()[cells, sides]
        moments = self._known_factors[link, basis][cells, sides].swapaxes(1, 2) @ values
        moments = moments @ self.changes[basis.field][cells, None] if self.changes else moments
        traces = np.linalg.solve(reference.metrics.densities(link, self._faces[cells, sides]), moments)
        whole = ((weights[:, None, None] * moments).swapaxes(2, 3) @ traces).sum(axis=1)
        products = np.zeros((len(penalties), *whole.shape[1:]))
        np.add.at(products, cells, penalties[cells, sides, None, None] * (whole - projected.swapaxes(1, 2) @ projected))
        return products
