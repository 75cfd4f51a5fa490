# Surveying granules, and what comes before and after the matrix products of Fu's fit.


def interpolated(const double[:, :, ::1] states, const double[::1] cosines):
    """Coefficients (granules, components, n) of the positions in `states`, at n falling Chebyshev nodes a granule.

    `cosines[i]` is cos(πi / 2n), for i under 4n.
    """
    cdef Py_ssize_t granule, axis, n, count = cosines.shape[0] // 4, components = states.shape[2]
    check_states(states.shape[1], components)
    require(count > 0 and states.shape[0] % count == 0, "each granule needs a state at each node")
    result = doubles(states.shape[0] // count, components, count)
    scratch = doubles(2, count, 4)
    cdef double* out = data(result)
    cdef double* values = data(scratch)
    cdef double* terms = values + 4 * count
    with nogil:
        for granule in range(states.shape[0] // count):
            memset(values, 0, count * sizeof(ce_triple))
            # The first position is taken out, so that the transform rounds smaller numbers.
            for n in range(count):
                for axis in range(components):
                    values[4 * n + axis] = states[granule * count + n, 0, axis] - states[granule * count, 0, axis]
            ce_cosine_transform(LEVEL, <ce_triple*>values, count, &cosines[0], <ce_triple*>terms)
            for axis in range(components):
                for n in range(count):
                    out[n] = terms[4 * n + axis]
                out[0] += states[granule * count, 0, axis]
                out += count
    return result


def needed_counts(const double[:, :, ::1] coefficients, double radius, const double[::1] room, double share):
    """How many of each granule's coefficients (granules, components, n) to keep, as a list.

    The root sum of squares of the rest is within `share` of the `room`, for the value and two derivatives in time.
    """
    require(room.shape[0] == 3, "there must be room for three derivatives")
    cdef Py_ssize_t granule, axis, n, count
    cdef double power, gain
    cdef double tails[3]
    cdef int order
    counts = []
    for granule in range(coefficients.shape[0]):
        tails[0] = tails[1] = tails[2] = 0
        n, count = coefficients.shape[2], 0
        while n > 1 and not count:  # the constant is always kept
            n -= 1
            power = 0
            for axis in range(coefficients.shape[1]):
                power += coefficients[granule, axis, n] * coefficients[granule, axis, n]
            gain = 2 * n / radius  # each derivative in x multiplies coefficient n by about 2n (Fu, eq. 7)
            for order in range(3):
                tails[order] += power
                power *= gain * gain
                if tails[order] > (share * room[order]) * (share * room[order]):
                    count = n + 1
        counts.append(count)
    return counts


def without_lines(const double[:, :, ::1] states, const double[::1] radii, const double[::1] nodes):
    """Each granule's `states` at `nodes`, less the straight line between its ends, and those lines.

    The first has a row for each granule and component, which goes node by node as (p, v, a), with derivatives in
    x (Fu, footnote 2). The second has the same rows, of the line's two coefficients.
    """
    cdef Py_ssize_t granule, axis, node, count = nodes.shape[0], components = states.shape[2]
    check_states(states.shape[1], components)
    require(count > 0 and states.shape[0] == radii.shape[0] * count, "each granule needs a state at each node")
    samples, lines = doubles(radii.shape[0] * components, 3 * count), doubles(radii.shape[0] * components, 2)
    cdef double* out = data(samples)
    cdef double* line = data(lines)
    cdef const double* state
    cdef double radius, first, last
    with nogil:
        for granule in range(radii.shape[0]):
            radius = radii[granule]
            for axis in range(components):
                state = &states[granule * count, 0, axis]
                first, last = state[0], state[3 * components * (count - 1)]
                line[0], line[1] = (last + first) / 2, (last - first) / 2
                for node in range(count):
                    out[0] = (state[0] - line[0]) - line[1] * nodes[node]
                    out[1] = state[components] * radius - line[1]
                    out[2] = state[2 * components] * (radius * radius)
                    out, state = out + 3, state + 3 * components
                line += 2
    return samples, lines


def largest_misses(const double[:, ::1] misses, const double[::1] radii):
    """The largest norms (granules, 3), with derivatives in time, of rows like those of `without_lines`."""
    cdef Py_ssize_t granule, axis, node, order, granules = radii.shape[0]
    require(granules > 0 and misses.shape[0] % granules == misses.shape[1] % 3 == 0, "the rows are uneven")
    cdef Py_ssize_t components = misses.shape[0] // granules
    result = doubles(granules, 3)
    cdef double* out = data(result)
    cdef double largest, total, miss, per_x
    with nogil:
        for granule in range(granules):
            per_x = 1
            for order in range(3):
                largest = 0
                for node in range(misses.shape[1] // 3):
                    total = 0
                    for axis in range(components):
                        miss = misses[granule * components + axis, 3 * node + order]
                        total += miss * miss
                    largest = max(largest, total)
                out[3 * granule + order] = sqrt(largest) / per_x
                per_x *= radii[granule]
    return result
