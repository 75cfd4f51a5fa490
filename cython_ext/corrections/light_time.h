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

enum { CE_UNSETTLED, CE_SETTLED, CE_TOO_EARLY, CE_NO_SOLUTION };

typedef struct {
    int deflector_count; /* 0 for light time alone */
    ce_deflector deflectors[CE_MOST_DEFLECTORS];
    int converts, level;
    double rotation[9], scales[3];
} ce_correction;

/* Up to CE_SIGHTS sights, each of one target at one date. The light arrives at the Julian date `arrival`, and left at
 * arrival.high + *departure. The target has been held since the Julian date `earliest`. */
typedef struct {
    int count;
    int first, orders; /* the derivatives that `out` takes */
    Wide arrival[CE_SIGHTS];
    double earliest[CE_SIGHTS];
    const double *observer[CE_SIGHTS], *target[CE_SIGHTS];
    double *departure[CE_SIGHTS], *out[CE_SIGHTS];
    uint8_t *status[CE_SIGHTS];
} ce_sights;

/* What to add to the light time `seconds`, given the target's position and velocity that long ago. */
CE_INLINE Lanes ce_newton_step(const Lanes *observer, const Lanes *target, Lanes seconds) {
    const Lanes place[3] = {target[0] - observer[0], target[1] - observer[1], target[2] - observer[2]};
    const Lanes distance = root(dot(place, place));
    return (distance - CE_LIGHT_SPEED * seconds) * distance / (CE_LIGHT_SPEED * distance + dot(place, target + 3));
}

/* The state `seconds` earlier, along its parabola. */
CE_INLINE void ce_step_back(const Lanes *state, Lanes seconds, Lanes *earlier) {
    EACH_AXIS {
        earlier[i] = state[i] - seconds * (state[3 + i] - 0.5 * seconds * state[6 + i]);
        earlier[3 + i] = state[3 + i] - seconds * state[6 + i];
        earlier[6 + i] = state[6 + i];
    }
}

/* The velocity and acceleration of `place`, as derivatives by the time of arrival. The time of departure runs at
 * the rate `pace` = 1 - dτ/dt. Both it and its own rate follow from differentiating c τ = |place|. */
CE_INLINE void ce_add_rates(Lanes *place, const Lanes *observer, const Lanes *target) {
    const Lanes *velocity = target + 3, inverse = 1 / root(dot(place, place));
    const Lanes direction[3] = {place[0] * inverse, place[1] * inverse, place[2] * inverse};
    const Lanes slowness = 1 / (CE_LIGHT_SPEED + dot(direction, velocity));
    const Lanes pace = (CE_LIGHT_SPEED + dot(direction, observer + 3)) * slowness;
    EACH_AXIS {
        place[3 + i] = pace * velocity[i] - observer[3 + i];
        place[6 + i] = pace * pace * target[6 + i] - observer[6 + i];
    }
    const Lanes radial = dot(direction, place + 3), across_squared = dot(place + 3, place + 3) - radial * radial;
    const Lanes pace_rate = -(dot(direction, place + 6) + across_squared * inverse) * slowness;
    EACH_AXIS place[6 + i] += pace_rate * velocity[i];
}

/* The square of the greater of two speeds, over that of light. */
CE_INLINE Lanes ce_greater_beta_squared(const Lanes *observer, const Lanes *target) {
    const Lanes own = dot(observer + 3, observer + 3), other = dot(target + 3, target + 3);
    return where_greater(own, other, own, other) * (1 / (CE_LIGHT_SPEED * CE_LIGHT_SPEED));
}

CE_INLINE int ce_write_place(const ce_correction *correction, const ce_sights *sights, int lane, const Lanes *place) {
    for (int order = 0; order < sights->orders; order++) {
        const Lanes *vector = place + 3 * (sights->first + order);
        const double x = vector[0][lane], y = vector[1][lane], z = vector[2][lane], *rows = correction->rotation;
        const double scale = correction->scales[sights->first + order];
        double *out = sights->out[lane] + 3 * order;
        if (correction->converts) {
            EACH_AXIS out[i] = scale * (rows[3 * i] * x + rows[3 * i + 1] * y + rows[3 * i + 2] * z);
        } else {
            out[0] = x, out[1] = y, out[2] = z;
        }
    }
    return CE_SETTLED;
}

CE_INLINE double ce_least_departure(const ce_sights *sights, int lane) {
    return sights->earliest[lane] - sights->arrival[lane].high;
}

/* Chooses the next date at which to ask for the target: never one that is not held. */
CE_INLINE int ce_try_light_time(const ce_sights *sights, int lane, double seconds) {
    const double departure = sights->arrival[lane].low - (seconds > 0 ? seconds : 0) * (1 / CE_DAY_SECONDS);
    const double least = ce_least_departure(sights, lane);
    *sights->departure[lane] = departure > least ? departure : least;
    return CE_UNSETTLED;
}

