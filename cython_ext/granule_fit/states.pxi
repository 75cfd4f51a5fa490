# The states of SPK records and of granules, and their sizes. The compiler reads each piece too few times to pay
# for the runtime's tiles.


cdef inline void put_state(const double* value, const double* rates, int components, double* out) noexcept nogil:
    """Packs the padded vectors `value[0]`, `rates[0]` and `rates[1]`."""
    cdef int axis
    if components == 3:  # nearly always, and a constant size is copied faster
        memcpy(out, value, 3 * sizeof(double))
        memcpy(out + 3, rates, 3 * sizeof(double))
        memcpy(out + 6, rates + 4, 3 * sizeof(double))
        return
    for axis in range(components):
        out[axis], out[components + axis], out[2 * components + axis] = value[axis], rates[axis], rates[4 + axis]


cdef inline int64_t clamped(double number, int64_t count) noexcept nogil:
    """The whole part, within 0 … count − 1. A NaN gives 0."""
    return <int64_t>min(number, count - 1.0) if number > 0 else 0


cdef inline int64_t record_at(Wide time, double start, double interval, int64_t count) noexcept nogil:
    return clamped(((time.high - start) + time.low) / interval, count)


def record_numbers(const double[:] t, const double[:] dt, double start, double interval, int64_t count):
    """The records that hold the times, out of `count`: each once, and rising."""
    require(dt.shape[0] == t.shape[0] and count > 0, "t and dt differ in length, or there are no records")
    result = np.empty(t.shape[0], np.int64)
    cdef int64_t* numbers = <int64_t*>cnp.PyArray_DATA(result)
    cdef Py_ssize_t i, found = 0
    cdef bint rises = True
    for i in range(t.shape[0]):
        numbers[found] = record_at(two_sum(t[i], dt[i]), start, interval, count)
        if not found or numbers[found] != numbers[found - 1]:
            rises &= not found or numbers[found] > numbers[found - 1]
            found += 1
    return result[:found] if rises else np.unique(result[:found])


@cython.final
@cython.auto_pickle(False)
cdef class RecordStates:
    """Behaves as `Arc.states` for some `records` of a `RecordLayer`, turned by any `rotation`.

    Their `numbers` rise, and are out of `total`. It raises `IndexError` for a time in any other record.
    """

    cdef double start, interval
    cdef int count, vectors  # of coefficients; and 2 if the velocity has its own, or else 1
    cdef int64_t records, total
    cdef const int64_t[::1] numbers
    cdef double* rows  # each is a middle, the rate of x, two spare doubles, and its expansions

    def __cinit__(self, const double[:, ::1] records, const int64_t[::1] numbers, int64_t total, int components,
                  double start, double interval, const double[:, ::1] rotation):
        require(records.shape[0] == numbers.shape[0] <= total, "each record needs a number")
        require(components in (3, 6) and records.shape[0] > 0, "there must be records, of 3 or 6 components")
        require(records.shape[1] > 2 and (records.shape[1] - 2) % components == 0, "the records are uneven")
        require(rotation is None or rotation.shape[0] == rotation.shape[1] == 3, "a rotation has shape (3, 3)")
        self.start, self.interval, self.records = start, interval, records.shape[0]
        self.numbers, self.total = numbers, total
        self.count, self.vectors = (records.shape[1] - 2) // components, components // 3
        self.rows = <double*>malloc(self.records * (1 + self.vectors * self.count) * sizeof(ce_triple))
        if not self.rows:
            raise MemoryError
        cdef double* out = self.rows
        cdef const double* terms
        cdef Py_ssize_t record, vector, n
        for record in range(self.records):
            out[0], out[1] = records[record, 0], 1 / records[record, 1]
            out += 4
            for vector in range(self.vectors):
                terms = &records[record, 2 + 3 * vector * self.count]
                for n in range(self.count):
                    out[0], out[1], out[2], out[3] = terms[n], terms[self.count + n], terms[2 * self.count + n], 0
                    if rotation is not None:
                        ce_rotate(&rotation[0, 0], out)
                    out += 4

    def __dealloc__(self):
        free(self.rows)

    cdef inline Py_ssize_t place_of(self, int64_t number, Py_ssize_t latest) except -1 nogil:
        """Where a record is held. It is most often the `latest` again, or the next."""
        cdef Py_ssize_t place = latest + number - self.numbers[latest], left = self.records
        if 0 <= place < self.records and self.numbers[place] == number:
            return place
        place = 0
        while left > 1:
            place += left // 2 if self.numbers[place + left // 2] <= number else 0
            left -= left // 2
        if self.numbers[place] != number:
            with gil:
                raise IndexError("a time is in a record that is not held")
        return place

    def __call__(self, const double[:] t, const double[:] dt):
        require(dt.shape[0] == t.shape[0], "t and dt differ in length")
        result = doubles(t.shape[0], 3, 3)
        cdef double* out = data(result)
        cdef double position[12]
        cdef double velocity[12]
        cdef const double* row
        cdef double x
        cdef Wide time
        cdef Py_ssize_t i, record = 0
        with nogil:
            for i in range(t.shape[0]):
                time = two_sum(t[i], dt[i])
                record = self.place_of(record_at(time, self.start, self.interval, self.total), record)
                row = self.rows + 4 * record * (1 + self.vectors * self.count)
                x = ((time.high - row[0]) + time.low) * row[1]
                ce_sum_expansion(LEVEL, <ce_triple*>row + 1, self.count, x, row[1], <ce_triple*>position)
                if self.vectors == 2:
                    ce_sum_expansion(LEVEL, <ce_triple*>row + 1 + self.count, self.count, x, row[1],
                                     <ce_triple*>velocity)
                put_state(position, &velocity[0] if self.vectors == 2 else &position[4], 3, out + 9 * i)
        return result


