"""Whether data have the continuous traces that make their derivatives in UFL, cell by cell, the true ones."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import NamedTuple

import firedrake as fd
import numpy as np
import ufl
from ufl.algorithms import expand_derivatives
from ufl.algorithms.analysis import has_type
from ufl.classes import Abs, Atan2, Coefficient, Conditional, Curl, Div, Grad, Indexed, MaxValue, MinValue, NablaGrad
from ufl.core.expr import Expr
from ufl.corealg.traversal import unique_pre_traversal

from .._support.backend import assemble, local_nodes
from ..exterior import KForm, d, delta, inner
from ..mesh.geometry import cell_vertices, extent
from ..mesh.nodes import boundary_faces, nodes_on_faces
from ..mesh.periodicity import is_periodic
from ..mesh.simplices import heights
from .hodge_laplace import HodgeLaplace, parts_of

_SWITCHES = (Abs, Atan2, Conditional, MaxValue, MinValue)
# A defect is real if it is this many times the difference between the highest rule and the others.
_MARGIN = 2
_RULES = (5, 12)
# A switch may lie inside a cell, where rules converge only like one over their degree. These are by dimension.
_RULES_FOR_SWITCHES = {1: (150, 250, 400), 2: (30, 41, 70), 3: (11, 15, 22)}
_ROUND_OFF = 1e-12
# Jumps that add less than this to a derivative are those of a discrete field, such as a solution of the method.
_SMALL_JUMPS = 0.05


class _Trace(NamedTuple):
    """A trace of a `form`, which is continuous if its `derivative` has no part on faces. It is noise below `least`."""

    name: str
    form: KForm
    derivative: Callable[[KForm], KForm]
    adjoint: Callable[[KForm], KForm]
    least: Expr | int


def _has_any(expressions: Iterable[Expr], kinds: tuple[type, ...]) -> bool:
    return any(has_type(expression, kind) for expression in expressions for kind in kinds)


def may_jump(expressions: Iterable[Expr], mesh: fd.MeshGeometry) -> bool:
    """Return whether some expression is given piece by piece, or meets itself across a period."""
    return is_periodic(mesh) or _has_any(expressions, (Coefficient, *_SWITCHES))


def _size(expression: Expr) -> Expr:
    return ufl.sqrt(ufl.inner(expression, expression))


def _traces(problem: HodgeLaplace, fields: Mapping[str, KForm]) -> Iterator[_Trace]:
    def left_by_round_off(name: str, weight: str, power: int) -> Expr:
        """Return the size of a derivative of u, of which a field that should vanish keeps the last digits."""
        factor = _size(problem.weights[weight]) ** power if weight in problem.weights else 1
        return factor * _size(fields[name].proxy) / fd.Constant(extent(problem.mesh))

    if fields["sigma"].components:
        yield _Trace("the normal part of βu", fields["weighted_u"], delta, d, 0)
        yield _Trace("the trace of sigma", fields["sigma"], d, delta, left_by_round_off("weighted_u", "sigma", -1))
    if fields["xi"].components:
        yield _Trace("u" if problem.k == 0 else "the tangential part of u", fields["u"], d, delta, 0)
        yield _Trace("the normal part of xi", fields["xi"], delta, d, left_by_round_off("u", "xi", 1))


def jumping_traces(problem: HodgeLaplace, fields: Mapping[str, KForm]) -> list[str]:
    """Return the traces of "sigma", "xi", "u" and "weighted_u" that jump inside the domain, on faces or within cells.

    The tangential part of ω is continuous if (dω, φ) = (ω, δφ) for all φ that vanish on the boundary, and likewise the
    normal part with d and δ exchanged. The φ are the quadratic Lagrange functions.
    """
    mesh = problem.mesh
    traces = list(_traces(problem, fields))
    counts = [len(trace.derivative(trace.form).components) for trace in traces]
    ends = np.cumsum(counts).tolist()
    # The test function has components for each defect, and then one for the size of each form.
    space = fd.VectorFunctionSpace(mesh, "CG", 2, dim=ends[-1] + len(traces))
    test = fd.TestFunction(space)
    integrand = 0
    for i, (trace, count, end) in enumerate(zip(traces, counts, ends, strict=True)):
        derivative = trace.derivative(trace.form)
        components = [test[j] for j in range(end - count, end)]
        phi = KForm(components if count > 1 else components[0], derivative.k, mesh)
        integrand += inner(derivative, phi) - inner(trace.form, trace.adjoint(phi))
        integrand += (_size(trace.form.proxy) + trace.least) * test[ends[-1] + i]
    # The weights that come by marker have switches too, but only between cells.
    rules = _RULES_FOR_SWITCHES[problem.n] if _has_any([fields["u"].proxy], _SWITCHES) else _RULES
    *lower, high = (assemble(integrand * ufl.dx(degree=degree)).dat.data_ro for degree in rules)

    is_free = np.ones(local_nodes(space, halo=True), dtype=bool)
    for part in parts_of(problem):
        is_free[nodes_on_faces(space, part.faces)] = False
    is_free = is_free[: len(high)]
    defects = mesh.comm.allreduce(np.abs(high[is_free]).sum(axis=0))
    changes = mesh.comm.allreduce(np.abs(high - np.array(lower)).max(axis=0)[is_free].sum(axis=0))
    sizes = mesh.comm.allreduce(np.abs(high[:, ends[-1] :]).sum(axis=0))
    least_height = min(mesh.comm.allgather(heights(cell_vertices(mesh)).min(initial=np.inf)))
    return [
        trace.name
        for trace, count, end, size in zip(traces, counts, ends, sizes, strict=True)
        if defects[end - count : end].sum()
        > _MARGIN * changes[end - count : end].sum() + _ROUND_OFF * size / least_height
    ]


def loses_jumps(derivative: Callable[[Expr], Expr], field: Expr, mesh: fd.MeshGeometry, share: float = 0) -> bool:
    """Return whether a first derivative of a field has a part on surfaces beyond some `share`, which UFL leaves out.

    Without one, the integral of the derivative of φ times the field is zero for all φ that vanish on the boundary.
    """
    if not _has_any(
        [field, expand_derivatives(field)], (Coefficient, Conditional, Atan2, ufl.CellVolume, ufl.CellDiameter)
    ):
        return False
    inside = derivative(field)
    places = list(np.ndindex(inside.ufl_shape))
    # The test function has a component for each defect, and then one for each of two sizes.
    space = fd.VectorFunctionSpace(mesh, "CG", 2, dim=len(places) + 2)
    test = fd.TestFunction(space)
    integrand = _size(inside) * test[len(places)] + _size(field) * test[len(places) + 1]
    for i, place in enumerate(places):
        of_product = derivative(test[i] * field)
        integrand += of_product[place] if place else of_product
    rules = _RULES_FOR_SWITCHES[mesh.topological_dimension] if _has_any([field], _SWITCHES) else _RULES
    *lower, high = (assemble(integrand * ufl.dx(degree=degree)).dat.data_ro for degree in rules)

    is_free = ~np.isin(np.arange(len(high)), nodes_on_faces(space, boundary_faces(mesh)))
    defect = mesh.comm.allreduce(np.abs(high[is_free, :-2]).sum())
    change = mesh.comm.allreduce(np.abs(high - np.array(lower)).max(axis=0)[is_free, :-2].sum())
    of_derivative, of_field = mesh.comm.allreduce(np.abs(high[:, -2:]).sum(axis=0))
    least_height = min(mesh.comm.allgather(heights(cell_vertices(mesh)).min(initial=np.inf)))
    return bool(defect > _MARGIN * change + share * of_derivative + _ROUND_OFF * of_field / least_height)


def _derivatives(expression: Expr) -> Iterator[tuple[Callable[[Expr], Expr], Expr]]:
    """Yield the derivatives in an expression, each with what it is taken of. One along an axis counts alone."""
    nodes = list(unique_pre_traversal(expression))
    partial = set()
    for node in nodes:
        if isinstance(node, Indexed) and isinstance(node.ufl_operands[0], Grad) and not node.ufl_free_indices:
            gradient, place = node.ufl_operands
            partial.add(gradient)
            yield (lambda field, place=place: Indexed(Grad(field), place)), gradient.ufl_operands[0]  # type: ignore[misc]
    for node in nodes:
        if isinstance(node, Grad | NablaGrad | Div | Curl) and node not in partial and not node.ufl_free_indices:
            yield type(node), node.ufl_operands[0]


def differentiates_jumps(expression: Expr, mesh: fd.MeshGeometry) -> bool:
    """Return whether an expression has the derivative of something that jumps."""
    return any(loses_jumps(derivative, field, mesh, _SMALL_JUMPS) for derivative, field in _derivatives(expression))
