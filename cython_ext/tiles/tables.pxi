# Tables: what a chain adds up. Each has a slot for every tile, or for every block of a spline.

cdef class SlotTable:
    """A slot is the address of what it names, or 0 while that is missing.

    `dates` counts the dates that a missing slot has been asked for, and at `break_even` it is worth filling.
    """

    cdef int64_t slot_at(self, double hi, double lo) except -2:
        """The slot that serves a time, or -1 while there are none."""
        raise NotImplementedError

    cdef void publish(self, int64_t slot, uintptr_t address) noexcept:
        """Fill a slot, or with 0 empty it."""
        publish_slot(self.slots + slot, address)
        if self.break_even > 1:
            self.dates[slot] = 0


cdef void* items_of(array, int kind, int dimensions) except NULL:
    """An array's data. A typed view would take longer than making a tile does."""
    if not (
        cnp.PyArray_Check(array)
        and cnp.PyArray_NDIM(array) == dimensions
        and cnp.PyArray_ISCARRAY_RO(array)
        and (cnp.PyArray_TYPE(array) == kind or cnp.PyArray_EquivTypenums(cnp.PyArray_TYPE(array), kind))
    ):
        raise ValueError(f"expected a C-contiguous array of {dimensions} dimensions, of the kernel's type")
    return cnp.PyArray_DATA(array)


cdef cnp.ndarray zeros_of(cnp.npy_intp count, int kind):
    return cnp.PyArray_ZEROS(1, &count, kind, 0)


