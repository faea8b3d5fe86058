"""How much round-off a formulation suffers, and what to do about it."""

import numpy as np

from ..formulations.admissibility import CONFORMING
from ..formulations.discretization import Discretization
from ..formulations.solvability import penalty_sizes
from ..mesh.geometry import extent

# Round-off above this, relative to the solution, is reported. So is a mean of f above this, relative to that of |f|;
# a smaller one is what quadrature leaves of a mean of zero.
NOTICEABLE = 1e-6
# "auto" leaves "trace" for "flux" if that is more accurate and round-off would exceed this without weights, or be
# noticeable with them.
_ACCURATE = 1e-8


def _plain_round_off(discretization: Discretization, formulation: str) -> float:
    """Return the relative error that round-off can cause without weights, mostly by cancellation against penalties."""
    h, comm = discretization.faces.diameters, discretization.mesh.comm
    share, stiffness = (
        h**discretization.n / comm.allreduce((h**discretization.n).sum()),
        (extent(discretization.mesh) / h) ** 2,
    )
    # Each face counts with its share of the domain. The terms with a and b meet the lowest eigenvalue, 1/size².
    sizes = [discretization.degree**2 * stiffness]  # the condition number of the operator itself
    if formulation not in ("seven", CONFORMING):  # those multiply by no penalty
        sizes += [
            size * (stiffness if name in "ab" else 1) for name, size in penalty_sizes(discretization, formulation)
        ]
    return float(np.finfo(float).eps * max(comm.allreduce(share @ size) for size in sizes))


def expected_round_off(discretization: Discretization, formulation: str) -> float:
    """Return the relative error that round-off can cause in a formulation."""
    return _plain_round_off(discretization, formulation) * discretization.materials.contrast


def spoils_trace(discretization: Discretization) -> bool:
    """Return whether round-off matters in "trace", and "flux" has much less of it."""
    trace, flux = (_plain_round_off(discretization, name) for name in ("trace", "flux"))
    return trace > 10 * flux and (trace > _ACCURATE or expected_round_off(discretization, "trace") > NOTICEABLE)


def describe_round_off(discretization: Discretization, size: float, can_use_flux: bool) -> str:
    """Return the warning for a relative round-off of `size`, with its remedies."""
    materials, remedies = discretization.materials, []
    if not discretization.conforming:
        if can_use_flux and discretization.method.regime == "primal":
            remedies.append("formulation='flux' with the direct solver")
        remedies.append("a less extreme rho")
    if 0 < discretization.k < discretization.n and materials.disparity > 10:
        remedies.append(f"weights for which γ and β²/α differ less (now by up to {materials.disparity:.0e})")
    elif discretization.conforming or materials.contrast > 10:
        remedies.append("weights and cell sizes that vary less")
    return f"Round-off may have changed the solution by about {size:.0e} of its size; use {' or '.join(remedies)}."
