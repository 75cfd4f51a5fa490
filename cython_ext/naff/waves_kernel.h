/* The last samples, which do not fill a vector, are kept out of line so that the build is quick. */
static CE_COLD TARGET VECTOR NAME(load_last)(const double *row, ptrdiff_t count) {
    VECTOR last = ALL(0.0);
    memcpy(&last, row, count * sizeof *row);
    return last;
}

static CE_COLD TARGET void NAME(store_last)(double *row, ptrdiff_t count, VECTOR last) {
    memcpy(row, &last, count * sizeof *row);
}

/* The vector at `row + i`, with zeros past the row's end. A missing row holds `absent` throughout. */
CE_INLINE TARGET VECTOR NAME(load)(const double *row, ptrdiff_t i, ptrdiff_t count, double absent) {
    if (!row) return ALL(absent);
    if (CE_RARELY(i + LANES > count)) return NAME(load_last)(row + i, count - i);
    return AT(row + i);
}

CE_INLINE TARGET void NAME(take_from)(double *row, ptrdiff_t i, ptrdiff_t count, VECTOR amount) {
    if (!CE_RARELY(i + LANES > count)) AT(row + i) -= amount;
    else NAME(store_last)(row + i, count - i, NAME(load_last)(row + i, count - i) - amount);
}

CE_INLINE TARGET double NAME(total)(VECTOR vector) {
    double sum = 0;
    for (int lane = 0; lane < LANES; lane++) sum += LANE(vector, lane);
    return sum;
}

/* Sine and cosine of 2π cycles x, from place i on. The large part of the phase is an exact product. */
CE_INLINE TARGET void NAME(wave)(double cycles, const double *x, ptrdiff_t i, ptrdiff_t count, VECTOR *s, VECTOR *c) {
    const double rate = 2 * cycles, leading = ce_leading(rate);
    VECTOR high = NAME(load)(x, i, count, 0), low = NAME(load)(x + count, i, count, 0);
    VECTOR coarse = (high + TO_GRID) - TO_GRID;
    NAME(sincos)(leading * coarse, (rate - leading) * coarse + rate * ((high - coarse) + low), s, c);
}

/* The same at `size` places, into arrays. */
static TARGET void NAME(wave_table)(double cycles, const double *x, ptrdiff_t first, ptrdiff_t size, ptrdiff_t count,
                                    double *sines, double *cosines) {
    for (ptrdiff_t j = 0; j < size && first + j < count; j += LANES) {
        VECTOR s, c;
        NAME(wave)(cycles, x, first + j, count, &s, &c);
        AT(sines + j) = s, AT(cosines + j) = c;
    }
}

/* Add (a + ib) (c − is) x^m to the sums, for m = 0, 1, 2. */
CE_INLINE TARGET void NAME(add_moments)(VECTOR *sums, VECTOR a, VECTOR b, VECTOR s, VECTOR c, VECTOR x) {
    VECTOR along = a * c + b * s, across = b * c - a * s, square = x * x;
    sums[0] += along, sums[2] += along * x, sums[4] += along * square;
    sums[1] += across, sums[3] += across * x, sums[5] += across * square;
}

/* Σ weights z x^m exp(−2πi cycles x) for m = 0, 1, 2. With no rows, z is 1. */
static TARGET void NAME(wave_moments)(const Places *places, double cycles, const double *weights, const double *real,
                                      const double *imaginary, double *moments) {
    const ptrdiff_t count = places->count;
    VECTOR sums[6] = {0};
    for (ptrdiff_t i = 0; i < count; i += LANES) {
        VECTOR weight = NAME(load)(weights, i, count, 0), s, c;
        NAME(wave)(cycles, places->x, i, count, &s, &c);
        NAME(add_moments)(sums, weight * NAME(load)(real, i, count, 1), weight * NAME(load)(imaginary, i, count, 0),
                          s, c, NAME(load)(places->x, i, count, 0));
    }
    for (int part = 0; part < 6; part++) moments[part] = NAME(total)(sums[part]);
}

