"""Writes a track's block of a `.ceph` file. `_native.codec.TrackReader` reads it."""

from collections.abc import Callable
from typing import get_args

from ..._native.codec import BODY, COMPLEX_SIGNAL, GRANULES, REAL_SIGNAL, SERIES
from ...model.layers import GranuleLayer, SeriesLayer
from ...model.tracks import BodyLabel, Evidence, Segment, Track
from .granule_codec import encode_granules
from .packing import Packer
from .series_codec import encode_series

_EVIDENCE: tuple[Evidence, ...] = get_args(Evidence)

Append = Callable[[bytes], int]


def _pack_segment(packer: Packer, segment: Segment, append: Append) -> None:
    packer.doubles([segment.start, segment.stop, *segment.bounds, *segment.slack])
    packer.count(_EVIDENCE.index(segment.evidence))
    if segment.center is not None:
        packer.signed(segment.center)
        packer.count(len(segment.references))
        for link in segment.references:
            packer.signed(link.naif_id)
            packer.count(link.segment)
            packer.doubles(link.factor)
        packer.count(segment.rotation is not None)
        if segment.rotation is not None:
            packer.doubles(segment.rotation)
    packer.count(len(segment.layers))
    for layer in segment.layers:
        if isinstance(layer, GranuleLayer):
            packer.count(GRANULES)
            packer.blob(encode_granules(layer, append))
        elif isinstance(layer, SeriesLayer):
            packer.count(SERIES)
            packer.blob(encode_series(layer))


def encode_track(track: Track, append: Append) -> bytes:
    """The block's payload. Chunks of granules go to `append`, which returns their offset."""
    packer, label = Packer(), track.label
    if isinstance(label, BodyLabel):
        packer.count(BODY)
        packer.text(label.name)
        packer.signed(label.naif_id)
    else:
        packer.count(COMPLEX_SIGNAL if label.is_complex else REAL_SIGNAL)
        for text in (label.name, label.unit, label.time_unit):
            packer.text(text)
    packer.count(len(track.segments))
    for segment in track.segments:
        _pack_segment(packer, segment, append)
    return bytes(packer.data)
