# The terms of a series: see spec/series-block.md.
#
# One routine both writes and reads, so the two cannot disagree. Each `code_*` takes the value to write,
# which it ignores when reading, and returns the value in either case.

cdef enum:
    TERM_STEPS = 4  # away from a guess that have odds of their own
    # Where each kind of number has its contexts.
    SIZE = 0
    DEGREE = 6
    PART = 16
    GAP = 76
    FINE = 84
    TERM_CONTEXTS = 92


cdef struct Context:
    Odds down[TERM_STEPS]
    Odds up[TERM_STEPS]
    Odds second[4]  # the last is spare, and makes the size an easy one to multiply by


cdef struct TermModel:
    Context contexts[TERM_CONTEXTS]
    Odds backward
    int size_level, gap_level  # running means of bit lengths, in 1/256 of a bit
    uint64_t coarse


cdef struct Reader:
    Stream stream


cdef struct Writer:
    Stream stream


ctypedef fused Coder:
    Reader
    Writer


cdef void reset_terms(TermModel* model) noexcept nogil:
    cdef int context, k
    memset(model, 0, sizeof(TermModel))
    model.backward.zero = 32768
    for context in range(TERM_CONTEXTS):
        for k in range(TERM_STEPS):
            model.contexts[context].up[k].zero = model.contexts[context].down[k].zero = 32768
        for k in range(3):
            model.contexts[context].second[k].zero = 32768


cdef inline uint64_t magnitude(int64_t value) noexcept nogil:
    return -<uint64_t>value if value < 0 else <uint64_t>value


cdef inline int code_bit(Coder* coder, Odds* odds, int bit) noexcept nogil:
    if Coder is Writer:
        return put_bit(&coder.stream, odds, bit)
    else:
        return get_bit(&coder.stream, odds)


cdef inline uint64_t code_plain(Coder* coder, uint64_t value, int count) noexcept nogil:
    cdef uint64_t low
    if Coder is Writer:
        put_plain(&coder.stream, value, min(count, 32))
        if count > 32:
            put_plain(&coder.stream, value >> 32, count - 32)
        return value & ((<uint64_t>1 << count) - 1)
    else:
        if unlikely(count > 56):
            low = get_plain(&coder.stream, 32)
            return low | get_plain(&coder.stream, count - 32) << 32
        return get_plain(&coder.stream, count)


cdef inline int code_length(Coder* coder, Context* context, int guess, int most, int length) noexcept nogil:
    cdef int at = guess
    cdef Odds* odds = context.down
    while at and code_bit(coder, odds, length < at):
        at -= 1
        odds += odds < &context.down[TERM_STEPS - 1]
    if at < guess:
        return at
    odds = context.up
    while at < most and code_bit(coder, odds, length > at):
        at += 1
        odds += odds < &context.up[TERM_STEPS - 1]
    return at


cdef inline uint64_t code_digits(Coder* coder, Context* context, int guess, int length, uint64_t size) noexcept nogil:
    """A number whose bit length is known."""
    if length < 2:
        return length
    cdef Odds* odds = &context.second[clamp(length - guess + 1, 0, 2)]
    cdef uint64_t top = 2
    if Coder is Writer:
        top += put_bit(&coder.stream, odds, size >> (length - 2) & 1)
    else:
        top += get_digit(&coder.stream, odds)
    return top << (length - 2) | code_plain(coder, size, length - 2)


cdef inline uint64_t code_number(Coder* coder, Context* context, int guess, int most, uint64_t size) noexcept nogil:
    return code_digits(coder, context, guess, code_length(coder, context, guess, most, bit_length(size)), size)


cdef inline int code_part(Coder* coder, Context* context, int guess, int most, int64_t* part) noexcept nogil:
    """Returns the part's bit length."""
    cdef uint64_t size = magnitude(part[0]) if Coder is Writer else 0
    cdef int length = code_length(coder, context, guess, most, bit_length(size))
    size = code_digits(coder, context, guess, length, size)
    cdef uint64_t negative = code_plain(coder, Coder is Writer and part[0] < 0, length != 0)
    part[0] = <int64_t>((size ^ -negative) + negative)
    return length


