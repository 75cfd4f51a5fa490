# What makes a track valid, whichever container it comes from or goes to. The limits are in model/checks.py.

cdef double LARGEST = limits.LARGEST, SMALLEST = limits.SMALLEST


cdef require(bint condition, str problem):
    if not condition:
        raise FormatError(problem)


cdef check_span(double start, double stop):
    if not -LARGEST < start <= stop < LARGEST:
        raise FormatError(f"the span {start} to {stop} is not valid")


cdef check_granules(layer, components):
    granules, held, count = layer.units.shape
    if not 1 <= granules <= limits.MAX_GRANULES:
        raise FormatError(f"a layer has {granules} granules")
    if held != components:
        raise FormatError(f"granules have {held} components, not {components}")
    if not MIN_GRANULE_DEGREE <= count - 1 <= MAX_DEGREE:
        raise FormatError(f"granules have degree {count - 1}")
    if not SMALLEST < <double>layer.step < LARGEST:
        raise FormatError(f"granules have the step {layer.step}")
    ticks = layer.ticks
    if ticks is not None:
        rising = ticks.shape == (granules + 1,) and ticks[0] == 0 and (ticks[1:] > ticks[:granules]).all()
        require(rising and ticks[granules] <= limits.MAX_TICKS, "the lengths of granules are not valid")


cdef check_rotation(rotation):
    require(rotation.shape == (3, 3), "a rotation is not orthogonal")
    cdef double m[9]
    cdef int i, j
    m = rotation.ravel().tolist()
    for i in range(0, 9, 3):
        for j in range(0, 9, 3):
            require(fabs(m[i] * m[j] + m[i + 1] * m[j + 1] + m[i + 2] * m[j + 2] - (i == j)) < 1e-9,
                    "a rotation is not orthogonal")


cdef check_layers(segment, int components, bint series_are_checked):
    layers, granules = segment.layers, None
    if len(layers) > limits.MAX_LAYERS:
        raise FormatError(f"a segment has {len(layers)} layers")
    cdef double start, stop
    for layer in layers:
        require(not isinstance(layer, RecordLayer), "SPK records cannot be stored as they are: compile them")
        start, stop = layer.start, layer.stop
        check_span(start, stop)
        require(stop - start > SMALLEST, "a layer has no length")
        require(start <= <double>segment.start and <double>segment.stop <= stop, "a segment outlasts a layer")
        if layer is not layers[0]:
            require(start == layers[0].start and stop == layers[0].stop, "the layers of a segment differ in span")
        if isinstance(layer, SeriesLayer):
            require(0 <= layer.component < components - (not layer.real),
                    "a series adds to a component that its track lacks")
            if not series_are_checked:
                limits.check_series(layer)
        else:
            require(granules is None, "a segment has two layers of granules")
            check_granules(layer, components)
            granules = layer
    cdef bint has_series = len(layers) > (granules is not None)
    if has_series and (granules is not None or components == 3):
        require(min(segment.slack) > 0, "a series has no slack")
        require(granules is None or granules.ticks is None, "granules beside a series differ in length")


cdef check_segment(segment, label, bint series_are_checked):
    cdef bint is_body = isinstance(label, BodyLabel)
    cdef double size
    check_span(segment.start, segment.stop)
    check_layers(segment, 3 if is_body else label.components, series_are_checked)
    for size in segment.bounds + segment.slack:
        require(0 <= size < LARGEST, "a bound is not valid")
    center, rotation, references = segment.center, segment.rotation, segment.references
    if not is_body:
        require(center is None and rotation is None and not references,
                "a signal has a centre, a rotation or a reference")
        return
    require(center is not None and abs(center) <= INT32_MAX, "a segment has no valid centre")
    require(center != label.naif_id, "a body is its own centre")
    require(len(references) <= limits.MAX_REFERENCES, "a segment has too many references")
    for link in references:
        require(fabs(link.factor) < LARGEST, "a factor is not valid")
    if rotation is not None:
        check_rotation(rotation)


cpdef check_track(track, bint series_are_checked=False):
    """Raise `FormatError` unless the track keeps the rules of the format, with or without `check_series`."""
    label, segments = track.label, track.segments
    require(abs(label.naif_id) <= INT32_MAX if isinstance(label, BodyLabel) else bool(label.name),
            "a body needs an id of 32 bits, and a signal a name")
    if not 1 <= len(segments) <= limits.MAX_SEGMENTS:
        raise FormatError(f"a track has {len(segments)} segments")
    for segment in segments:
        check_segment(segment, label, series_are_checked)
