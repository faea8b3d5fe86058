"""Inf-sup and continuity constants."""

import dataclasses
import math
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple, TypeAlias, get_args

import firedrake as fd
import numpy as np
import ufl
from firedrake.petsc import PETSc

from ..backend import basis_functions
from ..choices import Norm, Uncondensed
from ..errors import InputError, SolverError, require_choice, require_positive, require_type
from ..formulations.system import CONFORMING, System, discretization_of, norm_parts
from ..formulations.uncondensed import KEPT
from ..methods.discretization import Discretization
from ..methods.resolution import Method
from ..methods.values import separate
from ..methods.xg import XG
from ..problem.hodge_laplace import HodgeLaplace, without_data
from ..solvers.admissibility import check_formulation
from ..solvers.reduced import FreeUnknowns
from ..solvers.solution import Discrete, FieldSet
from ..solvers.solver import prepare
from ..solvers.strategy import Request
from ..solvers.taping import not_differentiable
from .condensed_inverse import condensed_inverse, condenses
from .face_blocks import face_blocks
from .pencil import Pencil, check_positive_definite, check_symmetric

TOLERANCE = 1e-5

NullSpace: TypeAlias = "fd.Function | Sequence[fd.Function] | fd.VectorSpaceBasis | fd.MixedVectorSpaceBasis | None"


@dataclasses.dataclass(frozen=True, eq=False)
class InfSup:
    """The extreme absolute eigenvalues of B x = λ M x, for a form B and the inner product M of a norm.

    Attributes:
        beta, continuity: The inf-sup constant and the continuity constant.
        unknowns: The size of the matrices.
        mode: The eigenfunction of `beta`, of norm 1. For `inf_sup` it has `sigma`, `xi` and `u` like a solution, and
            for `form_inf_sup` it is a Function.
    """

    beta: float
    continuity: float
    unknowns: int
    mode: Any = dataclasses.field(repr=False)

    def __repr__(self) -> str:
        return f"InfSup(beta={self.beta:.5g}, continuity={self.continuity:.5g}, unknowns={self.unknowns})"


class Brezzi(NamedTuple):
    """The inf-sup constant of b_h (Lemma 4.3), and the coercivity constant of a_h on its kernel (Lemma 4.4)."""

    inf_sup: float
    coercivity: float


def _vectors(functions: Sequence[fd.Function], free: FreeUnknowns, matrix: PETSc.Mat) -> list[PETSc.Vec]:
    vectors = [matrix.createVecRight() for _ in functions]
    for function, vector in zip(functions, vectors, strict=True):
        free.restrict(function, vector)
    return vectors


def _null_functions(nullspace: NullSpace, space: fd.FunctionSpace) -> list[fd.Function]:
    """Return a null space as Functions in `space`, or raise."""
    if isinstance(nullspace, fd.VectorSpaceBasis | fd.MixedVectorSpaceBasis):
        if isinstance(nullspace, fd.MixedVectorSpaceBasis) and len(nullspace) != len(space):
            raise InputError(f"The nullspace has {len(nullspace)} fields, and the form has {len(space)}.")
        given = basis_functions(nullspace)
    else:
        listed = [] if nullspace is None else nullspace
        listed = list(listed) if isinstance(listed, Iterable) and not isinstance(listed, fd.Function) else [listed]
        if not all(isinstance(function, fd.Function) for function in listed):
            raise InputError("nullspace must be a Function, a list of them, or a (Mixed)VectorSpaceBasis.")
        given = [(None, function) for function in listed]
    functions = [fd.Function(space) for _ in given]
    for whole, (field, function) in zip(functions, given, strict=True):
        targets = whole.subfunctions if field is None else [whole.subfunctions[field]]
        if function is not None and _kinds(function.subfunctions) != _kinds(targets):
            raise InputError("The nullspace must be in the function space of form and norm.")
        for i, target in enumerate(targets):
            target.dat.data[...] = 1 if function is None else function.subfunctions[i].dat.data_ro
    return functions


