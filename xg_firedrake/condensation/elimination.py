"""Many small positive definite systems at once.

NumPy calls LAPACK for each, which at these sizes is several times slower.
"""

import ctypes
import functools
from collections.abc import Callable

import numpy as np
from scipy.linalg import lapack

from ..backend import compile_c

# From this size on, LAPACK's blocked algorithms are the faster.
_LARGE = 140

# Factorization as UᵀDU and substitution by rows, which the compiler vectorizes. A positive definite matrix needs no
# pivoting, and only its upper triangle is read. Of an inverse, only the lower triangle is computed.
_SOURCE = """
/* Subtract `count` rows, `stride` apart, times their factors. Four at a time save most of the loads and stores. */
static inline void subtract(long count, const double *factors, const double *rows, long stride, long length,
                            double *restrict to)
{
    long p = 0;
    for (; p + 4 <= count; p += 4) {
        const double *f = factors + p, *r = rows + p * stride;
        for (long j = 0; j < length; j++)
            to[j] -= f[0] * r[j] + f[1] * r[stride + j] + f[2] * r[2 * stride + j] + f[3] * r[3 * stride + j];
    }
    for (; p < count; p++)
        for (long j = 0; j < length; j++) to[j] -= factors[p] * rows[p * stride + j];
}

long solve_all(long count, long n, long m, long inverse, double *matrices, double *sides)
{
    long failures = 0;
    for (long cell = 0; cell < count; cell++) {
        double *a = matrices + cell * n * n, *b = sides + cell * n * m;
        for (long i = 0; i < n; i++) {
            double *row = a + i * n;
            for (long p = 0; p < i; p++) row[p] = a[p * n + i] * a[p * n + p];
            subtract(i, row, a + i, n, n - i, row + i);
            subtract(i, row, b, m, inverse ? i : m, b + i * m);
            failures += row[i] <= 0;
            row[i] = 1 / row[i];
        }
        for (long i = n - 1; i >= 0; i--) {
            long length = inverse ? i + 1 : m;
            subtract(n - i - 1, a + i * n + i + 1, b + (i + 1) * m, m, length, b + i * m);
            for (long j = 0; j < length; j++) b[i * m + j] *= a[i * n + i];
        }
        for (long i = 0; inverse && i < n; i++)
            for (long j = 0; j < i; j++) b[j * m + i] = b[i * m + j];
    }
    return failures;
}
"""


@functools.cache
def _kernel() -> Callable[..., int]:
    function = compile_c(_SOURCE).solve_all
    array = np.ctypeslib.ndpointer(np.float64, ndim=3, flags=("C_CONTIGUOUS", "WRITEABLE"))
    function.argtypes, function.restype = [*[ctypes.c_long] * 4, array, array], ctypes.c_long
    return function


def _solve(matrices: np.ndarray, sides: np.ndarray, inverse: bool) -> bool:
    if matrices.shape != (*sides.shape[:2], sides.shape[1]):
        raise ValueError(f"The shapes {matrices.shape} and {sides.shape} do not fit.")
    return _kernel()(*sides.shape, inverse, matrices, sides) == 0


def solve_in_place(matrices: np.ndarray, sides: np.ndarray) -> bool:
    """Replace `sides` [cell, n, m] by the solutions, destroy `matrices`, and return whether all were definite."""
    return _solve(matrices, sides, inverse=False)


def invert(matrices: np.ndarray, inverses: np.ndarray) -> bool:
    """Write the inverses of `matrices` to `inverses`, destroy the former, and return whether all were definite."""
    if matrices.shape[1] < _LARGE:
        inverses[:] = np.eye(matrices.shape[1])
        return _solve(matrices, inverses, inverse=True)
    definite = True
    for matrix, inverse in zip(matrices, inverses, strict=True):
        # LAPACK sees the upper triangle, without a copy, as the lower one of the transpose.
        factor, info = lapack.dpotrf(matrix.T, lower=True, overwrite_a=True)
        triangle = lapack.dpotri(factor, lower=True, overwrite_c=True)[0]
        np.add(triangle, triangle.T, out=inverse)
        inverse.ravel()[:: len(inverse) + 1] /= 2
        definite &= info == 0
    return definite
