"""Series layers, evaluated by the kernels of formats/c/ceph_series.h."""

import numpy as np

from cpython.exc cimport PyErr_CheckSignals
from libc.stdint cimport int64_t, uint8_t, uint16_t, uint64_t, uintptr_t
from libc.stdlib cimport calloc, free

from compact_ephem._native.chain cimport SlotTable
from kernels cimport *

cdef int LEVEL = ce_simd_level()
cdef Py_ssize_t WORK_BETWEEN_SIGNALS = 20_000_000  # in products, about
cdef Py_ssize_t EPOCHS_TOGETHER = 16  # two of the widest vectors


cdef inline double add_keeping_rest(double a, double b, double* rest) noexcept nogil:
    """a + b, with its rounding error added to `rest`."""
    cdef Wide total = two_sum(a, b)
    rest[0] += total.low
    return total.high


def span_coordinate(const double[::1] t, const double[::1] t2, double start, double stop):
    """x = (2 (t + t2) − start − stop) / (stop − start), as rows of high and low parts."""
    if t2.shape[0] != t.shape[0]:
        raise ValueError("the two parts of the times differ in length")
    result = np.empty((2, t.shape[0]))
    cdef double[:, ::1] x = result
    cdef double length_rest = 0, length = add_keeping_rest(stop, -start, &length_rest)
    cdef double ends_rest = 0, ends = add_keeping_rest(-stop, -start, &ends_rest)
    cdef double top, rest, ratio
    cdef Wide product
    cdef Py_ssize_t i
    with nogil:
        for i in range(t.shape[0]):
            rest = ends_rest
            top = add_keeping_rest(2 * t[i], 2 * t2[i], &rest)
            top = add_keeping_rest(top, ends, &rest)
            ratio = (top + rest) / length
            x[0, i] = ratio
            product = wide_multiply(wide(ratio), wide(length))
            x[1, i] = ((top - product.high) - product.low + rest - ratio * length_rest) / length
    return result


cdef class Evaluator:
    """A layer's arrays, checked once. Threads may share one."""

    cdef ce_series series
    cdef object arrays
    cdef Py_ssize_t work
    cdef readonly bint is_too_fast  # for the kernels to keep its phases

    def __init__(self, layer):
        cdef const double[::1] cycles = np.ascontiguousarray(layer.cycles, np.float64)
        cdef const int64_t[::1] degrees = np.ascontiguousarray(layer.degrees, np.int64)
        cdef const double[::1] amplitudes = np.ascontiguousarray(layer.amplitudes, np.complex128).view(np.float64)
        cdef const double[:, ::1] radians = np.ascontiguousarray(layer.phases, np.float64)
        cdef const int64_t[:, ::1] multipliers = np.ascontiguousarray(layer.multipliers, np.int64)
        cdef Py_ssize_t terms = cycles.shape[0], count = radians.shape[0], width = radians.shape[1], n, m, j
        cdef uint16_t[::1] short_degrees = np.empty(degrees.shape[0], np.uint16)
        cdef int64_t total = 0
        cdef uint64_t bits = 0
        for j in range(degrees.shape[0]):
            short_degrees[j] = degrees[j]
            total, bits = total + short_degrees[j] + 1, bits | degrees[j]
        if degrees.shape[0] != terms or bits >> 16 or 2 * total != amplitudes.shape[0]:
            raise ValueError("a series needs one degree a term, and degree + 1 amplitudes for each")
        if count and (multipliers.shape[0] != terms or multipliers.shape[1] != count):
            raise ValueError("a series needs one multiplier for each term and phase")

        cdef double[:, :, ::1] phases = np.empty((count, width, 2))
        for n in range(count):
            for m in range(width):
                (<Wide*>&phases[n, m, 0])[0] = ceph__half_turns(radians[n, m])

        self.arrays = (cycles, short_degrees, amplitudes, phases, multipliers)
        self.series.terms, self.series.phase_count, self.series.phase_width = terms, count, width
        self.series.component, self.series.is_real = layer.component, bool(layer.real)
        if terms:
            self.series.cycles, self.series.degrees = &cycles[0], &short_degrees[0]
            self.series.amplitudes = &amplitudes[0]
        if terms and count:
            self.series.multipliers = &multipliers[0, 0]
        if count and width:
            self.series.phases = <Wide*>&phases[0, 0, 0]
        self.is_too_fast = not ceph__survey_series(&self.series)
        self.work = 1 + terms * (8 + count) + total + (self.series.max_degree + width) * (1 + count)

    def add(self, const double[:, ::1] x, double[:, :, :] out, Py_ssize_t component, bint real):
        """Add z and its derivatives in x to `out`, of shape (order + 1, epochs, components).

        Re z goes to `component`, and unless `real`, Im z to the next. `x` is from `span_coordinate`.
        """
        cdef Py_ssize_t count = x.shape[1], first = 0
        if x.shape[0] != 2 or out.shape[1] != count or not 1 <= out.shape[0] <= 3:
            raise ValueError("the output does not match the epochs")
        if not 0 <= component < out.shape[2] - (not real):
            raise ValueError("the output has no such component")
        if count == 0 or self.series.terms == 0:
            return
        cdef uint8_t[::1] scratch = np.empty(ceph__series_scratch_bytes(LEVEL, &self.series), np.uint8)
        cdef ce_epochs epochs
        epochs.high, epochs.low, epochs.order = &x[0, 0], &x[1, 0], out.shape[0] - 1
        epochs.real = &out[0, 0, component]
        epochs.imaginary = NULL if real else &out[0, 0, component + 1]
        epochs.epoch_stride, epochs.order_stride = out.strides[1] // 8, out.strides[0] // 8
        cdef Py_ssize_t run = EPOCHS_TOGETHER * (1 + WORK_BETWEEN_SIGNALS // (EPOCHS_TOGETHER * self.work))
        while first < count:
            with nogil:
                ceph__series_add(LEVEL, &self.series, &epochs, first, min(first + run, count), &scratch[0])
            first += run
            PyErr_CheckSignals()


include "sums.pxi"
