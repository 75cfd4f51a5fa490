# A block of a `.ceph` file: some bytes, then their CRC-32.

CHECKSUM_BYTES, MAX_BLOCK_BYTES = 4, 1 << 30

cdef enum:
    SMALL_BLOCK = 4096  # bytes; a read of fewer costs more for the call than for them
    READ_AHEAD = 1 << 16


cdef checked_payload(view, Py_ssize_t at, Py_ssize_t size, offset):
    """The payload of the block that lies at `at` in a memoryview, and at `offset` in its file."""
    cdef const uint8_t* first = <const uint8_t*>PyMemoryView_GET_BUFFER(view).buf
    cdef Py_ssize_t end = at + size - 4
    payload = view[at:end]
    if crc32(payload) != little_endian(first + end, 4):
        raise FormatError(f"damaged: the block at byte {offset} fails its checksum")
    return payload


@cython.final
cdef class Blocks:
    """Reads the blocks of a file. While small ones are asked for in order, as a catalogue's are, it reads ahead."""

    cdef readonly object file
    cdef object view  # the latest bytes that were read, from `start` to `stop`
    cdef uint64_t start, stop, file_size

    def __cinit__(self, file):
        self.file, self.file_size = file, file.size

    def __reduce__(self):
        return Blocks, (self.file,)

    cpdef read(self, uint64_t offset, uint64_t size):
        """The payload of the block of `size` bytes, checksum included, at `offset`."""
        if not CHECKSUM_BYTES <= size <= MAX_BLOCK_BYTES:
            raise FormatError(f"damaged: the block at byte {offset} claims {size} bytes")
        if self.start <= offset < self.stop and size <= self.stop - offset:
            return checked_payload(self.view, offset - self.start, size, offset)
        cdef uint64_t length = size
        if size < SMALL_BLOCK and self.start < offset < min(self.stop + SMALL_BLOCK, self.file_size):
            length = max(size, min(<uint64_t>READ_AHEAD, self.file_size - offset))
        view = memoryview(self.file.read(offset, length))
        if size < SMALL_BLOCK:
            self.view, self.start, self.stop = view, offset, offset + length
        return checked_payload(view, 0, size, offset)
