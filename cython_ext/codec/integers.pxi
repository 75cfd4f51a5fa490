# Packed integers: see spec/packed-integers.md.
#
# A value is its bit length, coded against a prediction with an adaptive binary range coder, then
# its sign and lower bits. Bits that no model can predict go to a plain stream, which is faster.

cdef enum:
    COLUMNS = 256  # later columns share the last one's statistics
    ONE = 256  # predictions are in 1/256 of a bit
    STEPS = 8  # away from a guess that have odds of their own
    CONTEXTS = 16
    WORTH_UNLOCKING = 1024  # values that cost more than giving up the GIL does


cdef struct Model:
    Odds up[CONTEXTS][STEPS]
    Odds down[CONTEXTS][STEPS]
    Odds second_bit[4]
    int32_t level[COLUMNS]
    int32_t rows[COLUMNS]
    int32_t row_offset
    int32_t previous


cdef void reset(Model* model) noexcept nogil:
    cdef int context, step
    memset(model, 0, sizeof(Model))
    for context in range(CONTEXTS):
        for step in range(STEPS):
            model.up[context][step].zero = model.down[context][step].zero = 32768
    for context in range(4):
        model.second_bit[context].zero = 32768


cdef inline int predict(Model* model, int column) noexcept nogil:
    if column == 0:
        model.row_offset = 0
    if model.rows[column] == 0:
        return model.previous * ONE
    return clamp(model.level[column] + model.row_offset, 0, 63 * ONE)


cdef inline int context_of(int prediction, int column) noexcept nogil:
    return min((prediction + ONE // 2) >> 7, 6 + ((prediction + ONE // 2) >> 7 & 1)) + 8 * (column < 3)


cdef inline void learn_length(Model* model, int column, int length) noexcept nogil:
    cdef int surprise = length * ONE - model.level[column]
    if model.rows[column]:
        model.row_offset += (surprise - model.row_offset) >> pace(column + 1, 3)
    model.level[column] += surprise >> pace(model.rows[column], 4)
    model.rows[column] += model.rows[column] < 15
    model.previous = length


cdef inline void put_value(Stream* stream, Model* model, int column, int64_t value) noexcept nogil:
    cdef uint64_t size = -<uint64_t>value if value < 0 else <uint64_t>value
    cdef int length = bit_length(size)
    cdef int prediction = predict(model, column)
    cdef int context = context_of(prediction, column), guess = (prediction + ONE // 2) >> 8, at = guess
    if guess and put_bit(stream, &model.down[context][0], length < guess):
        at -= 1
        while at and put_bit(stream, &model.down[context][min(guess - at, STEPS - 1)], length < at):
            at -= 1
    else:
        while at < 64 and put_bit(stream, &model.up[context][min(at - guess, STEPS - 1)], length > at):
            at += 1
    learn_length(model, column, length)
    if length:
        put_plain(stream, value < 0, 1)
    if length > 1:
        put_bit(stream, &model.second_bit[clamp(length - guess + 1, 0, 3)], size >> (length - 2) & 1)
        put_plain(stream, size, min(length - 2, 32))
        if length > 34:
            put_plain(stream, size >> 32, length - 34)


cdef inline int64_t get_value(Stream* stream, Model* model, int column) noexcept nogil:
    cdef int prediction = predict(model, column)
    cdef int context = context_of(prediction, column), guess = (prediction + ONE // 2) >> 8, length = guess
    if guess and get_bit(stream, &model.down[context][0]):
        length -= 1
        while length and get_bit(stream, &model.down[context][min(guess - length, STEPS - 1)]):
            length -= 1
    else:
        while length < 64 and get_bit(stream, &model.up[context][min(length - guess, STEPS - 1)]):
            length += 1
    learn_length(model, column, length)
    if length == 0:
        return 0
    cdef uint64_t negative = get_plain(stream, 1), size = 1
    if length > 1:
        size = 2 + get_digit(stream, &model.second_bit[clamp(length - guess + 1, 0, 3)])
        size = size << (length - 2) | get_plain(stream, min(length - 2, 32))
        if length > 34:
            size |= get_plain(stream, length - 34) << 32
    return <int64_t>((size ^ -negative) + negative)


cdef check_lengths(const int64_t[::1] lengths, Py_ssize_t total):
    cdef Py_ssize_t row
    for row in range(lengths.shape[0]):
        if not 0 <= lengths[row] <= total:
            raise ValueError("the rows are longer than the values")
        total -= lengths[row]
    if total:
        raise ValueError("the rows are shorter than the values")


def encode_integers(const int64_t[::1] values, const int64_t[::1] lengths):
    """The coded and the plain stream of `values`, taken as consecutive rows of `lengths`."""
    check_lengths(lengths, values.shape[0])
    cdef uint8_t[::1] coded = np.empty(MOST_CODED_BYTES * values.shape[0] + 8, np.uint8)
    cdef uint8_t[::1] plain = np.empty(8 * values.shape[0] + 8, np.uint8)
    cdef Stream stream
    cdef Model model
    cdef Py_ssize_t row, column, at = 0
    begin_writing(&stream, &coded[0], &plain[0])
    with nogil:
        reset(&model)
        for row in range(lengths.shape[0]):
            for column in range(lengths[row]):
                put_value(&stream, &model, min(column, COLUMNS - 1), values[at])
                at += 1
        end_writing(&stream)
    return bytes(coded[: stream.coded_at]), bytes(plain[: stream.plain_at])


cdef inline bint get_rows(Stream stream, int64_t rows, int64_t width, int64_t* values) noexcept nogil:
    cdef Model model
    cdef int64_t row, column
    reset(&model)
    for row in range(rows):
        for column in range(width):
            values[row * width + column] = get_value(&stream, &model, min(column, COLUMNS - 1))
        if overran(&stream):
            break
    return read_exactly(&stream)


cdef bint decode_rows(Stream stream, int64_t rows, int64_t width, int64_t* values) noexcept:
    """Fill `values`, and return whether the streams were exactly as long as they should be."""
    cdef PyThreadState* state = PyEval_SaveThread() if rows * width > WORTH_UNLOCKING else NULL
    cdef bint is_exact = get_rows(stream, rows, width, values)
    if state:
        PyEval_RestoreThread(state)
    return is_exact
