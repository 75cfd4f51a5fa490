"""Takes comets through LARKS and LPV2 a flock at a time. The arithmetic is in oort_kernel.h."""

import numpy as np

from cpython.exc cimport PyErr_CheckSignals
from libc.math cimport NAN, exp, fabs, isfinite
from libc.stdint cimport int8_t, int64_t, uintptr_t

cdef extern from "oort.h" nogil:
    enum:
        CE_FLOCK, CE_LARKS, CE_LPV2, CE_Y, CE_T, CE_T_LOW, CE_ENERGY, CE_STEP, CE_STATE, CE_STOP, CE_STOP_LOW
        CE_EXPECTED, CE_TAKEN, CE_TANGENT, CE_FIRST_LENGTH, CE_GROWTH, CE_MEGNO_SUM, CE_ROWS

    ctypedef double ce_row[32]

    ctypedef struct ce_scheme:
        double mu, g2, g3, omega, steps, reference, corrector
        double kicks[5]
        double drifts[7]
        int method, stages, tangent

    int ce_simd_level()
    void ce_oort_begin(int level, const ce_scheme*, ce_row* flock, int count)
    bint ce_oort_advance(int level, const ce_scheme*, ce_row* flock, int count, int budget)
    void ce_oort_finish(int level, const ce_scheme*, ce_row* flock, int count)

cdef enum:
    OK, UNBOUND, TOO_MANY_STEPS, DIVERGED

cdef enum:
    BUDGET = 1024  # steps between looks at the count
    STEPS_BETWEEN_SIGNALS = 8192  # of a whole flock
    FEW_STEPS = 4  # too few to be worth sorting
    WIDEST_VECTOR = 8

NODE_TIME, NODE_TIME_LOW, NODE_STEP = CE_T, CE_T_LOW, CE_STEP
cdef int LEVEL = ce_simd_level()


