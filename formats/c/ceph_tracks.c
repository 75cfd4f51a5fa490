/* The header, the index and the track blocks of spec/ceph.md, and the rules that segments keep. */
#include "ceph_private.h"

#define HEADER_SIZE 40
#define ENTRY_SIZE 24
#define MAX_ENTRIES (UINT64_C(1) << 25)
#define MAX_SEGMENTS (UINT64_C(1) << 20)
#define MAX_LAYERS 64
#define MAX_REFERENCES 64
#define SMALLEST_SEGMENT 66 /* bytes */
#define SIGNAL_KEYS (UINT64_C(1) << 32)
#define NAME_KEYS (UINT64_C(2) << 32)

bool ceph__read_header(ceph_file *file, const uint8_t *bytes, size_t size) {
    static const uint8_t magic[8] = {0x89, 0x43, 0x45, 0x50, 0x48, 0x0D, 0x0A, 0x1A};
    if (size < 12 || memcmp(bytes, magic, sizeof magic))
        return ceph__fail(file, CEPH_DAMAGED, "this is not a .ceph file");
    unsigned long version = (unsigned long)ceph__little_endian(bytes + 8, 4);
    if (version > 1) return ceph__fail(file, CEPH_NEWER, "format version %lu needs a newer reader", version);
    bool is_whole = version == 1 && size >= HEADER_SIZE && ceph__crc_matches(bytes, HEADER_SIZE);
    if (!ceph__require(file, is_whole, "its header is not valid")) return false;

    uint64_t count = ceph__little_endian(bytes + 12, 4);
    ceph__require(file, ceph__little_endian(bytes + 16, 8) == size, "it is cut short, or has grown");
    if (!ceph__require(file, count <= MAX_ENTRIES && count <= (size - HEADER_SIZE) / ENTRY_SIZE,
                       "its index is too long"))
        return false;
    file->entries = calloc((size_t)count + 1, sizeof *file->entries);
    if (!file->entries) return ceph__fail(file, CEPH_NO_MEMORY, "out of memory");
    file->bytes = bytes;
    file->size = size;
    file->entry_count = (size_t)count;
    return true;
}

/* The index */

static const uint8_t *entry_bytes(const ceph_file *file, size_t entry) {
    return file->bytes + HEADER_SIZE + ENTRY_SIZE * entry;
}

/* Past the end, and for a damaged entry, a key that matches nothing. */
static uint64_t key_at(ceph_file *file, size_t entry) {
    if (entry >= file->entry_count) return UINT64_MAX;
    const uint8_t *bytes = entry_bytes(file, entry);
    if (file->entries[entry].is_checked) return eight_bytes(bytes);
    if (!ceph__require(file, ceph__crc_matches(bytes, ENTRY_SIZE), "a checksum in its index is wrong"))
        return UINT64_MAX;
    file->entries[entry].is_checked = true;
    return eight_bytes(bytes);
}

static size_t first_entry_from(ceph_file *file, uint64_t key) {
    size_t low = 0, high = file->entry_count;
    while (low < high) {
        size_t middle = low + (high - low) / 2;
        if (key_at(file, middle) < key) low = middle + 1;
        else high = middle;
    }
    return low;
}

size_t ceph__track_count(ceph_file *file) { return first_entry_from(file, NAME_KEYS); }

static bool has_key(const ceph_track *facts, uint64_t key) {
    if (facts->kind == CEPH_BODY) return key == (uint32_t)facts->naif_id || key >= NAME_KEYS;
    return facts->name.size > 0 && key == SIGNAL_KEYS + ceph__crc(facts->name.bytes, facts->name.size);
}

Track *ceph__track_at(ceph_file *file, size_t entry) {
    if (file->entries[entry].track) return file->entries[entry].track;
    uint64_t key = key_at(file, entry);
    const uint8_t *bytes = entry_bytes(file, entry);
    Cursor in = ceph__block(file, ceph__little_endian(bytes + 8, 8), ceph__little_endian(bytes + 16, 4));
    uint64_t kind = ceph__any_count(&in);
    if (kind > CEPH_COMPLEX_SIGNAL)
        ceph__fail(file, CEPH_NEWER, "a track of kind %llu needs a newer reader", (unsigned long long)kind);
    Track *track = ceph__allocate(file, 1, sizeof *track);
    if (!track) return NULL;

    ceph_track *facts = &track->facts;
    facts->kind = (ceph_kind)kind;
    facts->name = ceph__text(&in);
    if (kind == CEPH_BODY) {
        facts->naif_id = ceph__naif_id(&in);
        facts->unit = facts->time_unit = (ceph_text){"", 0};
    } else {
        facts->unit = ceph__text(&in);
        facts->time_unit = ceph__text(&in);
    }
    facts->segment_count = (size_t)ceph__count(&in, 1, MAX_SEGMENTS, "the number of segments");
    track->components = kind == CEPH_BODY ? 3 : kind == CEPH_COMPLEX_SIGNAL ? 2 : 1;
    track->segment_bytes = in;
    ceph__require(file, facts->segment_count <= in.left / SMALLEST_SEGMENT, "a track is too short");
    ceph__require(file, key >= SIGNAL_KEYS || key_at(file, entry + 1) != key, "two bodies have one id");
    if (!ceph__require(file, has_key(facts, key), "a track does not match its key")) return NULL;
    return file->entries[entry].track = track;
}

