/* LARKS for one vector of comets. It converts them to Kustaanheimo–Stiefel (KS) variables, takes whole
 * steps, and then takes a shorter one that ends exactly at the stop. */

/* The limits only end an iteration that fails to converge. The tolerances are relative and tuned: tighter
 * ones cost more iterations. */
#define STOP_ITERATIONS 40
#define KEPLER_ITERATIONS 100
#define STOP_TOLERANCE 1e-13  /* of the last step's duration; a Keplerian drift covers what remains */
#define KEPLER_TOLERANCE 1e-7 /* Laguerre's iteration is cubic, so the next error is below rounding */

CE_INLINE TARGET POINT NAME(load_point)(ce_row *block, int lane, int first, VECTOR energy, VECTOR t) {
    POINT y = {.energy = energy, .t = t};
    EACH(i, 4) y.u[i] = ROW(first + i), y.U[i] = ROW(first + 4 + i);
    return y;
}
#define NODE NAME(load_point)(block, lane, CE_Y, ROW(CE_ENERGY), ALL(0.0))
#define VARIATION NAME(load_point)(block, lane, CE_VARIATION, ROW(CE_VARIATION + 8), ROW(CE_VARIATION + 9))

/* Store the variation `d`, scaled to unit length, in the lanes that are `kept`, and return its length. Each
 * component is measured against its typical size on an orbit of semi-axis CE_SIZE. */
CE_INLINE TARGET VECTOR NAME(keep_variation)(
    const ce_scheme *scheme, ce_row *block, int lane, const POINT *d, BITS kept) {
    const double per_mu = 1 / scheme->mu;
    const VECTOR a = ROW(CE_SIZE), per_a = 1 / a, energy = 2 * per_mu * a * d->energy;
    const VECTOR length = SQRT((DOT(d->u, d->u, 4) * per_a + DOT(d->U, d->U, 4) * per_mu) / 2 + energy * energy +
                               scheme->mu * per_a * per_a * per_a * d->t * d->t);
    const VECTOR parts[10] = {
        d->u[0], d->u[1], d->u[2], d->u[3], d->U[0], d->U[1], d->U[2], d->U[3], d->energy, d->t};
    const VECTOR scale = 1 / length;
    EACH(i, 10) ROW(CE_VARIATION + i) = WHERE(kept, parts[i] * scale, ROW(CE_VARIATION + i));
    return length;
}

/* The step of eq. 146 for the inverse semi-axis `per_a`, and the size that it was made for.
 *
 * The rule is for ellipses, and diverges toward a parabola. So it is applied to |a|, capped at twice the
 * reference, where the paper's sample ends. Further out, `larks_step` limits the step. */
CE_INLINE TARGET VECTOR NAME(step_rule)(const ce_scheme *scheme, VECTOR per_a, VECTOR energy, VECTOR *size) {
    const VECTOR a = *size = LESSER(1 / ABS(per_a), ALL(2 * scheme->reference));
    const VECTOR ratio = GREATER(a / scheme->reference, ALL(1.0));
    const VECTOR alpha = GREATER(LESSER(2 * scheme->mu / ABS(energy), 8 * a), 2 * a); /* eq. 26 */
    return 2 * PI * a * SQRT(a / scheme->mu) / (scheme->steps * ratio * ratio * ratio) * (2 / alpha);
}

/* The next step in fictitious time. It lasts `step` × u², which grows with the distance. So it is shortened
 * where it would last longer than any step does on a bound orbit of the reference size. */
CE_INLINE TARGET VECTOR NAME(larks_step)(const ce_scheme *scheme, VECTOR step, VECTOR u2) {
    const double longest = 5 * PI * scheme->reference * sqrt(scheme->reference / scheme->mu) / scheme->steps;
    return ANY(ABS(step) * u2 > longest) ? WHERE(ABS(step) * u2 > longest, SIGNED(longest / u2, step), step) : step;
}

