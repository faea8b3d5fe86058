"""How much round-off to expect of a formulation. That decides whether its solutions are checked and refined."""

import contextlib
import weakref
from collections.abc import Iterator

import numpy as np

from ..condensation.conditioning import STRETCHED, advice, kernel_factor, penalty_sizes
from ..errors import RoundOffError
from ..formulations.system import CONFORMING
from ..mesh.geometry import extent
from ..methods.discretization import Discretization
from ..methods.fields import CHECK_FIELDS
from ..methods.hybridization import hybrid_links

# Round-off above this, relative to the solution, is reported. So is a mean of f above this, relative to that of |f|;
# a smaller one is what quadrature leaves of a mean of zero.
NOTICEABLE = 1e-6
# The estimate is within a factor of 4 of the round-off on regular cells, and above it with jumps in the weights.
SAFE = NOTICEABLE / 20


_ESTIMATES: weakref.WeakKeyDictionary[Discretization, dict[str, float]] = weakref.WeakKeyDictionary()


def _plain_round_off(discretization: Discretization, formulation: str) -> float:
    """Return `_estimate`, which is computed once."""
    known = _ESTIMATES.setdefault(discretization, {})
    if formulation not in known:
        known[formulation] = _estimate(discretization, formulation)
    return known[formulation]


def _estimate(discretization: Discretization, formulation: str) -> float:
    """Return the relative error that round-off can cause without weights, mostly by cancellation against penalties."""
    faces = discretization.faces
    comm = discretization.mesh.comm
    volumes = faces.heights * faces.diameters ** (discretization.n - 1)
    # Each face counts with its share of the domain, and a single one can hold a thousandth of the solution.
    share = volumes / comm.allreduce(volumes.sum())
    stiffness = (extent(discretization.mesh) / faces.heights) ** 2
    sizes = [discretization.spaces.degree**2 * stiffness]  # the condition number of the operator itself
    if formulation not in ("seven", CONFORMING):  # those multiply by no penalty
        # The terms with a and b meet the lowest eigenvalue, 1/size².
        sizes += [
            size * (stiffness if name in "ab" else 1) for name, size in penalty_sizes(discretization, formulation)
        ]
    means = [comm.allreduce(share @ size) for size in sizes]
    peaks = [1e-3 * max(comm.allgather(size.max(initial=0))) for size in sizes]
    return float(np.finfo(float).eps * max(*means, *peaks))


def expected_round_off(discretization: Discretization, formulation: str, in_slate: bool = False) -> float:
    """Return the relative error that round-off can cause in a formulation, unless the cells are stretched."""
    factor = discretization.materials.contrast * kernel_factor(discretization)
    if in_slate:  # which inverts the local matrix, and multiplies that by c or d twice
        links = hybrid_links(formulation, discretization.links)
        own = [CHECK_FIELDS[link.own_check].penalty for link in links if not link.stands_for_u]
        sizes = (size.max(initial=1) for name, size in penalty_sizes(discretization, formulation) if name in own)
        factor *= max(discretization.mesh.comm.allgather(max(sizes, default=1)))
    return _plain_round_off(discretization, formulation) * factor


def is_doubtful(discretization: Discretization, formulation: str, in_slate: bool = False) -> bool:
    """Return whether round-off may become noticeable."""
    expected = expected_round_off(discretization, formulation, in_slate)
    return discretization.faces.aspect_ratio > STRETCHED or expected > SAFE


def prefers_flux(discretization: Discretization) -> bool:
    """Return whether a tiny ρ costs "trace" many digits that "flux" keeps. On stretched cells "flux" loses more."""
    trace, flux = (_plain_round_off(discretization, name) for name in ("trace", "flux"))
    return trace > max(NOTICEABLE, 1e3 * flux) and discretization.faces.aspect_ratio <= STRETCHED


def describe_round_off(discretization: Discretization, size: float) -> str:
    """Return the warning for a relative round-off of `size`, with its remedies."""
    return f"Round-off may have changed the solution by about {size:.0e} of its size; {advice(discretization)}."


@contextlib.contextmanager
def with_advice(discretization: Discretization) -> Iterator[None]:
    """Add the remedies to a `RoundOffError`, which all ranks raise together."""
    try:
        yield
    except RoundOffError as error:
        raise RoundOffError(f"{error}; {advice(discretization)}.") from error.__cause__
