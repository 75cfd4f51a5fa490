# The memory that holds tiles and blocks of splines.

cdef enum:
    LONGEST_GAP = 64  # slots that a run may skip, since an eviction looks at each


@cython.final
@cython.no_gc
cdef class SlotRun:
    """Some of a table's slots, from `first` to `last`, point into one slab."""

    cdef SlotTable table
    cdef int64_t first, last


@cython.final
cdef class Slab:
    """One allocation, which is filled from its start and evicted whole."""

    cdef object memory
    cdef readonly int64_t size
    cdef uintptr_t start, free
    cdef list runs

    def __cinit__(self, int64_t size):
        self.size, self.memory, self.runs = size, np.empty(size + CE_LINE, np.uint8), []
        self.start = self.free = <uintptr_t>ce_aligned(cnp.PyArray_DATA(self.memory))

    cdef uintptr_t take(self, SlotTable table, int64_t slot, int64_t size) except 0:
        cdef SlotRun run = self.runs[len(self.runs) - 1] if self.runs else None
        if run is None or run.table is not table or not 0 < slot - run.last <= LONGEST_GAP:
            run = SlotRun.__new__(SlotRun)
            run.table, run.first = table, slot
            self.runs.append(run)
        run.last = slot
        self.free += size
        return self.free - size

    def empty_slots(self):
        """Empty each slot that points into this slab."""
        cdef SlotRun run
        cdef int64_t slot
        for run in self.runs:
            for slot in range(run.first, run.last + 1):
                if self.start <= run.table.slots[slot] < self.free:
                    run.table.publish(slot, 0)
