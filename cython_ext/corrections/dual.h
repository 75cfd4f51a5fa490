/* Dual numbers: a value with its rate of change, so that a formula written once also gives its derivative.
 * Everything is inlined, and so a caller that uses no rate pays for none. */
#include "lanes.h"

typedef struct {
    Lanes value, rate;
} Dual;

typedef struct {
    Dual x, y, z;
} DualVector;

CE_INLINE Dual steady(Lanes value) { return (Dual){value, all_lanes(0)}; }
CE_INLINE Dual constant(double value) { return steady(all_lanes(value)); }
CE_INLINE Dual plus(Dual a, Dual b) { return (Dual){a.value + b.value, a.rate + b.rate}; }
CE_INLINE Dual minus(Dual a, Dual b) { return (Dual){a.value - b.value, a.rate - b.rate}; }
CE_INLINE Dual scaled(double factor, Dual a) { return (Dual){factor * a.value, factor * a.rate}; }
CE_INLINE Dual times(Dual a, Dual b) { return (Dual){a.value * b.value, a.rate * b.value + a.value * b.rate}; }

CE_INLINE Dual larger(Dual a, Dual b) {
    return (Dual){where_greater(a.value, b.value, a.value, b.value), where_greater(a.value, b.value, a.rate, b.rate)};
}

CE_INLINE Dual smaller(Dual a, Dual b) { return scaled(-1, larger(scaled(-1, a), scaled(-1, b))); }

CE_INLINE Dual reciprocal(Dual a) {
    const Lanes inverse = 1 / a.value;
    return (Dual){inverse, -a.rate * inverse * inverse};
}

/* At zero, where the square root has no derivative, the rate is taken as zero. */
CE_INLINE Dual square_root(Dual a) {
    const Lanes value = root(a.value), zero = all_lanes(0);
    return (Dual){value, where_greater(value, zero, a.rate / (2 * value), zero)};
}

/* Three values followed by their three rates, as in a state. */
CE_INLINE DualVector vector_at(const Lanes *state) {
    return (DualVector){{state[0], state[3]}, {state[1], state[4]}, {state[2], state[5]}};
}

CE_INLINE DualVector steady_vector(const Lanes *values) {
    return (DualVector){steady(values[0]), steady(values[1]), steady(values[2])};
}

CE_INLINE DualVector vector_plus(DualVector a, DualVector b) {
    return (DualVector){plus(a.x, b.x), plus(a.y, b.y), plus(a.z, b.z)};
}

CE_INLINE DualVector vector_minus(DualVector a, DualVector b) {
    return (DualVector){minus(a.x, b.x), minus(a.y, b.y), minus(a.z, b.z)};
}

CE_INLINE DualVector vector_times(Dual factor, DualVector a) {
    return (DualVector){times(factor, a.x), times(factor, a.y), times(factor, a.z)};
}

CE_INLINE Dual vector_dot(DualVector a, DualVector b) {
    return plus(plus(times(a.x, b.x), times(a.y, b.y)), times(a.z, b.z));
}

CE_INLINE Dual vector_length(DualVector a) { return square_root(vector_dot(a, a)); }
