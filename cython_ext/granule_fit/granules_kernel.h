/* Compiled once for each instruction set: see ceph_simd_each.h. */

/* The largest norm of a vector of polynomials at many nodes, from their `values` (count, 3) at a few.
 *
 * `matrix` has shape (count, nodes), and `nodes` is a multiple of CE_NODES_AT_ONCE. */
static TARGET double NAME(resampled_norm)(const float *values, int count, const float *matrix, int nodes) {
    enum { WIDTH = LANES == 2 ? 4 : 8 };
    typedef float floats __attribute__((vector_size(4 * WIDTH), aligned(4)));
    typedef int masks __attribute__((vector_size(4 * WIDTH)));
    floats largest = {0};
    for (int first = 0; first < nodes; first += 2 * WIDTH) {
        floats sums[2][3] = {{{0}}};
        for (int n = 0; n < count; n++) {
            const floats *weights = (const floats *)(matrix + n * nodes + first);
            for (int half = 0; half < 2; half++)
                for (int axis = 0; axis < 3; axis++) sums[half][axis] += weights[half] * values[3 * n + axis];
        }
        for (int half = 0; half < 2; half++) {
            const floats *sum = sums[half], squares = sum[0] * sum[0] + sum[1] * sum[1] + sum[2] * sum[2];
            const masks is_larger = squares > largest;
            largest = (floats)(((masks)squares & is_larger) | ((masks)largest & ~is_larger));
        }
    }
    float most = 0;
    for (int lane = 0; lane < WIDTH; lane++) most = largest[lane] > most ? largest[lane] : most;
    return sqrt(most);
}

/* An expansion and its two derivatives at `x`, by Clenshaw's recurrence. `rate` is that of x. */
static TARGET void NAME(sum_expansion)(const ce_triple *c, int count, double x, double rate, ce_triple state[3]) {
    /* The slopes and the curvatures are kept at 1/2 and 1/8 of their size, which saves two products a term. */
    ce_triple value = {0}, slope = {0}, curvature = {0}, value_above = {0}, slope_above = {0}, curvature_above = {0};
    const double twice = 2 * x;
    for (int n = count - 1; n > 0; n--) {
        const ce_triple next_curvature = (slope - curvature_above) + curvature * twice;
        const ce_triple next_slope = (value - slope_above) + slope * twice;
        const ce_triple next_value = (c[n] - value_above) + value * twice;
        curvature_above = curvature, slope_above = slope, value_above = value;
        curvature = next_curvature, slope = next_slope, value = next_value;
    }
    state[0] = c[0] + (value * x - value_above);
    state[1] = (value + (slope * x - slope_above) * 2.0) * rate;
    state[2] = (slope + (curvature * x - curvature_above) * 2.0) * (4 * rate * rate);
}
