/* Run-time choice of instruction set.
 *
 * A kernel is written once, on vectors of LANES doubles, and ceph_simd_each.h compiles it for each level.
 * A compiler without GCC's vector types gets one level, on which a vector is a plain double.
 * Defining CEPH_PLAIN_C asks for that on any compiler. */
#ifndef CEPH_SIMD_H
#define CEPH_SIMD_H

#ifdef __FAST_MATH__
#error "-ffast-math undoes the two-part arithmetic"
#endif

#if defined(__GNUC__) && !defined(CEPH_PLAIN_C)
#define CE_VECTORS 1
/* GCC for Windows does not align AVX vectors on the stack. */
#if defined(__x86_64__) && (defined(__clang__) || !defined(_WIN32))
#define CE_X86 1
#endif
/* With -std=c99, GCC would not fuse a product with a sum, and the kernels would take twice as long. */
#if defined(__STRICT_ANSI__) && !defined(__clang__)
#pragma GCC optimize("fp-contract=fast")
#endif
#endif

#include <stdint.h>
#include <stdlib.h>
#include <string.h>

enum { CE_PORTABLE, CE_AVX2, CE_AVX512 };

#define CE_LINE 64 /* bytes in a cache line, and the alignment of the widest vector */

#ifdef CE_X86
#define CE_DISPATCH(level, name) \
    ((level) == CE_AVX512 ? name##_avx512 : (level) == CE_AVX2 ? name##_avx2 : name##_portable)
#else
#define CE_DISPATCH(level, name) ((void)(level), name##_portable)
#endif

/* A kernel is copied for each value of its constant arguments, unless -Os asks for small code. */
#if defined(CE_VECTORS) && !defined(__OPTIMIZE_SIZE__)
#define CE_INLINE static inline __attribute__((always_inline))
#define CE_UNROLL _Pragma("GCC unroll 32")
#else
#define CE_INLINE static inline
#define CE_UNROLL
#endif

#ifdef CE_VECTORS
#define CE_COLD __attribute__((cold, noinline, unused))
#define CE_RARELY(condition) __builtin_expect(condition, 0)
#define CE_PREFETCH(address, for_writing, locality) __builtin_prefetch(address, for_writing, locality)
/* Keeps a compiler from holding what `pointer` names in registers: x86 broadcasts from memory for free. */
#define CE_READ_FROM_MEMORY(pointer) __asm__("" : "+r"(pointer) : : "memory")
/* For a pointer that one thread publishes while others read it. */
#define CE_ACQUIRE(place) __atomic_load_n(place, __ATOMIC_ACQUIRE)
#define CE_PUBLISH(place, value) __atomic_store_n(place, value, __ATOMIC_RELEASE)
#else
#define CE_COLD inline
#define CE_RARELY(condition) (condition)
#define CE_PREFETCH(address, for_writing, locality) ((void)(address))
#define CE_READ_FROM_MEMORY(pointer) ((void)0)
#define CE_ACQUIRE(place) (*(place))
#define CE_PUBLISH(place, value) (*(place) = (value))
#endif

/* The best level that this processor has. COMPACT_EPHEM_SIMD=portable or avx2 caps it. */
static inline int ce_simd_level(void) {
#ifdef CE_X86
    const char *cap = getenv("COMPACT_EPHEM_SIMD");
    __builtin_cpu_init();
    if (cap && !strcmp(cap, "portable")) return CE_PORTABLE;
    if (!__builtin_cpu_supports("avx2") || !__builtin_cpu_supports("fma")) return CE_PORTABLE;
    if (cap && !strcmp(cap, "avx2")) return CE_AVX2;
    int wide = __builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512dq") &&
               __builtin_cpu_supports("avx512vl");
    return wide ? CE_AVX512 : CE_AVX2;
#else
    return CE_PORTABLE;
#endif
}

/* The doubles in a vector of this level. */
static inline int ce_lanes(int level) {
#ifdef CE_VECTORS
    return 2 << level;
#else
    return 1 + 0 * level;
#endif
}

/* The first cache line that starts at or after `memory`. */
static inline void *ce_aligned(void *memory) { return (char *)memory + (0 - (uintptr_t)memory) % CE_LINE; }

#endif
