/* Products and Gauss–Seidel sweeps with a symmetric matrix of B × B blocks. See gauss_seidel.py.

   A row of a block is read as whole vectors. What they hold beyond its end is multiplied by zero or dropped, so each
   array of blocks has some more at its end. */

#define VECTORS ((B + LANES - 1) / LANES)
/* Without blocks, the entries of a row come in fours. */
#define STEP (B == 1 ? 4 : 1)
#define AHEAD (512 + 6 * B * B)
typedef double Block[B][B];
typedef union {
    Vector vectors[VECTORS];
    double numbers[VECTORS * LANES];
} Part;

/* The blocks above the diagonal, by rows. */
typedef struct {
    const long *starts;
    const int *columns;
    const Block *blocks;
} Upper;

#if B == 1
static inline void add_transposed(const Block *a, long ahead, const double *x, double sign, double *y)
{
    *y += sign * ***a * *x;
}

static inline void add_row(Upper a, long ahead, long row, const double *x, double sign, double *y)
{
    double sums[4] = {0};
    for (long p = a.starts[row]; p < a.starts[row + 1]; p += 4) {
        __builtin_prefetch(a.blocks + p + ahead, 0, 2);
        __builtin_prefetch(a.columns + p + ahead, 0, 2);
        for (int i = 0; i < 4; i++) sums[i] += **a.blocks[p + i] * x[a.columns[p + i]];
    }
    *y += sign * (sums[0] + sums[1] + sums[2] + sums[3]);
}
#else
/* Read a vector of a block, and ask for the memory `ahead` of it. That doubles the speed of a backward sweep. */
static inline Vector fetch(const double *address, long ahead)
{
    if (ahead) __builtin_prefetch(address + ahead, 0, 2);
    return AT(address);
}

/* y += sign Aᵀx */
static inline void add_transposed(const Block *a, long ahead, const double *restrict x, double sign, double *restrict y)
{
    Part sums = {0};
    for (int i = 0; i < B; i++)
        for (int v = 0; v < VECTORS; v++) sums.vectors[v] += x[i] * fetch((*a)[i] + v * LANES, ahead);
    for (int j = 0; j < B; j++) y[j] += sign * sums.numbers[j];
}

/* Add to y the part of a row that lies above the diagonal, times sign x. */
static inline void add_row(Upper a, long ahead, long row, const double *x, double sign, double *y)
{
    Vector sums[B] = {0};
    for (long p = a.starts[row]; p < a.starts[row + 1]; p++) {
        Part part = {0};
        memcpy(part.numbers, x + (long)a.columns[p] * B, sizeof(double[B]));
        for (int i = 0; i < B; i++)
            for (int v = 0; v < VECTORS; v++) sums[i] += part.vectors[v] * fetch(a.blocks[p][i] + v * LANES, ahead);
    }
    for (int i = 0; i < B; i++) {
        double sum = 0;
        for (int lane = 0; lane < LANES; lane++) sum += sums[i][lane];
        y[i] += sign * sum;
    }
}
#endif

/* Add to y the part of a column that lies below the diagonal, times sign x. */
static inline void add_column(Upper a, long column, const double *x, double sign, double *y)
{
    double own[B];
    memcpy(own, x, sizeof(own));
    for (long p = a.starts[column]; p < a.starts[column + 1]; p += STEP)
        for (int i = 0; i < STEP; i++) add_transposed(a.blocks + p + i, 0, own, sign, y + (long)a.columns[p + i] * B);
}

/* y += A x */
void times(long rows, const long *starts, const int *columns, const Block *blocks, const Block *diagonal,
           const double *x, double *y)
{
    const Upper a = {starts, columns, blocks};
    for (long i = 0; i < rows; i++) {
        add_transposed(diagonal + i, AHEAD, x + i * B, 1, y + i * B);
        add_row(a, AHEAD, i, x, 1, y + i * B);
        add_column(a, i, x + i * B, 1, y);
    }
}

/* Solve the equations of each row for x, and take what follows from that out of the loads b of the later rows.
   The `inverses` are those of the diagonal blocks plus the `shifts`. Backwards, x is taken to be zero at first, and b
   is left as the residual. */
void sweep(long rows, const long *starts, const int *columns, const Block *blocks, const Block *inverses,
           const double *shifts, double *b, double *x, long backwards)
{
    const Upper a = {starts, columns, blocks};
    const long ahead = backwards ? -AHEAD : AHEAD;
    for (long step = 0; step < rows; step++) {
        const long i = backwards ? rows - 1 - step : step;
        add_row(a, ahead, i, x, -1, b + i * B);
        for (long j = i * B; !backwards && j < (i + 1) * B; j++) b[j] += shifts[j] * x[j];
        memset(x + i * B, 0, sizeof(double[B]));
        add_transposed(inverses + i, ahead, b + i * B, 1, x + i * B);
        for (long j = i * B; backwards && j < (i + 1) * B; j++) b[j] = shifts[j] * x[j];
        add_column(a, i, x + i * B, -1, b);
    }
}

/* Add the blocks of cells' matrices to the `blocks` at their `slots` [cell, face, face], unless that is negative. */
void add_cells(long cells, long faces, const long *slots, const double *matrices, Block *blocks)
{
    for (long row = 0; row < cells * faces; row++)
        for (long face = 0; face < faces; face++) {
            const long slot = slots[row * faces + face];
            for (int i = 0; slot >= 0 && i < B; i++)
                for (int j = 0; j < B; j++) blocks[slot][i][j] += matrices[((row * B + i) * faces + face) * B + j];
        }
}
