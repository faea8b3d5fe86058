"""x"""

import functools
from collections.abc import Collection, Mapping
from typing import Any, Protocol

import firedrake as fd
import numpy as np
from firedrake.petsc import PETSc

from .._support.timing import progress, stage
from ..condensation.batched.local_problems import DenseCondensation
from ..condensation.layout import CellMatrices, Layout
from ..condensation.slate import SlateCondensation, SlateSweeps, embedding
from ..formulations.system import CONFORMING, System, discretization_of, unknowns
from ..linalg.free_unknowns import FreeUnknowns, ReducedSystem
from ..linalg.gmres import BalancedSolver
from ..linalg.ksp import Convergence, LinearSolver, over_direct, pin
from ..linalg.sparse import Product
from ..mesh.geometry import is_curved, mesh_size
from ..methods.discretization import Discretization
from ..methods.fields import FLUX_FIELDS
from ..methods.hybridization import hybrid_links
from ..methods.values import Loads, Values, join, separate
from ..multigrid.conforming_matrix import CurvedMatrix
from ..multigrid.gauss_seidel import Action
from ..multigrid.linear_forms import multigrid_solver
from ..multigrid.splitting import Split
from ..multigrid.two_level import face_solver
from .round_off import is_doubtful
from .strategy import LINEAR_FORMS, PLAIN, Strategy


class Backend(Protocol):
    """A formulation that is assembled and ready for any load."""

    linear: LinearSolver

    @property
    def fields(self) -> Collection[str]:
        """The names of the unknowns that every solution has."""

    def solve(self, loads: Loads) -> tuple[Values, Convergence]:
        """Return the unknowns of the formulation."""


class Monolithic:
    """Solves for all unknowns of an uncondensed formulation together, with zero for those that conditions fix."""

    def __init__(self, forms: System, options: Mapping[str, Any], pinned: bool) -> None:
        self._forms, self.fields = forms, forms.fields
        free = FreeUnknowns(forms.space, forms.bcs, forms.fields.index("u") if pinned else None)
        self._system = ReducedSystem(forms.a, free, options)
        self.linear = self._system.linear

    def solve(self, loads: Loads) -> tuple[Values, Convergence]:
        load = join(fd.Cofunction(self._forms.space.dual()), self._forms.fields, loads)
        solution, convergence = self._system.solve(load)
        return separate(discretization_of(self._forms), self._forms.fields, solution), convergence


class SlateSchur:
    """Solves for the face unknowns in Firedrake's own spaces, with any means of u, and recovers the others by Slate."""

    def __init__(self, forms: System, options: Mapping[str, Any], pinned: bool) -> None:
        self._sweeps = SlateSweeps(discretization_of(forms), forms.formulation)
        local, self.fields = self._sweeps.local, forms.fields
        # For a scalar the first field is the mean of u, or else its trace.
        free = FreeUnknowns(local.face_space, local.bcs, 0 if pinned else None)
        self._system = ReducedSystem(local.schur, free, options)
        self.linear = self._system.linear

    def solve(self, loads: Loads) -> tuple[Values, Convergence]:
        local = self._sweeps.local
        load = self._sweeps.condense_load(loads)
        for name, part in zip(local.face_fields, load.subfunctions, strict=True):
            part.dat.data[...] += loads[name].dat.data_ro if name in loads else 0
        fluxes, convergence = self._system.solve(load)
        values = self._sweeps.recover(fluxes) | separate(discretization_of(local.forms), local.face_fields, fluxes)
        return values, convergence


CONDENSATIONS: dict[str, type[DenseCondensation | SlateCondensation]] = {
    "dense": DenseCondensation,
    "slate": SlateCondensation,
}


def _plain_solver(discretization: Discretization, strategy: Strategy, matrix: PETSc.Mat, pinned: bool) -> LinearSolver:
    """Return MUMPS, or the solver that the user's options name."""
    if pinned:
        pin(matrix)
    is_definite = all(hybrid.stands_for_u for hybrid in hybrid_links(strategy.system, discretization.links))
    is_definite &= not discretization.materials.is_indefinite
    options = over_direct(strategy.options, krylov="cg" if is_definite else "gmres")
    if is_definite and is_doubtful(discretization, strategy.system):
        # The weak penalty alone fixes some combinations of the fluxes, on which the cell fields do not depend.
        # Where it is lost in round-off their pivots may vanish, and MUMPS must be free to set those aside.
        options = {"mat_mumps_icntl_24": 1, "mat_mumps_cntl_3": 1e-30, **options}
    elif is_definite:
        matrix.setOption(PETSc.Mat.Option.SPD, True)
    uses_mumps = options.get("pc_factor_mat_solver_type") == "mumps"
    if uses_mumps and discretization.n == 2:
        # Approximate minimum fill orders a plane mesh as well as dissection does, and sooner.
        options = {"mat_mumps_icntl_7": 2, **options}
    takes_half = strategy.system == "trace" and uses_mumps and options["pc_type"] == "cholesky"
    return LinearSolver(matrix if takes_half else matrix.convert("aij"), options)


def _watched(cell_matrices: CellMatrices, count: int) -> CellMatrices:
    with progress("Condensing") as report:
        for batch, matrices in cell_matrices:
            report(batch.stop / count)
            yield batch, matrices


