"""The only module that uses PyOP2, loopy and Firedrake's internals, which change between its releases.

Elsewhere the values of a Function are reached through `dat`, as Firedrake's manual does.
"""

import contextlib
import ctypes
import functools
import gc
import logging
import os
import resource
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, TypeAlias

import firedrake as fd
import loopy
import numpy as np
from finat.ufl import FiniteElementBase
from firedrake import dmhooks
from firedrake.assemble import ParloopBuilder, _GlobalKernelBuilder, get_assembler
from firedrake.functionspaceimpl import WithGeometry
from firedrake.mesh import plex_from_cell_list
from firedrake.petsc import PETSc
from firedrake.slate.slac import compile_expression
from firedrake.slate.slate import Block, TensorBase
from mpi4py import MPI
from pyop2 import op2
from pyop2.compilation import LinuxGnuCompiler, load
from ufl.algorithms import expand_derivatives

SlateTensor: TypeAlias = TensorBase

_STACK_BYTES = 120 * 2**20
# What every C file may use: the processor's widest vector, of LANES numbers, at any address.
_VECTORS = """
#include <string.h>
#define LANES (__BIGGEST_ALIGNMENT__ / 8)
typedef double Vector __attribute__((vector_size(8 * LANES), aligned(8), may_alias));
#define AT(address) (*(Vector *)(address))
"""


def _bugfix_flags(compiler: LinuxGnuCompiler, own: Any = LinuxGnuCompiler.bugfix_cflags) -> tuple[str, ...]:
    """Return PyOP2's flags against bugs of GCC, and one more.

    The loop vectorizer of GCC 15 makes garbage of some interpolations, also at the -O2 to which PyOP2 retreats.
    """
    flags = tuple(own.fget(compiler))
    return (*flags, "-fno-tree-loop-vectorize") if flags else ()


def _matrix_argument(
    builder: _GlobalKernelBuilder,
    rows: fd.FunctionSpace,
    columns: fd.FunctionSpace,
    own: Any = _GlobalKernelBuilder._make_mat_global_kernel_arg,
) -> Any:
    """Return a kernel's matrix also if only its rows or its columns are mixed, as for a local solver."""
    if (len(rows) == 1) == (len(columns) == 1):
        return own(builder, rows, columns)
    blocks = tuple(own(builder, row, column) for row in rows for column in columns)
    return op2.MixedMatKernelArg(blocks, (len(rows), len(columns)))


# Two faults of Firedrake 2026.10 that no option avoids.
LinuxGnuCompiler.bugfix_cflags = property(_bugfix_flags)
_GlobalKernelBuilder._make_mat_global_kernel_arg = _matrix_argument


def _allow_deep_stack() -> None:
    """Raise the limit on the stack.

    Slate keeps its local matrices there, and at high degrees they exceed the usual 8 MB.
    """
    soft, hard = resource.getrlimit(resource.RLIMIT_STACK)
    wanted = _STACK_BYTES if hard == resource.RLIM_INFINITY else min(hard, _STACK_BYTES)
    if soft != resource.RLIM_INFINITY and soft < wanted:
        with contextlib.suppress(ValueError, OSError):
            resource.setrlimit(resource.RLIMIT_STACK, (wanted, hard))


@contextlib.contextmanager
def _quickly() -> Iterator[None]:
    """Pause Python's garbage collector and loopy's own disk cache.

    Together they take a third of the time that a new Slate kernel costs. Firedrake's caches keep the result anyway.
    TSFC's remark on a rule of high degree for a space of degree 0 is dropped, as no user can act on it.
    """
    collecting, logger = gc.isenabled(), logging.getLogger("tsfc")
    logger.addFilter(is_relevant := lambda record: "than tenfold greater" not in str(record.msg))
    gc.disable()
    try:
        with loopy.CacheMode(False):
            yield
    finally:
        logger.removeFilter(is_relevant)
        if collecting:
            gc.enable()


def assemble(expression: Any, **options: Any) -> Any:
    """Assemble a form or a Slate tensor."""
    _allow_deep_stack()
    with _quickly():
        return fd.assemble(expression, **options)


def assembler(form: Any) -> Callable[[], Any]:
    """Return a function that assembles a form anew at each call, without UFL's work on it after the first."""
    prepared = get_assembler(form)

    def run() -> Any:
        with _quickly():
            return prepared.assemble()

    return run


def interpolate(expression: Any, space: fd.FunctionSpace, name: str | None = None) -> fd.Function:
    """Return the interpolant of an expression."""
    with _quickly():  # Firedrake loses count of Constants that drop out of derivatives, so those are taken first
        return fd.Function(space, name=name).interpolate(expand_derivatives(expression))


@functools.cache
def _library(path: Path, definitions: str) -> ctypes.CDLL:
    return load(definitions + _VECTORS + path.read_text(encoding="utf-8"), "c", comm=MPI.COMM_SELF)


