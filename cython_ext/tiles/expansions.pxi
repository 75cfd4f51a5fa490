# From stored granules to tiles. Expansions have shape (n, degree + 1, 4): see expansions.h.

cdef extern from "expansions.h" nogil:
    enum: CE_MAX_COUNT, CE_MIN_COUNT
    void ce_prepare(int count)
    void ce_mend(const int64_t* units, const int64_t* left, const int64_t* right, double left_ratio,
                 double right_ratio, int components, int count, double step, ce_triple* c)
    void ce_split(const ce_triple* c, int count, int levels, double floor, const int64_t* parts,
                  int64_t wanted, ce_triple* out, int64_t stride)
    int ce_trim(ce_triple* c, int count, const double* slack)
    void ce_fill_tile(ce_tile* tile, const ce_triple* position, const ce_triple* velocity, int count, double rate)

# A coefficient this far under the slack is lost in round-off, and is dropped before a granule is halved.
cdef double NEGLIGIBLE_SHARE = 1e-7
cdef int64_t EMPTY_GRANULE[3 * 256]


cdef ce_triple* triples_of(expansions) except NULL:
    cdef ce_triple* triples = <ce_triple*>items_of(expansions, cnp.NPY_DOUBLE, 3)
    if cnp.PyArray_DIM(expansions, 2) != 4 or not 1 <= cnp.PyArray_DIM(expansions, 1) <= CE_MAX_COUNT:
        raise ValueError("expansions must have shape (n, 1 to 256, 4)")
    ce_prepare(cnp.PyArray_DIM(expansions, 1))
    return triples


cdef struct StoredGranules:
    const int64_t* numbers  # which rise; all other granules are empty
    const int64_t* units
    Py_ssize_t count, width


cdef const int64_t* units_of(int64_t granule, int64_t granules, StoredGranules stored) noexcept nogil:
    """Null past either end of the layer."""
    cdef Py_ssize_t low = 0, high = stored.count, middle
    if not 0 <= granule < granules:
        return NULL
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if stored.numbers[middle] < granule else (low, middle)
    if low < stored.count and stored.numbers[low] == granule:
        return stored.units + low * stored.width
    return &EMPTY_GRANULE[0]


def expand_granules(Tiling tiling not None, numbers, filled, units, double step, slack):
    """The expansions of the tiles `numbers`: their granules, mended and halved.

    `units` has a row for each of the granules `filled`, which rise. All others are empty.
    """
    cdef StoredGranules stored
    stored.numbers = <int64_t*>items_of(filled, cnp.NPY_INT64, 1)
    stored.units = <int64_t*>items_of(units, cnp.NPY_INT64, 3)
    cdef int components = cnp.PyArray_DIM(units, 1), count = cnp.PyArray_DIM(units, 2), levels = tiling.levels
    stored.count, stored.width = len(filled), components * count
    if count < CE_MIN_COUNT or not 1 <= components <= 3 or stored.count != len(units):
        raise ValueError("units must have shape (len(filled), 1 to 3, 6 or more)")
    cdef const int64_t* tiles = tiling.checked(numbers)
    cdef cnp.npy_intp shape[3]
    shape[0], shape[1], shape[2] = len(numbers), count, 4
    result = cnp.PyArray_ZEROS(3, shape, cnp.NPY_DOUBLE, 0)
    cdef ce_triple* out = triples_of(result)
    cdef double mended[256][4]
    cdef int64_t granule, granules = tiling.grid.granules
    cdef Py_ssize_t first = 0, end = 0
    cdef double length, scale
    cdef double limits[3]
    limits[0], limits[1], limits[2] = slack
    with nogil:
        while end < shape[0]:
            first, granule = end, tiles[end] >> levels
            while end < shape[0] and tiles[end] >> levels == granule:
                end += 1
            length = tiling.granule_ticks(granule)
            ce_mend(
                units_of(granule, granules, stored),
                units_of(granule - 1, granules, stored),
                units_of(granule + 1, granules, stored),
                tiling.granule_ticks(max(granule - 1, 0)) / length,
                tiling.granule_ticks(min(granule + 1, granules - 1)) / length,
                components, count, step, <ce_triple*>mended,
            )
            scale = tiling.radius(tiles[first]) / (count * count)  # at a tile's ends, a derivative grows so
            ce_split(<ce_triple*>mended, count, levels,
                     NEGLIGIBLE_SHARE * min(limits[0], limits[1] * scale, limits[2] * scale * scale),
                     tiles + first, end - first, out + first * count, count)
    return result