cdef struct Tile:
    Wide middle
    double rate
    int count
    ce_triple* coefficients

cdef enum:
    MOST_LEVELS = 8
    KEPT_TILE_BYTES = 16 << 20  # Tuned: enough for one of the certifier's batches

# Of the slack: a coefficient this small is dropped before halving, and trimming may use this much. The
# runtime has the same two figures.
cdef double NEGLIGIBLE_SHARE = 1e-7, TRIMMED_SHARE = 0.9


@cython.final
@cython.auto_pickle(False)
cdef class GranuleStates:
    """Behaves as `SegmentStates` for a layer of granules, in one thread.

    A granule is mended, halved `levels` times and trimmed within the `slack` by the runtime's own functions,
    when a time first falls in it. `units` must not change meanwhile.
    """

    cdef const int64_t[:, :, ::1] units
    cdef const int64_t[::1] ticks
    cdef double start, step, total, tick_rate
    cdef double slack[3]
    cdef Wide length
    cdef int levels
    cdef int64_t granules, kept_bytes
    cdef Tile** tiles  # of each granule, followed by their coefficients; null until they are made
    cdef ce_triple* halves

    def __cinit__(self, double start, double stop, double step, const int64_t[:, :, ::1] units not None,
                  const int64_t[::1] ticks, int levels, slack):
        require(units.shape[0] > 0 and 1 <= units.shape[1] <= 3 and CE_MIN_COUNT <= units.shape[2] <= CE_MAX_COUNT,
                "units must have shape (1 or more, 1 to 3, 6 to 256)")
        require(ticks is None or ticks.shape[0] == units.shape[0] + 1, "each granule needs a tick at each end")
        require(0 <= levels <= MOST_LEVELS, "a granule cannot be halved so often")
        self.units, self.ticks, self.levels, self.granules = units, ticks, levels, units.shape[0]
        self.start, self.length, self.step = start, two_sum(stop, -start), step
        self.total = self.tick(self.granules)
        self.tick_rate = self.total / self.length.high
        self.slack[0], self.slack[1], self.slack[2] = slack
        self.tiles = <Tile**>calloc(self.granules, sizeof(Tile*))
        self.halves = <ce_triple*>malloc((units.shape[2] << levels) * sizeof(ce_triple))
        if not self.tiles or not self.halves:
            raise MemoryError
        ce_prepare(units.shape[2])

    def __dealloc__(self):
        self.forget()
        free(self.tiles)
        free(self.halves)

    cdef void forget(self) noexcept nogil:
        cdef int64_t granule
        for granule in range(self.granules if self.kept_bytes else 0):
            free(self.tiles[granule])
            self.tiles[granule] = NULL
        self.kept_bytes = 0

    cdef inline double tick(self, int64_t granule) noexcept nogil:
        return granule if self.ticks is None else self.ticks[granule]

    cdef inline double width(self, int64_t granule) noexcept nogil:
        return self.tick(granule + 1) - self.tick(granule)

    cdef inline Wide time_in(self, int64_t granule, double tiles) noexcept nogil:
        """The time that is so many tiles into a granule."""
        cdef double tick = self.tick(granule) + self.width(granule) * tiles / (1 << self.levels)
        return time_at(self.start, self.length, tick, self.total)

    cdef int make(self, int64_t granule) except -1 nogil:
        cdef int part, count = self.units.shape[2], parts = 1 << self.levels, total = 0
        cdef int64_t before = max(granule - 1, 0), after = min(granule + 1, self.granules - 1)
        cdef double width = self.width(granule), radius = width / parts * (self.length.high / self.total / 2)
        cdef double mended[CE_MAX_COUNT][4]
        ce_mend(&self.units[granule, 0, 0], &self.units[before, 0, 0] if before < granule else NULL,
                &self.units[after, 0, 0] if after > granule else NULL, self.width(before) / width,
                self.width(after) / width, self.units.shape[1], count, self.step, <ce_triple*>mended)

        cdef int64_t numbers[1 << MOST_LEVELS]
        for part in range(parts):
            numbers[part] = part
        cdef double scale = radius / (count * count)  # at a tile's ends, a derivative grows so
        cdef double least = min(self.slack[0], self.slack[1] * scale, self.slack[2] * scale * scale)
        memset(self.halves, 0, parts * count * sizeof(ce_triple))
        ce_split(<ce_triple*>mended, count, self.levels, NEGLIGIBLE_SHARE * least, numbers, parts, self.halves, count)

        cdef double in_x[3]
        cdef int counts[1 << MOST_LEVELS]
        in_x[0], in_x[1] = TRIMMED_SHARE * self.slack[0], TRIMMED_SHARE * self.slack[1] * radius
        in_x[2] = TRIMMED_SHARE * self.slack[2] * (radius * radius)
        for part in range(parts):
            counts[part] = ce_trim(self.halves + part * count, count, in_x)
            total += counts[part]

        if self.kept_bytes > KEPT_TILE_BYTES:
            self.forget()
        cdef size_t size = parts * sizeof(Tile) + total * sizeof(ce_triple)
        cdef Tile* tiles = <Tile*>malloc(size)
        if not tiles:
            with gil:
                raise MemoryError
        cdef ce_triple* kept = <ce_triple*>(tiles + parts)
        for part in range(parts):
            memcpy(kept, self.halves + part * count, counts[part] * sizeof(ce_triple))
            tiles[part].middle, tiles[part].rate = self.time_in(granule, part + 0.5), 1 / radius
            tiles[part].count, tiles[part].coefficients = counts[part], kept
            kept += counts[part]
        self.tiles[granule] = tiles
        self.kept_bytes += size
        return 0

    cdef inline const Tile* tile_at(self, Wide time) except NULL nogil:
        cdef double tick = ((time.high - self.start) + time.low) * self.tick_rate
        cdef int64_t granule = 0, left = self.granules
        if self.ticks is None:
            granule = clamped(tick, self.granules)
            tick -= granule
        else:
            while left > 1:
                granule += left // 2 if self.ticks[granule + left // 2] <= tick else 0
                left -= left // 2
            tick = (tick - self.ticks[granule]) / self.width(granule)
        if not self.tiles[granule]:
            self.make(granule)
        return self.tiles[granule] + clamped(tick * (1 << self.levels), 1 << self.levels)

    def edges(self):
        """Where the tiles begin and end, to round-off."""
        cdef int64_t tile, tiles = self.granules << self.levels
        result = doubles(tiles + 1)
        for tile in range(tiles):
            data(result)[tile] = self.time_in(tile >> self.levels, tile & (1 << self.levels) - 1).high
        data(result)[tiles] = self.time_in(self.granules - 1, 1 << self.levels).high
        return result

    def degrees(self, const double[::1] t):
        """The degree of the tile at each time."""
        result = np.empty(t.shape[0], np.int64)
        cdef int64_t* degrees = <int64_t*>cnp.PyArray_DATA(result)
        cdef Py_ssize_t i
        with nogil:
            for i in range(t.shape[0]):
                degrees[i] = self.tile_at(wide(t[i])).count - 1
        return result

    def __call__(self, const double[:] t, const double[:] dt):
        require(dt.shape[0] == t.shape[0], "t and dt differ in length")
        cdef int components = self.units.shape[1]
        result = doubles(t.shape[0], 3, components)
        cdef double* out = data(result)
        cdef double state[12]
        cdef const Tile* tile
        cdef Wide time
        cdef double x
        cdef Py_ssize_t i
        with nogil:
            for i in range(t.shape[0]):
                time = two_sum(t[i], dt[i])
                tile = self.tile_at(time)
                x = ((time.high - tile.middle.high) + (time.low - tile.middle.low)) * tile.rate
                ce_sum_expansion(LEVEL, tile.coefficients, tile.count, x, tile.rate, <ce_triple*>state)
                put_state(state, state + 4, components, out + 3 * components * i)
        return result


