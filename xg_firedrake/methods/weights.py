"""A coefficient as a polynomial on each cell.

Every form is then integrated exactly, and has the same kernel for all values.
"""

from __future__ import annotations

import dataclasses
import functools

import firedrake as fd
import numpy as np
import ufl
from ufl.core.expr import Expr

from .._support.backend import cell_nodes, interpolate, local_cells
from ..exterior import KForm
from ..mesh.tabulation import nodal_basis, nodal_points


def _space(mesh: fd.MeshGeometry, degree: int, size: int) -> fd.FunctionSpace:
    return (
        fd.FunctionSpace(mesh, "DG", degree)
        if size == 1
        else fd.TensorFunctionSpace(mesh, "DG", degree, shape=(size, size))
    )


@dataclasses.dataclass(frozen=True, eq=False)
class Weight:
    """Symmetric matrices [cell, node, i, j] at the nodes of the DG element of `degree`, 1 × 1 for a scalar.

    The cells are this rank's and then its halo's.
    """

    mesh: fd.MeshGeometry
    degree: int
    values: np.ndarray

    @classmethod
    def interpolate(cls, expression: Expr, mesh: fd.MeshGeometry, degree: int) -> Weight:
        """Return the interpolant. Its nodes are inside the cells, so a weight may jump across faces."""
        size = max(expression.ufl_shape, default=1)
        space = _space(mesh, degree, size)
        values = interpolate(expression, space).dat.data_ro_with_halos.reshape(-1, size, size)
        return cls(mesh, degree, values[cell_nodes(space, halo=True)])

    @classmethod
    def one(cls, mesh: fd.MeshGeometry) -> Weight:
        """Return the weight 1."""
        return cls(mesh, 0, np.ones((local_cells(mesh, halo=True), 1, 1, 1)))

    @classmethod
    def of_cells(cls, mesh: fd.MeshGeometry, values: np.ndarray) -> Weight:
        """Return the scalar with one value on each of this rank's cells."""
        function = fd.Function(_space(mesh, 0, 1))
        function.dat.data[cell_nodes(function)[:, 0]] = values
        return cls(mesh, 0, function.dat.data_ro_with_halos[cell_nodes(function, halo=True)][..., None, None])

    def at(self, points: np.ndarray) -> np.ndarray:
        """Return the values [cell, point, i, j] at reference points."""
        return np.einsum("np,cnij->cpij", nodal_basis(self.degree, points)[0], self.values)

    def raised(self, degree: int) -> np.ndarray:
        """Return the values at the nodes of a degree that is at least this weight's."""
        return self.at(nodal_points(self.mesh.topological_dimension, degree))

    def inverse(self) -> Weight:
        """Return the interpolant of the inverse."""
        return dataclasses.replace(self, values=np.linalg.inv(self.values))

    @functools.cached_property
    def bounds(self) -> tuple[np.ndarray, np.ndarray]:
        """The smallest and the largest eigenvalue on each cell."""
        eigenvalues = np.linalg.eigvalsh(self.values)
        return eigenvalues.min(axis=(1, 2)), eigenvalues.max(axis=(1, 2))

    @functools.cached_property
    def function(self) -> fd.Function:
        """The weight as a Function."""
        size = self.values.shape[-1]
        function = fd.Function(_space(self.mesh, self.degree, size))
        nodes = cell_nodes(function)
        function.dat.data.reshape(-1, size, size)[nodes] = self.values[: len(nodes)]
        return function

    def times(self, omega: KForm) -> KForm:
        """Return the weight applied to a form."""
        return KForm(self.function * omega.proxy, omega.k, self.mesh)

    def solve(self, omega: KForm) -> KForm:
        """Return the inverse of the weight applied to a form."""
        return KForm(ufl.inv(self.function) * omega.proxy, omega.k, self.mesh)