cdef rotate(expansions, rotation):
    """Turn each coefficient in place."""
    cdef ce_triple* triples = triples_of(expansions)
    cdef const double* matrix = <double*>items_of(rotation, cnp.NPY_DOUBLE, 2)
    cdef Py_ssize_t i, total = cnp.PyArray_SIZE(expansions) // 4
    if rotation.shape != (3, 3):
        raise ValueError("a rotation has shape (3, 3)")
    with nogil:
        for i in range(total):
            ce_rotate(matrix, <double*>(triples + i))


cpdef int64_t tile_bytes(int64_t count) noexcept nogil:
    """The room that a tile of `count` coefficients takes, in whole cache lines."""
    return (72 * count + (sizeof(ce_tile) + 8 + CE_LINE - 1)) & -<int>CE_LINE


cdef store_tiles(Tiling tiling, numbers, CacheBase cache, position, slack, velocity, times):
    """Make the tiles `numbers` from their expansions `position`, in memory of the cache.

    Each degree is first lowered, in place, as far as any `slack` allows. `velocity` is None unless the source has
    its own. `times` has a middle and a radius for each tile, where those are not the grid's own.
    """
    cdef const int64_t* tiles = tiling.checked(numbers)
    cdef ce_triple* positions = triples_of(position)
    cdef const ce_triple* velocities = NULL if velocity is None else triples_of(velocity)
    cdef const double* given = NULL if times is None else <double*>items_of(times, cnp.NPY_DOUBLE, 2)
    cdef Py_ssize_t i, n = len(numbers), most = cnp.PyArray_DIM(position, 1)
    if len(position) != n or (times is not None and times.shape != (n, 2)):
        raise ValueError("the arrays must have a row for each tile")
    if velocity is not None and velocity.shape != position.shape:
        raise ValueError("velocity must have the shape of position")
    plan = zeros_of(2 * n, cnp.NPY_INT64)
    cdef int64_t* counts = <int64_t*>cnp.PyArray_DATA(plan)
    cdef uintptr_t* addresses = <uintptr_t*>(counts + n)
    cdef int64_t wished = 0
    cdef bint trims = slack is not None
    cdef double radius
    cdef double own[3]
    cdef double limits[3]
    limits[0], limits[1], limits[2] = slack if trims else (0, 0, 0)
    with nogil:
        for i in range(n):
            radius = tiling.radius(tiles[i])
            own[0], own[1], own[2] = limits[0], limits[1] * radius, limits[2] * (radius * radius)
            counts[i] = ce_trim(positions + i * most, most, own) if trims else most
            wished += tile_bytes(counts[i])
    for i in range(n):
        addresses[i] = cache.place(tiling, tiles[i], tile_bytes(counts[i]), wished)
        wished -= tile_bytes(counts[i])
    cdef ce_tile* tile
    cdef Wide middle
    with nogil:
        for i in range(n):
            tile = <ce_tile*>addresses[i]
            middle = caller_time(wide(given[2 * i]) if given else tiling.middle(tiles[i]), tiling.julian)
            radius = given[2 * i + 1] if given else tiling.radius(tiles[i])
            tile.mid_hi, tile.mid_lo, tile.scale = middle.high, middle.low, tiling.time_unit() / radius
            ce_fill_tile(tile, positions + i * most, velocities + i * most if velocities else NULL, counts[i],
                         1 / radius)
            publish_slot(tiling.slots + tiles[i], addresses[i] + min(counts[i], CE_LINE - 1))
