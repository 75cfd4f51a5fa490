/* The dense loops of the band solver, once for each instruction set. */

#define PARTS (CE_BLOCK / LANES) /* the vectors in a row of a block */
#define EACH(k, count) CE_UNROLL for (int k = 0; k < (count); k++)
typedef float NAME(ce_floats) __attribute__((vector_size(8 * LANES), aligned(4), may_alias));

/* The atoms of `count` degrees from `degree` on, at one frequency. `polynomials` has a row for each degree. */
static TARGET void NAME(ce_atoms)(double cycles, int degree, int count, double scale, const double *nodes,
                                  const double *polynomials, double *atoms) {
    for (int q = 0; q < CE_HALF; q += LANES) {
        VECTOR real, imaginary;
        NAME(sincos)(AT(nodes + q) * (2 * cycles), ALL(degree / 2.0), &imaginary, &real);
        for (int l = 0; l < count; l++) {
            VECTOR height = scale * AT(polynomials + (degree + l) * CE_HALF + q), before = real;
            AT(atoms + l * CE_NODES + q) = real * height, AT(atoms + l * CE_NODES + CE_HALF + q) = imaginary * height;
            real = -imaginary, imaginary = before;
        }
    }
}

/* out[channel] += Σ factors[i][channel] rows[i], where each row is a band's vector. */
static TARGET void NAME(ce_combine)(const double *rows, int count, const double *factors, double *out) {
    for (int q = 0; q < CE_NODES; q += 4 * LANES) {
        VECTOR first[4], second[4];
        EACH(k, 4) first[k] = AT(out + q + k * LANES), second[k] = AT(out + CE_NODES + q + k * LANES);
        for (int i = 0; i < count; i++) EACH(k, 4) {
            VECTOR row = AT(rows + i * CE_NODES + q + k * LANES);
            first[k] += row * factors[2 * i], second[k] += row * factors[2 * i + 1];
        }
        EACH(k, 4) AT(out + q + k * LANES) = first[k], AT(out + CE_NODES + q + k * LANES) = second[k];
    }
}

/* The same in single precision, for large tables that need no more. */
static TARGET void NAME(ce_combine_floats)(const float *rows, int count, const float *factors, float *out) {
    for (int q = 0; q < CE_NODES; q += 12 * LANES) {
        NAME(ce_floats) first[6], second[6], *to = (void *)(out + q), *to_second = (void *)(out + CE_NODES + q);
        EACH(k, 6) first[k] = to[k], second[k] = to_second[k];
        for (int i = 0; i < count; i++) EACH(k, 6) {
            NAME(ce_floats) row = ((const NAME(ce_floats) *)(rows + i * CE_NODES + q))[k];
            first[k] += row * factors[2 * i], second[k] += row * factors[2 * i + 1];
        }
        EACH(k, 6) to[k] = first[k], to_second[k] = second[k];
    }
}

/* out = start + Σ factors[i] block[i]. It keeps several sums, so that no addition waits for the last. */
CE_INLINE TARGET void NAME(ce_add_rows_inline)(
    const double *start, const ce_row *block, int count, const double *factors, double *out) {
    enum { SUMS = LANES < 4 ? LANES : 4 };
    VECTOR sums[SUMS][PARTS] = {{{0}}};
    int i = 0;
    for (; i + SUMS <= count; i += SUMS)
        EACH(k, SUMS) EACH(p, PARTS) sums[k][p] += AT(block[i + k] + p * LANES) * factors[i + k];
    for (; i < count; i++) EACH(p, PARTS) sums[0][p] += AT(block[i] + p * LANES) * factors[i];
    EACH(p, PARTS) {
        VECTOR total = AT(start + p * LANES);
        EACH(k, SUMS) total += sums[k][p];
        AT(out + p * LANES) = total;
    }
}

static TARGET void NAME(ce_add_rows)(
    const double *start, const ce_row *block, int count, const double *factors, double *out) {
    NAME(ce_add_rows_inline)(start, block, count, factors, out);
}

