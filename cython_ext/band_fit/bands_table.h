/* Least squares for the terms of one narrow band of frequency.
 *
 * Within a band, a signal is a short vector of values at Gauss nodes: see compiler/methods/harmonic/band_matrices.py.
 * An *atom* is i^l T_l(x) exp(2πi δ x). Its value at −x is the conjugate of that at x, so it is kept as
 * real parts, then imaginary parts, at the positive nodes, and the real and imaginary parts of its
 * coefficient make two real problems, the *channels*. Amplitudes are in steps, so rounding is to integers.
 *
 * Atoms enter and leave by the sweep operator (Goodnight, 1979). An atom that is in has its coefficient in `best`, and
 * one that is out has its product with the residual there. */
#include <math.h>
#include <stddef.h>
#include <stdint.h>

/* A band's vector has CE_NODES values, at CE_HALF nodes. The rest limit a term's degree, and a band's terms and atoms.
 * Tuned: more of any takes longer. */
enum { CE_HALF = 48, CE_NODES = 96, CE_TOP_DEGREE = 20, CE_MOST_TERMS = 56, CE_MOST_ATOMS = 192 };
/* Atoms have their places in blocks. Derived: a pass adds a block of candidates and an atom for each term, and sweeps
 * each atom twice at most, or each once and three for each term. */
enum {
    CE_BLOCK = 8,
    CE_PLACES = CE_MOST_ATOMS + CE_BLOCK + CE_MOST_TERMS,
    CE_BLOCKS = CE_PLACES / CE_BLOCK,
    CE_MOST_SWEEPS = 2 * CE_MOST_ATOMS
};
typedef double ce_row[CE_BLOCK];

/* The swept table of the atoms' products, which is never formed. A sweep of atom p, whose pivot is d, takes u uᵀ / d
 * from the table and ±2 from its element (p, p), where u is row p with ±1 taken from that element, and ± is the sign
 * of d. So the first table and each u are kept, and atoms can be added without sweeping the others again.
 *
 * Both are stored by blocks of columns, each a row too long so that they do not compete for the same lines of cache. */
typedef struct {
    ce_row gram[CE_BLOCKS][CE_PLACES + 1], rows[CE_BLOCKS][CE_MOST_SWEEPS + 1];
    double diagonal[CE_PLACES], inverses[CE_MOST_SWEEPS]; /* of the swept table; and 1 / d */
    double factors[CE_MOST_SWEEPS * CE_MOST_SWEEPS / 2];  /* a triangle: how much of each earlier u a later one has */
    int pivots[CE_MOST_SWEEPS], sweeps;
} __attribute__((aligned(64))) ce_table;

typedef struct {
    void (*atoms)(double, int, int, double, const double *, const double *, double *);
    void (*combine)(const double *, int, const double *, double *);
    void (*combine_floats)(const float *, int, const float *, float *);
    void (*add_rows)(const double *, const ce_row *, int, const double *, double *);
    void (*products)(const double *, int, int, const ce_row *, ce_row *);
    void (*repeat_sweeps)(ce_table *, int);
    void (*sweep_atom)(ce_table *, int, int, double (*)[CE_PLACES], int);
    void (*sweep_matrix)(double *, int, int, int);
} ce_band_kernels;

#define KERNEL "bands_kernel.h"
#include "ceph_simd_each.h"

/* The cost of a fit is error² + PRICE × bits, with the error in steps. All of these are tuned.
 *
 * Theory gives the price ln 2 / 6 where amplitudes are many steps. This is lower, since most have few bits. */
#define PRICE 0.072
/* A coefficient costs log2(1 + size² / SMALL_SQUARE) bits, and a fixed number more: TERM_BITS if it is its term's
 * first, and otherwise DEGREE_BITS. These model the coder. Larger values keep fewer terms and lower degrees. */
#define SMALL_SQUARE 2.0
#define TERM_BITS 11.0
#define DEGREE_BITS 6.5
/* Added to the diagonal of the normal equations: for every atom, so that they are never singular; and for one that
 * is not yet in, whose size is unknown. More is steadier, but shrinks the coefficients. */
#define DAMPING 1e-9
#define NEW_RIDGE 2e-2

typedef struct {
    double cycles; /* within a band, from its centre */
    int64_t degree; /* −1 for a candidate */
    double values[CE_TOP_DEGREE + 2][2];
} ce_term;

typedef struct {
    double residual[2][CE_NODES];
    int count;
    ce_term terms[CE_MOST_TERMS];
} ce_fit;

