"""Corrected places from geometric states, and right ascension and declination.

The states come from the `state` methods of plain bodies, so nothing here knows of tiles or of the cache.
"""

import numpy as np

from ..model.errors import CoverageError

cimport cython
cimport numpy as cnp
from libc.math cimport INFINITY, M_PI, NAN, atan2, nextafter, sqrt
from libc.stdint cimport int64_t, uint8_t
from libc.string cimport memcpy

cnp.import_array()

cdef extern from "light_time.h" nogil:
    enum: CE_STATE, CE_SIGHTS, CE_MOST_DEFLECTORS, CE_UNSETTLED, CE_SETTLED, CE_TOO_EARLY
    double CE_LIGHT_SPEED
    ctypedef struct Wide:
        double high, low
    ctypedef struct ce_deflector:
        double gm, radius
    ctypedef struct ce_correction:
        int deflector_count, level
        ce_deflector deflectors[CE_MOST_DEFLECTORS]
        bint converts
        double rotation[9]
        double scales[3]
    ctypedef struct ce_sights:
        int count, first, orders
        Wide arrival[CE_SIGHTS]
        double earliest[CE_SIGHTS]
        const double* observer[CE_SIGHTS]
        const double* target[CE_SIGHTS]
        double* departure[CE_SIGHTS]
        double* out[CE_SIGHTS]
        uint8_t* status[CE_SIGHTS]
    Wide two_sum(double a, double b)
    int ce_simd_level()
    void ce_step(const ce_correction* correction, ce_sights* sights, bint begins)

cdef enum:
    STEPS = 10  # Newton's method needs one to three. It takes more only where there is no solution.

LIGHT_SPEED, MOST_STEPS = CE_LIGHT_SPEED, STEPS
UNSETTLED, SETTLED, TOO_EARLY = CE_UNSETTLED, CE_SETTLED, CE_TOO_EARLY


cdef inline bint is_number(value) noexcept:
    return isinstance(value, float) or type(value) is int


cdef double* doubles_of(array, Py_ssize_t size) except NULL:
    if not (
        cnp.PyArray_Check(array)
        and cnp.PyArray_TYPE(array) == cnp.NPY_DOUBLE
        and cnp.PyArray_ISCARRAY_RO(array)
        and cnp.PyArray_SIZE(array) == size
    ):
        raise ValueError(f"a contiguous array of {size} doubles is needed")
    return <double*>cnp.PyArray_DATA(array)