static TARGET void NAME(larks_begin)(const ce_scheme *scheme, ce_row *block, int lane) {
    VECTOR r[3], v[3], u[4], U[4];
    EACH(i, 3) r[i] = ROW(CE_STATE + i), v[i] = ROW(CE_STATE + 3 + i);
    const VECTOR distance = SQRT(DOT(r, r, 3)), large = SQRT(distance + ABS(r[0])), zero = ALL(0.0);
    const VECTOR y = r[1] / large, z = r[2] / large; /* eqs 9 and 10 */
    u[0] = WHERE(r[0] >= 0, zero, -z), u[1] = WHERE(r[0] >= 0, large, y);
    u[2] = WHERE(r[0] >= 0, y, large), u[3] = WHERE(r[0] >= 0, z, zero);
    NAME(to_ks)(u, v, U);
    EACH(i, 4) ROW(CE_Y + i) = u[i], ROW(CE_Y + 4 + i) = U[i];

    FIELD f;
    NAME(field_at)(scheme, u, ROW(CE_T), &f);
    const VECTOR given = ROW(CE_ENERGY), gravity = scheme->mu / distance;
    const VECTOR energy = ROW(CE_ENERGY) = WHERE(given == given, given, gravity - DOT(v, v, 3) / 2 - f.H1);
    const VECTOR per_a = 2 * (energy + f.H1) / scheme->mu, span = ROW(CE_STOP) - ROW(CE_T);
    const VECTOR step = NAME(step_rule)(scheme, per_a, energy, &ROW(CE_SIZE));
    ROW(CE_STEP) = SIGNED(step, span);
    ROW(CE_STATUS) = ALL((double)CE_OK), ROW(CE_LEAST_Q) = ROW(CE_LEAST_Q_TIME) = ALL(NAN);
    ROW(CE_EXPECTED) = ABS(span) / (2 * step * WHERE(per_a > 0, ROW(CE_SIZE), ALL(scheme->reference))) + 2;
    if (!scheme->tangent) return;

    /* The variation leads to a neighbouring orbit at the same time, with its own energy. That of eq. 64
     * would break the constraint M = 0, and so lead to no real orbit. */
    POINT d = {.t = zero};
    VECTOR dr[3], dv[3], turned[4];
    EACH(i, 3) dr[i] = ROW(CE_TANGENT + i), dv[i] = ROW(CE_TANGENT + 3 + i);
    NAME(to_ks)(u, dr, d.u);
    EACH(i, 4) d.u[i] /= f.u2;
    NAME(to_ks)(u, dv, d.U);
    NAME(to_ks)(d.u, v, turned);
    EACH(i, 4) d.U[i] += turned[i];
    d.energy = -(DOT(v, dv, 3) + gravity / (distance * distance) * DOT(r, dr, 3) + DOT(f.w, dr, 3));
    ROW(CE_FIRST_LENGTH) = NAME(keep_variation)(scheme, block, lane, &d, ~(BITS){0});
}

CE_INLINE TARGET VECTOR NAME(time_left)(ce_row *block, int lane) {
    return (ROW(CE_STOP) - ROW(CE_T)) + (ROW(CE_STOP_LOW) - ROW(CE_T_LOW));
}

#include "larks_events.h"

static TARGET int NAME(larks_advance)(const ce_scheme *scheme, ce_row *block, int lane, int step_limit) {
    const int tangent = scheme->tangent;
    POINT y = NODE, d;
    FIELD f;
    BITS active = (BITS)(ROW(CE_STATUS) == (double)CE_OK);
    NAME(one_field)(scheme, y.u, ROW(CE_T), &f);
    for (; step_limit > 0; step_limit--) {
        const VECTOR h = WHERE(active, NAME(larks_step)(scheme, ROW(CE_STEP), f.u2), ALL(0.0)), t = ROW(CE_T);
        if (tangent) d = VARIATION;
        NAME(sbab)(scheme, &f, &y, tangent ? &d : NULL, t, h);
        if (scheme->events) active &= ~NAME(larks_events)(scheme, block, lane, &y, h, active);
        active &= (BITS)(SIGNED(NAME(time_left)(block, lane) - y.t, ROW(CE_STEP)) >= 0);
        if (!ANY(active)) return 0;
        EACH(i, 4) {
            ROW(CE_Y + i) = WHERE(active, y.u[i], ROW(CE_Y + i));
            ROW(CE_Y + 4 + i) = WHERE(active, y.U[i], ROW(CE_Y + 4 + i));
        }
        ROW(CE_ENERGY) = WHERE(active, y.energy, ROW(CE_ENERGY));
        ROW(CE_TAKEN) += WHERE(active, ALL(1.0), ALL(0.0));
        /* The time is kept in two parts: a perihelion passage may last a billionth of the time elapsed. */
        const VECTOR elapsed = WHERE(active, y.t, ALL(0.0)), sum = t + elapsed, part = sum - t;
        ROW(CE_T_LOW) += (t - (sum - part)) + (elapsed - part);
        ROW(CE_T) = sum;
        if (tangent) NAME(record_growth)(block, lane, NAME(keep_variation)(scheme, block, lane, &d, active), active);
    }
    return 1;
}

