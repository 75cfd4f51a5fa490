/* The values of series layers (spec/README.md). */
#include "ceph_private.h"

static const Wide TURN = {6.283185307179586, 2.4492935982947064e-16};

static double part_of_turn(double turns) { return turns - rint(turns); }

static uint64_t as_angle(double turns) { return (uint64_t)(int64_t)(part_of_turn(turns) * 0x1p63) << 1; }

static void find_phases(Series *layer, Wide x) {
    /* T_l and its derivatives, for this l and the one before; T_-1 is T_1. */
    Wide now = wide(1), before = x, twice_x = wide_add(x, x);
    double slope = 0, slope_before = 1, curve = 0, curve_before = 0;
    for (size_t n = 0; n < layer->phase_count; n++) layer->phases[n] = (Phase){{0, 0}, 0, {0, 0}};
    for (size_t l = 0; layer->phase_count > 0 && l < layer->phase_width; l++) {
        for (size_t n = 0; n < layer->phase_count; n++) {
            Phase *phase = &layer->phases[n];
            double coefficient = layer->phase_coefficients[n * layer->phase_width + l];
            phase->radians = wide_add(phase->radians, wide_multiply(now, wide(coefficient)));
            phase->rates[0] += coefficient * slope;
            phase->rates[1] += coefficient * curve;
        }
        Wide next = wide_subtract(wide_multiply(twice_x, now), before);
        double next_slope = twice_x.high * slope + 2 * now.high - slope_before;
        double next_curve = twice_x.high * curve + 4 * slope - curve_before;
        before = now, slope_before = slope, curve_before = curve;
        now = next, slope = next_slope, curve = next_curve;
    }
    for (size_t n = 0; n < layer->phase_count; n++) {
        Wide turns = wide_divide(layer->phases[n].radians, TURN);
        layer->phases[n].angle = as_angle(turns.high) + as_angle(turns.low);
    }
}

/* Term j's phase, within about a turn of zero, and its two derivatives. */
static void term_phase(const Series *layer, size_t j, Wide x, double phase[3]) {
    Wide turns = wide_multiply(wide(layer->cycles[j]), x);
    uint64_t angle = 0;
    phase[1] = TURN.high * layer->cycles[j];
    phase[2] = 0;
    for (size_t n = 0; n < layer->phase_count; n++) {
        int64_t multiplier = layer->multipliers[j * layer->phase_count + n];
        angle += (uint64_t)multiplier * layer->phases[n].angle;
        phase[1] += (double)multiplier * layer->phases[n].rates[0];
        phase[2] += (double)multiplier * layer->phases[n].rates[1];
    }
    phase[0] = TURN.high * (part_of_turn(turns.high) + turns.low + (double)as_signed(angle) * 0x1p-64);
}

static void accumulate(Wide *total, double term) {
    Wide sum = two_sum(total->high, term);
    *total = (Wide){sum.high, total->low + sum.low};
}

void ceph__add_series(Series *layer, Wide fraction, double length, int order, double sum[3][3]) {
    Wide x = wide_subtract(wide_add(fraction, fraction), wide(1)), total[3][2] = {{{0, 0}}};
    double basis[3][MAX_DEGREE + 1], (*coefficients)[2] = layer->amplitudes;
    ceph__chebyshev(x.high, layer->max_degree, order, basis);
    find_phases(layer, x);

    for (size_t j = 0; j < layer->terms; coefficients += layer->degrees[j++] + 1) {
        double phase[3], re[3] = {0}, im[3] = {0};
        for (int k = 0; k <= order; k++)
            for (int l = layer->degrees[j]; l >= k; l--) {
                re[k] += coefficients[l][0] * basis[k][l];
                im[k] += coefficients[l][1] * basis[k][l];
            }
        term_phase(layer, j, x, phase);
        /* With p for the phase, the factors of exp(ip) are A, A' + ip'A and A'' + 2ip'A' + (ip'' - p'p')A. */
        double rate = phase[1], cosine = cos(phase[0]), sine = sin(phase[0]);
        re[2] -= 2 * rate * im[1] + phase[2] * im[0] + rate * rate * re[0];
        im[2] += 2 * rate * re[1] + phase[2] * re[0] - rate * rate * im[0];
        re[1] -= rate * im[0];
        im[1] += rate * re[0];
        for (int k = 0; k <= order; k++) {
            accumulate(&total[k][0], re[k] * cosine - im[k] * sine);
            accumulate(&total[k][1], re[k] * sine + im[k] * cosine);
        }
    }

    double factor = 1;
    for (int k = 0; k <= order; k++, factor *= 2 / length)
        for (int part = 0; part < (layer->is_real ? 1 : 2); part++)
            sum[k][layer->component + part] += factor * (total[k][part].high + total[k][part].low);
}