def first_not_finite(const double[:, :, ::1] states):
    """The number of the first state that holds an infinity or a NaN; −1 if none does."""
    cdef Py_ssize_t i, size = states.shape[1] * states.shape[2], count = states.shape[0] * size
    cdef const uint64_t* bits = <const uint64_t*>&states[0, 0, 0] if count else NULL
    cdef uint64_t carried = 0
    for i in range(count):  # one more than the largest exponent carries into the sign; this loop is vectorised
        carried |= (bits[i] & 0x7FF0000000000000ULL) + 0x0010000000000000ULL
    for i in range(count if carried >> 63 else 0):
        if not isfinite((<const double*>bits)[i]):
            return i // size
    return -1


def state_norms(const double[:, :, ::1] states):
    """The norms (3, n) of the values and of each derivative."""
    check_states(states.shape[1], states.shape[2])
    cdef Py_ssize_t i, order, count = states.shape[0]
    result = doubles(3, count)
    for order in range(3):
        for i in range(count):
            data(result)[order * count + i] = sqrt(squared_norm(&states[i, order, 0], states.shape[2]))
    return result


def jump_sizes(const double[:, :, ::1] states, const double[::1] gaps):
    """How far apart (n, 3) each pair of states is, once both have moved along their derivatives by half their gap."""
    cdef Py_ssize_t i, order, axis, components = states.shape[2]
    check_states(states.shape[1], components)
    require(states.shape[0] == 2 * gaps.shape[0], "each jump needs two states and a gap in time")
    result = doubles(gaps.shape[0], 3)
    cdef double jump[3]
    for i in range(gaps.shape[0]):
        for order in range(3):
            for axis in range(components):
                jump[axis] = states[2 * i + 1, order, axis] - states[2 * i, order, axis]
                if order < 2:
                    jump[axis] -= gaps[i] / 2 * (states[2 * i + 1, order + 1, axis] + states[2 * i, order + 1, axis])
            data(result)[3 * i + order] = sqrt(squared_norm(jump, components))
    return result
