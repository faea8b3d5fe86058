/* Symmetric elimination without pivoting, for many small matrices. See elimination.py. */

/* The registers hold ROWS rows of a STRIP. A work matrix is padded to whole strips, and has ROWS rows to spare. */
#define ROWS (LANES < 8 ? 4 : 8)
#define STRIP (2 * LANES)

static long padded(long length) { return (length + ROWS + STRIP - 1) / STRIP * STRIP; }

/* Subtract from ROWS rows `to` the `count` rows `of`, each times its `factors`, in the columns from `first` to `end`. */
static inline void subtract(long count, const double *factors, const double *of, long stride, long first, long end,
                            double *to)
{
    for (long j = first / STRIP * STRIP; j < end; j += STRIP) {
        Vector sums[ROWS][2] = {0};
        for (long p = 0; p < count; p++) {
            const Vector left = AT(of + p * stride + j), right = AT(of + p * stride + j + LANES);
            for (int i = 0; i < ROWS; i++) {
                sums[i][0] += factors[p * stride + i] * left;
                sums[i][1] += factors[p * stride + i] * right;
            }
        }
        for (int i = 0; i < ROWS; i++) {
            AT(to + i * stride + j) -= sums[i][0];
            AT(to + i * stride + j + LANES) -= sums[i][1];
        }
    }
}

/* Eliminate the first `pivots` of `size` unknowns in the upper triangle of `a`, which gets the Schur complement.
   `scaled` gets the rows of U in UᵀDU. Returns how many pivots have the wrong sign: the first `positive` are so. */
static long eliminate(long size, long pivots, long positive, long stride, double *a, double *scaled)
{
    long failures = 0;
    for (long block = 0; block < size; block += ROWS) {
        const long first = block / LANES * LANES;
        subtract(block < pivots ? block : pivots, scaled + block, a, stride, block, size, a + block * stride);
        for (long i = block; i < block + ROWS && i < pivots; i++) {
            const double *row = a + i * stride, inverse = row[i] != 0 ? 1 / row[i] : 0;
            double *factors = scaled + i * stride;
            failures += i < positive ? row[i] <= 0 : row[i] >= 0;
            for (long j = first; j < size; j += LANES) AT(factors + j) = inverse * AT(row + j);
            for (long later = i + 1; later < block + ROWS; later++) {
                const double factor = factors[later];
                for (long j = first; j < size; j += LANES) AT(a + later * stride + j) -= factor * AT(row + j);
            }
            factors[i] = inverse;
        }
    }
    return failures;
}

/* Write minus the symmetric matrix of `size` whose upper triangle starts at `a`. */
static void write_negative(long size, long stride, const double *a, double *to)
{
    for (long i = 0; i < size; i++) {
        for (long j = 0; j < i; j++) to[i * size + j] = -a[j * stride + i];
        for (long j = i; j < size; j++) to[i * size + j] = -a[i * stride + j];
    }
}

/* One link: the sizes of its partner and its face basis, where those start in the matrix and in a face's block, and
   the arrays of a LinkBlocks. */
typedef struct {
    long size, modes, row, part;
    const double *mass, *coupling, *of_partner, *of_u, *weights;
} Link;
enum { ON_PARTNER, BETWEEN, ON_U, TO_PARTNER, TO_U, ON_FLUX, WEIGHTS };

typedef struct {
    long faces, block, first_u, u, stride;
} Shape;

static void add_block(long rows, long columns, const double *block, double factor, long stride, double *to)
{
    for (long i = 0; i < rows; i++)
        for (long j = 0; j < columns; j++) to[i * stride + j] += factor * block[i * columns + j];
}

