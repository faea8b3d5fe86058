"""A matrix on a mixed space, without the rows and columns of the unknowns that are known to be zero."""

from collections.abc import Mapping, Sequence
from typing import Any

import firedrake as fd
import numpy as np
from firedrake.petsc import PETSc

from ..backend import assemble
from ..stages import stage
from .linear import Convergence, LinearSolver, over_direct


class FreeUnknowns:
    """The unknowns of `space` that no boundary condition in `bcs` fixes.

    With `pinned`, the first unknown of that field is fixed as well. That removes the constants from the kernel at
    k = 0, and changes nothing else because the load has no mean.
    """

    def __init__(self, space: fd.FunctionSpace, bcs: Sequence[fd.DirichletBC], pinned: int | None = None) -> None:
        self.space = space
        field = fd.Function(space)
        for i, part in enumerate(field.subfunctions):
            part.dat.data[:] = i + 1
        for bc in bcs:
            bc.zero(field)
        if pinned is not None:
            data = field.subfunctions[pinned].dat.data
            if space.comm.allgather(data.size > 0).index(True) == space.comm.rank:
                data.flat[0] = 0
        with field.dat.vec_ro as vector:
            (free,) = vector.array_r.nonzero()
            self.indices = PETSc.IS().createGeneral(
                (free + vector.owner_range[0]).astype(PETSc.IntType), comm=vector.comm
            )
            self.fields = vector.array_r[free].astype(int) - 1  # of each free unknown on this rank
        self._local = free

    def matrix(self, form: Any) -> PETSc.Mat:
        """Assemble a UFL form or a Slate tensor on the free unknowns."""
        with stage("assemble"):
            return assemble(form, mat_type="aij").petscmat.createSubMatrix(self.indices, self.indices)

    def restrict(self, function: fd.Function | fd.Cofunction, vector: PETSc.Vec) -> None:
        """Copy the free values of `function` into `vector`."""
        with function.dat.vec_ro as whole:
            vector.array[:] = whole.array_r[self._local]

    def extend(self, vector: PETSc.Vec) -> fd.Function:
        """Return the Function with the free values `vector`."""
        function = fd.Function(self.space)
        with function.dat.vec as whole:
            whole.array[self._local] = vector.array_r
        return function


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

    def solve(self, load: fd.Cofunction) -> tuple[fd.Function, Convergence]:
        """Return the solution for an assembled right-hand side."""
        x, b = self.linear.matrix.createVecs()
        self.free.restrict(load, b)
        convergence = self.linear.solve(b, x)
        return self.free.extend(x), convergence
