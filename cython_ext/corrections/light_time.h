/* Solves c τ = |target(t - τ) - observer(t)| by Newton's method, one step for each state that the caller brings.
 *
 * The first state is the target's at t. Its parabola gives τ so well that the second is nearly always the last. */
#include "apparent.h"
#include "ceph_wide.h"

#define CE_DAY_SECONDS 86400.0
#define CE_MOST_DEFLECTORS 4
/* A Newton step shorter than this many seconds is the last, and is taken along the target's tangent. Even at the
 * Sun's surface that is off by under a nanometre. */
#define CE_LAST_STEP 1e-6

enum { CE_NOT_BEGUN, CE_UNSETTLED, CE_SETTLED, CE_TOO_EARLY, CE_NO_SOLUTION };

typedef struct {
    int deflector_count; /* 0 for light time alone */
    ce_deflector deflectors[CE_MOST_DEFLECTORS];
    int converts;
    double rotation[9], scales[3];
} ce_correction;

/* One target at one date. The light arrives at the Julian date `arrival`, and left at arrival.high + *departure. */
typedef struct {
    Wide arrival;
    double earliest; /* the Julian date since which the target has been held */
    const double *observer;
    double *departure;
    int first, orders; /* the derivatives that `out` takes */
    double *out;
} ce_sight;

CE_INLINE double dot(const double *a, const double *b) { return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]; }

/* What to add to the light time `seconds`, given the target's position and velocity that long ago. */
CE_INLINE double ce_newton_step(const double *observer, const double *target, double seconds) {
    const double place[3] = {target[0] - observer[0], target[1] - observer[1], target[2] - observer[2]};
    const double distance = sqrt(dot(place, place));
    return (distance - CE_LIGHT_SPEED * seconds) * distance / (CE_LIGHT_SPEED * distance + dot(place, target + 3));
}

/* The state `seconds` earlier, along its parabola. */
CE_INLINE void ce_step_back(const double *state, double seconds, double *earlier) {
    for (int i = 0; i < 3; i++) {
        earlier[i] = state[i] - seconds * (state[3 + i] - seconds / 2 * state[6 + i]);
        earlier[3 + i] = state[3 + i] - seconds * state[6 + i];
        earlier[6 + i] = state[6 + i];
    }
}

/* The velocity and acceleration of `place`, as derivatives by the time of arrival. The time of departure runs at
 * the rate `pace` = 1 - dτ/dt. Both it and its own rate follow from differentiating c τ = |place|. */
CE_INLINE void ce_add_rates(double *place, const double *observer, const double *target) {
    const double *velocity = target + 3, inverse = 1 / sqrt(dot(place, place));
    const double direction[3] = {place[0] * inverse, place[1] * inverse, place[2] * inverse};
    const double slowness = 1 / (CE_LIGHT_SPEED + dot(direction, velocity));
    const double pace = (CE_LIGHT_SPEED + dot(direction, observer + 3)) * slowness;
    for (int i = 0; i < 3; i++) {
        place[3 + i] = pace * velocity[i] - observer[3 + i];
        place[6 + i] = pace * pace * target[6 + i] - observer[6 + i];
    }
    const double radial = dot(direction, place + 3), across_squared = dot(place + 3, place + 3) - radial * radial;
    const double pace_rate = -(dot(direction, place + 6) + across_squared * inverse) * slowness;
    for (int i = 0; i < 3; i++) place[6 + i] += pace_rate * velocity[i];
}

CE_INLINE void ce_write_place(const ce_correction *correction, const ce_sight *sight, const double *place) {
    for (int order = sight->first; order < sight->first + sight->orders; order++) {
        const double *vector = place + 3 * order;
        double *out = sight->out + 3 * (order - sight->first);
        for (int i = 0; i < 3; i++)
            out[i] = correction->converts ? correction->scales[order] * dot(correction->rotation + 3 * i, vector)
                                          : vector[i];
    }
}

/* Chooses the next date at which to ask for the target: never one that is not held. */
CE_INLINE int ce_try_light_time(const ce_sight *sight, double seconds) {
    const double departure = sight->arrival.low - (seconds > 0 ? seconds : 0) * (1 / CE_DAY_SECONDS);
    const double least = sight->earliest - sight->arrival.high;
    *sight->departure = departure > least ? departure : least;
    return CE_UNSETTLED;
}

CE_INLINE int ce_is_slower_than_light(const double *state) {
    return dot(state + 3, state + 3) < CE_LIGHT_SPEED * CE_LIGHT_SPEED;
}

/* `target` is the state at the date of arrival. */
static int ce_begin(const ce_correction *correction, const ce_sight *sight, const double *target) {
    double place[CE_STATE], earlier[CE_STATE];
    *sight->departure = sight->arrival.low;
    for (int i = 0; i < CE_STATE; i++) place[i] = target[i] - sight->observer[i];
    if (dot(place, place) == 0) { /* no light time, and no direction to correct */
        ce_write_place(correction, sight, place);
        return CE_SETTLED;
    }
    if (!ce_is_slower_than_light(sight->observer) || !ce_is_slower_than_light(target)) return CE_NO_SOLUTION;
    const double seconds = ce_newton_step(sight->observer, target, 0);
    ce_step_back(target, seconds, earlier);
    const double step = ce_newton_step(sight->observer, earlier, seconds);
    /* Over many turns of a distant orbit, the parabola is worse than the tangent. */
    return ce_try_light_time(sight, fabs(step) < seconds / 2 ? seconds + step : seconds);
}

/* `target` is the state at the date of departure that was last chosen. */
static int ce_continue(const ce_correction *correction, const ce_sight *sight, const double *target) {
    const double seconds = (sight->arrival.low - *sight->departure) * CE_DAY_SECONDS;
    const double step = ce_newton_step(sight->observer, target, seconds);
    if (!isfinite(step) || !ce_is_slower_than_light(target)) return CE_NO_SOLUTION;
    const double room = (*sight->departure - (sight->earliest - sight->arrival.high)) * CE_DAY_SECONDS;
    if (step > room && room < CE_LAST_STEP) return CE_TOO_EARLY;
    if (fabs(step) > CE_LAST_STEP) return ce_try_light_time(sight, seconds + step);

    double earlier[CE_STATE], place[CE_STATE] = {0};
    const int has_rates = sight->first + sight->orders > 1, count = correction->deflector_count;
    ce_step_back(target, step, earlier);
    for (int i = 0; i < 3; i++) place[i] = earlier[i] - sight->observer[i];
    if (has_rates) ce_add_rates(place, sight->observer, earlier);
    if (count && has_rates) ce_make_apparent(place, sight->observer, correction->deflectors, count, 1);
    if (count && !has_rates) ce_make_apparent(place, sight->observer, correction->deflectors, count, 0);
    ce_write_place(correction, sight, place);
    return CE_SETTLED;
}
