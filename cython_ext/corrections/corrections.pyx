"""Corrected places from geometric states, and right ascension and declination.

The states come from the `state` methods of plain bodies, so nothing here knows of tiles or of the cache.
"""

import numpy as np

from ..model.errors import CoverageError

cimport cython
cimport numpy as cnp
from libc.math cimport INFINITY, M_PI, NAN, atan2, nextafter, sqrt
from libc.stdint cimport int64_t, uint8_t

cnp.import_array()

cdef extern from "light_time.h" nogil:
    enum: CE_STATE, CE_MOST_DEFLECTORS, CE_NOT_BEGUN, CE_UNSETTLED, CE_SETTLED, CE_TOO_EARLY
    double CE_LIGHT_SPEED
    ctypedef struct Wide:
        double high, low
    ctypedef struct ce_deflector:
        double gm, radius
    ctypedef struct ce_correction:
        int deflector_count
        ce_deflector deflectors[CE_MOST_DEFLECTORS]
        bint converts
        double rotation[9]
        double scales[3]
    ctypedef struct ce_sight:
        Wide arrival
        double earliest
        const double* observer
        double* departure
        int first, orders
        double* out
    Wide two_sum(double a, double b)
    double dot(const double* a, const double* b)
    int ce_begin(const ce_correction* correction, const ce_sight* sight, const double* target)
    int ce_continue(const ce_correction* correction, const ce_sight* sight, const double* target)

cdef enum:
    STEPS = 10  # Newton's method needs one to three. It takes more only where there is no solution.

LIGHT_SPEED, MOST_STEPS = CE_LIGHT_SPEED, STEPS
NOT_BEGUN, UNSETTLED, SETTLED, TOO_EARLY = CE_NOT_BEGUN, CE_UNSETTLED, CE_SETTLED, CE_TOO_EARLY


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
        self.correction.deflector_count = len(deflectors)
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

    def at_date(self, jd, jd2, int first, int orders):
        """The derivatives from the `first` up at one date; or None, unless that is plain numbers and all goes well."""
        if not (is_number(jd) and is_number(jd2)):
            return None
        if first < 0 or orders < 1 or first + orders > 3:
            raise ValueError("there are three derivatives")
        cdef Py_ssize_t target, count = len(self.each_state)
        cdef double departure
        cdef int status, steps
        cdef ce_sight sight
        cdef cnp.npy_intp[2] shape = [count, 3 * orders]
        try:
            observer, now = self.observer_state(jd, jd2, 2), self.targets_state(jd, jd2, 2)
        except CoverageError:
            return None
        cdef const double* states = doubles_of(now, count * CE_STATE)
        result = cnp.PyArray_SimpleNew(1 + self.is_group, &shape[1 - self.is_group], cnp.NPY_DOUBLE)
        sight.observer = doubles_of(observer, (1 + self.correction.deflector_count) * CE_STATE)
        sight.arrival, sight.departure, sight.first, sight.orders = two_sum(jd, jd2), &departure, first, orders
        cdef object whole = sight.arrival.high
        for target in range(count):
            sight.earliest = self.held_since(target, sight.arrival.high)
            sight.out = <double*>cnp.PyArray_DATA(result) + 3 * orders * target
            status, steps = ce_begin(&self.correction, &sight, states + CE_STATE * target), 0
            while status == CE_UNSETTLED and steps < STEPS:
                state = self.each_state[target](whole, departure, 2)
                status, steps = ce_continue(&self.correction, &sight, doubles_of(state, CE_STATE)), steps + 1
            if status != CE_SETTLED:
                return None
        return result

    def step(self, const double[::1] whole, const double[::1] part, const double[:, :, ::1] observer,
             const double[:, :, :] states, double[:, ::1] departures, uint8_t[:, ::1] status, int first,
             double[:, :, ::1] out, Py_ssize_t start, Py_ssize_t stop):
        """Take one step, for the dates from row `start` to `stop`, with each target that is not settled.

        `whole + part` are the dates of arrival, with `whole` the nearest double. `observer`, `states` and `out` have
        a row for each date, and `departures` and `status` one for each target. A state is that at the arrival where
        the status is NOT_BEGUN, and else that at `whole + departures`. Returns `stop`.
        """
        cdef Py_ssize_t row, target, rows = whole.shape[0], count = len(self.each_state)
        cdef ce_sight sight
        sight.first, sight.orders = first, out.shape[2] // 3
        if not (
            0 <= start <= stop <= rows == part.shape[0] == observer.shape[0] == states.shape[0] == out.shape[0]
            and rows == departures.shape[1] == status.shape[1]
            and count == states.shape[1] == out.shape[1] == departures.shape[0] == status.shape[0]
            and observer.shape[1] == 1 + self.correction.deflector_count
            and observer.shape[2] == states.shape[2] == CE_STATE and states.strides[2] == sizeof(double)
            and 0 <= first <= 3 - sight.orders
        ):
            raise ValueError("the arrays do not match")
        with nogil:
            for row in range(start, stop):
                sight.arrival.high, sight.arrival.low, sight.observer = whole[row], part[row], &observer[row, 0, 0]
                for target in range(count):
                    if status[target, row] > CE_UNSETTLED:
                        continue
                    sight.earliest = self.held_since(target, whole[row])
                    sight.departure, sight.out = &departures[target, row], &out[row, target, 0]
                    if status[target, row] == CE_NOT_BEGUN:
                        status[target, row] = ce_begin(&self.correction, &sight, &states[row, target, 0])
                    else:
                        status[target, row] = ce_continue(&self.correction, &sight, &states[row, target, 0])
        return stop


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
