"""Norms of discrete fields and of their errors."""

import warnings
from collections.abc import Mapping
from functools import partial
from typing import Any, NamedTuple

import firedrake as fd
import numpy as np
import ufl

from ..errors import InputError, XGWarning
from ..exterior import KForm
from ..exterior.calculus import is_tangent_vector, tangent_part
from ..formulations.inner_products import graph_product, jump_product, norm_weights
from ..formulations.terms import mass, on_cells, total
from ..mesh.geometry import geometry_degree, is_surface
from ..methods.discretization import Discretization, Fields
from ..methods.evaluation import l2_norm
from ..problem.data import as_proxy
from ..problem.hodge_laplace import gauge_field
from ..problem.manufactured import exact_fields
from ..solvers.adjoint import not_differentiable
from ..solvers.solution import FieldSet, discrete
from .integration import integrate, integrate_squares


class Norms(NamedTuple):
    """The size of (σ, ξ, u). L is the length scale, and the last three use the weights of the problem.

    Attributes:
        sigma, xi, u: The L² norms, and 0 for a field that does not exist.
        l2: (‖σ‖² + ‖ξ‖² + ‖u‖²/L²)^½, which `estimate` tracks.
        graph: That with the derivatives that the regime controls, cell by cell: the norm of Theorem 5.2.
        energy: That with the strongly penalized jumps too: the mesh-dependent norm of Corollary 4.6.
    """

    sigma: float
    xi: float
    u: float
    l2: float
    graph: float
    energy: float


def _round_off(discretization: Discretization, sizes: Mapping[str, float], errors: np.ndarray) -> np.ndarray:
    """Return about the round-off in the `Norms` of an error, for discrete fields of some L² sizes."""
    materials, comm = discretization.materials, discretization.mesh.comm
    larger = {name: sizes.get(name, 0) + error for name, error in zip(("sigma", "xi", "u"), errors, strict=False)}
    plain = [size + larger["u"] * discretization.least_size(name) for name, size in larger.items()]
    weights = [
        materials.extremes("sigma")[1],
        1 / materials.extremes("xi")[0],
        materials.extremes("u")[1] * discretization.lowest_eigenvalue,
    ]
    l2 = np.sqrt(np.dot(weights, np.square(plain)))
    squared_degree = discretization.spaces.degree**2
    graph = (
        l2
        * squared_degree
        * discretization.length
        / min(comm.allgather(discretization.faces.heights.min(initial=np.inf)))
    )
    energy = graph / np.sqrt(min(getattr(discretization.method, "rho", 1), 1))
    return 10 * np.finfo(float).eps * squared_degree * np.array([*plain, l2, graph, energy])


def _squares(discretization: Discretization, fields: Fields, with_graph: bool) -> list[ufl.Form]:
    """Return the square of each of the `Norms`. Without the graph, the last two vanish."""
    plain = [on_cells(fields[name], fields[name]) for name in ("sigma", "xi", "plain_u")]
    l2 = total(mass(discretization, name, fields, fields) for name in ("sigma", "xi"))
    l2 += fd.Constant(discretization.lowest_eigenvalue) * mass(discretization, "u", fields, fields)
    names = discretization.cell_fields if with_graph else ()
    weights = norm_weights(discretization, "paper")
    graph = total(graph_product(discretization, name, fields, fields) for name in names)
    jumps = total(jump_product(discretization, name, fields, fields, weights) for name in names)
    return [*plain, l2, graph, graph + jumps]


def _roots(squares: np.ndarray, with_graph: bool = True) -> Norms:
    result = Norms(*np.sqrt(np.maximum(squares, 0)).tolist())
    return result if with_graph else result._replace(graph=np.nan, energy=np.nan)


def _require_fields(solution: Any) -> None:
    if not isinstance(solution, FieldSet):
        raise InputError(f"Expected a solution; got {type(solution).__name__}.")


