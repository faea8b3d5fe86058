"""Static condensation by Slate as a Firedrake preconditioner, for any number of fields."""

import functools
import warnings
from collections.abc import Iterable
from typing import Any

import firedrake as fd
import numpy as np
import ufl
from firedrake.petsc import PETSc

from .._support.backend import assemble, cell_nodes, preconditioned_form, slate_block, solver_hooks
from .._support.parallel import anywhere
from ..errors import InputError, SolverError, XGWarning
from ..linalg.sparse import dense_parts, expand, summed
from ..mesh.markers import select
from ..mesh.nodes import indicator
from .slate import announce_compilation

# That of a Krylov method on the Schur complement, unless the options have one.
_TOLERANCE = 1e-12
# The outer methods that bear a preconditioner which is not one linear map.
_FLEXIBLE = ("fgmres", "pipefgmres", "gcr", "pipegcr", "fcg", "pipefcg", "fbcgs", "fbcgsr", "richardson")


def _is_broken(space: fd.FunctionSpace) -> bool:
    """Return whether all nodes of a space lie inside the cells."""
    element = space.finat_element
    n = space.mesh().topological_dimension
    return space.ufl_element().family() != "Real" and len(element.entity_dofs()[n][0]) == element.space_dimension()


def _fields(space: fd.FunctionSpace, prefix: str) -> tuple[list[int], list[int]]:
    """Return the numbers of the fields that are eliminated, and of those that are kept."""
    text = PETSc.Options(prefix).getString("keep", "")
    named = text.replace(",", " ").split()
    if not set(named) <= set(map(str, range(len(space)))):
        raise InputError(f"{prefix}keep takes numbers of fields from 0 to {len(space) - 1}; got {text!r}.")
    kept = [i for i, part in enumerate(space) if str(i) in named or not _is_broken(part)]
    if len(kept) in (0, len(space)) or any(part.ufl_element().family() == "Real" for part in space):
        raise InputError(
            "Condensation needs a mixed space with a broken field to eliminate and another to keep, and none in the"
            " space 'R'; use a hybrid formulation, or another preconditioner."
        )
    return [i for i in range(len(space)) if i not in kept], kept


def _without_cell_markers(form: ufl.Form) -> ufl.Form:
    """Return the form with a factor 0 or 1 in place of each marker on cells, which Slate does not take."""
    mesh = form.arguments()[0].function_space().mesh().unique()
    integrals = []
    for integral in form.integrals():
        if integral.integral_type() == "cell" and integral.subdomain_id() != "everywhere":
            (cells,) = select(mesh, "cells", [integral.subdomain_id()], "A term")
            factor = indicator(fd.FunctionSpace(mesh, "DG", 0), cells)
            integral = integral.reconstruct(factor * integral.integrand(), subdomain_id="everywhere")
        integrals.append(integral)
    return ufl.Form(integrals)


def _cell_unknowns(spaces: list[fd.FunctionSpace], starts: np.ndarray) -> np.ndarray:
    """Return the places [cell, unknown] in a vector of the unknowns of some broken fields, which begin at `starts`."""
    places = []
    for space, start in zip(spaces, starts, strict=False):
        nodes = cell_nodes(space)
        places.append(start + expand(nodes, space.block_size).reshape(len(nodes), nodes.shape[1] * space.block_size))
    return np.hstack(places).astype(PETSc.IntType)


def _starts(space: fd.FunctionSpace) -> np.ndarray:
    """Return where each field begins in this rank's part of a vector, and where the last ends."""
    sizes = []
    for part in fd.Function(space).subfunctions:
        with part.dat.vec_ro as vector:  # a restricted space has values that are in no vector
            sizes.append(vector.local_size)
    return np.cumsum([0, *sizes])


def _on_outer_fields(
    conditions: Iterable[fd.DirichletBC], outer: list[int], space: fd.FunctionSpace
) -> list[fd.DirichletBC]:
    """Return the conditions on the fields that are kept, homogeneous and in the `space` of those."""
    moved = []
    for condition in conditions:
        given = condition.function_space()
        field = given.index if given.component is None else given.parent.index
        if field in outer:
            target = space.sub(outer.index(field)) if len(outer) > 1 else space
            target = target if given.component is None else target.sub(given.component)
            moved.append(condition.reconstruct(V=target, g=0))
    return moved


