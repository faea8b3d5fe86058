"""Whether the local solvers are regular. Slate aborts the process on a singular matrix, so this is decided first."""

from collections.abc import Iterator

import numpy as np

from .._support.backend import cell_nodes
from ..errors import InputError
from ..mesh.geometry import Charts
from ..mesh.simplices import diameters
from ..methods.discretization import Discretization
from ..methods.hybridization import hybrid_links, keeps_means
from .batched.cell_operators import Basis, Cells, ReferenceCell


def _conditions(discretization: Discretization, formulation: str) -> Iterator[np.ndarray]:
    """Yield, batch by batch, matrices whose kernels are those of the local problems.

    With a < 0 < c, a solution without data has σ = ξ = 0. Its u has none of the penalized traces and does not
    couple to any τ or η.
    """
    reference = ReferenceCell(discretization)
    vertices = Charts(discretization.mesh).planar()
    vertices = vertices / diameters(vertices)[:, None, None]
    boundary = discretization.boundary
    cell_faces = cell_nodes(discretization.faces.space)
    for batch in reference.batches(10 * reference.sizes["u"] ** 2):
        cells = Cells(reference, batch, vertices[batch])
        faces = cell_faces[batch]
        rows = []
        for hybrid in hybrid_links(formulation, discretization.links):
            link = hybrid.link
            of_partner, of_u = (traces.matrices() for traces in cells.traces(link, None))
            penalized = boundary.imposed(link.jump_of_u) | (~boundary.faces & hybrid.stands_for_u)
            with_u = boundary.imposed(link.tangential_jump) | (~boundary.faces & (not hybrid.normal))
            on_faces = np.einsum("cfmi,cf,cfmj->cij", of_partner, cells.signs * with_u[faces], of_u, optimize=True)
            rows.append(cells.coupling(link, None) - on_faces)
            rows.append((penalized[faces][..., None, None] * of_u).reshape(len(faces), -1, of_u.shape[-1]))
        if keeps_means(formulation, discretization):
            rows.append(cells.product(Basis("u"), Basis("u")).sum(axis=1, keepdims=True))
        yield np.concatenate(rows, axis=1)


def has_singular_cell(discretization: Discretization, formulation: str) -> bool:
    """Return whether the local problem of a hybrid formulation is singular on some cell."""

    def has_kernel(matrices: np.ndarray) -> bool:
        values = np.linalg.svd(matrices, compute_uv=False)
        return values.shape[1] < matrices.shape[2] or bool((values[:, -1] < 1e-11 * values[:, 0]).any())

    return discretization.anywhere(any(map(has_kernel, _conditions(discretization, formulation))))


def check_local_solvers(discretization: Discretization, formulation: str) -> None:
    """Raise unless the local problem has one solution on every cell. The paper's stable spaces need no test."""
    for name, sign in (("a", -1), ("c", 1)):
        values = discretization.penalties.plain.get(name)
        if values is not None and discretization.anywhere(sign * values <= 0):
            raise InputError(
                f"The local solvers can be singular unless a < 0 < c; change the sign of {name}, or use"
                " formulation='three'."
            )
    unusual = any(a.name in ("conforming_pair", "holds_derivative") for a in discretization.assumptions.broken)
    if unusual and has_singular_cell(discretization, formulation):
        raise InputError(
            "The local solver is singular with these spaces: sigma and xi do not determine u on a cell. Enlarge"
            " their spaces or reduce that of u."
        )