/* out[i] = Σ_q atoms[i][q] columns[q], over `length` nodes, for a whole number of blocks of atoms. */
static TARGET void NAME(ce_products)(const double *atoms, int count, int length, const ce_row *columns, ce_row *out) {
    for (int i = 0; i < count; i += LANES) {
        VECTOR sums[LANES][PARTS] = {{{0}}};
        for (int q = 0; q < length; q++)
            EACH(k, LANES) EACH(p, PARTS) sums[k][p] += AT(columns[q] + p * LANES) * atoms[(i + k) * CE_NODES + q];
        EACH(k, LANES) EACH(p, PARTS) AT(out[i + k] + p * LANES) = sums[k][p];
    }
}

/* Finds one block of the row of sweep `number`, and takes its square from the diagonal. */
CE_INLINE TARGET void NAME(ce_sweep_block)(ce_table *table, int block, int number) {
    double *row = table->rows[block][number];
    NAME(ce_add_rows_inline)(table->gram[block][table->pivots[number]], table->rows[block], number,
                             table->factors + number * (number - 1) / 2, row);
    EACH(p, PARTS) {
        VECTOR part = AT(row + p * LANES);
        AT(table->diagonal + block * CE_BLOCK + p * LANES) -= part * part * table->inverses[number];
    }
}

/* Brings a new block up to date with the sweeps that have been made. */
static TARGET void NAME(ce_repeat_sweeps)(ce_table *table, int block) {
    for (int number = 0; number < table->sweeps; number++) NAME(ce_sweep_block)(table, block, number);
}

/* Sweeps an atom in or out, in the table and in the `best` of its channels, of which there are one or two. */
static TARGET void NAME(ce_sweep_atom)(ce_table *table, int blocks, int atom, double (*best)[CE_PLACES], int channels) {
    const int number = table->sweeps++, own = atom / CE_BLOCK, lane = atom % CE_BLOCK;
    const double pivot = table->diagonal[atom], inverse = 1 / pivot;
    double *factors = table->factors + number * (number - 1) / 2;
    for (int k = 0; k < number; k++) factors[k] = -table->rows[own][k][lane] * table->inverses[k];
    table->pivots[number] = atom, table->inverses[number] = inverse;
    for (int block = 0; block < blocks; block++) NAME(ce_sweep_block)(table, block, number);
    for (int channel = 0; channel < channels; channel++) {
        double factor = best[channel][atom] * inverse;
        for (int block = 0; block < blocks; block++)
            EACH(p, PARTS)
                AT(best[channel] + block * CE_BLOCK + p * LANES) -= AT(table->rows[block][number] + p * LANES) * factor;
        best[channel][atom] = pivot > 0 ? factor : -factor;
    }
    table->rows[own][number][lane] = pivot - copysign(1, pivot);
    table->diagonal[atom] = -inverse;
}

/* The sweep operator on a small symmetric matrix that is held whole. `stride` is a multiple of 8. */
static TARGET void NAME(ce_sweep_matrix)(double *matrix, int size, int stride, int chosen) {
    double *own = matrix + chosen * stride, inverse = 1 / own[chosen];
    for (int i = 0; i < size; i++) {
        double *row = matrix + i * stride, factor = own[i] * inverse;
        if (i == chosen) continue;
        for (int k = 0; k < size; k += LANES) AT(row + k) -= AT(own + k) * factor;
    }
    for (int i = 0; i < size; i++) matrix[i * stride + chosen] = own[i] *= fabs(inverse);
    own[chosen] = -inverse;
}

static const ce_band_kernels NAME(ce_band_kernels) = {
    NAME(ce_atoms),    NAME(ce_combine),       NAME(ce_combine_floats), NAME(ce_add_rows),
    NAME(ce_products), NAME(ce_repeat_sweeps), NAME(ce_sweep_atom),     NAME(ce_sweep_matrix)};

#undef PARTS
#undef EACH