@not_differentiable("xg.norms", has_numbers=True)
def norms(solution: FieldSet) -> Norms:
    """Return the `Norms` of a solution."""
    _require_fields(solution)
    discretization = discrete(solution).discretization
    return _roots(integrate(_squares(discretization, discrete(solution).forms(), True), discretization))


def energies(solution: FieldSet) -> dict[str, float]:
    """Return ½(ασ, σ) and ½(ξ/γ, ξ), where those fields exist. In magnetostatics the second is ½∫B·H."""
    discretization, fields = discrete(solution).discretization, discrete(solution).forms()
    names = [name for name in discretization.cell_fields if name not in ("u", gauge_field(discretization.problem))]
    halves = integrate([mass(discretization, name, fields, fields) for name in names], discretization) / 2
    return dict(zip(names, halves.tolist(), strict=True))


def _check_tangent(u: KForm, discretization: Discretization) -> None:
    """Warn of a normal part, whose share in δu comes from a curvature that flat cells do not have."""
    whole, tangential = integrate([on_cells(u, u), on_cells(tangent_part(u), u)], discretization)
    if tangential < 0.9 * whole:
        warnings.warn(
            "The exact u leaves the surface, so on flat cells its sigma is wrong; give its tangential part.",
            XGWarning,
            stacklevel=3,
        )


@not_differentiable("xg.error_norms", has_numbers=True)
def error_norms(solution: FieldSet, exact: Any = None) -> Norms:
    """Return the `Norms` of the difference between a solution and `exact`.

    `exact` is the exact u in UFL, from which σ and ξ follow, or another solution on the same mesh. By default it is
    that of a problem from `manufactured`. An exact u is compared without its harmonic part, as the solution has none.
    Against a formula the norms are right to three digits or to round-off; if quadrature cannot ensure that, there is a
    warning.

    On a surface a formula is differentiated along the cells. If those have degree q, that adds O(h^q) to the errors of
    σ and ξ, so take q > r. Where `graph` and `energy` need second derivatives, they are NaN.
    """
    _require_fields(solution)
    discretization = discrete(solution).discretization
    problem = discretization.problem
    if isinstance(exact, FieldSet):
        if (exact.problem.mesh, exact.problem.k) != (problem.mesh, problem.k):
            raise InputError("The two solutions must be on one mesh and have one form degree.")
        reference, with_graph = exact.fields, True
    else:
        exact = getattr(problem, "exact", None) if exact is None else exact
        if exact is None:
            raise InputError("The problem has no exact solution; pass one, or make the problem with xg.manufactured.")
        u = KForm(as_proxy("exact", exact, problem.mesh, problem.k), problem.k, problem.mesh)
        reference = exact_fields(u, problem.weights.of_operator())
        unused = (discretization.absent_field, gauge_field(problem))
        reference = {
            name: value + problem.impressed.get(name, 0 * value)
            for name, value in reference.items()
            if name not in unused
        }
        with_graph = not is_surface(problem.mesh) or set(reference) == {"u", discretization.derived_field}
        if is_tangent_vector(u) and geometry_degree(problem.mesh) == 1:
            _check_tangent(u, discretization)
        if harmonics := discrete(solution).harmonic_forms:
            weighted = discretization.materials.stored(discretization.data_forms(reference)["weighted_u"])
            products = [on_cells(weighted, KForm(form, problem.k)) for form in harmonics]
            coefficients = integrate(products, discretization)
            reference["u"] -= sum(fd.Constant(c) * form for c, form in zip(coefficients, harmonics, strict=True))
    other = discretization.data_forms(reference)
    other["u"] = other["plain_u" if discretization.method.regime == "primal" else "weighted_u"]
    errors = {name: form - other[name] for name, form in discrete(solution).forms().items()}
    squares = _squares(discretization, errors, with_graph)
    if isinstance(exact, FieldSet):
        return _roots(integrate(squares, discretization))
    sizes = {name: l2_norm(field) for name, field in solution.fields.items()}
    return _roots(integrate_squares(squares, discretization, partial(_round_off, discretization, sizes)), with_graph)
