# From a track's block to the model: see spec/ceph.md. It is native since a catalogue has thousands.

BODY, REAL_SIGNAL, COMPLEX_SIGNAL = range(3)
GRANULES, SERIES = range(2)
MAX_CHUNK_VALUES = 1 << 20
cdef tuple EVIDENCE = Evidence.__args__
cdef object new_tuple = tuple.__new__, new_object = object.__new__


cdef frozen(kind, dict fields):
    """As `kind(**fields)`, in a tenth of the time."""
    instance = new_object(kind)
    PyObject_GenericSetAttr(instance, "__dict__", fields)
    return instance


cdef unknown(str what, int64_t code):
    return FormatError(f"it has a {what} of kind {code}, which needs a newer compact_ephem")


cdef read_bounds(Unpacker unpacker):
    return new_tuple(Bounds, (unpacker.next_double(), unpacker.next_double(), unpacker.next_double()))


cdef read_label(Unpacker unpacker):
    cdef int64_t kind = unpacker.count("the kind of track", INT64_MAX)
    if kind > COMPLEX_SIGNAL:
        raise unknown("track", kind)
    name = unpacker.text()
    if kind == BODY:
        return new_tuple(BodyLabel, (unpacker.naif_id("the NAIF id"), name))
    unit = unpacker.text()
    return SignalLabel(name, kind == COMPLEX_SIGNAL, unit, unpacker.text())


cdef read_reference(Unpacker unpacker):
    body = unpacker.naif_id("a reference")
    number = unpacker.count("a segment", limits.MAX_SEGMENTS)
    return Reference(body, number, unpacker.next_double())


@cython.final
cdef class TrackReader:
    """Decodes the tracks of one file. `read_series` is called as `series_codec.decode_series` is.

    Together they may unpack to `limit` numbers.
    """

    cdef object file, read_series
    cdef int64_t limit, spent
    cdef Blocks blocks
    cdef RecentChunks recent
    cdef dict tracks

    def __cinit__(self, file, read_series, int64_t limit):
        self.file, self.read_series, self.recent = file, read_series, RecentChunks()
        self.blocks, self.tracks = Blocks(file), {}
        self.limit = limit

    cpdef spend(self, int64_t numbers):
        self.spent += numbers
        if self.spent > self.limit:
            raise FormatError(f"it unpacks to more than the {self.limit} numbers that its size allows")

    def track(self, tuple place):
        """The track whose block has this offset and size. It is decoded once."""
        track = self.tracks.get(place)
        if track is None:
            track = self.decode(place, True)
            check_track(track, True)
            track = self.tracks.setdefault(place, track)
        return track

    def outline(self, tuple place):
        """The same, but perhaps without its layers, and unchecked."""
        return self.tracks.get(place) or self.decode(place, False)

    cdef decode(self, tuple place, bint with_layers):
        offset, size = place
        cdef Unpacker unpacker = Unpacker(self.blocks.read(offset, size))
        label = read_label(unpacker)
        cdef bint is_body = type(label) is BodyLabel
        cdef int components = 3 if is_body else label.components
        cdef int64_t count = unpacker.count("the number of segments", limits.MAX_SEGMENTS, 1)
        segments = tuple([self.segment(unpacker, is_body, components, with_layers) for _ in range(count)])
        unpacker.finish()
        return frozen(Track, {"label": label, "segments": segments})

    cdef segment(self, Unpacker unpacker, bint is_body, int components, bint with_layers):
        cdef int64_t count, kind
        fields = {"center": None, "references": (), "rotation": None, "defect": "", "is_damaged": False}
        fields["start"] = unpacker.next_double()
        fields["stop"] = unpacker.next_double()
        fields["bounds"] = read_bounds(unpacker)
        fields["slack"] = read_bounds(unpacker)
        fields["evidence"] = EVIDENCE[unpacker.count("the kind of evidence", len(EVIDENCE) - 1)]
        if is_body:
            fields["center"] = unpacker.naif_id("the centre")
            count = unpacker.count("the number of references", limits.MAX_REFERENCES)
            fields["references"] = tuple([read_reference(unpacker) for _ in range(count)])
            if unpacker.count("the flag for a rotation", 1):
                fields["rotation"] = np.array(unpacker.few_doubles(9)).reshape(3, 3)
        layers = []
        count = unpacker.count("the number of layers", limits.MAX_LAYERS)
        for _ in range(count):
            kind = unpacker.count("the kind of layer", INT64_MAX)
            if not with_layers:
                unpacker.blob()
            elif kind == GRANULES:
                layers.append(self.granules(Unpacker(unpacker.blob()), components))
            elif kind == SERIES:
                layers.append(self.read_series(unpacker.blob(), self.file.name, self.spend))
            else:
                raise unknown("layer", kind)
        fields["layers"] = tuple(layers)
        return frozen(Segment, fields)

    cdef granules(self, Unpacker unpacker, int components):
        cdef double start = unpacker.next_double(), stop = unpacker.next_double(), step = unpacker.next_double()
        cdef int64_t granules = unpacker.count("the number of granules", limits.MAX_GRANULES, 1)
        cdef int64_t count = unpacker.count("the degree", MAX_DEGREE, MIN_GRANULE_DEGREE) + 1
        cdef int64_t per_chunk = unpacker.count("the granules in a chunk", MAX_CHUNK_VALUES // (components * count), 1)
        ticks = None
        if unpacker.count("the flag for varying lengths", 1):
            lengths = unpacker.integers(granules)
            if lengths.min() < 1 or lengths.sum(dtype=np.float64) > limits.MAX_TICKS:
                raise FormatError("the lengths of granules are not valid")
            ticks = np.zeros(granules + 1, np.int64)
            lengths.cumsum(out=ticks[1:])
            self.spend(granules)
        cdef int64_t file_size = self.blocks.file_size, offset = unpacker.count("the offset of the chunks", file_size)
        offsets = [offset]
        for _ in range((granules + per_chunk - 1) // per_chunk):
            offset += unpacker.count("the size of a chunk", MAX_BLOCK_BYTES)
            offsets.append(offset)
        unpacker.finish()
        if offset > file_size:
            raise FormatError("chunks run past the end of the file")
        units = ChunkedUnits(self.blocks, (granules, components, count), per_chunk, offsets, ticks, self.recent)
        return frozen(GranuleLayer, {"start": start, "stop": stop, "step": step, "units": units, "ticks": ticks})
