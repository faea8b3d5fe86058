/* Products without an assembled matrix. See matrix_free.py. */

/* y = T x for a `table` T, whose rows are padded to a multiple of four. */
static void apply(long rows, long columns, const double *table, const Vector *x, Vector *y)
{
    for (long i = 0; i < rows; i += 4) {
        Vector sums[4] = {0};
        for (long j = 0; j < columns; j++)
            for (int row = 0; row < 4; row++) sums[row] += table[(i + row) * columns + j] * x[j];
        memcpy(y + i, sums, sizeof(sums));
    }
}

/* Add to y the matrices L (metric ⊗ I) R times x. R takes `width` values of x to `size` components of `modes`
   coefficients, and L those to `height` values of y. Each group has LANES cells, which are the last index.
   If the metric `varies`, each mode has its own. */
void add_products(long groups, long size, long modes, long varies, const Vector *metrics, long height,
                  const double *left, const int *rows, double *y, long width, const double *right, const int *columns,
                  const double *x)
{
    Vector given[width], before[size * modes + 3], after[size * modes], results[height + 3];
    for (long group = 0; group < groups; group++) {
        for (long j = 0; j < width; j++)
            for (int lane = 0; lane < LANES; lane++) given[j][lane] = x[*columns++];
        apply(size * modes, width, right, given, before);
        memset(after, 0, sizeof(after));
        for (long a = 0; a < size; a++)
            for (long b = 0; b < size; b++, metrics += varies ? modes : 1)
                for (long p = 0; p < modes; p++) after[a * modes + p] += metrics[varies * p] * before[b * modes + p];
        apply(height, size * modes, left, after, results);
        for (long i = 0; i < height; i++)
            for (int lane = 0; lane < LANES; lane++) y[*rows++] += results[i][lane];
    }
}

long lanes(void) { return LANES; }

/* Each face has a matrix of `height` rows, from `first` on in its `block` of y, and `width` of the `columns` of x.
   Add the product with x to y. */
void to_faces(long faces, long height, long width, const double *matrices, const int *columns, long first, long block,
              double *y, const double *x)
{
    double given[width];
    for (long face = 0; face < faces; face++) {
        for (long j = 0; j < width; j++) given[j] = x[*columns++];
        for (long i = 0; i < height; i++) {
            double sum = 0;
            for (long j = 0; j < width; j++) sum += *matrices++ * given[j];
            y[face * block + first + i] += sum;
        }
    }
}

/* Add the product of the transpose with y to x. */
void from_faces(long faces, long height, long width, const double *matrices, const int *columns, long first, long block,
                const double *y, double *x)
{
    for (long face = 0; face < faces; face++, matrices += height * width)
        for (long j = 0; j < width; j++) {
            double sum = 0;
            for (long i = 0; i < height; i++) sum += matrices[i * width + j] * y[face * block + first + i];
            x[*columns++] += sum;
        }
}
