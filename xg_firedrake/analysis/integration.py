"""Integrals of functionals, cell by cell, by one rule or by higher and higher ones until they agree."""

import math
import warnings
from collections.abc import Callable, Sequence

import firedrake as fd
import numpy as np
import ufl
from finat.point_set import PointSet
from finat.quadrature import QuadratureRule

from .._support.backend import assemble, cell_nodes, cell_subset
from ..errors import InputError, XGWarning
from ..formulations.quadrature import is_integrated_exactly, product_degree, with_data_quadrature
from ..formulations.terms import with_degree
from ..mesh.geometry import cell_count
from ..methods.discretization import Discretization

# Two rules agree if they differ by this part of a squared norm. Then the higher one has the norm right to 1e-4.
_AGREEMENT = 3e-4
# If the two highest differ by more than this, the third digit of the norm is in doubt.
_DOUBT = 2e-3
# The highest rule by dimension. It has several thousand points, and a higher one would take minutes to compile.
_HIGHEST = {1: 1000, 2: 126, 3: 32}


def _shares(forms: Sequence[ufl.Form], mesh: fd.MeshGeometry) -> ufl.Form:
    """Return a linear form whose entries are the cells' shares in some functionals."""
    test = fd.TestFunction(fd.VectorFunctionSpace(mesh, "DG", 0, dim=len(forms)))
    shares = []
    for i, form in enumerate(forms):
        for integral in form.integrals():
            cell = ufl.avg(test[i]) if integral.integral_type() == "interior_facet" else test[i]
            shares.append(integral.reconstruct(integral.integrand() * cell))
    return ufl.Form(shares)


def _assembled(shares: ufl.Form, discretization: Discretization) -> np.ndarray:
    """Return the entries [node of DG0, functional]."""
    cofunction = assemble(shares)
    values = cofunction.dat.data_ro.reshape(-1, cofunction.function_space().block_size)
    if discretization.anywhere(~np.isfinite(values)):
        raise InputError(
            "The exact solution or the data are not finite everywhere; look for a division by zero or a root of"
            " a negative number."
        )
    return np.array(values)


def by_cell(forms: Sequence[ufl.Form], discretization: Discretization) -> np.ndarray:
    """Return the cells' shares [node of DG0, form] of several functionals, which are compiled together."""
    return _assembled(with_data_quadrature(_shares(forms, discretization.mesh), discretization), discretization)


def integrate(forms: Sequence[ufl.Form], discretization: Discretization) -> np.ndarray:
    """Return the values of several functionals."""
    return discretization.mesh.comm.allreduce(by_cell(forms, discretization).sum(axis=0))


def _degrees(discretization: Discretization) -> list[int]:
    """Return the degrees of the rules to try, in order."""
    products = max(product_degree(discretization), discretization.quadrature_degree or 0)
    degrees = [products + 4, products + 10]
    while 1.25 * degrees[-1] < _HIGHEST[discretization.n]:
        degrees.append(min(3 * degrees[-1], _HIGHEST[discretization.n]))
    return degrees


def _on_cells(shares: ufl.Form, nodes: np.ndarray) -> ufl.Form:
    """Return the form without its integrals over the cells whose nodes are not selected."""
    space = shares.arguments()[0].function_space()
    subset = cell_subset(space.mesh(), nodes[cell_nodes(space)[:, 0]])
    first, *others = shares.integrals_by_type("cell")
    integrand = sum((part.integrand() for part in others), first.integrand())  # a subset takes only one integral
    on_faces = [part for part in shares.integrals() if part.integral_type() != "cell"]
    return ufl.Form([first.reconstruct(integrand, subdomain_data=subset), *on_faces])