def call_c(path: Path, name: str, *arguments: int | np.ndarray, definitions: str = "") -> int:
    """Call a function of a C file that takes longs and arrays. It is compiled and cached like Firedrake's kernels."""
    if not all(value.flags.c_contiguous for value in arguments if isinstance(value, np.ndarray)):
        raise ValueError(f"The arrays for {name} must be contiguous.")
    values = (
        ctypes.c_void_p(value.ctypes.data) if isinstance(value, np.ndarray) else ctypes.c_long(value)
        for value in arguments
    )
    return int(getattr(_library(path, definitions), name)(*values))


def cell_nodes(space: "fd.FunctionSpace | fd.Function", halo: bool = False) -> np.ndarray:
    """Return the nodes [cell, function] on this rank's cells, and with `halo` then on those of its halo."""
    nodes = space.cell_node_map()
    return nodes.values_with_halo if halo else nodes.values


def local_size(space: fd.FunctionSpace) -> int:
    """Return the number of unknowns on one cell."""
    return int(space.finat_element.space_dimension() * space.block_size)


def local_nodes(space: fd.FunctionSpace, halo: bool = False) -> int:
    """Return the number of this rank's nodes. Those of its halo follow them."""
    return int(space.node_set.total_size if halo else space.node_set.size)


def local_cells(mesh: fd.MeshGeometry, halo: bool = False) -> int:
    """Return the number of this rank's cells. Those of its halo follow them."""
    return int(mesh.cell_set.total_size if halo else mesh.cell_set.size)


def global_numbers(space: fd.FunctionSpace) -> np.ndarray:
    """Return the global number of each node of a scalar space, on this rank and its halo."""
    return space.dof_dset.lgmap.indices.astype(np.int64)


def with_halo(space: fd.FunctionSpace, values: np.ndarray) -> np.ndarray:
    """Return the `values` [node, ...] of this rank's nodes, followed by those that other ranks have for its halo."""
    shared = op2.Dat(op2.DataSet(space.node_set, values.shape[1:] or 1), dtype=values.dtype)
    shared.data[...] = values.reshape(shared.data.shape)
    return np.array(shared.data_ro_with_halos).reshape(local_nodes(space, halo=True), *values.shape[1:])


def _over_ranks(space: fd.FunctionSpace, local: np.ndarray, operation: Any) -> np.ndarray:
    combined = op2.Dat(op2.DataSet(space.node_set, local.shape[1:] or 1), local.astype(float))
    combined.local_to_global_begin(operation)
    combined.local_to_global_end(operation)
    combined.halo_valid = False
    return np.array(combined.data_ro_with_halos).reshape(local.shape)


def sums_over_ranks(space: fd.FunctionSpace, local: np.ndarray) -> np.ndarray:
    """Return for each node of this rank and its halo the sum of the values that the ranks have there."""
    return _over_ranks(space, local, op2.INC)


def maxima_over_ranks(space: fd.FunctionSpace, local: np.ndarray) -> np.ndarray:
    """Return for each node of this rank and its halo the largest of the values that the ranks have there."""
    return _over_ranks(space, local, op2.MAX)


def plex_points(mesh: fd.MeshGeometry) -> np.ndarray:
    """Return the DMPlex points of each cell, with the halo's: its vertices first, its faces and itself last."""
    return mesh.cell_closure


def plex_of_cells(n: int, cells: np.ndarray, points: np.ndarray, comm: MPI.Comm) -> PETSc.DMPlex:
    """Return the DMPlex of arrays that rank 0 has."""
    return plex_from_cell_list(n, *((None, None) if comm.rank else (cells, points)), comm)


def original_points(mesh: fd.MeshGeometry) -> np.ndarray:
    """Return the `plex_points` of this rank's cells, as rank 0 numbered them before the mesh was distributed."""
    points = plex_points(mesh)[: local_cells(mesh)]
    if mesh.sfBC is None:
        return points
    _, leaves, roots = mesh.sfBC.getGraph()
    return roots.reshape(-1, 2)[np.argsort(leaves), 1][points]


def is_oriented(mesh: fd.MeshGeometry) -> bool:
    """Return whether a surface has been given an orientation."""
    return hasattr(mesh, "_cell_orientations")


def cell_orientations(mesh: fd.MeshGeometry, halo: bool = False) -> np.ndarray:
    """Return −1 for each cell of a surface whose vertices turn against its orientation, and 1 for the others."""
    flags = mesh.cell_orientations()
    return 1 - 2 * flags.dat.data_ro_with_halos[cell_nodes(flags, halo)[:, 0]].astype(int)


def set_cell_orientations(mesh: fd.MeshGeometry, signs: np.ndarray) -> None:
    """Set the `cell_orientations`. Firedrake's own way needs a field that points to one side everywhere."""
    flags = fd.Function(fd.FunctionSpace(mesh, "DG", 0), name="cell_orientations", dtype=np.int32)
    flags.dat.data[cell_nodes(flags)[:, 0]] = signs < 0
    mesh._cell_orientations = flags.topological


