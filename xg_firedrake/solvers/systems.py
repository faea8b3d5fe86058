"""The global systems. Each is assembled when it is made, and then takes any loads to the unknowns."""

import functools
from collections.abc import Collection
from typing import Protocol

import firedrake as fd
import numpy as np
from firedrake.petsc import PETSc

from .._support.timing import stage
from ..condensation.batched.local_problems import BatchedCondensation
from ..condensation.layout import FaceMatrix, Layout
from ..condensation.slate import SlateCondensation, SlateElimination, embedding
from ..formulations.system import CONFORMING, System, unknowns
from ..linalg.free_unknowns import FreeUnknowns, ReducedSystem
from ..linalg.gmres import Balance, BalancedGMRES
from ..linalg.ksp import Convergence, Goal, IterationCap, LinearSolver, pin
from ..linalg.petsc_options import Options, over_direct
from ..linalg.shells import shell
from ..linalg.sparse import Product, block_diagonal
from ..mesh.geometry import is_curved, mesh_size
from ..methods.discretization import Discretization
from ..methods.fields import FLUX_FIELDS
from ..methods.hybridization import HYBRID, hybrid_links
from ..methods.values import Loads, Values, join, separate
from ..multigrid.conforming_matrix import ConformingMatrix
from ..multigrid.conforming_spaces import conforming_spaces
from ..multigrid.hodge_splitting import set_up_splitting
from ..multigrid.linear_forms import LinearForms
from ..multigrid.two_level import TwoLevel
from .plan import ASSEMBLED, LINEAR_FORMS, TWO_LEVEL, Plan
from .round_off import is_doubtful


class GlobalSystem(Protocol):
    """A formulation that is assembled and ready for any load.

    Attributes:
        is_doubtful: Whether the assembly may have lost so many digits that it shows.
    """

    linear: LinearSolver
    is_doubtful: bool

    @property
    def fields(self) -> Collection[str]:
        """The names of the unknowns that every solution has."""

    def unknowns_for(self, loads: Loads, goal: Goal) -> tuple[Values, Convergence]:
        """Return the unknowns of the formulation."""


def assemble_system(discretization: Discretization, plan: Plan, is_singular: bool) -> GlobalSystem:
    """Return the system of a plan. With `is_singular` the constants are its null space, and loads have no mean."""
    if plan.system not in HYBRID:
        kind = Uncondensed if plan.solver == ASSEMBLED else Conforming
        return kind(discretization, plan, is_singular)
    if plan.is_in_firedrakes_spaces(discretization):
        return SlateSchur(discretization, plan, is_singular)
    return Condensed(discretization, plan, is_singular)


class _AssembledFaces:
    """Takes the cells' matrices, and then makes MUMPS or the solver that the user's options name."""

    def __init__(self, discretization: Discretization, system: str, layout: Layout, is_singular: bool) -> None:
        self._discretization = discretization
        self._system = system
        self._is_singular = is_singular
        self._sum = FaceMatrix(layout)
        self.add = self._sum.add

    def solver(self, options: Options, cap: IterationCap | None) -> LinearSolver:
        discretization = self._discretization
        matrix = self._sum.assembled()
        if self._is_singular:
            pin(matrix)
        is_of_u = all(hybrid.stands_for_u for hybrid in hybrid_links(self._system, discretization.links))
        is_definite = is_of_u and not discretization.materials.is_indefinite
        options = over_direct(options, krylov="cg" if is_definite else "gmres")
        if is_definite and is_doubtful(discretization, self._system):
            # The weak penalty alone fixes some combinations of the fluxes, on which the cell fields do not depend.
            # Where it is lost in round-off their pivots may vanish, and MUMPS must be free to set those aside.
            options = {"mat_mumps_icntl_24": 1, "mat_mumps_cntl_3": 1e-30, **options}
        elif is_definite:
            matrix.setOption(PETSc.Mat.Option.SPD, True)
        uses_mumps = options.get("pc_factor_mat_solver_type") == "mumps"
        if uses_mumps and discretization.n == 2:
            # Approximate minimum fill orders a plane mesh as well as dissection does, and sooner.
            options = {"mat_mumps_icntl_7": 2, **options}
        takes_half = self._system == "trace" and uses_mumps and options["pc_type"] == "cholesky"
        return LinearSolver(matrix if takes_half else matrix.convert("aij"), options, cap=cap)


