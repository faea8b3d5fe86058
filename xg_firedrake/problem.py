"""The boundary value problem."""

import dataclasses
import numbers
from typing import Any

import firedrake as fd
import numpy as np
import ufl
from ufl.algorithms import extract_arguments, extract_coefficients
from ufl.algorithms.analysis import extract_type
from ufl.core.expr import Expr
from ufl.domain import extract_domains

from .errors import InputError
from .exterior.algebra import proxy_shape
from .mesh.checks import check_mesh
from .mesh.geometry import cell_count


def _as_expression(name: str, value: Any) -> Expr:
    """Return `value` in UFL. Plain numbers become Constants, so that changing them compiles nothing."""
    if isinstance(value, Expr):
        return value
    if isinstance(value, np.ndarray):
        value = value.tolist()
    if isinstance(value, numbers.Real):
        return fd.Constant(float(value))
    if isinstance(value, (list, tuple)) and value:
        parts = [_as_expression(name, part) for part in value]
        if len({part.ufl_shape for part in parts}) == 1:
            return ufl.as_tensor(parts)
    raise InputError(f"{name} must be a UFL expression, a Function, a real number or a sequence of them; got {value!r}.")


def as_proxy(name: str, value: Any, mesh: fd.MeshGeometry, k: int) -> Expr:
    """Return the user's `value` as the proxy of a k-form on `mesh`, or raise."""
    n = mesh.geometric_dimension
    shape = proxy_shape(n, k)
    expression = _as_expression(name, np.zeros(shape) if value is None else value)
    if expression.ufl_shape != shape:
        kind = f"a vector of {n} components" if shape else "a scalar"
        raise InputError(f"{name} has shape {expression.ufl_shape}, but a {k}-form in {n}D is {kind}, of shape {shape}.")
    if isinstance(expression, ufl.classes.Zero):  # in a form, UFL's zero would take the test function with it
        expression = _as_expression(name, np.zeros(shape))
    if any(domain is not mesh for domain in extract_domains(expression)):
        raise InputError(f"{name} lives on another mesh; build it on the problem's mesh, or interpolate it there.")
    if expression.ufl_free_indices or extract_arguments(expression):
        raise InputError(f"{name} contains a test function, a trial function or a free index; it must be a known field.")
    arrays = [function.dat.data_ro for c in extract_coefficients(expression) for function in c.subfunctions]
    arrays += [constant.values() for constant in extract_type(expression, fd.Constant)]
    if mesh.comm.allreduce(int(not all(np.isfinite(array).all() for array in arrays))):
        raise InputError(f"{name} has values that are not finite; remove the NaN or infinity.")
    return expression


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class HodgeLaplace:
    """The problem (dδ + δd)u = f for a k-form u, with σ = −δu and ξ = −du.

    The normal parts of u and ξ vanish on the boundary. That is the Neumann problem for k = 0 and the Dirichlet
    problem for k = n.

    Args:
        mesh: A Firedrake mesh of triangles or tetrahedra.
        k: The form degree, from 0 to the dimension n.
        f: The load: a UFL expression, a Function or constants. It is a scalar for k = 0 and k = n, and a vector
            otherwise. The default is zero.
    """

    mesh: fd.MeshGeometry
    k: int
    f: Any = None

    def __post_init__(self) -> None:
        check_mesh(self.mesh)
        if isinstance(self.k, bool) or not isinstance(self.k, numbers.Integral) or not 0 <= self.k <= self.n:
            raise InputError(f"k must be an integer from 0 to {self.n} on a {self.n}D mesh; got {self.k!r}.")
        object.__setattr__(self, "k", int(self.k))
        object.__setattr__(self, "f", as_proxy("f", self.f, self.mesh, self.k))
        # Counted now, because a repr must not communicate.
        object.__setattr__(self, "_cells", cell_count(self.mesh))

    _cells: int = dataclasses.field(init=False)

    @property
    def n(self) -> int:
        """The dimension of the domain."""
        return int(self.mesh.geometric_dimension)

    def __repr__(self) -> str:
        cells = "triangles" if self.n == 2 else "tetrahedra"
        return f"HodgeLaplace(k={self.k}, {self._cells:,} {cells})"