cdef class Integrator:
    """LARKS if there are `kicks`, and LPV2 if not. One thread may use it at a time.

    `tide` is μ, G2, G3 and Ω0. `watch` is called now and then, and may raise to stop the work.
    """

    cdef ce_scheme scheme
    cdef object memory, watch
    cdef ce_row* flock
    cdef double max_steps
    cdef Py_ssize_t work
    cdef const double[:, ::1] states
    cdef const double[:] starts, stops, energies
    cdef double[:, ::1] ends, tangents, indicators
    cdef int64_t[::1] steps
    cdef int8_t[::1] status
    cdef bint has_energies

    def __init__(self, tide, kicks, drifts, double corrector, double steps, double reference, double max_steps, watch=None):
        if not 1 <= len(drifts) <= 7 or len(kicks) > 5 or (kicks and len(kicks) != len(drifts) + 1):
            raise ValueError("the weights make no scheme")
        self.scheme.mu, self.scheme.g2, self.scheme.g3, self.scheme.omega = tide
        self.scheme.method = CE_LARKS if kicks else CE_LPV2
        self.scheme.stages = len(drifts)
        for stage, weight in enumerate(kicks):
            self.scheme.kicks[stage] = weight
        for stage, weight in enumerate(drifts):
            self.scheme.drifts[stage] = weight
        self.scheme.corrector, self.scheme.steps, self.scheme.reference = corrector, steps, reference
        self.max_steps, self.watch = max_steps, watch
        self.memory = np.zeros(CE_ROWS * CE_FLOCK + 8)
        self.flock = <ce_row*>((<uintptr_t>self.memory.ctypes.data + 63) & ~<uintptr_t>63)

    cdef int pause(self, Py_ssize_t work) except -1 nogil:
        self.work += work
        if self.work >= STEPS_BETWEEN_SIGNALS:
            self.work = 0
            with gil:
                PyErr_CheckSignals()
                if self.watch is not None:
                    self.watch()
        return 0

    cdef void begin(self, const int64_t* rows, int count) noexcept nogil:
        """The last comet fills up its vector."""
        cdef ce_row* flock = self.flock
        cdef int lane, k
        cdef Py_ssize_t row
        for lane in range((count + WIDEST_VECTOR - 1) // WIDEST_VECTOR * WIDEST_VECTOR):
            row = rows[min(lane, count - 1)]
            for k in range(6):
                flock[CE_STATE + k][lane] = self.states[row, k]
            flock[CE_T][lane], flock[CE_STOP][lane], flock[CE_STOP_LOW][lane] = self.starts[row], self.stops[row], 0
            flock[CE_ENERGY][lane] = self.energies[row] if self.has_energies else NAN
            if self.scheme.tangent:
                for k in range(6):
                    flock[CE_TANGENT + k][lane] = self.tangents[row, k]
        ce_oort_begin(LEVEL, &self.scheme, flock, count)

    cdef int complete(self, const int64_t* rows, int count) except -1 nogil:
        cdef double taken = 0
        cdef int lane
        while ce_oort_advance(LEVEL, &self.scheme, self.flock, count, BUDGET) and taken <= self.max_steps:
            taken += BUDGET
            self.pause(BUDGET)
        self.pause(1 + <Py_ssize_t>min(self.flock[CE_TAKEN][count - 1], BUDGET))
        ce_oort_finish(LEVEL, &self.scheme, self.flock, count)
        for lane in range(count):
            self.report(lane, rows[lane])
        return 0

    cdef inline void report(self, int lane, Py_ssize_t row) noexcept nogil:
        cdef ce_row* flock = self.flock
        cdef double total = 0, length, taken = flock[CE_TAKEN][lane]
        cdef int k
        for k in range(6):
            self.ends[row, k] = flock[CE_STATE + k][lane]
            total += flock[CE_STATE + k][lane]
        self.steps[row], self.status[row] = <int64_t>taken, OK
        if self.scheme.tangent:
            length = flock[CE_FIRST_LENGTH][lane] * exp(flock[CE_GROWTH][lane])
            for k in range(6):
                self.tangents[row, k] = flock[CE_TANGENT + k][lane] * length
            self.indicators[row, 0] = flock[CE_GROWTH][lane] / fabs(self.stops[row] - self.starts[row]) if taken else 0
            self.indicators[row, 1] = flock[CE_MEGNO_SUM][lane] / taken if taken else 0
        if self.scheme.method == CE_LPV2 and not isfinite(flock[CE_EXPECTED][lane]):
            self.fail(row, UNBOUND)
        elif taken > self.max_steps:
            self.fail(row, TOO_MANY_STEPS)
        elif not isfinite(total):
            self.fail(row, DIVERGED)

    cdef void fail(self, Py_ssize_t row, int8_t status) noexcept nogil:
        self.steps[row], self.status[row] = 0, status
        self.ends[row, :] = NAN
        if self.scheme.tangent:
            self.tangents[row, :] = NAN
            self.indicators[row, :] = NAN

    def run(self, const int64_t[::1] rows, states, starts, stops, ends, steps, status, tangents=None, indicators=None, energies=None):
        """Take `states[rows]` from `starts` to `stops`, and fill those rows of the arrays that follow.

        `tangents` are carried along in place; `indicators` get the Lyapunov exponent and MEGNO.
        """
        shapes = [(states, 6), (ends, 6), (tangents, 6), (indicators, 2), (starts,), (stops,), (steps,), (status,), (energies,)]
        if any([entry[0] is not None and entry[0].shape != (len(states), *entry[1:]) for entry in shapes]):
            raise ValueError("the arrays differ in shape")
        if (tangents is None) != (indicators is None) or (len(rows) and not 0 <= np.min(rows) <= np.max(rows) < len(states)):
            raise ValueError("the rows or the tangents are not valid")
        self.states, self.starts, self.stops, self.ends, self.steps, self.status = states, starts, stops, ends, steps, status
        self.tangents, self.indicators, self.energies = tangents, indicators, energies
        self.scheme.tangent, self.has_energies = tangents is not None, energies is not None

        # A flock waits for its slowest comet, so those with far to go are put off, and then sorted.
        cdef int64_t[::1] later = np.empty(len(rows), np.int64)
        cdef float[::1] costs = np.empty(len(rows), np.float32)
        cdef Py_ssize_t number, first, put_off = 0, total = rows.shape[0]
        cdef int count, lane
        cdef bint brief
        cdef double* expected = self.flock[CE_EXPECTED]
        with nogil:
            for number in range((total + CE_FLOCK - 1) // CE_FLOCK):
                first = number * CE_FLOCK
                count, brief = min(CE_FLOCK, total - first), True
                self.begin(&rows[first], count)
                for lane in range(count):
                    brief &= not expected[lane] > min(FEW_STEPS, self.max_steps)
                if brief:
                    self.complete(&rows[first], count)
                    continue
                for lane in range(count):
                    if expected[lane] > self.max_steps * (1 if self.scheme.method == CE_LPV2 else 4) + 8:
                        self.fail(rows[first + lane], TOO_MANY_STEPS)
                    else:
                        later[put_off], costs[put_off] = rows[first + lane], expected[lane]
                        put_off += 1
        later = np.asarray(later)[np.argsort(costs[:put_off])]
        with nogil:
            for number in range((put_off + CE_FLOCK - 1) // CE_FLOCK):
                first = number * CE_FLOCK
                count = min(CE_FLOCK, put_off - first)
                self.begin(&later[first], count)
                self.complete(&later[first], count)

    def trace(self, state, double start, double stop):
        """One comet's nodes: the first, and one after each whole step. None if they pass `max_steps`."""
        cdef int64_t only = 0
        cdef int k
        cdef Py_ssize_t count = 0
        self.states, self.starts, self.stops = np.reshape(state, (1, 6)), np.array([start]), np.array([stop])
        self.scheme.tangent = self.has_energies = False
        self.begin(&only, 1)
        cdef double[:, ::1] nodes = np.empty((256, CE_STATE))
        while count <= self.max_steps:
            if count == nodes.shape[0]:
                nodes = np.concatenate([nodes, nodes])
            for k in range(CE_STATE):
                nodes[count, k] = self.flock[k][0]
            count += 1
            self.pause(1)
            if not ce_oort_advance(LEVEL, &self.scheme, self.flock, 1, 1):
                return np.array(nodes[:count])
        return None

    def land(self, const double[:, ::1] nodes, const double[::1] t, const double[::1] t_low):
        """LARKS's states at the times `t + t_low`, each within a step of its row of `nodes`."""
        cdef Py_ssize_t number, first, row, total = nodes.shape[0]
        cdef int count, lane, k
        if nodes.shape[1] != CE_STATE or t.shape[0] != total or t_low.shape[0] != total:
            raise ValueError("the arrays differ in shape")
        result = np.empty((total, 6))
        cdef double[:, ::1] states = result
        self.scheme.tangent = False
        with nogil:
            for number in range((total + CE_FLOCK - 1) // CE_FLOCK):
                first = number * CE_FLOCK
                count = min(CE_FLOCK, total - first)
                for lane in range(CE_FLOCK):
                    row = first + min(lane, count - 1)
                    for k in range(CE_STATE):
                        self.flock[k][lane] = nodes[row, k]
                    self.flock[CE_STOP][lane], self.flock[CE_STOP_LOW][lane] = t[row], t_low[row]
                ce_oort_finish(LEVEL, &self.scheme, self.flock, count)
                for lane in range(count):
                    for k in range(6):
                        states[first + lane, k] = self.flock[CE_STATE + k][lane]
                self.pause(4)
        return result