def _kinds(parts: Sequence[fd.Function]) -> list[tuple[Any, Any]]:
    return [(part.function_space().mesh(), part.ufl_element()) for part in parts]


def form_inf_sup(
    form: ufl.Form,
    norm: ufl.Form,
    *,
    bcs: fd.DirichletBC | Sequence[fd.DirichletBC] = (),
    nullspace: NullSpace = (),
    tolerance: float = TOLERANCE,
) -> InfSup:
    """Return the `InfSup` constants of any symmetric bilinear `form`, in the norm whose inner product is `norm`.

    The unknowns that `bcs` fix are removed. The constants are taken over the functions that are orthogonal in `norm`
    to those of `nullspace`: Functions, or Firedrake's `VectorSpaceBasis` or `MixedVectorSpaceBasis`. `tolerance` is
    that of the constants, relative to their size.
    """
    tolerance = require_positive("tolerance", tolerance)
    if not all(isinstance(given, ufl.Form) and len(given.arguments()) == 2 for given in (form, norm)):
        raise InputError("form and norm must be bilinear UFL forms, with a trial and a test function.")
    space, *others = (argument.function_space() for given in (form, norm) for argument in given.arguments())
    if any(other != space for other in others):
        raise InputError("The trial and test functions of form and norm must all be in one function space.")
    functions = _null_functions(nullspace, space)
    free = FreeUnknowns(space, [bcs] if isinstance(bcs, fd.DirichletBC) else bcs)
    matrix = free.sparse_matrix(form)
    product = free.sparse_matrix(norm)
    check_symmetric("form", matrix)
    check_symmetric("norm", product)
    check_positive_definite("norm", product)
    pencil = Pencil(matrix, product, _vectors(functions, free, matrix), tolerance)
    continuity = pencil.largest()
    value, vector = pencil.smallest(continuity)
    return InfSup(abs(value), continuity, matrix.getSize()[0], free.extend(vector))


def _harmonic_forms(forms: System) -> list[fd.Function]:
    """Return the harmonic forms as functions of the formulation's space."""
    discretization = discretization_of(forms)
    problem, count = discretization.problem, discretization.harmonic_count
    functions = [fd.Function(forms.space) for _ in range(count)]
    parts = [function.subfunctions[forms.fields.index("u")].dat for function in functions]
    if (count, problem.k) == (1, 0) and problem.boundary is None and not problem.weights and problem.reaction is None:
        parts[0].data[...] = 1
    elif count:
        operator = prepare(problem, discretization.method, Request(solver_parameters="direct"))
        for part, values in zip(parts, operator.harmonics.basis, strict=True):
            part.data[...] = values["u"].dat.data_ro
    return functions


def stability_forms(problem: HodgeLaplace, method: Method | None, formulation: Uncondensed | None) -> System:
    """Return the forms of a formulation, by default that of the regime's theorem, or raise. Nothing is compiled."""
    require_type("problem", problem, HodgeLaplace)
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


@not_differentiable("xg.inf_sup")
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
    harmonics = _vectors(_harmonic_forms(forms), free, product)

    is_condensed = condenses(discretization)
    matrix = free.operator(forms.a) if is_condensed else free.sparse_matrix(forms.a)
    pencil = Pencil(matrix, product, harmonics, tolerance)
    continuity = pencil.largest()
    if is_condensed:
        try:
            with condensed_inverse(forms, matrix, free, tolerance) as solve:
                value, vector = pencil.smallest(continuity, solve)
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


def brezzi(problem: HodgeLaplace, method: Method | None = None, *, tolerance: float = TOLERANCE) -> Brezzi:
    """Return the two `Brezzi` constants of the form of `inf_sup`, as a saddle point problem whose constraint is u."""
    tolerance = require_positive("tolerance", tolerance)
    forms = stability_forms(problem, method, None)
    free = FreeUnknowns(forms.space, forms.bcs)
    product = _norm_matrix(forms, free, "paper")
    whole = Pencil(free.sparse_matrix(forms.a), product, _vectors(_harmonic_forms(forms), free, product), tolerance)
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
