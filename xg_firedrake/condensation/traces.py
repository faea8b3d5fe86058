"""The traces of a cell basis in a face basis, on a batch of cells: as matrices, or applied without those."""

from typing import NamedTuple

import numpy as np

from .face_basis import FaceBasis


class Traces(NamedTuple):
    """A `table` [face, term, mode, function] on the reference cell, and `factors` [cell, face, component, term].

    That takes a small part of the memory of the matrices. `top` is that of the face `basis`.
    """

    basis: FaceBasis
    top: np.ndarray
    factors: np.ndarray
    table: np.ndarray

    def matrices(self) -> np.ndarray:
        """Return the traces [cell, face, mode, function]."""
        full = np.empty((*self.factors.shape[:3], *self.table.shape[2:]))
        for face, table in enumerate(self.table):
            terms = self.factors[:, face].reshape(-1, len(table))
            full[:, face] = (terms @ table.reshape(len(table), -1)).reshape(full[:, face].shape)
        return self.basis.reduce(self.top, full)

    def times(self, values: np.ndarray) -> np.ndarray:
        """Return the traces [cell, face, mode] of the forms with the coefficients `values` [cell, function]."""
        terms = (values @ self.table.reshape(-1, values.shape[1]).T).reshape(-1, *self.table.shape[:3])
        return self.basis.reduce(self.top, (self.factors @ terms)[..., None])[..., 0]

    def transposed(self, values: np.ndarray) -> np.ndarray:
        """Return the products [cell, function] with `values` [cell, face, mode], added over the faces."""
        terms = self.factors.swapaxes(2, 3) @ self.basis.in_full(self.top, values)
        return terms.reshape(len(terms), -1) @ self.table.reshape(-1, self.table.shape[3])


class StoredTraces(NamedTuple):
    """The same for matrices that are given."""

    values: np.ndarray

    def matrices(self) -> np.ndarray:
        """Return the traces [cell, face, mode, function]."""
        return self.values

    def times(self, values: np.ndarray) -> np.ndarray:
        """Return the traces [cell, face, mode] of the forms with the coefficients `values` [cell, function]."""
        return np.einsum("cfmi,ci->cfm", self.values, values)

    def transposed(self, values: np.ndarray) -> np.ndarray:
        """Return the products [cell, function] with `values` [cell, face, mode], added over the faces."""
        return np.einsum("cfmi,cfm->ci", self.values, values)


AnyTraces = Traces | StoredTraces
