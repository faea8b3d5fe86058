"""A method's penalties on every face of a mesh."""

import functools
from collections.abc import Mapping

import firedrake as fd
import numpy as np

from .._support.parallel import anywhere
from ..errors import InputError
from ..mesh.faces import Faces
from ..mesh.geometry import cell_vertices
from ..problem.hodge_laplace import HodgeLaplace, absent_field
from .boundary_faces import Boundary
from .fields import CHECK_FIELDS, DERIVED_FIELD, Link, links
from .materials import Materials
from .penalties import LEAST_SIZE, Tabulated, evaluate, largest_sizes
from .resolution import Method, resolve_penalties
from .xg import XG

# Stands for a penalty of zero, by which the equation of a check variable could not be divided.
_NEGLIGIBLE = 1e-30
# The most that a stiff material nearby raises a penalty. The rounding of a larger one would outweigh its own cells.
_LARGEST_BOOST = 1e10


def stable_sizes(faces: Faces) -> np.ndarray:
    """Return the diameter of each face, or less where its cells are stretched."""
    bounds = faces.of_neighbours(largest_sizes(cell_vertices(faces.mesh, halo=True)), np.minimum)
    return np.minimum(faces.diameters, bounds)


def face_sizes(faces: Faces, method: Method) -> np.ndarray:
    """Return the h of each face in a method's penalties and norms."""
    if isinstance(method, XG) and method.face_size == "diameter":
        return faces.diameters
    return np.maximum(stable_sizes(faces), LEAST_SIZE * faces.heights)


class Penalties:
    """The penalties that occur, over this rank's faces. A conforming method has none.

    Attributes:
        plain: Their values before they are scaled by the materials, which takes a compilation.
    """

    def __init__(self, problem: HodgeLaplace, method: Method, faces: Faces, boundary: Boundary, length: float) -> None:
        self.faces, self._boundary, self._length, self._regime = faces, boundary, length, method.regime
        self._method = method
        self._links = links(problem.n, problem.k, absent_field(problem))
        self.plain: dict[str, np.ndarray] = {}
        if isinstance(method, XG):
            for name, penalty in resolve_penalties(method, problem.n, problem.k).items():
                if isinstance(penalty, Tabulated):
                    penalty.check(self.h, method.rho, length, faces.mesh.comm)
                self.plain[name] = evaluate(name, penalty, self.h, method.rho, length)
                if anywhere(faces.mesh.comm, ~np.isfinite(self.plain[name])):
                    raise InputError(f"Penalty {name} is not finite on some face; check rho, length and the penalties.")

    @functools.cached_property
    def h(self) -> np.ndarray:
        """The size of each face in the penalties and the norms."""
        return face_sizes(self.faces, self._method)

    def link_weight(self, link: Link, materials: Materials) -> np.ndarray:
        """Return the materials' factor in the penalty on a link's tangential jump. The normal one has its inverse.

        The strong penalty on u must outweigh the stiffness: γ, or 1/α in the dual regime. The weak one on u must stay
        below the lowest eigenvalue times β, or the method locks. An interior face takes the extreme weight around
        its vertices, so that the method stays near the conforming one also where two materials only touch. A boundary
        face takes its cell's, or the error in the data of a soft material would enter the stiff one beside it.
        """
        if not materials.masses:
            return np.ones_like(self.h)
        primal = self._regime == "primal"
        name = link.partner if link.partner == DERIVED_FIELD[self._regime] else "u"
        low, high = materials.bounds(name)
        strong = high if primal else 1 / low
        own, nearby = self.faces.of_neighbours(strong, np.maximum), self.faces.largest_nearby(strong)
        strong = np.where(self._boundary.faces[: len(own)], own, np.minimum(nearby, _LARGEST_BOOST * own))
        if name == "u":
            strong /= materials.eigenvalue_scale(self._length) * self._length**2
        return strong if primal else 1 / strong

    def scaled(self, materials: Materials, plain: Mapping[str, np.ndarray]) -> dict[str, fd.Function]:
        """Return penalties with the materials, from their `plain` values."""
        penalties = {}
        for link in self._links if plain else ():
            weight = self.link_weight(link, materials)
            for check, factor in ((link.tangential_jump, weight), (link.normal_jump, 1 / weight)):
                name = CHECK_FIELDS[check].penalty
                if check != link.strong_jump(self._regime):
                    factor = np.where(self._boundary.robin_faces[: len(factor)], _NEGLIGIBLE * factor, factor)
                penalties[name] = self.faces.function(factor * plain[name], name)
        return dict(sorted(penalties.items()))
