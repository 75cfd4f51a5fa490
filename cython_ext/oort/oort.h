/* The integrators of Breiter et al. (2007): their arguments, and one copy for each instruction set.
 *
 * Comets are integrated in blocks. A block is a table with a column for each comet and a row for each
 * variable, so that a SIMD vector holds one variable of several comets. No comet's result depends on the
 * others in its block. Lengths are in au, and times in years from J2000. Equation numbers are the paper's. */
#ifndef CE_OORT_H
#define CE_OORT_H

#include <math.h>
#include <stdint.h>

#include "ceph_simd.h"

#define CE_BLOCK_COMETS 32
#define CE_STEP_EXCESS 1e-6 /* LPV2 takes no further step for this share of one, which may be round-off */

enum { CE_LARKS, CE_LPV2 };
enum { CE_OK, CE_UNBOUND, CE_TOO_MANY_STEPS, CE_DIVERGED, CE_PERIHELION, CE_ESCAPED };

/* The rows of a block. Those before CE_STATE make a node: all that a run needs to go on from a whole step. */
enum {
    CE_Y,                  /* LARKS: u and U. LPV2: h and e in the rotating frame, a, the mean anomaly */
    CE_T = CE_Y + 8,       /* the time */
    CE_T_LOW,              /* what rounding the time has lost */
    CE_ENERGY,             /* U* of eq. 16; NaN on entry, unless it is known better than from the state */
    CE_STEP,               /* LARKS: in fictitious time. LPV2: in years */
    CE_STATE,              /* position and velocity in the fixed frame, on entry and on exit */
    CE_STOP = CE_STATE + 6, /* when to stop, in two parts */
    CE_STOP_LOW,
    CE_EXPECTED,           /* steps to the stop: an estimate for LARKS; exact for LPV2, or NaN if unbound */
    CE_TAKEN,              /* steps so far */
    CE_TANGENT,            /* the caller's displacement, on entry and on exit */
    CE_VARIATION = CE_TANGENT + 6, /* that displacement in the method's own variables, scaled to length 1 */
    CE_SIZE = CE_VARIATION + 10,   /* the semi-axis by which LARKS makes that length dimensionless */
    CE_FIRST_LENGTH,       /* its length before the first scaling */
    CE_GROWTH,             /* the logarithm of how much it has grown since */
    CE_MOMENT,             /* the two running sums of MEGNO: see record_growth */
    CE_MEGNO_SUM,
    CE_STATUS,             /* LARKS: a comet takes no more steps once this is not CE_OK */
    CE_EVENT_STEP,         /* the fictitious time from its last node to the event, whose time is in CE_STOP */
    CE_LEAST_Q,            /* the least distance of any perihelion so far, or NaN, and its time */
    CE_LEAST_Q_TIME,
    CE_ROWS
};

enum { CE_SEMI_AXIS = CE_Y + 6, CE_MEAN_ANOMALY, CE_PER_MOTION = CE_ENERGY }; /* LPV2's; the last is 1 / n */

typedef double ce_row[CE_BLOCK_COMETS];

typedef struct {
    double mu, g2, g3, omega;
    double steps;          /* in a period; for LARKS, of a comet no larger than `reference` */
    double reference;      /* a0 of eq. 146 */
    double kicks[5], drifts[7], corrector; /* `drifts` are also the weights of LPV2's composition */
    double stop_q, stop_r; /* with `events`, LARKS stops at a perihelion under the one, or on reaching the other */
    int method, stages, tangent, events;
} ce_scheme;

#define KERNEL "oort_kernel.h"
#include "ceph_simd_each.h"

/* Turn states into nodes. `block` must be aligned to 64 bytes, and its last vector filled with comets. */
static inline void ce_oort_begin(int level, const ce_scheme *scheme, ce_row *block, int count) {
    CE_DISPATCH(level, ce_oort_begin)(scheme, block, count);
}

/* Take up to `step_limit` whole steps toward the stops. Returns whether any comet used them all. */
static inline int ce_oort_advance(int level, const ce_scheme *scheme, ce_row *block, int count, int step_limit) {
    return CE_DISPATCH(level, ce_oort_advance)(scheme, block, count, step_limit);
}

/* Turn the last nodes into the states at the stops. */
static inline void ce_oort_finish(int level, const ce_scheme *scheme, ce_row *block, int count) {
    CE_DISPATCH(level, ce_oort_finish)(scheme, block, count);
}

/* Write a full block's states to consecutive rows of six. Returns whether their sum is finite. */
static inline int ce_oort_store(int level, ce_row *block, double *states) {
    return CE_DISPATCH(level, ce_oort_store)(block, states);
}

/* LPV2's steps divide the time to the last stop. To finish `copy` at an `earlier` one, take `block` to the node
 * before that, and let the copy take a shorter step from there. So no output changes the path.
 *
 * This sets how far `block` is to advance. `planned` is the number of steps to the last stop. */
static void ce_lpv2_pause(ce_row *block, int lane, double earlier, double planned) {
    const double steps = (earlier - block[CE_T][lane]) / block[CE_STEP][lane];
    const double all = earlier == block[CE_STOP][lane] ? planned : ceil(steps - CE_STEP_EXCESS);
    block[CE_EXPECTED][lane] = all < 1 ? 0 : all - 1;
}

/* Give a copy of the paused block its one step. */
static void ce_lpv2_side_step(ce_row *copy, int lane, double earlier) {
    const double last = copy[CE_STOP][lane];
    if (earlier != last) {
        copy[CE_STEP][lane] = (earlier - copy[CE_T][lane]) - copy[CE_EXPECTED][lane] * copy[CE_STEP][lane];
        copy[CE_MEAN_ANOMALY][lane] -= (last - earlier) / copy[CE_PER_MOTION][lane];
        copy[CE_STOP][lane] = earlier;
    }
    copy[CE_EXPECTED][lane] += 1;
}

#endif
