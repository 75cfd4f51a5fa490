# cython: auto_pickle=False
"""The steps of NAFF, for several signals at the same times. analysis/naff/search.py describes the method.

Frequencies are in cycles per unit of x: see analysis/window.py.
"""

import numpy as np

cimport cython
from cpython.buffer cimport PyBUF_C_CONTIGUOUS, PyBuffer_Release, PyObject_GetBuffer
from cpython.exc cimport PyErr_CheckSignals
from libc.float cimport DBL_EPSILON as EPSILON
from libc.math cimport INFINITY, ceil, copysign, cos, fabs, floor, remainder, rint, sin, sqrt
from libc.stdint cimport int64_t, uint8_t
from libc.string cimport memcpy, memset

cdef extern from "waves.h" nogil:
    const double PI
    const int RUN
    ctypedef struct Places:
        pass
    int ce_simd_level()
    void tabulate_places(Places*, const double* x, Py_ssize_t, double* space)
    void wave_moments(int, const Places*, double cycles, const double* weights, const double*, const double*, double*)
    void subtract_wave(int, const Places*, double cycles, double a, double b, double*, double*)
    double dot(int, const double* weights, const double*, const double*, Py_ssize_t)

cdef int LEVEL = ce_simd_level()
cdef double TAU = 2 * PI
cdef double BIN_CYCLES = 0.5  # derived: 2π / span


cdef void* data_of(array, dtype, tuple shape) except? NULL:
    """The memory of a contiguous array, which the caller keeps. Memoryviews would double the time to build."""
    if array.dtype != dtype or array.shape != shape:
        raise ValueError("an array has the wrong type or shape")
    cdef Py_buffer view
    PyObject_GetBuffer(array, &view, PyBUF_C_CONTIGUOUS)
    cdef void* memory = view.buf
    PyBuffer_Release(&view)
    return memory


include "scalar_product.pxi"
include "joint_fit.pxi"

# All are tuned.
# A peak is trusted if it is this many times the leakage of the earlier lines. Otherwise those are refitted
# first. A higher value costs more refits, and a lower one may take leakage for a line.
cdef double LEAKAGE_MARGIN = 10
# The search ends at a peak this many times the rounding noise. Lower finds weaker lines, and false ones.
cdef double ROUNDING_MARGIN = 8
# The spectrum is computed again once it may be off by this share of the peak. Lower costs more FFTs, and
# higher may take two peaks in the wrong order.
cdef double SPECTRUM_ERROR = 0.02
# The spectrum is updated at so many points on each side of a removed line. More spare FFTs, but cost time.
cdef Py_ssize_t UPDATED_POINTS = 48
cdef double NEWTON_TOLERANCE = 1e-6  # cycles; the step after one this short would be about its square
# Uneven times give a line aliases of nearly its height, and the spectrum's points may miss the top of a peak
# by a tenth. So up to this many peaks, of at least this share of the highest, are measured at their tops.
cdef int MOST_RIVALS = 200
cdef double RIVAL_HEIGHT = 0.88


