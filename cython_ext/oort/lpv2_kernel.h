/* LPV2 (Breiter et al. 2007, section 3). Each stage runs over the whole block before the next, so that
 * the processor overlaps their long chains of dependent arithmetic. */

#define SEMI_AXIS ROW(CE_SEMI_AXIS)
#define MEAN_ANOMALY ROW(CE_MEAN_ANOMALY)
#define PER_MOTION ROW(CE_PER_MOTION)

CE_INLINE TARGET void NAME(cross)(const VECTOR *a, const VECTOR *b, VECTOR *out) {
    EACH(i, 3) out[i] = a[(i + 1) % 3] * b[(i + 2) % 3] - a[(i + 2) % 3] * b[(i + 1) % 3];
}

CE_INLINE TARGET void NAME(turn)(VECTOR *x, VECTOR *y, VECTOR sine, VECTOR cosine) {
    const VECTOR old = *x;
    *x = cosine * old - sine * *y, *y = cosine * *y + sine * old;
}

/* Turn the pair of vectors in the rows from `first` about z. */
CE_INLINE TARGET void NAME(turn_pair)(ce_row *block, int lane, int first, VECTOR sine, VECTOR cosine) {
    EACH(i, 2) NAME(turn)(&ROW(first + 3 * i), &ROW(first + 3 * i + 1), sine, cosine);
}

/* The angle of a unit vector: a guess within 0.072, and the arcsine of what remains. */
CE_INLINE TARGET VECTOR NAME(angle)(VECTOR sine, VECTOR cosine) {
    const VECTOR guess = SIGNED(PI / 2 * (1 - cosine / (ABS(cosine) + ABS(sine))), sine);
    VECTOR s, c;
    SINCOS(guess, &s, &c);
    const VECTOR d = sine * c - cosine * s, x = d * d;
    return guess + d * (1 + x * (1 / 6. + x * (3 / 40. + x * (15 / 336. + x * (105 / 3456. + x * (63 / 2816.))))));
}

/* x^(2/3) to 1e-9: Newton's iteration for x^(−1/3), from a third of the exponent. */
CE_INLINE TARGET VECTOR NAME(two_thirds_power)(VECTOR x) {
    VECTOR y = (VECTOR)(0x553ef0ff289dd796 - ((BITS)x >> 32) * 0x55555555);
    EACH(round, 3) y *= 4 / 3. - x * (1 / 3.) * y * (y * y);
    return x * y;
}

/* Markley (1995) replaces Kepler's equation by a cubic, for M in [0, π]. `cube` is in Cardano's formula. */
typedef struct { VECTOR d, q, q2, r, cube; } NAME(cubic);

CE_INLINE TARGET NAME(cubic) NAME(kepler_cubic)(VECTOR M, VECTOR e, VECTOR one_less_e) {
    const VECTOR alpha = (3 * PI * PI + 1.6 * PI * (PI - M) / (1 + e)) * (1 / (PI * PI - 6));
    const VECTOR d = 3 * one_less_e + alpha * e, q = 2 * alpha * d * one_less_e - M * M;
    const VECTOR r = (3 * alpha * d * (d - one_less_e) + M * M) * M;
    return (NAME(cubic)){d, q, q * q, r, r + SQRT(q * q * q + r * r)};
}

/* Its root, which is the eccentric anomaly to 3e-4. */
CE_INLINE TARGET VECTOR NAME(anomaly_guess)(const NAME(cubic) *cubic, VECTOR M) {
    const VECTOR w = NAME(two_thirds_power)(cubic->cube), below = w * w + w * cubic->q + cubic->q2;
    return (2 * cubic->r * w + M * below) / (below * cubic->d);
}

/* The eccentric anomaly's sine, and 1 − cosine, after Markley's correction of order five to the guess E.
 * s and c are the sine and cosine of E / 2. */
