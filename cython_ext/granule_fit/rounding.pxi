# The steps to which granules are rounded, and what their coefficients then cost.
#
# `gains` are the typical errors of a granule and of its two derivatives in x, at a step of 1.

cdef enum:
    # Tuned: more levels come closer to each granule's coarsest step, but take more passes.
    LEVELS_PER_OCTAVE = 8
    # Mending shares errors across a join, so the neighbours of a failing granule are kept within this many
    # levels of it. Tuned: fewer cost bytes, and more cost passes.
    NEIGHBOUR_LEVELS = 4
    # A failing granule moves by the levels that its excess suggests, less this many, since a new rounding
    # may be luckier. Tuned: bytes against passes.
    HELD_BACK_LEVELS = 3

cdef double FINEST_STEP = 2.0**-10  # in typical steps. Tuned: below it, rounding adds nothing of note.


cdef struct Three:
    double of[3]


cdef Three three(sizes) except *:
    cdef Three result
    result.of[0], result.of[1], result.of[2] = sizes
    return result


cdef inline double noise_per_step(Three gains, double radius, int order) noexcept nogil:
    return gains.of[order] / (1 if order == 0 else radius if order == 1 else radius * radius)


cdef inline double step_for(Three gains, double radius, const double* limits) noexcept nogil:
    return min(limits[0] / noise_per_step(gains, radius, 0), limits[1] / noise_per_step(gains, radius, 1),
               limits[2] / noise_per_step(gains, radius, 2))


def typical_step(gains, double radius, limits):
    """The step at which rounding alone has an even chance to keep a granule within its three `limits`."""
    cdef Three own = three(limits)
    return step_for(three(gains), radius, own.of)


def typical_steps(gains, const double[::1] radii, const double[:, ::1] limits):
    """`typical_step` of each granule."""
    require(limits.shape[0] == radii.shape[0] and limits.shape[1] == 3, "each granule needs three limits")
    cdef Three own = three(gains)
    cdef Py_ssize_t i
    result = doubles(radii.shape[0])
    for i in range(radii.shape[0]):
        data(result)[i] = step_for(own, radii[i], &limits[i, 0])
    return result


def raised_limits(const double[:, ::1] errors, double headroom, limits, asked):
    """`limits` for each granule (n, 3). One that was not `asked` is at least `headroom` times the errors near it."""
    require(errors.shape[1] == 3, "each granule needs three errors")
    cdef Three least = three(limits), fixed = three(asked)
    cdef Py_ssize_t i, order, last = errors.shape[0] - 1
    cdef double near
    result = doubles(errors.shape[0], 3)
    for i in range(errors.shape[0]):
        for order in range(3):
            near = max(errors[max(i - 1, 0), order], errors[i, order], errors[min(i + 1, last), order])
            data(result)[3 * i + order] = (
                fixed.of[order] if isfinite(fixed.of[order]) else max(least.of[order], headroom * near)
            )
    return result


def coefficient_bits(const double[:, :, ::1] coefficients, Py_ssize_t count, const double[::1] steps, tuple caps,
                     double factor):
    """The sum of log2(1 + (factor × s)²) / 2 over the first `count` coefficients (granules, components, n) of s steps.

    For the first few coefficients of each granule, s is at most `caps`.
    """
    require(steps.shape[0] == coefficients.shape[0], "each granule needs a step")
    cdef Three most = three((*caps, INFINITY, INFINITY, INFINITY)[:3])
    cdef Py_ssize_t granule, axis, n
    cdef double size, product = 1, bits = 0
    with nogil:
        for granule in range(coefficients.shape[0]):
            for axis in range(coefficients.shape[1]):
                for n in range(min(count, coefficients.shape[2])):
                    size = fabs(coefficients[granule, axis, n]) / steps[granule]
                    size = factor * (min(size, most.of[n]) if n < 3 else size)
                    product *= 1 + size * size
                    if product > 1e100:  # one logarithm serves many coefficients
                        bits, product = bits + log2(product), 1
    return (bits + log2(product)) / 2


