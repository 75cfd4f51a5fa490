# The certifier's bounds on polynomials: see docs/error-budget.md.


cdef inline double scaled_values(const double* differences, Py_ssize_t count, Py_ssize_t components,
                          float* scaled) noexcept nogil:
    """Writes one derivative at `count` nodes in units of its largest value, to suit single precision.

    Returns that unit, which is infinite if any value is not finite.
    """
    cdef Py_ssize_t node, axis
    cdef double size, scale = 0, total = 0
    for node in range(count):
        for axis in range(components):
            size = fabs(differences[3 * components * node + axis])
            scale, total = max(scale, size), total + size
    if not total < INFINITY:
        return INFINITY
    scale = max(scale, DBL_MIN)
    cdef double factor = 1 / scale
    for node in range(count):
        for axis in range(components):
            scaled[3 * node + axis] = <float>(differences[3 * components * node + axis] * factor)
    return scale


cdef double largest_norm(const double* differences, Py_ssize_t count, Py_ssize_t components, const float* matrix,
                         Py_ssize_t nodes, float* scaled) noexcept nogil:
    """The largest norm at the nodes to which `matrix` resamples."""
    cdef double scale = (
        scaled_values(differences, count, 3, scaled) if components == 3  # a constant, which unrolls the loops
        else scaled_values(differences, count, components, scaled)
    )
    return scale if scale == INFINITY else scale * ce_resampled_norm(LEVEL, scaled, count, matrix, nodes)


def polynomial_bounds(const double[:, :, :, ::1] differences, const float[:, ::1] coarse, double coarse_factor,
                      const float[:, ::1] fine, double fine_factor, const double[::1] limits):
    """Bounds (n, 3) on polynomials, from their values (n, nodes, 3, components) at Chebyshev nodes.

    Each matrix takes those values to more nodes, where its factor turns the largest norm into a bound. The
    fine one is used only where a bound might be the largest, or might exceed `limits`.
    """
    cdef Py_ssize_t i, order, intervals = differences.shape[0], count = differences.shape[1]
    cdef Py_ssize_t components = differences.shape[3]
    check_states(differences.shape[2], components)
    require(limits.shape[0] == 3, "there must be three limits")
    require(coarse.shape[0] == fine.shape[0] == count > 0, "each matrix needs a row for each node")
    require(coarse.shape[1] % CE_NODES_AT_ONCE == fine.shape[1] % CE_NODES_AT_ONCE == 0,
            "a matrix must have a multiple of 16 columns")
    result, scratch = doubles(intervals, 3), doubles(3 * count)
    cdef double* bounds
    cdef float* scaled = <float*>memset(data(scratch), 0, 3 * count * sizeof(float))
    cdef double largest
    for order in range(3):
        bounds, largest = data(result) + order, 0
        with nogil:
            for i in range(intervals):
                bounds[3 * i] = largest_norm(&differences[i, 0, order, 0], count, components, &coarse[0, 0],
                                             coarse.shape[1], scaled)
                largest = max(largest, bounds[3 * i])
            for i in range(intervals):
                bounds[3 * i] *= coarse_factor
                if bounds[3 * i] > min(largest, limits[order]):
                    bounds[3 * i] = fine_factor * largest_norm(&differences[i, 0, order, 0], count, components,
                                                               &fine[0, 0], fine.shape[1], scaled)
    return result
