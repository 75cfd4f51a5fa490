/* Integrates point masses about a first body that may be oblate, for integrations.py.
 *
 * The method is Yoshida's composition of leapfrogs of order 6 (Phys. Lett. A 150, 262, solution A). States are
 * summed with Kahan's compensation, so that round-off does not wander by more than the tolerances in 30,000 years.
 */
#include <math.h>

enum { MOST_BODIES = 8, STAGES = 7 };
#define W1 -1.17767998417887
#define W2 0.235573213359357
#define W3 0.784513610477560
static const double WEIGHTS[STAGES + 1] = {W3, W2, W1, 1 - 2 * (W1 + W2 + W3), W1, W2, W3, 0};

/* A position and a velocity, each the sum of two parts. */
typedef struct {
    double high[6], low[6];
} State;

static inline void add(State* state, int k, double change) {
    double rest = state->low[k] + change, sum = state->high[k] + rest;
    state->low[k] = rest - (sum - state->high[k]);
    state->high[k] = sum;
}

static inline double apart(const State* to, const State* from, int k) {
    return (to->high[k] - from->high[k]) + (to->low[k] - from->low[k]);
}

/* `oblateness` is J2 R² of the first body, about the unit vector `pole`. */
static void accelerate(int count, const double* gm, double oblateness, const double* pole, const State* state,
                       double (*out)[3]) {
    for (int i = 0; i < count; i++) out[i][0] = out[i][1] = out[i][2] = 0;
    for (int i = 0; i < count; i++)
        for (int j = i + 1; j < count; j++) {
            double d[3], square = 0, height = 0;
            for (int k = 0; k < 3; k++) {
                d[k] = apart(state + j, state + i, k);
                square += d[k] * d[k];
                height += d[k] * pole[k];
            }
            double inverse = 1 / square, cube = inverse * sqrt(inverse), bulge = i ? 0 : 1.5 * oblateness * inverse;
            double radial = 1 + bulge * (1 - 5 * height * height * inverse);
            for (int k = 0; k < 3; k++) {
                double pull = cube * (radial * d[k] + 2 * bulge * height * pole[k]);
                out[i][k] += gm[j] * pull;
                out[j][k] -= gm[i] * pull;
            }
        }
}

/* Takes `steps` steps, and writes each body's position about the first before each one. */
void integrate(int count, const double* gm, double oblateness, const double* pole, State* state,
               double step, long steps, double (*positions)[3]) {
    double acceleration[MOST_BODIES][3];
    for (long n = 0; n < steps; n++) {
        for (int i = 0; i < count; i++)
            for (int k = 0; k < 3; k++) positions[n * count + i][k] = apart(state + i, state, k);
        for (int stage = 0; stage <= STAGES; stage++) {
            double drift = step * (WEIGHTS[stage] + (stage ? WEIGHTS[stage - 1] : 0)) / 2;
            for (int i = 0; i < count; i++)
                for (int k = 0; k < 3; k++) add(state + i, k, drift * state[i].high[3 + k]);
            if (stage == STAGES) break;
            accelerate(count, gm, oblateness, pole, state, acceleration);
            for (int i = 0; i < count; i++)
                for (int k = 0; k < 3; k++) add(state + i, 3 + k, step * WEIGHTS[stage] * acceleration[i][k]);
        }
    }
}