def _hidden_in_layers(shares: ufl.Form, discretization: Discretization) -> np.ndarray:
    """Return about what thin layers along the faces add to each cell's share. No rule has a point there.

    Behind the middle of each face, this is a rule in the logarithm of the depth, less the line through two deeper
    points.
    """
    n = discretization.n
    depths = 10.0 ** -np.arange(4, 11)
    weights = np.log(10) * depths / math.factorial(n - 1)
    near, far = 1e-3, 2e-3
    on_line = [weights @ (far - depths), weights @ (depths - near)]
    depths = np.concatenate([depths, [near, far]])
    weights = np.concatenate([weights, -np.array(on_line) / (far - near)])
    vertices = np.vstack([np.zeros(n), np.eye(n)])
    middles = (vertices.sum(axis=0) - vertices) / n
    points = middles + depths[:, None, None] * (vertices - middles)
    rule = QuadratureRule(PointSet(points.reshape(-1, n)), np.repeat(weights, n + 1))
    probes = [part.reconstruct(metadata={"quadrature_rule": rule}) for part in shares.integrals_by_type("cell")]
    with warnings.catch_warnings():  # UFL doubts that a rule's text tells it from another, but FInAT's does
        warnings.filterwarnings("ignore", r"Applying str\(\) to a metadata value of type QuadratureRule")
        values = assemble(ufl.Form(probes))
    return np.nan_to_num(np.abs(values.dat.data_ro), posinf=0).reshape(-1, values.function_space().block_size)


def integrate_squares(
    forms: Sequence[ufl.Form], discretization: Discretization, round_off: Callable[[np.ndarray], np.ndarray]
) -> np.ndarray:
    """Return the squared norms of an error against a formula, right to three digits of the norms, or warn.

    Cells on which two rules disagree get higher ones. `round_off` takes the norms to their round-off, which no rule
    removes.
    """
    comm = discretization.mesh.comm
    shares = _shares(forms, discretization.mesh)
    if all(is_integrated_exactly(part.integrand(), discretization) for part in shares.integrals()):
        return integrate(forms, discretization)
    # The formula drops out of a jump between two cells, unless a condition parts them.
    is_jump = [
        part.integral_type() == "interior_facet" and not discretization.boundary.has_cuts for part in shares.integrals()
    ]
    jumps = ufl.Form([part for part, jump in zip(shares.integrals(), is_jump, strict=True) if jump])
    rest = ufl.Form([part for part, jump in zip(shares.integrals(), is_jump, strict=True) if not jump])

    lowest, *higher = _degrees(discretization)
    of_jumps = 0.0
    if not jumps.empty():
        of_jumps = comm.allreduce(_assembled(with_degree(jumps, lowest), discretization).sum(axis=0))
    first = _assembled(with_degree(rest, lowest), discretization)
    hidden = _hidden_in_layers(rest, discretization)
    values = first.copy()
    changes = np.zeros_like(values)
    is_open = np.ones(len(values), dtype=bool)
    for degree in higher:
        better = _assembled(_on_cells(with_degree(rest, degree), is_open), discretization)[is_open]
        changes[is_open] = np.abs(better - values[is_open])
        values[is_open] = better
        changes = np.maximum(changes, np.where(np.abs(values - first) < hidden, hidden, 0))  # until a rule sees them
        totals = of_jumps + comm.allreduce(values.sum(axis=0))
        change = comm.allreduce(changes.sum(axis=0))
        noise = round_off(np.sqrt(np.abs(totals)))
        rounding = noise * (2 * np.sqrt(np.abs(totals)) + noise)
        allowed = _AGREEMENT * np.abs(totals) + rounding
        if (change <= allowed).all():
            return totals
        is_open &= (changes > allowed / (2 * cell_count(discretization.mesh))).any(axis=1)
    if (doubtful := change > _DOUBT * np.abs(totals) + rounding).any():
        doubt = (change[doubtful] / np.maximum(totals, change)[doubtful]).max() / 2
        warnings.warn(
            f"The errors may be off by {doubt:.0e} of their size or more, since the exact solution is too rough in some"
            " cells for quadrature. Refine the mesh there, or fit it to the solution's kinks.",
            XGWarning,
            stacklevel=4,
        )
    return totals
