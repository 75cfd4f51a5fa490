/* What the reader's files share. A function that gives false or null has recorded why in the file. */
#ifndef CEPH_PRIVATE_H
#define CEPH_PRIVATE_H

#include "ceph_series.h"

#include <stdbool.h>

#include "ceph.h"

#define MAX_DEGREE CE_MAX_DEGREE
#define LARGEST 1e60
#define SMALLEST 1e-60
#define J2000_JD 2451545.0
#define DAY_SECONDS 86400.0

/* Integers */

CE_INLINE int32_t least(int32_t a, int32_t b) { return a < b ? a : b; }

CE_INLINE int32_t clamp(int32_t value, int32_t low, int32_t high) {
    return value < low ? low : least(value, high);
}

/* C leaves >> of a negative number to the compiler. */
CE_INLINE int32_t shift_down(int32_t value, int bits) {
    return -1 >> 1 == -1 ? value >> bits : value < 0 ? ~(~value >> bits) : value >> bits;
}

/* Two's complement, which a cast does not promise. */
CE_INLINE int64_t as_signed(uint64_t bits) {
    return bits <= INT64_MAX ? (int64_t)bits : -(int64_t)~bits - 1;
}

/* In little-endian order. Compilers make one load of this. */
CE_INLINE uint64_t eight_bytes(const uint8_t *b) {
    return (uint64_t)b[0] | (uint64_t)b[1] << 8 | (uint64_t)b[2] << 16 | (uint64_t)b[3] << 24 | (uint64_t)b[4] << 32 |
           (uint64_t)b[5] << 40 | (uint64_t)b[6] << 48 | (uint64_t)b[7] << 56;
}

/* The model, as far as it has been decoded */

typedef struct Granules Granules;

/* The series layers of one segment. */
typedef struct {
    ce_sum sum;
    void *scratch;   /* for ceph__series_add */
    bool wants_plan; /* of the direct sum: it has no phases, and none has been tried */
    uint64_t counted_call; /* the batch whose dates have been counted, up to `counted_rows` */
    size_t counted_rows;
    ce_series layers[];
} SeriesSum;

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
} Layer;

typedef struct {
    int32_t naif_id;
    uint64_t segment;
    double factor;
} Reference;

typedef struct Segment {
    ceph_segment facts;
    double slack[3];
    double *rotation;
    size_t reference_count, layer_count;
    Reference *references;
    Layer *layers;
    bool is_decoded;
    SeriesSum *series; /* either may be null */
    Granules *granules;
    uint64_t route; /* the latest route that has this segment as a part; the next two belong to it */
    double factor;
    struct Segment *next_part;
} Segment;

typedef struct {
    ceph_track facts;
    int components;
    Cursor segment_bytes;
    Segment *segments;
    bool starts_rise;
    uint64_t target_route, center_route; /* the latest routes whose paths led through this body */
} Track;

typedef struct {
    bool is_checked;
    Track *track;
} Entry;

/* A list of segments whose own parts, times their factors, add up to a state. */
typedef struct {
    Segment *first_part;
    int components;
    double bounds[3];
    ceph_evidence evidence;
    bool is_reusable; /* for these two bodies, strictly between these two times */
    int32_t target, center;
    double after, before;
} Route;

CE_INLINE bool route_holds(const Route *route, double t) { return route->after < t && t < route->before; }

static inline ceph_evidence weaker(ceph_evidence a, ceph_evidence b) {
    static const int weakness[] = {[CEPH_EXACT] = 0, [CEPH_PROVED] = 1, [CEPH_SAMPLED] = 2, [CEPH_UNKNOWN] = 3};
    return weakness[a] > weakness[b] ? a : b;
}

/* Times */

/* Both products are exact, since a day's seconds have ten significant bits. */
CE_INLINE Wide seconds_of(double jd, double jd2) {
    const Wide date = two_sum(jd, jd2), days = two_sum(date.high, -J2000_JD);
    const double leading = ce_leading(days.high);
    const Wide seconds = two_sum(leading * DAY_SECONDS, (days.high - leading) * DAY_SECONDS);
    return two_sum(seconds.high, seconds.low + (date.low + days.low) * DAY_SECONDS);
}

typedef struct {
    const double *jd, *jd2; /* `jd2` may be null */
    size_t count;
} Batch;

CE_INLINE Wide batch_time(const Batch *batch, size_t row) {
    return seconds_of(batch->jd[row], batch->jd2 ? batch->jd2[row] : 0);
}

#define DATES_AT_ONCE 64

/* Times on one route. If they belong to a batch, they are its rows from `first_row` on. */
typedef struct {
    const double *high, *low;
    int count;
    const Batch *batch;
    size_t first_row;
} Dates;

struct ceph_file {
    const uint8_t *bytes; /* null if the header was refused */
    size_t size, entry_count;
    Entry *entries;
    union Allocation *allocations;
    struct Block *oldest_block, *newest_block;
    size_t memory_used, block_memory, memory_limit; /* the first does not include the second */
    bool has_plans, avoids_plans;
    bool refused_a_plan;    /* since all was last forgotten */
    bool wants_to_forget;   /* to make room for plans, and not because the call lacks memory */
    double unplanned_terms; /* summed the slow way since a plan was refused */
    int voluntary_forgets;
    int level; /* of the instruction set */
    uint64_t call, routes_found;
    Route route; /* the latest */
    ceph_status status;
    char message[200];
};

/* ceph_bytes.c */

bool ceph__fail(ceph_file *file, ceph_status status, const char *format, ...);
/* False if `condition` is, or if anything has failed before. */
bool ceph__require(ceph_file *file, bool condition, const char *problem);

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

/* ceph_memory.c */

/* Counts `count` times `size` bytes against the limit. */
bool ceph__charge(ceph_file *file, uint64_t count, size_t size);
/* Zeroed memory, which lasts until ceph__forget. */
void *ceph__allocate(ceph_file *file, uint64_t count, size_t size);
/* The same for a ce_allocator. Null is no failure here. */
void *ceph__allocate_for_plan(void *file, size_t bytes);
/* Scratch, which counts against the limit until it is given back. */
void *ceph__borrow(ceph_file *file, size_t bytes);
void ceph__give_back(ceph_file *file, void *scratch, size_t bytes);
/* Makes a block of the sum's spline, if there is room. */
void ceph__add_block(ceph_file *file, const ce_sum *sum, size_t number);
void ceph__forget(ceph_file *file);
/* Fails, so that the call is tried afresh, if refused plans have by now cost more than that would. */
bool ceph__should_forget(ceph_file *file);

/* ceph_packed.c */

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

/* ceph_series_block.c and ceph_granules.c. Both fill in the layer's span. */

bool ceph__read_series(Layer *layer, int components, ce_series *series);
Granules *ceph__read_granules(Layer *layer, int components, bool is_beside_series);
/* Adds the segment's granules, rotated and times its factor, to rows of `orders` derivatives. */
bool ceph__add_granules(const Segment *segment, const Dates *dates, int orders, double *rows);

/* ceph_routes.c. Both set the file's route. */

bool ceph__route_body(ceph_file *file, int32_t target, int32_t center, Wide t);
bool ceph__route_signal(ceph_file *file, Track *track, const char *name, Wide t);

/* ceph_states.c */

/* Writes a row of `orders` derivatives for each date, along the file's route. */
bool ceph__find_states(ceph_file *file, const Dates *dates, int orders, double *rows);

#endif