cdef class Tiling(SlotTable):
    """Where the tiles of one segment lie in time.

    There are `granules` × 2**`levels` of them from `start` to `stop`. Granule i lies between `ticks[i]` and
    `ticks[i + 1]`; without `ticks`, all have one length. With `julian`, tiles are asked for by Julian date.
    If `sparse`, nearly all are zero. `tick` is the length of a tick, where that is known better than `stop` is.
    """

    cdef ce_grid grid
    cdef readonly int64_t tiles
    cdef int levels
    cdef bint julian
    cdef double start, total_ticks
    cdef Wide length
    cdef object arrays

    def __init__(self, double start, double stop, int64_t granules, int levels, ticks=None, bint julian=False,
                 bint sparse=False, double tick=0):
        if self.arrays is not None or granules < 1 or not 0 <= levels <= 30 or granules > 1 << 30 - levels:
            raise ValueError("a tiling is made once, with 1 to 2**30 tiles")
        self.tiles = self.slot_count = granules << levels
        self.levels, self.julian, self.start, self.length = levels, julian, start, two_sum(stop, -start)
        edges = None if ticks is None else ticks.astype(np.float64)
        if edges is not None and edges.shape != (granules + 1,):
            raise ValueError("each granule needs a tick at each end")
        if sparse and edges is not None:
            raise ValueError("sparse granules have one length")
        slots, dates = zeros_of(self.tiles, cnp.NPY_UINTP), zeros_of(self.tiles, cnp.NPY_UINT32)
        zeros = zeros_of(self.tiles // 8 + 1, cnp.NPY_UINT8) if sparse else None
        self.arrays = slots, dates, edges, zeros
        self.slots, self.dates = <uintptr_t*>cnp.PyArray_DATA(slots), <uint32_t*>cnp.PyArray_DATA(dates)
        self.break_even, self.tile_grid = 1, &self.grid
        self.total_ticks = self.tiles if edges is None else edges[granules]
        cdef Wide origin = caller_time(wide(start), julian)
        self.grid.origin_hi, self.grid.origin_lo, self.grid.last_tile = origin.high, origin.low, self.tiles - 1
        self.grid.ticks_per_unit = self.time_unit() / (tick or self.length.high / self.total_ticks)
        self.grid.tiles, self.grid.granules, self.grid.slots = self.tiles, granules, self.slots
        if sparse:
            self.grid.zeros = <uint8_t*>cnp.PyArray_DATA(zeros)
        if edges is not None:
            self.grid.ticks = <double*>items_of(edges, cnp.NPY_DOUBLE, 1)

    cdef inline double time_unit(self) noexcept nogil:
        return 86400 if self.julian else 1

    cdef int64_t slot_at(self, double hi, double lo) except -2:
        return ce_tile_at(&self.grid, hi, lo)

    cdef inline double granule_ticks(self, int64_t granule) noexcept nogil:
        return self.grid.ticks[granule + 1] - self.grid.ticks[granule] if self.grid.ticks else 1 << self.levels

    cdef inline double tile_ticks(self, int64_t tile) noexcept nogil:
        return self.granule_ticks(tile >> self.levels) / (1 << self.levels)

    cdef inline double first_tick(self, int64_t tile) noexcept nogil:
        """It is exact, since tiles are halves of whole ticks."""
        if not self.grid.ticks:
            return tile
        return self.grid.ticks[tile >> self.levels] + (tile & (1 << self.levels) - 1) * self.tile_ticks(tile)

    cdef inline Wide time_at(self, double tick) noexcept nogil:
        return wide_add(wide_divide(wide_multiply(self.length, wide(tick)), wide(self.total_ticks)), wide(self.start))

    cdef inline double radius(self, int64_t tile) noexcept nogil:
        return self.tile_ticks(tile) * (self.length.high / self.total_ticks / 2)

    cdef inline Wide middle(self, int64_t tile) noexcept nogil:
        return self.time_at(self.first_tick(tile) + self.tile_ticks(tile) / 2)

    cdef const int64_t* checked(self, numbers) except NULL:
        cdef const int64_t* tiles = <int64_t*>items_of(numbers, cnp.NPY_INT64, 1)
        cdef Py_ssize_t i
        for i in range(len(numbers)):
            if not (tiles[i - 1] if i else -1) < tiles[i] < self.tiles:
                raise IndexError("the tiles must exist, and rise")
        return tiles

    def edges(self):
        """Where the tiles begin and end on the track's axis, to round-off."""
        result = np.empty(self.tiles + 1)
        cdef double[::1] times = result
        cdef int64_t tile
        for tile in range(self.tiles):
            times[tile] = self.time_at(self.first_tick(tile)).high
        times[self.tiles] = self.time_at(self.total_ticks).high
        return result

    def locate(self, const double[::1] t, const double[::1] dt):
        """The tile of each time, and its count of coefficients, which is 0 where it is missing or zero."""
        if dt.shape[0] != t.shape[0]:
            raise ValueError("t and dt differ in length")
        result = np.empty((2, t.shape[0]), np.int64)
        cdef int64_t[:, ::1] found = result
        cdef Py_ssize_t i
        cdef Wide time
        cdef const ce_tile* tile
        for i in range(t.shape[0]):
            time = two_sum(t[i], dt[i])
            found[0, i] = ce_tile_at(&self.grid, time.high, time.low)
            tile = CE_SLOT_TILE(self.slots[found[0, i]])
            found[1, i] = tile.count if tile else 0
        return result[0], result[1]

    def missing_near(self, numbers, int64_t group):
        """The missing tiles of each aligned `group` that has one of the tiles `numbers`."""
        cdef const int64_t* tiles = self.checked(numbers)
        result = np.empty(min(self.tiles, len(numbers) * group), np.int64)
        cdef int64_t* found = <int64_t*>cnp.PyArray_DATA(result)
        cdef int64_t tile = 0, count = 0, end
        cdef Py_ssize_t i
        for i in range(len(numbers)):
            tile, end = max(tile, tiles[i] - tiles[i] % group), min(tiles[i] - tiles[i] % group + group, self.tiles)
            while tile < end:
                if not self.slots[tile]:
                    found[count] = tile
                    count += 1
                tile += 1
        return result[:count]

    def granules_needed(self, numbers):
        """The granules that the tiles `numbers` are cut from, and their neighbours, which mending needs."""
        cdef const int64_t* tiles = self.checked(numbers)
        cdef cnp.npy_intp most = min(3 * len(numbers), self.grid.granules)
        result = cnp.PyArray_EMPTY(1, &most, cnp.NPY_INT64, 0)
        cdef int64_t* found = <int64_t*>cnp.PyArray_DATA(result)
        cdef int64_t granule = 0, count = 0
        cdef Py_ssize_t i
        for i in range(len(numbers)):
            granule = max(granule, (tiles[i] >> self.levels) - 1)
            while granule < min((tiles[i] >> self.levels) + 2, self.grid.granules):
                found[count] = granule
                count += 1
                granule += 1
        return result if count == most else result[:count]

    def mark_zero_tiles(self, numbers, const int64_t[::1] filled):
        """Fill the slots of those of the tiles `numbers` that no `filled` granule is near."""
        if not self.grid.zeros:
            raise ValueError("the tiling is not sparse")
        cdef const int64_t* tiles = self.checked(numbers)
        cdef Py_ssize_t i, at = 0
        for i in range(len(numbers)):
            while at < filled.shape[0] and filled[at] < (tiles[i] >> self.levels) - 1:
                at += 1
            if at == filled.shape[0] or filled[at] > (tiles[i] >> self.levels) + 1:
                publish_slot(self.slots + tiles[i], CE_ZERO_TILE)
                self.grid.zeros[tiles[i] >> 3] |= 1 << (tiles[i] & 7)