typedef struct {
    ce_table table[2];
    double atoms[CE_PLACES][CE_NODES], ridge[CE_PLACES], best[2][CE_PLACES];
    ce_row slopes[CE_MOST_TERMS / CE_BLOCK][CE_MOST_SWEEPS + 1]; /* scratch for `add_products` */
    ce_fit fit;
    int size, blocks; /* the places that are taken, and the blocks that are in the table */
    struct {
        int count, at[CE_TOP_DEGREE + 2];
    } places[CE_MOST_TERMS]; /* of each term's atoms, by degree */
    double lowest, highest;  /* the frequencies that a term may have, in cycles from the centre */
    /* A real signal's band at zero holds each term's mirror image too. Its channels then have half the
     * nodes each, and so a table each. */
    int tables, length;
    const double *nodes, *polynomials;
    const float *probes;
    ce_band_kernels kernels;
} ce_band;

#define EACH_TERM(band, j) for (int j = 0; j < (band)->fit.count; j++)
#define EACH_CHANNEL(channel) for (int channel = 0; channel < 2; channel++)
/* Term j's atoms, from degree 0 to `top`: l is the degree, and i the place. */
#define EACH_ATOM(band, j, top, l, i) for (int l = 0, i; l <= (top) && (i = (band)->places[j].at[l], 1); l++)

static const ce_row ZERO_ROW;

static inline double squared(const double *pair) { return pair[0] * pair[0] + pair[1] * pair[1]; }
static inline int first_node(const ce_band *band, int channel) { return channel * (CE_NODES - band->length); }
static inline ce_table *table_of(ce_band *band, int channel) { return &band->table[channel & (band->tables - 1)]; }

/* log2(1 + square / SMALL_SQUARE) to 0.006, by a cubic in the mantissa whose slope is continuous between octaves. */
static inline double size_bits(double square) {
    union {
        double value;
        uint64_t bits;
    } number = {1 + square / SMALL_SQUARE};
    int exponent = (int)(number.bits >> 52) - 1023;
    number.bits = number.bits << 12 >> 12 | (uint64_t)1023 << 52;
    double x = number.value - 1;
    return exponent + x * (10 + x * (x - 4)) / 7;
}

static void copy_fit(ce_fit *target, const ce_fit *source) {
    memcpy(target, source, offsetof(ce_fit, terms) + source->count * sizeof(ce_term));
}

/* Error² + price × bits. */
static double cost(const ce_band *band) {
    double total = 0;
    EACH_CHANNEL(channel) {
        const double *residual = band->fit.residual[channel] + first_node(band, channel);
        for (int q = 0; q < band->length; q++) total += residual[q] * residual[q];
    }
    EACH_TERM(band, j) {
        const ce_term *term = &band->fit.terms[j];
        for (int l = 0; l <= term->degree; l++)
            total += PRICE * (size_bits(squared(term->values[l])) + (l ? DEGREE_BITS : TERM_BITS));
    }
    return total;
}

/* Makes those atoms of term j, up to this degree, that it lacks. */
static void make_atoms(ce_band *band, int j, int top) {
    ce_term *term = &band->fit.terms[j];
    int *count = &band->places[j].count;
    if (*count > top) return;
    band->kernels.atoms(term->cycles, *count, top + 1 - *count, band->tables == 2 ? M_SQRT2 : 1, band->nodes,
                        band->polynomials, band->atoms[band->size]);
    for (; *count <= top; ++*count) {
        double *value = term->values[*count];
        if (*count > term->degree) value[0] = value[1] = 0;
        /* The slope of a coefficient's cost acts as a ridge, which keeps terms from cancelling. */
        band->ridge[band->size] = *count > term->degree ? NEW_RIDGE : PRICE / M_LN2 / (SMALL_SQUARE + squared(value));
        band->places[j].at[*count] = band->size++;
    }
}

/* Begins again with each term's atoms, and if `spare` is 1, with that of the next degree, which it might gain. */
static void remake_atoms(ce_band *band, int spare) {
    band->size = band->blocks = band->table[0].sweeps = band->table[1].sweeps = 0;
    EACH_TERM(band, j) band->places[j].count = 0, make_atoms(band, j, band->fit.terms[j].degree + spare);
}