class Condensed:
    """Solves for the face unknowns, and recovers the others cell by cell."""

    def __init__(self, discretization: Discretization, strategy: Strategy, pinned: bool) -> None:
        self._discretization, self._system = discretization, strategy.system
        self._layout = layout = Layout(discretization)
        # The weakly penalized fluxes of "flux" and "tangential" have more digits than those from the jumps.
        is_kept = strategy.system != "trace" and strategy.solver == PLAIN
        self.fields = unknowns(discretization, strategy.system) if is_kept else discretization.cell_fields
        self._condensation = CONDENSATIONS[strategy.local_solver](discretization, strategy.system, layout)
        cell_matrices = _watched(self._condensation.cell_matrices(), len(layout.cell_faces))
        self.linear: LinearSolver
        if strategy.solver == PLAIN or not layout.sizes[1]:
            with stage("assemble"):
                matrix = layout.assemble(cell_matrices)
            self.linear = _plain_solver(discretization, strategy, matrix, pinned)
        elif strategy.solver == LINEAR_FORMS:
            self.linear = multigrid_solver(discretization, layout, cell_matrices, strategy.options, pinned)
        else:
            self.linear = face_solver(discretization, layout, cell_matrices, strategy.options)

    @functools.cached_property
    def _fluxes(self) -> tuple[tuple[str, ...], fd.FunctionSpace, PETSc.Mat]:
        """The names of the face unknowns of the UFL form, their space, and the embedding of the global ones in it."""
        names = tuple(name for name in unknowns(self._discretization, self._system) if name in FLUX_FIELDS)
        space = fd.MixedFunctionSpace([self._discretization.spaces.of(name) for name in names])
        return names, space, embedding(self._discretization, self._layout, space)

    def solve(self, loads: Loads) -> tuple[Values, Convergence]:
        """Return the `fields`, and those of the fluxes that have loads."""
        x, b = self.linear.matrix.createVecs()
        with stage("load"):
            self._condensation.condense_load({name: loads[name] for name in loads if name not in FLUX_FIELDS}, b)
        if loads.keys() & FLUX_FIELDS:
            names, space, matrix = self._fluxes
            with join(fd.Cofunction(space.dual()), names, loads).dat.vec_ro as on_faces:
                matrix.multTransposeAdd(-on_faces, b, b)
        convergence = self.linear.solve(b, x)
        with stage("recover"):
            values = self._condensation.recover(x)
        if wanted := {*loads, *self.fields} & FLUX_FIELDS.keys():
            names, space, matrix = self._fluxes
            with (fluxes := fd.Function(space)).dat.vec_wo as on_faces:
                matrix.mult(x, on_faces)
            by_name = separate(self._discretization, names, fluxes)
            values |= {name: by_name[name] for name in names if name in wanted}
        return values, convergence


def _without_constants(split: Split) -> Action:
    """Return the preconditioner for a matrix with the constants as its kernel, where round-off must not pile up."""
    space = split.spaces["u"]
    constant = Product(space.whitney_forms(space.all))(np.ones(space.whitney.sizes[0]))
    constant /= np.sqrt(split.comm.allreduce(constant @ constant))

    def project(x: np.ndarray) -> np.ndarray:
        return x - split.comm.allreduce(constant @ x) * constant

    return lambda b: project(split.precondition(project(b)))


class Conforming:
    """Solves in the hierarchical bases, with zero for the unknowns that conditions fix."""

    def __init__(self, discretization: Discretization, options: Mapping[str, Any], pinned: bool) -> None:
        self._discretization, self.fields = discretization, unknowns(discretization, CONFORMING)
        with stage("factorize"):
            self._split = split = Split(discretization)
            self._to_standard = {name: Product(space.to_standard()) for name, space in split.spaces.items()}
        of_u = np.arange(split.parts["u"].stop) >= split.parts["u"].start
        # The coefficients are integrals, over simplices of one dimension less than those of u.
        partner, size = next(iter(split.spaces)), mesh_size(discretization.mesh)
        least = discretization.least_size(partner) / size or 1.0
        matrix = self._matrix()
        preconditioner = _without_constants(split) if pinned and len(split.parts) == 1 else split.precondition
        self.linear: LinearSolver = BalancedSolver(matrix, preconditioner, of_u, least, split.comm, options)

    def _matrix(self) -> Action:
        """Return the product with the method's matrix, in the fastest way that has all its terms."""
        discretization, degree = self._discretization, self._discretization.quadrature_degree
        varies = any(weight.degree for weight in discretization.materials.given.values())
        if not discretization.boundary.robin:
            if degree and is_curved(discretization.mesh):
                with stage("assemble"):
                    return CurvedMatrix(discretization, self._split, degree)
            if not varies:
                return self._split.times
        return self._of_form(System(discretization, CONFORMING))

    def _of_form(self, forms: System) -> Action:
        """Return the product with the matrix that Firedrake assembles, where `Split` has another one."""
        matrix, parts = Product(FreeUnknowns(forms.space, forms.bcs).matrix(forms.a)), self._split.parts

        def times(x: np.ndarray) -> np.ndarray:
            y = matrix(np.concatenate([self._to_standard[name](x[part]) for name, part in parts.items()]))
            return np.concatenate([self._to_standard[name].transposed(y[part]) for name, part in parts.items()])

        return times

    def solve(self, loads: Loads) -> tuple[Values, Convergence]:
        """Return σ or ξ, and u."""
        (x, b), spaces = self.linear.matrix.createVecs(), self._split.spaces
        for name, part in self._split.parts.items():
            if name in loads:
                b.array[part] = self._to_standard[name].transposed(loads[name].dat.data_ro[spaces[name].all.owned])
        convergence = self.linear.solve(b, x)
        values = {name: fd.Function(self._discretization.spaces.of(name), name=name) for name in self.fields}
        for name, part in self._split.parts.items():
            values[name].dat.data[spaces[name].all.owned] = self._to_standard[name](x.array_r[part])
        return values, convergence
