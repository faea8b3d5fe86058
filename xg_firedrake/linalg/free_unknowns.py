"""A matrix on a mixed space, without the rows and columns of the unknowns that are known to be zero."""

from collections.abc import Mapping, Sequence
from typing import Any

import firedrake as fd
import numpy as np
from firedrake.petsc import PETSc

from .._support.backend import assemble, assembler
from .._support.timing import stage
from .ksp import ACCURATE, Convergence, Goal, LinearSolver
from .petsc_options import over_direct
from .shells import PythonContext
from .sparse import Rows


class FreeUnknowns:
    """The unknowns of `space` that no boundary condition in `bcs` fixes.

    With `pinned`, the first free unknown of that field is fixed as well. That removes the constants from the kernel of
    a scalar, and changes nothing else because the load has no mean. For a space of one field, `among` may select the
    nodes that can be free.
    """

    def __init__(
        self,
        space: fd.FunctionSpace,
        bcs: Sequence[fd.DirichletBC],
        pinned: int | None = None,
        among: np.ndarray | bool = True,
    ) -> None:
        self.space = space
        field = fd.Function(space)
        for i, part in enumerate(field.subfunctions):
            part.dat.data[:] = (i + 1) * among
        for bc in bcs:
            bc.zero(field)
        if pinned is not None:
            data = field.subfunctions[pinned].dat.data
            if space.comm.allgather(bool(data.any())).index(True) == space.comm.rank:
                data.flat[np.flatnonzero(data)[0]] = 0
        with field.dat.vec_ro as vector:
            (free,) = vector.array_r.nonzero()
            self.indices = PETSc.IS().createGeneral(
                (free + vector.owner_range[0]).astype(PETSc.IntType), comm=vector.comm
            )
            self.fields = vector.array_r[free].astype(int) - 1  # of each free unknown on this rank
        self._local = free
        self._starts = np.cumsum([0, *(part.dat.data_ro.size for part in field.subfunctions)])

    def places(self, field: int) -> np.ndarray:
        """Return the place of each of this rank's values of a field among its free unknowns, or −1 if it is fixed."""
        places = np.full(self._starts[-1], -1)
        places[self._local] = np.arange(len(self._local))
        return places[self._starts[field] : self._starts[field + 1]]

    def matrix(self, form: Any) -> PETSc.Mat:
        """Assemble a UFL form or a Slate tensor on the free unknowns."""
        with stage("assemble"):
            return assemble(form, mat_type="aij").petscmat.createSubMatrix(self.indices, self.indices)

    def sparse_matrix(self, form: Any) -> PETSc.Mat:
        """Return `matrix` without its zeros. An integral over a face stores entries for all faces of both cells."""
        matrix = self.matrix(form)
        sizes = matrix.getSizes()
        starts, columns, values = matrix.getValuesCSR()
        matrix.destroy()
        (kept,) = values.nonzero()
        return Rows(np.searchsorted(kept, starts), columns[kept], values[kept]).matrix(sizes, self.space.comm)

    def operator(self, form: Any) -> PETSc.Mat:
        """Return the matrix of a form on the free unknowns as a product with vectors, without assembling it."""
        sizes = self.indices.getSizes()
        return PETSc.Mat().createPython((sizes, sizes), _Action(form, self), comm=self.space.comm).setUp()

    def restrict(self, function: fd.Function | fd.Cofunction, vector: PETSc.Vec) -> None:
        """Copy the free values of `function` into `vector`."""
        with function.dat.vec_ro as whole:
            vector.array[:] = whole.array_r[self._local]

    def extend(self, vector: PETSc.Vec, function: fd.Function | None = None) -> fd.Function:
        """Return a Function, by default a new one, with the free values `vector`."""
        function = fd.Function(self.space) if function is None else function
        with function.dat.vec as whole:
            whole.array[self._local] = vector.array_r
        return function


class _Action(PythonContext):
    """The context of `FreeUnknowns.operator`."""

    def __init__(self, form: Any, free: FreeUnknowns) -> None:
        self._free = free
        self._function = fd.Function(free.space)
        self._assemble = assembler(fd.action(form, self._function))

    def mult(self, _: PETSc.Mat, x: PETSc.Vec, y: PETSc.Vec) -> None:
        self._free.extend(x, self._function)
        self._free.restrict(self._assemble(), y)


class ReducedSystem:
    """A UFL form or a Slate tensor, assembled on the free unknowns and ready to solve."""

    def __init__(self, form: Any, free: FreeUnknowns, options: Mapping[str, Any]) -> None:
        self.free = free
        matrix = free.matrix(form)

        def name_fields(pc: PETSc.PC) -> None:
            if pc.getType() == "fieldsplit":
                for i in range(len(free.space)):
                    rows = np.flatnonzero(free.fields == i) + matrix.getOwnershipRange()[0]
                    pc.setFieldSplitIS((str(i), PETSc.IS().createGeneral(rows.astype(PETSc.IntType), comm=matrix.comm)))

        self.linear = LinearSolver(matrix, over_direct(options), name_fields)

    def solve(self, load: fd.Cofunction, goal: Goal = ACCURATE) -> tuple[fd.Function, Convergence]:
        """Return the solution for an assembled right-hand side."""
        x, b = self.linear.matrix.createVecs()
        self.free.restrict(load, b)
        convergence = self.linear.solve(b, x, goal)
        return self.free.extend(x), convergence
