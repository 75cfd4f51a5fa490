/* NAFF's passes over the samples, once for each instruction set. */
#include "ceph_wide.h"

#include <stddef.h>

/* Samples in a run. Tuned: each wave needs a sine for each sample of one run, and one for each run. */
#define RUN 128

/* The samples' places. Each array but `strays` has two rows: the places, and what rounding them lost.
 *
 * Sample j of run k is at starts[k] + offsets[j] + strays[RUN k + j]. Where the samples are even, the strays are
 * mere rounding. A wave is then a product of two tables, which is several times as fast as a sine for each sample. */
typedef struct {
    ptrdiff_t count, runs;
    const double *x, *starts, *offsets, *strays;
    double worst_stray;
} Places;

#define KERNEL "waves_kernel.h"
#include "ceph_simd_each.h"

/* Fills the tables, in `space` of count + 2 (RUN + runs) zeros. */
static void tabulate_places(Places *places, const double *x, ptrdiff_t count, double *space) {
    const ptrdiff_t runs = (count + RUN - 1) / RUN;
    double *starts = space, *offsets = starts + 2 * runs, *strays = offsets + 2 * RUN, worst = 0;
    for (ptrdiff_t j = 0; j < RUN && j < count; j++) {
        Wide offset = wide_subtract((Wide){x[j], x[count + j]}, (Wide){x[0], x[count]});
        offsets[j] = offset.high, offsets[RUN + j] = offset.low;
    }
    for (ptrdiff_t i = 0; i < count; i++) {
        const ptrdiff_t k = i / RUN, j = i % RUN;
        if (!j) starts[k] = x[i], starts[runs + k] = x[count + i];
        Wide sum = two_sum(starts[k], offsets[j]);
        strays[i] = (x[i] - sum.high) + (x[count + i] - sum.low - starts[runs + k] - offsets[RUN + j]);
        worst = fabs(strays[i]) > worst ? fabs(strays[i]) : worst;
    }
    *places = (Places){count, runs, x, starts, offsets, strays, worst};
}

/* Whether the strays change a wave, and x itself, so little that the square of the change is lost in rounding. */
static inline int fits_tables(const Places *places, double cycles) {
    return (1 + 2 * PI * fabs(cycles)) * places->worst_stray < 1e-8;
}

static inline void wave_moments(int level, const Places *places, double cycles, const double *weights,
                                const double *real, const double *imaginary, double *moments) {
    if (fits_tables(places, cycles))
        CE_DISPATCH(level, table_moments)(places, cycles, weights, real, imaginary, moments);
    else
        CE_DISPATCH(level, wave_moments)(places, cycles, weights, real, imaginary, moments);
}

static inline void subtract_wave(int level, const Places *places, double cycles, double a, double b, double *real,
                                 double *imaginary) {
    if (fits_tables(places, cycles)) CE_DISPATCH(level, subtract_tables)(places, cycles, a, b, real, imaginary);
    else CE_DISPATCH(level, subtract_wave)(places, cycles, a, b, real, imaginary);
}

static inline double dot(int level, const double *weights, const double *a, const double *b, ptrdiff_t count) {
    return CE_DISPATCH(level, dot)(weights, a, b, count);
}