cdef inline double levels_in(double ratio) noexcept nogil:
    """About how many levels divide a step by `ratio`."""
    return <int>LEVELS_PER_OCTAVE * log2(ratio)


cdef struct Granule:
    int level, wanted
    bint filled, changed, failing, stale
    double limits[3]


@cython.final
@cython.auto_pickle(False)
cdef class StepSearch:
    """Finds a coarse step for each granule at which it passes the certifier: see `quantiser.py`.

    The coarsest is `first_step` times the largest typical step for `limits`. `units` are the `coefficients` as they
    are rounded now, in multiples of `unit`, and `errors` (granules, 3) are those that were last recorded.
    `expected` are the three largest errors that typical steps would cause.
    """

    cdef readonly object units, errors
    cdef readonly tuple expected
    cdef readonly double unit
    cdef const double[:, :, ::1] coefficients
    cdef const double[::1] radii
    cdef int64_t* rounded
    cdef double* measured
    cdef Granule* granules
    cdef Py_ssize_t count, size
    cdef Three gains
    cdef double first_step, coarsest
    cdef int last_level

    def __cinit__(self, const double[:, :, ::1] coefficients not None, const double[::1] radii not None, gains,
                  limits, double first_step):
        self.count, self.size = coefficients.shape[0], coefficients.shape[1] * coefficients.shape[2]
        require(radii.shape[0] == self.count and self.count * self.size > 0, "each granule needs a radius")
        self.coefficients, self.radii, self.gains, self.first_step = coefficients, radii, three(gains), first_step
        cdef Three own = three(limits), expected = three((0, 0, 0))
        cdef double step, widest = 0, narrowest = INFINITY, largest = 0
        cdef Py_ssize_t i, order
        for i in range(self.count):
            step = step_for(self.gains, radii[i], own.of)
            widest, narrowest = max(widest, step), min(narrowest, step)
            for order in range(3):
                expected.of[order] = max(expected.of[order], step * noise_per_step(self.gains, radii[i], order))
        self.expected = expected.of[0], expected.of[1], expected.of[2]
        for i in range(self.count * self.size):
            largest = max(largest, fabs((&coefficients[0, 0, 0])[i]))
        self.coarsest = widest * first_step
        # Units must fit in 63 bits, with room to spare for their sums.
        cdef double finest = max(narrowest * FINEST_STEP, ldexp(largest, -57), ldexp(self.coarsest, -56))
        self.last_level = clamped(levels_in(self.coarsest / finest), 1 << 30)
        # Every step is a whole number of this one.
        self.unit = ldexp(self.coarsest / (2 * <int>LEVELS_PER_OCTAVE), -(self.last_level // LEVELS_PER_OCTAVE))
        self.units = np.zeros((self.count, coefficients.shape[1], coefficients.shape[2]), np.int64)
        self.errors = np.zeros((self.count, 3))
        self.rounded, self.measured = <int64_t*>cnp.PyArray_DATA(self.units), data(self.errors)
        self.granules = <Granule*>calloc(self.count, sizeof(Granule))
        if not self.granules:
            raise MemoryError

    def __dealloc__(self):
        free(self.granules)

    cdef inline Granule* near(self, Py_ssize_t i) noexcept:
        """Granule i, or the one at that end."""
        return self.granules + min(max(i, 0), self.count - 1)

    def begin(self, const double[:, ::1] limits not None, bint filled):
        """Give each granule the first step for its `limits` (granules, 3). Unless `filled`, it is left as zeros."""
        require(limits.shape[0] == self.count and limits.shape[1] == 3, "each granule needs three limits")
        cdef Py_ssize_t i
        cdef double step
        cdef Granule* granule
        for i in range(self.count):
            step, granule = self.first_step * step_for(self.gains, self.radii[i], &limits[i, 0]), self.granules + i
            granule.level = clamped(rint(levels_in(self.coarsest / step)), self.last_level + 1)
            granule.filled, granule.changed = filled, True
            memcpy(granule.limits, &limits[i, 0], sizeof(granule.limits))
        memset(self.rounded, 0, self.count * self.size * sizeof(int64_t))

    def begin_at_finest(self):
        """Give every granule the finest step."""
        cdef Py_ssize_t i
        for i in range(self.count):
            self.granules[i].level, self.granules[i].filled, self.granules[i].changed = self.last_level, True, True

    def round_changed(self, const int64_t[::1] owners not None):
        """Round the granules whose steps have changed, and return the intervals that have to be measured again.

        Those include their neighbours', since joins are mended from both sides. `owners` has each interval's granule.
        """
        cdef Py_ssize_t i, n, found = 0
        cdef int64_t scale
        cdef Granule* granule
        for i in range(self.count):
            granule = self.granules + i
            granule.stale = self.near(i - 1).changed or granule.changed or self.near(i + 1).changed
            if granule.stale:
                memset(self.measured + 3 * i, 0, 3 * sizeof(double))
            if granule.changed and granule.filled:
                scale = 2 * LEVELS_PER_OCTAVE - granule.level % LEVELS_PER_OCTAVE
                scale <<= self.last_level // LEVELS_PER_OCTAVE - granule.level // LEVELS_PER_OCTAVE
                for n in range(i * self.size, (i + 1) * self.size):
                    self.rounded[n] = <int64_t>rint((&self.coefficients[0, 0, 0])[n] / (scale * self.unit)) * scale
        result = np.empty(owners.shape[0], np.int64)
        cdef int64_t* rows = <int64_t*>cnp.PyArray_DATA(result)
        for i in range(owners.shape[0]):
            if self.near(owners[i]).stale:
                rows[found] = i
                found += 1
        return result[:found]

    def record(self, const int64_t[::1] owners not None, const double[:, ::1] errors not None):
        """Take the `errors` (n, 3) of the intervals that `round_changed` returned, which belong to `owners`."""
        require(errors.shape[0] == owners.shape[0] and errors.shape[1] == 3, "each interval needs three errors")
        cdef Py_ssize_t i, order
        cdef double* largest
        for i in range(owners.shape[0]):
            largest = self.measured + 3 * (self.near(owners[i]) - self.granules)
            for order in range(3):
                largest[order] = max(largest[order], errors[i, order] if errors[i, order] >= 0 else INFINITY)

    def refine(self):
        """Fill each failing granule if it is empty, and else give it a finer step. Returns whether any changed."""
        cdef Py_ssize_t i, side
        cdef Granule* granule
        cdef double excess
        cdef int level
        cdef bint any_changed = False
        for i in range(self.count):
            granule = self.granules + i
            excess = max(self.measured[3 * i] / granule.limits[0], self.measured[3 * i + 1] / granule.limits[1],
                         self.measured[3 * i + 2] / granule.limits[2])
            granule.failing, granule.wanted = excess > 1, granule.level
            if granule.failing and granule.filled:
                granule.wanted += max(1, clamped(levels_in(excess) - <int>HELD_BACK_LEVELS, 1 << 30))
        for i in range(self.count):
            granule = self.granules + i
            level = granule.wanted
            for side in range(i - 1, i + 2):
                if self.near(side).failing:
                    level = max(level, self.near(side).wanted - NEIGHBOUR_LEVELS)
            level = min(level, self.last_level)
            granule.changed = level != granule.level or (granule.failing and not granule.filled)
            granule.level, granule.filled = level, granule.filled or granule.changed
            any_changed |= granule.changed
        if any_changed:
            return True
        # Any granule that still fails does so at the finest step, so its neighbours go to the finest too.
        for i in range(self.count):
            granule = self.granules + i
            if self.near(i - 1).failing or granule.failing or self.near(i + 1).failing:
                granule.changed = not granule.filled or granule.level < self.last_level
                granule.level, granule.filled = self.last_level, True
                any_changed |= granule.changed
        return any_changed
