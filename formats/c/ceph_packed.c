/* The entropy coder of spec/packed-integers.md. */
#include "ceph_private.h"

#define MAX_VALUES (UINT64_C(1) << 25)

typedef struct {
    Odds up[16][8], down[16][8], second[4];
    int32_t level[256], rows[256], offset, previous;
} Model;

static int pace(int32_t n, int slowest) {
    while ((n + 1) >> slowest == 0) slowest--;
    return slowest;
}

static uint32_t byte_at(const Cursor *stream, uint64_t place) {
    return place < stream->left ? stream->at[place] : 0;
}

Coder ceph__start_coder(Cursor *in) {
    Coder coder = {.coded = ceph__blob(in), .range = 0xFFFFFFFF};
    coder.plain = ceph__blob(in);
    while (coder.coded_bytes < 4) coder.code = coder.code << 8 | byte_at(&coder.coded, coder.coded_bytes++);
    return coder;
}

bool ceph__end_coder(const Coder *coder) {
    bool is_whole = coder->coded_bytes == (uint64_t)coder->coded.left + 3 &&
                    (coder->plain_bits + 7) / 8 == coder->plain.left;
    return ceph__require(coder->coded.file, is_whole, "a coded stream does not end with its values");
}

uint64_t ceph__plain(Coder *coder, int count) {
    uint64_t value = 0;
    for (int taken = 0; taken < count;) {
        int used = (int)(coder->plain_bits % 8), more = least(8 - used, count - taken);
        value |= (uint64_t)(byte_at(&coder->plain, coder->plain_bits / 8) >> used & ((1u << more) - 1))
                 << taken;
        coder->plain_bits += (uint64_t)more;
        taken += more;
    }
    return value;
}

bool ceph__bit(Coder *coder, Odds *odds) {
    int32_t zero = 32768 + odds->lean;
    uint32_t split = (coder->range >> 16) * (uint32_t)zero;
    bool is_one = coder->code >= split;
    coder->code -= is_one ? split : 0;
    coder->range = is_one ? coder->range - split : split;
    if (odds->seen < 127) odds->seen++;
    odds->lean += shift_down((is_one ? 32 : 65504) - zero, pace(odds->seen + 1, 7));
    for (; coder->range < UINT32_C(1) << 24; coder->range <<= 8)
        coder->code = coder->code << 8 | byte_at(&coder->coded, coder->coded_bytes++);
    return is_one;
}

int32_t ceph__length(Coder *coder, Odds down[], Odds up[], int32_t last, int32_t guess, int32_t most) {
    int32_t length = guess;
    while (length > 0 && ceph__bit(coder, &down[least(guess - length, last)])) length--;
    if (length < guess) return length;
    while (length < most && ceph__bit(coder, &up[least(length - guess, last)])) length++;
    return length;
}

static int64_t value(Coder *coder, Model *m, int32_t column) {
    if (column == 0) m->offset = 0;
    int32_t prediction =
        m->rows[column] ? clamp(m->level[column] + m->offset, 0, 63 * 256) : 256 * m->previous;
    int32_t halves = (prediction + 128) >> 7, guess = halves >> 1;
    int32_t context = least(halves, 6 + halves % 2) + (column < 3 ? 8 : 0);
    int32_t length = ceph__length(coder, m->down[context], m->up[context], 7, guess, 64);

    int32_t surprise = 256 * length - m->level[column];
    if (m->rows[column] > 0) m->offset += shift_down(surprise - m->offset, pace(column + 1, 3));
    m->level[column] += shift_down(surprise, pace(m->rows[column], 4));
    if (m->rows[column] < 15) m->rows[column]++;
    m->previous = length;

    if (length == 0) return 0;
    bool is_negative = ceph__plain(coder, 1);
    uint64_t size = 1;
    if (length > 1) {
        size = 2u + ceph__bit(coder, &m->second[clamp(length - guess + 1, 0, 3)]);
        size = size << (length - 2) | ceph__plain(coder, length - 2);
    }
    return as_signed(is_negative ? 0 - size : size);
}

int64_t *ceph__packed(Cursor *in, size_t rows, size_t width) {
    Coder coder = ceph__start_coder(in);
    Model model = {.offset = 0};
    uint64_t count = (uint64_t)rows * width;
    ceph__require(in->file, count <= MAX_VALUES && count <= VALUES_PER_BYTE * coder.coded.left,
                  "a packed field has too many values");
    int64_t *values = ceph__allocate(in->file, count, sizeof *values);
    if (!values) return NULL;
    for (int64_t *row = values; row < values + count && !is_overrun(&coder); row += width)
        for (size_t column = 0; column < width; column++)
            row[column] = value(&coder, &model, least((int32_t)column, 255));
    return ceph__end_coder(&coder) ? values : NULL;
}
