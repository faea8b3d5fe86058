"""What makes a discrete problem lose digits, and what the user can do about it."""

from collections.abc import Iterator
from typing import cast

import numpy as np

from ..errors import InputError
from ..mesh.geometry import extent
from ..methods.discretization import Discretization
from ..methods.face_penalties import stable_sizes
from ..methods.hybridization import HYBRID, hybrid_links
from ..methods.xg import XG

# Cells are stretched from this aspect ratio on.
STRETCHED = 30
# A term of this size, against those that it is added to, leaves no digit of them.
_SWAMPING = 1e15


def penalty_sizes(discretization: Discretization, formulation: str) -> Iterator[tuple[str, np.ndarray]]:
    """Yield the penalties in a formulation's local problem, each as a multiple of the terms that it is added to."""
    height = discretization.faces.heights
    links = hybrid_links(formulation, discretization.links) if formulation in HYBRID else ()
    own = [hybrid.own_check for hybrid in links]
    for name, field in discretization.check_fields.items():
        size = np.abs(discretization.penalties.plain[field.penalty]) * height ** (1 if field.penalty in "ab" else -1)
        is_present = formulation not in HYBRID or name in own
        yield field.penalty, size if is_present else size * discretization.boundary.imposed(name)[: len(size)]


def kernel_factor(discretization: Discretization) -> float:
    """Return how far the lowest eigenvalue of one link, which is κ, lies below the others. It is 1 for two links."""
    if not discretization.absent_field:
        return 1.0
    materials = discretization.materials
    reactions = np.abs(materials.given["reaction"].values).max(axis=(1, 2, 3))[: len(materials.largest_rates)]
    ratios = materials.largest_rates / np.maximum(reactions, np.finfo(float).tiny) / discretization.length**2
    return float(max(discretization.mesh.comm.allgather(ratios.max(initial=1))))


def advice(discretization: Discretization) -> str:
    """Return what to change so that fewer digits are lost, with the largest cause first."""
    materials = discretization.materials
    comm = discretization.mesh.comm
    thinness = extent(discretization.mesh) / min(comm.allgather(discretization.faces.heights.min(initial=np.inf)))
    imbalance = max(materials.imbalance, 1 / materials.imbalance)
    rho = getattr(discretization.method, "rho", 1)
    cells = f"cells that are less {'flat' if discretization.faces.aspect_ratio > STRETCHED else 'small'}"
    # Each with the factor by which it raises the round-off above that of an ordinary problem.
    remedies = {
        f"a weight α on sigma that is {materials.imbalance:.0e} times as large, so that γ and β²/α are of one size (for"
        " Maxwell's equations, part='coexact' needs no α)": imbalance,
        "weights that vary less": materials.contrast / imbalance,
        f"{cells} (the lowest is {1 / thinness:.0e} of the domain)": (thinness / 100) ** 2,
        "a less extreme rho": 1 if discretization.conforming else max(1e-2 / rho, rho / 100),
    }
    if discretization.absent_field:
        remedies["a reaction that is nowhere so small"] = kernel_factor(discretization)
    elif (least := max(materials.reaction_range[0], -materials.reaction_range[1])) > 0:
        remedies["a larger reaction, or none"] = materials.rate_scale(extent(discretization.mesh)) / least
    if materials.is_indefinite:
        resonant = f"a reaction further from a resonance ({-materials.reaction_range[0]:.8g} may be an eigenvalue)"
        remedies[f"{resonant}, or cells below half a wavelength"] = max(100, *remedies.values())
    largest = max(remedies.values())
    if largest <= 10:
        return "check xg.assumptions(problem, method), the penalties and solver_parameters"
    ranked = sorted(remedies, key=remedies.__getitem__, reverse=True)
    return "use " + ", or ".join(remedy for remedy in ranked if remedies[remedy] > max(10, largest**0.25))


def check_sizes(discretization: Discretization, formulation: str, in_slate: bool) -> None:
    """Raise if the local problems of a hybrid formulation would be singular in floating point.

    Outside Slate the penalties c and d count with their square roots, as `make_orthonormal` factorizes those.
    """
    materials = discretization.materials
    if not 1 / _SWAMPING < materials.imbalance < _SWAMPING:
        raise InputError(
            f"The two halves of the operator differ too much for floating point; {advice(discretization)}."
        )
    for name, sizes in penalty_sizes(discretization, formulation):
        if name in "cd":
            sizes = (sizes * materials.contrast) ** (1 if in_slate else 0.5)
        if discretization.anywhere(sizes > _SWAMPING):
            raise InputError(
                f"Penalty {name} is so large that the local solvers are singular in floating point;"
                f" {advice(discretization)}."
            )


def describe_locking(discretization: Discretization) -> str | None:
    """Return a warning if the penalties on a film are too weak for a vector field whose weights vary."""
    faces = discretization.faces
    materials = discretization.materials
    comm = discretization.mesh.comm
    if discretization.conforming or discretization.k in (0, discretization.n) or not materials.varies:
        return None
    # Where h is above the stable one, ρ is in effect larger by their ratio.
    excess = discretization.penalties.h / stable_sizes(faces) - 1
    is_weak = cast(XG, discretization.method).rho * excess > 1
    volumes = faces.heights * faces.diameters ** (discretization.n - 1)
    if comm.allreduce(volumes @ is_weak) < comm.allreduce(volumes.sum()) / 100:
        return None
    return (
        f"The cells are stretched up to {faces.aspect_ratio:.0e} : 1. If a weight jumps across their short"
        " side, sigma and xi may be much less accurate than by the conforming method; compare with xg.AFW, or use"
        " shorter cells."
    )


def needs_orthonormal_bases(discretization: Discretization, formulation: str) -> bool:
    """Return whether the usual bases would cost the local solvers half their digits or more."""
    on_partners = (size for name, size in penalty_sizes(discretization, formulation) if name in "cd")
    largest = max((size.max(initial=0) for size in on_partners), default=0)
    if discretization.is_scalar:  # beside a stiff cell, the penalty on u is that of the stiff material
        largest = max(largest, 1.0)
    is_swamped = discretization.anywhere(largest * discretization.materials.contrast > 1e10)
    return is_swamped or discretization.faces.aspect_ratio > STRETCHED
