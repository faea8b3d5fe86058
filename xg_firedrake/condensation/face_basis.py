"""Orthonormal bases of the smallest spaces on faces, as arrays.

A tangential form on a face has *full coordinates*: for each component in the face's frame, its coefficients in
orthonormal polynomials of rising degree. Trimmed 1-forms on a triangle fill only a part of the highest degree.
"""

import functools
import math

import FIAT
import numpy as np
from FIAT.expansions import ExpansionSet

from ..exterior.algebra import form_size
from ..mesh.faces import FaceGeometry
from ..mesh.tabulation import quadrature
from ..methods.discretization import Discretization
from ..methods.fields import Link
from ..methods.spaces import Space


class FaceBasis:
    """The tangential k-forms of a simplified `space` on the faces of n-dimensional cells.

    Attributes:
        components, modes: The shape of the full coordinates.
        size: The dimension of the space.
    """

    def __init__(self, space: Space, n: int, k: int) -> None:
        self.space = space
        self.n = n
        self.k = k
        self.components = form_size(n - 1, k)
        self.modes = math.comb(space.degree + n - 1, n - 1)
        self.is_full = space.family == "complete"
        self._lower_modes = self.modes if self.is_full else self.modes - space.degree - 1
        self.size = self.components * self._lower_modes + (0 if self.is_full else space.degree)
        if not self.is_full:
            # The highest modes of x times each homogeneous polynomial of the degree below.
            points, weights = quadrature(2, 2 * space.degree)
            powers = np.arange(space.degree)
            homogeneous = points[:, :1] ** powers * points[:, 1:] ** powers[::-1]
            highest = self.polynomials(points)[self._lower_modes :]
            self._top = np.einsum("p,pd,pj,mp->dmj", weights, points, homogeneous, highest)

    def polynomials(self, points: np.ndarray) -> np.ndarray:
        """Return the values [mode, point] on the reference face of polynomials whose products have means 0 and 1."""
        if self.n == 1:
            return np.ones((1, len(points)))
        expansion = ExpansionSet(FIAT.ufc_simplex(self.n - 1))
        nodes, weights = quadrature(self.n - 1, 2 * self.space.degree)
        norms = np.sqrt(expansion.tabulate(self.space.degree, nodes) ** 2 @ weights)
        return expansion.tabulate(self.space.degree, points) / norms[:, None]

    def top(self, geometry: FaceGeometry) -> np.ndarray:
        """Return orthonormal vectors [..., function, component × highest mode] for the incomplete degree, if any."""
        jacobian = geometry.jacobians
        if self.is_full:
            return np.empty((*jacobian.shape[:-2], 0, 0))
        if self.space.family == "trimmed":  # (−y, x) in place of (x, y)
            jacobian = jacobian[..., ::-1, :] * [[-1], [1]]
        products = jacobian.reshape(-1, 2) @ self._top.reshape(2, -1)
        vectors = products.reshape(*jacobian.shape[:-2], 2 * self._top.shape[1], self.space.degree)
        rows: list[np.ndarray] = []
        for vector in np.moveaxis(vectors, -1, 0):  # Gram–Schmidt, twice over
            for row in 2 * rows:
                vector = vector - np.einsum("...i,...i", vector, row)[..., None] * row
            rows.append(vector / np.sqrt(np.einsum("...i,...i", vector, vector))[..., None])
        return np.stack(rows, axis=-2)

    def reduce(self, top: np.ndarray, full: np.ndarray) -> np.ndarray:
        """Project full coordinates [..., component, mode, column] to the basis, as [..., function, column]."""
        faces = full.shape[:-3]
        columns = full.shape[-1]
        lower = full[..., : self._lower_modes, :].reshape(*faces, self.components * self._lower_modes, columns)
        if self.is_full:
            return lower
        highest = full[..., self._lower_modes :, :].reshape(*faces, top.shape[-1], columns)
        return np.concatenate([lower, top @ highest], axis=-2)

    def in_full(self, top: np.ndarray, values: np.ndarray) -> np.ndarray:
        """Return the full coordinates [..., component, mode] of the forms with the coefficients `values`."""
        faces = values.shape[:-1]
        split = self.components * self._lower_modes
        lower = values[..., :split].reshape(*faces, self.components, self._lower_modes)
        highest = (values[..., None, split:] @ top).reshape(*faces, self.components, self.modes - self._lower_modes)
        return np.concatenate([lower, highest], axis=-1)

    def embedding(self, geometry: FaceGeometry) -> np.ndarray:
        """Return the full coordinates [..., function, component, mode] of the basis."""
        identity = np.broadcast_to(np.eye(self.size), (*geometry.root_areas.shape, self.size, self.size))
        return self.in_full(self.top(geometry)[..., None, :, :], identity)

    def interpolate(self, geometry: FaceGeometry, full: np.ndarray) -> np.ndarray:
        """Like `reduce`, for linear forms.

        Whitney forms keep the moments on edges, so that neighbouring faces agree there.
        """
        if self.is_full or self.space.degree > 1:
            return self.reduce(self.top(geometry), full)
        edges = geometry.jacobians @ np.array([[-1, 0, 1], [1, 1, 0]])
        directions = edges if self.space.family == "trimmed" else edges[..., ::-1, :] * [[-1], [1]]
        at_midpoints = self.polynomials(np.array([[0.5, 0.5], [0, 0.5], [0.5, 0]]))
        moments = np.einsum("...ce,me->...ecm", directions, at_midpoints)
        of_basis = np.einsum("...ecm,...fcm->...ef", moments, self.embedding(geometry))
        return np.linalg.solve(of_basis, np.einsum("...ecm,...cmj->...ej", moments, full))


_face_basis = functools.cache(FaceBasis)


def face_bases(discretization: Discretization) -> dict[Link, FaceBasis]:
    """Return for each link the smallest space on faces that holds the traces of both its fields."""
    spaces = discretization.spaces
    return {
        link: _face_basis(spaces.of_flux(link.jump_of_partner), discretization.n, spaces.form_degree(link.lower))
        for link in discretization.links
    }


def face_unknowns(discretization: Discretization) -> int:
    """Return the number of unknowns on one face."""
    return sum(basis.size for basis in face_bases(discretization).values())