@cython.final
cdef class LineSearch(JointFit):
    """The search for up to `terms` lines in each signal of `values`, of shape (signals, parts, samples).

    A real signal has one part, and a complex one has two. If it `has_constant`, its first line stays at the
    frequency 0. The rows of `basis` are the rest of the trend: polynomials that are orthonormal under the
    `product`. They must already be projected out of `values`, and `trends` gets what more is taken of each.
    Lines stay inside `band`, and `separation` apart. `checkpoint` is called now and then, and may raise.

    The caller makes the spectra, with points `spacing` apart in the order of an FFT of `length`. They are
    `periodic` if frequencies that differ by `length` points are aliases.
    """

    cdef double spacing
    cdef Py_ssize_t length, points
    cdef bint periodic
    cdef double* leakages  # for each signal, how large a false peak the errors of its lines could leave
    cdef uint8_t* allowed
    cdef float* spectrum

    def __init__(self, *arguments, double spacing, Py_ssize_t length, bint periodic):
        JointFit.__init__(self, *arguments)
        if not (spacing > 0 and length > 2):
            raise ValueError("a spectrum needs three points")
        self.spacing, self.length, self.periodic = spacing, length, periodic
        self.points = length // 2 + 1 if self.real else length
        self.leakages = <double*>self.allocate(self.signals)
        self.allowed = <uint8_t*>self.allocate(self.points // 8 + 1)
        memset(self.leakages, 0, self.signals * sizeof(double))
        cdef Py_ssize_t row
        with nogil:
            for row in range(self.signals if self.has_constant else 0):
                self.select(row)
                self.append(0, self.project(0).m[0])
                self.all_counts[row] = 1

    def advance(self, rows, spectra):
        """Add lines to the signals `rows`, given their residuals' `spectra`, which this spoils.

        Returns which of them need a new spectrum to go on. The others are finished.
        """
        cdef Py_ssize_t i, count = len(rows)
        result = np.zeros(count, bool)
        cdef const int64_t* chosen = <int64_t*>data_of(rows, np.int64, (count,))
        cdef float* first = <float*>data_of(spectra, np.complex64, (count, self.points))
        cdef uint8_t* unfinished = <uint8_t*>data_of(result, bool, (count,))
        with nogil:
            for i in range(count):
                if not 0 <= chosen[i] < self.signals:
                    raise IndexError("no such signal")
                self.select(chosen[i])
                self.spectrum = first + 2 * i * self.points
                unfinished[i] = self.add_lines(&self.leakages[chosen[i]])
                self.all_counts[chosen[i]] = self.count
        return result

    cdef int add_lines(self, double* leakage) except -1 nogil:
        """Add the residual's strongest line again and again. Returns whether a new spectrum is needed."""
        cdef double stale = 0, height, cycles  # `stale` bounds the error of the spectrum
        cdef double complex amplitude
        cdef Py_ssize_t at
        self.allow_band()
        while self.count < self.capacity:
            if stale == INFINITY:
                return True
            at = self.highest_point()
            height = self.height(at) if at >= 0 else 0
            if stale > SPECTRUM_ERROR * height:
                return True
            if height < LEAKAGE_MARGIN * leakage[0] or (leakage[0] and at >= 0 and self.is_beside_a_line(at)):
                self.refit(leakage[0])
                leakage[0] = 0
                return True
            # Phases of many turns carry the rounding of t, which shows as a floor of false peaks.
            if height <= ROUNDING_MARGIN * EPSILON * (1 + TAU * self.turns() / sqrt(self.size)):
                break
            cycles = self.vertex(at if self.product.even else self.best_rival(at))
            amplitude = self.maximise(&cycles)
            if self.real:  # the product found only the half of the line that has a positive frequency
                amplitude *= 2
            leakage[0] = max(leakage[0], modulus(amplitude) * self.worst_leakage(cycles))
            self.append(cycles, amplitude)
            if self.count < self.capacity:
                self.forbid(cycles)
                stale += self.update_spectrum(cycles, amplitude)
        self.refit(leakage[0])
        return False

    cdef int append(self, double cycles, double complex amplitude) except -1 nogil:
        """Record a line, and subtract it from the residual (step 3)."""
        self.c[self.count], self.a[self.count] = cycles, amplitude
        self.count += 1
        self.subtract(self.residual, cycles, amplitude)
        self.remove_trend(self.residual, self.trend)
        return 0

    cdef bint is_beside_a_line(self, Py_ssize_t at) noexcept nogil:
        """Whether a peak lies where the error of a line would put one. The bound on leakage is only rough."""
        cdef Py_ssize_t j
        for j in range(self.has_constant, self.count):
            if fabs(self.frequency(at) - self.c[j]) < 2 * BIN_CYCLES:
                return True
        return False

    cdef double worst_leakage(self, double cycles) noexcept nogil:
        """How much a new line of unit amplitude may disturb the others, and the mirror images."""
        if self.degree:  # leakage through a trend has no simple bound
            return INFINITY
        cdef double worst = self.product.leakage(2 * cycles) if self.real else 0
        cdef Py_ssize_t j
        for j in range(self.count):
            worst = max(worst, self.product.leakage(self.c[j] - cycles))
            if self.real:
                worst = max(worst, self.product.leakage(self.c[j] + cycles))
        return worst

    cdef inline Py_ssize_t index(self, Py_ssize_t point) noexcept nogil:
        """Where the spectrum holds the frequency `point` × spacing, or its mirror image."""
        point = (point % self.length + self.length) % self.length
        return min(point, self.length - point) if self.real else point

    cdef inline double frequency(self, Py_ssize_t at) noexcept nogil:
        return self.spacing * (at if self.real or 2 * at < self.length else at - self.length)

    cdef inline float squared_height(self, Py_ssize_t at) noexcept nogil:
        return self.spectrum[2 * at] * self.spectrum[2 * at] + self.spectrum[2 * at + 1] * self.spectrum[2 * at + 1]

    cdef double height(self, Py_ssize_t point) noexcept nogil:
        return sqrt(self.squared_height(self.index(point)))

    cdef void allow_band(self) noexcept nogil:
        """Allow the points that are in the band, or next to it, and are clear of the lines."""
        cdef Py_ssize_t first = 0 if self.real else -(self.length // 2), last = first + self.points - 1, j
        first = <Py_ssize_t>min(max(floor(self.low / self.spacing), first), last + 1)
        last = <Py_ssize_t>max(min(ceil(self.high / self.spacing), last), first - 1)
        memset(self.allowed, 0, self.points)
        if first < 0:
            memset(&self.allowed[self.length + first], 1, min(last, -1) - first + 1)
        if last >= max(first, 0):
            memset(&self.allowed[max(first, 0)], 1, last - max(first, 0) + 1)
        for j in range(self.count):
            self.forbid(self.c[j])

    cdef void forbid(self, double cycles) noexcept nogil:
        cdef double reach = min(self.separation / self.spacing, self.length), centre = cycles / self.spacing
        cdef Py_ssize_t point
        for point in range(<Py_ssize_t>floor(centre - reach) + 1, <Py_ssize_t>ceil(centre + reach)):
            if self.periodic or -self.length <= 2 * point <= self.length:
                self.allowed[self.index(point)] = 0

    cdef Py_ssize_t highest_point(self) noexcept nogil:
        """The allowed point of the greatest φ (step 2, roughly), or −1 if there is none."""
        cdef Py_ssize_t first, at, best = -1
        cdef float highest = 0
        cdef int higher
        for first in range(0, self.points, 64):
            higher = 0  # most stretches have no higher point, and this loop has no branch
            for at in range(first, min(first + 64, self.points)):
                higher |= self.squared_height(at) > highest
            for at in range(first, min(first + 64, self.points) if higher else 0):
                if self.squared_height(at) > highest and self.allowed[at]:
                    best, highest = at, self.squared_height(at)
        return best

    cdef Py_ssize_t best_rival(self, Py_ssize_t highest) except -1 nogil:
        """Of the peaks that are nearly as high as this one, the one whose top is highest."""
        cdef double least = RIVAL_HEIGHT ** 2 * self.squared_height(highest), top, best_top = -1
        cdef Py_ssize_t at, best = highest, rivals = 0
        for at in range(self.points):
            if self.squared_height(at) < least or at == highest or not self.allowed[at] or rivals == MOST_RIVALS:
                continue
            if self.height(at) >= max(self.height(at - 1), self.height(at + 1)):
                if not rivals:
                    best_top = self.gain(self.vertex(highest))
                rivals, top = rivals + 1, self.gain(self.vertex(at))
                if top > best_top:
                    best, best_top = at, top
                self.spend(self.size)
        return best

    cdef double gain(self, double cycles) noexcept nogil:
        """The power that a line would remove, up to a factor. A real line overlaps its mirror image."""
        cdef double complex f = self.project(cycles).m[0]
        cdef double complex mirror = self.product.of_lines(2 * cycles).m[0] if self.real else 0
        cdef double independent = max(1 - modulus(mirror) ** 2, 1e-6)
        return (modulus(f) ** 2 - (mirror.conjugate() * f * f).real) / independent

    cdef double vertex(self, Py_ssize_t at) noexcept nogil:
        """The frequency at the top of the parabola through a point and its neighbours."""
        cdef double before = self.height(at - 1), top = self.height(at), after = self.height(at + 1)
        cdef double cycles = self.frequency(at), low, high
        self.room(cycles, &low, &high)
        if top >= max(before, after) and 2 * top - before - after > 0:
            cycles += self.spacing * (after - before) / (2 * (2 * top - before - after))
        return min(max(cycles, low), high)

    cdef void room(self, double cycles, double* low, double* high) noexcept nogil:
        """The range around `cycles` that a new line may take."""
        cdef Py_ssize_t j
        low[0], high[0] = self.low, self.high
        for j in range(self.count):
            if self.c[j] < cycles:
                low[0] = max(low[0], self.c[j] + self.separation)
            elif self.c[j] > cycles:
                high[0] = min(high[0], self.c[j] - self.separation)

    cdef double complex maximise(self, double* cycles) noexcept nogil:
        """Move `cycles` to the nearest maximum of φ (Theorem 1), and return ⟨r, exp(2πi c x)⟩ there.

        It is Newton's method on φ² = |f0|². With f_m = ⟨r, x^m exp(2πi c x)⟩, the derivatives of φ²
        with respect to 2πc are 2 Im(f1 f̄0) and −2 (Re(f2 f̄0) − |f1|²).
        """
        cdef double low, high, slope, curvature, step = 0
        cdef Moments f
        cdef int steps = 0
        self.room(cycles[0], &low, &high)
        while True:
            f = self.project(cycles[0])
            slope = (f.m[1] * f.m[0].conjugate()).imag
            curvature = (f.m[2] * f.m[0].conjugate()).real - modulus(f.m[1]) ** 2
            step = slope / (TAU * curvature) if curvature > 0 else copysign(BIN_CYCLES, slope)
            step = min(max(cycles[0] + min(max(step, -LONGEST_SHIFT), LONGEST_SHIFT), low), high) - cycles[0]
            cycles[0] += step
            self.work += self.size
            steps += 1
            if fabs(step) < NEWTON_TOLERANCE or steps == MAX_ITERATIONS:
                return f.m[0] - 1j * TAU * step * f.m[1] - 0.5 * (TAU * step) ** 2 * f.m[2]

    cdef double update_spectrum(self, double cycles, double complex amplitude) noexcept nogil:
        """Subtract a line's transform near the line, which spares most FFTs. Returns the error elsewhere."""
        cdef Py_ssize_t first = <Py_ssize_t>rint(cycles / self.spacing) - UPDATED_POINTS, point, at
        cdef Py_ssize_t last = first + 2 * UPDATED_POINTS
        cdef bint mirrored = self.real and not (0 < first and last < self.points)
        if mirrored or last - first >= self.points or self.degree or not self.product.even:
            return INFINITY
        cdef double complex line, share = amplitude * (0.5 if self.real else 1)
        cdef double outermost = 0
        for point in range(first, last + 1):
            line = share * self.product.of_lines(point * self.spacing - cycles).m[0] * turn(-TAU * point * self.spacing)
            at = self.index(point)
            self.spectrum[2 * at] -= <float>line.real
            self.spectrum[2 * at + 1] -= <float>line.imag
            if point < first + 4:  # further out, the side lobes are lower than in these two bins
                outermost = max(outermost, modulus(line))
        return 2 * outermost + 1e-6 * modulus(amplitude)