/* The same by tables. It leaves out the strays: the moments only guide the search, and eight digits will do. */
static TARGET void NAME(table_moments)(const Places *places, double cycles, const double *weights, const double *real,
                                       const double *imaginary, double *moments) {
    const ptrdiff_t count = places->count;
    double sines[RUN], cosines[RUN], run_sines[RUN], run_cosines[RUN];
    VECTOR sums[6] = {0};
    NAME(wave_table)(cycles, places->offsets, 0, RUN, RUN, sines, cosines);
    for (ptrdiff_t k = 0; k < places->runs; k++) {
        if (k % RUN == 0) NAME(wave_table)(cycles, places->starts, k, RUN, places->runs, run_sines, run_cosines);
        VECTOR own[6] = {0};
        for (ptrdiff_t j = 0, i = k * RUN; j < RUN && i < count; j += LANES, i += LANES) {
            VECTOR weight = NAME(load)(weights, i, count, 0);
            NAME(add_moments)(own, weight * NAME(load)(real, i, count, 1), weight * NAME(load)(imaginary, i, count, 0),
                              AT(sines + j), AT(cosines + j), places->starts[k] + AT(places->offsets + j));
        }
        const double s = run_sines[k % RUN], c = run_cosines[k % RUN];
        CE_UNROLL for (int m = 0; m < 6; m += 2)
            sums[m] += own[m] * c + own[m + 1] * s, sums[m + 1] += own[m + 1] * c - own[m] * s;
    }
    for (int part = 0; part < 6; part++) moments[part] = NAME(total)(sums[part]);
}

/* Take (a + ib) exp(2πi cycles x) from a signal, or only its real part if there is no `imaginary` row. */
static TARGET void NAME(subtract_wave)(const Places *places, double cycles, double a, double b, double *real,
                                       double *imaginary) {
    const ptrdiff_t count = places->count;
    for (ptrdiff_t i = 0; i < count; i += LANES) {
        VECTOR s, c;
        NAME(wave)(cycles, places->x, i, count, &s, &c);
        NAME(take_from)(real, i, count, a * c - b * s);
        if (imaginary) NAME(take_from)(imaginary, i, count, a * s + b * c);
    }
}

/* The same by tables, with the strays to first order. */
static TARGET void NAME(subtract_tables)(const Places *places, double cycles, double a, double b, double *real,
                                         double *imaginary) {
    const ptrdiff_t count = places->count;
    const double *strays = 2 * PI * fabs(cycles) * places->worst_stray > 1e-18 ? places->strays : NULL;
    double sines[RUN], cosines[RUN], run_sines[RUN], run_cosines[RUN];
    NAME(wave_table)(cycles, places->offsets, 0, RUN, RUN, sines, cosines);
    for (ptrdiff_t k = 0; k < places->runs; k++) {
        if (k % RUN == 0) NAME(wave_table)(cycles, places->starts, k, RUN, places->runs, run_sines, run_cosines);
        const double s = run_sines[k % RUN], c = run_cosines[k % RUN], p = a * c - b * s, q = a * s + b * c;
        for (ptrdiff_t j = 0, i = k * RUN; j < RUN && i < count; j += LANES, i += LANES) {
            VECTOR along = p * AT(cosines + j) - q * AT(sines + j), across = p * AT(sines + j) + q * AT(cosines + j);
            VECTOR angle = 2 * PI * cycles * NAME(load)(strays, i, count, 0);
            NAME(take_from)(real, i, count, along - angle * across);
            if (imaginary) NAME(take_from)(imaginary, i, count, across + angle * along);
        }
    }
}

/* Σ weights a b, where the weights may be missing. */
static TARGET double NAME(dot)(const double *weights, const double *a, const double *b, ptrdiff_t count) {
    VECTOR sum = ALL(0.0);
    double rest = 0;
    ptrdiff_t i = 0;
    for (; i + LANES <= count; i += LANES) {
        VECTOR product = AT(a + i) * AT(b + i);
        if (weights) product *= AT(weights + i);
        sum += product;
    }
    for (; i < count; i++) rest += (weights ? weights[i] : 1) * a[i] * b[i];
    return NAME(total)(sum) + rest;
}
