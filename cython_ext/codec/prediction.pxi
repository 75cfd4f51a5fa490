# Predicts a granule's three lowest coefficients from the end of the one before: see spec/ceph.md.
# All sums wrap modulo 2**64, so writer and reader agree exactly on every machine.


cdef uint64_t END_VALUES[256][3]  # [n][k]: derivative k of T_n at x = 1


cdef void fill_end_values() noexcept:
    cdef uint64_t n
    for n in range(256):
        END_VALUES[n][0], END_VALUES[n][1], END_VALUES[n][2] = 1, n * n, n * n * (n * n - 1) // 3


fill_end_values()


cdef inline void add_ends(uint64_t sums[2][3], int n, uint64_t unit) noexcept nogil:
    """`sums` has what the even and the odd coefficients give to each derivative at x = 1."""
    cdef int k
    for k in range(3):
        sums[n & 1][k] += unit * END_VALUES[n][k]


cdef inline uint64_t at_left(uint64_t sums[2][3], int k) noexcept nogil:
    return sums[k & 1][k] - sums[~k & 1][k]


cdef inline bint changes_length(const int64_t* ticks, int64_t granule) noexcept nogil:
    if not ticks or not granule:
        return False
    return ticks[granule + 1] - ticks[granule] != ticks[granule] - ticks[granule - 1]


cdef void predict_units(int64_t* values, const int64_t* scales, int64_t granules, int components, int count,
                        const int64_t* ticks, int64_t first, int order, int64_t* seeds, bint encode) noexcept nogil:
    """In place, from the units of a chunk to the integers that are coded, or back.

    Granule g is a multiple of `scales[g]`. Where that is 0 the granule is empty, and `values` has no row
    for it. It has `order` of its coefficients predicted, but at most one if it is not as long as the granule
    before. `ticks` are the layer's, if it has any, in which the chunk begins at granule `first`. `seeds`, three
    for each component, stand for the granule before the first; encoding fills them, and they must then be zeros.
    """
    cdef int64_t granule, scale, filled
    cdef int axis, k, n, predicted
    cdef uint64_t before[3]
    cdef uint64_t sums[2][3]
    cdef uint64_t unit
    cdef int64_t guess
    cdef int64_t* row
    for axis in range(components):
        filled = 0
        for k in range(3):
            before[k] = seeds[3 * axis + k]
        for granule in range(granules):
            scale = scales[granule]
            if scale <= 0:
                before[0] = before[1] = before[2] = 0
                continue
            row = values + (filled * components + axis) * count
            filled += 1
            predicted = min(order, 1) if changes_length(ticks, first + granule) else order
            memset(sums, 0, sizeof(sums))
            if encode and granule == 0:
                for n in range(count):
                    add_ends(sums, n, row[n])
                for k in range(predicted):
                    before[k] = seeds[3 * axis + k] = at_left(sums, k)
                memset(sums, 0, sizeof(sums))
            for n in range(count - 1, -1, -1):
                guess = 0
                if n < predicted:
                    guess = <int64_t>(before[n] - at_left(sums, n)) // scale
                    guess = guess // 4 if n == 2 else guess  # END_VALUES[n][n]
                unit = <uint64_t>row[n] if encode else (<uint64_t>row[n] + <uint64_t>guess) * <uint64_t>scale
                row[n] = <uint64_t>(row[n] // scale) - <uint64_t>guess if encode else unit
                add_ends(sums, n, unit)
            for k in range(3):
                before[k] = sums[0][k] + sums[1][k]


def predict_granules(int64_t[:, :, ::1] values, const int64_t[::1] scales, const int64_t[::1] ticks, int64_t first,
                     int order, int64_t[:, ::1] seeds):
    """Encode in place, as `predict_units` describes. Some granule is not empty."""
    cdef Py_ssize_t granule, filled = 0, granules = scales.shape[0]
    for granule in range(granules):
        filled += scales[granule] > 0
    if not 0 < filled == values.shape[0] or not 3 <= values.shape[2] <= 256 or not 0 <= order <= 3:
        raise ValueError("each granule needs a scale, and unless it is empty 3 to 256 coefficients")
    if ticks is not None and not 0 <= first < ticks.shape[0] - granules:
        raise ValueError("each granule needs a tick at each end")
    if seeds.shape[0] != values.shape[1] or seeds.shape[1] != 3:
        raise ValueError("seeds must have shape (components, 3)")
    cdef const int64_t* edges = NULL if ticks is None else <int64_t*>&ticks[0]
    with nogil:
        predict_units(&values[0, 0, 0], &scales[0], granules, values.shape[1], values.shape[2], edges, first, order,
                      &seeds[0, 0], True)
