/* Symmetric elimination without pivoting, for many small matrices. See elimination.py.

   Every number is a Vector, which has it for each matrix of a group. A symmetric matrix is its lower triangle, in rows
   of `stride` numbers. The registers hold a TILE × TILE block, so a matrix has zeros for a tile beyond its end. */

#define TILE (LANES < 8 ? 3 : 4)
#define FOR(i, count) for (long i = 0; i < (count); i++)
typedef long Mask __attribute__((vector_size(8 * LANES)));

/* The matrices from `first` on, of which `count` exist. The other lanes repeat the last. */
typedef struct {
    long first, count;
} Group;

static Group group_at(long first, long total) { return (Group){first, total - first < LANES ? total - first : LANES}; }

/* Read `size` numbers of each matrix, from an array that has `total` for each. */
static inline void gather(Group group, const double *from, long total, long size, Vector *restrict to)
{
    const double *starts[LANES];
    FOR(lane, LANES) starts[lane] = from + (group.first + (lane < group.count ? lane : group.count - 1)) * total;
    FOR(i, size) {
        Vector entry;
        FOR(lane, LANES) entry[lane] = starts[lane][i];
        to[i] = entry;
    }
}

static void clear(long size, long stride, Vector *a)
{
    FOR(i, size + TILE) memset(a + i * stride, 0, (i + TILE < stride ? i + TILE : stride) * sizeof(Vector));
}

/* Subtract from a tile the products of the first `length` numbers of TILE rows of x with those of y. */
static inline void subtract(long length, const Vector *x, const Vector *y, long stride, Vector tile[TILE][TILE])
{
    FOR(p, length) FOR(i, TILE) FOR(j, TILE) tile[i][j] -= x[i * stride + p] * y[j * stride + p];
}

/* Eliminate the first `pivots` of `size` unknowns. Their columns get L of L D Lᵀ, with 1/D on the diagonal, and the
   rest the Schur complement. Returns how many pivots do not have the `sign`. */
static long eliminate(long size, long pivots, double sign, long stride, Vector *a, Vector *restrict scaled)
{
    Mask failures = {0};
    for (long row = 0; row < size; row += TILE)
        for (long column = 0; column <= row; column += TILE) {
            Vector tile[TILE][TILE] = {0};
            Vector *corner = a + row * stride + column, *diagonal = a + column * (stride + 1);
            /* The products are added up first, so that a penalty in the corner is rounded only once. */
            subtract(column < pivots ? column : pivots, scaled, a + column * stride, stride, tile);
            FOR(i, TILE) FOR(j, TILE) tile[i][j] += corner[i * stride + j];
            FOR(j, TILE) {
                if (column + j >= pivots) break;
                Vector inverse = diagonal[j * (stride + 1)];
                if (row == column) {
                    failures -= (Mask)(sign * tile[j][j] <= 0);
                    const Mask is_zero = (Mask)(tile[j][j] == 0);
                    const Vector divisor = (Vector)((Mask)tile[j][j] | (is_zero & (Mask)((Vector){0} + 1)));
                    inverse = (Vector)((Mask)(1 / divisor) & ~is_zero);
                }
                FOR(i, TILE) scaled[i * stride + column + j] = tile[i][j];
                FOR(i, TILE) tile[i][j] *= inverse;
                for (long later = j + 1; later < TILE; later++) {
                    const Vector factor = row == column ? tile[later][j] : diagonal[later * stride + j];
                    FOR(i, TILE) tile[i][later] -= scaled[i * stride + column + j] * factor;
                }
                if (row == column) tile[j][j] = inverse;
            }
            FOR(i, TILE) FOR(j, TILE) corner[i * stride + j] = tile[i][j];
        }
    long count = 0;
    FOR(lane, LANES) count += failures[lane];
    return count;
}