/* The fictitious time, of at most `reach`, in which Keplerian motion from `start` lasts `duration`.
 * It is found by Laguerre's iteration within a bracket, since that of section 4.2.3 is slow near perihelion. */
static __attribute__((noinline)) TARGET VECTOR NAME(kepler_time)(
    const POINT *start, VECTOR duration, VECTOR reach) {
    VECTOR near = ALL(0.0), far = SIGNED(reach, duration);
    VECTOR s = SIGNED(LESSER(ABS(duration) / DOT(start->u, start->u, 4), reach / 2), duration);
    BITS open = (BITS)(ABS(duration) > 0);
    for (int round = 0; round < KEPLER_ITERATIONS && ANY(open); round++) {
        POINT y = *start;
        y.t = ALL(0.0);
        NAME(drift)(&y, NULL, s);
        const VECTOR miss = y.t - duration, rate = DOT(y.u, y.u, 4), bend = 2 * DOT(y.u, y.U, 4);
        const BITS short_of = (BITS)(SIGNED(miss, duration) < 0);
        near = WHERE(short_of, s, near), far = WHERE(short_of, far, s);
        const VECTOR next = s - 5 * miss / (rate + SQRT(ABS(16 * rate * rate - 20 * miss * bend)));
        const BITS settled = (BITS)(ABS(next - s) <= KEPLER_TOLERANCE * ABS(s));
        s = WHERE(open, WHERE(settled | (BITS)((next - near) * (next - far) < 0), next, (near + far) / 2), s);
        open &= ~settled;
    }
    return s;
}

/* Find the length of a last step that ends at the stop. The state is then a continuous function of the stop.
 * The step to an event is known already, and more exactly than from its time. */
static TARGET void NAME(larks_finish)(const ce_scheme *scheme, ce_row *block, int lane) {
    const POINT node = NODE;
    const BITS timed = (BITS)(ROW(CE_STATUS) == (double)CE_OK);
    const VECTOR left = WHERE(timed, NAME(time_left)(block, lane), ALL(0.0));
    POINT y, d;
    FIELD at_node, f;
    NAME(one_field)(scheme, node.u, ROW(CE_T), &at_node);
    const VECTOR reach = 2 * ABS(NAME(larks_step)(scheme, ROW(CE_STEP), at_node.u2));
    VECTOR h = WHERE(timed, NAME(kepler_time)(&node, left, reach), ROW(CE_EVENT_STEP)), rest;
    BITS open;
    for (int round = 0; round < STOP_ITERATIONS; round++) {
        y = node, f = at_node;
        if (scheme->tangent) d = VARIATION;
        NAME(sbab)(scheme, &f, &y, scheme->tangent ? &d : NULL, ROW(CE_T), h);
        const VECTOR miss = WHERE(timed, left - y.t, ALL(0.0));
        rest = NAME(kepler_time)(&y, miss, reach);
        open = (BITS)(ABS(miss) > STOP_TOLERANCE * ABS(left));
        if (!ANY(open)) break;
        h = WHERE(open, h + rest, h);
    }
    NAME(drift)(&y, scheme->tangent ? &d : NULL, WHERE(open, ALL(NAN), rest));

    VECTOR v[3], dr[3], turned[3], dv[3];
    NAME(one_field)(scheme, y.u, ROW(CE_STOP), &f);
    NAME(from_ks)(y.u, y.U, v);
    EACH(i, 3) v[i] /= f.u2, ROW(CE_STATE + i) = f.r[i], ROW(CE_STATE + 3 + i) = v[i];
    if (!scheme->tangent) return;

    /* The neighbouring orbit ends the step d.t later, so move it back along its path to the same time. */
    const VECTOR du2 = 2 * DOT(y.u, d.u, 4), gravity = 8 * scheme->mu / (f.u2 * f.u2 * f.u2);
    NAME(from_ks)(y.u, d.u, dr);
    NAME(from_ks)(y.u, d.U, dv);
    NAME(from_ks)(d.u, y.U, turned);
    EACH(i, 3) {
        ROW(CE_TANGENT + i) = dr[i] - v[i] * d.t;
        ROW(CE_TANGENT + 3 + i) = (dv[i] + turned[i] - v[i] * du2) / f.u2 + (gravity * f.r[i] + f.w[i]) * d.t;
    }
}
