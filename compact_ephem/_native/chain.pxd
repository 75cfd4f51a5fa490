"""What `series` needs of `chain`. Cython looks for it under the module's own name, and so here."""

from libc.stdint cimport int64_t, uint32_t, uintptr_t

from kernels cimport ce_sum


cdef class SlotTable:
    cdef const void* tile_grid  # either this is set, or `series_sum`
    cdef ce_sum* series_sum
    cdef uintptr_t* slots
    cdef uint32_t* dates
    cdef uint32_t break_even
    cdef int64_t slot_count, last_date

    cdef int64_t slot_at(self, double hi, double lo) except -2
    cdef void publish(self, int64_t slot, uintptr_t address) noexcept
