# When evicted memory may be freed. Readers take no lock, so one may still be inside it.

cdef int64_t forks = 0


def _count_fork():
    global forks
    forks += 1


if hasattr(os, "register_at_fork"):  # Windows has no fork
    os.register_at_fork(after_in_child=_count_fork)


@cython.final
cdef class Generation:
    """The time between two evictions. A call that runs without the GIL holds the one in which it began.

    An eviction hangs its memory on the current generation and starts the next, which the old one holds
    in turn. So the memory is freed when the last call that began before the eviction ends.
    """

    cdef object evicted, successor


cdef class CacheBase:
    """The native side of a cache. Only the holder of its lock may change it."""

    cdef public bint closed
    cdef public int64_t used, largest_slab
    cdef public object slabs  # the oldest first
    cdef Generation generation
    cdef int64_t forks

    def __cinit__(self):
        self.forks, self.generation, self.slabs = forks, Generation(), deque()

    cpdef uintptr_t place(self, SlotTable table, int64_t slot, int64_t size, int64_t wished) except 0:
        """The address of `size` bytes, in whole cache lines, for a slot of `table`. Nothing is evicted.

        `wished` is the size of all that the caller has yet to place.
        """
        if not 0 <= slot < table.slot_count or size <= 0 or size % CE_LINE:
            raise ValueError("there is no such slot, or the size is not in whole cache lines")
        cdef Slab slab = self.slabs[len(self.slabs) - 1] if self.slabs else None
        if slab is None or slab.free + size > slab.start + slab.size:
            slab = Slab(max(size, min(max(wished, self.used), self.largest_slab)))
            self.slabs.append(slab)
            self.used += slab.size
        return slab.take(table, slot, size)

    cdef Generation current(self):
        """A child process starts anew: its parent's calls never end there, and would keep all it evicts."""
        if self.forks != forks:
            fresh = Generation()  # which may collect garbage, and so let another thread get here first
            if self.forks != forks:
                self.forks, self.generation = forks, fresh
        return self.generation

    def free_when_unread(self, memory):
        """Free `memory` once no call can be reading it. No slot may point into it any more."""
        ending = self.current()
        self.generation = Generation()
        ending.evicted, ending.successor = memory, self.generation
