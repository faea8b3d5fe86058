"""What a factorization costs, counted in iterations.

Counts of operations decide, and no clock, so that a problem is solved in the same way in every run.
"""

import functools

import numpy as np
from firedrake.petsc import PETSc

from .._support.backend import cell_nodes, global_numbers, local_nodes
from ..condensation.face_basis import face_unknowns
from ..formulations.system import CONFORMING, unknowns
from ..linalg.ksp import DIRECT, LinearSolver
from ..linalg.sparse import summed
from ..mesh.faces import Faces
from ..mesh.geometry import cell_count
from ..methods.discretization import Discretization

# The iterations of a solve that goes well.
USUAL_ITERATIONS = 25
# Up to this number in all, iterating takes no longer than twice a factorization of any system that is not small.
SAFE_ITERATIONS = 60
# The iterations that take as long as the assembly for a factorization.
_ASSEMBLY = 20
# Nanoseconds on one core, of which only the ratios matter: for an entry of the cells' matrices in an iteration, for
# an operation of a factorization, and for an entry of its factor when that is made and when it is applied.
_ITERATION, _OPERATION, _MAKING, _APPLYING = 1.5, 0.03, 15, 4


def system_size(discretization: Discretization) -> int:
    """Return the number of global unknowns of `AFW`, or of a hybrid formulation."""
    if discretization.conforming:
        return sum(discretization.spaces.of(name).dim() for name in unknowns(discretization, CONFORMING))
    return discretization.faces.count(~discretization.boundary.faces) * face_unknowns(discretization)


def _unknowns_per_face(discretization: Discretization) -> float:
    """Return the unknowns on a surface that divides the mesh, over its faces."""
    if not discretization.conforming:
        return face_unknowns(discretization)
    simplices = {1: (1,), 2: (1, 1), 3: (0.5, 1.5, 1)}[discretization.n]  # of each dimension, for one face
    elements = (discretization.spaces.of(name).finat_element for name in unknowns(discretization, CONFORMING))
    return sum(count * len(e.entity_dofs()[i][0]) for e in elements for i, count in enumerate(simplices))


def _graph_factor(faces: Faces) -> tuple[float, float]:
    """Return the entries and the operations of MUMPS's factor, for a matrix with one unknown on each face."""
    numbers, sizes = global_numbers(faces.space)[cell_nodes(faces.space)], (local_nodes(faces.space), faces.space.dim())
    graph = summed(1 + np.eye(faces.n + 1), numbers, numbers, (sizes, sizes), faces.mesh.comm)
    graph.setOption(PETSc.Mat.Option.SPD, True)
    solver = LinearSolver(graph, DIRECT)
    factor = solver.ksp.pc.getFactorMatrix()
    entries = factor.getMumpsInfog(29)
    counts = max(entries, -1e6 * entries), factor.getMumpsRinfog(3)  # a negative count is in millions
    solver.ksp.destroy()
    return counts


class Costs:
    """The costs of the global system on this very mesh, which on a plate are far below those on a cube.

    They follow from a factorization with one unknown on each face, which is made when they are first needed.
    """

    def __init__(self, discretization: Discretization) -> None:
        self._discretization = discretization

    @functools.cached_property
    def factor(self) -> tuple[float, float]:
        """The entries and the operations of a factorization."""
        entries, operations = _graph_factor(self._discretization.faces)
        block = _unknowns_per_face(self._discretization)
        return entries * block**2, operations * block**3

    @functools.cached_property
    def _iteration(self) -> float:
        discretization = self._discretization
        if discretization.conforming:
            size = sum(
                cell_nodes(discretization.spaces.of(name)).shape[1] for name in unknowns(discretization, CONFORMING)
            )
        else:
            size = (discretization.n + 1) * face_unknowns(discretization)
        return _ITERATION * cell_count(discretization.mesh) * (size**2 + 20 * size)

    @property
    def factorization(self) -> float:
        """The iterations that take as long as assembling and factorizing."""
        entries, operations = self.factor
        return _ASSEMBLY + (_OPERATION * operations + _MAKING * entries) / self._iteration

    def regret(self, iterations: float, solves: int) -> float:
        """Return what `iterations` cost beyond applying a factor in as many `solves`, over the cost of making it."""
        if iterations <= SAFE_ITERATIONS:
            return 0
        return (iterations - solves * _APPLYING * self.factor[0] / self._iteration) / self.factorization
