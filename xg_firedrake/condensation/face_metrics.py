"""The inner products on curved faces.

The face basis of a curved cell is the image of the straight face's, made orthonormal again. The map is that of the
traces which the regime has continuous, so those keep their coefficients.
"""

import weakref

import numpy as np

from .._support.backend import cell_nodes
from ..mesh.geometry import Charts, is_flat
from ..mesh.simplices import face_corners, jacobians
from ..mesh.tabulation import face_points, quadrature
from ..methods.discretization import Discretization
from ..methods.fields import Link
from .face_basis import FaceBasis, face_bases


class FaceMetrics:
    """The metrics of this rank's faces and its halo's, at the points of the discretization's rule.

    Attributes:
        from_coefficients: For each link the matrices [face, mode, mode] that take a form's coefficients in the image
            of the straight basis to those in the orthonormal one.
        from_moments: Those that take its integrals against that image there. They are the inverse transposes.
    """

    def __init__(self, discretization: Discretization) -> None:
        n = discretization.n
        charts = Charts(discretization.mesh, halo=True)
        faces = discretization.faces
        self._primal = discretization.method.regime == "primal"
        self._bases = face_bases(discretization)
        points, weights = quadrature(n - 1, discretization.quadrature_degree)
        geometry = faces.geometry
        cell_faces = cell_nodes(faces.space, halo=True)
        places = np.empty(len(faces.corners), dtype=int)
        places[cell_faces.ravel()] = np.arange(cell_faces.size)
        # The products [face, point, a, b] of the images of the straight face's orthonormal tangents.
        self._metrics = np.empty((len(places), len(points), n - 1, n - 1))
        for side, edges in enumerate(jacobians(np.eye(n + 1, n, -1)[face_corners(n)])):
            (which,) = (places % (n + 1) == side).nonzero()
            in_reference = edges @ np.linalg.inv(geometry.jacobians[which])
            tangents = charts.jacobians(face_points(points)[side], places[which] // (n + 1)) @ in_reference[:, None]
            self._metrics[which] = tangents.swapaxes(2, 3) @ tangents

        self.from_coefficients = {}
        self.from_moments = {}
        for link, basis in self._bases.items():
            factors = np.linalg.cholesky(self._masses(link, basis, basis.top(geometry), points, weights))
            self.from_coefficients[link] = factors.swapaxes(1, 2)
            self.from_moments[link] = np.linalg.inv(factors)

    def densities(self, link: Link, faces: np.ndarray | slice = slice(None)) -> np.ndarray:
        """Return the products [face, point, a, b] of the images of the constant forms, times the ratio of the areas."""
        metrics = self._metrics[faces]
        basis = self._bases[link]
        if basis.n == 2:
            areas = np.sqrt(metrics)
        else:
            areas = np.sqrt(metrics[..., :1, :1] * metrics[..., 1:, 1:] - metrics[..., :1, 1:] ** 2)
        if basis.components == 1:
            return areas if (basis.k == 0) == self._primal else 1 / areas
        return (metrics[..., ::-1, ::-1] * [[1, -1], [-1, 1]] if self._primal else metrics) / areas

    def _masses(
        self, link: Link, basis: FaceBasis, top: np.ndarray, points: np.ndarray, weights: np.ndarray
    ) -> np.ndarray:
        modes = basis.polynomials(points)
        full = np.tensordot(self.densities(link), np.einsum("p,ip,jp->pij", weights, modes, modes), (1, 0))
        shape = (len(full), basis.components, basis.modes)
        rows = basis.reduce(top, full.swapaxes(2, 3).reshape(*shape, basis.components * basis.modes))
        return basis.reduce(top, rows.swapaxes(1, 2).reshape(*shape, basis.size))


_KNOWN: weakref.WeakKeyDictionary[Discretization, FaceMetrics] = weakref.WeakKeyDictionary()


def face_metrics(discretization: Discretization) -> FaceMetrics | None:
    """Return the `FaceMetrics`, which are computed once, or None if the mesh is flat."""
    if not is_flat(discretization.mesh) and discretization not in _KNOWN:
        _KNOWN[discretization] = FaceMetrics(discretization)
    return _KNOWN.get(discretization)
