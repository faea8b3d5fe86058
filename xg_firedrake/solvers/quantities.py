"""What users report of a solution: fluxes, energies and values at points."""

import warnings
from typing import Any

import firedrake as fd
import numpy as np
import ufl

from .._support.backend import assemble, cell_nodes, interpolate, local_nodes
from ..errors import InputError, XGWarning
from ..exterior import KForm, star
from ..formulations.conforming import derivative, derived_value
from ..formulations.load import boundary_load, inner_load
from ..formulations.terms import (
    boundary_jump,
    mass,
    on_cells,
    on_faces,
    one_sided,
    one_sided_jump,
    robin_term,
    signed,
    total,
    with_quadrature,
)
from ..mesh.geometry import extent, geometry_degree
from ..mesh.markers import select
from ..mesh.nodes import face_closures, indicator, node_sums
from ..methods.discretization import Discretization, Fields
from ..methods.fields import CHECK_FIELDS, VIEWS, Link
from ..methods.values import add, constant_u, pairing
from ..problem.hodge_laplace import gauge_field
from .round_off import NOTICEABLE

# A flux is as good as its data allow if it is right to that which this relative change of u would drive.
_LAST_DIGITS = 1e-11


def _scalar_link(discretization: Discretization, what: str) -> Link:
    if not discretization.is_scalar:
        raise InputError(
            f"{what} is for a scalar u, so for k = 0 or {discretization.n}; for a vector, integrate solution.fluxes."
        )
    return discretization.links[0]


def _times(form: ufl.Form, factor: fd.Function) -> ufl.Form:
    """Return a form with a factor on its cells or its faces, and the same quadrature rules."""
    seen = {"interior_facet": factor("+")}
    integrands = (part.integrand() * seen.get(part.integral_type(), factor) for part in form.integrals())
    return ufl.Form(list(map(ufl.Integral.reconstruct, form.integrals(), integrands)))


def _outflow(discretization: Discretization, fields: Fields, faces: np.ndarray) -> fd.Cofunction:
    """Return the integrals over some `faces` of the numerical flux times a test function.

    They are the boundary terms of the equation for u, with its own quadrature rules, so they balance its load.
    """
    space = discretization.spaces.of("u")
    (link,) = discretization.links
    tested = KForm(fd.TestFunction(space), discretization.k)
    test = discretization.as_forms([], []) | dict.fromkeys(VIEWS, tested)
    check = link.jump_of_u
    field = CHECK_FIELDS[link.jump_of_u]
    jump = boundary_jump(discretization, check, test)
    terms = on_faces(jump, one_sided(fields[field.target]))
    if not discretization.conforming:
        penalty = discretization.scaled_penalties[field.penalty]
        terms += on_faces(jump, boundary_jump(discretization, check, fields), penalty)
    form = boundary_load(discretization, (), test)
    form -= with_quadrature(signed(check, terms) + robin_term(discretization, fields, test), discretization)
    if discretization.conforming and check != link.strong_jump(discretization.method.regime):
        # The flux is in the space of the partner, and has its data there.
        own = one_sided(one_sided_jump(tested, field.normal))
        form = -with_quadrature(signed(check, on_faces(own, one_sided(fields[field.target]))), discretization)
    if form.empty():
        return fd.Cofunction(space.dual())
    return assemble(_times(form, indicator(discretization.faces.space, faces)))


def _rest_at_nodes(discretization: Discretization, fields: Fields, source: fd.Cofunction, faces: np.ndarray) -> float:
    """Return the share of some faces in what the flux of a continuous u lacks for a balance at its fixed nodes."""
    (link,) = discretization.links
    space = discretization.spaces.of("u")
    test = discretization.as_forms(["u"], [fd.TestFunction(space)])
    of_test = derivative(discretization.method.regime, link, test)[0]
    inside = assemble(with_quadrature(on_cells(derived_value(discretization, link, fields), of_test), discretization))
    outflow = _outflow(discretization, fields, discretization.boundary.faces)
    rest = inside.dat.data_ro + source.dat.data_ro - outflow.dat.data_ro

    def counts(selection: np.ndarray) -> np.ndarray:
        cells, sides = selection[cell_nodes(discretization.faces.space)].nonzero()
        nodes = cell_nodes(space)[cells[:, None], face_closures(space)[sides]]
        return node_sums(space, nodes, np.ones(nodes.shape))[: local_nodes(space)]

    fixed = discretization.boundary.imposed(link.jump_of_u)
    return float(space.comm.allreduce(rest @ (counts(fixed & faces) / np.maximum(counts(fixed), 1))))


