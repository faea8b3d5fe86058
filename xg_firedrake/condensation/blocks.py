"""The matrix of a hybrid form on a batch of cells, in blocks.

With y = (σ, ξ) and z = (u, λ) for the face unknowns λ, the form is [[M, G], [Gᵀ, −P]]. Apart from the masses, all
blocks are made of the links' cell terms and of the traces of their two fields.
"""

from typing import NamedTuple

import numpy as np

from ..backend import cell_nodes
from ..mesh.geometry import cell_vertices, heights
from ..methods.discretization import Discretization
from ..methods.fields import CHECK_FIELDS, Link
from ..methods.hybridization import HybridLink, hybrid_links
from .cell_operators import Cells, OrthonormalCells, ReferenceCell, over_faces
from .conditioning import needs_orthonormal_bases


class LinkBlocks(NamedTuple):
    """One link on a batch of cells. Traces are [cell, face, mode, function], and their factors [cell, face].

    Attributes:
        coupling: The block of G for the link's partner and u.
        of_partner, of_u: The traces.
        on_partner, on_u: The penalties on them, in M and in P.
        to_partner, to_u: Their factors in the columns of λ, in G and in P.
        on_flux: The diagonal of P for λ.
    """

    coupling: np.ndarray
    of_partner: np.ndarray
    of_u: np.ndarray
    on_partner: np.ndarray
    on_u: np.ndarray
    to_partner: np.ndarray
    to_u: np.ndarray
    on_flux: np.ndarray


class CellBlocks:
    """The blocks of one formulation, for any batch of this rank's cells.

    Attributes:
        reference: The integrals on the reference cell.
        is_orthonormal: Whether the cells have the bases of `OrthonormalCells`.
    """

    def __init__(self, discretization: Discretization, formulation: str) -> None:
        self._discretization, self.reference = discretization, ReferenceCell(discretization)
        self._links = hybrid_links(formulation, discretization.links)
        self.is_orthonormal = needs_orthonormal_bases(discretization, formulation)
        self._vertices, faces = cell_vertices(discretization.mesh), cell_nodes(discretization.faces.space)
        self._interior = ~discretization.boundary.faces[faces]
        self._imposed = {check: discretization.boundary.imposed(check)[faces] for check in discretization.check_fields}

        # The own penalty of a link stands twice on interior faces, and both stand once where they are imposed.
        self._penalties = {}
        for hybrid in self._links:
            for check in hybrid.link.checks:
                penalty = discretization.scaled_penalties[CHECK_FIELDS[check].penalty].dat.data_ro_with_halos[faces]
                multiple = self._imposed[check] + 2 * self._interior * (check == hybrid.own_check)
                self._penalties[check] = np.abs(penalty) * multiple

    def cells(self, batch: slice) -> Cells:
        """Return the operators of a batch of cells."""
        discretization, vertices = self._discretization, self._vertices[batch]
        if not self.is_orthonormal:
            return Cells(self.reference, batch, vertices)
        penalties, squared_heights = {}, heights(vertices).min(axis=1, keepdims=True) ** 2
        for link in discretization.links:
            # The partner's penalty stands beside its mass, and that on u beside a stiffness of 1/height².
            mass = discretization.materials.mass(link.partner).bounds[1][batch, None]
            on_partner, on_u = (self._penalties[check][batch] for check in (link.jump_of_partner, link.jump_of_u))
            is_strong = link.partner == discretization.derived_field
            penalties[link] = on_partner / mass, is_strong * on_u * mass * squared_heights
        return OrthonormalCells(self.reference, batch, vertices, penalties)

    def _link(self, cells: Cells, batch: slice, hybrid: HybridLink) -> LinkBlocks:
        link = hybrid.link
        coupling, of_partner, of_u = cells.link(link, self._discretization.materials.masses.get("u"))
        # The form has ⟨n∧ω, μ⟩ of the lower field ω where its jump is imposed, and where the unknown stands for it.
        with_jump = self._imposed[link.tangential_jump][batch] | (self._interior[batch] & (not hybrid.normal))
        if with_jump.any():
            coupling -= over_faces(of_partner, cells.signs * with_jump, of_u)
        on_partner, on_u = (self._penalties[check][batch] for check in (link.jump_of_partner, link.jump_of_u))
        signs = -cells.signs if hybrid.normal else cells.signs
        with_flux = (signs, -on_u, on_u) if hybrid.stands_for_u else (-on_partner, -signs, -on_partner)
        return LinkBlocks(coupling, of_partner, of_u, on_partner, on_u, *with_flux)

    def links(self, cells: Cells, batch: slice) -> dict[Link, LinkBlocks]:
        """Return the blocks of each link."""
        return {hybrid.link: self._link(cells, batch, hybrid) for hybrid in self._links}
