/* The sum of cells' matrices in compressed rows. See sparse.py. */

/* Each cell has `height` of the `rows`, where a negative one is left out, and `width` of the `columns`. `order` lists
   the `count` places among those that are used, by rising column, so that each row gets its entries in order.
   `ends` has the next free entry of each row and `last` its latest column. Without `fill` they are only counted. */
void add_up(long count, const long *order, long height, long width, const long *rows, const long *columns, long fill,
            const double *matrices, long *ends, long *last, long *indices, double *values)
{
    for (const long *place = order; place < order + count; place++) {
        const long cell = *place / width, column = columns[*place];
        for (long i = 0; i < height; i++) {
            const long row = rows[cell * height + i];
            if (row < 0) continue;
            const long entry = (ends[row] += last[row] != column) - 1;
            last[row] = column;
            if (fill) {
                indices[entry] = column;
                values[entry] += matrices[(cell * height + i) * width + *place % width];
            }
        }
    }
}
