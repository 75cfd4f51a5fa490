/* The API: segments, references and chains of centres, as spec/README.md has them. */
#include <stdlib.h>
#include <string.h>

#include "ceph_private.h"

#define J2000_JD 2451545.0
#define DAY_SECONDS 86400.0

/* What a call asks for. */
typedef struct {
    int32_t target, center;
    const char *name;
    size_t track, segment;
    Wide t;
    int order;
} Query;

typedef void Answer(ceph_file *file, const Query *query, void *result);

ceph_status ceph_open(ceph_file **opened, const void *bytes, size_t size, size_t memory_limit) {
    if (!opened) return CEPH_BAD_ARGUMENT;
    ceph_file *file = *opened = calloc(1, sizeof *file);
    if (!file) return CEPH_NO_MEMORY;
    file->memory_limit = memory_limit;
    if (!bytes && size > 0) ceph__fail(file, CEPH_BAD_ARGUMENT, "a pointer is null");
    else ceph__read_header(file, bytes, size);
    return file->status;
}

void ceph_close(ceph_file *file) {
    if (!file) return;
    ceph__forget(file);
    free(file->entries);
    free(file);
}

const char *ceph_message(const ceph_file *file) { return file ? file->message : "out of memory"; }

/* If memory runs out, all that earlier calls decoded is dropped, and the call starts again. */
static ceph_status ask(ceph_file *file, Answer *answer, Query query, void *result) {
    if (!file) return CEPH_BAD_ARGUMENT;
    if (!file->bytes) return file->status;
    for (;;) {
        bool was_empty = file->memory_used == 0;
        file->status = CEPH_OK;
        file->message[0] = '\0';
        file->call++;
        if (!result) ceph__fail(file, CEPH_BAD_ARGUMENT, "a pointer is null");
        else if (query.order < 0 || query.order > 2)
            ceph__fail(file, CEPH_BAD_ARGUMENT, "order is not 0, 1 or 2");
        else if (!isfinite(query.t.high + query.t.low))
            ceph__fail(file, CEPH_BAD_ARGUMENT, "the time is not finite");
        else answer(file, &query, result);
        if (file->status != CEPH_NO_MEMORY) return file->status;
        ceph__forget(file);
        if (was_empty) return file->status;
    }
}

/* Segments */

static bool is_before(Wide t, double end) { return t.high < end || (t.high == end && t.low < 0); }

static bool is_after(Wide t, double end) { return t.high > end || (t.high == end && t.low > 0); }

/* The last segment that holds t, if there is a track and it has one. */
static Segment *winner(Track *track, Wide t) {
    Segment *segments = track ? ceph__segments(track) : NULL;
    if (!segments) return NULL;
    size_t low = 0, end = track->facts.segment_count;
    while (track->starts_rise && low < end) {
        size_t middle = low + (end - low) / 2;
        if (is_before(t, segments[middle].facts.start)) end = middle;
        else low = middle + 1;
    }
    while (end--)
        if (!is_before(t, segments[end].facts.start) && !is_after(t, segments[end].facts.stop))
            return &segments[end];
    return NULL;
}

/* Fills segment->own, once in a call however many segments refer to it. */
static bool find_own_part(ceph_file *file, Segment *segment, int components, const Query *query) {
    if (segment->own_call == file->call) return true;
    if (!segment->is_decoded && !ceph__decode_layers(file, segment, components)) return false;
    memset(segment->own, 0, sizeof segment->own);
    for (size_t i = 0; i < segment->layer_count; i++) {
        const Layer *layer = &segment->layers[i];
        Wide length = two_sum(layer->stop, -layer->start);
        Wide fraction = wide_divide(wide_subtract(query->t, wide(layer->start)), length);
        if (layer->is_series)
            ceph__add_series(layer->series, fraction, length.high, query->order, segment->own);
        else if (!ceph__add_granules(layer->granules, fraction, length.high, query->order, segment->own))
            return false;
    }
    for (int k = 0; segment->rotation && k <= query->order; k++) {
        double *v = segment->own[k], x = v[0], y = v[1], z = v[2];
        const double *row = segment->rotation;
        for (int c = 0; c < 3; c++, row += 3) v[c] = row[0] * x + row[1] * y + row[2] * z;
    }
    segment->own_call = file->call;
    return true;
}

