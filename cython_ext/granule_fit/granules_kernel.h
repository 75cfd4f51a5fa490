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
        const float *row = matrix + first;
        for (const float *value = values; value < values + 3 * count; value += 3, row += nodes)
            for (int half = 0; half < 2; half++)
                for (int axis = 0; axis < 3; axis++) sums[half][axis] += ((const floats *)row)[half] * value[axis];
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

/* One step of Clenshaw's recurrence for a value, half its slope and an eighth of its curvature. Those of two degrees
 * higher are in `above`, and are replaced. */
CE_INLINE TARGET void NAME(clenshaw_step)(const ce_triple *c, double twice_x, const ce_triple now[3],
                                          ce_triple above[3]) {
    above[0] = (*c - above[0]) + now[0] * twice_x;
    above[1] = (now[0] - above[1]) + now[1] * twice_x;
    above[2] = (now[1] - above[2]) + now[2] * twice_x;
}

/* An expansion and its two derivatives at `x`. `rate` is that of x. */
static TARGET void NAME(sum_expansion)(const ce_triple *c, int count, double x, double rate, ce_triple state[3]) {
    ce_triple odd[3] = {{0}}, even[3] = {{0}};
    const ce_triple *term = c + count - 1;
    if (count % 2 == 0) odd[0] = *term--;
    for (; term > c; term -= 2) {
        NAME(clenshaw_step)(term, 2 * x, odd, even);
        NAME(clenshaw_step)(term - 1, 2 * x, even, odd);
    }
    state[0] = c[0] + (odd[0] * x - even[0]);
    state[1] = (odd[0] + (odd[1] * x - even[1]) * 2.0) * rate;
    state[2] = (odd[1] + (odd[2] * x - even[2]) * 2.0) * (4 * rate * rate);
}

/* The Chebyshev coefficients of `values` at the zeros of T_count, in falling order: a cosine transform.
 *
 * `cosines[i]` is cos(πi / 2 count), for i under 4 count. The values are folded in place: their differences about
 * the middle give the odd coefficients, and their sums are a transform of half the length. */
static TARGET void NAME(cosine_transform)(ce_triple *values, int count, const double *cosines,
                                          ce_triple *coefficients) {
    const ptrdiff_t period = 4 * count;
    int length = count, stride = 1;
    for (; length > 1; stride *= 2) {
        const int folds = length % 2 == 0, terms = folds ? length / 2 : length;
        for (int j = 0; folds && j < terms; j++) {
            const ce_triple first = values[j], last = values[length - 1 - j];
            values[j] = first + last, values[length - 1 - j] = last - first;
        }
        for (int k = stride; k < count; k += stride << folds) {
            ce_triple sum = {0};
            ptrdiff_t angle = period - k; /* it falls, since the cosine is even */
            for (const ce_triple *value = values + length; value > values + length - terms;) {
                sum += *--value * cosines[angle];
                angle -= 2 * k;
                angle = angle < 0 ? angle + period : angle;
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
