/* What the reader's files share. A function that gives false or null has recorded why in the file. */
#ifndef CEPH_PRIVATE_H
#define CEPH_PRIVATE_H

#include <math.h>
#include <stdbool.h>

#include "ceph.h"

#ifdef __FAST_MATH__
#error "-ffast-math undoes the two-part arithmetic"
#endif

#define MAX_DEGREE 255
#define LARGEST 1e60
#define SMALLEST 1e-60

/* Numbers in two doubles */

typedef struct {
    double high, low;
} Wide;

static inline Wide two_sum(double a, double b) {
    double sum = a + b, part = sum - a;
    return (Wide){sum, (a - (sum - part)) + (b - part)};
}

static inline Wide wide(double a) { return (Wide){a, 0}; }

static inline Wide wide_add(Wide a, Wide b) {
    Wide high = two_sum(a.high, b.high), low = two_sum(a.low, b.low);
    high = two_sum(high.high, high.low + low.high);
    return two_sum(high.high, high.low + low.low);
}

static inline Wide wide_subtract(Wide a, Wide b) { return wide_add(a, (Wide){-b.high, -b.low}); }

static inline Wide wide_multiply(Wide a, Wide b) {
    double product = a.high * b.high;
    return two_sum(product, fma(a.high, b.high, -product) + (a.high * b.low + a.low * b.high));
}

static inline Wide wide_divide(Wide a, Wide b) {
    double first = a.high / b.high;
    return two_sum(first, wide_subtract(a, wide_multiply(b, wide(first))).high / b.high);
}

/* Integers */

static inline int32_t least(int32_t a, int32_t b) { return a < b ? a : b; }

static inline int32_t clamp(int32_t value, int32_t low, int32_t high) {
    return value < low ? low : least(value, high);
}

/* C leaves >> of a negative number to the compiler. */
static inline int32_t shift_down(int32_t value, int bits) {
    return value < 0 ? ~(~value >> bits) : value >> bits;
}

/* Two's complement, which a cast does not promise. */
static inline int64_t as_signed(uint64_t bits) {
    return bits <= INT64_MAX ? (int64_t)bits : -(int64_t)~bits - 1;
}

/* The model, as far as it has been decoded */

typedef struct Granules Granules;

/* A phase of a series at the latest x. */
typedef struct {
    Wide radians;
    uint64_t angle;  /* in 2^-64 turns, so that any multiple drops its whole turns exactly */
    double rates[2]; /* the first and second derivatives, in radians */
} Phase;

typedef struct {
    int component, max_degree;
    bool is_real;
    size_t terms, phase_count, phase_width;
    double *cycles;
    uint8_t *degrees;
    double (*amplitudes)[2];    /* term after term, lowest degree first */
    double *phase_coefficients; /* [phase][l] */
    int64_t *multipliers;       /* [term][phase] */
    Phase *phases;
} Series;

/* A place in the file. Once a read has failed, all give zero until the next call of the API. */
typedef struct {
    ceph_file *file;
    const uint8_t *at;
    size_t left;
} Cursor;

typedef struct {
    bool is_series;
    Cursor bytes;
    double start, stop;
    Granules *granules;
    Series *series;
} Layer;

typedef struct {
    int32_t naif_id;
    uint64_t segment;
    double factor;
} Reference;

typedef struct {
    ceph_segment facts;
    double slack[3];
    double *rotation;
    size_t reference_count, layer_count;
    Reference *references;
    Layer *layers;
    bool is_decoded;
    uint64_t own_call; /* the call that `own` was computed for */
    double own[3][3];
} Segment;

typedef struct {
    ceph_track facts;
    int components;
    Cursor segment_bytes;
    Segment *segments;
    bool starts_rise;
    uint64_t target_call, center_call; /* the latest calls whose paths led through this body */
} Track;

typedef struct {
    bool is_checked;
    Track *track;
} Entry;

struct ceph_file {
    const uint8_t *bytes; /* null if the header was refused */
    size_t size, entry_count;
    Entry *entries;
    union Allocation *allocations;
    size_t memory_used, memory_limit;
    uint64_t call;
    ceph_status status;
    char message[200];
};

/* ceph_bytes.c */

bool ceph__fail(ceph_file *file, ceph_status status, const char *format, ...);
/* False if `condition` is, or if anything has failed before. */
bool ceph__require(ceph_file *file, bool condition, const char *problem);
/* Zeroed memory, which lasts until ceph__forget. */
void *ceph__allocate(ceph_file *file, uint64_t count, size_t size);
void ceph__forget(ceph_file *file);

uint32_t ceph__crc(const void *bytes, size_t size);
uint64_t ceph__little_endian(const uint8_t *bytes, int size);
bool ceph__crc_matches(const uint8_t *block, size_t size);
Cursor ceph__block(ceph_file *file, uint64_t offset, uint64_t size);
uint64_t ceph__count(Cursor *in, uint64_t fewest, uint64_t most, const char *what);
uint64_t ceph__any_count(Cursor *in);
int32_t ceph__naif_id(Cursor *in);
bool ceph__flag(Cursor *in);
double ceph__double(Cursor *in);
Cursor ceph__blob(Cursor *in);
ceph_text ceph__text(Cursor *in);
bool ceph__end(Cursor *in);

/* ceph_packed.c */

#define VALUES_PER_BYTE (UINT64_C(1) << 14)

/* `lean` is the specification's `zero` less 32768, so that odds start as zeros. */
typedef struct {
    int32_t lean, seen;
} Odds;

typedef struct {
    Cursor coded, plain;
    uint64_t coded_bytes, plain_bits; /* asked for so far; past the end they are zeros */
    uint32_t code, range;
} Coder;

static inline bool is_overrun(const Coder *coder) {
    return coder->coded_bytes > (uint64_t)coder->coded.left + 3;
}

Coder ceph__start_coder(Cursor *in);
bool ceph__end_coder(const Coder *coder);
uint64_t ceph__plain(Coder *coder, int count);
bool ceph__bit(Coder *coder, Odds *odds);
/* A bit length from 0 to `most`, by steps from `guess`. `last` is the last index of `down` and `up`. */
int32_t ceph__length(Coder *coder, Odds down[], Odds up[], int32_t last, int32_t guess, int32_t most);
int64_t *ceph__packed(Cursor *in, size_t rows, size_t width);

/* ceph_tracks.c. The lookups give null without a failure where there is no such track. */

bool ceph__read_header(ceph_file *file, const uint8_t *bytes, size_t size);
size_t ceph__track_count(ceph_file *file);
Track *ceph__track_at(ceph_file *file, size_t entry);
Track *ceph__body(ceph_file *file, int32_t naif_id);
Track *ceph__named_body(ceph_file *file, const char *name);
Track *ceph__signal(ceph_file *file, const char *name);
Segment *ceph__segments(Track *track);
bool ceph__decode_layers(ceph_file *file, Segment *segment, int components);

/* ceph_granules.c, ceph_series_block.c and ceph_series.c.
 * `fraction` runs from 0 to 1 across the layer, which is `length` long. */

void ceph__chebyshev(double x, int degree, int order, double basis[3][MAX_DEGREE + 1]);
bool ceph__read_granules(Layer *layer, int components, bool is_beside_series);
bool ceph__add_granules(Granules *layer, Wide fraction, double length, int order, double sum[3][3]);
bool ceph__read_series(Layer *layer, int components);
void ceph__add_series(Series *layer, Wide fraction, double length, int order, double sum[3][3]);

#endif
