# The index of a `.ceph` file, which is searched in place: see spec/ceph.md.

cdef enum:
    ENTRY_BYTES = 24
    PAGE_ENTRIES = 170  # are read together, as 4 kB


@cython.final
cdef class Index:
    """`count` entries from `offset` on. Each is checked when it is first looked at."""

    cdef object file, is_checked
    cdef int64_t offset, count
    cdef dict pages

    def __cinit__(self, file, int64_t offset, int64_t count):
        self.file, self.offset, self.count, self.pages = file, offset, count, {}
        self.is_checked = np.zeros(count, np.uint8)

    cdef const uint8_t* entry(self, int64_t number) except NULL:
        cdef int64_t first = number - number % PAGE_ENTRIES
        cdef Py_ssize_t at = (number - first) * ENTRY_BYTES
        cdef uint8_t* is_checked = <uint8_t*>cnp.PyArray_DATA(self.is_checked) + number
        page = self.pages.get(first)
        if page is None:
            size = min(PAGE_ENTRIES, self.count - first) * ENTRY_BYTES
            page = memoryview(self.file.read(self.offset + first * ENTRY_BYTES, size))
            page = self.pages.setdefault(first, page)
        if not is_checked[0]:
            checked_payload(page, at, ENTRY_BYTES, self.offset + number * ENTRY_BYTES)
            is_checked[0] = True
        return <const uint8_t*>PyMemoryView_GET_BUFFER(page).buf + at

    cdef uint64_t key(self, int64_t number) except? 0:
        return little_endian(self.entry(number), 8)

    cdef tuple place(self, int64_t number):
        cdef const uint8_t* entry = self.entry(number)
        return little_endian(entry + 8, 8), little_endian(entry + 16, 4)

    def entries(self):
        """Each entry's key, and the offset and size of its track."""
        cdef int64_t number
        return [(self.key(number), *self.place(number)) for number in range(self.count)]

    def places(self, uint64_t key):
        """The offset and size of each track that has this key."""
        cdef int64_t low = 0, high = self.count, middle
        while low < high:
            middle = (low + high) // 2
            low, high = (middle + 1, high) if self.key(middle) < key else (low, middle)
        found = []
        while low < self.count and self.key(low) == key:
            found.append(self.place(low))
            low += 1
        return found