/* `target` is the state at the date of arrival. */
CE_INLINE void ce_begin(const ce_correction *correction, const ce_sights *sights, const Lanes *observer,
                        const Lanes *target) {
    Lanes place[CE_STATE], earlier[CE_STATE];
    CE_UNROLL for (int i = 0; i < CE_STATE; i++) place[i] = target[i] - observer[i];
    const Lanes distance_squared = dot(place, place), beta_squared = ce_greater_beta_squared(observer, target);
    const Lanes tangent = ce_newton_step(observer, target, all_lanes(0));
    ce_step_back(target, tangent, earlier);
    const Lanes step = ce_newton_step(observer, earlier, tangent);
    /* Over many turns of a distant orbit, the parabola is worse than the tangent. */
    const Lanes seconds = where_greater(tangent * tangent, 4 * step * step, tangent + step, tangent);
    for (int lane = 0; lane < sights->count; lane++) {
        *sights->departure[lane] = sights->arrival[lane].low;
        if (distance_squared[lane] == 0) /* no light time, and no direction to correct */
            *sights->status[lane] = ce_write_place(correction, sights, lane, place);
        else
            *sights->status[lane] =
                beta_squared[lane] < 1 ? ce_try_light_time(sights, lane, seconds[lane]) : CE_NO_SOLUTION;
    }
}

/* `target` is the state at the date of departure that was last chosen. */
CE_INLINE void ce_continue(const ce_correction *correction, const ce_sights *sights, const Lanes *observer,
                           const Lanes *target) {
    const int has_rates = sights->first + sights->orders > 1, count = correction->deflector_count;
    Lanes seconds = {0}, earlier[CE_STATE], place[CE_STATE];
    EACH_LANE seconds[lane] = (sights->arrival[lane].low - *sights->departure[lane]) * CE_DAY_SECONDS;
    const Lanes step = ce_newton_step(observer, target, seconds);
    const Lanes beta_squared = ce_greater_beta_squared(observer, target);

    ce_step_back(target, step, earlier);
    CE_UNROLL for (int i = 0; i < CE_STATE; i++) place[i] = earlier[i] - observer[i];
    if (has_rates) ce_add_rates(place, observer, earlier);
    if (count && has_rates) ce_make_apparent(place, observer, correction->deflectors, count, 1);
    if (count && !has_rates) ce_make_apparent(place, observer, correction->deflectors, count, 0);

    for (int lane = 0; lane < sights->count; lane++) {
        const double room = (*sights->departure[lane] - ce_least_departure(sights, lane)) * CE_DAY_SECONDS;
        uint8_t *status = sights->status[lane];
        if (!isfinite(step[lane]) || !(beta_squared[lane] < 1)) *status = CE_NO_SOLUTION;
        else if (step[lane] > room && room < CE_LAST_STEP) *status = CE_TOO_EARLY;
        else if (fabs(step[lane]) > CE_LAST_STEP) *status = ce_try_light_time(sights, lane, seconds[lane] + step[lane]);
        else *status = ce_write_place(correction, sights, lane, place);
    }
}

CE_INLINE void ce_step_lanes(const ce_correction *correction, const ce_sights *sights, int begins) {
    Lanes observer[CE_STATE * (1 + CE_MOST_DEFLECTORS)], target[CE_STATE];
    load_lanes(sights->target, CE_STATE, target);
    load_lanes(sights->observer, CE_STATE * (begins ? 1 : 1 + correction->deflector_count), observer);
    if (begins) ce_begin(correction, sights, observer, target);
    else ce_continue(correction, sights, observer, target);
}

#ifdef CE_X86
__attribute__((target("avx2,fma")))
static void ce_step_avx2(const ce_correction *correction, const ce_sights *sights, int begins) {
    ce_step_lanes(correction, sights, begins);
}
#endif

/* Takes one step with each sight, sets its status, and leaves `sights` empty. */
static void ce_step(const ce_correction *correction, ce_sights *sights, int begins) {
    if (!sights->count) return;
    for (int lane = sights->count; lane < CE_SIGHTS; lane++) { /* these are read, but give no result */
        sights->observer[lane] = sights->observer[0], sights->target[lane] = sights->target[0];
        sights->arrival[lane] = sights->arrival[0], sights->departure[lane] = sights->departure[0];
    }
#ifdef CE_X86
    if (correction->level >= CE_AVX2) ce_step_avx2(correction, sights, begins);
    else
#endif
        ce_step_lanes(correction, sights, begins);
    sights->count = 0;
}