def set_cell_coordinates(plex: PETSc.DMPlex, vertices: np.ndarray, coordinates: np.ndarray) -> None:
    """Give each cell of a DMPlex its own `coordinates` [cell, corner, axis], at the `vertices` [cell, corner]."""
    count, corners, n = coordinates.shape
    section = PETSc.Section().create(plex.comm)
    section.setNumFields(1)
    section.setFieldComponents(0, n)
    section.setChart(0, count)
    closures = np.empty_like(vertices)
    for cell in range(count):
        section.setDof(cell, corners * n)
        section.setFieldDof(cell, 0, corners * n)
        closures[cell] = plex.getTransitiveClosure(cell)[0][-corners:] - plex.getDepthStratum(0)[0]
    section.setUp()
    places = (closures[:, :, None] == vertices[:, None, :]).argmax(axis=2)
    values = PETSc.Vec().createSeq(coordinates.size, n, PETSc.COMM_SELF)
    values.array[:] = np.take_along_axis(coordinates, places[..., None], axis=1).ravel()
    plex.setCellCoordinateDM(plex.getCoordinateDM().clone())
    plex.setCellCoordinateSection(n, section)
    plex.setCellCoordinatesLocal(values)


def slate_block(tensor: SlateTensor, rows: list[int], columns: list[int]) -> SlateTensor:
    """Return the block of some fields. Slate's own indexing takes ranges alone."""
    return Block(tensor, (tuple(rows), tuple(columns)))


def cell_tensors(tensor: SlateTensor) -> np.ndarray:
    """Return the matrices [cell, row, column] of a Slate tensor on this rank's cells, which Firedrake would add up."""
    _allow_deep_stack()
    cells = tensor.arguments()[0].function_space().mesh().unique().cell_set
    matrices = op2.Dat(op2.DataSet(cells, tensor.shape))
    with _quickly():
        (kernel,) = compile_expression(tensor)
        builder = ParloopBuilder(tensor, (), kernel, "otherwise", {}, diagonal=False)
        inputs = map(builder._as_parloop_arg, kernel.kinfo.arguments[1:])
        read = [given.data(op2.READ, *filter(None, [getattr(given, "map_", None)])) for given in inputs]
        op2.parloop(kernel.kinfo.kernel, cells, matrices(op2.INC), *read)
    return matrices.data_ro.reshape(-1, *tensor.shape)


def preconditioned_form(pc: PETSc.PC) -> tuple[Any, tuple[fd.DirichletBC, ...]]:
    """Return the form and the conditions that a preconditioner is for, whether or not its matrix is assembled."""
    matrix = pc.getOperators()[1]
    if matrix.getType() == "python":
        return matrix.getPythonContext().a, tuple(matrix.getPythonContext().bcs)
    context = dmhooks.get_appctx(pc.getDM())
    return context.Jp or context.J, tuple(context.bcs_Jp)


def solver_hooks(ksp: PETSc.KSP, owner: object, context: object, save: bool = True) -> Any:
    """Return the scope in which Firedrake's preconditioners find the `context` of an inner solver."""
    return dmhooks.add_hooks(ksp.getDM(), owner, appctx=context, save=save)


def cache_folders() -> dict[str, Path]:
    """Return where the generated and the compiled kernels are kept."""
    return {"TSFC": Path(os.environ["FIREDRAKE_TSFC_KERNEL_CACHE_DIR"]), "PyOP2": Path(op2.configuration["cache_dir"])}


def is_space_on(space: object, mesh: fd.MeshGeometry) -> bool:
    """Return whether something is a function space on a mesh, and no mixed one."""
    return isinstance(space, WithGeometry) and len(space) == 1 and space.mesh() is mesh


def basis_functions(
    basis: fd.VectorSpaceBasis | fd.MixedVectorSpaceBasis,
) -> list[tuple[int | None, fd.Function | None]]:
    """Return the functions of a null space, each with its field if the basis is mixed. None stands for the constant."""
    if isinstance(basis, fd.VectorSpaceBasis):
        return [(None, function) for function in (*basis._vecs, *[None] * basis._constant)]
    parts = ((i, part) for i, part in enumerate(basis) if isinstance(part, fd.VectorSpaceBasis))
    return [(i, function) for i, part in parts for _, function in basis_functions(part)]


def cell_subset(mesh: fd.MeshGeometry, selection: np.ndarray) -> op2.Subset:
    """Return the `subdomain_data` that restricts an integral to a selection of this rank's cells."""
    return op2.Subset(mesh.cell_set, np.flatnonzero(selection).astype(PETSc.IntType))


def unbroken(element: FiniteElementBase) -> FiniteElementBase:
    """Return the element inside a `BrokenElement`."""
    return element._element