/* Write minus a symmetric matrix of `size` for each of a group. Its unknown i is the one at places[i] in `a`. */
static void write_negative(Group group, long size, const long *places, long stride, const Vector *a, double *to)
{
    Vector row[size];
    FOR(i, size) {
        FOR(j, size) row[j] = a[places[j] < places[i] ? places[i] * stride + places[j] : places[j] * stride + places[i]];
        FOR(lane, group.count) FOR(j, size) to[((group.first + lane) * size + i) * size + j] = -row[j][lane];
    }
}

/* One link: the sizes of its partner and its face basis, where those start in the local problem and in a face's block,
   and the arrays of a LinkBlocks. */
typedef struct {
    long size, modes, row, part;
    const double *mass, *coupling, *of_partner, *of_u, *weights;
} Link;
enum { ON_PARTNER, BETWEEN, ON_U, TO_PARTNER, TO_U, ON_FLUX, WEIGHTS };

/* Add to the block `to` the products over the faces of the rows of x, times a weight of each face, with those of y. */
static void add_face_term(long faces, long modes, const Vector *weights, long rows, const Vector *x, long columns,
                          const Vector *y, long stride, Vector *to, Vector *restrict scaled)
{
    Mask is_used = {0};
    FOR(face, faces) is_used |= (Mask)(weights[face * WEIGHTS] != 0);
    if (!memcmp(&is_used, &(Mask){0}, sizeof(Mask))) return;
    for (long row = 0; row < rows; row += TILE) {
        FOR(i, TILE) FOR(face, faces) FOR(m, modes)
            scaled[i * stride + face * modes + m] = weights[face * WEIGHTS] * x[(row + i) * stride + face * modes + m];
        for (long column = 0; column < (x == y ? row + 1 : columns); column += TILE) {
            Vector tile[TILE][TILE] = {0};
            subtract(faces * modes, scaled, y + column * stride, stride, tile);
            FOR(i, TILE) FOR(j, TILE)
                if (row + i < rows && column + j < columns) to[(row + i) * stride + column + j] -= tile[i][j];
        }
    }
}

/* Write to `a` the terms of one link, with its partner, u and its own fluxes as the unknowns. */
static void write_link(Group group, const Link *link, long faces, long u, long stride, Vector *a, Vector *traces,
                       Vector *scaled)
{
    const long n = link->size, modes = link->modes, count = faces * modes;
    Vector weights[faces * WEIGHTS], row[n + u], *of_u = traces + n * stride;
    gather(group, link->weights, faces * WEIGHTS, faces * WEIGHTS, weights);
    clear(n + u + count, stride, a);
    FOR(i, n) {
        gather(group, link->mass + i * n, n * n, i + 1, a + i * stride);
        gather(group, link->coupling + i * u, n * u, u, row);
        FOR(j, u) a[(n + j) * stride + i] = row[j];
    }
    FOR(q, count) {
        const Vector *own = weights + q / modes * WEIGHTS;
        Vector *of_flux = a + (n + u + q) * stride;
        gather(group, link->of_partner + q * n, count * n, n, row);
        gather(group, link->of_u + q * u, count * u, u, row + n);
        FOR(i, n + u) traces[i * stride + q] = row[i];
        FOR(i, n + u) of_flux[i] = own[i < n ? TO_PARTNER : TO_U] * row[i];
        of_flux[n + u + q] = own[ON_FLUX];
    }
    FOR(i, TILE) memset(of_u + (u + i) * stride, 0, count * sizeof(Vector));
    add_face_term(faces, modes, weights + ON_PARTNER, n, traces, n, traces, stride, a, scaled);
    add_face_term(faces, modes, weights + BETWEEN, u, of_u, n, traces, stride, a + n * stride, scaled);
    add_face_term(faces, modes, weights + ON_U, u, of_u, u, of_u, stride, a + n * (stride + 1), scaled);
}

/* An odd stride spreads a column over the cache. */
static long stride_of(long size) { return (size + TILE) | 1; }

/* The numbers of `work` that `condense` and `invert` need for a matrix of `size`. */
long workspace(long size) { return (3 * size + 4 * TILE) * stride_of(size) * LANES; }

long lanes(void) { return LANES; }

/* The partners do not meet, so each is eliminated in the small matrix of its link. What they leave is added up in
   `rest`, which has u and then the fluxes link by link. The factors are the rows of L, each up to the diagonal. */
