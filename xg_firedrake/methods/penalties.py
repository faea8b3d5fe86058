"""The penalties a, b, c, d as functions of the face's size h, of ρ and of the length scale L."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..errors import InputError

Penalty = float | Callable[[np.ndarray, float, float], Any]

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


def face_sizes(diameters: np.ndarray, heights: np.ndarray) -> np.ndarray:
    """Return h: the diameter of each face, but within a factor of 10 of the smaller height of its cells.

    A trace inequality goes by the height. On cells of a regular shape the diameter, which the paper has, does as well.
    """
    return np.clip(diameters, heights / 10, 10 * heights)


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
