"""What the solvers cost in memory and in time, and how much memory there is.

Counts of operations decide, and no clock, so that a problem is solved in the same way in every run. The coefficients
are fitted to the cases of the benchmark.
"""

import contextlib
import functools
import math
import numbers
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import psutil
from firedrake.petsc import PETSc
from mpi4py import MPI

from .._support.backend import cell_nodes, global_numbers, local_nodes, local_size
from ..condensation.conditioning import needs_orthonormal_bases
from ..condensation.face_basis import face_unknowns
from ..errors import InputError
from ..formulations.system import CONFORMING, unknowns
from ..linalg.ksp import LinearSolver
from ..linalg.petsc_options import DIRECT
from ..linalg.sparse import summed
from ..mesh.geometry import cell_count, is_flat
from ..methods.discretization import Discretization
from ..methods.fields import face_field
from ..methods.hybridization import HYBRID
from ..multigrid.conforming_spaces import entity_sizes
from ..multigrid.hodge_splitting import has_hypre

GIGABYTE = 1e9
# The unit of time is that of one entry of the cells' matrices in an iteration. These are the times of an operation of a
# factorization, and of an entry of its factor when that is made and when it is applied.
_OPERATION = 0.02
_MAKING = 10
_APPLYING = 2.5
# The iterations that take as long as the assembly for a factorization.
_ASSEMBLY = 20
# The vectors of an iteration.
_VECTORS = 50
# The simplices of each dimension for each face of a surface that divides the mesh.
_ON_SEPARATOR = {1: (1,), 2: (1, 1), 3: (0.5, 1.5, 1)}


class Factor(NamedTuple):
    """The size of MUMPS's factorization of a matrix with one unknown on each face."""

    entries: float
    operations: float


