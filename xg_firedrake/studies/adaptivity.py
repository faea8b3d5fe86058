"""Adaptive refinement: solve, estimate, mark, refine."""

import warnings
from collections.abc import Callable, Iterator
from typing import Any, Unpack

import firedrake as fd
import numpy as np
from mpi4py import MPI

from .._support.choices import Part
from ..analysis.estimator import estimate
from ..analysis.norms import norms
from ..analysis.spectrum import eigenpairs
from ..errors import InputError, SolverError, XGWarning, require_integer, require_positive, require_type
from ..mesh.checks import check_mesh
from ..mesh.geometry import cell_count, cell_vertices, extent
from ..mesh.refinement import refine
from ..mesh.simplices import diameters
from ..methods.resolution import Method
from ..output.table import Table
from ..problem.hodge_laplace import HodgeLaplace
from ..solvers.request import SolverOptions
from ..solvers.round_off import NOTICEABLE, describe_round_off
from ..solvers.solution import Solution, discrete
from ..solvers.solver import solve
from .progress import Destination, collect

# The least size of a cell, relative to the domain. Its vertices then differ in four digits.
_SMALLEST = 1e-12


class Solutions(list[Solution]):
    """The solutions of an adaptive run, from coarse to fine. `table` has the size and the estimate of each."""

    table: Table

    def __repr__(self) -> str:
        return repr(self.table)

    def _repr_html_(self) -> str:
        return self.table._repr_html_()


def dorfler(squares: np.ndarray, fraction: float, comm: MPI.Comm) -> np.ndarray:
    """Return the cells with the largest `squares` that together have `fraction` of the sum; equal cells go together."""
    goal = fraction * comm.allreduce(squares.sum())
    low, high = 0.0, 2 * comm.allreduce(squares.max(initial=0), op=MPI.MAX)
    for _ in range(60):  # bisection on the threshold needs no sorting across ranks
        middle = (low + high) / 2
        low, high = (middle, high) if comm.allreduce(squares[squares >= middle].sum()) >= goal else (low, middle)
    return squares >= (1 - 1e-6) * low


def _on_refined_mesh(solution_of: Callable[[HodgeLaplace], Solution], problem: HodgeLaplace) -> Solution:
    """Return the solution, or raise if round-off takes over."""
    mesh = problem.mesh
    if mesh.comm.allreduce(int((diameters(cell_vertices(mesh)) < _SMALLEST * extent(mesh)).any())):
        raise SolverError("Its smallest cells would be lost in round-off.")
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Round-off may have changed", XGWarning)
        solution = solution_of(problem)
    if solution.info.round_off > NOTICEABLE:
        message = describe_round_off(discrete(solution).discretization, solution.info.round_off)
        if solution.info.round_off * norms(solution).l2 > estimate(solution).total:
            raise SolverError(f"{message} That exceeds the estimate.")
        warnings.warn(message, XGWarning, stacklevel=5)
    return solution


def adapt(
    make_problem: Callable[[fd.MeshGeometry], HodgeLaplace],
    mesh: fd.MeshGeometry,
    method: Method | None = None,
    max_cells: int = 5000,
    *,
    tolerance: float | None = None,
    fraction: float = 0.5,
    eigenpair: int | None = None,
    part: Part = "all",
    path: Destination = None,
    progress: bool = True,
    **solver_options: Unpack[SolverOptions],
) -> Solutions:
    """Refine `mesh` where `estimate` is large, and return the solutions as a list, from coarse to fine.

    If round-off takes over on a refined mesh, or its solver fails, the run ends there with a warning.

    Args:
        make_problem: A function from a mesh to the problem on it. The refined meshes keep the markers.
        max_cells: Stop when the next mesh would have more cells than this.
        tolerance: Stop when the estimate is at most this. It is a warning if `max_cells` comes first.
        fraction: Refine the fewest cells that have this share of the squared estimate (Dörfler marking).
        eigenpair: Adapt to the eigenfunction of this index, counted from 0 as in `eigenpairs`, and not to the load.
        part: The family in which that index counts, as in `eigenpairs`.
        path, progress: As for `inf_sup_sweep`. Ctrl-C returns the solutions that are finished.
        solver_options: Further arguments go to `solve`.
    """
    if not callable(make_problem):
        raise InputError(
            "make_problem must be a function from a mesh to a problem, such as lambda mesh:"
            " xg.HodgeLaplace(mesh, 1, (1, 0))."
        )
    check_mesh(mesh)
    max_cells = require_integer("max_cells", max_cells, 1)
    goal = 0.0 if tolerance is None else require_positive("tolerance", tolerance)
    if require_positive("fraction", fraction) > 1:
        raise InputError(f"fraction must be at most 1; got {fraction}.")
    index = None if eigenpair is None else require_integer("eigenpair", eigenpair, 0)
    if index is None and part != "all":
        raise InputError("part chooses among eigenfunctions; give eigenpair too, or leave part out.")
    solutions = Solutions()

    def problem_on(current: fd.MeshGeometry) -> HodgeLaplace:
        problem = make_problem(current)
        require_type("The result of make_problem", problem, HodgeLaplace)
        if problem.mesh is not current:
            raise InputError("make_problem must build its problem on the mesh that it is given.")
        return problem

    def solution_of(problem: HodgeLaplace) -> Solution:
        if index is None:
            return solve(problem, method, **solver_options)
        return eigenpairs(problem, method, index + 1, part=part, **solver_options).solutions[index]

    def steps(current: fd.MeshGeometry) -> Iterator[dict[str, Any]]:
        while not solutions or cell_count(current) <= max_cells:
            problem = problem_on(current)
            try:
                solution = _on_refined_mesh(solution_of, problem) if solutions else solution_of(problem)
            except (SolverError, InputError) as failure:
                if not solutions:
                    raise
                cells = cell_count(solutions[-1].problem.mesh)
                message = f"The refinement stops at {cells:,} cells, because the next mesh gives no better solution."
                warnings.warn(f"{message} {failure}", XGWarning, stacklevel=4)
                return
            error = estimate(solution)
            solutions.append(solution)
            row = {"cells": cell_count(current), "unknowns": solution.info.unknowns, "estimate": error.total}
            yield row if index is None else {**row, "eigenvalue": solution.eigenvalue}
            if error.total <= goal:
                return
            current = refine(current, dorfler(error.cells.dat.data_ro**2, fraction, current.comm))
        if tolerance is not None:
            warnings.warn(
                f"The estimate is {error.total:.3g}, above the tolerance {tolerance:g}, when max_cells ="
                f" {max_cells} is reached.",
                XGWarning,
                stacklevel=4,
            )

    solutions.table = collect(steps(mesh), None, mesh.comm, path, progress)
    del solutions[len(solutions.table) :]
    return solutions