long condense(long cells, long faces, long block, long u, long count, const Link *links, long has_reaction,
              const double *reactions, Vector *factors, double *schurs, Vector *work)
{
    const long first_u = links[count - 1].row + links[count - 1].size, local = first_u + u;
    const long width = faces * block, stride = stride_of(local + width), rows = local + width + TILE;
    Vector *a = work, *rest = a + rows * stride, *traces = rest + rows * stride, *scaled = traces + rows * stride;
    long places[width], failures = 0;
    for (const Link *link = links; link < links + count; link++)
        FOR(face, faces) FOR(m, link->modes)
            places[face * block + link->part + m] = u + faces * link->part + face * link->modes + m;

    for (long first = 0; first < cells; first += LANES, factors += local * (local + 1) / 2) {
        const Group group = group_at(first, cells);
        clear(u + width, stride, rest);
        FOR(i, has_reaction * u) {
            gather(group, reactions + i * u, u * u, i + 1, rest + i * stride);
            FOR(j, i + 1) rest[i * stride + j] *= -1;
        }
        for (const Link *link = links; link < links + count; link++) {
            const long n = link->size, others = u + faces * link->modes, offset = faces * link->part;
            write_link(group, link, faces, u, stride, a, traces, scaled);
            failures += eliminate(n + others, n, 1, stride, a, scaled);
            FOR(i, n + u) {
                const long row = i < n ? link->row + i : first_u + i - n;
                Vector *of_row = factors + row * (row + 1) / 2;
                if (i < n) memset(of_row, 0, link->row * sizeof(Vector));
                memcpy(of_row + link->row, a + i * stride, (i < n ? i + 1 : n) * sizeof(Vector));
            }
            FOR(i, others) {
                const Vector *from = a + (n + i) * stride + n;
                Vector *to = rest + (i < u ? i : offset + i) * stride;
                FOR(j, i < u ? i + 1 : u) to[j] += from[j];
                for (long j = u; j <= i; j++) to[offset + j] = from[j];
            }
        }
        failures += eliminate(u + width, u, -1, stride, rest, scaled);
        for (long row = first_u; row < local; row++)
            memcpy(factors + row * (row + 1) / 2 + first_u, rest + (row - first_u) * stride,
                   (row - first_u + 1) * sizeof(Vector));
        write_negative(group, width, places, stride, rest, schurs);
    }
    return failures;
}

void solve(long cells, long n, const Vector *factors, double *vectors)
{
    Vector b[n];
    for (long first = 0; first < cells; first += LANES, factors += n * (n + 1) / 2) {
        const Group group = group_at(first, cells);
        gather(group, vectors, n, n, b);
        FOR(i, n) {
            Vector sum = b[i];
            FOR(j, i) sum -= factors[i * (i + 1) / 2 + j] * b[j];
            b[i] = sum;
        }
        FOR(i, n) b[i] *= factors[i * (i + 3) / 2];
        for (long i = n - 1; i > 0; i--) {
            const Vector value = b[i];
            FOR(j, i) b[j] -= factors[i * (i + 1) / 2 + j] * value;
        }
        FOR(lane, group.count) FOR(i, n) vectors[(first + lane) * n + i] = b[i][lane];
    }
}

/* Minus the inverse is the Schur complement of the matrix with a border of the identity. */
long invert(long count, long n, double *matrices, Vector *work)
{
    const long stride = stride_of(2 * n);
    long places[n], failures = 0;
    FOR(i, n) places[i] = n + i;
    for (long first = 0; first < count; first += LANES) {
        const Group group = group_at(first, count);
        clear(2 * n, stride, work);
        FOR(i, n) {
            gather(group, matrices + i * n, n * n, i + 1, work + i * stride);
            work[(n + i) * stride + i] += 1;
        }
        failures += eliminate(2 * n, n, 1, stride, work, work + (2 * n + TILE) * stride);
        write_negative(group, n, places, stride, work, matrices);
    }
    return failures;
}
