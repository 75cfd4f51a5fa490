# The times at which a source is read: two flat arrays `t` and `dt`, whose exact sums they are.


cdef inline Wide time_at(double start, Wide length, double tick, double total) noexcept nogil:
    """The time of a tick, where `total` of them take `length`."""
    return wide_add(wide_divide(wide_multiply(length, wide(tick)), wide(total)), wide(start))


cdef inline void spread(Wide origin, double radius, const double[::1] places, double* t, double* dt) noexcept:
    cdef Py_ssize_t node
    for node in range(places.shape[0]):
        t[node], dt[node] = origin.high, origin.low + radius * places[node]


def interval_times(const double[::1] starts, const double[::1] stops, const double[::1] places):
    """The times that lie `places` radii after the start of each interval."""
    cdef Py_ssize_t i, nodes = places.shape[0]
    require(stops.shape[0] == starts.shape[0], "each interval needs a start and a stop")
    t, dt = doubles(starts.shape[0] * nodes), doubles(starts.shape[0] * nodes)
    for i in range(starts.shape[0]):
        spread(wide(starts[i]), (stops[i] - starts[i]) / 2, places, data(t) + i * nodes, data(dt) + i * nodes)
    return t, dt


def granule_times(double start, double stop, const int64_t[:] first_ticks, const int64_t[:] lengths, double total,
                  const double[::1] nodes):
    """The times at which x is at `nodes` in each granule, and the granules' radii. The span has `total` ticks."""
    cdef Py_ssize_t i, granules = first_ticks.shape[0], count = nodes.shape[0]
    require(lengths.shape[0] == granules, "each granule needs a length")
    t, dt, radii = doubles(granules * count), doubles(granules * count), doubles(granules)
    cdef Wide middle, length = two_sum(stop, -start)
    for i in range(granules):
        middle = time_at(start, length, first_ticks[i] + lengths[i] / 2.0, total)
        data(radii)[i] = lengths[i] * (length.high / total / 2)
        spread(middle, data(radii)[i], nodes, data(t) + i * count, data(dt) + i * count)
    return t, dt, radii


def survey_times(double start, double stop, int64_t granules, int64_t sampled, const double[::1] places):
    """The times that lie `places` radii into `sampled` of so many equal granules, from the first to the last."""
    cdef Py_ssize_t i, nodes = places.shape[0]
    require(1 <= sampled <= granules, "the sample must be of the granules")
    t, dt = doubles(sampled * nodes), doubles(sampled * nodes)
    cdef double first, radius = (stop - start) / granules / 2
    for i in range(sampled):
        # Rounding moves a whole granule a little, which does not change the degree that it needs.
        first = start + 2 * radius * rint(i * ((granules - 1.0) / max(sampled - 1, 1)))
        first = max(min(first, nextafter(stop - 2 * radius, -INFINITY)), start)
        spread(wide(first), radius, places, data(t) + i * nodes, data(dt) + i * nodes)
    return t, dt