class Condensed:
    """Solves for the unknowns in the smallest spaces on the faces, and recovers the others cell by cell."""

    def __init__(self, discretization: Discretization, plan: Plan, is_singular: bool) -> None:
        self._discretization = discretization
        self._system = plan.system
        self._layout = layout = Layout(discretization)
        # The weakly penalized fluxes of "flux" and "tangential" have more digits than those from the jumps.
        keeps_fluxes = plan.system != "trace" and plan.solver == ASSEMBLED
        self.fields = unknowns(discretization, plan.system) if keeps_fluxes else discretization.cell_fields
        in_slate = plan.local_solver == "slate"
        with stage("assemble"):
            if plan.solver == ASSEMBLED or not layout.sizes[1]:
                target: _AssembledFaces | TwoLevel | LinearForms
                target = _AssembledFaces(discretization, plan.system, layout, is_singular)
            else:
                iterative: dict[str, type[TwoLevel | LinearForms]] = {TWO_LEVEL: TwoLevel, LINEAR_FORMS: LinearForms}
                target = iterative[plan.solver](discretization, layout, is_singular)
            kind = SlateCondensation if in_slate else BatchedCondensation
            self._condensation = kind(discretization, plan.system, layout, target.add)
            self.linear = target.solver(plan.options, plan.cap)
        self.is_doubtful = self._condensation.is_unstable or is_doubtful(discretization, plan.system, in_slate)

    @functools.cached_property
    def _fluxes(self) -> tuple[tuple[str, ...], fd.FunctionSpace, PETSc.Mat]:
        """The names of the face unknowns of the UFL form, their space, and the embedding of the global ones in it."""
        names = tuple(name for name in unknowns(self._discretization, self._system) if name in FLUX_FIELDS)
        space = fd.MixedFunctionSpace([self._discretization.spaces.of(name) for name in names])
        return names, space, embedding(self._discretization, self._layout, space)

    def unknowns_for(self, loads: Loads, goal: Goal) -> tuple[Values, Convergence]:
        """Return the `fields`, and those of the fluxes that have loads."""
        x, b = self.linear.matrix.createVecs()
        with stage("load"):
            self._condensation.rhs(loads, b)
        if loads.keys() & FLUX_FIELDS:
            names, space, matrix = self._fluxes
            with join(fd.Cofunction(space.dual()), names, loads).dat.vec_ro as on_faces:
                matrix.multTransposeAdd(-on_faces, b, b)
        convergence = self.linear.solve(b, x, goal)
        with stage("recover"):
            values = self._condensation.recover(loads, x)
        if wanted := {*loads, *self.fields} & FLUX_FIELDS.keys():
            names, space, matrix = self._fluxes
            with (fluxes := fd.Function(space)).dat.vec_wo as on_faces:
                matrix.mult(x, on_faces)
            by_name = separate(self._discretization, names, fluxes)
            values |= {name: by_name[name] for name in names if name in wanted}
        return values, convergence


class SlateSchur:
    """Solves for the face unknowns in Firedrake's own spaces, with any means of u, and recovers the others by Slate."""

    def __init__(self, discretization: Discretization, plan: Plan, is_singular: bool) -> None:
        self._discretization = discretization
        self._elimination = SlateElimination(discretization, plan.system)
        blocks = self._elimination.blocks
        self.fields = blocks.forms.fields
        # For a scalar the first field is the mean of u, or else its trace.
        free = FreeUnknowns(blocks.face_space, blocks.bcs, 0 if is_singular else None)
        self._reduced = ReducedSystem(blocks.schur, free, plan.options)
        self.linear = self._reduced.linear
        self.is_doubtful = is_doubtful(discretization, plan.system, in_slate=True)

    def unknowns_for(self, loads: Loads, goal: Goal) -> tuple[Values, Convergence]:
        names = self._elimination.blocks.face_fields
        load = self._elimination.rhs(loads)
        for name, part in zip(names, load.subfunctions, strict=True):
            part.dat.data[...] += loads[name].dat.data_ro if name in loads else 0
        fluxes, convergence = self._reduced.solve(load, goal)
        return self._elimination.recover(loads, fluxes) | separate(self._discretization, names, fluxes), convergence