CE_INLINE TARGET void NAME(anomaly)(
    VECTOR E, VECTOR s, VECTOR c, VECTOR M, VECTOR e, VECTOR one_less_e, VECTOR *sine, VECTOR *versine) {
    const VECTOR S = 2 * s * c, V = 2 * s * s;
    const VECTOR f0 = E - e * S - M, f1 = one_less_e + e * V, f2 = e * S / 2, f3 = (1 - f1) * (1 / 6.);
    VECTOR d = f0 * f1 / (f0 * f2 - f1 * f1);
    d = -f0 / (f1 + d * (f2 + d * f3));
    d = -f0 / (f1 + d * (f2 + d * (f3 - d * f2 * (1 / 12.))));
    const VECTOR ds = d - d * d * d * (1 / 6.), dv = d * d * (0.5 - d * d * (1 / 24.));
    *sine = S + (1 - V) * ds - S * dv;
    *versine = V + (1 - V) * dv + S * ds;
}

/* Scale the variation to unit length in the lanes that are `kept`, and return its length. */
CE_INLINE TARGET VECTOR NAME(normalise)(ce_row *block, int lane, BITS kept) {
    VECTOR d[6];
    EACH(i, 6) d[i] = ROW(CE_VARIATION + i);
    const VECTOR length = SQRT(DOT(d, d, 6)), scale = WHERE(kept, 1 / length, ALL(1.0));
    EACH(i, 6) ROW(CE_VARIATION + i) = d[i] * scale;
    return length;
}

/* Osculating elements stand in for mean ones, as in the paper. */
static TARGET void NAME(lpv2_begin)(const ce_scheme *scheme, ce_row *block, int count) {
    const double per_mu = 1 / scheme->mu, per_root_mu = sqrt(per_mu);
    ce_row kept[2] __attribute__((aligned(64)));
    EACH_VECTOR {
        VECTOR r[3], v[3], h[3];
        EACH(i, 3) r[i] = ROW(CE_STATE + i), v[i] = ROW(CE_STATE + 3 + i);
        const VECTOR distance = SQRT(DOT(r, r, 3)), per_r = 1 / distance;
        const VECTOR per_a = 2 * per_r - DOT(v, v, 3) * per_mu, a = SEMI_AXIS = 1 / per_a;
        const VECTOR per_momentum = SQRT(per_a) * per_root_mu, root_a_per_mu = a * per_momentum;
        const VECTOR e_sin = DOT(r, v, 3) * per_momentum;
        const VECTOR e_cos = 1 - distance * per_a + 1e-50; /* the last term gives a circle a perihelion */
        NAME(cross)(r, v, h);
        EACH(i, 3) {
            ROW(CE_Y + i) = h[i] * per_momentum;
            ROW(CE_Y + 3 + i) = e_cos * per_r * r[i] - e_sin * root_a_per_mu * v[i];
        }
        PER_MOTION = a * root_a_per_mu;
        *(VECTOR *)&kept[0][lane] = e_sin, *(VECTOR *)&kept[1][lane] = e_cos;
    }
    EACH_VECTOR {
        const VECTOR e_sin = *(VECTOR *)&kept[0][lane], e_cos = *(VECTOR *)&kept[1][lane];
        const VECTOR per_e = 1 / SQRT(e_sin * e_sin + e_cos * e_cos);
        const VECTOR span = ROW(CE_STOP) - ROW(CE_T), swept = span / PER_MOTION;
        MEAN_ANOMALY = NAME(angle)(e_sin * per_e, e_cos * per_e) - e_sin + swept; /* at the stop */
        /* The number of steps is rounded up, unless it exceeds a whole number by round-off alone. */
        const VECTOR steps = (ABS(swept) * (scheme->steps / (2 * PI)) + (0.5 - CE_STEP_EXCESS) + TO_WHOLE) - TO_WHOLE;
        ROW(CE_EXPECTED) = WHERE(steps < 1, ALL(1.0), steps) + 0 * PER_MOTION; /* NaN for an open orbit */
        ROW(CE_STEP) = span / ROW(CE_EXPECTED);
    }
    EACH_VECTOR {
        VECTOR sine, cosine;
        if (!scheme->tangent && !ANY(ROW(CE_T) != 0)) continue; /* the frames coincide at t = 0 */
        SINCOS(-scheme->omega * ROW(CE_T), &sine, &cosine);
        NAME(turn_pair)(block, lane, CE_Y, sine, cosine);
        if (!scheme->tangent) continue;
        EACH(i, 6) ROW(CE_VARIATION + i) = ROW(CE_TANGENT + i);
        NAME(turn_pair)(block, lane, CE_VARIATION, sine, cosine);
        ROW(CE_FIRST_LENGTH) = NAME(normalise)(block, lane, ~(BITS){0});
    }
}

