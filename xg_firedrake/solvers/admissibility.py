"""Which formulations give the seven-field solution of a method."""

from collections.abc import Iterable

from ..condensation.solvability import check_local_solvers
from ..errors import InputError
from ..formulations.system import CONFORMING, unknowns
from ..formulations.uncondensed import KEPT
from ..mesh.pinches import pinched_dimensions
from ..methods.discretization import Discretization
from ..methods.fields import CHECK_FIELDS
from ..methods.hybridization import HYBRID
from ..problem.hodge_laplace import sheets_of


def _obstacles(discretization: Discretization, formulation: str) -> list[str]:
    """Return the statements of the broken assumptions that `formulation` rests on."""
    unneeded = [
        f"{name}_holds_jump" for name in KEPT.get(formulation, ()) if name not in discretization.boundary.checks_on_cuts
    ]
    if formulation in ("trace", "tangential"):  # their face spaces are not those of check variables
        unneeded = [f"{name}_holds_average" for name in discretization.check_fields]
    purposes = ("elimination",) if formulation in KEPT else ("elimination", "hybridization")
    return [
        a.statement for a in discretization.assumptions.broken if a.needed_for in purposes and a.name not in unneeded
    ]


def _check_conforming(discretization: Discretization, formulation: str) -> None:
    if formulation != CONFORMING:
        raise InputError(f"A conforming method has no formulation {formulation!r}; leave formulation out.")
    if 0 < discretization.k < discretization.n and discretization.boundary.has_dirichlet:
        raise InputError(
            "The conforming mixed method is not stable with Dirichlet conditions for 0 < k < n; use xg.XG."
        )
    primal = discretization.method.regime == "primal"
    if any(discretization.check_fields[check].normal != primal for check in discretization.boundary.checks_on_cuts):
        raise InputError(
            f"The condition on the interior faces makes a trace jump that the {discretization.method.regime} conforming"
            f" method keeps continuous; use xg.XG, or regime={'dual' if primal else 'primal'!r}."
        )
    if sheets_of(discretization.problem) and CHECK_FIELDS[discretization.sheet_check].normal == primal:
        raise InputError(
            f"A Sheet makes a flux jump that the {discretization.method.regime} conforming method keeps continuous; use"
            f" xg.XG, or regime={'dual' if primal else 'primal'!r}."
        )
    elements = (discretization.spaces.of(name).finat_element for name in unknowns(discretization, CONFORMING))
    shared = {dimension for element in elements for dimension, dofs in element.entity_dofs().items() if dofs[0]}
    if min(shared) < discretization.n - 1 and shared & (pinched := pinched_dimensions(discretization.mesh)):
        raise InputError(
            f"The mesh touches itself in {('a vertex', 'an edge')[max(pinched)]}, where the conforming spaces would"
            " join what the domain keeps apart. Use xg.XG, or give each side points of its own."
        )


def check_reaction(discretization: Discretization) -> None:
    """Raise if one link of the operator has a reaction that leaves part of its kernel."""
    if discretization.absent_field and discretization.anywhere(~discretization.materials.reacts):
        raise InputError(
            f"With part={discretization.problem.part!r} the reaction must vanish everywhere or nowhere, since u is not"
            " determined where it does. Give those cells a small one, such as 1e-6 of the rest."
        )


def check_formulation(discretization: Discretization, formulation: str) -> None:
    """Raise unless the method allows `formulation`."""
    if discretization.conforming:
        return _check_conforming(discretization, formulation)
    if obstacles := _obstacles(discretization, formulation):
        others = ", ".join(repr(other) for other in KEPT if not _obstacles(discretization, other))
        remedy = f"Change that, or use one of {others}" if others else "Change that"
        raise InputError(
            f"Formulation {formulation!r} is not equivalent to the seven-field method here: it assumes that"
            f" {', and that '.join(obstacles)}. {remedy}."
        )
    if formulation in HYBRID:
        check_local_solvers(discretization, formulation)
    for name, field in discretization.check_fields.items():
        is_kept = name in KEPT.get(formulation, ())
        values = discretization.penalties.plain[field.penalty]
        if is_kept and discretization.anywhere(values == 0):
            raise InputError(
                f"Formulation {formulation!r} divides the equation of {name} by penalty {field.penalty}, which is zero;"
                " use formulation='three'."
            )


def is_allowed(discretization: Discretization, formulation: str) -> bool:
    """Return whether the method allows `formulation`."""
    try:
        check_formulation(discretization, formulation)
    except InputError:
        return False
    return True


def first_allowed(discretization: Discretization, candidates: Iterable[str]) -> str:
    """Return the first formulation that the method allows, or raise the objection to the last."""
    *preferred, last = candidates
    for candidate in preferred:
        if is_allowed(discretization, candidate):
            return candidate
    check_formulation(discretization, last)
    return last
