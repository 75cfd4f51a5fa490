# The adaptive binary range coder and the plain bits: see spec/packed-integers.md.

cdef enum:
    MOST_CODED_BYTES = 112  # for one number: 66 decisions of at most 11 bits each, with room to spare


cdef struct Odds:
    uint16_t zero  # chance of a 0, in 1/65536
    uint16_t seen


cdef struct Stream:
    uint8_t* coded
    Py_ssize_t coded_at, coded_size
    uint8_t* plain
    Py_ssize_t plain_at, plain_size  # a writer is at a byte, and a reader at a bit
    uint64_t low, bits
    uint32_t range, code
    int bit_count


cdef inline int clamp(int value, int low, int high) noexcept nogil:
    return low if value < low else high if value > high else value


cdef inline int pace(int seen, int slowest) noexcept nogil:
    """The shift that makes a running mean of the first values, then forgets at 2**-slowest."""
    return min(63 - __builtin_clzll(seen + 1), slowest)


cdef inline void learn_bit(Odds* odds, int bit) noexcept nogil:
    cdef int toward = 65504 - (65472 & -bit)
    if unlikely(odds.seen < 127):
        odds.seen += 1
        odds.zero += (toward - <int>odds.zero) >> pace(odds.seen + 1, 7)
    else:
        odds.zero = (127 * <uint32_t>odds.zero + toward) >> 7  # the same step, at the slowest pace


cdef inline void shift_out(Stream* stream) noexcept nogil:
    cdef Py_ssize_t at = stream.coded_at
    if stream.low >> 32:
        while True:
            at -= 1
            stream.coded[at] += 1
            if stream.coded[at]:
                break
    stream.coded[stream.coded_at] = <uint8_t>(stream.low >> 24)
    stream.coded_at += 1
    stream.low = (stream.low & 0xFFFFFF) << 8


cdef inline int put_bit(Stream* stream, Odds* odds, int bit) noexcept nogil:
    cdef uint32_t split = (stream.range >> 16) * odds.zero
    if bit:
        stream.low += split
        stream.range -= split
    else:
        stream.range = split
    learn_bit(odds, bit)
    while stream.range < 1 << 24:
        shift_out(stream)
        stream.range <<= 8
    return bit


cdef inline void put_plain(Stream* stream, uint64_t value, int count) noexcept nogil:
    stream.bits |= (value & ((<uint64_t>1 << count) - 1)) << stream.bit_count
    stream.bit_count += count
    while stream.bit_count >= 8:
        stream.plain[stream.plain_at] = <uint8_t>stream.bits
        stream.plain_at += 1
        stream.bits >>= 8
        stream.bit_count -= 8


cdef inline void shift_in(Stream* stream) noexcept nogil:
    stream.code <<= 8
    if stream.coded_at < stream.coded_size:
        stream.code |= stream.coded[stream.coded_at]
    stream.coded_at += 1


cdef inline void refill(Stream* stream) noexcept nogil:
    while unlikely(stream.range < 1 << 24):
        shift_in(stream)
        stream.range <<= 8


cdef inline int get_bit(Stream* stream, Odds* odds) noexcept nogil:
    """A decision that the caller branches on."""
    cdef uint32_t split = (stream.range >> 16) * odds.zero
    if stream.code < split:
        stream.range = split
        learn_bit(odds, 0)
        refill(stream)
        return 0
    stream.code -= split
    stream.range -= split
    learn_bit(odds, 1)
    refill(stream)
    return 1


cdef inline int get_digit(Stream* stream, Odds* odds) noexcept nogil:
    """The same without a branch, which the processor would guess wrong for half of all digits."""
    cdef uint32_t split = (stream.range >> 16) * odds.zero
    cdef int bit = stream.code >= split
    stream.code -= split & -bit
    stream.range = split + ((stream.range - 2 * split) & -bit)
    learn_bit(odds, bit)
    refill(stream)
    return bit


cdef inline uint64_t get_plain(Stream* stream, int count) noexcept nogil:
    """Up to 56 bits. The stream is a copy with eight zero bytes after it, which is all that lies past its end."""
    cdef const uint8_t* at = stream.plain + min(stream.plain_at >> 3, stream.plain_size)
    cdef uint64_t word = (
        at[0] | <uint64_t>at[1] << 8 | <uint64_t>at[2] << 16 | <uint64_t>at[3] << 24
        | <uint64_t>at[4] << 32 | <uint64_t>at[5] << 40 | <uint64_t>at[6] << 48 | <uint64_t>at[7] << 56
    ) >> (stream.plain_at & 7)
    stream.plain_at += count
    return word & ((<uint64_t>1 << count) - 1)


cdef inline int bit_length(uint64_t size) noexcept nogil:
    return 64 - __builtin_clzll(size) if size else 0


cdef inline void begin_writing(Stream* stream, uint8_t* coded, uint8_t* plain) noexcept nogil:
    memset(stream, 0, sizeof(Stream))
    stream.coded, stream.plain, stream.range = coded, plain, 0xFFFFFFFFU


cdef inline void end_writing(Stream* stream) noexcept nogil:
    # One more byte names a point of the final interval, as the decoder reads zeros after it.
    stream.low += 0xFFFFFF
    shift_out(stream)
    put_plain(stream, 0, 7)


cdef bytes padded(plain):
    return b"".join((plain, bytes(8)))


cdef inline void begin_reading(
    Stream* stream, const uint8_t* coded, Py_ssize_t coded_size, const uint8_t* padded_plain, Py_ssize_t padded_size
) noexcept nogil:
    memset(stream, 0, sizeof(Stream))
    stream.coded, stream.coded_size = <uint8_t*>coded, coded_size
    stream.plain, stream.plain_size, stream.range = <uint8_t*>padded_plain, padded_size - 8, 0xFFFFFFFFU
    for _ in range(4):
        shift_in(stream)


cdef inline bint overran(Stream* stream) noexcept nogil:
    return stream.coded_at > stream.coded_size + 3


cdef inline bint read_exactly(Stream* stream) noexcept nogil:
    return stream.coded_at == stream.coded_size + 3 and (stream.plain_at + 7) >> 3 == stream.plain_size