Track *ceph__body(ceph_file *file, int32_t naif_id) {
    uint64_t key = (uint32_t)naif_id;
    size_t entry = first_entry_from(file, key);
    return key_at(file, entry) == key && !file->status ? ceph__track_at(file, entry) : NULL;
}

/* Names */

/* The plain name, as far as ASCII goes. It is written to `plain`, which is as long as the name, or null. */
static ceph_text plain_name(ceph_text name, char *plain) {
    size_t size = 0;
    bool after_space = false;
    if (!plain) return (ceph_text){"", 0};
    for (size_t i = 0; i < name.size; i++) {
        char c = name.bytes[i];
        bool is_space = c == '_' || (c >= 9 && c <= 13) || (c >= 28 && c <= 32);
        if (!is_space) {
            if (after_space && size > 0) plain[size++] = ' ';
            plain[size++] = (char)(c >= 'A' && c <= 'Z' ? c - 'A' + 'a' : c);
            if (size >= 10 && !memcmp(plain + size - 10, "barycentre", 10)) memcpy(plain + size - 2, "er", 2);
        }
        after_space = is_space;
    }
    return (ceph_text){plain, size};
}

/* The track of this name among those whose keys run from `first` to `last`. */
static Track *find_name(ceph_file *file, ceph_text name, uint64_t first, uint64_t last) {
    Track *found = NULL;
    for (size_t entry = first_entry_from(file, first); key_at(file, entry) <= last; entry++) {
        Track *track = ceph__track_at(file, entry);
        if (!track) return NULL;
        bool is_body = track->facts.kind == CEPH_BODY;
        char *scratch = is_body ? ceph__borrow(file, track->facts.name.size) : NULL;
        ceph_text held = is_body ? plain_name(track->facts.name, scratch) : track->facts.name;
        bool is_same = held.size == name.size && !memcmp(held.bytes, name.bytes, name.size);
        ceph__give_back(file, scratch, track->facts.name.size);
        if (is_body != (first >= NAME_KEYS) || !is_same) continue;
        ceph__require(file, !found, "two tracks have one name");
        found = track;
    }
    return file->status ? NULL : found;
}

Track *ceph__named_body(ceph_file *file, const char *name) {
    const ceph_text given = {name, strlen(name)};
    char *scratch = ceph__borrow(file, given.size);
    const ceph_text plain = plain_name(given, scratch);
    uint64_t first = NAME_KEYS + ceph__crc(plain.bytes, plain.size), last = first;
    /* The key of any other name needs Unicode's tables, so every name is tried. */
    for (size_t i = 0; i < plain.size; i++)
        if ((unsigned char)plain.bytes[i] > 127) first = NAME_KEYS, last = NAME_KEYS + UINT32_MAX;
    Track *track = find_name(file, plain, first, last);
    ceph__give_back(file, scratch, given.size);
    return track;
}

Track *ceph__signal(ceph_file *file, const char *name) {
    ceph_text text = {name, strlen(name)};
    uint64_t key = SIGNAL_KEYS + ceph__crc(text.bytes, text.size);
    return find_name(file, text, key, key);
}

/* Segments */

static double *read_rotation(Cursor *in) {
    double *matrix = ceph__allocate(in->file, 9, sizeof *matrix);
    if (!matrix) return NULL;
    for (int i = 0; i < 9; i++) matrix[i] = ceph__double(in);
    for (int i = 0; i < 3; i++)
        for (int j = 0; j < 3; j++) {
            const double *a = matrix + 3 * i, *b = matrix + 3 * j;
            double excess = a[0] * b[0] + a[1] * b[1] + a[2] * b[2] - (i == j);
            ceph__require(in->file, fabs(excess) < 1e-9, "a rotation is not orthogonal");
        }
    return matrix;
}

static void read_body_fields(Cursor *in, Segment *segment, int32_t naif_id) {
    segment->facts.center = ceph__naif_id(in);
    ceph__require(in->file, segment->facts.center != naif_id, "a body is its own centre");
    segment->reference_count = (size_t)ceph__count(in, 0, MAX_REFERENCES, "the number of references");
    segment->references = ceph__allocate(in->file, segment->reference_count, sizeof(Reference));
    for (size_t i = 0; segment->references && i < segment->reference_count; i++) {
        segment->references[i].naif_id = ceph__naif_id(in);
        segment->references[i].segment = ceph__any_count(in);
        segment->references[i].factor = ceph__double(in);
    }
    if (ceph__flag(in)) segment->rotation = read_rotation(in);
}

