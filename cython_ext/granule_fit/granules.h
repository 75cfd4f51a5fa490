/* The kernels in which compiling a small body spends most of its time. */
#pragma GCC diagnostic ignored "-Wunused-function" /* not all of the runtime's are needed here */
#include "../tiles/expansions.h"

#define CE_NODES_AT_ONCE 16

#define KERNEL "granules_kernel.h"
#include "ceph_simd_each.h"

/* These calls are too brief to gain from AVX-512, which slows the clock for the Python code around them. */
#define CE_UP_TO_AVX2(level, name) CE_DISPATCH((level) ? CE_AVX2 : CE_PORTABLE, name)
#define ce_resampled_norm(level, ...) CE_UP_TO_AVX2(level, resampled_norm)(__VA_ARGS__)
#define ce_sum_expansion(level, ...) CE_UP_TO_AVX2(level, sum_expansion)(__VA_ARGS__)
#define ce_cosine_transform(level, ...) CE_UP_TO_AVX2(level, cosine_transform)(__VA_ARGS__)
