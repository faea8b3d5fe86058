"""The inf-sup and continuity constants of a method, and those of Brezzi."""

import math
from typing import NamedTuple, get_args

import firedrake as fd
import numpy as np
from firedrake.petsc import PETSc

from .._support.choices import Norm, Uncondensed
from ..errors import InputError, SolverError, require_choice, require_positive, require_type
from ..formulations.system import CONFORMING, System, discretization_of, norm_parts
from ..formulations.uncondensed import KEPT
from ..linalg.free_unknowns import FreeUnknowns
from ..methods.discretization import Discretization
from ..methods.resolution import Method
from ..methods.values import separate
from ..methods.xg import XG
from ..problem.hodge_laplace import HodgeLaplace, separated_part, without_data
from ..solvers.adjoint import not_differentiable
from ..solvers.admissibility import check_formulation
from ..solvers.operator import prepare
from ..solvers.request import Request
from ..solvers.solution import Discrete, FieldSet
from .condensed_inverse import condensed_inverse, condenses
from .face_blocks import face_blocks
from .form_inf_sup import TOLERANCE, InfSup, as_vectors
from .pencil import Pencil


class Brezzi(NamedTuple):
    """The inf-sup constant of b_h (Lemma 4.3), and the coercivity constant of a_h on its kernel (Lemma 4.4)."""

    inf_sup: float
    coercivity: float


def _harmonic_forms(forms: System) -> list[fd.Function]:
    """Return the harmonic forms as functions of the formulation's space."""
    discretization = discretization_of(forms)
    problem, count = discretization.problem, discretization.harmonic_count
    functions = [fd.Function(forms.space) for _ in range(count)]
    parts = [function.subfunctions[forms.fields.index("u")].dat for function in functions]
    if (count, problem.k) == (1, 0) and problem.boundary is None and not problem.weights and problem.reaction is None:
        parts[0].data[...] = 1
    elif count:
        operator = prepare(problem, discretization.method, Request(solver_parameters="direct"), deflated=())
        for part, values in zip(parts, operator.null_space.basis, strict=True):
            part.data[...] = values["u"].dat.data_ro
    return functions


def stability_forms(problem: HodgeLaplace, method: Method | None, formulation: Uncondensed | None) -> System:
    """Return the forms of a formulation, by default that of the regime's theorem, or raise. Nothing is compiled."""
    require_type("problem", problem, HodgeLaplace)
    if separated_part(problem) != "all":
        raise InputError("The paper's norms and constants are those of the whole operator; leave part out.")
    discretization = Discretization(without_data(problem), XG() if method is None else method)
    if formulation is None:
        four_fields: Uncondensed = "four-I" if discretization.method.regime == "primal" else "four-II"
        formulation = "three" if discretization.conforming else four_fields
    require_choice("formulation", formulation, ["three"] if discretization.conforming else KEPT)
    check_formulation(discretization, CONFORMING if discretization.conforming else formulation)
    return System(discretization, formulation)


def _norm_matrix(forms: System, free: FreeUnknowns, norm: Norm) -> PETSc.Mat:
    of_cells, of_checks = norm_parts(forms, norm)
    matrix = free.sparse_matrix(of_cells)
    if not of_checks.empty():
        matrix.axpy(1, face_blocks(free.operator(of_checks), forms, free))
    return matrix


