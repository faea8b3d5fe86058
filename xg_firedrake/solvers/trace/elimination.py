"""Many small positive definite systems at once.

NumPy calls LAPACK for each, which at these sizes is several times slower.
"""

import ctypes
import functools
from collections.abc import Callable

import numpy as np
from mpi4py import MPI
from pyop2.compilation import load
from scipy.linalg import lapack

# From this size on, LAPACK's blocked algorithms are the faster.
_LARGE = 60

# Gaussian elimination by rows, which the compiler vectorizes. A positive definite matrix needs no pivoting, and
# only its upper triangle is read.
_SOURCE = """
static inline void subtract(long length, double factor, const double *restrict from, double *restrict to)
{
    for (long j = 0; j < length; j++) to[j] -= factor * from[j];
}

long solve_all(long count, long n, long m, double *matrices, double *sides)
{
    long failures = 0;
    for (long cell = 0; cell < count; cell++) {
        double *a = matrices + cell * n * n, *b = sides + cell * n * m;
        for (long p = 0; p < n; p++) {
            failures += a[p * n + p] <= 0;
            a[p * n + p] = 1 / a[p * n + p];
            for (long i = p + 1; i < n; i++) {
                double factor = a[p * n + i] * a[p * n + p];
                subtract(n - i, factor, a + p * n + i, a + i * n + i);
                subtract(m, factor, b + p * m, b + i * m);
            }
        }
        for (long p = n - 1; p >= 0; p--) {
            for (long i = p + 1; i < n; i++) subtract(m, a[p * n + i], b + i * m, b + p * m);
            for (long j = 0; j < m; j++) b[p * m + j] *= a[p * n + p];
        }
    }
    return failures;
}
"""


@functools.cache
def _kernel() -> Callable[..., int]:
    function = load(_SOURCE, "c", comm=MPI.COMM_SELF).solve_all
    array = np.ctypeslib.ndpointer(np.float64, ndim=3, flags=("C_CONTIGUOUS", "WRITEABLE"))
    function.argtypes, function.restype = [*[ctypes.c_long] * 3, array, array], ctypes.c_long
    return function


def solve_in_place(matrices: np.ndarray, sides: np.ndarray) -> bool:
    """Replace `sides` [cell, n, m] by the solutions, destroy `matrices`, and return whether all were definite."""
    if matrices.shape != (*sides.shape[:2], sides.shape[1]):
        raise ValueError(f"The shapes {matrices.shape} and {sides.shape} do not fit.")
    return _kernel()(*sides.shape, matrices, sides) == 0


def invert(matrices: np.ndarray, inverses: np.ndarray) -> bool:
    """Write the inverses of `matrices` to `inverses`, destroy the former, and return whether all were definite."""
    if matrices.shape[1] < _LARGE:
        inverses[:] = np.eye(matrices.shape[1])
        return solve_in_place(matrices, inverses)
    definite = True
    for matrix, inverse in zip(matrices, inverses, strict=True):
        # LAPACK sees the upper triangle, without a copy, as the lower one of the transpose.
        factor, info = lapack.dpotrf(matrix.T, lower=True, overwrite_a=True)
        triangle = lapack.dpotri(factor, lower=True, overwrite_c=True)[0]
        np.add(triangle, triangle.T, out=inverse)
        inverse.ravel()[:: len(inverse) + 1] /= 2
        definite &= info == 0
    return definite
