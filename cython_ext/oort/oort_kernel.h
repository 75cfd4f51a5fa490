/* The arithmetic that LARKS and LPV2 share, and the choice between them. */

#define SIGN_BIT ((uint64_t)1 << 63)
#define OUT_OF_LINE static __attribute__((noinline, noclone)) /* one copy is quicker to compile */
#define EACH(i, n) _Pragma("GCC unroll 10") for (int i = 0; i < (n); i++)
/* EACH_VECTOR steps through a block's columns, and ROW is then one variable of those comets. WHERE
 * chooses lane by lane, and SIGNED flips the sign of x where `by` is negative. */
#define EACH_VECTOR _Pragma("GCC unroll 1") for (int lane = 0; lane < count; lane += LANES)
#define ROW(row) (*(VECTOR *)&block[row][lane])
#define WHERE(mask, a, b) ((VECTOR)(((BITS)(mask) & (BITS)(a)) | (~(BITS)(mask) & (BITS)(b))))
#define ABS(x) ((VECTOR)((BITS)(x) & ~SIGN_BIT))
#define SIGNED(x, by) ((VECTOR)((BITS)(x) ^ ((BITS)(by) & SIGN_BIT)))
#define ANY(mask) NAME(any)((BITS)(mask))
#define DOT NAME(dot)
#define SQRT NAME(root)
#define LESSER NAME(lesser)
#define GREATER NAME(greater)
#define SINCOS(radians, sine, cosine) NAME(sincos)((radians) * (1 / PI), ALL(-0.0), sine, cosine)

CE_INLINE TARGET int NAME(any)(BITS mask) {
    uint64_t found = 0;
    EACH(lane, LANES) found |= mask[lane];
    return found != 0;
}

CE_INLINE TARGET VECTOR NAME(lesser)(VECTOR a, VECTOR b) { return WHERE(a < b, a, b); }
CE_INLINE TARGET VECTOR NAME(greater)(VECTOR a, VECTOR b) { return WHERE(a > b, a, b); }

CE_INLINE TARGET VECTOR NAME(root)(VECTOR x) {
#if LANES > 2
    __asm__("vsqrtpd %1, %0" : "=v"(x) : "v"(x)); /* immintrin.h takes a second to compile */
    return x;
#else
    return (VECTOR){sqrt(x[0]), sqrt(x[1])};
#endif
}

CE_INLINE TARGET VECTOR NAME(dot)(const VECTOR *a, const VECTOR *b, const int size) {
    VECTOR sum = a[0] * b[0];
    EACH(i, size - 1) sum += a[i + 1] * b[i + 1];
    return sum;
}

/* The logarithm of a positive, normal number. It is split as 2^k m with m near 1, and
 * ln m = 2 artanh((m − 1) / (m + 1)) is summed as a series. */
CE_INLINE TARGET VECTOR NAME(logarithm)(VECTOR x) {
    const BITS one = (BITS)ALL(1.0), field = ((BITS)x + (one - (BITS)ALL(M_SQRT1_2))) >> 52;
    const VECTOR k = (VECTOR)(field | (BITS)ALL(0x1p52)) - (0x1p52 + 1023);
    const VECTOR m = (VECTOR)((BITS)x - (field << 52) + one), s = (m - 1) / (m + 1);
    VECTOR sum = ALL(1.0 / 21);
    EACH(i, 10) sum = sum * (s * s) + 1.0 / (19 - 2 * i);
    return k * M_LN2 + 2 * s * sum;
}

/* One step has stretched the variation from 1 to `length`. Add that to the indicators where `counted`.
 * MEGNO is the mean over the steps of Y_n = (2 / n) Σ (k − ½) ln length_k (Cincotta & Simó 2000). */
CE_INLINE TARGET void NAME(record_growth)(ce_row *block, int lane, VECTOR length, BITS counted) {
    const VECTOR gain = WHERE(counted, NAME(logarithm)(length), ALL(0.0)), n = ROW(CE_TAKEN);
    ROW(CE_GROWTH) += gain;
    ROW(CE_MOMENT) += (n - 0.5) * gain;
    ROW(CE_MEGNO_SUM) += WHERE(counted, 2 * ROW(CE_MOMENT) / n, ALL(0.0));
}

#include "larks_maps.h"
#include "larks_kernel.h"
#include "lpv2_kernel.h"

static TARGET void NAME(ce_oort_begin)(const ce_scheme *scheme, ce_row *block, int count) {
    EACH_VECTOR ROW(CE_T_LOW) = ROW(CE_TAKEN) = ROW(CE_GROWTH) = ROW(CE_MOMENT) = ROW(CE_MEGNO_SUM) = ALL(0.0);
    if (scheme->method == CE_LPV2) NAME(lpv2_begin)(scheme, block, count);
    else EACH_VECTOR NAME(larks_begin)(scheme, block, lane);
}

static TARGET int NAME(ce_oort_advance)(const ce_scheme *scheme, ce_row *block, int count, int step_limit) {
    int unfinished = 0;
    if (scheme->method == CE_LPV2) return NAME(lpv2_advance)(scheme, block, count, step_limit);
    EACH_VECTOR unfinished |= NAME(larks_advance)(scheme, block, lane, step_limit);
    return unfinished;
}

static TARGET void NAME(ce_oort_finish)(const ce_scheme *scheme, ce_row *block, int count) {
    if (scheme->method == CE_LPV2) NAME(lpv2_finish)(scheme, block, count);
    else EACH_VECTOR NAME(larks_finish)(scheme, block, lane);
}

static TARGET int NAME(ce_oort_store)(ce_row *block, double *states) {
    const int count = CE_BLOCK_COMETS;
    VECTOR total = ALL(0.0);
    EACH_VECTOR {
        VECTOR columns[6], rows[6];
        EACH(i, 6) total += columns[i] = ROW(CE_STATE + i);
        NAME(transpose)(columns, rows, 6);
        EACH(i, 6) AT(states + 6 * lane + LANES * i) = rows[i];
    }
    return !ANY(total - total != 0);
}