@not_differentiable("xg.inf_sup", has_numbers=True)
def inf_sup(
    problem: HodgeLaplace,
    method: Method | None = None,
    *,
    formulation: Uncondensed | None = None,
    norm: Norm = "paper",
    tolerance: float = TOLERANCE,
) -> InfSup:
    """Return the `InfSup` constants of a method, on the functions that are orthogonal to the harmonic forms.

    Args:
        problem: The mesh, the form degree, the materials and the kind of boundary conditions. Its data play no part.
        method: An `XG` or an `AFW` method; the default is ``XG()``.
        formulation: "seven", "four-I", "four-II" or "three". The default is that of the theorem: "four-I" in the primal
            regime (Theorem 4.5), "four-II" in the dual one (Theorem 5.1), and "three" for `AFW` (Theorem 4.1).
        norm: "paper" weighs jumps by 1/(ρh) whatever the penalties are, and so shows if they scale wrongly. In it the
            four-field β of every stable method tends to √5 − 2 or less as ρ → 0. "penalty" weighs them by the
            method's own penalties, and tells stable methods and domains apart.
        tolerance: That of the constants, relative to their size.

    Raises:
        InputError: The formulation is not equivalent to the method with these spaces or penalties.
        SolverError: SLEPc did not converge, or round-off has spoiled the constant.
    """
    tolerance = require_positive("tolerance", tolerance)
    require_choice("norm", norm, get_args(Norm))
    forms = stability_forms(problem, method, formulation)
    discretization = discretization_of(forms)
    free = FreeUnknowns(forms.space, forms.bcs)
    product = _norm_matrix(forms, free, norm)
    harmonics = as_vectors(_harmonic_forms(forms), free, product)

    is_condensed = condenses(discretization)
    matrix = free.operator(forms.a) if is_condensed else free.sparse_matrix(forms.a)
    pencil = Pencil(matrix, product, harmonics, tolerance)
    continuity = pencil.largest()
    if is_condensed:
        try:
            value, vector = pencil.smallest(continuity, condensed_inverse(forms, matrix, free, tolerance))
        except SolverError:  # B is singular, or the condensation has lost digits that a factorization of B keeps
            is_condensed = False
            pencil = pencil.with_matrices(free.sparse_matrix(forms.a), product)
    if not is_condensed:
        value, vector = pencil.smallest(continuity)
    mode = Discrete(discretization, separate(discretization, forms.fields, free.extend(vector)))
    return InfSup(abs(value), continuity, product.getSize()[0], FieldSet(problem, mode))


def _combination(*terms: tuple[PETSc.Mat, np.ndarray, np.ndarray]) -> PETSc.Mat:
    """Return the sum of matrices whose rows and columns are scaled by the given factors."""
    result = None
    for matrix, *factors in terms:
        scaled, vectors = matrix.copy(), matrix.createVecs()
        for vector, values in zip(vectors, factors, strict=True):
            vector.array[:] = values
        scaled.diagonalScale(*vectors)
        result = scaled if result is None else result + scaled
    return result


@not_differentiable("xg.brezzi", has_numbers=True)
def brezzi(problem: HodgeLaplace, method: Method | None = None, *, tolerance: float = TOLERANCE) -> Brezzi:
    """Return the two `Brezzi` constants of the form of `inf_sup`, as a saddle point problem whose constraint is u."""
    tolerance = require_positive("tolerance", tolerance)
    forms = stability_forms(problem, method, None)
    free = FreeUnknowns(forms.space, forms.bcs)
    product = _norm_matrix(forms, free, "paper")
    whole = Pencil(free.sparse_matrix(forms.a), product, as_vectors(_harmonic_forms(forms), free, product), tolerance)
    u = 1.0 * (free.fields == forms.fields.index("u"))
    rest, one = 1 - u, np.ones_like(u)
    coupling = [(whole.matrix, u, rest), (whole.matrix, rest, u)]

    # With t M in place of a_h, each singular value μ of b_h gives λ(λ − t) = μ², and the kernel gives λ = t. For
    # t ≥ μ the λ nearest to zero belongs to the smallest μ.
    t = whole.with_matrices(_combination(*coupling), whole.norm).largest()
    value, _ = whole.with_matrices(_combination(*coupling, (whole.norm, t * rest, rest)), whole.norm).smallest(t)
    # As the norm of u is scaled to zero, only the eigenvalues of a_h on the kernel stay bounded. The small term in u
    # keeps the matrix regular if b_h is not onto.
    matrix = _combination(*coupling, (whole.matrix, rest, rest), (whole.norm, -1e-10 * u, u))
    coercivity, _ = Pencil(matrix, _combination((whole.norm, rest + 1e-14 * u, one)), [], tolerance).smallest(t)
    return Brezzi(math.sqrt(abs(value * (value - t))), coercivity)
