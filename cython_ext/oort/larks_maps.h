/* The three maps of LARKS and their tangents (Breiter et al. 2007, sections 2.2 and 2.3).
 *
 * The paper's length α is 2 throughout, since any value will do if the step scales with it.
 * Then r = u²/2, dt/ds = u²,
 * ω² = 2U* and M1 = u² H1, and eqs 51 and 54 hold as printed. */

#define POINT NAME(larks_point)
#define FIELD NAME(larks_field)

/* A point of the extended phase space, or a variation of one. A point's `t` counts from its step's start. */
typedef struct { VECTOR u[4], U[4], energy, t; } POINT;

/* The tide at a point: w = ∂H1/∂r, g = ∂H1/∂u, and the forces of eqs 37 and 38. */
typedef struct { VECTOR u2, g2_cos, g2_sin, r[3], w[3], H1, H1_t, g[4], F[4]; } FIELD;

/* From a Cartesian vector to a KS one, by the matrix of eq. 19. */
CE_INLINE TARGET void NAME(to_ks)(const VECTOR *u, const VECTOR *w, VECTOR *out) {
    out[0] = u[0] * w[0] + u[3] * w[1] - u[2] * w[2];
    out[1] = u[1] * w[0] + u[2] * w[1] + u[3] * w[2];
    out[2] = u[1] * w[1] - u[2] * w[0] - u[0] * w[2];
    out[3] = u[0] * w[1] - u[3] * w[0] + u[1] * w[2];
}

/* From a KS vector to a Cartesian one, by the transpose of that matrix (eqs 8 and 13). */
CE_INLINE TARGET void NAME(from_ks)(const VECTOR *u, const VECTOR *d, VECTOR *out) {
    out[0] = u[0] * d[0] + u[1] * d[1] - u[2] * d[2] - u[3] * d[3];
    out[1] = u[3] * d[0] + u[2] * d[1] + u[1] * d[2] + u[0] * d[3];
    out[2] = u[3] * d[1] - u[2] * d[0] - u[0] * d[2] + u[1] * d[3];
}

/* Stumpff's c0 to c5 at 4z from those at z. */
CE_INLINE TARGET void NAME(quadruple)(const VECTOR *c, VECTOR z, VECTOR *C) {
    C[5] = (c[5] + c[4] + c[3] * c[2]) / 16;
    C[4] = c[3] * (1 + c[1]) / 8;
    C[3] = (c[2] + c[0] * c[3]) / 4;
    C[2] = c[1] * c[1] / 2;
    C[1] = c[0] * c[1];
    C[0] = 1 - 4 * z * C[2];
}

/* c_k(z) = Σ (−z)^n / (2n + k)!: one form for ellipses, parabolas and hyperbolas. z is divided by 4
 * until the series is short, and `quadruple` then undoes that. */
CE_INLINE TARGET void NAME(stumpff)(VECTOR z, VECTOR *c) {
    VECTOR quarterings = ALL(0.0);
    int most = 0;
    for (; most < 32 && ANY(ABS(z) > 1); most++) {
        quarterings += WHERE(ABS(z) > 1, ALL(1.0), ALL(0.0));
        z = WHERE(ABS(z) > 1, z / 4, z);
    }
    static const double inverse_factorials[] = {
        1 / 355687428096e3, 1 / 20922789888e3, 1 / 1307674368e3, 1 / 87178291200., 1 / 6227020800.,
        1 / 479001600., 1 / 39916800., 1 / 3628800., 1 / 362880., 1 / 40320., 1 / 5040., 1 / 720.,
        1 / 120., 1 / 24., 1 / 6., 1 / 2., 1, 1};
    VECTOR terms[18] = {ALL(inverse_factorials[0]), ALL(inverse_factorials[1])};
    _Pragma("GCC unroll 16") for (int k = 2; k < 18; k++) terms[k] = inverse_factorials[k] - z * terms[k - 2];
    EACH(k, 6) c[k] = terms[17 - k];
    for (; most > 0; most--) {
        VECTOR C[6];
        NAME(quadruple)(c, z, C);
        EACH(k, 6) c[k] = WHERE(quarterings >= (double)most, C[k], c[k]);
        z = WHERE(quarterings >= (double)most, 4 * z, z);
    }
}

/* Keplerian motion over the fictitious time h (eqs 27 to 31), and its tangent (eqs 56 to 59) unless
 * `d` is NULL. The printed forms lose their digits near a parabola, so these use Stumpff's functions. */
CE_INLINE TARGET void NAME(drift)(POINT *y, POINT *d, VECTOR h) {
    const VECTOR z = 2 * y->energy * h * h;
    const VECTOR uu = DOT(y->u, y->u, 4), uU = DOT(y->u, y->U, 4), UU = DOT(y->U, y->U, 4);
    VECTOR c[6], C[6];
    NAME(stumpff)(z, c);
    NAME(quadruple)(c, z, C);
    const VECTOR f = h * c[1], g = -2 * y->energy * f;
    if (d) {
        const VECTOR dz = 2 * h * h * d->energy, dc0 = -c[1] / 2 * dz, df = h * (c[3] - c[2]) / 2 * dz;
        const VECTOR dg = -2 * (d->energy * f + y->energy * df);
        d->t += h * (DOT(y->u, d->u, 4) * (1 + C[1]) + uu * (C[3] - C[2]) * dz +
                     2 * h * ((DOT(y->u, d->U, 4) + DOT(y->U, d->u, 4)) * C[2] + uU * (4 * C[4] - 2 * C[3]) * dz) +
                     4 * h * h * (DOT(y->U, d->U, 4) * C[3] + UU * (3 * C[5] - C[4]) * dz));
        EACH(i, 4) {
            const VECTOR du = d->u[i], dU = d->U[i];
            d->u[i] = c[0] * du + f * dU + dc0 * y->u[i] + df * y->U[i];
            d->U[i] = g * du + c[0] * dU + dg * y->u[i] + dc0 * y->U[i];
        }
    }
    y->t += h * (uu * (1 + C[1]) / 2 + 2 * h * (uU * C[2] + h * UU * C[3]));
    /* Add increments. Multiplying by a rounded c0 would change the energy in the same sense at every step. */
    const VECTOR shrink = z * c[2];
    EACH(i, 4) {
        const VECTOR u = y->u[i], U = y->U[i];
        y->u[i] = u + (f * U - shrink * u);
        y->U[i] = U + (g * u - shrink * U);
    }
}

