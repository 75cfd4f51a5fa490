# The lines of one signal, and their joint least squares: step 4 of NAFF.

# All are tuned.
cdef int MAX_ITERATIONS = 40  # of Newton's method or of Gauss–Newton; it only stops one that fails to converge
cdef double LONGEST_SHIFT = BIN_CYCLES / 4  # of a frequency in one step; a longer one could leave its peak
# Frequencies move only once the amplitudes are right to this share. Lower costs more linear solves.
cdef double AMPLITUDE_ERROR = 0.01
cdef double LEAST_GAIN = 1e-10  # Gauss–Newton stops when a step removes less of the power; lower costs more steps
cdef int BACKTRACKS = 5  # tries of a step, each a third as long as the last, before giving up
cdef double RIDGE = 1e-12  # keeps the normal matrix regular; a larger one would slow the convergence
cdef double TOUCHING = 1e-3  # of the separation: lines with less room than this between them move together
cdef double WORK_BETWEEN_CHECKS = 1e7  # in samples of a wave; less takes the GIL more often
cdef double OVERLAP_WORK = 100  # the closed form costs about so many samples


cdef class JointFit:
    """Lines a_j exp(2πi c_j x), or their real parts, and the residuals that they leave in several signals.

    The `cdef` methods work on the one signal that `select` chose. The unknowns of its fit are Re a, Im a and
    2π |a| c for each line in turn, and then the trend's coefficients: the real parts before the imaginary.
    """

    cdef ScalarProduct product
    cdef const double* basis
    cdef const double* all_values
    cdef double* all_residuals
    cdef double* all_trends
    cdef double* all_cycles
    cdef double complex* all_amplitudes
    cdef int64_t* all_counts
    cdef list arrays  # keeps the memory of all pointers
    cdef readonly object residuals, trends, cycles, amplitudes, counts
    cdef Py_ssize_t signals, size, parts, degree, capacity
    cdef bint real, has_constant, refine
    cdef double low, high, separation, work
    cdef object checkpoint

    # The selected signal.
    cdef const double* values
    cdef double* residual
    cdef double* trend
    cdef double* c
    cdef double complex* a
    cdef Py_ssize_t count

    # Scratch, for one step of Gauss–Newton.
    cdef double* matrix
    cdef double* gradient
    cdef double* reduced  # the matrix of the unknowns that are free, and their `solution`
    cdef double* solution
    cdef double* step
    cdef double* shifts
    cdef double* trial  # the residual after the step
    cdef double* trial_trend
    cdef int64_t* ranks  # see `measure_gaps`
    cdef double* gaps
    cdef int64_t* tied
    cdef int64_t* columns  # see `assign_columns`
    cdef double* shares

    def __init__(
        self, ScalarProduct product not None, basis, values, Py_ssize_t terms, band, double separation,
        bint refine, bint has_constant, checkpoint,
    ):
        self.signals, self.parts, self.size, self.degree = len(values), values.shape[1], product.size, len(basis)
        if not (1 <= self.parts <= 2 and terms > 0):
            raise ValueError("a search needs signals of one or two parts, and a term")
        self.product, self.real, self.has_constant, self.refine = product, self.parts == 1, has_constant, refine
        self.low, self.high = band
        self.separation, self.capacity, self.checkpoint = separation, terms + has_constant, checkpoint
        self.residuals, self.trends = values.copy(), np.zeros((self.signals, self.parts, self.degree))
        self.cycles, self.counts = np.zeros((self.signals, self.capacity)), np.zeros(self.signals, np.int64)
        self.amplitudes, self.arrays = self.cycles.astype(complex), [basis, values]
        self.basis = <double*>data_of(basis, float, (self.degree, self.size))
        self.all_values = <double*>data_of(values, float, (self.signals, self.parts, self.size))
        self.all_residuals = <double*>data_of(self.residuals, float, values.shape)
        self.all_trends = <double*>data_of(self.trends, float, self.trends.shape)
        self.all_cycles = <double*>data_of(self.cycles, float, self.cycles.shape)
        self.all_amplitudes = <double complex*>data_of(self.amplitudes, complex, self.cycles.shape)
        self.all_counts = <int64_t*>data_of(self.counts, np.int64, self.counts.shape)
        cdef Py_ssize_t most = self.unknowns(self.capacity)
        self.matrix, self.reduced = <double*>self.allocate(most * most), <double*>self.allocate(most * most)
        self.gradient, self.solution = <double*>self.allocate(most), <double*>self.allocate(most)
        self.step, self.shifts = <double*>self.allocate(most), <double*>self.allocate(most)
        self.trial, self.trial_trend = <double*>self.allocate(self.parts * self.size), <double*>self.allocate(most)
        self.ranks, self.gaps = <int64_t*>self.allocate(most), <double*>self.allocate(most)
        self.tied, self.columns = <int64_t*>self.allocate(most), <int64_t*>self.allocate(most)
        self.shares = <double*>self.allocate(most)

    cdef void* allocate(self, Py_ssize_t numbers) except NULL:
        """Room for so many numbers of eight bytes."""
        array = np.empty(numbers)
        self.arrays.append(array)
        return data_of(array, float, (numbers,))

    def normal_matrices(self, ScalarProduct product not None):
        """Each signal's products of the derivatives by the unknowns. Those of a missing line are 0."""
        if product.size != self.size:
            raise ValueError("the weights do not match the samples")
        cdef Py_ssize_t row, width = self.unknowns(self.capacity)
        result = np.zeros((self.signals, width, width))
        cdef double* matrices = <double*>data_of(result, float, result.shape)
        with nogil:
            for row in range(self.signals):
                self.select(row)
                self.fill_matrix(product, matrices + row * width * width, self.capacity)
        return result

    def gradients(self):
        """The products of each residual with the same derivatives."""
        cdef Py_ssize_t row, width = self.unknowns(self.capacity)
        result = np.zeros((self.signals, width))
        cdef double* gradients = <double*>data_of(result, float, result.shape)
        with nogil:
            for row in range(self.signals):
                self.select(row)
                self.fill_gradient(gradients + row * width)
        return result

    cdef void select(self, Py_ssize_t row) noexcept nogil:
        self.values = self.all_values + row * self.parts * self.size
        self.residual = self.all_residuals + row * self.parts * self.size
        self.trend, self.count = self.all_trends + row * self.parts * self.degree, self.all_counts[row]
        self.c, self.a = self.all_cycles + row * self.capacity, self.all_amplitudes + row * self.capacity

    cdef Py_ssize_t unknowns(self, Py_ssize_t lines) noexcept nogil:
        return 3 * lines + self.parts * self.degree

    cdef int spend(self, double work) except -1 nogil:
        """Count work, and now and then let Ctrl-C or `checkpoint` stop it."""
        self.work += work
        if self.work > WORK_BETWEEN_CHECKS:
            self.work = 0
            with gil:
                PyErr_CheckSignals()
                self.checkpoint()
        return 0

    cdef Moments project(self, double cycles) noexcept nogil:
        """⟨r, x^m exp(2πi c x)⟩, where r is the residual."""
        return self.product.of_signal(cycles, self.residual, NULL if self.real else self.residual + self.size)

    cdef double power(self, const double* rows) noexcept nogil:
        cdef const double* weights = self.product.weights
        cdef double total = dot(LEVEL, weights, rows, rows, self.size)
        return total if self.real else total + dot(LEVEL, weights, rows + self.size, rows + self.size, self.size)

    cdef double turns(self) noexcept nogil:
        """Σ |a c|, to which the rounding of the phases is proportional."""
        cdef double total = 0
        cdef Py_ssize_t j
        for j in range(self.count):
            total += modulus(self.a[j]) * fabs(self.c[j])
        return total

    cdef int subtract(self, double* rows, double cycles, double complex amplitude) except -1 nogil:
        cdef double* imaginary = NULL if self.real else rows + self.size
        subtract_wave(LEVEL, &self.product.places, cycles, amplitude.real, amplitude.imag, rows, imaginary)
        return self.spend(self.size)

    cdef void remove_trend(self, double* rows, double* coefficients) noexcept nogil:
        """Project the trend's polynomials out of `rows`, and add what was taken to `coefficients`."""
        cdef Py_ssize_t part, l, i
        cdef double share
        for part in range(self.parts):
            for l in range(self.degree):
                share = dot(LEVEL, self.product.weights, self.basis + l * self.size, rows, self.size)
                coefficients[part * self.degree + l] += share
                for i in range(self.size):
                    rows[i] -= share * self.basis[l * self.size + i]
            rows += self.size

    cdef void directions(self, Py_ssize_t j, double complex* u) noexcept nogil:
        """With e = exp(2πi c x), the derivatives of line j by its unknowns are u[0] e, u[1] e and u[2] x e."""
        cdef double size = modulus(self.a[j])
        u[0], u[1] = 1, 1j
        u[2] = 1j * self.a[j] * (1 / size) if size else 1j

    cdef int fill_gradient(self, double* gradient) except -1 nogil:
        cdef double complex u[3]
        cdef Moments found
        cdef Py_ssize_t j, p
        for j in range(self.count):
            self.directions(j, u)
            found = self.project(self.c[j])
            for p in range(3):
                gradient[3 * j + p] = (u[p].conjugate() * found.m[p // 2]).real
            self.spend(self.size)
        return 0

    cdef int fill_matrix(self, ScalarProduct product, double* matrix, Py_ssize_t lines) except -1 nogil:
        """The normal matrix, laid out for so many `lines`. Entries that are always 0 are not written."""
        cdef Py_ssize_t width = self.unknowns(lines), j, k, p, q, part, row, column
        cdef double complex u[3]
        cdef double complex v[3]
        cdef double complex both
        cdef double entry
        cdef Moments direct, mirrored
        for j in range(self.count):
            self.directions(j, u)
            for k in range(j + 1):
                self.directions(k, v)
                direct = product.of_lines(self.c[j] - self.c[k])
                mirrored = product.of_lines(-self.c[j] - self.c[k]) if self.real else direct
                for p in range(3):
                    for q in range(3):
                        entry = (u[p].conjugate() * v[q] * direct.m[p // 2 + q // 2]).real
                        if self.real:
                            entry = (entry + (u[p] * v[q] * mirrored.m[p // 2 + q // 2]).real) / 2
                        row, column = 3 * j + p, 3 * k + q
                        matrix[row * width + column] = matrix[column * width + row] = entry
                self.spend(OVERLAP_WORK if product.even else self.size)
            for k in range(self.degree):
                direct = product.of_signal(self.c[j], self.basis + k * self.size, NULL)
                for p in range(3):
                    both = u[p].conjugate() * direct.m[p // 2]
                    for part in range(self.parts):
                        row, column = 3 * j + p, 3 * lines + part * self.degree + k
                        entry = -both.imag if part else both.real
                        matrix[row * width + column] = matrix[column * width + row] = entry
                self.spend(self.size)
        for j in range(self.degree):
            for k in range(j + 1):
                entry = dot(LEVEL, product.weights, self.basis + j * self.size, self.basis + k * self.size, self.size)
                for part in range(self.parts):
                    row, column = 3 * lines + part * self.degree + j, 3 * lines + part * self.degree + k
                    matrix[row * width + column] = matrix[column * width + row] = entry
        return 0

    cdef int refit(self, double leakage) except -1 nogil:
        """Minimise ⟨r, r⟩ over all amplitudes and, with `refine`, over all frequencies too."""
        cdef bint moving = self.refine and self.count > self.has_constant
        cdef double weakest = INFINITY
        cdef Py_ssize_t j
        for j in range(self.has_constant, self.count):
            weakest = min(weakest, modulus(self.a[j]))
        # A step in frequency is scaled by the amplitudes, so those that may be far off are fitted first.
        if self.count and (not moving or leakage > AMPLITUDE_ERROR * weakest):
            self.gauss_newton_step(False)
        for j in range(MAX_ITERATIONS if moving else 0):
            if not self.gauss_newton_step(True):
                break
        return 0

    cdef int gauss_newton_step(self, bint moving) except -1 nogil:
        """Take one step that lowers the residual's power. Returns whether another could gain anything."""
        cdef Py_ssize_t width = self.unknowns(self.count), j, _
        memset(self.matrix, 0, width * width * sizeof(double))
        memset(self.gradient, 0, width * sizeof(double))
        self.fill_gradient(self.gradient)
        self.fill_matrix(self.product, self.matrix, self.count)
        cdef double fraction = self.constrained_step(moving), power = self.power(self.residual)
        cdef double gain = dot(LEVEL, NULL, self.step, self.gradient, width)
        cdef double rounding = (EPSILON * (4 + TAU * self.turns())) ** 2
        cdef bint settled = moving
        for j in range(self.count):
            settled = settled and fabs(self.shifts[j]) <= 2 * EPSILON * (1 + fabs(self.c[j]))
        if settled and gain <= rounding:
            return False
        for _ in range(BACKTRACKS if gain > rounding else 1):
            memcpy(self.trial, self.values, self.parts * self.size * sizeof(double))
            memset(self.trial_trend, 0, width * sizeof(double))
            for j in range(self.count):
                self.subtract(self.trial, self.c[j] + fraction * self.shifts[j], self.stepped(j, fraction))
            self.remove_trend(self.trial, self.trial_trend)
            if self.power(self.trial) <= power * (1 + 1e-13):
                for j in range(self.count):
                    self.c[j], self.a[j] = self.c[j] + fraction * self.shifts[j], self.stepped(j, fraction)
                memcpy(self.residual, self.trial, self.parts * self.size * sizeof(double))
                memcpy(self.trend, self.trial_trend, self.parts * self.degree * sizeof(double))
                return gain > max(LEAST_GAIN * power, rounding)
            fraction /= 3
        return False

    cdef double complex stepped(self, Py_ssize_t j, double fraction) noexcept nogil:
        return self.a[j] + fraction * (self.step[3 * j] + 1j * self.step[3 * j + 1])

    cdef double constrained_step(self, bint moving) except -1 nogil:
        """Fill `step` and its `shifts` of the frequencies. Returns the fraction of it that may be taken.

        The step keeps lines `separation` apart and inside the band. Neighbours that would come too
        close move together, and those that reach an end of the band stop there.
        """
        cdef Py_ssize_t g
        cdef double closing, fraction = 1
        cdef bint blocked = True
        self.measure_gaps()
        while blocked:
            self.solve(self.assign_columns(moving))
            blocked, fraction = False, 1
            for g in range(self.count):
                self.shifts[g] = self.step[3 * g + 2] / (TAU * (modulus(self.a[g]) + EPSILON))
                fraction = min(fraction, LONGEST_SHIFT / fabs(self.shifts[g]))
            for g in range(self.count + 1):
                closing = self.shifts[self.ranks[g - 1]] if g else 0
                closing -= self.shifts[self.ranks[g]] if g < self.count else 0
                if closing > 0 and not self.tied[g]:
                    if self.gaps[g] < TOUCHING * self.separation:
                        self.tied[g] = blocked = True
                    else:
                        fraction = min(fraction, self.gaps[g] / closing)
        return fraction

    cdef void measure_gaps(self) noexcept nogil:
        """Sort the lines into `ranks`. Gap g is the room under the gth of them, and starts untied."""
        cdef Py_ssize_t j, g, last = self.count - 1
        cdef double low = self.low, high = self.high
        for j in range(self.count):
            g = j
            while g and self.c[self.ranks[g - 1]] > self.c[j]:
                self.ranks[g] = self.ranks[g - 1]
                g -= 1
            self.ranks[g] = j
        if self.has_constant:  # the constant may lie outside the band
            low, high = min(low, 0), max(high, 0)
        self.gaps[0], self.gaps[self.count] = self.c[self.ranks[0]] - low, high - self.c[self.ranks[last]]
        for g in range(1, self.count):
            self.gaps[g] = self.c[self.ranks[g]] - self.c[self.ranks[g - 1]] - self.separation
        if self.has_constant and last and self.low > 0:
            self.gaps[1] = min(self.gaps[1], self.c[self.ranks[1]] - self.low)
        if self.has_constant and last and self.high < 0:
            self.gaps[last] = min(self.gaps[last], self.high - self.c[self.ranks[last - 1]])
        memset(self.tied, 0, (self.count + 1) * sizeof(int64_t))

    cdef Py_ssize_t assign_columns(self, bint moving) noexcept nogil:
        """Make each unknown a share of one column of the reduced equations, or of none (−1). Counts them.

        Lines with tied gaps between them have one shift, which is 0 if they touch an end or the constant.
        """
        cdef Py_ssize_t used = 0, first = 0, stop, u, g
        cdef double total
        cdef bint held
        for u in range(self.unknowns(self.count)):
            held = (u < 3 * self.count and u % 3 == 2) or (u == 1 and self.real)
            self.columns[u], self.shares[u] = -1 if held else used, 1
            used += not held
        while moving and first < self.count:
            stop, total = first + 1, 0
            while stop < self.count and self.tied[stop]:
                stop += 1
            held = self.tied[first] or self.tied[stop]
            for g in range(first, stop):
                held = held or self.ranks[g] < self.has_constant
                total += modulus(self.a[self.ranks[g]]) + EPSILON
            for g in range(first, first if held else stop):
                u = 3 * self.ranks[g] + 2
                self.columns[u], self.shares[u] = used, (modulus(self.a[self.ranks[g]]) + EPSILON) / total
            used, first = used + (not held), stop
        return used

    cdef int solve(self, Py_ssize_t used) except -1 nogil:
        """Fill `step`, from the equations reduced to so many columns."""
        cdef Py_ssize_t width = self.unknowns(self.count), u, v
        cdef double* reduced = self.reduced
        cdef double* solution = self.solution
        cdef double ridge = RIDGE
        while True:
            memset(reduced, 0, used * used * sizeof(double))
            memset(solution, 0, used * sizeof(double))
            for u in range(width):
                if self.columns[u] >= 0:
                    solution[self.columns[u]] += self.shares[u] * self.gradient[u]
                    for v in range(width):
                        if self.columns[v] >= 0:
                            reduced[self.columns[u] * used + self.columns[v]] += (
                                self.shares[u] * self.shares[v] * self.matrix[u * width + v]
                            )
            if self.factor(used, ridge):
                break
            ridge *= 100  # rounding made the matrix indefinite
            if ridge > 1:
                memset(self.step, 0, width * sizeof(double))
                return 0
        for u in range(used):
            solution[u] = (solution[u] - dot(LEVEL, NULL, reduced + u * used, solution, u)) / reduced[u * used + u]
        for u in range(used - 1, -1, -1):
            solution[u] /= reduced[u * used + u]
            for v in range(u):
                solution[v] -= solution[u] * reduced[u * used + v]
        for u in range(width):
            self.step[u] = self.shares[u] * solution[self.columns[u]] if self.columns[u] >= 0 else 0
        return 0

    cdef int factor(self, Py_ssize_t used, double ridge) except -1 nogil:
        """Cholesky's factor of `reduced`, in its lower triangle. Returns whether there is one.

        LAPACK would need the GIL, or SciPy at build time. Rows go in panels, which stay in the cache.
        """
        cdef Py_ssize_t panel, i, j
        cdef double* m = self.reduced
        cdef double rest
        for panel in range(0, used, 16):
            for j in range(min(panel + 16, used)):
                for i in range(max(j, panel), min(panel + 16, used)):
                    rest = m[i * used + j] - dot(LEVEL, NULL, m + i * used, m + j * used, j)
                    if i == j:
                        rest += ridge * max(m[j * used + j], EPSILON)
                        if not rest > 0:
                            return False
                    m[i * used + j] = sqrt(rest) if i == j else rest / m[j * used + j]
            self.spend(panel * panel)
        return True
