/* The deflection and the aberration of light. docs/places.md gives the formulas and their sources.
 *
 * A state is nine numbers: position, velocity and acceleration about the barycentre of the Solar System, in km and
 * seconds. */
#include "dual.h"

#define CE_LIGHT_SPEED 299792.458 /* km/s, by the definition of the metre */
#define CE_STATE 9

typedef struct {
    double gm, radius; /* km³/s² and km */
} ce_deflector;

/* The unit vector `direction`, to a target at `distance`, after one body has bent the light. */
CE_INLINE DualVector ce_deflected(DualVector direction, Dual distance, const Lanes *observer,
                                  const ce_deflector *deflector, const Lanes *state) {
    /* The deflector counts where it was when the light passed closest to it. That is at most hours ago, so its
     * state now says where, and all targets can share that state. */
    const DualVector now = vector_minus(vector_at(observer), vector_at(state));
    const Dual ahead = scaled(-1, vector_dot(direction, now));
    const Dual lag = scaled(1 / CE_LIGHT_SPEED, smaller(larger(ahead, constant(0)), distance));
    const DualVector mean_velocity =
        vector_minus(vector_at(state + 3), vector_times(scaled(0.5, lag), steady_vector(state + 6)));

    const DualVector to_observer = vector_plus(now, vector_times(lag, mean_velocity));
    const DualVector to_target = vector_plus(to_observer, vector_times(distance, direction));
    const DualVector to_ray = vector_minus(to_observer, vector_times(vector_dot(direction, to_observer), direction));
    const Dual e = vector_length(to_observer), q = vector_length(to_target);

    /* The divisor for a point mass goes to zero behind its centre. Its floor is reached only by a ray through the
     * body. The deflection then falls to zero with the ray's distance from the centre, and so it is also zero
     * for a target or an observer that is the deflector itself. */
    const DualVector bisector = vector_plus(vector_times(q, to_observer), vector_times(e, to_target));
    const Dual divisor = vector_dot(bisector, bisector); /* 2 e² q² (1 + cos θ), without that sum's cancellation */
    const Dual root_of_floor = scaled(deflector->radius, plus(e, q));
    const Dual inverse = reciprocal(larger(divisor, times(root_of_floor, root_of_floor)));
    const double strength = 4 * deflector->gm * (1 / (CE_LIGHT_SPEED * CE_LIGHT_SPEED));
    return vector_plus(direction, vector_times(scaled(strength, times(times(distance, q), inverse)), to_ray));
}

/* A vector along `direction` as the moving observer sees it, by the Lorentz transformation. It is no unit vector. */
CE_INLINE DualVector ce_aberrated(DualVector direction, const Lanes *observer) {
    const DualVector beta = vector_times(constant(1 / CE_LIGHT_SPEED), vector_at(observer + 3));
    const Dual contraction = square_root(minus(constant(1), vector_dot(beta, beta)));
    const Dual along = times(vector_dot(direction, beta), reciprocal(plus(constant(1), contraction)));
    return vector_plus(vector_times(contraction, direction), vector_times(plus(constant(1), along), beta));
}

/* Turns a place that is corrected for light time into the apparent one, at the same distance.
 * The observer's state is followed by those of the `count` deflectors. */
CE_INLINE void ce_make_apparent(Lanes *place, const Lanes *observer, const ce_deflector *deflectors, int count,
                                const int with_velocity) {
    const Dual distance = vector_length(vector_at(place));
    DualVector direction = vector_times(reciprocal(distance), vector_at(place));
    for (int i = 0; i < count; i++)
        direction = ce_deflected(direction, distance, observer, deflectors + i, observer + CE_STATE * (1 + i));
    direction = ce_aberrated(direction, observer);
    const DualVector seen = vector_times(times(distance, reciprocal(vector_length(direction))), direction);
    place[0] = seen.x.value, place[1] = seen.y.value, place[2] = seen.z.value;
    if (with_velocity) place[3] = seen.x.rate, place[4] = seen.y.rate, place[5] = seen.z.rate;
}