/* ∂H1/∂r at any r, at the time of `field` (eq. 39). */
CE_INLINE TARGET void NAME(tide)(const ce_scheme *scheme, const FIELD *field, const VECTOR *r, VECTOR *w) {
    w[0] = -(r[0] * field->g2_cos + r[1] * field->g2_sin);
    w[1] = r[1] * field->g2_cos - r[0] * field->g2_sin;
    w[2] = r[2] * scheme->g3;
}

CE_INLINE TARGET void NAME(field_at)(const ce_scheme *scheme, const VECTOR *u, VECTOR t, FIELD *f) {
    SINCOS(2 * scheme->omega * t, &f->g2_sin, &f->g2_cos);
    f->g2_sin *= scheme->g2, f->g2_cos *= scheme->g2;
    f->u2 = DOT(u, u, 4);
    f->r[0] = (u[0] * u[0] + u[1] * u[1] - u[2] * u[2] - u[3] * u[3]) / 2;
    f->r[1] = u[1] * u[2] + u[0] * u[3];
    f->r[2] = u[1] * u[3] - u[0] * u[2];
    NAME(tide)(scheme, f, f->r, f->w);
    f->H1 = DOT(f->r, f->w, 3) / 2;
    f->H1_t = scheme->omega * (f->r[1] * f->w[0] - f->r[0] * f->w[1]);
    NAME(to_ks)(u, f->w, f->g);
    EACH(i, 4) f->F[i] = 2 * f->H1 * u[i] + f->u2 * f->g[i];
}

/* The same, for callers that need it once for many steps. */
OUT_OF_LINE TARGET void NAME(one_field)(const ce_scheme *scheme, const VECTOR *u, VECTOR t, FIELD *restrict f) {
    NAME(field_at)(scheme, u, t, f);
}

/* The Hessian of M1 in u and t, times (du, dt) (eqs 50 to 55 and 61 to 63): four components in P, and
 * the fifth returned. The product is far cheaper than the matrix. */
CE_INLINE TARGET VECTOR NAME(hessian_times)(
    const ce_scheme *scheme, const VECTOR *u, const FIELD *f, const VECTOR *du, VECTOR dt, VECTOR *P) {
    const double spin = 2 * scheme->omega;
    const VECTOR w_t[2] = {-spin * f->w[1], spin * f->w[0]}, du2 = 2 * DOT(u, du, 4);
    VECTOR dr[3], dw[3], turned[4], stretched[4];
    NAME(from_ks)(u, du, dr);
    NAME(tide)(scheme, f, dr, dw);
    EACH(i, 2) dw[i] += w_t[i] * dt;
    NAME(to_ks)(du, f->w, turned);
    NAME(to_ks)(u, dw, stretched);
    const VECTOR dH1 = DOT(f->w, dr, 3) + f->H1_t * dt;
    EACH(i, 4) P[i] = 2 * (dH1 * u[i] + f->H1 * du[i]) + du2 * f->g[i] + f->u2 * (turned[i] + stretched[i]);
    return du2 * f->H1_t + f->u2 * (DOT(w_t, dr, 2) - spin * spin / 2 * DOT(f->r, f->w, 2) * dt);
}

/* The tide's kick (eq. 36), and its tangent (eq. 60) unless `d` is NULL. */
CE_INLINE TARGET void NAME(kick)(const ce_scheme *scheme, const FIELD *f, POINT *y, POINT *d, VECTOR h) {
    EACH(i, 4) y->U[i] -= h * f->F[i];
    y->energy -= h * f->u2 * f->H1_t;
    if (d) {
        VECTOR P[4];
        d->energy -= h * NAME(hessian_times)(scheme, y->u, f, d->u, d->t, P);
        EACH(i, 4) d->U[i] -= h * P[i];
    }
}

/* The corrector (eq. 47) of a step h. As in eq. 67, the tangent ignores it. */
CE_INLINE TARGET void NAME(correct)(const ce_scheme *scheme, const FIELD *f, POINT *y, VECTOR h) {
    const VECTOR weight = scheme->corrector * h * h * h;
    VECTOR P[4];
    y->energy += weight * NAME(hessian_times)(scheme, y->u, f, f->F, ALL(0.0), P);
    EACH(i, 4) y->U[i] += weight * P[i];
}

/* One step from the time t (eq. 65). `f` holds the field at `y`, before and after. Kick and
 * corrector commute. */
OUT_OF_LINE TARGET void NAME(sbab)(
    const ce_scheme *restrict scheme, FIELD *restrict f, POINT *restrict y, POINT *restrict d, VECTOR t, VECTOR h) {
    y->t = ALL(0.0);
    for (int stage = 0;; stage++) {
        NAME(kick)(scheme, f, y, d, scheme->kicks[stage] * h);
        if (scheme->corrector && (stage == 0 || stage == scheme->stages)) NAME(correct)(scheme, f, y, h);
        if (stage == scheme->stages) return;
        NAME(drift)(y, d, scheme->drifts[stage] * h);
        NAME(field_at)(scheme, y->u, t + y->t, f);
    }
}
