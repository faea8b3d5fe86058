"""Whether a negative reaction lies near an eigenvalue."""

from .._support.timing import counting
from ..mesh.geometry import extent
from .operator import SolutionOperator

# Within this relative distance of an eigenvalue, the solution has a hundred times the error of that value.
_NEAR = 1e-2


def describe_resonance(operator: SolutionOperator) -> str | None:
    """Return a warning if a negative reaction makes the operator nearly singular."""
    materials, mesh = operator.discretization.materials, operator.discretization.mesh
    if not materials.is_indefinite or operator.harmonics.mass.space.dim() < 2:
        return None
    from .inverse import Inverse  # only here does a solve need SLEPc

    least, largest = materials.reaction_range
    with counting("Resonances") as count_solve:
        gap = 1 / Inverse(operator, count_solve).largest(1, [], 1e-4)[0][0]
    # Without the second term, a slow wave would never be near the harmonic forms.
    scale = max(-least, materials.rate_scale(extent(mesh)))
    if operator.discretization.absent_field:  # its kernel has the eigenvalue κ, which no error changes
        scale = min(scale, -max(least, largest) if largest < 0 else 0)
    if abs(gap) > _NEAR * scale:
        return None
    if least == largest:
        what = f"The reaction {least:.8g} is near the resonance at the eigenvalue {gap - least:#.8g}"
    else:
        what = f"The problem is near a resonance: with its reaction, the operator has the eigenvalue {gap:.3g}"
    return (
        f"{what}. The solution magnifies the relative error of that value {scale / abs(gap):.3g} times; compare with a"
        " higher degree, or move the frequency."
    )
