"""Inf-sup constants and errors over meshes and over ρ."""

import dataclasses
import itertools
from collections.abc import Iterable, Iterator
from typing import Any, Unpack

from .._support.choices import Norm, Uncondensed
from ..analysis.form_inf_sup import TOLERANCE
from ..analysis.inf_sup import inf_sup, stability_forms
from ..analysis.norms import error_norms
from ..errors import InputError, require_type
from ..mesh.geometry import mesh_size
from ..methods.afw import AFW
from ..methods.resolution import Method
from ..methods.xg import XG
from ..output.table import Table, with_rate_columns
from ..problem.hodge_laplace import HodgeLaplace
from ..problem.manufactured import Manufactured
from ..solvers.request import SolverOptions
from ..solvers.solver import solve
from .progress import Destination, collect


def _problems(problems: HodgeLaplace | Iterable[HodgeLaplace]) -> list[HodgeLaplace]:
    listed = list(problems) if isinstance(problems, Iterable) else [problems]
    if not listed:
        raise InputError("There are no problems; give one for each mesh.")
    for problem in listed:
        require_type("Each problem", problem, HodgeLaplace)
    return listed


def _values(name: str, given: Iterable[Any]) -> list[Any]:
    values = list(given) if isinstance(given, Iterable) else []
    if not values:
        raise InputError(f"{name} must be a list of one or more numbers; got {given!r}.")
    return values


def _variants(
    method: Method, rhos: Iterable[float] | None, degrees: Iterable[int] | None
) -> list[tuple[dict[str, float], Method]]:
    """Return the method for each degree and each ρ, with the columns that tell them apart."""
    require_type("method", method, XG, AFW)
    changes: dict[str, list[Any]] = {}
    if degrees is not None:
        if getattr(method, "spaces", None):
            raise InputError("The method's own spaces= would not follow the degree; make one study for each method.")
        changes["degree"] = _values("degrees", degrees)
    if isinstance(method, XG):
        changes["rho"] = [method.rho] if rhos is None else _values("rhos", rhos)
    elif rhos is not None:
        raise InputError("A conforming method has no rho; leave rhos out.")
    combinations = (dict(zip(changes, values, strict=True)) for values in itertools.product(*changes.values()))
    methods = [dataclasses.replace(method, **combination) for combination in combinations]
    return [({name: getattr(variant, name) for name in changes}, variant) for variant in methods]


def inf_sup_sweep(
    problems: HodgeLaplace | Iterable[HodgeLaplace],
    method: Method,
    rhos: Iterable[float] | None = None,
    *,
    degrees: Iterable[int] | None = None,
    formulation: Uncondensed | None = None,
    norm: Norm = "paper",
    tolerance: float = TOLERANCE,
    path: Destination = None,
    progress: bool = True,
) -> Table:
    """Return a `Table` of `inf_sup` for each problem, each of the `degrees` and each ρ.

    Its columns are "h", "unknowns", "degree" if that is swept, "rho", "beta" and "continuity". The forms are compiled
    once for each degree. With `progress` each row is printed as it is found. The table is saved to `path`, a .csv,
    .tex or .json file, after every row, and Ctrl-C returns the finished rows.
    """
    listed, variants = _problems(problems), _variants(method, rhos, degrees)
    for _, variant in variants:  # a refusal comes before the work
        stability_forms(listed[0], variant, formulation)

    def rows() -> Iterator[dict[str, Any]]:
        for problem in listed:
            for label, variant in variants:
                constants = inf_sup(problem, variant, formulation=formulation, norm=norm, tolerance=tolerance)
                yield {
                    "h": mesh_size(problem.mesh),
                    "unknowns": constants.unknowns,
                    **label,
                    "beta": constants.beta,
                    "continuity": constants.continuity,
                }

    return collect(rows(), len(listed) * len(variants), listed[0].mesh.comm, path, progress)


def convergence(
    problems: Iterable[Manufactured],
    method: Method,
    rhos: Iterable[float] | None = None,
    *,
    degrees: Iterable[int] | None = None,
    path: Destination = None,
    progress: bool = True,
    **solver_options: Unpack[SolverOptions],
) -> Table:
    """Return a `Table` of errors, for problems from `manufactured` on finer and finer meshes, for each degree and ρ.

    The columns "sigma", "xi", "u" and "energy" are those of `Norms`. Each is followed by its rate in h, such as
    "u_rate". `path` and Ctrl-C work as for `inf_sup_sweep`, and further arguments go to `solve`.
    """
    listed, variants = _problems(problems), _variants(method, rhos, degrees)
    if not all(isinstance(problem, Manufactured) for problem in listed):
        raise InputError("A convergence study needs exact solutions; make the problems with xg.manufactured.")

    def rows() -> Iterator[dict[str, Any]]:
        for label, variant in variants:
            last: dict[str, Any] = {}
            for problem in listed:
                solution = solve(problem, variant, **solver_options)
                errors = error_norms(solution)._asdict()
                names = [*solution.fields, "energy"]
                row = {**label, "h": mesh_size(problem.mesh), "unknowns": solution.info.unknowns}
                last = with_rate_columns(last, row | {name: errors[name] for name in names}, "h", names)
                yield last

    return collect(rows(), len(listed) * len(variants), listed[0].mesh.comm, path, progress)
