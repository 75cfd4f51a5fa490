# cython: auto_pickle=False, binding=False
"""Takes comets through LARKS and LPV2 a block at a time. oort.h describes a block.

Arrays are held as checked pointers: memoryviews would double the time that this takes to build. Arguments are
positional for a like reason.
"""

import numpy as np

from cpython.buffer cimport PyBUF_C_CONTIGUOUS, PyBUF_WRITABLE, PyBuffer_Release, PyObject_GetBuffer
from cpython.exc cimport PyErr_CheckSignals
from libc.math cimport INFINITY, NAN, exp, fabs, isfinite
from libc.stdint cimport int8_t, int64_t, uintptr_t
from libc.string cimport memcpy, memset

cdef extern from "oort.h" nogil:
    enum:
        CE_BLOCK_COMETS, CE_LARKS, CE_LPV2, CE_Y, CE_T, CE_T_LOW, CE_ENERGY, CE_STEP, CE_STATE, CE_STOP, CE_STOP_LOW
        CE_EXPECTED, CE_TAKEN, CE_TANGENT, CE_FIRST_LENGTH, CE_GROWTH, CE_MEGNO_SUM, CE_STATUS, CE_LEAST_Q
        CE_LEAST_Q_TIME, CE_ROWS, CE_OK, CE_UNBOUND, CE_TOO_MANY_STEPS, CE_DIVERGED, CE_PERIHELION

    ctypedef double ce_row[32]

    ctypedef struct ce_scheme:
        double mu, g2, g3, omega, steps, reference, corrector, stop_q, stop_r
        double kicks[5]
        double drifts[7]
        int method, stages, tangent, events

    int ce_simd_level()
    void* ce_aligned(void* memory)
    void ce_oort_begin(int level, const ce_scheme*, ce_row* block, int count)
    bint ce_oort_advance(int level, const ce_scheme*, ce_row* block, int count, int step_limit)
    void ce_oort_finish(int level, const ce_scheme*, ce_row* block, int count)
    bint ce_oort_store(int level, ce_row* block, double* states)
    void ce_lpv2_pause(ce_row* block, int lane, double earlier, double planned)
    void ce_lpv2_side_step(ce_row* copy, int lane, double earlier)
    void CE_PREFETCH(const void* address, int for_writing, int locality)

cdef enum:
    STEPS_PER_CALL = 1024  # the kernel returns this often, so that max_steps can be checked
    STEPS_BETWEEN_SIGNALS = 8192  # steps of a block between checks for Ctrl-C, each of which takes the GIL
    FEW_STEPS = 4  # comets with no more steps than this are not worth sorting
    WIDEST_VECTOR = 8

NODE_TIME, NODE_TIME_LOW, NODE_STEP = CE_T, CE_T_LOW, CE_STEP
cdef int LEVEL = ce_simd_level()

ctypedef double six[6]
ctypedef double two[2]
ctypedef double node[CE_STATE]


cdef void* address(array, dtype, Py_ssize_t size, int flags=0) except? NULL:
    """The address of a contiguous array's data, valid while the caller holds the array. NULL for None."""
    cdef Py_buffer view
    if array is None:
        return NULL
    if array.dtype != dtype or array.size != size:
        raise ValueError("an array has the wrong type or size")
    PyObject_GetBuffer(array, &view, PyBUF_C_CONTIGUOUS | flags)
    cdef void* data = view.buf
    PyBuffer_Release(&view)
    return data


cdef int copy_numbers(numbers, double* target, Py_ssize_t count) except -1:
    array = np.array(numbers, "f8")
    memcpy(target, address(array, "f8", count), count * sizeof(double))
    return 0


cdef inline int filled(int count) noexcept nogil:
    """The lanes of the whole vectors that hold `count` comets."""
    return (count + WIDEST_VECTOR - 1) // WIDEST_VECTOR * WIDEST_VECTOR


def plainly_usable(states not None, /):
    """Whether states are surely finite and away from the Sun's centre, by a quick test that may refuse some."""
    cdef Py_ssize_t row, count = len(states)
    cdef const six* given = <six*>address(states, "f8", 6 * count)
    cdef double position, total = 0
    cdef bint is_central = False
    for row in range(count):
        position = given[row][0] + given[row][1] + given[row][2]
        total += position + given[row][3] + given[row][4] + given[row][5]
        is_central |= not fabs(position) > 0
    return isfinite(total) != 0 and not is_central


