"""Differential forms with UFL components, and the operations on them inside a cell."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import Any, cast

import numpy as np
import ufl
from ufl.core.expr import Expr
from ufl.domain import extract_domains

from ..errors import InputError
from .algebra import form_size, proxy_shape, wedge_table


class _Components(tuple[Expr, ...]):
    """The components of a form that an operation has made. They need no check, and may be none."""


class KForm:
    """A differential k-form, given by its proxy: ``KForm(as_vector([y, -x]), 1)``.

    `mesh` is needed only if the proxy is constant. Forms add, scale and restrict like UFL expressions: ``2 * w - v``,
    ``w("+")``. A form of degree below 0 or above n has no components and acts as zero, so d of an n-form and δ of a
    0-form need no special case.
    """

    # Makes NumPy scalars leave `number * form` to __rmul__.
    __array_ufunc__ = None

    def __init__(self, proxy: Any, k: int, mesh: ufl.Mesh | None = None) -> None:
        self.components: tuple[Expr, ...]
        if isinstance(proxy, _Components):
            self.mesh, self.k, self.components = cast(ufl.Mesh, mesh), k, tuple(proxy)
            return
        proxy = ufl.as_vector(proxy) if isinstance(proxy, (list, tuple)) else ufl.as_ufl(proxy)
        if mesh is None:
            domains = extract_domains(proxy)
            if len(domains) != 1:
                raise InputError("The proxy does not live on exactly one mesh; write KForm(proxy, k, mesh).")
            (mesh,) = domains
        self.mesh, self.k = mesh, k
        if self.n not in (1, 2, 3) or k not in range(self.n + 1):
            raise InputError(f"Forms need n from 1 to 3 and k from 0 to n; got n = {self.n} and k = {k!r}.")
        shape, proxy = proxy_shape(self.n, k), proxy[0] if (self.n, *proxy.ufl_shape) == (1, 1) else proxy
        if proxy.ufl_shape != shape:
            raise InputError(f"The proxy of a {k}-form in {self.n}D has shape {shape}; got {proxy.ufl_shape}.")
        self.components = tuple(proxy[i] for i in range(*shape)) if shape else (proxy,)

    @classmethod
    def _of(cls, components: Iterable[Expr], k: int, mesh: ufl.Mesh) -> KForm:
        return cls(_Components(components), k, mesh)

    @classmethod
    def zero(cls, k: int, mesh: ufl.Mesh) -> KForm:
        """Return the zero form of any degree k."""
        return cls._of([ufl.zero()] * form_size(mesh.geometric_dimension, k), k, mesh)

    @property
    def n(self) -> int:
        """The dimension of space."""
        return int(self.mesh.geometric_dimension)

    @property
    def proxy(self) -> Expr:
        """The scalar or vector UFL expression of the form."""
        return ufl.as_vector(self.components) if len(self.components) > 1 else sum(self.components, ufl.zero())

    def _map(self, function: Callable[[Expr], Expr]) -> KForm:
        return self._of(
            (c if isinstance(c, ufl.classes.Zero) else function(c) for c in self.components), self.k, self.mesh
        )

    def __call__(self, side: str) -> KForm:
        return self._map(lambda c: c(side))

    def __add__(self, other: KForm) -> KForm:
        return self._of((a + b for a, b in _pairs(self, other)), self.k, self.mesh)

    def __sub__(self, other: KForm) -> KForm:
        return self + -other

    def __neg__(self) -> KForm:
        return self._map(lambda c: -c)

    def __mul__(self, factor: Expr | float) -> KForm:
        return self._map(lambda c: factor * c)

    __rmul__ = __mul__

    def __repr__(self) -> str:
        return f"KForm({self.proxy}, k={self.k})"


def _pairs(alpha: KForm, beta: KForm) -> Iterable[tuple[Expr, Expr]]:
    if alpha.k != beta.k:
        raise InputError(f"Both forms must have the same degree; got a {alpha.k}-form and a {beta.k}-form.")
    return zip(alpha.components, beta.components, strict=True)


def _combine(table: np.ndarray, term: Callable[[int, int], Expr], k: int, mesh: ufl.Mesh) -> KForm:
    """Return the k-form whose component m is Σ table[i, j, m] term(i, j)."""
    components = [ufl.zero()] * table.shape[2]
    for i, j, m in np.argwhere(table).tolist():
        components[m] = components[m] + int(table[i, j, m]) * term(i, j)
    return KForm._of(components, k, mesh)


def _contraction_table(omega: KForm) -> np.ndarray:
    return wedge_table(omega.n, 1, omega.k - 1).swapaxes(1, 2)


def _partial(component: Expr, i: int) -> Expr:
    return component.dx(i) if extract_domains(component) else ufl.zero()


def inner(alpha: KForm, beta: KForm) -> Expr:
    """Return the pointwise inner product of two forms of one degree."""
    return sum((a * b for a, b in _pairs(alpha, beta)), ufl.zero())


def wedge(alpha: KForm, beta: KForm) -> KForm:
    """Return α∧β."""
    a, b = alpha.components, beta.components
    return _combine(wedge_table(alpha.n, alpha.k, beta.k), lambda i, j: a[i] * b[j], alpha.k + beta.k, alpha.mesh)


def contract(vector: KForm | Expr, omega: KForm) -> KForm:
    """Return ι_v ω, the adjoint of v∧·, for a 1-form or a UFL vector v."""
    if not isinstance(vector, KForm):
        vector = KForm(vector, 1, omega.mesh)
    if vector.k != 1:
        raise InputError(f"Contraction is with a vector or a 1-form; got a {vector.k}-form.")
    v, w = vector.components, omega.components
    return _combine(_contraction_table(omega), lambda i, j: v[i] * w[j], omega.k - 1, omega.mesh)


def star(omega: KForm) -> KForm:
    """Return the Hodge star ⋆ω, for which ω∧μ = ⟨⋆ω, μ⟩ vol."""
    n, k = omega.n, omega.k
    return _combine(wedge_table(n, k, n - k).swapaxes(1, 2), lambda i, _: omega.components[i], n - k, omega.mesh)


def d(omega: KForm) -> KForm:
    """Return the exterior derivative dω = ∇∧ω, cell by cell."""
    w = omega.components
    return _combine(wedge_table(omega.n, 1, omega.k), lambda i, j: _partial(w[j], i), omega.k + 1, omega.mesh)


def delta(omega: KForm) -> KForm:
    """Return the coderivative δω = −ι_∇ ω, cell by cell."""
    w = omega.components
    return _combine(-_contraction_table(omega), lambda i, j: _partial(w[j], i), omega.k - 1, omega.mesh)
