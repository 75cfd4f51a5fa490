/* From stored granules to tiles: mending, halving and trimming of Chebyshev expansions.
 *
 * An expansion is an array of ce_triple, lowest degree first. Derivatives are with respect to x.
 * This code is not dispatched, so a tile is the same whatever the instruction set. */
#include "tile.h"

#define CE_MAX_COUNT 256
#define CE_MIN_COUNT 6

/* ce_ends[count][n][k]: coefficient n of the least-norm change, among those of n's parity, that moves
 * derivative k at x = 1 by one and leaves the other two. */
static double ce_ends[CE_MAX_COUNT + 1][CE_MAX_COUNT][3];
/* ce_halves[m][n]: coefficient m of T_n((u + 1) / 2) as a function of u. */
static double ce_halves[CE_MAX_COUNT + 1][CE_MAX_COUNT + CE_LINE / 8]; /* so that rows share no cache set */
static int ce_prepared;

/* Half of a ce_triple. Without AVX, a compiler keeps a running sum of whole ones in memory, which is slow. */
typedef double ce_pair __attribute__((vector_size(16), aligned(8), may_alias));

CE_INLINE void ce_add_product(ce_pair sum[2], const ce_triple *c, double factor) {
    sum[0] += ((const ce_pair *)c)[0] * factor;
    sum[1] += ((const ce_pair *)c)[1] * factor;
}

/* Derivative k of T_n at x = 1. */
CE_INLINE double ce_end_value(int n, int k) {
    double square = (double)n * n;
    return k == 0 ? 1 : k == 1 ? square : square * (square - 1) / 3;
}

/* The dual basis of the three end conditions, by Gram-Schmidt. */
static void ce_prepare_ends(int count, int parity) {
    double basis[3][CE_MAX_COUNT], norm[3], mix[3][3] = {{1, 0, 0}, {0, 1, 0}, {0, 0, 1}};
    for (int k = 0; k < 3; k++) {
        for (int n = parity; n < count; n += 2) basis[k][n] = ce_end_value(n, k);
        for (int earlier = 0; earlier < k; earlier++) {
            double share = 0;
            for (int n = parity; n < count; n += 2) share += basis[k][n] * basis[earlier][n];
            share /= norm[earlier];
            for (int n = parity; n < count; n += 2) basis[k][n] -= share * basis[earlier][n];
            for (int j = 0; j < 3; j++) mix[k][j] -= share * mix[earlier][j];
        }
        norm[k] = 0;
        for (int n = parity; n < count; n += 2) norm[k] += basis[k][n] * basis[k][n];
        for (int n = parity; n < count; n += 2)
            for (int j = 0; j <= k; j++) ce_ends[count][n][j] += mix[k][j] * basis[k][n] / norm[k];
    }
}

/* Fills the tables up to `count` coefficients. The caller holds the GIL. */
static void ce_prepare(int count) {
    for (int n = ce_prepared; n < count; ce_prepared = ++n) {
        if (n + 1 >= CE_MIN_COUNT)
            for (int parity = 0; parity < 2; parity++) ce_prepare_ends(n + 1, parity);
        for (int m = 0; m <= n; m++) {
            if (n < 2) {
                ce_halves[m][n] = n ? 0.5 : 1;
                continue;
            }
            double below = m == 0 ? 0 : m == 1 ? ce_halves[0][n - 1] : ce_halves[m - 1][n - 1] / 2;
            ce_halves[m][n] = below + ce_halves[m + 1][n - 1] / 2 + ce_halves[m][n - 1] - ce_halves[m][n - 2];
        }
    }
}

/* What the coefficients `from` to `count` give at x = 1: sums[parity][derivative]. */
CE_INLINE void ce_end_sums(const ce_triple *c, int from, int count, ce_triple sums[2][3]) {
    memset(sums, 0, 6 * sizeof(ce_triple));
    for (int n = count - 1; n >= from; n--)
        for (int k = 0; k < 3; k++) sums[n & 1][k] += c[n] * ce_end_value(n, k);
}

CE_INLINE void ce_move_ends(ce_triple *c, int count, ce_triple moves[2][3]) {
    for (int n = 0; n < count; n++) {
        const double *weight = ce_ends[count][n];
        c[n] += moves[n & 1][0] * weight[0] + moves[n & 1][1] * weight[1] + moves[n & 1][2] * weight[2];
    }
}

static void ce_scale_units(const int64_t *units, int components, int count, double step, ce_triple *c) {
    memset(c, 0, count * sizeof(ce_triple));
    for (int axis = 0; axis < components; axis++)
        for (int n = 0; n < count; n++) c[n][axis] = (double)units[axis * count + n] * step;
}

/* Adds to `moves` this granule's share of the jumps at one join. `side` is -1 or 1, and `ratio` is
 * the neighbour's length over this granule's. The longer granule's derivatives are the less noisy,
 * so they weigh more. */
static void ce_meet(ce_triple own[2][3], const ce_triple *neighbour, int count, int side, double ratio,
                    ce_triple moves[2][3]) {
    ce_triple other[2][3];
    ce_end_sums(neighbour, 0, count, other);
    double stretch = 1;
    for (int k = 0; k < 3; k++, stretch *= ratio) {
        ce_triple here = own[0][k] + own[1][k] * (double)side;
        ce_triple there = (other[0][k] - other[1][k] * (double)side) * (k == 1 ? -1.0 : 1.0);
        ce_triple move = (there - here * stretch) * (stretch / (1 + stretch * stretch));
        moves[0][k] += move * 0.5;
        moves[1][k] += move * (0.5 * side);
    }
}

