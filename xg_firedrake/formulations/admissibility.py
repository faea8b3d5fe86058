"""Which formulations give the seven-field solution of a method."""

from ..errors import InputError, require_choice
from .discretization import Discretization
from .solvability import check_local_solvers
from .uncondensed import KEPT

FORMULATIONS = (*KEPT, "flux")


def _obstacles(discretization: Discretization, formulation: str) -> list[str]:
    """Return the statements of the broken assumptions that `formulation` rests on."""
    unneeded = [f"{name}_holds_jump" for name in KEPT.get(formulation, ())]
    purposes = ("elimination",) if formulation in KEPT else ("elimination", "hybridization")
    return [a.statement for a in discretization.assumptions.broken if a.needed_for in purposes and a.name not in unneeded]


def _check(discretization: Discretization, formulation: str) -> None:
    if obstacles := _obstacles(discretization, formulation):
        others = ", ".join(repr(other) for other in KEPT if not _obstacles(discretization, other))
        raise InputError(
            f"Formulation {formulation!r} is not equivalent to the seven-field method here: it assumes that"
            f" {', and that '.join(obstacles)}. Change that, or use one of {others}."
        )
    if formulation not in KEPT:
        check_local_solvers(discretization)
    for name, field in discretization.check_fields.items():
        if name in KEPT.get(formulation, ()) and discretization.anywhere(discretization.penalties[field.penalty].dat.data_ro == 0):
            raise InputError(
                f"Formulation {formulation!r} divides the equation of {name} by penalty {field.penalty}, which is zero;"
                " use formulation='three'."
            )


def choose_formulation(discretization: Discretization, formulation: str) -> str:
    """Return `formulation` if the method allows it, or for "auto" the smallest that it allows. Otherwise raise."""
    require_choice("formulation", formulation, ("auto", *FORMULATIONS))
    *preferred, last = ("flux", "three", "four-I", "four-II", "seven") if formulation == "auto" else (formulation,)
    for candidate in preferred:
        try:
            _check(discretization, candidate)
        except InputError:
            continue
        return candidate
    _check(discretization, last)
    return last
