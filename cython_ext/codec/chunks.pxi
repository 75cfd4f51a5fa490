# The units of a granule layer, decoded a chunk at a time when they are wanted: see spec/ceph.md.

cdef int64_t REMEMBERED_BYTES = 24 << 20  # of one file's chunks, which are kept for the next tiles
cdef int64_t FORGOTTEN_BYTES = 8 << 10  # a smaller chunk is decoded again, since a catalogue has so many


@cython.final
cdef class Chunk:
    """Its units are decoded only when one is wanted, since beside a series that is seldom."""

    cdef int order, components, count
    cdef cnp.ndarray seeds, scales, units
    cdef cnp.ndarray stored  # the granules that are not empty, numbered as in the layer
    cdef object rest  # the bytes of the units
    cdef int64_t first, size  # its first granule, and its bytes when decoded

    def __cinit__(self, data, int64_t first, int64_t granules, int components, int count):
        cdef Unpacker unpacker = Unpacker(data)
        self.first, self.components, self.count = first, components, count
        self.order = unpacker.count("the order of prediction", 3)
        self.seeds, self.scales = unpacker.integers(components, 3), unpacker.integers(granules)
        self.rest = bytes(unpacker.take(unpacker.size - unpacker.at))  # a view would keep all that was read ahead
        cdef const int64_t* scales = integers_in(self.scales)
        cdef int64_t granule, filled = 0
        for granule in range(granules):
            if scales[granule] < 0:
                raise FormatError("a granule has a negative scale")
            filled += scales[granule] > 0
        if not filled:  # no unit will be asked for, so the rest is checked now
            unpacker = Unpacker(self.rest)
            unpacker.integers(0, count)
            unpacker.finish()
        self.stored, self.size = new_integers(filled), 8 * (granules + filled * components * count)
        filled = 0
        for granule in range(granules):
            if scales[granule]:
                integers_in(self.stored)[filled] = first + granule
                filled += 1

    cdef const int64_t* decoded(self, cnp.ndarray ticks) except NULL:
        """The units of each of `stored`."""
        cdef Unpacker unpacker
        cdef cnp.ndarray units
        if self.units is None:
            unpacker = Unpacker(self.rest)
            units = unpacker.integers(len(self.stored) * self.components, self.count)
            unpacker.finish()
            predict_units(integers_in(units), integers_in(self.scales), len(self.scales), self.components, self.count,
                          NULL if ticks is None else integers_in(ticks), self.first, self.order,
                          integers_in(self.seeds), False)
            if self.units is None:  # another thread may be reading the ones that it has decoded
                self.units = units
        return integers_in(self.units)


@cython.final
cdef class RecentChunks:
    """Bounds the memory of the chunks that all the layers of a file keep. The oldest goes first."""

    cdef object order
    cdef int64_t size

    def __cinit__(self):
        self.order = deque()

    cdef add(self, dict chunks, number, Chunk chunk):
        chunks[number] = chunk
        self.order.append((chunks, number, chunk.size))
        self.size += chunk.size
        while self.size > REMEMBERED_BYTES and len(self.order) > 1:
            chunks, number, size = self.order.popleft()
            self.size -= <int64_t>size
            chunks.pop(number, None)


@cython.final
cdef class ChunkedUnits:
    """The `units` of a layer. Chunk n lies between `offsets[n]` and the next. Rows that are asked for must rise."""

    cdef readonly tuple shape
    cdef Blocks blocks
    cdef int64_t per_chunk
    cdef list offsets
    cdef cnp.ndarray ticks
    cdef dict chunks
    cdef RecentChunks recent

    def __cinit__(self, Blocks blocks, tuple shape, int64_t per_chunk, list offsets, ticks, RecentChunks recent=None):
        self.blocks, self.shape, self.per_chunk, self.offsets, self.ticks = blocks, shape, per_chunk, offsets, ticks
        self.chunks, self.recent = {}, RecentChunks() if recent is None else recent

    def __reduce__(self):
        return ChunkedUnits, (self.blocks, self.shape, self.per_chunk, self.offsets, self.ticks)

    cdef Chunk chunk(self, int64_t number):
        """None if all its granules are empty."""
        cdef Chunk chunk = self.chunks.get(number)
        cdef int64_t first = number * self.per_chunk
        offset, end = self.offsets[number], self.offsets[number + 1]
        if chunk is None and offset < end:
            granules, components, count = self.shape
            data = self.blocks.read(offset, end - offset)
            chunk = Chunk(data, first, min(self.per_chunk, <int64_t>granules - first), components, count)
            if chunk.size > FORGOTTEN_BYTES:
                self.recent.add(self.chunks, number, chunk)
        return chunk

    cdef tuple gather(self, rows, bint with_units):
        cdef cnp.ndarray wanted = cnp.PyArray_FROMANY(rows, cnp.NPY_INT64, 1, 1, cnp.NPY_ARRAY_IN_ARRAY)
        cdef const int64_t* row = integers_in(wanted)
        cdef Py_ssize_t i, at = 0, total = len(wanted), filled = 0
        cdef int64_t number = -1, granules = self.shape[0]
        cdef cnp.npy_intp shape[3]
        shape[0], shape[1], shape[2] = total * with_units, self.shape[1], self.shape[2]
        cdef cnp.ndarray found = new_integers(total), units = cnp.PyArray_EMPTY(3, shape, cnp.NPY_INT64, 0)
        cdef Py_ssize_t width = shape[1] * shape[2], stored_count = 0
        cdef const int64_t* stored = NULL
        cdef Chunk chunk
        try:
            for i in range(total):
                if not (row[i - 1] if i else -1) < row[i] < granules:
                    raise IndexError("the granules must exist, and rise")
                if row[i] >= (number + 1) * self.per_chunk:
                    number, at, stored_count = row[i] // self.per_chunk, 0, 0
                    chunk = self.chunk(number)
                    if chunk is not None:
                        stored, stored_count = integers_in(chunk.stored), len(chunk.stored)
                while at < stored_count and stored[at] < row[i]:
                    at += 1
                if at < stored_count and stored[at] == row[i]:
                    if with_units:
                        memcpy(integers_in(units) + filled * width, chunk.decoded(self.ticks) + at * width, 8 * width)
                    integers_in(found)[filled] = row[i]
                    filled += 1
        except FormatError as error:
            raise in_file(self.blocks.file.name, error) from None
        return (found, units) if filled == total else (found[:filled], units[:filled])

    def stored_rows(self, rows):
        """Those of `rows` that the file does not mark as empty."""
        return self.gather(rows, False)[0]

    def stored_units(self, rows):
        """Those rows, and their units."""
        return self.gather(rows, True)

    def __getitem__(self, rows):
        found, own = self.gather(rows, True)
        if len(found) == len(rows):
            return own
        units = np.zeros((len(rows), *self.shape[1:]), np.int64)
        units[np.searchsorted(rows, found)] = own
        return units
