/* The bytes of a series layer (spec/series-block.md). */
#include "ceph_private.h"

#define MAX_AMPLITUDES (UINT64_C(1) << 24)
#define MAX_PHASES (UINT64_C(1) << 16)
#define MAX_PHASE_WIDTH (UINT64_C(1) << 16)

typedef struct {
    Coder coder;
    struct {
        Odds down[4], up[4], second[3];
    } contexts[92];
    Odds backward;
    int32_t size_level, gap_level, fine_bits;
    uint64_t coarse;
    double step, cycle_step;
} Terms;

static int32_t bits(uint64_t value) {
    int32_t count = 0;
    for (; value; value >>= 1) count++;
    return count;
}

static int32_t length(Terms *t, int32_t c, int32_t guess, int32_t most) {
    return ceph__length(&t->coder, t->contexts[c].down, t->contexts[c].up, 3, guess, most);
}

static uint64_t number(Terms *t, int32_t c, int32_t guess, int32_t most) {
    int32_t n = length(t, c, guess, most);
    if (n < 2) return (uint64_t)n;
    uint64_t top = 2u + ceph__bit(&t->coder, &t->contexts[c].second[clamp(n - guess + 1, 0, 2)]);
    return top << (n - 2) | ceph__plain(&t->coder, n - 2);
}

static double scaled(Terms *t, int64_t whole, double step) {
    double value = (double)whole * step;
    ceph__require(t->coder.coded.file, fabs(value) < LARGEST, "a number is too large");
    return value;
}

/* Gives the bit length of the part that it reads. */
static int32_t part(Terms *t, int32_t c, int32_t guess, int32_t most, double *value) {
    uint64_t size = number(t, c, guess, most);
    *value = scaled(t, size > 0 && ceph__plain(&t->coder, 1) ? -(int64_t)size : (int64_t)size, t->step);
    return bits(size);
}

static int32_t read_size(Terms *t) {
    int32_t guess = (t->size_level + 128) >> 8, size = length(t, least(guess, 5), guess, 63);
    t->size_level += shift_down(256 * size - t->size_level, 2);
    return size;
}

/* Gives the bit length of the last amplitude. */
static int32_t read_amplitudes(Terms *t, int32_t size, int32_t degree, double (*amplitudes)[2]) {
    int32_t guess = size, last = size;
    for (int32_t l = 0; l <= degree; l++) {
        int32_t kind = degree == 0 ? 0 : l == 0 ? 1 : l == degree ? 2 : l == 1 ? 3 : 4;
        int32_t c = 16 + 12 * kind + 3 * (clamp(guess, 1, 4) - 1);
        int32_t n = part(t, c, guess, size, &amplitudes[l][0]);
        if (l > 0 && (n > guess + 1 || n < guess - 2)) guess = (guess + 3 * n + 2) >> 2;
        int32_t other = part(t, c + 1 + (n < guess), guess, size, &amplitudes[l][1]);
        if (other > n) n = other;
        guess = n - (clamp(last - n, 0, n >> 1) >> 1);
        last = n;
    }
    return last;
}

static double read_cycles(Terms *t, int32_t degree, int32_t last) {
    int32_t guess = (t->gap_level + 128) >> 8, fine = t->fine_bits;
    uint64_t gap = number(t, 76 + least(guess, 7), guess, 63);
    t->gap_level += shift_down(256 * bits(gap) - t->gap_level, 2);
    t->coarse += ceph__bit(&t->coder, &t->backward) ? 0 - gap : gap;
    int32_t digits = length(t, 84 + 4 * (degree > 0) + clamp(last, 1, 4) - 1, least(last, fine), fine);
    uint64_t whole = t->coarse << fine;
    if (digits > 0) whole += (2 * ceph__plain(&t->coder, digits - 1) + 1) << (fine - digits);
    return scaled(t, as_signed(whole), t->cycle_step);
}