class Uncondensed:
    """Solves for all unknowns of a form together, with zero for those that conditions fix."""

    def __init__(self, discretization: Discretization, plan: Plan, is_singular: bool) -> None:
        self._discretization = discretization
        self._forms = forms = System(discretization, plan.system)
        self.fields = forms.fields
        free = FreeUnknowns(forms.space, forms.bcs, forms.fields.index("u") if is_singular else None)
        self._reduced = ReducedSystem(forms.a, free, plan.options)
        self.linear = self._reduced.linear
        self.is_doubtful = is_doubtful(discretization, plan.system)

    def unknowns_for(self, loads: Loads, goal: Goal) -> tuple[Values, Convergence]:
        load = join(fd.Cofunction(self._forms.space.dual()), self.fields, loads)
        solution, convergence = self._reduced.solve(load, goal)
        return separate(self._discretization, self.fields, solution), convergence


class Conforming:
    """Iterates for `AFW` in the hierarchical bases, with zero for the unknowns that conditions fix."""

    def __init__(self, discretization: Discretization, plan: Plan, is_singular: bool) -> None:
        self._discretization = discretization
        self.fields = unknowns(discretization, CONFORMING)
        self.is_doubtful = is_doubtful(discretization, CONFORMING)
        with stage("assemble"):
            self._spaces = spaces = conforming_spaces(discretization)
            self._to_standard = Product(block_diagonal([space.to_standard() for space in spaces.values()]))
            straight = ConformingMatrix(discretization, spaces)
            matrix = self._matrix(straight)
        self._parts = straight.parts
        balance = Balance(np.arange(straight.size) >= self._parts["u"].start)
        constant = None
        if straight.partner:
            # The coefficients are integrals, over simplices of one dimension less than those of u.
            least = discretization.least_size(straight.partner) / mesh_size(discretization.mesh)
            balance = balance._replace(least_ratio=least)
        elif is_singular:
            constant = matrix.createVecRight()
            constant.array[:] = spaces["u"].constant()

        def build(pc: PETSc.PC) -> None:
            set_up_splitting(pc, discretization, straight, pc.getOptionsPrefix())

        self.linear: LinearSolver = BalancedGMRES(matrix, build, balance, plan.options, plan.cap, constant)

    def _matrix(self, straight: ConformingMatrix) -> PETSc.Mat:
        """Return minus the method's matrix. Firedrake assembles it if ours would only approximate it."""
        discretization = self._discretization
        varies = any(weight.degree for weight in discretization.materials.given.values())
        if discretization.boundary.robin or (varies and not is_curved(discretization.mesh)):
            forms = System(discretization, CONFORMING)
            return -FreeUnknowns(forms.space, forms.bcs).matrix(forms.a).ptap(self._to_standard.matrix)
        exact = straight
        if is_curved(discretization.mesh):
            exact = ConformingMatrix(discretization, self._spaces, discretization.quadrature_degree)
        return shell(exact, exact.size, exact.size, exact.comm)

    def unknowns_for(self, loads: Loads, goal: Goal) -> tuple[Values, Convergence]:
        x, b = self.linear.matrix.createVecs()
        for name in loads.keys() & self._parts.keys():
            b.array[self._parts[name]] = -loads[name].dat.data_ro[self._spaces[name].all.owned]
        b.array[:] = self._to_standard.transposed(b.array_r)
        convergence = self.linear.solve(b, x, goal)
        coefficients = self._to_standard(x.array_r)
        values = {name: fd.Function(self._discretization.spaces.of(name), name=name) for name in self.fields}
        for name, part in self._parts.items():
            values[name].dat.data[self._spaces[name].all.owned] = coefficients[part]
        return values, convergence
