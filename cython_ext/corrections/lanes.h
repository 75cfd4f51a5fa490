/* Four places at once. A correction is one long chain of dependent operations, so four cost little more than one.
 *
 * The width is the same for every instruction set. So these functions are written once, and take the instructions
 * of the caller into which they are inlined. */
#include "ceph_simd.h"

#include <math.h>

#define CE_SIGHTS 4
#define EACH_LANE CE_UNROLL for (int lane = 0; lane < CE_SIGHTS; lane++)
#define EACH_AXIS CE_UNROLL for (int i = 0; i < 3; i++)

typedef double Lanes __attribute__((vector_size(8 * CE_SIGHTS), may_alias));

/* The first `count` values of each lane's own array. */
CE_INLINE void load_lanes(const double *const *arrays, int count, Lanes *restrict values) {
    for (int i = 0; i < count; i++) EACH_LANE((double *)values)[CE_SIGHTS * i + lane] = arrays[lane][i];
}

CE_INLINE Lanes all_lanes(double value) { return value - (Lanes){0}; }
CE_INLINE Lanes dot(const Lanes *a, const Lanes *b) { return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]; }

CE_INLINE Lanes root(Lanes a) {
    double roots[CE_SIGHTS];
    _Pragma("GCC unroll 1") for (int lane = 0; lane < CE_SIGHTS; lane++) roots[lane] = sqrt(a[lane]);
    memcpy(&a, roots, sizeof a);
    return a;
}

/* `first` in the lanes where a > b, and `second` in the others. */
CE_INLINE Lanes where_greater(Lanes a, Lanes b, Lanes first, Lanes second) {
    typedef int64_t Mask __attribute__((vector_size(sizeof(Lanes))));
    const Mask is_greater = (Mask)(a > b);
    return (Lanes)((is_greater & (Mask)first) | (~is_greater & (Mask)second));
}