class Fluxes:
    """The outward numerical fluxes of a scalar u, whose divergence is `source`: (β(f − κu), ·), or the like in time."""

    def __init__(self, discretization: Discretization, fields: Fields, source: fd.Cofunction) -> None:
        self._link = _scalar_link(discretization, "flux")
        self._discretization = discretization
        self._fields = fields
        self._source = source
        test = discretization.as_forms(["u"], [fd.TestFunction(discretization.spaces.of("u"))])
        if not (form := inner_load(discretization, (), test)).empty():
            add(source, -1, assemble(form))

    def _through(self, faces: np.ndarray) -> tuple[float, float]:
        """Return the flux through some faces, and about the integral of its size."""
        discretization = self._discretization
        outflow = _outflow(discretization, self._fields, faces).dat.data_ro
        result, size = discretization.mesh.comm.allreduce(np.array([outflow.sum(), np.abs(outflow).sum()]))
        if discretization.conforming and self._link.partner == discretization.derived_field:
            result += _rest_at_nodes(discretization, self._fields, self._source, faces)
        return float(result), float(size)

    def through(self, marker: Any) -> float:
        """Return the flux through the faces of a marker, or through all."""
        discretization = self._discretization
        boundary = self._discretization.boundary
        faces = boundary.faces if marker is None else select(discretization.mesh, "faces", [marker], "flux")[0]
        if discretization.anywhere(faces & ~boundary.faces):
            raise InputError(
                f"The marker {marker!r} has faces inside the domain and without a condition, where no side is outward;"
                " integrate solution.fluxes with a direction of your own."
            )
        return self._through(faces)[0]

    def check_balance(self, u: fd.Function, of_terms: float) -> None:
        """Warn if all fluxes together miss the source, which they meet but for round-off and a solver's tolerance.

        `of_terms` is the size of the terms that the source is the difference of.
        """
        discretization = self._discretization
        mesh = self._discretization.mesh
        if (constant := constant_u(discretization)) is None:
            return
        outflow, size = self._through(discretization.boundary.faces)
        gap = abs(outflow - pairing(self._source, constant))
        potential = max(mesh.comm.allgather(np.abs(u.dat.data_ro / constant.dat.data_ro).max(initial=0)))
        low, high = discretization.materials.extremes(self._link.partner)
        conductance = (low if discretization.k == 0 else 1 / high) * extent(mesh) ** (discretization.n - 2)
        if size and gap > NOTICEABLE * size + _LAST_DIGITS * (conductance * potential + of_terms):
            warnings.warn(
                f"The fluxes of all boundaries miss the balance by {gap:.1e}, which is {min(gap / size, 1):.0e} of"
                " their size, and a flux may be off by as much. It is a small difference of values of u times a large"
                " conductivity or Robin coefficient. Make those less extreme, count u from its value there, or use"
                " 'direct'.",
                XGWarning,
                stacklevel=4,
            )


def flux_density(discretization: Discretization, fields: Fields, degree: int) -> fd.Function:
    """Return −K grad u in the axes of the mesh, from σ or ξ of some polynomial `degree`."""
    mesh = discretization.mesh
    link = _scalar_link(discretization, "flux_density")
    vector = fields["xi"] if link.partner == "xi" else star(fields["sigma"]) * (-1) ** discretization.n
    kind = fd.VectorFunctionSpace if discretization.n > 1 else fd.FunctionSpace
    return interpolate(vector.proxy, kind(mesh, "DG", degree + geometry_degree(mesh) - 1), "flux density")


def energy(discretization: Discretization, fields: Fields, marker: Any) -> float:
    """Return ½(ασ, σ) + ½(ξ/γ, ξ) on the cells of a marker, without the multiplier of a gauge."""
    mesh = discretization.mesh
    cells = indicator(fd.FunctionSpace(mesh, "DG", 0), select(mesh, "cells", [marker], "energy")[0])
    links = [link for link in discretization.links if link.partner != gauge_field(discretization.problem)]
    form = total(mass(discretization, link.partner, fields, fields) for link in links)
    return assemble(_times(with_quadrature(form, discretization), cells)) / 2
