"""Whether the local solvers are regular. Slate aborts the process on a singular matrix, so this is decided first."""

import numpy as np

from ..errors import InputError
from ..exterior.algebra import wedge_table
from ..mesh.faces import face_frames
from ..mesh.geometry import cell_vertices, diameters, face_corners, jacobians
from ..methods.tabulation import face_points, push_forward, quadrature, tabulate
from .discretization import Discretization

_CELLS_AT_ONCE = 200
# A penalty of this size, against the terms that it is added to, leaves no digit of them.
_SWAMPING = 1e15


def _constraints(discretization: Discretization, vertices: np.ndarray) -> np.ndarray:
    """Return, for each cell, the matrix of u ↦ (ι_n u, (dτ, u), (η, du)), with the mean of u at k = 0."""
    n, k = discretization.n, discretization.k
    degree = 2 * max(discretization.spaces[name].degree for name in discretization.cell_fields)
    points, weights = quadrature(n, degree)
    jacobian = jacobians(vertices) / diameters(vertices)[:, None, None]

    def basis(name: str, at: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the values and the exterior derivatives [cell, function, point, component]."""
        element = discretization.element(name)
        values, gradients = tabulate(element, at)
        push, table = push_forward(element, jacobian), wedge_table(n, 1, discretization.form_degree(name))
        derivative = np.einsum("ijm,cjr,cai->cram", table, push, np.linalg.inv(jacobian))
        return np.einsum("cjr,fpr->cfpj", push, values, optimize=True), np.einsum("cram,fpra->cfpm", derivative, gradients, optimize=True)

    def moments(left: np.ndarray, right: np.ndarray) -> np.ndarray:
        return np.einsum("cfpj,p,cgpj->cfg", left, weights, right, optimize=True)

    u, du = basis("u", points)
    rows = [moments(basis("sigma", points)[1] if k else np.ones_like(u[:, :1]), u)]
    if k < n:
        rows.append(moments(basis("xi", points)[0], du))
    normals = face_frames(vertices[:, face_corners(n)])[:, :, 0]
    for face, on_face in enumerate(face_points(quadrature(n - 1, degree)[0])):
        traces = np.einsum("ijm,ci,cfpm->cpjf", wedge_table(n, 1, k - 1), normals[:, face], basis("u", on_face)[0], optimize=True)
        rows.append(traces.reshape(len(u), -1, u.shape[1]))
    return np.concatenate(rows, axis=1)


def _has_kernel(matrices: np.ndarray) -> bool:
    if matrices.shape[1] < matrices.shape[2]:
        return True
    values = np.linalg.svd(matrices, compute_uv=False)
    return bool((values[:, -1] < 1e-11 * values[:, 0]).any())


def check_local_solvers(discretization: Discretization) -> None:
    """Raise unless the local problem has one solution on every cell.

    With a < 0 < c it is singular exactly if some u ≠ 0 has no normal trace and is orthogonal to dτ, while du is
    orthogonal to η, for all τ and η. The paper's stable spaces exclude that; others are tested on each cell.
    """
    h = discretization.faces.diameters
    for name, sign, scale in (("a", -1, h), ("c", 1, 1 / h)):
        if name not in discretization.penalties:
            continue
        values = sign * discretization.penalties[name].dat.data_ro
        if discretization.anywhere(values <= 0):
            raise InputError(f"The local solvers can be singular unless a < 0 < c; change the sign of {name}, or use formulation='three'.")
        if discretization.anywhere(values * scale > _SWAMPING):
            raise InputError(f"Penalty {name} is so large that the local solvers are singular in floating point; use a less extreme rho.")

    if any(a.name in ("conforming_pair", "holds_derivative") for a in discretization.assumptions.broken):
        vertices = cell_vertices(discretization.mesh)
        batches = (vertices[i : i + _CELLS_AT_ONCE] for i in range(0, len(vertices), _CELLS_AT_ONCE))
        if discretization.anywhere(np.array(any(_has_kernel(_constraints(discretization, batch)) for batch in batches))):
            raise InputError(
                "The local solver is singular with these spaces: sigma and xi do not determine u on a cell."
                " Enlarge their spaces or reduce that of u."
            )
