/* The two kernels in which compiling a small body spends most of its time. */
#pragma GCC diagnostic ignored "-Wunused-function" /* not all of the runtime's are needed here */
#include "../tiles/expansions.h"

#define CE_NODES_AT_ONCE 16

#define KERNEL "granules_kernel.h"
#include "ceph_simd_each.h"

/* These calls are too brief to gain from AVX-512, which slows the clock for the Python code around them. */
#define CE_UP_TO_AVX2(level, name) CE_DISPATCH((level) ? CE_AVX2 : CE_PORTABLE, name)
#define ce_resampled_norm(level, ...) CE_UP_TO_AVX2(level, resampled_norm)(__VA_ARGS__)
#define ce_sum_expansion(level, ...) CE_UP_TO_AVX2(level, sum_expansion)(__VA_ARGS__)

/* The Chebyshev coefficients of `values` at the zeros of T_count, in falling order: a cosine transform.
 *
 * `cosines[i]` is cos(πi / 2 count), for i under 4 count. The values are folded in place: their differences about
 * the middle give the odd coefficients, and their sums are a transform of half the length. */
static void ce_cosine_transform(ce_triple *values, int count, const double *cosines, ce_triple *coefficients) {
    int length = count, stride = 1;
    for (; length > 1; stride *= 2) {
        const int folds = length % 2 == 0, terms = folds ? length / 2 : length;
        const ce_triple *summed = values + length - terms;
        for (int j = 0; folds && j < terms; j++) {
            const ce_triple first = values[j], last = values[length - 1 - j];
            values[j] = first + last, values[length - 1 - j] = last - first;
        }
        for (int k = stride; k < count; k += stride << folds) {
            ce_triple sum = {0};
            for (int j = 0, angle = k; j < terms; j++) {
                sum += summed[terms - 1 - j] * cosines[angle];
                angle += 2 * k - (angle + 2 * k >= 4 * count ? 4 * count : 0);
            }
            /* The nodes were taken from the far end, where T_k has the sign of its parity. */
            coefficients[k] = sum * ((k / stride % 2 ? -2.0 : 2.0) / count);
        }
        if (!folds) break;
        length = terms;
    }
    coefficients[0] = (ce_triple){0};
    for (int j = 0; j < length; j++) coefficients[0] += values[j] / count;
}