/* The mended expansion of one granule. A neighbour is NULL at an end of the layer. */
static void ce_mend(const int64_t *units, const int64_t *left, const int64_t *right, double left_ratio,
                    double right_ratio, int components, int count, double step, ce_triple *c) {
    ce_triple neighbour[CE_MAX_COUNT], own[2][3], moves[2][3];
    memset(moves, 0, sizeof moves);
    ce_scale_units(units, components, count, step, c);
    ce_end_sums(c, 0, count, own);
    for (int side = -1; side <= 1; side += 2) {
        if (!(side < 0 ? left : right)) continue;
        ce_scale_units(side < 0 ? left : right, components, count, step, neighbour);
        ce_meet(own, neighbour, count, side, side < 0 ? left_ratio : right_ratio, moves);
    }
    ce_move_ends(c, count, moves);
}

CE_INLINE int ce_significant(const ce_triple *c, int count, double floor) {
    while (count && fabs(c[count - 1][0]) + fabs(c[count - 1][1]) + fabs(c[count - 1][2]) <= floor) count--;
    return count;
}

/* Of the 2**levels equal parts of an expansion, writes the `wanted` whose sorted numbers are in
 * `parts` to `out`, which is zeroed and has rows `stride` apart. */
static void ce_split(const ce_triple *c, int count, int levels, double floor, const int64_t *parts,
                     int64_t wanted, ce_triple *out, int64_t stride) {
    count = ce_significant(c, count, floor);
    if (!wanted || !count) return;
    if (!levels) {
        memcpy(out, c, count * sizeof(ce_triple));
        return;
    }
    ce_triple left[CE_MAX_COUNT], right[CE_MAX_COUNT];
    for (int m = 0; m < count; m++) {
        const double *weights = ce_halves[m];
        ce_pair same[2] = {{0}}, other[2] = {{0}};
        int n = count - 1;
        if (!((n - m) & 1)) ce_add_product(same, c + n, weights[n]), n--;
        for (; n > m; n -= 2) {
            ce_add_product(other, c + n, weights[n]);
            ce_add_product(same, c + n - 1, weights[n - 1]);
        }
        for (int half = 0; half < 2; half++) {
            ((ce_pair *)(left + m))[half] = same[half] - other[half];
            ((ce_pair *)(right + m))[half] = same[half] + other[half];
        }
    }
    int64_t early = 0;
    while (early < wanted && !(parts[early] >> (levels - 1) & 1)) early++;
    ce_split(left, count, levels - 1, floor, parts, early, out, stride);
    ce_split(right, count, levels - 1, floor, parts + early, wanted - early, out + early * stride, stride);
}

/* Fu's eq. 7, in place, times `scale`. The top coefficient becomes zero. */
CE_INLINE void ce_differentiate(ce_triple *c, int count, double scale) {
    ce_triple above = {0}, now = {0};
    for (int n = count - 1; n > 0; n--) {
        ce_triple below = above + c[n] * (2.0 * n);
        c[n] = now * scale;
        above = now;
        now = below;
    }
    c[0] = now * (0.5 * scale);
}

/* Whether the sum of the absolute coefficients, which bounds the expansion, is within `limit`. */
CE_INLINE int ce_within(const ce_triple *c, int count, double limit) {
    double sum[3] = {0, 0, 0};
    for (int n = 0; n < count; n++)
        for (int axis = 0; axis < 3; axis++) sum[axis] += fabs(c[n][axis]);
    return sum[0] * sum[0] + sum[1] * sum[1] + sum[2] * sum[2] <= limit * limit;
}

/* Lowers the degree as far as `slack` allows, keeping both ends' value and two derivatives, so that
 * tiles join as smoothly as before. Returns the new count. */
static int ce_trim(ce_triple *c, int count, const double slack[3]) {
    count = ce_significant(c, count, 0);
    int kept = ce_significant(c, count, slack[0] / 2);
    for (kept = kept < CE_MIN_COUNT ? CE_MIN_COUNT : kept; kept < count; kept++) {
        ce_triple change[CE_MAX_COUNT], moves[2][3];
        ce_end_sums(c, kept, count, moves);
        for (int n = 0; n < count; n++) change[n] = n < kept ? (ce_triple){0} : -c[n];
        ce_move_ends(change, kept, moves);
        int k = 0;
        for (; k < 3 && ce_within(change, count, slack[k]); k++) ce_differentiate(change, count, 1);
        if (k == 3) {
            ce_move_ends(c, kept, moves);
            return kept;
        }
    }
    return count ? count : 1;
}

/* Writes a tile's coefficients. `velocity` is NULL unless the source has its own (SPK type 3). */
static void ce_fill_tile(ce_tile *tile, const ce_triple *position, const ce_triple *velocity, int count,
                         double rate) {
    ce_triple c[CE_MAX_COUNT];
    memcpy(c, position, count * sizeof(ce_triple));
    tile->count = count;
    for (int k = 0; k < 3; k++) {
        if (k == 1 && velocity)
            memcpy(c, velocity, count * sizeof(ce_triple));
        else if (k)
            ce_differentiate(c, count, rate);
        for (int n = 0; n < count; n++) *(ce_triple *)(tile->coefficients + 3 * (k * count + n)) = c[n];
    }
}
