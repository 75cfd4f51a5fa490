# The primitives of a `.ceph` block, read with no trust in them: see spec/ceph.md.

cdef enum:
    LONGEST_COUNT = 9  # bytes
    # No value costs less than 1/1500 of a bit, so a larger claim is refused before any allocation.
    MOST_VALUES_A_BYTE = 1 << 14

MAX_PACKED_VALUES = 1 << 25
cdef str TOO_SHORT = "a block ends before its contents do"


cdef uint64_t little_endian(const uint8_t* at, int size) noexcept:
    cdef uint64_t value = 0
    for _ in range(size):
        size -= 1
        value = value << 8 | at[size]
    return value


cpdef check_packed_count(double count, int64_t coded_bytes):
    if not 0 <= count <= MOST_VALUES_A_BYTE * coded_bytes or count > MAX_PACKED_VALUES:
        raise FormatError(f"{count:.0f} integers cannot be packed in {coded_bytes} bytes")


cdef cnp.ndarray new_integers(cnp.npy_intp count):
    return cnp.PyArray_EMPTY(1, &count, cnp.NPY_INT64, 0)


cdef inline int64_t* integers_in(cnp.ndarray array) noexcept:
    return <int64_t*>cnp.PyArray_DATA(array)


cdef class Unpacker:
    """Reads what `Packer` wrote. `what` names a field, for the message if it is not valid."""

    cdef object view
    cdef const uint8_t* first
    cdef Py_ssize_t at, size

    def __cinit__(self, data):
        self.view = data if PyMemoryView_Check(data) else memoryview(data)
        cdef Py_buffer* buffer = PyMemoryView_GET_BUFFER(self.view)
        if len(self.view) != buffer.len or not PyBuffer_IsContiguous(buffer, c"C"):
            raise ValueError("the data must be plain bytes")
        self.first, self.size = <const uint8_t*>buffer.buf, buffer.len

    @property
    def remaining(self):
        return self.size - self.at

    cdef Py_ssize_t advance(self, int64_t size) except -1:
        """Pass `size` bytes, and return where they begin."""
        if not 0 <= size <= self.size - self.at:
            raise FormatError(TOO_SHORT)
        self.at += size
        return self.at - size

    cpdef take(self, int64_t size):
        start = self.advance(size)
        return self.view[start : self.at]

    cpdef int64_t count(self, str what, int64_t most, int64_t least=0) except -1:
        cdef int64_t value = 0
        cdef int place
        cdef uint8_t byte
        for place in range(LONGEST_COUNT):
            byte = self.first[self.advance(1)]
            value |= <int64_t>(byte & 0x7F) << 7 * place
            if byte < 0x80:
                if not least <= value <= most:
                    raise FormatError(f"{what} is {value}, outside {least} to {most}")
                return value
        raise FormatError(f"{what} is longer than nine bytes")

    cdef naif_id(self, str what):
        """A `signed` of the specification."""
        cdef int64_t value = self.count(what, UINT32_MAX)
        return -(value + 1) // 2 if value & 1 else value // 2

    cdef double next_double(self) except? 0:
        cdef uint64_t bits = little_endian(self.first + self.advance(8), 8)
        cdef double value
        memcpy(&value, &bits, 8)
        if not isfinite(value):
            raise FormatError("a stored number is not finite")
        return value

    def few_doubles(self, int count):
        return [self.next_double() for _ in range(count)]

    cpdef doubles(self, int64_t count):
        values = np.frombuffer(self.take(8 * count), "<f8").astype(np.float64)
        if not np.isfinite(values).all():
            raise FormatError("a stored number is not finite")
        return values

    cdef int64_t blob_size(self) except -1:
        return self.count("a length", self.size - self.at)

    cpdef blob(self):
        return self.take(self.blob_size())

    cpdef str text(self):
        cdef int64_t size = self.blob_size()
        cdef const char* letters = <const char*>self.first + self.advance(size)
        try:
            return PyUnicode_DecodeUTF8(letters, size, NULL)
        except UnicodeDecodeError as error:
            raise FormatError("a name is not UTF-8") from error

    cpdef cnp.ndarray integers(self, int64_t rows, int64_t width=1):
        """A packed field of `rows` rows of `width` values, end to end."""
        cdef int64_t coded_size = self.blob_size()
        cdef const uint8_t* coded = self.first + self.advance(coded_size)
        cdef bytes plain = padded(self.blob())
        check_packed_count(<double>rows * width, coded_size)
        cdef cnp.ndarray values = new_integers(rows * width)
        cdef Stream stream
        begin_reading(&stream, coded, coded_size, plain, len(plain))
        if not decode_rows(stream, rows, width, integers_in(values)):
            raise FormatError("packed integers do not match their length")
        return values

    cpdef finish(self):
        if self.at < self.size:
            raise FormatError(f"a block has {self.size - self.at} bytes after its contents")
