"""Chooses the terms of one narrow band of frequency, for the least error² + price × bits.

Within a band, a signal is a short vector of values at Gauss nodes: see compiler/harmonic/bands.py.
An *atom* is i^l T_l(x) exp(2πi δ x). Its value at −x is the conjugate of that at x, so it is kept as
real parts, then imaginary parts, at the positive nodes, and the real and imaginary parts of its
coefficient make two real problems, the *channels*. Amplitudes are in steps, so rounding is to integers.

Atoms enter and leave by the sweep operator (Goodnight, 1979). In the swept table, an atom that is in
has its coefficient in `best`, and one that is out has its product with the residual there.
"""

import numpy as np

from libc.math cimport M_LN2, M_PI, M_SQRT2, cos, fabs, ldexp, log2, rint, sin, sqrt
from libc.stdint cimport int64_t
from libc.string cimport memcpy

cdef enum:
    HALF = 48  # positive nodes
    NODES = 2 * HALF
    TOP_DEGREE = 20
    MOST_TERMS = 56
    MOST_ATOMS = 192
    MOST_NEW = 8
    MOST_PROBES = 256
    MOST_DIGITS = 30

cpdef enum Task:
    SEARCH  # choose terms, degrees and frequencies
    SNAP  # round the frequencies
    SETTLE  # choose terms and degrees, at the frequencies as they are
    ROUND  # round the amplitudes, unless they are rounded better already

NODE_COUNT, HIGHEST_DEGREE, NEW_TERMS, FREQUENCY_DIGITS = NODES, TOP_DEGREE, MOST_TERMS, MOST_DIGITS

# At high rates, one more bit takes 2 ln 2 of a rounding's variance of 1/12 away.
cdef double PRICE = M_LN2 / 6
cdef double SMALL = 0.5  # the squared size under which a coefficient's cost no longer falls
cdef double TERM_BITS = 12, DEGREE_BITS = 6  # beyond those that grow with the size
cdef double DAMPING = 1e-9, NEW_RIDGE = 1e-2
cdef double CLOSEST = 0.25, LONGEST_MOVE = 0.12  # cycles
cdef double TOO_LARGE_TO_MOVE = 1e10  # round-off would pass for a gain

import os
PRICE, SMALL, TERM_BITS, DEGREE_BITS, CLOSEST, NEW_RIDGE, DAMPING = [float(os.environ.get(k,v)) for k,v in dict(PRICE=PRICE,SMALL=SMALL,TB=TERM_BITS,DB=DEGREE_BITS,CLOSEST=CLOSEST,NR=NEW_RIDGE,DAMP=DAMPING).items()]


cdef struct Term:
    double offset  # cycles from the band's centre
    int degree  # −1 for a candidate
    double value[TOP_DEGREE + 2][2]


cdef struct State:
    int count
    double residual[2][NODES]
    Term terms[MOST_TERMS]


