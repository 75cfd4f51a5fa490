/* Lists a .ceph file, or prints one state from it.
 *
 *     state FILE
 *     state FILE TARGET CENTER JD [JD2]
 */
#include <errno.h>
#include <stdio.h>
#include <stdlib.h>

#include "../ceph.h"

static void quit(const char *subject, const char *problem) {
    fprintf(stderr, "%s: %s\n", subject, problem);
    exit(2);
}

static void check(const ceph_file *file, ceph_status status) {
    if (status != CEPH_OK) quit("state", ceph_message(file));
}

static void *read_whole(const char *path, size_t *size) {
    FILE *stream = fopen(path, "rb");
    long end = stream && fseek(stream, 0, SEEK_END) == 0 ? ftell(stream) : -1;
    void *bytes = end < 0 ? NULL : malloc((size_t)end + 1);
    *size = (size_t)end;
    if (!bytes || fseek(stream, 0, SEEK_SET) || fread(bytes, 1, *size, stream) != *size)
        quit(path, "cannot be read");
    fclose(stream);
    return bytes;
}

static double number(const char *text) {
    char *end;
    double value = strtod(text, &end);
    if (end == text || *end) quit(text, "not a number");
    return value;
}

/* A NAIF id, or a name that the file gives to a body. */
static int32_t body(ceph_file *file, const char *text) {
    char *end;
    int32_t naif_id;
    errno = 0;
    long id = strtol(text, &end, 10);
    if (end != text && !*end && !errno && id >= -INT32_MAX && id <= INT32_MAX) return (int32_t)id;
    check(file, ceph_find_body(file, text, &naif_id));
    return naif_id;
}

static void list(ceph_file *file) {
    size_t count;
    check(file, ceph_track_count(file, &count));
    for (size_t i = 0; i < count; i++) {
        ceph_track track;
        check(file, ceph_track_at(file, i, &track));
        if (track.kind == CEPH_BODY) printf("body %ld", (long)track.naif_id);
        else printf("signal");
        printf("%s%.*s\n", track.name.size ? " " : "", (int)track.name.size, track.name.bytes);
        for (size_t j = 0; j < track.segment_count; j++) {
            ceph_segment segment;
            check(file, ceph_segment_at(file, i, j, &segment));
            printf("  %.17g to %.17g", segment.start, segment.stop);
            if (track.kind == CEPH_BODY) printf(" s, about %ld", (long)segment.center);
            printf("\n");
        }
    }
}

static void print_state(ceph_file *file, int32_t target, int32_t center, double jd, double jd2) {
    static const char *const units[3] = {"km", "km/s", "km/s^2"};
    ceph_state state;
    check(file, ceph_body(file, target, center, jd, jd2, 2, &state));
    for (int k = 0; k < 3; k++) {
        printf("%.17g %.17g %.17g %s", state.value[k][0], state.value[k][1], state.value[k][2], units[k]);
        if (state.evidence != CEPH_UNKNOWN) printf(", within %.3g", state.bounds[k]);
        printf("\n");
    }
}

int main(int count, char **words) {
    if (count != 2 && count != 5 && count != 6) quit("usage", "state FILE [TARGET CENTER JD [JD2]]");
    size_t size;
    void *bytes = read_whole(words[1], &size);
    ceph_file *file;
    ceph_status status = ceph_open(&file, bytes, size, CEPH_DEFAULT_MEMORY);
    check(file, status);
    if (count == 2) list(file);
    else
        print_state(file, body(file, words[2]), body(file, words[3]), number(words[4]),
                    count == 6 ? number(words[5]) : 0);
    ceph_close(file);
    free(bytes);
    return 0;
}
