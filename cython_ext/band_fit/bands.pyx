"""Improves the terms of a series, a band of frequency at a time. The work is in bands.h."""

import numpy as np

cimport numpy as cnp
from libc.string cimport memcpy

cnp.import_array()

cdef extern from "bands.h" nogil:
    enum: CE_SEARCH, CE_SNAP, CE_ROUND
    enum: CE_NODES, CE_TOP_DEGREE, CE_MOST_TERMS, CE_REACH, CE_DIGITS, CE_NEAR
    enum: CE_PROBES_PER_CYCLE, CE_BINS_PER_CYCLE, CE_BINS_EACH_SIDE

    ctypedef struct ce_term:
        pass

    ctypedef struct ce_band_tables:
        pass

    ctypedef struct ce_visit:
        double spacing
        int task, passes, real
        const void* spectrum
        ce_term* terms
        Py_ssize_t bins, done, next, capacity

    void ce_begin_visit(ce_visit* visit, const ce_band_tables* tables)
    void ce_visit_band(ce_visit* visit, int number)

SEARCH, SNAP, ROUND = CE_SEARCH, CE_SNAP, CE_ROUND
NODES, TOP_DEGREE, REACH, DIGITS, NEAR = CE_NODES, CE_TOP_DEGREE, CE_REACH, CE_DIGITS, CE_NEAR
PROBES_PER_CYCLE, BINS_PER_CYCLE, BINS_EACH_SIDE = CE_PROBES_PER_CYCLE, CE_BINS_PER_CYCLE, CE_BINS_EACH_SIDE
TERM = np.dtype([("cycles", np.float64), ("degree", np.int64), ("values", np.complex128, CE_TOP_DEGREE + 2)])

cdef int BANDS_BETWEEN_WATCHES = 256  # few enough that a cancelled job stops soon


def improve(terms, int task, int passes, bint real, bytes tables, double spacing, int last, spectrum, watch):
    """`terms`, which rise in frequency, after `task` has been done in each band.

    Band n has its centre at n times `spacing`. They run up to `last`, from its opposite or for a real signal
    from 0. `spectrum` is the residual's FFT, with BINS_PER_CYCLE bins in a cycle.
    """
    cdef cnp.ndarray bins = np.ascontiguousarray(spectrum, np.complex64)
    if len(tables) != sizeof(ce_band_tables) or passes < 1:
        raise ValueError("the bands do not match their tables")
    if not (spacing > 0 and last >= 0 and last * spacing * CE_BINS_PER_CYCLE + CE_BINS_EACH_SIDE < bins.size):
        raise ValueError("the bands do not match their spectrum")
    if terms.dtype != TERM or np.any((terms["degree"] < 0) | (terms["degree"] > CE_TOP_DEGREE)):
        raise ValueError("these are not the terms of a series")
    cdef cnp.ndarray memory = np.empty(sizeof(ce_visit) + 64, np.uint8), queue
    cdef ce_visit* visit = <ce_visit*>(<size_t>cnp.PyArray_DATA(memory) + 63 & ~<size_t>63)
    cdef int number = 0 if real else -last, stop
    ce_begin_visit(visit, <const ce_band_tables*><const char*>tables)
    visit.spacing, visit.task, visit.passes, visit.real = spacing, task, passes, real
    visit.spectrum, visit.bins = cnp.PyArray_DATA(bins), bins.size
    queue = np.ascontiguousarray(terms)
    visit.done, visit.next, visit.capacity = 0, 0, len(queue)
    while number <= last:
        watch()
        if visit.next - visit.done < CE_MOST_TERMS:
            queue = with_room(visit, queue)
        stop = min(last + 1, number + BANDS_BETWEEN_WATCHES)
        with nogil:
            while number < stop and visit.next - visit.done >= CE_MOST_TERMS:
                ce_visit_band(visit, number)
                number += 1
    return with_room(visit, queue, 0)


cdef cnp.ndarray with_room(ce_visit* visit, cnp.ndarray queue, Py_ssize_t room=-1):
    """A copy of the queue with room between its two parts, by default for half as many terms again."""
    cdef Py_ssize_t waiting = visit.capacity - visit.next
    if room < 0:
        room = (visit.done + waiting) // 2 + 4 * CE_MOST_TERMS
    cdef cnp.ndarray larger = np.empty(visit.done + room + waiting, TERM)
    cdef ce_term* old = <ce_term*>cnp.PyArray_DATA(queue)
    visit.terms = <ce_term*>cnp.PyArray_DATA(larger)
    memcpy(visit.terms, old, visit.done * sizeof(ce_term))
    memcpy(visit.terms + visit.done + room, old + visit.next, waiting * sizeof(ce_term))
    visit.next, visit.capacity = visit.done + room, visit.done + room + waiting
    return larger


def residual_in_steps(const double[:, :] samples, const double[:, :] sums, double step):
    """(samples − sums) / step, in single precision. Both have shape (points, columns)."""
    if sums.shape[0] != samples.shape[0] or sums.shape[1] != samples.shape[1]:
        raise ValueError("the sums do not match the samples")
    result = np.empty((samples.shape[0], samples.shape[1]), np.float32)
    cdef float[:, ::1] residual = result
    cdef Py_ssize_t point, column
    cdef double scale = 1 / step
    with nogil:
        for point in range(samples.shape[0]):
            for column in range(samples.shape[1]):
                residual[point, column] = <float>((samples[point, column] - sums[point, column]) * scale)
    return result
