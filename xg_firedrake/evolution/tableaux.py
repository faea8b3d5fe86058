"""The Runge–Kutta methods that need only solves with a real, positive reaction."""

import warnings
from typing import Any, NamedTuple

import numpy as np

from ..errors import InputError, XGWarning

_GAMMA = 1 - 0.5**0.5


class Tableau(NamedTuple):
    """A Butcher tableau, with the names that Irksome's have."""

    A: np.ndarray
    b: np.ndarray
    c: np.ndarray

    @property
    def is_stiffly_accurate(self) -> bool:
        """Whether the last stage is the result of the step."""
        return bool(np.allclose(self.A[-1], self.b, rtol=0, atol=1e-13))

    @property
    def shares(self) -> np.ndarray:
        """The factors with which the changes of the stages add up to that of the step."""
        return np.eye(len(self.b))[-1] if self.is_stiffly_accurate else np.linalg.solve(self.A.T, self.b)


# Alexander's L-stable method of two stages, and the implicit midpoint rule. They are written out because Irksome
# cannot be imported once a form has been compiled.
DEFAULTS = {
    "heat": Tableau(
        np.array([[_GAMMA, 0], [1 - _GAMMA, _GAMMA]]), np.array([1 - _GAMMA, _GAMMA]), np.array([_GAMMA, 1])
    ),
    "wave": Tableau(np.array([[0.5]]), np.array([1.0]), np.array([0.5])),
}


def _amplification(tableau: Tableau, is_wave: bool) -> float:
    """Return the largest |R(z)| of the stability function, for the z = −λΔt of heat or the z = iωΔt of a wave."""
    z = np.logspace(-2, 8, 400)[:, None, None] * (1j if is_wave else -1)
    stages = np.linalg.solve(np.eye(len(tableau.b)) - z * tableau.A, np.ones((len(z), len(tableau.b), 1)))[..., 0]
    return float(np.abs(1 - tableau.shares.sum() + stages @ tableau.shares).max())


def checked_tableau(given: Any, is_wave: bool) -> Tableau:
    """Return the user's tableau as arrays, or raise unless it is diagonally implicit."""
    try:
        tableau = Tableau(*(np.array(getattr(given, name), dtype=float) for name in Tableau._fields))
        is_tableau = tableau.A.shape == 2 * tableau.b.shape == 2 * tableau.c.shape and np.isclose(tableau.b.sum(), 1)
    except (AttributeError, TypeError, ValueError):
        is_tableau = False
    if not is_tableau:
        raise InputError(f"tableau must be a Butcher tableau, such as irksome.Alexander(); got {given!r}.")
    tableau.A[np.abs(tableau.A) < 1e-14] = 0
    if np.triu(tableau.A, 1).any():
        raise InputError(
            f"The tableau {given} is fully implicit, so its stages cannot be solved one by one. Use a diagonally"
            " implicit one, such as irksome.Alexander(), or hand xg.Forms to irksome.TimeStepper."
        )
    diagonal = np.diagonal(tableau.A)
    # An explicit first stage only repeats the last one of the step before.
    if not (diagonal[int(tableau.is_stiffly_accurate and diagonal[0] == 0) :] > 0).all():
        raise InputError(
            f"The tableau {given} has explicit stages, which the penalties would make unstable. Use a diagonally"
            " implicit one, such as irksome.Alexander()."
        )
    if (factor := _amplification(tableau, is_wave)) > 1 + 1e-6:
        warnings.warn(
            f"The tableau {given} is not stable for this equation: a step multiplies some modes by {factor:.6g}, and"
            " the penalties make modes of every stiffness. Use an A-stable one, such as irksome.Alexander().",
            XGWarning,
            stacklevel=3,
        )
    return tableau
