"""How much memory a solve will take, and how much there is."""

import contextlib
import math
import numbers
from collections.abc import Iterable, Iterator
from pathlib import Path

from mpi4py import MPI

from ..condensation.conditioning import needs_orthonormal_bases
from ..condensation.face_basis import face_unknowns
from ..errors import InputError
from ..exterior.algebra import form_size
from ..formulations.hybrid import HYBRID
from ..formulations.system import unknowns
from ..mesh.geometry import cell_count
from ..methods.discretization import Discretization
from ..methods.fields import face_field
from .strategy import Strategy
from .trace.plan import CoarsePlan

GIGABYTE = 1e9


def _local_size(discretization: Discretization, name: str) -> int:
    space = discretization.spaces.of(name)
    return int(space.finat_element.space_dimension() * space.block_size)


def _factor_entries(n: int, nodes: float, block: float) -> float:
    """Return the entries of a Cholesky factor after nested dissection, for faces with `block` unknowns each.

    The laws are those of regular meshes. The constants are fitted to MUMPS, with its workspace, on boxes.
    """
    return nodes * block**2 * (1.35 * math.log2(nodes + 1) if n == 2 else 2.4 * nodes ** (1 / 3))


def _coarse_entries(discretization: Discretization, plan: CoarsePlan) -> float:
    """Return the numbers in the coarse level's factor. The kept faces lie along the boundary, like a plane mesh."""
    if not plan.exact:
        return 0
    n, size, block = discretization.n, form_size(discretization.n, discretization.k), face_unknowns(discretization)
    return 5 * _factor_entries(n, plan.linear / size, size) + 3 * _factor_entries(2, plan.own / block, block)


def estimate_bytes(discretization: Discretization, strategy: Strategy, local_solver: str) -> float:
    """Return the memory that a solver takes on all ranks together, beyond the mesh."""
    n, cells, faces = (
        discretization.n,
        cell_count(discretization.mesh),
        discretization.faces.count(~discretization.boundary.faces),
    )
    sizes = {name: _local_size(discretization, name) for name in discretization.cell_fields}
    if discretization.conforming:
        size = sum(discretization.spaces.of(name).dim() for name in unknowns(discretization, strategy.system))
        return 16 * cells * sum(sizes.values()) ** 2 + 8 * _factor_entries(n, faces, size / max(faces, 1))
    block: float = face_unknowns(discretization)
    if strategy.system != "trace":  # assembled in full and copied, with delayed pivots in the factor
        on_faces = sum(
            _local_size(discretization, name) / (n + 1)
            for name in unknowns(discretization, strategy.system)
            if face_field(name)
        )
        block = on_faces if strategy.system in HYBRID else on_faces + sum(sizes.values()) * cells / max(faces, 1)
        return 24 * faces * (2 * n + 1) * block**2 + 19 * _factor_entries(n, faces, block)

    u, partners, local = sizes["u"], sum(sizes.values()) - sizes["u"], (n + 1) * block
    stored = (
        cells * ((partners + u) * (u + local) + partners**2)
        if local_solver == "dense"
        else 8 * faces * (2 * n + 1) * block**2
    )
    if local_solver == "dense" and needs_orthonormal_bases(discretization):
        stored += cells * sum(size**2 for size in sizes.values())
    matrix = faces * (n + 1) * block**2
    if strategy.coarse:
        smoother, vectors = faces * (7.5 if n == 3 else 5.5) * block**2, faces * (40 * block + 300)
        return 8 * (stored + matrix + smoother + vectors + _coarse_entries(discretization, strategy.coarse))
    return 8 * (stored + 3 * matrix + 1.2 * _factor_entries(n, faces, block))


def _group_room(root: Path, group: str, limit_file: str, used_key: str) -> Iterator[int]:
    """Yield the limit less the memory in use, for a control group and for each one above it that has a limit."""
    path = Path(group.lstrip("/"))
    for folder in (root / part for part in (path, *path.parents)):
        with contextlib.suppress(OSError, ValueError):
            usage = dict(line.split() for line in (folder / "memory.stat").read_text().splitlines())
            yield int((folder / limit_file).read_text()) - int(usage.get(used_key, 0))


def _available_bytes(system: Path = Path("/")) -> float:
    """Return the memory that this machine, and the container or job around this process, can still give."""
    limits, groups = [math.inf], system / "sys/fs/cgroup"
    with contextlib.suppress(OSError, ValueError, IndexError):
        limits.append(1024 * int((system / "proc/meminfo").read_text().split("MemAvailable:")[1].split()[0]))
    with contextlib.suppress(OSError, ValueError):
        for line in (system / "proc/self/cgroup").read_text().splitlines():
            _, controllers, group = line.split(":", 2)
            if not controllers:  # version 2
                limits += _group_room(groups, group, "memory.max", "anon")
            elif "memory" in controllers.split(","):
                limits += _group_room(groups / controllers, group, "memory.limit_in_bytes", "total_rss")
    return min(limits)


def first_that_fits(
    discretization: Discretization, strategies: Iterable[Strategy], local_solver: str, limit: float | None
) -> Strategy:
    """Return the first strategy within `limit`, in gigabytes, or by default what is free on the machines in use."""
    if limit is None:
        machines = dict(discretization.mesh.comm.allgather((MPI.Get_processor_name(), _available_bytes())))
        limit = sum(machines.values()) / GIGABYTE
    elif not isinstance(limit, numbers.Real) or not limit > 0:
        raise InputError(f"memory must be a positive number of gigabytes, or inf; got {limit!r}.")
    least = math.inf
    for strategy in strategies:
        needed = estimate_bytes(discretization, strategy, local_solver) / GIGABYTE
        if needed <= limit:
            return strategy
        least = min(least, needed)
    remedy = "" if strategy.coarse or discretization.conforming else "the iterative solver, "
    raise InputError(
        f"This solve needs about {least:.3g} GB of memory and may use {limit:.3g} GB. Use {remedy}a coarser"
        " mesh or more machines; to try anyway, pass memory=float('inf'), or --memory inf to xg."
    )
