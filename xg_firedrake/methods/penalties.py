"""The penalties a, b, c, d as functions of the face's size h, of ρ and of the length scale L."""

import dataclasses
from collections.abc import Callable
from typing import Any

import numpy as np
from mpi4py import MPI

from .._support.parallel import anywhere
from ..errors import InputError
from ..mesh.simplices import diameters, heights

Penalty = float | Callable[[np.ndarray, float, float], Any]

# The least h, over the height of the cells on the face. It binds on the short faces of very long cells, where stronger
# penalties cost more in round-off than they gain in accuracy. It is chosen from random layers and films.
LEAST_SIZE = 1e-5

REGIME_PENALTIES: dict[str, dict[str, Penalty]] = {
    "primal": {
        "a": lambda h, rho, L: -rho * h / L**2,
        "b": lambda h, rho, L: 1 / (4 * rho * h),
        "c": lambda h, rho, L: rho * h,
        "d": lambda h, rho, L: -(L**2) / (4 * rho * h),
    },
    "dual": {
        "a": lambda h, rho, L: -1 / (4 * rho * h),
        "b": lambda h, rho, L: rho * h / L**2,
        "c": lambda h, rho, L: L**2 / (4 * rho * h),
        "d": lambda h, rho, L: -rho * h,
    },
}


@dataclasses.dataclass(frozen=True, repr=False)
class Tabulated:
    """A penalty function as a checkpoint has it: by its values at the sizes of the faces, for one ρ and one L."""

    sizes: list[float]
    values: list[float]
    rho: float
    length: float

    def __call__(self, h: np.ndarray, rho: float, length: float) -> np.ndarray:
        return np.interp(h, self.sizes, self.values)

    def check(self, h: np.ndarray, rho: float, length: float, comm: MPI.Comm) -> None:
        """Raise unless the values are known for these arguments."""
        sizes = np.array(self.sizes)
        nearest = sizes[np.searchsorted((sizes[1:] + sizes[:-1]) / 2, h)]
        is_known = np.allclose([*nearest, self.rho, self.length], [*h, rho, length], rtol=1e-8, atol=0)
        if anywhere(comm, not is_known):
            raise InputError(
                "A checkpoint has a penalty function only at the face sizes, the rho and the length of its solution."
                " For others, give the function to xg.XG again."
            )

    def __repr__(self) -> str:
        return "<stored values>"


def largest_sizes(cells: np.ndarray) -> np.ndarray:
    """Return the largest h [cell, face] that cells [cell, vertex, axis] allow, which is infinite unless they are flat.

    Closing a jump J across a face F changes the field in the cell T by J over its least height H. A strong penalty
    must cost more than that, J² |F| / h ≥ J² |T| / H², so h is H² over the height on F. On cells of a regular shape the
    diameter does as well, and the factor lets one take over from the other continuously.
    """
    own = heights(cells)
    least = own.min(axis=1, keepdims=True)
    aspects = diameters(cells)[:, None] / least
    return np.where(aspects > 10, np.maximum(2, 100 / aspects) * least**2 / own, np.inf)


def evaluate(name: str, penalty: Penalty, h: np.ndarray, rho: float, length: float) -> np.ndarray:
    """Return the penalty on faces of sizes `h`."""
    try:
        with np.errstate(all="ignore"):
            values = penalty(h.copy(), rho, length) if callable(penalty) else penalty
        return np.broadcast_to(np.asarray(values, dtype=float), h.shape)
    except (TypeError, ValueError, ArithmeticError) as error:
        raise InputError(
            f"Penalty {name} must be a number or a function (h, rho, L) that takes a NumPy array of face sizes"
            f" and returns one number for each; evaluating it gave: {error}"
        ) from error