cdef inline int code_size(Coder* coder, TermModel* model, const int64_t* parts, int64_t degree) noexcept nogil:
    cdef uint64_t bits = 0
    cdef int k, guess = (model.size_level + 128) >> 8
    if Coder is Writer:
        for k in range(2 * degree + 2):
            bits |= magnitude(parts[k])
    cdef int size = code_length(coder, &model.contexts[SIZE + min(guess, 5)], guess, 63, bit_length(bits))
    model.size_level += (256 * size - model.size_level) >> 2
    return size


cdef inline int code_amplitudes(Coder* coder, TermModel* model, int size, int degree, int64_t* parts) noexcept nogil:
    """Returns the bit length of the last coefficient."""
    cdef int l, kind, real, imaginary, guess = size, last = size
    cdef Context* contexts
    for l in range(degree + 1):
        kind = 0 if degree == 0 else 1 if l == 0 else 2 if l == degree else 3 if l == 1 else 4
        contexts = &model.contexts[PART + 12 * kind + 3 * (clamp(guess, 1, 4) - 1)]
        real = code_part(coder, contexts, guess, size, &parts[2 * l])
        if l and real > guess + 1 or l and real < guess - 2:
            guess = (guess + 3 * real + 2) >> 2
        imaginary = code_part(coder, contexts + 1 + (real < guess), guess, size, &parts[2 * l + 1])
        guess = max(real, imaginary)
        # Large coefficients fall off by degree at a steady rate.
        last, guess = guess, guess - (clamp(last - guess, 0, guess >> 1) >> 1)
    return last


cdef inline int64_t code_cycles(
    Coder* coder, TermModel* model, int fine_bits, int degree, int last, int64_t cycles
) noexcept nogil:
    cdef uint64_t coarse = <uint64_t>(cycles >> fine_bits), fine = cycles & ((<uint64_t>1 << fine_bits) - 1)
    cdef int64_t signed_gap = <int64_t>(coarse - model.coarse)
    cdef int guess = (model.gap_level + 128) >> 8
    cdef uint64_t gap = code_number(coder, &model.contexts[GAP + min(guess, 7)], guess, 63, magnitude(signed_gap))
    model.gap_level += (256 * bit_length(gap) - model.gap_level) >> 2
    model.coarse += -gap if code_bit(coder, &model.backward, signed_gap < 0) else gap

    cdef Context* context = &model.contexts[FINE + 4 * (degree > 0) + clamp(last, 1, 4) - 1]
    cdef int digits = fine_bits - __builtin_ctzll(fine) if fine else 0
    digits = code_length(coder, context, min(last, fine_bits), fine_bits, digits)
    if digits:
        fine = (2 * code_plain(coder, fine >> (fine_bits - digits + 1), digits - 1) + 1) << (fine_bits - digits)
    return <int64_t>(model.coarse << fine_bits | (fine if digits else 0))


cdef inline bint code_terms(
    Coder* coder, Py_ssize_t terms, int64_t* degrees, int64_t* parts, Py_ssize_t left, int64_t* cycles, int fine_bits
) noexcept nogil:
    """`parts` or `cycles` is null if it is stored elsewhere. Returns whether `left` coefficients were met."""
    cdef TermModel model
    cdef Py_ssize_t j
    cdef int size = 0, last = 0, degree
    reset_terms(&model)
    for j in range(terms):
        if parts:
            size = code_size(coder, &model, parts, degrees[j] if Coder is Writer else 0)
        degree = code_number(
            coder, &model.contexts[DEGREE + min(size, 9)], min(size >> 2, 3), 8, degrees[j] if Coder is Writer else 0
        )
        degrees[j], left = degree, left - degree - 1
        if left < 0 or (Coder is Reader and overran(&coder.stream)):
            return False
        if parts and degree == 0:  # most terms, for which the compiler can leave much out
            last = code_amplitudes(coder, &model, size, 0, parts)
            parts += 2
        elif parts:
            last = code_amplitudes(coder, &model, size, degree, parts)
            parts += 2 * degree + 2
        if cycles:
            cycles[j] = code_cycles(coder, &model, fine_bits, degree, last, cycles[j] if Coder is Writer else 0)
    return left == 0