static bool read_terms(Terms *t, Series *layer, size_t amplitude_count) {
    ceph_file *file = t->coder.coded.file;
    size_t done = 0;
    for (size_t j = 0; j < layer->terms && !is_overrun(&t->coder); j++) {
        int32_t size = t->step > 0 ? read_size(t) : 0;
        int32_t degree = (int32_t)number(t, 6 + least(size, 9), least(size >> 2, 3), 8);
        if (!ceph__require(file, (size_t)degree < amplitude_count - done, "a series has too many amplitudes"))
            return false;
        int32_t last = t->step > 0 ? read_amplitudes(t, size, degree, layer->amplitudes + done) : 0;
        if (t->cycle_step > 0) layer->cycles[j] = read_cycles(t, degree, last);
        layer->degrees[j] = (uint8_t)degree;
        if (degree > layer->max_degree) layer->max_degree = degree;
        done += (size_t)degree + 1;
    }
    return ceph__end_coder(&t->coder) &&
           ceph__require(file, done == amplitude_count, "a series has too few amplitudes");
}

static bool read_phases(Cursor *in, Series *layer) {
    layer->phase_count = (size_t)ceph__count(in, 0, MAX_PHASES, "the number of phases");
    if (layer->phase_count == 0) return !in->file->status;
    layer->phase_width = (size_t)ceph__count(in, 1, MAX_PHASE_WIDTH, "the width of a phase");
    uint64_t count = (uint64_t)layer->phase_count * layer->phase_width;
    ceph__require(in->file, count <= in->left / 8, "a series is too short for its phases");
    layer->phases = ceph__allocate(in->file, layer->phase_count, sizeof(Phase));
    layer->phase_coefficients = ceph__allocate(in->file, count, sizeof(double));
    for (size_t i = 0; i < count && !in->file->status; i++)
        layer->phase_coefficients[i] = ceph__double(in);
    layer->multipliers = ceph__packed(in, layer->terms, layer->phase_count);
    return !in->file->status;
}

bool ceph__read_series(Layer *outer, int components) {
    Cursor in = outer->bytes;
    Terms t = {.coarse = 0};
    Series *layer = outer->series = ceph__allocate(in.file, 1, sizeof *layer);
    if (!layer) return false;
    outer->start = ceph__double(&in);
    outer->stop = ceph__double(&in);
    t.step = ceph__double(&in);
    t.cycle_step = ceph__double(&in);
    ceph__require(in.file, t.step >= 0 && t.cycle_step >= 0, "the step of a series is negative");
    layer->component = (int)ceph__count(&in, 0, 2, "the component of a series");
    layer->is_real = ceph__flag(&in);
    ceph__require(in.file, layer->component + !layer->is_real < components,
                  "a series adds to a missing component");
    layer->terms = (size_t)ceph__count(&in, 0, MAX_AMPLITUDES, "the number of terms");
    size_t count = (size_t)ceph__count(&in, layer->terms, MAX_AMPLITUDES, "the number of amplitudes");
    t.fine_bits = (int32_t)ceph__count(&in, 0, 62, "the number of fine bits");
    t.coder = ceph__start_coder(&in);

    uint64_t most = VALUES_PER_BYTE * t.coder.coded.left;
    ceph__require(in.file, layer->terms <= most && count <= (t.step > 0 ? most : in.left / 16),
                  "a series is too short for its terms");
    layer->cycles = ceph__allocate(in.file, layer->terms, sizeof *layer->cycles);
    layer->degrees = ceph__allocate(in.file, layer->terms, sizeof *layer->degrees);
    layer->amplitudes = ceph__allocate(in.file, count, sizeof *layer->amplitudes);
    if (in.file->status || !read_terms(&t, layer, count)) return false;
    for (size_t i = 0; t.step == 0 && i < 2 * count; i++)
        layer->amplitudes[i / 2][i % 2] = ceph__double(&in);
    for (size_t j = 0; t.cycle_step == 0 && j < layer->terms; j++)
        layer->cycles[j] = ceph__double(&in);
    return read_phases(&in, layer) && ceph__end(&in);
}
