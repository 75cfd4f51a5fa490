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
    """The native side of a cache."""

    cdef public bint closed
    cdef Generation generation
    cdef int64_t forks

    def __cinit__(self):
        self.forks, self.generation = forks, Generation()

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
