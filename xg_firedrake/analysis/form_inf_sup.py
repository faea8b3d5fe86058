"""The inf-sup and continuity constants of any symmetric form."""

import dataclasses
from collections.abc import Iterable, Sequence
from typing import Any, TypeAlias

import firedrake as fd
import ufl
from firedrake.petsc import PETSc

from .._support.backend import basis_functions
from ..errors import InputError, require_positive
from ..linalg.free_unknowns import FreeUnknowns
from ..solvers.adjoint import not_differentiable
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


def as_vectors(functions: Sequence[fd.Function], free: FreeUnknowns, matrix: PETSc.Mat) -> list[PETSc.Vec]:
    """Return the free values of some Functions, as vectors for a matrix."""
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


def _whole(space: fd.FunctionSpace) -> fd.FunctionSpace:
    return space if space.parent is None else _whole(space.parent)


def _kinds(parts: Sequence[fd.Function]) -> list[tuple[Any, Any]]:
    return [(part.function_space().mesh(), part.ufl_element()) for part in parts]


@not_differentiable("xg.form_inf_sup", has_numbers=True)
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
    conditions = [bcs] if isinstance(bcs, fd.DirichletBC) else list(bcs or ())
    if not all(isinstance(bc, fd.DirichletBC) and _whole(bc.function_space()) == space for bc in conditions):
        raise InputError("bcs must be DirichletBCs on the space of the form, or on parts of it such as space.sub(0).")
    free = FreeUnknowns(space, conditions)
    matrix = free.sparse_matrix(form)
    product = free.sparse_matrix(norm)
    check_symmetric("form", matrix)
    check_symmetric("norm", product)
    check_positive_definite("norm", product)
    pencil = Pencil(matrix, product, as_vectors(functions, free, matrix), tolerance)
    continuity = pencil.largest()
    value, vector = pencil.smallest(continuity)
    return InfSup(abs(value), continuity, matrix.getSize()[0], free.extend(vector))