static Segment *referred(ceph_file *file, const Segment *from, const Reference *reference) {
    Track *track = ceph__body(file, reference->naif_id);
    bool exists = track && reference->segment < track->facts.segment_count;
    if (!ceph__require(file, exists, "a segment refers to one that is missing") || !ceph__segments(track))
        return NULL;
    Segment *to = &track->segments[reference->segment];
    ceph__require(file, to->reference_count == 0, "a segment refers to one that has references");
    bool holds = to->facts.start <= from->facts.start && from->facts.stop <= to->facts.stop;
    return ceph__require(file, holds, "a segment outlasts its reference") ? to : NULL;
}

static void add_own_part(ceph_file *file, Segment *segment, int components, double factor, const Query *query,
                         ceph_state *state) {
    if (!segment || !find_own_part(file, segment, components, query)) return;
    for (int k = 0; k <= query->order; k++)
        for (int c = 0; c < components; c++) state->value[k][c] += factor * segment->own[k][c];
}

static void add_segment(ceph_file *file, Segment *segment, int components, double sign, const Query *query,
                        ceph_state *state) {
    static const int weakness[] = {
        [CEPH_EXACT] = 0, [CEPH_PROVED] = 1, [CEPH_SAMPLED] = 2, [CEPH_UNKNOWN] = 3};
    add_own_part(file, segment, components, sign, query, state);
    for (size_t i = 0; i < segment->reference_count && !file->status; i++) {
        const Reference *reference = &segment->references[i];
        add_own_part(file, referred(file, segment, reference), 3, sign * reference->factor, query, state);
    }
    for (int k = 0; k < 3; k++) state->bounds[k] += segment->facts.bounds[k];
    if (weakness[segment->facts.evidence] > weakness[state->evidence])
        state->evidence = segment->facts.evidence;
}

static void deliver(ceph_file *file, const ceph_state *state, ceph_state *result) {
    bool is_finite = true;
    for (int k = 0; k < 3; k++)
        for (int c = 0; c < 3; c++) is_finite &= isfinite(state->value[k][c]) != 0;
    if (ceph__require(file, is_finite, "a value overflows")) *result = *state;
}

/* One body about another */

/* Marks the bodies on the target's path, and gives the last, which may have no track to mark. */
static int32_t mark_target_path(ceph_file *file, const Query *query) {
    for (int32_t body = query->target;;) {
        Track *track = ceph__body(file, body);
        if (!track || track->target_call == file->call) return body;
        track->target_call = file->call;
        const Segment *segment = winner(track, query->t);
        if (!segment) return body;
        body = segment->facts.center;
    }
}

static bool find_meeting(ceph_file *file, const Query *query, int32_t *meeting) {
    int32_t target_end = mark_target_path(file, query), body = query->center;
    while (!file->status) {
        Track *track = ceph__body(file, body);
        if (body == target_end || (track && track->target_call == file->call)) {
            *meeting = body;
            break;
        }
        const Segment *segment = winner(track, query->t);
        if (!segment || track->center_call == file->call)
            return ceph__fail(file, CEPH_NOT_COVERED,
                              "nothing links body %ld to body %ld at JD %.9g: their paths end at %ld and %ld",
                              (long)query->target, (long)query->center,
                              J2000_JD + query->t.high / DAY_SECONDS, (long)target_end, (long)body);
        track->center_call = file->call;
        body = segment->facts.center;
    }
    return !file->status;
}

static void add_path(ceph_file *file, int32_t body, int32_t meeting, double sign, const Query *query,
                     ceph_state *state) {
    while (body != meeting && !file->status) {
        Segment *segment = winner(ceph__body(file, body), query->t);
        add_segment(file, segment, 3, sign, query, state);
        body = segment->facts.center;
    }
}

static void answer_body(ceph_file *file, const Query *query, void *result) {
    ceph_state state = {.evidence = CEPH_EXACT};
    int32_t meeting = 0;
    if (!find_meeting(file, query, &meeting)) return;
    add_path(file, query->target, meeting, 1, query, &state);
    add_path(file, query->center, meeting, -1, query, &state);
    deliver(file, &state, result);
}

