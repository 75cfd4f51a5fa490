# The scalar product under a window, of a signal with a line, and of two lines.


cdef struct Moments:
    double complex m[3]  # ⟨z, x^m exp(2πi c x)⟩


cdef inline double complex turn(double radians) noexcept nogil:
    return cos(radians) + 1j * sin(radians)


cdef inline double modulus(double complex z) noexcept nogil:
    return sqrt(z.real * z.real + z.imag * z.imag)


cdef void sinc_and_derivatives(double u, double cosine, double* out) noexcept nogil:
    """sin(u) / u and its first two derivatives, without their cancellation near 0."""
    cdef double v = u * u, value = sin(u) / u if u else 1, ratio
    if fabs(u) < 0.1:
        ratio = 1.0 / 3 - v * (1.0 / 30 - v * (1.0 / 840 - v * (1.0 / 45360 - v / 3991680)))
    else:
        ratio = (value - cosine) / v
    out[0], out[1], out[2] = value, -u * ratio, 2 * ratio - value


@cython.final
cdef class ScalarProduct:
    """⟨f, g⟩ = Σ weights f ḡ over the samples (Fu & Laskar, eq. 3). Threads may share one.

    `x` is from `span_coordinate`. On even samples the weights are Σ shares[k] exp(iπ (k − order) x) / steps,
    halved at both ends; on others `shares` is empty.
    """

    cdef const double* weights
    cdef const double* shares
    cdef Places places
    cdef Py_ssize_t size, order
    cdef bint even
    cdef tuple arrays

    def __init__(self, x, weights, shares):
        self.size, self.order, self.even = len(weights), len(shares) // 2, len(shares) > 0
        if self.size < 2:
            raise ValueError("a scalar product needs two samples")
        tables = np.zeros(self.size + 2 * (RUN + self.size // RUN + 1))
        self.arrays = x, weights, shares, tables
        self.weights = <double*>data_of(weights, float, (self.size,))
        self.shares = <double*>data_of(shares, float, (2 * self.order + self.even,))
        cdef const double* places = <double*>data_of(x, float, (2, self.size))
        cdef double* space = <double*>data_of(tables, float, tables.shape)
        with nogil:
            tabulate_places(&self.places, places, self.size, space)

    def overlap(self, double cycles):
        """⟨1, x^m exp(2πi c x)⟩ for m = 0, 1, 2: the product of two lines whose frequencies differ by c."""
        cdef Moments found = self.of_lines(cycles)
        return found.m[0], found.m[1], found.m[2]

    cdef Moments of_signal(self, double cycles, const double* real, const double* imaginary) noexcept nogil:
        cdef Moments found
        wave_moments(LEVEL, &self.places, cycles, self.weights, real, imaginary, <double*>found.m)
        return found

    cdef Moments of_lines(self, double cycles) noexcept nogil:
        """`overlap`. Even samples have it in closed form, so its cost does not depend on their number.

        Each cosine of the window shifts the frequency by whole bins. The trapezoidal sum of exp(−iωx) over
        n steps is sin ω / tan(ω / n), which is n f g, with f = sinc ω and g = cos(ω / n) / sinc(ω / n).
        """
        if not self.even:
            return self.of_signal(cycles, NULL, NULL)
        cdef double steps = self.size - 1, half_turns, folds, omega, share, cosine, g, g1, g2
        cdef double value = 0, slope = 0, curvature = 0
        cdef double f[3]
        cdef double s[3]
        cdef Py_ssize_t k
        for k in range(2 * self.order + 1):
            half_turns = 2 * cycles + (k - self.order)
            folds = rint(half_turns / steps)  # to bring ω under the Nyquist frequency
            omega = PI * (half_turns - folds * steps)
            share = -self.shares[k] if <int64_t>(folds * steps) & 1 else self.shares[k]
            cosine = cos(omega / steps)
            sinc_and_derivatives(omega, cos(omega), f)
            sinc_and_derivatives(omega / steps, cosine, s)
            g = cosine / s[0]
            g1 = (-s[0] * omega / steps - g * s[1]) / s[0]
            g2 = (-cosine - 2 * g1 * s[1] - g * s[2]) / s[0]
            value += share * f[0] * g
            slope += share * (f[1] * g + f[0] * g1 / steps)
            curvature += share * (f[2] * g + (2 * f[1] * g1 + f[0] * g2 / steps) / steps)
        cdef Moments found
        found.m[0], found.m[1], found.m[2] = value, 1j * slope, -curvature
        return found

    cdef double leakage(self, double cycles) noexcept nogil:
        """A rough bound on how much a line of unit amplitude disturbs one that is so many cycles from it."""
        cdef Moments leaks
        if not self.even:
            leaks = self.of_lines(cycles)
            return modulus(leaks.m[0]) + 3 * modulus(leaks.m[1])
        cdef double bins = fabs(remainder(cycles / BIN_CYCLES, self.size - 1)), envelope = 4 / (PI * bins)
        cdef Py_ssize_t k
        if bins < self.order + 1:  # inside the main lobe, all of a line leaks
            return 1
        for k in range(1, self.order + 1):
            envelope *= k * k / (bins * bins - k * k)
        return envelope
