/* The entropy coder of spec/packed-integers.md. */
#include "ceph_private.h"

#define MAX_VALUES (UINT64_C(1) << 25)
#define VALUES_PER_BYTE (UINT64_C(1) << 14)

typedef struct {
    int32_t zero, seen;
} Odds;

typedef struct {
    Cursor coded, plain;
    uint64_t coded_bytes, plain_bits; /* asked for so far; past the end they are zeros */
    uint32_t code, range;
    Odds up[16][8], down[16][8], second[4];
    int32_t level[256], rows[256], offset, previous;
} Decoder;

static int32_t least(int32_t a, int32_t b) { return a < b ? a : b; }

static int32_t clamp(int32_t value, int32_t low, int32_t high) { return value < low ? low : least(value, high); }

/* C leaves >> of a negative number to the compiler. */
static int32_t shift_down(int32_t value, int bits) { return value < 0 ? ~(~value >> bits) : value >> bits; }

static int pace(int32_t n, int slowest) {
    while ((n + 1) >> slowest == 0) slowest--;
    return slowest;
}

static uint32_t byte_at(const Cursor *stream, uint64_t place) {
    return place < stream->left ? stream->at[place] : 0;
}

static uint64_t plain(Decoder *d, int count) {
    uint64_t value = 0;
    for (int taken = 0; taken < count;) {
        int used = (int)(d->plain_bits % 8), more = least(8 - used, count - taken);
        value |= (uint64_t)(byte_at(&d->plain, d->plain_bits / 8) >> used & ((1u << more) - 1)) << taken;
        d->plain_bits += (uint64_t)more;
        taken += more;
    }
    return value;
}

static bool bit(Decoder *d, Odds *odds) {
    uint32_t split = (d->range >> 16) * (uint32_t)odds->zero;
    bool is_one = d->code >= split;
    d->code -= is_one ? split : 0;
    d->range = is_one ? d->range - split : split;
    if (odds->seen < 127) odds->seen++;
    odds->zero += shift_down((is_one ? 32 : 65504) - odds->zero, pace(odds->seen + 1, 7));
    for (; d->range < UINT32_C(1) << 24; d->range <<= 8)
        d->code = d->code << 8 | byte_at(&d->coded, d->coded_bytes++);
    return is_one;
}

static int64_t value(Decoder *d, int32_t column) {
    if (column == 0) d->offset = 0;
    int32_t prediction = d->rows[column] ? clamp(d->level[column] + d->offset, 0, 63 * 256) : 256 * d->previous;
    int32_t halves = (prediction + 128) >> 7, guess = halves >> 1, length = guess;
    int32_t context = least(halves, 6 + halves % 2) + (column < 3 ? 8 : 0);

    if (guess > 0 && bit(d, &d->down[context][0])) {
        length--;
        while (length > 0 && bit(d, &d->down[context][least(guess - length, 7)])) length--;
    } else {
        while (length < 64 && bit(d, &d->up[context][least(length - guess, 7)])) length++;
    }

    int32_t surprise = 256 * length - d->level[column];
    if (d->rows[column] > 0) d->offset += shift_down(surprise - d->offset, pace(column + 1, 3));
    d->level[column] += shift_down(surprise, pace(d->rows[column], 4));
    if (d->rows[column] < 15) d->rows[column]++;
    d->previous = length;

    if (length == 0) return 0;
    bool is_negative = plain(d, 1);
    uint64_t size = 1;
    if (length > 1) {
        size = 2u + bit(d, &d->second[clamp(length - guess + 1, 0, 3)]);
        size = size << (length - 2) | plain(d, length - 2);
    }
    return as_signed(is_negative ? 0 - size : size);
}

static void start(Decoder *d) {
    const Odds even = {32768, 0};
    for (int context = 0; context < 16; context++)
        for (int step = 0; step < 8; step++) d->up[context][step] = d->down[context][step] = even;
    for (int i = 0; i < 4; i++) d->second[i] = even;
    d->range = 0xFFFFFFFF;
    while (d->coded_bytes < 4) d->code = d->code << 8 | byte_at(&d->coded, d->coded_bytes++);
}

/* The number of values, or one that is over the limit. */
static uint64_t count_values(uint64_t rows, uint64_t width, const int64_t *widths) {
    uint64_t count = 0;
    if (rows > MAX_VALUES || width > MAX_VALUES) return UINT64_MAX;
    if (!widths) return rows * width;
    for (uint64_t row = 0; row < rows && count <= MAX_VALUES; row++) {
        if (widths[row] < 0) return UINT64_MAX;
        count += (uint64_t)widths[row];
    }
    return count;
}

int64_t *ceph__packed(Cursor *in, uint64_t rows, uint64_t width, const int64_t *widths) {
    Decoder d = {.coded = ceph__blob(in)};
    d.plain = ceph__blob(in);
    uint64_t count = count_values(rows, width, widths), coded_end = (uint64_t)d.coded.left + 3;
    ceph__require(in->file, count <= MAX_VALUES && count <= VALUES_PER_BYTE * d.coded.left,
                  "a packed field has too many values");
    int64_t *values = ceph__allocate(in->file, count, sizeof *values);
    if (!values) return NULL;

    start(&d);
    for (uint64_t row = 0, done = 0; done < count && d.coded_bytes <= coded_end; row++) {
        int32_t columns = (int32_t)(widths ? (uint64_t)widths[row] : width);
        for (int32_t column = 0; column < columns; column++) values[done++] = value(&d, least(column, 255));
    }
    bool is_whole = d.coded_bytes == coded_end && (d.plain_bits + 7) / 8 == d.plain.left;
    return ceph__require(in->file, is_whole, "a packed field does not end with its values") ? values : NULL;
}