/* Add the terms of a link on one cell to `a`. The `work` matrices have a row for each mode on each face. */
static void add_link(Shape s, const Link *link, long cell, double *a, double *work)
{
    const long n = link->size, count = s.faces * link->modes, local = s.first_u + s.u;
    const double *of_partner = link->of_partner + cell * count * n, *of_u = link->of_u + cell * count * s.u;
    add_block(n, n, link->mass + cell * n * n, 1, s.stride, a + link->row * (s.stride + 1));
    add_block(n, s.u, link->coupling + cell * n * s.u, 1, s.stride, a + link->row * s.stride + s.first_u);

    double *partners = work, *us = work + count * s.stride, *for_partner = us + count * s.stride;
    double *for_u = for_partner + count * s.stride;
    int has_u = 0;
    for (long q = 0; q < count; q++) {
        const long face = q / link->modes, flux = local + face * s.block + link->part + q % link->modes;
        const double *weights = link->weights + (cell * s.faces + face) * WEIGHTS;
        for (double *row = work + q * s.stride; row < work + 4 * count * s.stride; row += count * s.stride)
            memset(row, 0, padded(local) * sizeof(double));
        for (long i = 0; i < n; i++) {
            partners[q * s.stride + i] = -of_partner[q * n + i];
            for_partner[q * s.stride + link->row + i] = weights[ON_PARTNER] * of_partner[q * n + i];
        }
        for (long i = 0; i < s.u; i++) {
            us[q * s.stride + i] = -of_u[q * s.u + i];
            for_partner[q * s.stride + s.first_u + i] = weights[BETWEEN] * of_u[q * s.u + i];
            for_u[q * s.stride + s.first_u + i] = weights[ON_U] * of_u[q * s.u + i];
        }
        for (long i = 0; i < n; i++) a[(link->row + i) * s.stride + flux] = weights[TO_PARTNER] * of_partner[q * n + i];
        for (long i = 0; i < s.u; i++) a[(s.first_u + i) * s.stride + flux] = weights[TO_U] * of_u[q * s.u + i];
        a[flux * (s.stride + 1)] = weights[ON_FLUX];
        has_u |= weights[ON_U] != 0;
    }
    for (long i = 0; i < n; i += ROWS)
        subtract(count, partners + i, for_partner, s.stride, link->row + i, local, a + (link->row + i) * s.stride);
    for (long i = 0; has_u && i < s.u; i += ROWS)
        subtract(count, us + i, for_u, s.stride, s.first_u + i, local, a + (s.first_u + i) * s.stride);
}

/* The numbers of `work` that `condense` and `invert` need for a matrix of `size`. */
long workspace(long size) { return 6 * (size + ROWS) * padded(size); }

long condense(long cells, long faces, long block, long u, long count, const Link *links, long has_reaction,
              const double *reactions, double *factors, double *schurs, double *work)
{
    const long first_u = links[count - 1].row + links[count - 1].size, local = first_u + u;
    const long width = faces * block, size = local + width, stride = padded(size);
    double *a = work, *scaled = a + (size + ROWS) * stride;
    long failures = 0;
    for (long cell = 0; cell < cells; cell++) {
        memset(a, 0, (size + ROWS) * stride * sizeof(double));
        for (long i = 0; i < count; i++)
            add_link((Shape){faces, block, first_u, u, stride}, links + i, cell, a, scaled + (size + ROWS) * stride);
        if (has_reaction) add_block(u, u, reactions + cell * u * u, -1, stride, a + first_u * (stride + 1));
        failures += eliminate(size, local, first_u, stride, a, scaled);
        for (long i = 0; i < local; factors += local - i++)
            memcpy(factors, scaled + i * (stride + 1), (local - i) * sizeof(double));
        write_negative(width, stride, a + local * (stride + 1), schurs + cell * width * width);
    }
    return failures;
}

/* The factors are the rows of U from the diagonal on, with the inverse of D there. */
void solve(long cells, long n, const double *factors, double *vectors)
{
    for (double *b = vectors; b < vectors + cells * n; b += n, factors += n * (n + 1) / 2) {
        const double *row = factors;
        for (long i = 0; i < n; row += n - i++) {
            const double value = b[i];
            for (long j = i + 1; j < n; j++) b[j] -= row[j - i] * value;
            b[i] *= row[0];
        }
        for (long i = n - 1; i >= 0; i--) {
            double sum = 0;
            row -= n - i;
            for (long j = i + 1; j < n; j++) sum += row[j - i] * b[j];
            b[i] -= sum;
        }
    }
}

/* Minus the inverse is the Schur complement of the matrix with a border of the identity. */
long invert(long count, long n, double *matrices, double *work)
{
    const long stride = padded(2 * n);
    long failures = 0;
    for (double *matrix = matrices; matrix < matrices + count * n * n; matrix += n * n) {
        memset(work, 0, (2 * n + ROWS) * stride * sizeof(double));
        add_block(n, n, matrix, 1, stride, work);
        for (long i = 0; i < n; i++) work[i * stride + n + i] = 1;
        failures += eliminate(2 * n, n, n, stride, work, work + (2 * n + ROWS) * stride);
        write_negative(n, stride, work + n * (stride + 1), matrix);
    }
    return failures;
}
