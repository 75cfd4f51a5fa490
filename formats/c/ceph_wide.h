/* Numbers in two doubles, for times and phases that one double cannot hold. */
#ifndef CEPH_WIDE_H
#define CEPH_WIDE_H

#include "ceph_simd.h"

#include <math.h>

#define CE_ROUNDING 0x1p-53 /* the largest relative error of one operation on doubles */

typedef struct {
    double high, low;
} Wide;

/* Knuth's sum: the rounded result, and what the rounding lost. */
CE_INLINE Wide two_sum(double a, double b) {
    double sum = a + b, part = sum - a;
    return (Wide){sum, (a - (sum - part)) + (b - part)};
}

CE_INLINE Wide wide(double a) { return (Wide){a, 0}; }

static inline Wide wide_add(Wide a, Wide b) {
    Wide high = two_sum(a.high, b.high), low = two_sum(a.low, b.low);
    high = two_sum(high.high, high.low + low.high);
    return two_sum(high.high, high.low + low.low);
}

static inline Wide wide_subtract(Wide a, Wide b) { return wide_add(a, (Wide){-b.high, -b.low}); }

#if defined(__MINGW32__) || defined(__wasm__)
/* MinGW's fma is not correctly rounded, and WebAssembly's is a long routine. So this is Dekker's product, of halves
 * that have 26 bits each. They are cut with integers, which no compiler can fuse with anything. */
static inline double rounded_to_half(double value) {
    uint64_t bits;
    memcpy(&bits, &value, sizeof bits);
    bits = (bits + ((uint64_t)1 << 26)) >> 27 << 27;
    memcpy(&value, &bits, sizeof bits);
    return value;
}

static inline double lost_from_product(double a, double b, double product) {
    const double a_high = rounded_to_half(a), a_low = a - a_high, b_high = rounded_to_half(b), b_low = b - b_high;
    return ((a_high * b_high - product) + a_high * b_low + a_low * b_high) + a_low * b_low;
}
#else
static inline double lost_from_product(double a, double b, double product) { return fma(a, b, -product); }
#endif

static inline Wide wide_multiply(Wide a, Wide b) {
    double product = a.high * b.high;
    return two_sum(product, lost_from_product(a.high, b.high, product) + (a.high * b.low + a.low * b.high));
}

static inline Wide wide_divide(Wide a, Wide b) {
    double first = a.high / b.high;
    return two_sum(first, wide_subtract(a, wide_multiply(b, wide(first))).high / b.high);
}

/* The 26 leading bits. The product of two such numbers is exact, with or without a fused multiply-add. */
CE_INLINE double ce_leading(double value) {
    uint64_t bits;
    memcpy(&bits, &value, sizeof bits);
    bits &= ~(uint64_t)0 << 27;
    memcpy(&value, &bits, sizeof bits);
    return value;
}

/* The same number, as its 26 leading bits and the rest. */
CE_INLINE Wide ce_leading_and_rest(Wide a) { return (Wide){ce_leading(a.high), (a.high - ce_leading(a.high)) + a.low}; }

#endif