cdef inline double dot(const double* a, const double* b, int count) noexcept nogil:
    cdef double s0 = 0, s1 = 0, s2 = 0, s3 = 0, s4 = 0, s5 = 0, s6 = 0, s7 = 0
    for _ in range(count // 8):
        s0, s1, s2, s3 = s0 + a[0] * b[0], s1 + a[1] * b[1], s2 + a[2] * b[2], s3 + a[3] * b[3]
        s4, s5, s6, s7 = s4 + a[4] * b[4], s5 + a[5] * b[5], s6 + a[6] * b[6], s7 + a[7] * b[7]
        a, b = a + 8, b + 8
    return s0 + s1 + s2 + s3 + s4 + s5 + s6 + s7


cdef inline void subtract(double* target, double factor, const double* row, int count) noexcept nogil:
    cdef int k
    for k in range(count):
        target[k] -= factor * row[k]


cdef inline double squared(const double* pair) noexcept nogil:
    return pair[0] * pair[0] + pair[1] * pair[1]


cdef inline double size_bits(double square) noexcept nogil:
    return log2(1 + square / SMALL)


cdef inline void copy_state(State* target, const State* source) noexcept nogil:
    memcpy(target, source, <char*>&source.terms[source.count] - <char*>source)


cdef class Solver:
    """`probes` are the atoms of degree 0 at `offsets`, and `polynomials` the weighted T_l at `nodes`."""

    cdef const double[::1] nodes, offsets
    cdef const double[:, ::1] polynomials, probes
    cdef State state, saved
    cdef double lowest, highest, scale
    # A real signal's band at zero holds each term's mirror image too, and its channels have half the nodes each.
    cdef int tables, length
    cdef int size
    cdef int firsts[MOST_TERMS + 1]
    cdef double atoms[MOST_ATOMS][NODES]
    cdef double ridge[MOST_ATOMS]
    cdef double table[2][MOST_ATOMS][MOST_ATOMS]
    cdef double best[2][MOST_ATOMS]
    cdef double normal[MOST_TERMS][MOST_TERMS + 1]

    def __init__(self, nodes, polynomials, offsets, probes):
        self.nodes, self.polynomials, self.offsets, self.probes = nodes, polynomials, offsets, probes
        shapes = nodes.shape, polynomials.shape, probes.shape
        if shapes != ((HALF,), (TOP_DEGREE + 2, HALF), (len(offsets), NODES)) or len(offsets) > MOST_PROBES:
            raise ValueError("the tables of a band have the wrong shapes")

    cdef inline double* row(self, int channel, int atom) noexcept nogil:
        return self.table[channel % self.tables][atom]

    cdef inline double along(self, const double* atom, int channel) noexcept nogil:
        cdef int first = channel * (NODES - self.length)
        return dot(atom + first, &self.state.residual[channel][first], self.length)

    cdef inline void take(self, int atom, int channel, double amount) noexcept nogil:
        cdef int first = channel * (NODES - self.length)
        if amount:
            subtract(&self.state.residual[channel][first], amount, &self.atoms[atom][first], self.length)

    cdef double cost(self) noexcept nogil:
        cdef double total = self.along(self.state.residual[0], 0) + self.along(self.state.residual[1], 1)
        cdef int j, l
        for j in range(self.state.count):
            for l in range(self.state.terms[j].degree + 1):
                total += PRICE * (size_bits(squared(self.state.terms[j].value[l])) + (DEGREE_BITS if l else TERM_BITS))
        return total

    cdef void make_atoms(self) noexcept nogil:
        """Each term's atoms, and the next that it could have."""
        cdef double[HALF] real, imaginary
        cdef Term* term
        cdef int j, l, q
        self.size = 0
        for j in range(self.state.count):
            term, self.firsts[j] = &self.state.terms[j], self.size
            for q in range(HALF):
                real[q] = self.scale * cos(2 * M_PI * term.offset * self.nodes[q])
                imaginary[q] = self.scale * sin(2 * M_PI * term.offset * self.nodes[q])
            term.value[term.degree + 1][0] = term.value[term.degree + 1][1] = 0
            for l in range(term.degree + 2):
                for q in range(HALF):
                    self.atoms[self.size][q] = real[q] * self.polynomials[l, q]
                    self.atoms[self.size][HALF + q] = imaginary[q] * self.polynomials[l, q]
                    real[q], imaginary[q] = -imaginary[q], real[q]
                # The slope of a coefficient's cost acts as a ridge, which keeps terms from cancelling.
                self.ridge[self.size] = PRICE / M_LN2 / (SMALL + squared(term.value[l])) if l <= term.degree else NEW_RIDGE
                self.size += 1
        self.firsts[self.state.count] = self.size

    cdef void take_terms(self, double sign) noexcept nogil:
        cdef int j, l, channel
        for j in range(self.state.count):
            for l in range(self.state.terms[j].degree + 1):
                for channel in range(2):
                    self.take(self.firsts[j] + l, channel, sign * self.state.terms[j].value[l][channel])

    cdef void sweep(self, int atom) noexcept nogil:
        """Put the atom in if it is out, and out if it is in."""
        cdef int channel, k
        cdef double pivot, factor, sign
        cdef double* own
        for channel in range(2):
            own = self.row(channel, atom)
            factor = self.best[channel][atom] / own[atom]
            subtract(self.best[channel], factor, own, self.size)
            self.best[channel][atom] = factor if own[atom] > 0 else -factor
        for channel in range(self.tables):
            own = self.row(channel, atom)
            pivot = own[atom]
            for k in range(self.size):
                if k != atom:
                    subtract(self.table[channel][k], own[k] / pivot, own, self.size)
            for k in range(self.size):
                own[k] /= fabs(pivot)
                self.table[channel][k][atom] = own[k]
            own[atom] = -1 / pivot

    cdef void fill_gradient(self) noexcept nogil:
        cdef int j, l, i, channel
        for j in range(self.state.count):
            for l in range(self.state.terms[j].degree + 2):
                i = self.firsts[j] + l
                for channel in range(2):
                    self.best[channel][i] = (
                        self.along(self.atoms[i], channel) - self.ridge[i] * self.state.terms[j].value[l][channel]
                    )

    cdef void adopt(self, bint as_change) noexcept nogil:
        """Make `best` the terms' coefficients, or add it to them, and keep the residual in step."""
        cdef int j, l, i, channel
        cdef Term* term
        for j in range(self.state.count):
            term = &self.state.terms[j]
            for i in range(self.firsts[j], self.firsts[j + 1]):
                l = i - self.firsts[j]
                if as_change and l > term.degree:
                    continue
                for channel in range(2):
                    if as_change:
                        self.best[channel][i] += term.value[l][channel]
                    elif l > term.degree:
                        self.best[channel][i] = 0
                    self.take(i, channel, self.best[channel][i] - term.value[l][channel])
                    term.value[l][channel] = self.best[channel][i]

    cdef void solve(self) noexcept nogil:
        """Least squares for the atoms as made. It finds changes, as coefficients may be 1e12 of them."""
        cdef int i, j, k, channel, first
        cdef double[2][MOST_ATOMS] gradient
        for channel in range(self.tables):
            first = channel * HALF
            for i in range(self.size):
                for k in range(i + 1):
                    self.table[channel][i][k] = dot(&self.atoms[i][first], &self.atoms[k][first], self.length)
                    self.table[channel][k][i] = self.table[channel][i][k]
                self.table[channel][i][i] += self.ridge[i] + DAMPING
        self.fill_gradient()
        for j in range(self.state.count):
            for i in range(self.firsts[j], self.firsts[j + 1] - 1):
                self.sweep(i)
        self.adopt(True)
        # One step of refinement.
        self.fill_gradient()
        for channel in range(2):
            memcpy(gradient[channel], self.best[channel], self.size * sizeof(double))
            for j in range(self.state.count):
                for i in range(self.firsts[j], self.firsts[j + 1] - 1):
                    self.best[channel][i] = 0
            for j in range(self.state.count):
                for i in range(self.firsts[j], self.firsts[j + 1] - 1):
                    subtract(self.best[channel], gradient[channel][i], self.row(channel, i), self.size)
        self.adopt(True)

    cdef void add_candidates(self) noexcept nogil:
        """The highest peaks of the residual's spectrum that no term is near."""
        cdef double[MOST_PROBES] power, peaks
        cdef int count = self.offsets.shape[0], atoms = 0, j, k, top
        for k in range(count):
            power[k] = 0
            if self.lowest <= self.offsets[k] < self.highest:
                power[k] = self.along(&self.probes[k, 0], 0) ** 2 + self.along(&self.probes[k, 0], 1) ** 2
        for k in range(count):
            peaks[k] = power[k] if power[max(k - 1, 0)] <= power[k] >= power[min(k + 1, count - 1)] else 0
            for j in range(self.state.count if peaks[k] else 0):
                if fabs(self.offsets[k] - self.state.terms[j].offset) < CLOSEST:
                    peaks[k] = 0
        for j in range(self.state.count):
            atoms += self.state.terms[j].degree + 2
        for _ in range(min(MOST_NEW, MOST_TERMS - self.state.count, MOST_ATOMS - atoms)):
            top = 0
            for k in range(count):
                top = k if peaks[k] > peaks[top] else top
            if peaks[top] * self.scale**2 < 0.3 * PRICE * TERM_BITS:
                break
            self.state.terms[self.state.count].offset, self.state.terms[self.state.count].degree = self.offsets[top], -1
            self.state.count += 1
            peaks[top] = 0

    cdef double worth(self, int atom, int degree) noexcept nogil:
        """What the atom takes from the error², less the price of its bits."""
        cdef double gain = 0, square = 0, pivot, value
        cdef int channel
        for channel in range(2):
            pivot, value = self.row(channel, atom)[atom], self.best[channel][atom]
            gain += value * value / fabs(pivot)
            square += value * value if pivot < 0 else (value / pivot) ** 2
        gain += self.ridge[atom] * square
        return gain - PRICE * (DEGREE_BITS + size_bits(square) if degree else TERM_BITS + 1.5 * size_bits(square))

    cdef bint can_enter(self, int atom) noexcept nogil:
        cdef double first = self.row(0, atom)[atom], second = self.row(1, atom)[atom]
        return min(first, second) > DAMPING / 2 and max(first, second) > 100 * DAMPING

    cdef bint choose(self) noexcept nogil:
        """Stepwise regression on the degrees. Returns whether any changed."""
        cdef int j, top, chosen, change, atom, moves = 0, room = MOST_ATOMS - self.size
        cdef double gain, most
        for moves in range(3 * self.state.count):
            most, chosen, change = 0.1 * PRICE, -1, 0
            for j in range(self.state.count):
                top = self.state.terms[j].degree
                atom = self.firsts[j] + top
                if top >= 0 and (gain := -self.worth(atom, top)) > most:
                    most, chosen, change = gain, j, -1
                if room and top < TOP_DEGREE and atom + 1 < self.firsts[j + 1] and self.can_enter(atom + 1):
                    if (gain := self.worth(atom + 1, top + 1)) > most:
                        most, chosen, change = gain, j, 1
            if chosen < 0:
                break
            self.sweep(self.firsts[chosen] + self.state.terms[chosen].degree + (change > 0))
            self.state.terms[chosen].degree += change
            room -= change
        self.adopt(False)
        self.tidy()
        return moves > 0

    cdef void tidy(self) noexcept nogil:
        """Drop the terms that have no atoms, and sort the rest."""
        cdef int j, k, count = 0
        cdef Term term
        for j in range(self.state.count):
            if self.state.terms[j].degree < 0:
                continue
            if count < j or count and self.state.terms[j - 1].offset > self.state.terms[j].offset:
                term, k = self.state.terms[j], count
                while k and self.state.terms[k - 1].offset > term.offset:
                    self.state.terms[k] = self.state.terms[k - 1]
                    k -= 1
                self.state.terms[k] = term
            count += 1
        self.state.count = count

    cdef void linearise(self) noexcept nogil:
        """Gauss–Newton's equations for the frequencies, with the amplitudes projected out.

        A term's derivative by its frequency is a sum of its own atoms, which only the ridge feels,
        and of its next.
        """
        cdef double[MOST_ATOMS] pull, image
        cdef int count = self.state.count, i, j, k, l, channel
        cdef double slope
        cdef Term* term
        for j in range(count):
            for k in range(count + 1):
                self.normal[j][k] = 0
        for channel in range(2):
            for j in range(count):
                term = &self.state.terms[j]
                for l in range(term.degree + 2):
                    i = self.firsts[j] + l
                    slope = M_PI * (1 + (l == 1)) * term.value[l - 1][channel] if l else 0
                    slope -= M_PI * term.value[l + 1][channel] if l < term.degree else 0
                    pull[i] = slope * self.ridge[i] if l <= term.degree else slope
                    self.normal[j][j] += slope * pull[i] if l <= term.degree else -slope * slope * self.ridge[i]
                    self.normal[j][count] += pull[i] * self.best[channel][i]
            for j in range(count):
                for i in range(self.size):
                    image[i] = 0
                for i in range(self.firsts[j], self.firsts[j + 1]):
                    subtract(image, -pull[i], self.row(channel, i), self.size)
                for k in range(count):
                    for i in range(self.firsts[k], self.firsts[k + 1]):
                        self.normal[j][k] += pull[i] * image[i]

    cdef void move(self, const double* offsets) noexcept nogil:
        cdef int j
        self.take_terms(-1)
        for j in range(self.state.count):
            self.state.terms[j].offset = offsets[j]
        self.make_atoms()
        self.take_terms(1)
        self.solve()

    cdef void eliminate(self, int j, int first, int stop) noexcept nogil:
        cdef int k
        for k in range(first, stop):
            if k != j:
                subtract(self.normal[k], self.normal[k][j] / self.normal[j][j], self.normal[j], self.state.count + 1)

    cdef double refine(self) noexcept nogil:
        """One step in the frequencies, if it lowers the cost. Returns by how much."""
        cdef int count = self.state.count, j
        cdef double[MOST_TERMS] offsets
        cdef double before = self.cost(), shift, gain, damping = 0.01
        cdef Term* term
        for _ in range(2):
            self.linearise()
            for j in range(count):
                self.normal[j][j] = fabs(self.normal[j][j]) * (1 + damping) + 1
                if squared(self.state.terms[j].value[0]) > TOO_LARGE_TO_MOVE**2:
                    self.normal[j][j] *= 1e30
            for j in range(count):
                self.eliminate(j, 0, count)
            for j in range(count):
                term, shift = &self.state.terms[j], self.normal[j][count] / self.normal[j][j]
                offsets[j] = term.offset + min(max(shift, -LONGEST_MOVE), LONGEST_MOVE)
                if not self.lowest <= offsets[j] < self.highest:
                    offsets[j] = term.offset
            copy_state(&self.saved, &self.state)
            self.move(offsets)
            if (gain := before - self.cost()) >= 0:
                return gain
            copy_state(&self.state, &self.saved)
            self.make_atoms()
            self.solve()
            damping = 2
        return 0

    cdef void snap(self) noexcept nogil:
        """Give each frequency the binary digits that pay."""
        cdef double[MOST_TERMS] offsets
        cdef double least, cost, offset, shift, reach
        cdef int j, digits
        self.linearise()
        for j in range(self.state.count):
            least, offsets[j] = 1e300, self.state.terms[j].offset
            reach = LONGEST_MOVE / (1 + self.state.terms[j].degree)
            for digits in range(MOST_DIGITS + 1):
                offset = ldexp(rint(ldexp(self.state.terms[j].offset, digits + 1)), -digits - 1)
                shift = offset - self.state.terms[j].offset
                cost = fabs(self.normal[j][j]) * shift * shift + PRICE * digits
                if cost < least and fabs(shift) <= reach and self.lowest <= offset <= self.highest:
                    least, offsets[j] = cost, offset
        self.move(offsets)

    cdef void round_amplitudes(self) noexcept nogil:
        """The least certain coefficient first; those still free make up for it (Babai, 1986)."""
        cdef bint[MOST_ATOMS] free
        cdef double[2][MOST_ATOMS] whole
        cdef int i, j, channel, chosen
        cdef Term* term
        for j in range(self.state.count):
            for i in range(self.firsts[j], self.firsts[j + 1]):
                free[i] = i + 1 < self.firsts[j + 1]
        while True:
            chosen = -1
            for i in range(self.size):
                if free[i] and (chosen < 0 or self.table[0][i][i] < self.table[0][chosen][chosen]):
                    chosen = i
            if chosen < 0:
                break
            for channel in range(2):
                whole[channel][chosen] = rint(self.best[channel][chosen])
                self.best[channel][chosen] -= whole[channel][chosen]
            self.sweep(chosen)
            free[chosen] = False
        memcpy(self.best, whole, sizeof(whole))
        self.adopt(False)
        for j in range(self.state.count):
            term = &self.state.terms[j]
            while term.degree >= 0 and not squared(term.value[term.degree]):
                term.degree -= 1

    cdef bint is_rounded(self) noexcept nogil:
        cdef int j, l, channel
        for j in range(self.state.count):
            for l in range(self.state.terms[j].degree + 1):
                for channel in range(2):
                    if self.state.terms[j].value[l][channel] != rint(self.state.terms[j].value[l][channel]):
                        return False
        return True

    cdef void work(self, Task task, int passes) noexcept nogil:
        cdef double before, gain
        cdef bint changed
        if task == SEARCH or task == SETTLE:
            for _ in range(passes):
                self.add_candidates()
                self.make_atoms()
                self.solve()
                changed, gain = self.choose(), 0
                if task == SEARCH and self.state.count:
                    self.make_atoms()
                    self.solve()
                    gain = self.refine()
                if not changed and gain < PRICE:
                    break
        else:
            before = self.cost() if task == ROUND and self.is_rounded() else 1e300
            copy_state(&self.saved, &self.state)
            self.make_atoms()
            self.solve()
            if task == SNAP:
                self.snap()
            else:
                self.round_amplitudes()
            if self.cost() > before:
                copy_state(&self.state, &self.saved)
        self.tidy()

    cdef void load(self, double centre, const double* cycles, const int64_t* degrees, const double* parts) noexcept nogil:
        cdef int j, l
        cdef Term* term
        for j in range(self.state.count):
            term = &self.state.terms[j]
            term.offset, term.degree = cycles[j] - centre, degrees[j]
            for l in range(term.degree + 1):
                term.value[l][0], term.value[l][1] = parts[0], parts[1]
                parts += 2

    def improve(
        self,
        Task task,
        int passes,
        bint real,
        const double[:, ::1] bands,
        const double[:, :, ::1] residuals,
        const int64_t[:, ::1] members,
        const double[::1] cycles,
        const int64_t[::1] degrees,
        const int64_t[::1] starts,
        const double[:, ::1] values,
    ):
        """The new cycles, degrees and coefficients of all the bands' terms.

        A row of `bands` is a centre and the lowest and highest offset from it, and that of `members`
        the range of its terms. Term j has the rows of `values` from `starts[j]` to `starts[j + 1]`.
        """
        cdef Py_ssize_t count = bands.shape[0], band, first, stop, terms = 0, atoms = 0
        cdef int j, l, q, channel
        cdef Term* term
        sizes = np.diff(starts)
        if (
            (bands.shape[1], residuals.shape[0], residuals.shape[1], residuals.shape[2]) != (3, count, 2, NODES)
            or (members.shape[0], members.shape[1], values.shape[1]) != (count, 2, 2)
            or not len(cycles) == len(degrees) == len(sizes)
            or (starts[0], starts[len(sizes)]) != (0, len(values))
            or np.any((sizes < 1) | (sizes > TOP_DEGREE + 1) | (sizes != np.asarray(degrees) + 1))
        ):
            raise ValueError("the bands and their terms do not match")
        for band in range(count):
            first, stop = members[band, 0], members[band, 1]
            if not 0 <= first <= stop <= len(cycles) or not fits(stop - first, starts[stop] - starts[first]):
                raise ValueError("a band has too many terms")
        result = np.empty(count * MOST_TERMS), np.empty(count * MOST_TERMS, np.int64), np.empty((count * MOST_ATOMS, 2))
        cdef double[::1] new_cycles = result[0]
        cdef int64_t[::1] new_degrees = result[1]
        cdef double[:, ::1] new_values = result[2]
        with nogil:
            for band in range(count):
                self.tables = 1 + (real and bands[band, 0] == 0)
                self.length, self.scale = NODES // self.tables, sqrt(self.tables)
                self.lowest, self.highest = bands[band, 1], bands[band, 2]
                for channel in range(2):
                    for q in range(NODES):
                        self.state.residual[channel][q] = residuals[band, channel, q] / self.scale
                first = members[band, 0]
                self.state.count = members[band, 1] - first
                if self.state.count:
                    self.load(bands[band, 0], &cycles[first], &degrees[first], &values[starts[first], 0])
                self.work(task, passes)
                for j in range(self.state.count):
                    term = &self.state.terms[j]
                    new_cycles[terms], new_degrees[terms] = bands[band, 0] + term.offset, term.degree
                    memcpy(&new_values[atoms, 0], term.value, (term.degree + 1) * sizeof(term.value[0]))
                    terms, atoms = terms + 1, atoms + term.degree + 1
        return result[0][:terms], result[1][:terms], result[2][:atoms]


def fits(terms, atoms):
    """Whether a band can hold so many terms, with so many coefficients among them."""
    return (terms <= MOST_TERMS) & (terms + atoms <= MOST_ATOMS)
