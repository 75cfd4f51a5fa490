/* LARKS's events: perihelia, and escape past a distance. They are sought within each step, and do not change
 * the steps. As r = u²/2, the distance grows at the rate u·U in fictitious time, and an apsis is a zero of that. */

#define EVENT_ITERATIONS 60  /* enough for bisection alone */
#define EVENT_TOLERANCE 1e-8 /* of a step; Newton's next error is then below rounding */
/* A comet starts at an apsis if its velocity is within this angle of the transverse. Tuned: it must exceed the
 * rounding of a state, so that a comet which was stopped at one perihelion can go on to the next. */
#define APSIS_RADIANS 1e-9

/* A place within a step: the fictitious time and the years since its node, and the distance from the Sun. */
typedef struct { VECTOR s, t, r; } NAME(larks_place);
#define PLACE NAME(larks_place)

/* u·U. Never inlined, so that its sign at a node is the same for the steps on both sides. */
OUT_OF_LINE TARGET VECTOR NAME(radial_rate)(const POINT *y) { return DOT(y->u, y->U, 4); }

/* Where, within the fictitious time `far` of the node, u·U is 0 if `apsis`, or else r is `stop_r`. The excess
 * over that is `first` at the node and `last` at `far`. Newton's iteration on the step's length, within a bracket. */
OUT_OF_LINE TARGET PLACE NAME(locate)(
    const ce_scheme *scheme, const POINT *node, VECTOR t, VECTOR far, VECTOR first, VECTOR last, int apsis, BITS open) {
    const VECTOR zero = ALL(0.0), tolerance = EVENT_TOLERANCE * ABS(far);
    VECTOR near = zero, s = WHERE(open, far * first / (first - last), zero);
    PLACE found = {zero, zero, zero};
    FIELD at_node;
    NAME(one_field)(scheme, node->u, t, &at_node);
    for (int round = 0; round < EVENT_ITERATIONS && ANY(open); round++) {
        POINT y = *node;
        FIELD f = at_node;
        NAME(sbab)(scheme, &f, &y, NULL, t, s);
        const VECTOR rate = DOT(y.u, y.U, 4), bend = DOT(y.U, y.U, 4) - 2 * y.energy * f.u2 - DOT(y.u, f.F, 4);
        VECTOR excess = f.u2 / 2 - scheme->stop_r, slope = rate;
        if (apsis) excess = rate, slope = bend;
        const VECTOR newton = -excess / slope;
        const BITS short_of = (BITS)(SIGNED(excess, first) > 0), settled = (BITS)(ABS(newton) <= tolerance);
        const VECTOR rest = WHERE(settled, newton, zero), next = s + newton;
        found.s = WHERE(open, s + rest, found.s), found.t = WHERE(open, y.t + f.u2 * rest, found.t);
        found.r = WHERE(open, f.u2 / 2 + rest * (rate + rest * bend / 2), found.r);
        near = WHERE(short_of, s, near), far = WHERE(short_of, far, s);
        open &= ~settled;
        s = WHERE(open, WHERE((next - near) * (next - far) < 0, next, (near + far) / 2), zero);
    }
    return found;
}

/* Look for events in the step h from the node to `next`, as far as the stop. Returns the comets that one stops.
 * A step that passes the stop is taken again for a later stop, and what it finds twice does no harm. */
OUT_OF_LINE TARGET BITS NAME(larks_events)(
    const ce_scheme *scheme, ce_row *block, int lane, const POINT *next, VECTOR h, BITS active) {
    const POINT node = NODE;
    const VECTOR t = ROW(CE_T), left = NAME(time_left)(block, lane), zero = ALL(0.0);
    const VECTOR r = DOT(node.u, node.u, 4) / 2, next_r = DOT(next->u, next->u, 4) / 2;
    const VECTOR rate = NAME(radial_rate)(&node), next_rate = NAME(radial_rate)(next);
    const BITS inward = (BITS)(SIGNED(rate, h) < 0), ends_inward = (BITS)(SIGNED(next_rate, h) < 0);
    const BITS outside = active & (BITS)(r >= scheme->stop_r); /* only at the start */
    const BITS starts_at_apsis = (BITS)(ROW(CE_TAKEN) == 0) &
                                 (BITS)(rate * rate < 2 * APSIS_RADIANS * APSIS_RADIANS * r * DOT(node.U, node.U, 4));
    BITS perihelion = active & ~outside & inward & ~ends_inward & ~starts_at_apsis;
    /* A comet may pass `stop_r` and return within one step. Its aphelion is sought if twice its rate gets there. */
    const BITS aphelion = active & ~outside & ~inward & ends_inward & (BITS)(r + 2 * rate * h >= scheme->stop_r);
    if (!ANY(perihelion | aphelion | (active & (BITS)(next_r >= scheme->stop_r)) | outside)) return (BITS){0};

    const PLACE apsis = NAME(locate)(scheme, &node, t, h, rate, next_rate, 1, perihelion | aphelion);
    perihelion &= (BITS)(SIGNED(left - apsis.t, h) >= 0);
    const BITS nearest = perihelion & ~(BITS)(apsis.r >= ROW(CE_LEAST_Q)); /* as it is if that is NaN */
    const BITS near = perihelion & (BITS)(apsis.r < scheme->stop_q);
    ROW(CE_LEAST_Q) = WHERE(nearest, apsis.r, ROW(CE_LEAST_Q));
    ROW(CE_LEAST_Q_TIME) = WHERE(nearest, t + (ROW(CE_T_LOW) + apsis.t), ROW(CE_LEAST_Q_TIME));

    const VECTOR far = WHERE(aphelion, apsis.s, h), beyond = WHERE(aphelion, apsis.r, next_r) - scheme->stop_r;
    BITS escaped = active & ~outside & ~near & (BITS)(beyond >= 0);
    PLACE crossing = {zero, zero, zero};
    if (ANY(escaped)) crossing = NAME(locate)(scheme, &node, t, far, r - scheme->stop_r, beyond, 0, escaped);
    escaped = outside | (escaped & (BITS)(SIGNED(left - crossing.t, h) >= 0));

    const BITS stopped = near | escaped;
    ROW(CE_STATUS) = WHERE(stopped, WHERE(near, ALL((double)CE_PERIHELION), ALL((double)CE_ESCAPED)), ROW(CE_STATUS));
    ROW(CE_EVENT_STEP) = WHERE(stopped, WHERE(near, apsis.s, crossing.s), ROW(CE_EVENT_STEP));
    ROW(CE_STOP) = WHERE(stopped, t + (ROW(CE_T_LOW) + WHERE(near, apsis.t, crossing.t)), ROW(CE_STOP));
    return stopped;
}