class Costs:
    """The costs of the solvers on one mesh. Bytes are those of all ranks together, beyond the mesh.

    Attributes:
        unknowns: Those of the global system of `AFW`, or of a hybrid formulation.
    """

    def __init__(self, discretization: Discretization) -> None:
        self.discretization = discretization
        self._n = discretization.n
        self._cells = cell_count(discretization.mesh)
        self._faces = discretization.faces.count(~discretization.boundary.faces)
        self._sizes = [self._local_size(name) for name in discretization.cell_fields]
        conforming = unknowns(discretization, CONFORMING)
        self._conforming_size = sum(map(self._local_size, conforming))
        if discretization.conforming:
            self.unknowns = sum(discretization.spaces.of(name).dim() for name in conforming)
            self._block: float = self._conforming_block
        else:
            self._block = face_unknowns(discretization)
            self.unknowns = self._faces * self._block

    def _local_size(self, name: str) -> int:
        return local_size(self.discretization.spaces.of(name))

    @functools.cached_property
    def _conforming_block(self) -> float:
        """The conforming unknowns on a surface that divides the mesh, over its faces."""
        sizes = [entity_sizes(self.discretization, name) for name in unknowns(self.discretization, CONFORMING)]
        return float(np.sum(sizes, axis=0)[:-1] @ _ON_SEPARATOR[self._n])

    @functools.cached_property
    def factor(self) -> Factor:
        """The factor on this very mesh, which on a plate is far smaller than on a cube. It is found by making it."""
        space = self.discretization.faces.space
        faces = global_numbers(space)[cell_nodes(space)]
        sizes = (local_nodes(space), space.dim())
        graph = summed(1 + np.eye(self._n + 1), faces, faces, (sizes, sizes), self.discretization.mesh.comm)
        graph.setOption(PETSc.Mat.Option.SPD, True)
        solver = LinearSolver(graph, DIRECT)
        matrix = solver.ksp.pc.getFactorMatrix()
        entries = matrix.getMumpsInfog(29)
        factor = Factor(max(entries, -1e6 * entries), matrix.getMumpsRinfog(3))  # a negative count is in millions
        solver.ksp.destroy()
        return factor

    def factor_of_box(self) -> float:
        """Return the entries that `factor` has on a box with as many faces, which few meshes exceed."""
        faces = self._faces
        return faces * {1: 4, 2: 1.35 * math.log2(faces + 1), 3: 2.4 * faces ** (1 / 3)}[self._n]

    def _factorization(self, block: float) -> float:
        return _OPERATION * self.factor.operations * block**3 + _MAKING * self.factor.entries * block**2

    def break_even(self, is_over_factor: bool) -> float:
        """Return the iterations that take as long as a factorization. Their conforming level may be one too."""
        size = self._conforming_size if self.discretization.conforming else (self._n + 1) * self._block
        iteration = self._cells * (size**2 + 20 * size)
        saved = self._factorization(self._block)
        if is_over_factor:
            iteration += _APPLYING * self.factor.entries * self._conforming_block**2
            saved -= self._factorization(self._conforming_block)
        return _ASSEMBLY + saved / iteration

    def local_solver_bytes(self, system: str, local_solver: str) -> float:
        """Return what the local solvers of a hybrid formulation keep."""
        n = self._n
        local = sum(self._sizes)
        if local_solver == "slate":
            fluxes = sum(map(self._local_size, filter(face_field, unknowns(self.discretization, system))))
            return 8 * self._cells * (local + fluxes) ** 2
        is_orthonormal = needs_orthonormal_bases(self.discretization, system)
        is_mapped = not is_flat(self.discretization.mesh)
        per_cell: float = local**2 / 2 + 2 * local + 60 * n
        per_cell += is_orthonormal * sum(size**2 for size in self._sizes)
        per_cell += (is_orthonormal or is_mapped) * (n + 1) * self._block * local
        return 8 * (self._cells * per_cell + is_mapped * self._faces * self._block**2)

    @property
    def _face_matrix(self) -> float:
        return 8 * self._faces * (self._n + 1) * self._block**2

    def factorized_bytes(self, system: str, factor_entries: float) -> float:
        """Return the bytes of the matrix on the faces, its copies and its factor."""
        return 3 * self._face_matrix + 8 * (1.2 if system == "trace" else 2) * factor_entries * self._block**2

    def uncondensed_bytes(self, system: str, factor_entries: float) -> float:
        """Return the bytes of a system that Firedrake assembles in full, with its copy and its factor."""
        if self.discretization.conforming:
            return 16 * self._cells * self._conforming_size**2 + 8 * factor_entries * self._block**2
        on_faces = filter(face_field, unknowns(self.discretization, system))
        block = sum(self._local_size(name) / (self._n + 1) for name in on_faces)
        block += 0 if system in HYBRID else sum(self._sizes) * self._cells / max(self._faces, 1)
        return (24 * self._faces * (2 * self._n + 1) + 19 * factor_entries) * block**2  # with delayed pivots

    def two_level_bytes(self, factor_entries: float, is_over_factor: bool) -> float:
        """Return the bytes of the two-level scheme, or for `AFW` of its coarse level."""
        conforming: float = self._cells * (1500 + 6 * self._conforming_size**2)
        if is_over_factor:
            conforming += 12 * factor_entries * self._conforming_block**2
        elif not has_hypre():
            conforming += 16 * factor_entries * max(_ON_SEPARATOR[self._n]) ** 2
        vectors = 8 * _VECTORS * self.unknowns
        if self.discretization.conforming:
            return conforming + vectors
        return self._face_matrix + 8 * self._faces * self._block**2 + conforming + vectors

    def linear_forms_bytes(self) -> float:
        """Return the bytes of the solver on linear forms."""
        patches = 8 * self._faces * ((7.5 if self._n == 3 else 5.5) * self._block**2 + 300)
        return self._face_matrix + patches + 8 * _VECTORS * self.unknowns


def _group_room(root: Path, group: str, limit_file: str, used_key: str) -> Iterator[int]:
    """Yield the limit less the memory in use, for a control group and for each one above it that has a limit."""
    path = Path(group.lstrip("/"))
    for folder in (root / part for part in (path, *path.parents)):
        with contextlib.suppress(OSError, ValueError):
            usage = dict(line.split() for line in (folder / "memory.stat").read_text().splitlines())
            yield int((folder / limit_file).read_text()) - int(usage.get(used_key, 0))


def _available_bytes(system: Path = Path("/")) -> float:
    """Return the memory that this machine, and the container or job around this process, can still give."""
    limits = [psutil.virtual_memory().available]
    groups = system / "sys/fs/cgroup"
    # psutil knows nothing of control groups, by which Docker and Slurm set their limits.
    with contextlib.suppress(OSError, ValueError):
        for line in (system / "proc/self/cgroup").read_text().splitlines():
            _, controllers, group = line.split(":", 2)
            if not controllers:  # version 2
                limits += _group_room(groups, group, "memory.max", "anon")
            elif "memory" in controllers.split(","):
                limits += _group_room(groups / controllers, group, "memory.limit_in_bytes", "total_rss")
    return float(min(limits))


def memory_limit(comm: MPI.Comm, limit: float | None) -> float:
    """Return the user's `limit` in gigabytes, or by default what is free on the machines in use."""
    if limit is None:
        return sum(dict(comm.allgather((MPI.Get_processor_name(), _available_bytes()))).values()) / GIGABYTE
    if not isinstance(limit, numbers.Real) or not limit > 0:
        raise InputError(f"memory must be a positive number of gigabytes, or inf; got {limit!r}.")
    return limit
