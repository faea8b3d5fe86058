"""Many small positive definite systems at once.

NumPy calls LAPACK for each, which at these sizes is several times slower.
"""

import numpy as np

from ..backend import call_c

# Cholesky's factorization UᵀU and substitution by rows, which the compiler vectorizes. Only the upper triangle of a
# matrix is read. Its factor is left there, with the inverses of the diagonal entries.
_SOURCE = """
#include <math.h>

/* Subtract `count` rows, `stride` apart, times factors that are `step` apart. Four at a time save loads and stores. */
static inline void subtract(long count, const double *factors, long step, const double *rows, long stride,
                            long length, double *restrict to)
{
    long p = 0;
    for (; p + 4 <= count; p += 4) {
        const double *f = factors + p * step, *r = rows + p * stride;
        const double f0 = f[0], f1 = f[step], f2 = f[2 * step], f3 = f[3 * step];
        for (long j = 0; j < length; j++)
            to[j] -= f0 * r[j] + f1 * r[stride + j] + f2 * r[2 * stride + j] + f3 * r[3 * stride + j];
    }
    for (; p < count; p++)
        for (long j = 0; j < length; j++) to[j] -= factors[p * step] * rows[p * stride + j];
}

long factorize(long count, long n, double *matrices)
{
    long failures = 0;
    for (double *a = matrices; a < matrices + count * n * n; a += n * n)
        for (long i = 0; i < n; i++) {
            double *row = a + i * n;
            subtract(i, a + i, n, a + i, n, n - i, row + i);
            failures += row[i] <= 0;
            row[i] = row[i] > 0 ? 1 / sqrt(row[i]) : 0;
            for (long j = i + 1; j < n; j++) row[j] *= row[i];
        }
    return failures;
}

void forward(long count, long n, long m, const double *factors, double *sides)
{
    for (long cell = 0; cell < count; cell++) {
        const double *a = factors + cell * n * n;
        double *b = sides + cell * n * m;
        for (long i = 0; i < n; i++) {
            subtract(i, a + i, n, b, m, m, b + i * m);
            for (long j = 0; j < m; j++) b[i * m + j] *= a[i * n + i];
        }
    }
}

void solve(long count, long n, const double *factors, double *sides)
{
    for (long cell = 0; cell < count; cell++) {
        const double *a = factors + cell * n * n;
        double *b = sides + cell * n;
        for (long i = 0; i < n; i++) {
            const double value = b[i] *= a[i * n + i];
            for (long j = i + 1; j < n; j++) b[j] -= a[i * n + j] * value;
        }
        for (long i = n - 1; i >= 0; i--) {
            double value = b[i];
            for (long j = i + 1; j < n; j++) value -= a[i * n + j] * b[j];
            b[i] = value * a[i * n + i];
        }
    }
}
"""


def _check(factors: np.ndarray, sides: np.ndarray) -> None:
    if factors.shape != (*sides.shape[:2], sides.shape[1]):
        raise ValueError(f"The shapes {factors.shape} and {sides.shape} do not fit.")


def factorize(matrices: np.ndarray) -> bool:
    """Replace matrices [cell, n, n] by their factors U, and return whether all were definite."""
    _check(matrices, matrices)
    return call_c(_SOURCE, "factorize", *matrices.shape[:2], matrices) == 0


def half_solve(factors: np.ndarray, sides: np.ndarray) -> np.ndarray:
    """Return W = U⁻ᵀ B for `sides` B [cell, n, m], which it may overwrite. So WᵀW = BᵀA⁻¹B."""
    _check(factors, sides := np.ascontiguousarray(sides))
    call_c(_SOURCE, "forward", *sides.shape, factors, sides)
    return sides


def solve_each(factors: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    """Return the solutions for `vectors` [cell, n]."""
    _check(factors, vectors := np.array(vectors, order="C"))
    call_c(_SOURCE, "solve", *vectors.shape, factors, vectors)
    return vectors