ceph_status ceph_body(ceph_file *file, int32_t target, int32_t center, double jd, double jd2, int order,
                      ceph_state *state) {
    Wide t = wide_multiply(wide_subtract(two_sum(jd, jd2), wide(J2000_JD)), wide(DAY_SECONDS));
    return ceph_body_seconds(file, target, center, t.high, t.low, order, state);
}

ceph_status ceph_body_seconds(ceph_file *file, int32_t target, int32_t center, double t, double t2, int order,
                              ceph_state *state) {
    Query query = {.target = target, .center = center, .t = two_sum(t, t2), .order = order};
    return ask(file, answer_body, query, state);
}

/* Names */

static Track *named(ceph_file *file, Track *find(ceph_file *, const char *), const char *kind,
                    const char *name) {
    Track *track = name ? find(file, name) : NULL;
    if (!name) ceph__fail(file, CEPH_BAD_ARGUMENT, "a pointer is null");
    else if (!track) ceph__fail(file, CEPH_NOT_FOUND, "the file names no %s '%.100s'", kind, name);
    return track;
}

static void answer_signal(ceph_file *file, const Query *query, void *result) {
    ceph_state state = {.evidence = CEPH_EXACT};
    Track *track = named(file, ceph__signal, "signal", query->name);
    Segment *segment = winner(track, query->t);
    if (segment) add_segment(file, segment, track->components, 1, query, &state);
    else if (track)
        ceph__fail(file, CEPH_NOT_COVERED, "'%.100s' is not held at %.17g", query->name, query->t.high);
    deliver(file, &state, result);
}

ceph_status ceph_signal(ceph_file *file, const char *name, double t, double t2, int order,
                        ceph_state *state) {
    return ask(file, answer_signal, (Query){.name = name, .t = two_sum(t, t2), .order = order}, state);
}

static void answer_id(ceph_file *file, const Query *query, void *result) {
    const Track *track = named(file, ceph__named_body, "body", query->name);
    if (track) *(int32_t *)result = track->facts.naif_id;
}

ceph_status ceph_find_body(ceph_file *file, const char *name, int32_t *naif_id) {
    return ask(file, answer_id, (Query){.name = name}, naif_id);
}

/* Listing */

static Track *numbered(ceph_file *file, size_t number) {
    if (number >= ceph__track_count(file)) ceph__fail(file, CEPH_NOT_FOUND, "there is no track %zu", number);
    return file->status ? NULL : ceph__track_at(file, number);
}

static void answer_count(ceph_file *file, const Query *query, void *result) {
    size_t count = ceph__track_count(file);
    (void)query;
    if (!file->status) *(size_t *)result = count;
}

static void answer_track(ceph_file *file, const Query *query, void *result) {
    const Track *track = numbered(file, query->track);
    if (track) *(ceph_track *)result = track->facts;
}

static void answer_segment(ceph_file *file, const Query *query, void *result) {
    Track *track = numbered(file, query->track);
    if (!track || !ceph__segments(track)) return;
    if (query->segment < track->facts.segment_count)
        *(ceph_segment *)result = track->segments[query->segment].facts;
    else ceph__fail(file, CEPH_NOT_FOUND, "track %zu has no segment %zu", query->track, query->segment);
}

static void answer_provenance(ceph_file *file, const Query *query, void *result) {
    Cursor in =
        ceph__block(file, ceph__little_endian(file->bytes + 24, 8), ceph__little_endian(file->bytes + 32, 4));
    (void)query;
    if (!file->status) *(ceph_text *)result = (ceph_text){(const char *)in.at, in.left};
}

ceph_status ceph_track_count(ceph_file *file, size_t *count) {
    return ask(file, answer_count, (Query){0}, count);
}

ceph_status ceph_track_at(ceph_file *file, size_t track, ceph_track *result) {
    return ask(file, answer_track, (Query){.track = track}, result);
}

ceph_status ceph_segment_at(ceph_file *file, size_t track, size_t segment, ceph_segment *result) {
    return ask(file, answer_segment, (Query){.track = track, .segment = segment}, result);
}

ceph_status ceph_provenance(ceph_file *file, ceph_text *stream) {
    return ask(file, answer_provenance, (Query){0}, stream);
}