/* Puts the atoms that have been made since into the table, as out. Their last block is filled with zeros. */
static void tabulate_atoms(ce_band *band) {
    ce_row columns[CE_NODES] __attribute__((aligned(64)));
    for (; band->size % CE_BLOCK; band->ridge[band->size++] = 0)
        memset(band->atoms[band->size], 0, sizeof *band->atoms);
    for (; band->blocks * CE_BLOCK < band->size; band->blocks++) {
        const int block = band->blocks, first = block * CE_BLOCK;
        for (int q = 0; q < CE_NODES; q++)
            for (int k = 0; k < CE_BLOCK; k++) columns[q][k] = band->atoms[first + k][q];
        for (int n = 0; n < band->tables; n++) {
            ce_table *table = &band->table[n];
            ce_row *own = table->gram[block];
            band->kernels.products(
                band->atoms[0] + n * CE_HALF, first + CE_BLOCK, band->length, columns + n * CE_HALF, own);
            for (int other = 0; other < block; other++)
                for (int i = 0; i < CE_BLOCK; i++)
                    for (int k = 0; k < CE_BLOCK; k++) table->gram[other][first + i][k] = own[other * CE_BLOCK + k][i];
            for (int k = 0; k < CE_BLOCK; k++)
                table->diagonal[first + k] = own[first + k][k] += band->ridge[first + k] + DAMPING;
            band->kernels.repeat_sweeps(table, block);
        }
        EACH_CHANNEL(channel) {
            int node = first_node(band, channel);
            const double *residual = band->fit.residual[channel] + node;
            band->kernels.add_rows(ZERO_ROW, columns + node, band->length, residual, band->best[channel] + first);
        }
    }
}

/* Puts the atom in if it is out, and out if it is in. */
static void sweep(ce_band *band, int atom) {
    for (int n = 0; n < band->tables; n++)
        band->kernels.sweep_atom(&band->table[n], band->blocks, atom, band->best + n, 2 / band->tables);
}

/* Makes `best` the terms' coefficients, or adds it to them, and keeps the residual in step. */
static void apply_best(ce_band *band, int as_change) {
    double released[CE_PLACES][2];
    memset(released, 0, band->size * sizeof *released);
    EACH_TERM(band, j) {
        ce_term *term = &band->fit.terms[j];
        EACH_ATOM(band, j, band->places[j].count - 1, l, i)
            EACH_CHANNEL(channel) {
                double *value = &term->values[l][channel], *best = &band->best[channel][i];
                if (as_change && l <= term->degree) *best += *value;
                double fresh = l <= term->degree ? *best : 0;
                released[i][channel] = *value - fresh;
                *value = fresh;
            }
    }
    band->kernels.combine(band->atoms[0], band->size, released[0], band->fit.residual[0]);
}

/* Least squares for the atoms as remade. It solves for the changes of the coefficients, which may be 1e12 times
 * smaller than the coefficients themselves. */
static void solve(ce_band *band) {
    tabulate_atoms(band);
    EACH_TERM(band, j)
        EACH_ATOM(band, j, band->fit.terms[j].degree, l, i)
            EACH_CHANNEL(channel) band->best[channel][i] -= band->ridge[i] * band->fit.terms[j].values[l][channel];
    EACH_TERM(band, j)
        EACH_ATOM(band, j, band->fit.terms[j].degree, l, i) sweep(band, i);
    apply_best(band, 1);
}

/* Adds to the residual `sign` times each term that is to move to `cycles` from `before`. */
static void add_moving_terms(ce_band *band, const double *before, const double *cycles, double sign) {
    double amounts[CE_PLACES][2];
    memset(amounts, 0, band->size * sizeof *amounts);
    EACH_TERM(band, j)
        EACH_ATOM(band, j, cycles[j] == before[j] ? -1 : band->fit.terms[j].degree, l, i)
            EACH_CHANNEL(channel) amounts[i][channel] = sign * band->fit.terms[j].values[l][channel];
    band->kernels.combine(band->atoms[0], band->size, amounts[0], band->fit.residual[0]);
}

/* Gives the terms new frequencies, and the amplitudes that suit them. `spare` is as in `remake_atoms`. */
static void set_frequencies(ce_band *band, const double *cycles, int spare) {
    double before[CE_MOST_TERMS];
    EACH_TERM(band, j) before[j] = band->fit.terms[j].cycles, band->fit.terms[j].cycles = cycles[j];
    add_moving_terms(band, before, cycles, 1);
    remake_atoms(band, spare);
    add_moving_terms(band, before, cycles, -1);
    solve(band);
}

/* Drops the terms that have no atoms in. The table stays as it is. */
static void drop_empty(ce_band *band) {
    for (int j = band->fit.count - 1; j >= 0; j--)
        if (band->fit.terms[j].degree < 0 && j < --band->fit.count)
            band->fit.terms[j] = band->fit.terms[band->fit.count], band->places[j] = band->places[band->fit.count];
}