/* Ψ_i over `weight` times the time `dt` (eqs 111, 121 and 131), and its tangent (eq. 134). H_i turns h and
 * e about axis i by β; E_i turns each into the other by γ. */
CE_INLINE TARGET void NAME(lpv2_map)(
    const ce_scheme *scheme, ce_row *block, int count, const double *dt, double weight, const int i) {
    const int j = (i + 1) % 3, k = (i + 2) % 3;
    const double g2 = weight * scheme->g2, g3 = weight * scheme->g3;
    const double per_h = i == 0 ? (g3 + g2) / 2 : i == 1 ? (g3 - g2) / 2 : 0;
    const double per_e = 2.5 * (i == 0 ? -g2 : i == 1 ? g2 : g3);
    EACH_VECTOR {
        const VECTOR time = *(const VECTOR *)&dt[lane], tau = time * PER_MOTION;
        VECTOR sin_beta, cos_beta, sin_gamma, cos_gamma, y[2][6];
        SINCOS(i == 2 ? -weight * scheme->omega * time : per_h * tau * ROW(CE_Y + i), &sin_beta, &cos_beta);
        SINCOS(per_e * tau * ROW(CE_Y + 3 + i), &sin_gamma, &cos_gamma);
        EACH(part, 2) {
            const int first = part ? CE_VARIATION : CE_Y;
            VECTOR *h = y[part], *e = h + 3;
            if (part && !scheme->tangent) break;
            EACH(n, 6) h[n] = ROW(first + n);
            NAME(turn)(&h[j], &h[k], sin_beta, cos_beta), NAME(turn)(&e[j], &e[k], sin_beta, cos_beta);
            NAME(turn)(&h[j], &e[k], sin_gamma, cos_gamma), NAME(turn)(&e[j], &h[k], sin_gamma, cos_gamma);
            if (part) {
                const VECTOR d_beta = per_h * tau * h[i], d_gamma = per_e * tau * e[i], *H = y[0], *E = H + 3;
                h[j] -= d_beta * H[k] + d_gamma * E[k], h[k] += d_beta * H[j] + d_gamma * E[j];
                e[j] -= d_beta * E[k] + d_gamma * H[k], e[k] += d_beta * E[j] + d_gamma * H[j];
            }
            ROW(first + j) = h[j], ROW(first + k) = h[k], ROW(first + 3 + j) = e[j], ROW(first + 3 + k) = e[k];
        }
    }
}

/* Ψ_1 and Ψ_2 come twice in a step. One copy of each halves the time that they take to compile. */
OUT_OF_LINE TARGET void NAME(lpv2_map_x)(
    const ce_scheme *restrict scheme, ce_row *restrict block, int count, const double *restrict dt, double weight) {
    NAME(lpv2_map)(scheme, block, count, dt, weight, 0);
}

OUT_OF_LINE TARGET void NAME(lpv2_map_y)(
    const ce_scheme *restrict scheme, ce_row *restrict block, int count, const double *restrict dt, double weight) {
    NAME(lpv2_map)(scheme, block, count, dt, weight, 1);
}

