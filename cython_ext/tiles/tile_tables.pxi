# Which tiles of a segment to make when some are missing, and how to make those of granules.

cdef enum:
    MAX_TILES = 1 << 27
    # A granule is halved until this many of its degrees fall to each tile, which then needs about 12.
    DEGREES_PER_TILE = 7
    SHORT_DEGREE = 16  # a granule of no higher degree is a tile as it stands
    TYPICAL_COUNT = 16  # coefficients in a tile, to plan memory by
    NEIGHBOURS = 32  # tiles that cost about as much to make as the call that asks for one
    MOST_AHEAD = 1024  # tiles that one call makes for the sake of later ones
    TILES_PER_MISS = 256  # made in bulk in the time that a lone date takes to find its tile missing
    ROOM_A_NEIGHBOUR = 1 << 16  # in bytes: a small cache has no room for tiles that may never be asked for
    WORKING_BYTES = 16 << 20  # of the expansions that are made at once

cdef double TRIMMED_SHARE = 0.9  # of the slack; the rest is left for round-off


cdef class TileTable(Tiling):
    """The tiles of one segment. A subclass defines `make_batch`.

    `room` is always the table's share of the cache, in bytes.
    """

    cdef readonly object segment
    cdef public int64_t group  # tiles are made in aligned groups of this many
    cdef public int64_t typical_count, working_count  # coefficients in a tile, and before it is trimmed
    cdef public bint has_missed
    cdef int64_t lone_misses, last_miss, ahead

    def __init__(self, segment, julian, start, stop, granules, levels=0, ticks=None, sparse=False, tick=0.0):
        if granules << levels > MAX_TILES:
            raise FormatError(f"a segment needs {granules << levels} tiles, and the limit is {MAX_TILES}")
        Tiling.__init__(self, start, stop, granules, levels, ticks, julian, sparse, tick)
        self.segment, self.group = segment, NEIGHBOURS
        self.typical_count, self.working_count = TYPICAL_COUNT, 2 * TYPICAL_COUNT
        self.last_miss, self.ahead = -MAX_TILES, 1

    def worth_making(self, missing, int64_t room):
        """The tiles to make when `missing` are needed: those, and neighbours that are likely to be next."""
        if not self.has_missed:  # many programs have no second miss, so the first makes no more than it must
            self.has_missed = True
            return missing
        cdef int64_t lone = self.lone_group(missing[0], room) if len(missing) == 1 else 1
        return self.with_neighbours(missing, max(self.group, lone), room)

    def with_neighbours(self, missing, int64_t group, int64_t room):
        while group > 1 and group * ROOM_A_NEIGHBOUR > room:
            group //= 2
        return self.missing_near(missing, group)

    cdef int64_t lone_group(self, int64_t tile, int64_t room) noexcept:
        """How many tiles to make for a single date.

        A program that steps through time gets ever longer runs. One that leaps about gets long runs once
        its misses have cost as much as making every tile would.
        """
        cdef bint stepping = abs(tile - self.last_miss) <= 16 + 2 * max(self.ahead, self.group)
        self.lone_misses, self.last_miss = self.lone_misses + 1, tile
        self.ahead = min(4 * self.ahead, <int64_t>MOST_AHEAD) if stepping else 1
        cdef bint overdue = self.lone_misses > 2 + self.tiles // TILES_PER_MISS
        return MOST_AHEAD if overdue and self.tiles * tile_bytes(self.typical_count) < room // 3 else self.ahead

    def planned_bytes(self, int64_t tiles):
        return tiles * tile_bytes(self.typical_count)

    def make(self, tiles, cache):
        cdef Py_ssize_t batch = WORKING_BYTES // (sizeof(ce_triple) * self.working_count)
        while len(tiles) > batch:
            self.make_batch(tiles[:batch], cache)
            tiles = tiles[batch:]
            PyErr_CheckSignals()
        if len(tiles):
            self.make_batch(tiles, cache)

    def granule_expansions(self, layer, tiles):
        """Chebyshev coefficients of the mended granules on `tiles`, with shape (tiles, degree + 1, 4)."""
        filled, units = layer.stored_units(self.granules_needed(tiles))
        return expand_granules(self, tiles, filled, units, layer.step, self.segment.slack)

    def store(self, tiles, CacheBase cache not None, position, slack=None, velocity=None, times=None):
        """As `store_tiles`, for expansions in the segment's own axes."""
        if self.segment.rotation is not None:
            rotation = np.ascontiguousarray(self.segment.rotation, np.float64)
            rotate(position, rotation)
            if velocity is not None:
                rotate(velocity, rotation)
        store_tiles(self, tiles, cache, position, slack, velocity, times)


cpdef int halvings(layer) except -1:
    """How often each granule is cut in two, to make tiles of low degree."""
    cdef int degree = layer.units.shape[2] - 1, levels = 0
    while degree > SHORT_DEGREE and degree > DEGREES_PER_TILE << levels:
        levels += 1
    return levels


cdef class GranuleTiles(TileTable):
    """Granules are mended and halved, and the tiles are then trimmed within the slack."""

    cdef readonly object layer

    def __init__(self, segment, julian, layer, sparse=False):
        granules, _, count = layer.units.shape
        TileTable.__init__(
            self, segment, julian, layer.start, layer.stop, granules, halvings(layer), layer.ticks, sparse
        )
        self.layer = layer
        self.group = max(1 if sparse else NEIGHBOURS, 1 << self.levels)
        self.working_count = max(self.working_count, <int64_t>count)

    def make_batch(self, tiles, cache):
        cdef double first, second, third
        first, second, third = self.segment.slack
        slack = TRIMMED_SHARE * first, TRIMMED_SHARE * second, TRIMMED_SHARE * third
        self.store(tiles, cache, self.granule_expansions(self.layer, tiles), slack)
