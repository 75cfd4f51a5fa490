/* All that the reader allocates, within the caller's limit. There are four kinds:
 *
 *   what a call needs    kept until memory runs out, and then all forgotten at once
 *   scratch              given back within the call
 *   plans for speed      kept in the same way, but made only while half of the limit stays free
 *   blocks of splines    given up one by one, the oldest first, whenever anything needs their room */
#include "ceph_private.h"

/* The head of each allocation; its size keeps what follows aligned. */
union Allocation {
    union Allocation *next;
    double real;
    uint64_t integer;
};

struct Block {
    struct Block *next;
    const ce_spline *spline;
    size_t number, bytes;
};

#define OVERHEAD (4 * sizeof(union Allocation)) /* our head, and malloc's own */
#define TERMS_A_DECODED_BYTE 2 /* summing so many terms the slow way takes as long as decoding one byte of memory */

static void drop_oldest_block(ceph_file *file) {
    struct Block *block = file->oldest_block;
    block->spline->slots[block->number] = 0;
    file->oldest_block = block->next;
    file->block_memory -= block->bytes;
    free(block);
}

/* Whether `bytes` more fit, if need be in the place of blocks. */
static bool make_room(ceph_file *file, size_t bytes) {
    if (bytes > file->memory_limit - file->memory_used) return false;
    while (bytes > file->memory_limit - file->memory_used - file->block_memory) drop_oldest_block(file);
    return true;
}

bool ceph__charge(ceph_file *file, uint64_t count, size_t size) {
    if (file->status) return false;
    if (count > SIZE_MAX / size || !make_room(file, (size_t)count * size))
        return ceph__fail(file, CEPH_NO_MEMORY, "more memory is needed than the limit of %zu bytes",
                          file->memory_limit);
    file->memory_used += (size_t)count * size;
    return true;
}

static void *kept_zeros(ceph_file *file, size_t bytes) {
    union Allocation *head = calloc(1, sizeof *head + bytes);
    if (!head) return NULL;
    head->next = file->allocations;
    file->allocations = head;
    return head + 1;
}

void *ceph__allocate(ceph_file *file, uint64_t count, size_t size) {
    if (!ceph__charge(file, 1, OVERHEAD) || !ceph__charge(file, count, size)) return NULL;
    void *memory = kept_zeros(file, (size_t)count * size);
    if (!memory) ceph__fail(file, CEPH_NO_MEMORY, "out of memory");
    return memory;
}

void *ceph__borrow(ceph_file *file, size_t bytes) {
    if (!ceph__charge(file, (uint64_t)bytes + OVERHEAD, 1)) return NULL;
    void *scratch = malloc(bytes + 1);
    if (!scratch) ceph__fail(file, CEPH_NO_MEMORY, "out of memory");
    return scratch;
}

void ceph__give_back(ceph_file *file, void *scratch, size_t bytes) {
    if (scratch) file->memory_used -= bytes + OVERHEAD;
    free(scratch);
}

void *ceph__allocate_for_plan(void *owner, size_t bytes) {
    ceph_file *file = owner;
    const size_t half = file->memory_limit / 2;
    if (file->avoids_plans || bytes > half || file->memory_used > half - bytes || !make_room(file, bytes + OVERHEAD)) {
        file->refused_a_plan = true;
        return NULL;
    }
    file->memory_used += bytes + OVERHEAD;
    file->has_plans = true;
    return kept_zeros(file, bytes);
}

void ceph__add_block(ceph_file *file, const ce_sum *sum, size_t number) {
    const ce_spline *spline = sum->spline;
    const size_t bytes = sizeof(struct Block) + CE_LINE + spline->block_bytes;
    const size_t scratch_bytes = ceph__sampler_scratch_bytes(spline->sampler);
    spline->dates[number] = 0;
    if (!make_room(file, bytes + scratch_bytes + 2 * OVERHEAD)) return;
    struct Block *block = malloc(bytes);
    void *scratch = block ? malloc(scratch_bytes) : NULL;
    if (!scratch) {
        free(block);
        return;
    }
    double *coefficients = ce_aligned(block + 1);
    ceph__make_block(sum, number, scratch, coefficients);
    free(scratch);
    spline->slots[number] = (uintptr_t)coefficients;
    *block = (struct Block){NULL, spline, number, bytes + OVERHEAD};
    *(file->oldest_block ? &file->newest_block->next : &file->oldest_block) = block;
    file->newest_block = block;
    file->block_memory += block->bytes;
}

/* Earlier calls may have filled the memory with what is no longer needed. If not, forgetting gains nothing, so
 * each time it waits twice as long. */
bool ceph__should_forget(ceph_file *file) {
    if (file->avoids_plans || !file->refused_a_plan ||
        file->unplanned_terms <= ldexp(TERMS_A_DECODED_BYTE * (double)file->memory_used, file->voluntary_forgets))
        return false;
    file->voluntary_forgets++;
    file->wants_to_forget = true;
    return !ceph__fail(file, CEPH_NO_MEMORY, "memory is wanted for plans");
}

void ceph__forget(ceph_file *file) {
    while (file->oldest_block) drop_oldest_block(file);
    while (file->allocations) {
        union Allocation *next = file->allocations->next;
        free(file->allocations);
        file->allocations = next;
    }
    file->memory_used = 0;
    file->has_plans = file->refused_a_plan = file->wants_to_forget = false;
    file->unplanned_terms = 0;
    file->route = (Route){0};
    for (size_t i = 0; i < file->entry_count; i++) file->entries[i].track = NULL;
}