cdef class Integrator:
    """LARKS if there are `kicks`, and LPV2 if not. One thread may use it at a time.

    `tide` is μ, G2, G3 and Ω0, in au and years; the other numbers are those of `ce_scheme` in oort.h.
    Times are in years from J2000. `watch` is called now and then, and may raise to stop the work.
    """

    cdef ce_scheme scheme
    cdef object memory, watch
    cdef ce_row* block  # with room after it for a copy
    cdef double max_steps
    cdef Py_ssize_t work
    # The arrays of the call that is running.
    cdef const six* states
    cdef const double* starts
    cdef Py_ssize_t columns  # stops for each comet
    cdef bint consecutive  # whether a block's rows are, with one stop each; they are then copied faster
    cdef double* stops
    cdef const double* energies
    cdef six* ends
    cdef six* tangents
    cdef two* indicators
    cdef two* least
    cdef int64_t* steps
    cdef int8_t* status

    def __init__(
        self, tide, kicks, drifts, double corrector, double steps, double reference, double max_steps, watch=None, /
    ):
        cdef Py_ssize_t stages = len(drifts), kick_count = len(kicks)
        cdef double constants[4]
        if not 1 <= stages <= 7 or kick_count > 5 or kick_count not in (0, stages + 1):
            raise ValueError("the weights make no scheme")
        copy_numbers(tide, constants, 4)
        copy_numbers(kicks, self.scheme.kicks, kick_count)
        copy_numbers(drifts, self.scheme.drifts, stages)
        self.scheme.mu, self.scheme.g2 = constants[0], constants[1]
        self.scheme.g3, self.scheme.omega = constants[2], constants[3]
        self.scheme.method, self.scheme.stages = CE_LARKS if kick_count else CE_LPV2, stages
        self.scheme.corrector, self.scheme.steps, self.scheme.reference = corrector, steps, reference
        self.max_steps, self.watch = max_steps, watch
        cdef Py_ssize_t room = 2 * CE_ROWS * CE_BLOCK_COMETS + 8
        self.memory = np.zeros(room)
        self.block = <ce_row*>ce_aligned(address(self.memory, "f8", room, PyBUF_WRITABLE))

    cdef int check_interrupt(self, Py_ssize_t work) except -1 nogil:
        """Count `work` steps, and now and then let Ctrl-C or `watch` raise."""
        self.work += work
        if self.work >= STEPS_BETWEEN_SIGNALS:
            self.work = 0
            with gil:
                PyErr_CheckSignals()
                if self.watch is not None:
                    self.watch()
        return 0

    cdef void begin(self, const int64_t* rows, int count) noexcept nogil:
        """Load these comets into the block, each with its last stop. The last comet is repeated to fill its vector."""
        cdef ce_row* block = self.block
        cdef const six* states = self.states
        cdef const double* starts = self.starts
        cdef const double* stops = self.stops
        cdef int lane, k
        cdef Py_ssize_t row, columns = self.columns
        cdef six* ends = self.ends
        if self.consecutive and count == CE_BLOCK_COMETS:
            row = rows[0]
            for lane in range(count):
                # The memory of the next block's states, and of this one's results, arrives during the work.
                CE_PREFETCH(<char*>(<uintptr_t>(states + row + lane) + CE_BLOCK_COMETS * sizeof(six)), 0, 3)
                CE_PREFETCH(ends + row + lane, 1, 3)
                for k in range(6):
                    block[CE_STATE + k][lane] = states[row + lane][k]
            memcpy(block[CE_T], starts + row, sizeof(ce_row))
            memcpy(block[CE_STOP], stops + row, sizeof(ce_row))
        else:
            for lane in range(filled(count)):
                row = rows[min(lane, count - 1)]
                for k in range(6):
                    block[CE_STATE + k][lane] = states[row][k]
                block[CE_T][lane], block[CE_STOP][lane] = starts[row], stops[(row + 1) * columns - 1]
        if self.scheme.method == CE_LARKS or self.scheme.tangent:
            for lane in range(filled(count)):
                row = rows[min(lane, count - 1)]
                block[CE_STOP_LOW][lane], block[CE_ENERGY][lane] = 0, self.energies[row] if self.energies else NAN
                if self.scheme.tangent:
                    for k in range(6):
                        block[CE_TANGENT + k][lane] = self.tangents[row * columns][k]
        ce_oort_begin(LEVEL, &self.scheme, block, count)

    cdef int take_steps(self, int count) except -1 nogil:
        """Take the block's whole steps, unless they pass `max_steps`."""
        cdef double taken = 0, before = self.block[CE_TAKEN][count - 1]
        while ce_oort_advance(LEVEL, &self.scheme, self.block, count, STEPS_PER_CALL) and taken <= self.max_steps:
            taken += STEPS_PER_CALL
            self.check_interrupt(STEPS_PER_CALL)
        return self.check_interrupt(1 + <Py_ssize_t>min(self.block[CE_TAKEN][count - 1] - before, STEPS_PER_CALL))

    cdef int complete(self, const int64_t* rows, int count) except -1 nogil:
        """Take the block to each of its stops in turn, and write the results to these rows."""
        cdef ce_row* block = self.block
        cdef ce_row* finished = block
        cdef ce_row planned, stops
        cdef bint on_the_way = self.columns > 1, averaged = self.scheme.method == CE_LPV2
        cdef int lane
        cdef Py_ssize_t column
        memcpy(planned, block[CE_EXPECTED], sizeof(ce_row))
        for column in range(self.columns):
            for lane in range(filled(count) if on_the_way else 0):
                stops[lane] = self.stops[rows[min(lane, count - 1)] * self.columns + column]
                if averaged:
                    ce_lpv2_pause(block, lane, stops[lane], planned[lane])
                elif block[CE_TAKEN][lane] > self.max_steps:
                    block[CE_STATUS][lane] = CE_TOO_MANY_STEPS
                elif block[CE_STATUS][lane] == CE_OK:
                    block[CE_STOP][lane] = stops[lane]
            self.take_steps(count)
            if on_the_way and averaged:
                finished = <ce_row*>memcpy(block + <int>CE_ROWS, block, CE_ROWS * sizeof(ce_row))
                for lane in range(filled(count)):
                    ce_lpv2_side_step(finished, lane, stops[lane])
                ce_oort_advance(LEVEL, &self.scheme, finished, count, 1)
            ce_oort_finish(LEVEL, &self.scheme, finished, count)
            self.report(finished, rows, count, column)
        return 0

    cdef void report(self, ce_row* block, const int64_t* rows, int count, Py_ssize_t column) noexcept nogil:
        """Copy a finished block's results to one column of their rows, and mark the comets that failed."""
        cdef six* ends = self.ends
        cdef int64_t* steps = self.steps
        cdef int8_t* status = self.status
        cdef bint has_more = self.scheme.tangent or self.scheme.events
        cdef double total, value, taken, max_steps = self.max_steps
        cdef int lane, k
        cdef Py_ssize_t at, columns = self.columns
        if self.consecutive and count == CE_BLOCK_COMETS and not has_more:
            at, taken = rows[0], 0
            for lane in range(count):
                steps[at + lane] = <int64_t>block[CE_TAKEN][lane]
                taken += block[CE_TAKEN][lane]
            memset(status + at, CE_OK, CE_BLOCK_COMETS)
            if ce_oort_store(LEVEL, block, ends[at]) and taken <= max_steps:
                return  # none can have failed
        for lane in range(count):
            at, total, taken = rows[lane] * columns + column, 0, block[CE_TAKEN][lane]
            for k in range(6):
                ends[at][k] = value = block[CE_STATE + k][lane]
                total += value
            steps[at], status[at] = <int64_t>taken, CE_OK
            if has_more:
                self.report_more(block, lane, at)
            if isfinite(total) and taken <= max_steps:
                continue
            if self.scheme.method == CE_LPV2 and not isfinite(block[CE_EXPECTED][lane]):
                self.fail(at, CE_UNBOUND)
            else:
                self.fail(at, CE_TOO_MANY_STEPS if taken > max_steps else CE_DIVERGED)

    cdef void report_more(self, ce_row* block, int lane, Py_ssize_t at) noexcept nogil:
        """One comet's events, tangent and indicators."""
        cdef double length, years, taken = block[CE_TAKEN][lane]
        cdef int k
        if self.scheme.events:
            self.status[at] = <int8_t>block[CE_STATUS][lane]
            if self.status[at] >= CE_PERIHELION:
                self.stops[at] = block[CE_STOP][lane]
            self.least[at][0], self.least[at][1] = block[CE_LEAST_Q][lane], block[CE_LEAST_Q_TIME][lane]
        if self.scheme.tangent:
            length = block[CE_FIRST_LENGTH][lane] * exp(block[CE_GROWTH][lane])
            for k in range(6):
                self.tangents[at][k] = block[CE_TANGENT + k][lane] * length
            years = fabs(self.stops[at] - self.starts[at // self.columns])
            self.indicators[at][0] = block[CE_GROWTH][lane] / years if taken and years else 0
            self.indicators[at][1] = block[CE_MEGNO_SUM][lane] / taken if taken else 0

    cdef void fail(self, Py_ssize_t at, int8_t status) noexcept nogil:
        self.steps[at], self.status[at] = 0, status
        cdef int k
        for k in range(6):
            self.ends[at][k] = NAN
            if self.scheme.tangent:
                self.tangents[at][k] = self.indicators[at][k % 2] = NAN
        if self.scheme.events:
            self.least[at][0] = self.least[at][1] = NAN

    def run(
        self, rows, states, starts, stops not None, ends, steps, status, tangents=None, indicators=None,
        energies=None, least=None, double stop_q=0, double stop_r=INFINITY, /
    ):
        """Take `states[rows]` from `starts` to `stops`, and fill those rows of the arrays that follow.

        `stops` may have columns, which lead away from the start; then the results have them too. `tangents`
        are carried along in place, from their first column; `indicators` get the Lyapunov exponent and MEGNO.
        With `least`, which gets the least perihelion distance and its time, LARKS looks for events, and
        writes their times over `stops`.
        """
        cdef Py_ssize_t number, first, column, deferred = 0, total = len(rows), held = len(states)
        self.columns = stops.shape[1] if stops.ndim == 2 else 1
        cdef Py_ssize_t results = held * self.columns
        cdef const int64_t* chosen = <int64_t*>address(rows, "i8", total)
        self.states = <six*>address(states, "f8", 6 * held)
        self.starts = <double*>address(starts, "f8", held)
        self.stops = <double*>address(stops, "f8", results, 0 if least is None else PyBUF_WRITABLE)
        self.energies = <double*>address(energies, "f8", held)
        self.ends = <six*>address(ends, "f8", 6 * results, PyBUF_WRITABLE)
        self.steps = <int64_t*>address(steps, "i8", results, PyBUF_WRITABLE)
        self.status = <int8_t*>address(status, "i1", results, PyBUF_WRITABLE)
        self.tangents = <six*>address(tangents, "f8", 6 * results, PyBUF_WRITABLE)
        self.indicators = <two*>address(indicators, "f8", 2 * results, PyBUF_WRITABLE)
        self.least = <two*>address(least, "f8", 2 * results, PyBUF_WRITABLE)
        self.scheme.tangent, self.scheme.events = tangents is not None, least is not None
        self.scheme.stop_q, self.scheme.stop_r = stop_q, stop_r
        if not (self.starts and self.columns and self.ends and self.steps and self.status):
            raise ValueError("an array is missing")
        if (tangents is None) != (indicators is None):
            raise ValueError("tangents and indicators go together")
        cdef bint consecutive = self.columns == 1
        for number in range(total):
            if not 0 <= chosen[number] < held:
                raise IndexError("there is no such row")
            consecutive &= chosen[number] == number
        self.consecutive = consecutive

        # A block takes as long as its slowest comet. So comets with many steps are deferred, and then
        # sorted into blocks of like cost.
        later_rows, later_costs = np.empty(total, "i8"), np.empty(total, "f4")
        cdef int64_t* later = <int64_t*>address(later_rows, "i8", total)
        cdef float* costs = <float*>address(later_costs, "f4", total)
        cdef int count, lane
        cdef bint brief
        cdef double* expected = self.block[CE_EXPECTED]
        # A comet that will clearly pass `max_steps` fails at once, unless an event may stop it sooner.
        cdef double few = min(FEW_STEPS, self.max_steps), most = INFINITY
        if stop_q == 0 and stop_r == INFINITY:
            most = self.max_steps * (1 if self.scheme.method == CE_LPV2 else 4) + 8
        with nogil:
            for number in range((total + CE_BLOCK_COMETS - 1) // CE_BLOCK_COMETS):
                first = number * CE_BLOCK_COMETS
                count, brief = min(CE_BLOCK_COMETS, total - first), True
                self.begin(&chosen[first], count)
                for lane in range(count):
                    brief &= not expected[lane] > few
                if brief:
                    self.complete(&chosen[first], count)
                    continue
                for lane in range(count):
                    if expected[lane] > most:
                        for column in range(self.columns):
                            self.fail(chosen[first + lane] * self.columns + column, CE_TOO_MANY_STEPS)
                    else:
                        later[deferred], costs[deferred] = chosen[first + lane], expected[lane]
                        deferred += 1
        if not deferred:
            return
        self.consecutive = False
        later_rows = later_rows.take(later_costs[:deferred].argsort())
        later = <int64_t*>address(later_rows, "i8", deferred)
        with nogil:
            for number in range((deferred + CE_BLOCK_COMETS - 1) // CE_BLOCK_COMETS):
                first = number * CE_BLOCK_COMETS
                count = min(CE_BLOCK_COMETS, deferred - first)
                self.begin(&later[first], count)
                self.complete(&later[first], count)

    def trace(self, state not None, double start, double stop, /):
        """One comet's nodes: the first, and one after each whole step. None if they pass `max_steps`."""
        cdef int64_t only = 0
        cdef int k
        cdef Py_ssize_t count = 0, room = 0
        cdef node* rows = NULL
        self.states, self.starts, self.stops = <six*>address(state, "f8", 6), &start, &stop
        self.scheme.tangent, self.scheme.events, self.energies, self.columns = False, False, NULL, 1
        self.begin(&only, 1)
        nodes = np.empty((128, CE_STATE))
        while count <= self.max_steps:
            if count == room:
                nodes = np.concatenate((nodes, nodes))
                room = len(nodes)
                rows = <node*>address(nodes, "f8", room * CE_STATE)
            for k in range(CE_STATE):
                rows[count][k] = self.block[k][0]
            count += 1
            self.check_interrupt(1)
            if not ce_oort_advance(LEVEL, &self.scheme, self.block, 1, 1):
                return nodes[:count].copy()
        return None

    def land(self, nodes, t not None, t_low not None, /):
        """LARKS's states at the times `t + t_low`, each within a step of its row of `nodes`."""
        cdef Py_ssize_t number, first, row, total = len(nodes)
        cdef int count, lane, k
        result = np.empty((total, 6))
        cdef const node* rows = <node*>address(nodes, "f8", total * CE_STATE)
        cdef const double* highs = <double*>address(t, "f8", total)
        cdef const double* lows = <double*>address(t_low, "f8", total)
        cdef six* states = <six*>address(result, "f8", 6 * total)
        self.scheme.tangent = False
        with nogil:
            for number in range((total + CE_BLOCK_COMETS - 1) // CE_BLOCK_COMETS):
                first = number * CE_BLOCK_COMETS
                count = min(CE_BLOCK_COMETS, total - first)
                for lane in range(CE_BLOCK_COMETS):
                    row = first + min(lane, count - 1)
                    for k in range(CE_STATE):
                        self.block[k][lane] = rows[row][k]
                    self.block[CE_STOP][lane], self.block[CE_STOP_LOW][lane] = highs[row], lows[row]
                    self.block[CE_STATUS][lane] = CE_OK
                ce_oort_finish(LEVEL, &self.scheme, self.block, count)
                for lane in range(count):
                    for k in range(6):
                        states[first + lane][k] = self.block[CE_STATE + k][lane]
                self.check_interrupt(4)
        return result