cdef int64_t* address(int64_t[::1] values, Py_ssize_t count) except? NULL:
    if values is not None and values.shape[0] != count:
        raise ValueError("the arrays of a series do not match")
    return &values[0] if values is not None and count else NULL


def encode_terms(int64_t[::1] degrees, int64_t[::1] parts, int64_t[::1] cycles, int fine_bits):
    """The coded and the plain stream. `parts` and `cycles` may be None, and are under 2⁶² in size."""
    cdef Py_ssize_t terms = degrees.shape[0], count = terms + np.sum(degrees)
    if terms and not 0 <= np.min(degrees) <= np.max(degrees) <= 255 or not 0 <= fine_bits < 63:
        raise ValueError("a degree or the number of fine bits is out of range")
    cdef uint8_t[::1] coded = np.empty(MOST_CODED_BYTES * (4 * terms + 2 * count) + 8, np.uint8)
    cdef uint8_t[::1] plain = np.empty(8 * (3 * terms + 2 * count) + 8, np.uint8)
    cdef Writer writer
    begin_writing(&writer.stream, &coded[0], &plain[0])
    code_terms(
        &writer, terms, address(degrees, terms), address(parts, 2 * count), count, address(cycles, terms), fine_bits
    )
    end_writing(&writer.stream)
    return bytes(coded[: writer.stream.coded_at]), bytes(plain[: writer.stream.plain_at])


cdef bint read_terms(
    Stream stream, Py_ssize_t terms, int64_t* degrees, int64_t* parts, Py_ssize_t count, int64_t* cycles, int fine_bits
) noexcept nogil:
    cdef Reader reader
    reader.stream = stream
    return code_terms(&reader, terms, degrees, parts, count, cycles, fine_bits) and read_exactly(&reader.stream)


cdef scaled(whole, double step):
    """Integers times `step`, in the same memory."""
    if whole is None:
        return None
    cdef int64_t[::1] values = whole
    cdef double value
    cdef Py_ssize_t i
    for i in range(values.shape[0]):
        value = values[i] * step
        memcpy(&values[i], &value, 8)
    return whole.view(np.float64)


def decode_terms(
    const uint8_t[::1] coded, plain, Py_ssize_t terms, Py_ssize_t count, double step, double cycle_step, int fine_bits
):
    """The degrees, the amplitudes' parts and the cycles; or None unless the streams hold `count` coefficients.

    Parts or cycles whose step is zero are stored elsewhere, and are None here.
    """
    if not 0 <= fine_bits < 63:
        raise ValueError("the number of fine bits is out of range")
    degrees = np.empty(terms, np.int64)
    parts = np.empty(2 * count, np.int64) if step else None
    cycles = np.empty(terms, np.int64) if cycle_step else None
    cdef int64_t* degrees_at = address(degrees, terms)
    cdef int64_t* parts_at = address(parts, 2 * count)
    cdef int64_t* cycles_at = address(cycles, terms)
    cdef const uint8_t[::1] padded_plain = padded(plain)
    cdef Stream stream
    cdef bint whole
    with nogil:
        begin_reading(&stream, &coded[0] if coded.shape[0] else NULL, coded.shape[0], &padded_plain[0],
                      padded_plain.shape[0])
        whole = read_terms(stream, terms, degrees_at, parts_at, count, cycles_at, fine_bits)
    return (degrees, scaled(parts, step), scaled(cycles, cycle_step)) if whole else None