/* Eq. 141, composed by the weights of `drifts`. A comet that has arrived takes steps of no length. */
static TARGET int NAME(lpv2_advance)(const ce_scheme *scheme, ce_row *block, int count, int step_limit) {
    ce_row dt __attribute__((aligned(64)));
    for (; step_limit > 0; step_limit--) {
        BITS any = {0};
        EACH_VECTOR {
            const BITS active = (BITS)(ROW(CE_TAKEN) < ROW(CE_EXPECTED));
            *(VECTOR *)&dt[lane] = WHERE(active, ROW(CE_STEP), ALL(0.0));
            any |= active;
        }
        if (!ANY(any)) return 0;
        for (int stage = 0; stage < scheme->stages; stage++) {
            const double weight = scheme->drifts[stage];
            NAME(lpv2_map_x)(scheme, block, count, dt, weight / 2);
            NAME(lpv2_map_y)(scheme, block, count, dt, weight / 2);
            NAME(lpv2_map)(scheme, block, count, dt, weight, 2);
            NAME(lpv2_map_y)(scheme, block, count, dt, weight / 2);
            NAME(lpv2_map_x)(scheme, block, count, dt, weight / 2);
        }
        EACH_VECTOR {
            const BITS active = (BITS)(ROW(CE_TAKEN) < ROW(CE_EXPECTED));
            ROW(CE_TAKEN) += WHERE(active, ALL(1.0), ALL(0.0));
            if (scheme->tangent) NAME(record_growth)(block, lane, NAME(normalise)(block, lane, active), active);
        }
    }
    return 1;
}

/* From h and e to a state. Averaging loses the place on the orbit, so the mean anomaly is taken to have
 * advanced at its Keplerian rate. */
static TARGET void NAME(lpv2_finish)(const ce_scheme *scheme, ce_row *block, int count) {
    enum { ECCENTRICITY, ONE_LESS_E, GUESS, HALF_SINE, HALF_COSINE, SINE, VERSINE };
    ce_row kept[VERSINE + 1] __attribute__((aligned(64)));
    NAME(cubic) cubics[CE_BLOCK_COMETS / LANES];
#define KEPT(row) (*(VECTOR *)&kept[row][lane])
    EACH_VECTOR {
        VECTOR sine, cosine, y[6];
        SINCOS(scheme->omega * ROW(CE_STOP), &sine, &cosine);
        NAME(turn_pair)(block, lane, CE_Y, sine, cosine);
        if (scheme->tangent) {
            EACH(i, 6) ROW(CE_TANGENT + i) = ROW(CE_VARIATION + i);
            NAME(turn_pair)(block, lane, CE_TANGENT, sine, cosine);
        }
        EACH(i, 6) y[i] = ROW(CE_Y + i);
        KEPT(ECCENTRICITY) = SQRT(DOT(y + 3, y + 3, 3));
        KEPT(ONE_LESS_E) = DOT(y, y, 3) / (1 + KEPT(ECCENTRICITY));
        MEAN_ANOMALY -= 2 * PI * ((MEAN_ANOMALY * (0.5 / PI) + TO_WHOLE) - TO_WHOLE);
    }
    EACH_VECTOR cubics[lane / LANES] = NAME(kepler_cubic)(ABS(MEAN_ANOMALY), KEPT(ECCENTRICITY), KEPT(ONE_LESS_E));
    EACH_VECTOR KEPT(GUESS) = NAME(anomaly_guess)(&cubics[lane / LANES], ABS(MEAN_ANOMALY));
    EACH_VECTOR SINCOS(KEPT(GUESS) / 2, &KEPT(HALF_SINE), &KEPT(HALF_COSINE));
    EACH_VECTOR NAME(anomaly)(KEPT(GUESS), KEPT(HALF_SINE), KEPT(HALF_COSINE), ABS(MEAN_ANOMALY),
                              KEPT(ECCENTRICITY), KEPT(ONE_LESS_E), &KEPT(SINE), &KEPT(VERSINE));
    EACH_VECTOR {
        const VECTOR e = KEPT(ECCENTRICITY), per_e = 1 / e, a = SEMI_AXIS;
        const VECTOR sine = SIGNED(KEPT(SINE), MEAN_ANOMALY), versine = KEPT(VERSINE);
        const VECTOR speed = a / (PER_MOTION * (KEPT(ONE_LESS_E) + e * versine));
        VECTOR h[3], apse[3], side[3];
        EACH(i, 3) h[i] = ROW(CE_Y + i), apse[i] = ROW(CE_Y + 3 + i) * per_e;
        NAME(cross)(h, apse, side);
        EACH(i, 3) {
            ROW(CE_STATE + i) = a * ((KEPT(ONE_LESS_E) - versine) * apse[i] + sine * side[i]);
            ROW(CE_STATE + 3 + i) = speed * ((1 - versine) * side[i] - sine * apse[i]);
        }
    }
}