@cython.final
cdef class Corrector:
    """All states are about the barycentre, in km and ICRF.

    `observer_state` is the `state` of a group of the observer and then the deflectors, each of which has its GM and
    radius in `deflectors`. `targets_state` is that of all the targets together, and `each_state` has those of each
    alone. For each target, `starts` has the first Julian dates of its spans. `conversion` is as `Chains` takes it.
    """

    cdef ce_correction correction
    cdef object observer_state, targets_state
    cdef list each_state
    cdef bint is_group
    cdef const double[::1] starts
    cdef const int64_t[::1] first_start  # each target's place in `starts`, and then the end

    def __init__(self, observer_state, list deflectors not None, targets_state, list each_state not None,
                 list starts not None, bint is_group, conversion):
        if self.each_state is not None or len(deflectors) > CE_MOST_DEFLECTORS:
            raise ValueError("a corrector is made once, and for a few deflectors")
        if len(starts) != len(each_state) or not all(starts) or not (is_group or len(starts) == 1):
            raise ValueError("each target needs a span, and only a group has several targets")
        self.starts = np.concatenate(starts, dtype=np.float64)
        self.first_start = np.cumsum([0, *map(len, starts)], dtype=np.int64)
        self.observer_state, self.targets_state, self.is_group = observer_state, targets_state, is_group
        self.correction.deflector_count, self.correction.level = len(deflectors), ce_simd_level()
        for i, (gm, radius) in enumerate(deflectors):
            self.correction.deflectors[i] = ce_deflector(gm, radius)
        if conversion is not None:
            self.correction.converts = True
            self.correction.rotation = conversion[0]
            self.correction.scales = conversion[1]
        self.each_state = each_state.copy()

    cdef inline double held_since(self, Py_ssize_t target, double jd) noexcept nogil:
        """The start of the target's span that holds `jd`. Starts are rounded up, so it may be the next double."""
        cdef int64_t middle, low = self.first_start[target], high = self.first_start[target + 1]
        while high - low > 1:
            middle = (low + high) // 2
            if self.starts[middle] <= nextafter(jd, INFINITY):
                low = middle
            else:
                high = middle
        return self.starts[low]

    cdef inline void add_sight(self, ce_sights* sights, Wide arrival, const double* observer, Py_ssize_t target,
                               const double* state, double* departure, uint8_t* status, double* out) noexcept nogil:
        cdef int lane = sights.count
        sights.arrival[lane], sights.earliest[lane] = arrival, self.held_since(target, arrival.high)
        sights.observer[lane], sights.target[lane], sights.departure[lane] = observer, state, departure
        sights.status[lane], sights.out[lane], sights.count = status, out, lane + 1

    def at_date(self, jd, jd2, int first, int orders):
        """The derivatives from the `first` up at one date; or None, unless that is plain numbers and all goes well."""
        if not (is_number(jd) and is_number(jd2)):
            return None
        if first < 0 or orders < 1 or first + orders > 3:
            raise ValueError("there are three derivatives")
        try:
            observer, now = self.observer_state(jd, jd2, 2), self.targets_state(jd, jd2, 2)
        except CoverageError:
            return None
        cdef Py_ssize_t base, count = len(self.each_state)
        cdef cnp.npy_intp[2] shape = [count, 3 * orders]
        result = cnp.PyArray_SimpleNew(1 + self.is_group, &shape[1 - self.is_group], cnp.NPY_DOUBLE)
        cdef const double* seen_from = doubles_of(observer, (1 + self.correction.deflector_count) * CE_STATE)
        cdef double* states = doubles_of(now, count * CE_STATE)
        for base in range(0, count, CE_SIGHTS):
            if not self.settle(
                two_sum(jd, jd2), seen_from, base, min(count, base + CE_SIGHTS), states, first, orders,
                <double*>cnp.PyArray_DATA(result),
            ):
                return None
        return result

    cdef bint settle(self, Wide arrival, const double* observer, Py_ssize_t start, Py_ssize_t stop, double* states,
                     int first, int orders, double* out) except -1:
        """Correct the few targets from `start` to `stop` at one date, overwriting their `states` at that date."""
        cdef ce_sights sights
        cdef double[CE_SIGHTS] departures
        cdef uint8_t[CE_SIGHTS] status
        cdef Py_ssize_t target
        cdef int steps
        sights.count, sights.first, sights.orders = 0, first, orders
        for steps in range(STEPS + 2):
            for target in range(start, stop):
                if steps and status[target - start] == CE_SETTLED:
                    continue
                if steps:
                    if status[target - start] != CE_UNSETTLED or steps > STEPS:
                        return False
                    state = self.each_state[target](arrival.high, departures[target - start], 2)
                    memcpy(states + CE_STATE * target, doubles_of(state, CE_STATE), CE_STATE * sizeof(double))
                self.add_sight(
                    &sights, arrival, observer, target, states + CE_STATE * target, &departures[target - start],
                    &status[target - start], out + 3 * orders * target,
                )
            if not sights.count:
                return True
            ce_step(&self.correction, &sights, steps == 0)

    def step(self, const double[::1] whole, const double[::1] part, const double[:, :, ::1] observer,
             const double[:, :, :] states, double[:, ::1] departures, uint8_t[:, ::1] status, int first,
             double[:, :, ::1] out, bint begins):
        """Take one step with each target, at each date where its status is UNSETTLED.

        `whole + part` are the dates of arrival, with `whole` the nearest double. `observer`, `states` and `out` have
        a row for each date, and `departures` and `status` one for each target. The states are those at the arrival
        if this `begins`, and otherwise those at `whole + departures`.
        """
        cdef Py_ssize_t row, target, rows = whole.shape[0], count = len(self.each_state)
        cdef ce_sights sights
        sights.count, sights.first, sights.orders = 0, first, out.shape[2] // 3
        if not (
            rows == part.shape[0] == observer.shape[0] == states.shape[0] == out.shape[0]
            and rows == departures.shape[1] == status.shape[1]
            and count == states.shape[1] == out.shape[1] == departures.shape[0] == status.shape[0]
            and observer.shape[1] == 1 + self.correction.deflector_count
            and observer.shape[2] == states.shape[2] == CE_STATE and states.strides[2] == sizeof(double)
            and 0 <= first <= 3 - sights.orders
        ):
            raise ValueError("the arrays do not match")
        with nogil:
            for row in range(rows):
                for target in range(count):
                    if status[target, row] != CE_UNSETTLED:
                        continue
                    self.add_sight(
                        &sights, Wide(whole[row], part[row]), &observer[row, 0, 0], target, &states[row, target, 0],
                        &departures[target, row], &status[target, row], &out[row, target, 0],
                    )
                    if sights.count == CE_SIGHTS:
                        ce_step(&self.correction, &sights, begins)
            ce_step(&self.correction, &sights, begins)


cdef inline double dot(const double* a, const double* b) noexcept nogil:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


cdef inline void to_spherical(const double* position, const double* rotation, double* out,
                              Py_ssize_t stride) noexcept nogil:
    cdef double x = position[0], y = position[1], z = position[2], degrees = 180 / M_PI
    if rotation:
        x, y, z = dot(rotation, position), dot(rotation + 3, position), dot(rotation + 6, position)
    cdef double across = x * x + y * y, distance = sqrt(across + z * z), ascension = degrees * atan2(y, x)
    if ascension <= 0:
        ascension += 360
    if ascension == 360:
        ascension = 0
    out[0] = ascension if distance else NAN
    out[stride] = degrees * atan2(z, sqrt(across)) if distance else NAN
    out[2 * stride] = distance


def radec(cnp.ndarray positions not None, to_icrf):
    """Right ascension and declination in degrees, and distance, of positions along the last axis.

    `to_icrf` is the matrix that multiplies a position from the left, or None. One position gives three floats.
    """
    cdef Py_ssize_t i, count = cnp.PyArray_SIZE(positions) // 3
    cdef const double* vectors = doubles_of(positions, 3 * count)
    cdef const double* rotation = NULL if to_icrf is None else doubles_of(to_icrf, 9)
    cdef double[3] single
    if cnp.PyArray_NDIM(positions) == 1 and count == 1:
        to_spherical(vectors, rotation, single, 1)
        return single[0], single[1], single[2]
    *shape, _ = (<object>positions).shape
    result = np.empty((3, *shape))
    cdef double* out = doubles_of(result, 3 * count)
    with nogil:
        for i in range(count):
            to_spherical(vectors + 3 * i, rotation, out + i, count)
    return result[0], result[1], result[2]