class Condensation(fd.PCBase):
    """A preconditioner that eliminates all broken fields cell by cell, and solves for the others.

    `Forms.solver_parameters` selects it. It is the exact inverse if the broken fields of different cells meet only
    through the others; the form need not be symmetric. It takes these PETSc options:

    - ``condensation_keep``: the numbers of broken fields that are not eliminated, separated by commas.
    - ``condensation_ksp_*`` and ``condensation_pc_*``: the solver of the Schur complement, by default MUMPS.
      Firedrake's preconditioners work there too.
    """

    def initialize(self, pc: PETSc.PC) -> None:
        """Divide the unknowns, and write the Schur complement in Slate."""
        form, conditions = preconditioned_form(pc)
        space = form.arguments()[0].function_space()
        prefix = f"{pc.getOptionsPrefix() or ''}condensation_"
        inner, outer = _fields(space, prefix)
        block = functools.partial(slate_block, fd.Tensor(_without_cell_markers(form)))
        self._form = form
        self._all_conditions = conditions
        self._local = block(inner, inner)
        self._schur = block(outer, outer) - block(outer, inner) * (self._local.inv * block(inner, outer))

        starts = _starts(space)
        broken = [space.sub(i) for i in inner]
        self._starts = starts
        self._inner = _cell_unknowns(broken, starts[inner])
        self._in_local = _cell_unknowns(broken, _starts(self._local.arg_function_spaces[0]))
        self._outer = np.concatenate([np.arange(starts[i], starts[i + 1]) for i in outer])
        fixed = fd.Function(space)
        for condition in conditions:
            condition.set(fixed, 1)
        with fixed.dat.vec_ro as vector:
            self._fixed = vector.array_r != 0

        announce_compilation(form)
        self._ksp = PETSc.KSP().create(pc.comm)
        self._ksp.incrementTabLevel(1, parent=pc)
        self._ksp.setOptionsPrefix(prefix)
        # With the space and the form of the Schur complement, Firedrake's own preconditioners work on it.
        outer_space = self._schur.arguments()[0].function_space()
        self._conditions = _on_outer_fields(conditions, outer, outer_space)
        self._context = self.new_snes_ctx(pc, self._schur, self._conditions, "aij", options_prefix=prefix)
        self._ksp.setDM(outer_space.dm)
        self._ksp.setDMActive(PETSc.KSP.DMActive.ALL, False)
        self._ksp.setType("preonly")
        self._ksp.pc.setType("lu")
        if PETSc.Options(prefix).getString("pc_type", "lu") in ("lu", "cholesky"):
            self._ksp.pc.setFactorSolverType("mumps")
        self._ksp.rtol = _TOLERANCE
        self._matrix: Any = None
        self._work = pc.getOperators()[1].createVecs()
        self.update(pc)
        with solver_hooks(self._ksp, self, self._context, save=False):
            self._ksp.setFromOptions()
        self._outer_work = self._ksp.getOperators()[0].createVecs()
        self._is_flexible = PETSc.Options(pc.getOptionsPrefix()).getString("ksp_type", "gmres") in _FLEXIBLE
        if self._ksp.getType() != "preonly" and self._ksp.rtol > 100 * _TOLERANCE and not self._is_flexible:
            warnings.warn(
                f"The Schur complement is solved to {self._ksp.rtol:.0e} alone, which the outer solver does not see;"
                " take ksp_type: fgmres there.",
                XGWarning,
                stacklevel=2,
            )

    def _invert_cells(self, matrix: PETSc.Mat, unknowns: np.ndarray) -> bool:
        """Keep the inverses of the local matrices, and return whether there are such on all ranks."""
        local = dense_parts(matrix, (unknowns + matrix.getOwnershipRange()[0]).astype(PETSc.IntType))
        if anywhere(matrix.comm.tompi4py(), not np.isfinite(local).all() or np.linalg.slogdet(local)[0] == 0):
            return False
        self._inverses = np.linalg.inv(local)
        return True

    def _is_condensed(self, pc: PETSc.PC) -> bool:
        """Return whether the local inverses and the Schur complement are those of the matrix, on a random vector."""
        matrix = pc.getOperators()[1]
        (x, product) = self._work
        schur = self._matrix.petscmat
        x.array[:] = 0
        x.array[self._outer] = np.random.default_rng(pc.comm.rank).normal(size=len(self._outer))
        x.array[self._fixed] = 0
        matrix.mult(x, product)
        before = product.array_r.copy()
        x.array[self._inner] = -(self._inverses @ before[self._inner, None])[..., 0]
        matrix.mult(x, product)
        values, expected = schur.createVecs()
        values.array[:] = x.array_r[self._outer]
        schur.mult(values, expected)
        product.array[self._outer] -= expected.array_r
        # Each field is compared with its own size, since their units differ.
        fields = [np.split(np.abs(array), self._starts[1:-1]) for array in (product.array_r, before)]
        gaps, sizes = pc.comm.tompi4py().allreduce(np.array([[part.sum() for part in parts] for parts in fields]))
        return bool(((gaps <= 1e-6 * sizes) | (sizes == 0)).all())

    def _condense_assembled(self) -> PETSc.Mat:
        """Return the Schur complement from the assembled matrix, and keep its local inverses."""
        matrix = assemble(self._form, bcs=self._all_conditions, mat_type="aij").petscmat
        if not self._invert_cells(matrix, self._inner):
            raise SolverError(
                "A local problem is singular or not finite. Give each broken field terms that determine it on its cell,"
                " also at the first guess, or name it in the option condensation_keep."
            )
        first = matrix.getOwnershipRange()[0]
        comm = matrix.comm.tompi4py()
        inverse = summed(self._inverses, first + self._inner, first + self._inner, matrix.getSizes(), comm)
        outer = PETSc.IS().createGeneral((first + self._outer).astype(PETSc.IntType), comm=comm)
        every = PETSc.IS().createStride(matrix.getLocalSize()[0], first, comm=comm)
        rows = matrix.createSubMatrix(outer, every)
        columns = matrix.createSubMatrix(every, outer)
        return matrix.createSubMatrix(outer, outer) - rows * (inverse * columns)

    def update(self, pc: PETSc.PC) -> None:
        """Condense the form, with the values that its coefficients have now.

        Slate takes each term on an interior face from both cells as the side "+", and drops the side "−". For a form
        that is not written so, and for a singular cell, on which Slate would abort, the assembled matrix serves.
        """
        if self._invert_cells(assemble(self._local, mat_type="aij").petscmat, self._in_local):
            self._matrix = assemble(self._schur, bcs=self._conditions, mat_type="aij", tensor=self._matrix)
            if self._is_condensed(pc):
                self._ksp.setOperators(self._matrix.petscmat)
                return
        self._ksp.setOperators(self._condense_assembled())

    def _solve(self, pc: PETSc.PC, b: np.ndarray, x: np.ndarray, transposed: bool) -> None:
        matrix = pc.getOperators()[1]
        (given, product) = self._work
        (load, values) = self._outer_work
        inverses = self._inverses.swapaxes(1, 2) if transposed else self._inverses

        def residual() -> np.ndarray:
            given.array[:] = x
            (matrix.multTranspose if transposed else matrix.mult)(given, product)
            return b - product.array_r

        x[:] = 0
        x[self._inner] = (inverses @ b[self._inner, None])[..., 0]
        load.array[:] = np.where(self._fixed, 0, residual())[self._outer]
        with solver_hooks(self._ksp, self, self._context):
            (self._ksp.solveTranspose if transposed else self._ksp.solve)(load, values)
        reason = self._ksp.getConvergedReason()
        if reason < 0 and not (self._is_flexible and reason == PETSc.KSP.ConvergedReason.DIVERGED_MAX_IT):
            pc.setFailedReason(PETSc.PC.FailedReason.SUBPC_ERROR)
            x[:] = np.inf  # which is how PETSc's Krylov methods learn of a failure
            return
        x[self._outer] = values.array_r
        x[self._fixed] = 0
        x[self._inner] += (inverses @ residual()[self._inner, None])[..., 0]
        x[self._fixed] = b[self._fixed]

    def apply(self, pc: PETSc.PC, b: PETSc.Vec, x: PETSc.Vec) -> None:
        """Solve by one elimination, one global solve and one back substitution."""
        self._solve(pc, b.array_r, x.array, transposed=False)

    def applyTranspose(self, pc: PETSc.PC, b: PETSc.Vec, x: PETSc.Vec) -> None:
        """Solve with the transpose."""
        self._solve(pc, b.array_r, x.array, transposed=True)

    def view(self, pc: PETSc.PC, viewer: PETSc.Viewer | None = None) -> None:
        """Describe the solver of the Schur complement."""
        super().view(pc, viewer)
        if hasattr(self, "_ksp"):
            self._ksp.view(viewer)
