/* Answers the questions of expected.tsv with the C reader: `answer FOLDER BATCH <QUESTIONS`.
 *
 * A question is the table's first five columns. Its answer is two lines, one for a single date and one for the last
 * date of a batch of BATCH, which may take the spline. Each has the status, and then the bits of the value, its
 * two derivatives and its bounds. Times come as bits too, since C libraries differ in how they round text. */
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "../../formats/c/ceph.h"

#define MOST_DATES 5000

static size_t dates; /* in a batch */

static double from_bits(const char *text) {
    const uint64_t bits = strtoull(text, NULL, 16);
    double value;
    memcpy(&value, &bits, sizeof value);
    return value;
}

static void print_bits(const void *doubles, int count) {
    for (int i = 0; i < count; i++) {
        uint64_t bits;
        memcpy(&bits, (const char *)doubles + 8 * i, sizeof bits);
        printf(" %016" PRIx64, bits);
    }
}

static void print_answer(ceph_status status, const void *values, const double *bounds) {
    printf("%d", (int)status);
    if (status == CEPH_OK) print_bits(values, 9), print_bits(bounds, 3);
    printf("\n");
}

static ceph_status find_body(ceph_file *file, const char *text, int32_t *id) {
    char *end;
    *id = (int32_t)strtol(text, &end, 10);
    return *end ? ceph_find_body(file, text, id) : CEPH_OK;
}

static void answer(ceph_file *file, ceph_status status, const char *track, const char *center, double t, double t2) {
    static double jd[MOST_DATES], jd2[MOST_DATES], states[MOST_DATES][9];
    ceph_state state;
    ceph_batch batch;
    int32_t target = 0;
    if (!strcmp(center, "signal")) {
        if (!status) status = ceph_signal(file, track, t, t2, 2, &state);
        for (int line = 0; line < 2; line++) print_answer(status, state.value, state.bounds);
        return;
    }
    if (!status) status = find_body(file, track, &target);
    print_answer(status ? status : ceph_body(file, target, atoi(center), t, t2, 2, &state), state.value, state.bounds);
    for (size_t i = 0; i < dates; i++) jd[i] = t, jd2[i] = t2;
    if (!status) status = ceph_body_batch(file, target, atoi(center), jd, jd2, dates, 2, states[0], &batch);
    print_answer(status, states[dates - 1], batch.bounds);
}

int main(int count, char **words) {
    static char line[1000], path[2000], bytes[1 << 20];
    dates = count == 3 ? (size_t)atoi(words[2]) : 0;
    if (dates < 1 || dates > MOST_DATES) return 2;
    while (fgets(line, sizeof line, stdin)) {
        char *fields[5];
        for (int i = 0; i < 5; i++) fields[i] = strtok(i ? NULL : line, "\t\n");
        snprintf(path, sizeof path, "%.900s/%.900s.ceph", words[1], fields[0]);
        FILE *stream = fopen(path, "rb");
        if (!stream) return perror(path), 1;
        const size_t size = fread(bytes, 1, sizeof bytes, stream);
        fclose(stream);
        ceph_file *file;
        const ceph_status status = ceph_open(&file, bytes, size, CEPH_DEFAULT_MEMORY);
        answer(file, status, fields[1], fields[2], from_bits(fields[3]), from_bits(fields[4]));
        ceph_close(file);
    }
    return 0;
}
