# The sum of a segment's series: directly, by a spline, or at even steps. None of its layers has phases.

cdef extern from "ceph_spline.h" nogil:
    size_t ce_block_at(const ce_spline* spline, double high)

cdef Py_ssize_t FEWEST_SAMPLES_IN_A_RUN = 2048


cdef class SumPlan:
    """The layers as the kernels take them, and the memory that the kernels ask for."""

    cdef ce_series* layers
    cdef list kept
    cdef bint is_short_of_memory

    def __cinit__(self, list evaluators not None):
        self.kept = [evaluators]
        self.layers = <ce_series*>calloc(len(evaluators) + 1, sizeof(ce_series))
        if not self.layers:
            raise MemoryError
        cdef ce_series* layer
        for number, evaluator in enumerate(evaluators):
            layer = &self.layers[<Py_ssize_t>number]
            layer[0] = (<Evaluator?>evaluator).series
            if layer.phase_count or evaluator.is_too_fast or layer.max_degree > CE_MAX_DEGREE:
                raise ValueError("a layer has phases, is too fast, or has too high a degree")
            if not 0 <= layer.component < 2 + layer.is_real:
                raise ValueError("a layer adds to no component")

    def __dealloc__(self):
        free(self.layers)

    cdef ce_allocator allocator(self):
        self.is_short_of_memory = False
        return ce_allocator(kept_zeros, <void*>self)

    cdef check_memory(self):
        if self.is_short_of_memory:
            raise MemoryError


cdef class Allocation:
    cdef void* address

    def __dealloc__(self):
        free(self.address)


cdef void* kept_zeros(void* owner, size_t size) noexcept:
    cdef SumPlan plan = <SumPlan>owner
    plan.is_short_of_memory = True
    cdef Allocation allocation = Allocation.__new__(Allocation)
    allocation.address = calloc(size + 1, 1)
    plan.kept.append(allocation)
    plan.is_short_of_memory = not allocation.address
    return allocation.address


def allowance(double slack, double bound):
    """The error that each way of evaluating a series may have, in one derivative."""
    return ce_allowance(slack, bound)


cdef class SeriesSum(SlotTable):
    """A table whose slots are the blocks of a spline. Where one is missing, the terms may be summed directly.

    `evaluators()` gives the layers. It is called for the first date, so a segment that no date needs is never
    decoded. The layers span `start` to `stop` on the track's axis; with `julian`, they are asked for by Julian date.
    `slack` and `allowance` are as in `ce_sum`. With `spline_only`, a block is made for even a single date.
    """

    cdef ce_sum sum
    cdef SumPlan plan
    cdef object evaluators
    cdef double rotation[9]
    cdef size_t most_block_bytes
    cdef bint spline_only

    def __init__(self, evaluators, double start, double stop, bint julian, slack, allowance, rotation,
                 size_t most_block_bytes, bint spline_only):
        if self.series_sum:
            raise ValueError("a sum is made once")
        self.evaluators, self.most_block_bytes, self.spline_only = evaluators, most_block_bytes, spline_only
        self.sum.level = ce_simd_level()
        self.sum.time_unit = 86400 if julian else 1
        self.sum.start = caller_time(wide(start), julian)
        self.sum.length = wide_divide(two_sum(stop, -start), wide(self.sum.time_unit))
        self.sum.slack = list(slack)
        self.sum.allowance = list(allowance)
        if rotation is not None:
            self.rotation = rotation.ravel().tolist()
            self.sum.rotation = self.rotation
        self.sum.early_dates = CE_DATES_BEFORE_PLANNING - 1 if spline_only else 0
        self.series_sum = &self.sum

    cdef int64_t slot_at(self, double hi, double lo) except -2:
        if self.plan is None:
            evaluators = self.evaluators()
            self.plan = SumPlan(evaluators)
            self.sum.layers, self.sum.layer_count = self.plan.layers, len(evaluators)
        if self.sum.early_dates < CE_DATES_BEFORE_PLANNING - 1:
            self.sum.early_dates += 1
        elif self.sum.early_dates < CE_DATES_BEFORE_PLANNING:
            self.plan_spline()
        return <int64_t>ce_block_at(self.sum.spline, hi) if self.sum.spline else -1

    cdef plan_spline(self):
        cdef ce_spline* spline = ceph__plan_spline(&self.sum, self.most_block_bytes, self.plan.allocator())
        self.plan.check_memory()
        self.sum.early_dates = CE_DATES_BEFORE_PLANNING
        if spline:
            if self.spline_only:
                spline.break_even = 1
            self.slots, self.dates, self.slot_count = spline.slots, spline.dates, spline.block_count
            self.break_even = spline.break_even
            publish_spline(&self.sum.spline, spline)

    def plan_direct_sum(self):
        """Get ready to sum the terms directly, unless that has been done."""
        if self.plan is not None and not self.sum.direct:
            publish_direct(&self.sum.direct, ceph__plan_direct(&self.sum, self.plan.allocator()))
            self.plan.check_memory()

    @property
    def block_bytes(self):
        """The room that one block takes, in whole cache lines, once the spline has been planned."""
        return self.sum.spline.block_bytes if self.sum.spline else 0

    def write_blocks(self, const int64_t[::1] blocks, cache):
        """Make these blocks, in memory of the cache."""
        cdef size_t size = self.block_bytes
        if not size:
            raise ValueError("there is no spline")
        cdef uint8_t[::1] scratch = np.empty(ceph__sampler_scratch_bytes(self.sum.spline.sampler), np.uint8)
        cdef Py_ssize_t i
        cdef uintptr_t address
        for i in range(blocks.shape[0]):
            address = cache.place(self, blocks[i], size, size * (blocks.shape[0] - i))
            with nogil:
                ceph__make_block(&self.sum, blocks[i], &scratch[0], <double*>address)
            self.publish(blocks[i], address)
            PyErr_CheckSignals()


def even_samples(Evaluator layer not None, Py_ssize_t intervals, double noise, watch):
    """A layer at x = 2n / `intervals` − 1, both ends included, with shape (intervals + 1, 3).

    The error is within `noise`, beyond round-off. `watch` is called now and then, and may raise to cancel.
    """
    if intervals < 1:
        raise ValueError("there must be an interval")
    cdef SumPlan plan = SumPlan([layer])
    cdef Py_ssize_t first = 0, run = FEWEST_SAMPLES_IN_A_RUN
    while run < min(<Py_ssize_t>layer.series.terms, intervals):  # each run pays for spreading every term
        run *= 2
    run = min(run, intervals + 1)
    cdef Wide step = wide_divide(wide(2), wide(intervals))
    cdef ce_sampler* sampler = ceph__plan_sampler(LEVEL, plan.layers, 1, step, run, 1, noise, NULL, plan.allocator())
    plan.check_memory()
    cdef uint8_t[::1] scratch = np.empty(ceph__sampler_scratch_bytes(sampler), np.uint8)
    result = np.empty((intervals + 1, 3))
    cdef double[:, ::1] rows = result
    while first <= intervals:
        watch()
        with nogil:
            ceph__sample(sampler, wide_subtract(wide_multiply(step, wide(first)), wide(1)),
                         min(run, intervals + 1 - first), &scratch[0], &rows[first, 0])
        first += run
        PyErr_CheckSignals()
    return result
