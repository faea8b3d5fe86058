/* The product with a sum of cells' matrices, for LANES cells at a time. See cell_products.py. */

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
   coefficients, and L those to `height` values of y. The numbers of both and the metrics have the cell last. */
void add_products(long groups, long size, long modes, const Vector *metrics, long height, const double *left,
                  const int *rows, double *y, long width, const double *right, const int *columns, const double *x)
{
    Vector given[width], before[size * modes + 3], after[size * modes], results[height + 3];
    for (long group = 0; group < groups; group++, metrics += size * size) {
        for (long j = 0; j < width; j++)
            for (int lane = 0; lane < LANES; lane++) given[j][lane] = x[*columns++];
        apply(size * modes, width, right, given, before);
        memset(after, 0, sizeof(after));
        for (long a = 0; a < size; a++)
            for (long b = 0; b < size; b++)
                for (long p = 0; p < modes; p++) after[a * modes + p] += metrics[a * size + b] * before[b * modes + p];
        apply(height, size * modes, left, after, results);
        for (long i = 0; i < height; i++)
            for (int lane = 0; lane < LANES; lane++) y[*rows++] += results[i][lane];
    }
}

long lanes(void) { return LANES; }