static void read_segment(Cursor *in, Segment *segment, const ceph_track *track) {
    ceph_segment *facts = &segment->facts;
    facts->start = ceph__double(in);
    facts->stop = ceph__double(in);
    ceph__require(in->file, facts->start <= facts->stop, "a segment stops before it starts");
    for (int k = 0; k < 3; k++) facts->bounds[k] = ceph__double(in);
    for (int k = 0; k < 3; k++) {
        segment->slack[k] = ceph__double(in);
        ceph__require(in->file, facts->bounds[k] >= 0 && segment->slack[k] >= 0, "a bound is negative");
    }
    facts->evidence = (ceph_evidence)ceph__count(in, 0, CEPH_UNKNOWN, "the code of evidence");
    if (track->kind == CEPH_BODY) read_body_fields(in, segment, track->naif_id);

    segment->layer_count = (size_t)ceph__count(in, 0, MAX_LAYERS, "the number of layers");
    segment->layers = ceph__allocate(in->file, segment->layer_count, sizeof(Layer));
    for (size_t i = 0; segment->layers && i < segment->layer_count; i++) {
        unsigned long long kind = ceph__any_count(in);
        if (kind > 1) ceph__fail(in->file, CEPH_NEWER, "a layer of kind %llu needs a newer reader", kind);
        segment->layers[i].is_series = kind == 1;
        segment->layers[i].bytes = ceph__blob(in);
    }
}

Segment *ceph__segments(Track *track) {
    if (track->segments) return track->segments;
    Cursor in = track->segment_bytes;
    Segment *segments = ceph__allocate(in.file, track->facts.segment_count, sizeof *segments);
    track->starts_rise = true;
    for (size_t i = 0; i < track->facts.segment_count && !in.file->status; i++) {
        read_segment(&in, &segments[i], &track->facts);
        if (i > 0 && segments[i].facts.start < segments[i - 1].facts.start) track->starts_rise = false;
    }
    return track->segments = ceph__end(&in) ? segments : NULL;
}

/* Describes the series that have been read to the kernels. */
static void finish_sum(ceph_file *file, Segment *segment) {
    SeriesSum *series = segment->series;
    ce_sum *sum = &series->sum;
    size_t scratch_bytes = 0;
    sum->layers = series->layers;
    sum->start = wide(segment->layers->start);
    sum->length = two_sum(segment->layers->stop, -segment->layers->start);
    sum->time_unit = 1;
    sum->rotation = segment->rotation;
    for (int k = 0; k < 3; k++) {
        sum->slack[k] = segment->slack[k];
        sum->allowance[k] = ce_allowance(segment->slack[k], segment->facts.bounds[k]);
    }
    sum->level = file->level;
    series->wants_plan = true;
    for (size_t i = 0; i < sum->layer_count; i++) {
        size_t bytes = ceph__series_scratch_bytes(sum->level, &sum->layers[i]);
        if (bytes > scratch_bytes) scratch_bytes = bytes;
        if (sum->layers[i].phase_count) series->wants_plan = false;
    }
    series->scratch = ceph__allocate(file, scratch_bytes, 1);
}

bool ceph__decode_layers(ceph_file *file, Segment *segment, int components) {
    size_t series = 0;
    for (size_t i = 0; i < segment->layer_count; i++) series += segment->layers[i].is_series;
    size_t granules = segment->layer_count - series;
    bool has_slack = segment->slack[0] > 0 && segment->slack[1] > 0 && segment->slack[2] > 0;
    ceph__require(file, granules <= 1, "a segment has two layers of granules");
    ceph__require(file, has_slack || !series || (!granules && components < 3), "a series has no slack");
    SeriesSum *sum = series ? ceph__allocate(file, 1, sizeof *sum + series * sizeof(ce_series)) : NULL;
    segment->series = sum;

    for (size_t i = 0; i < segment->layer_count && !file->status; i++) {
        Layer *layer = &segment->layers[i];
        if (layer->is_series) ceph__read_series(layer, components, &sum->layers[sum->sum.layer_count++]);
        else segment->granules = ceph__read_granules(layer, components, series > 0);
        ceph__require(file, layer->stop - layer->start > SMALLEST, "a layer has no length");
        ceph__require(file, layer->start <= segment->facts.start && segment->facts.stop <= layer->stop,
                      "a segment outlasts a layer");
        ceph__require(file, layer->start == segment->layers->start && layer->stop == segment->layers->stop,
                      "the layers of a segment differ in span");
    }
    if (sum && !file->status) finish_sum(file, segment);
    return segment->is_decoded = !file->status;
}
