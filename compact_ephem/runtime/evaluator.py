"""From sums of segments to the tables that evaluate them."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING, Any, Literal

from .._native.chain import GranuleTiles, TileTable
from .._native.series import allowance
from ..model.layers import GranuleLayer, RecordLayer, SeriesLayer
from .tiles.filling import ChainRunner
from .tiles.tables import RecordTiles, ResidualTiles, SeriesTable, series_evaluators

if TYPE_CHECKING:
    from collections.abc import Iterable

    from ..model.tracks import Segment
    from .routes import Edge, Piece
    from .tiles.cache import TileCache

    # What a series becomes. A "sum" is evaluated directly or by a spline, and is the fastest. "tiles" are
    # long polynomials, as close to the series as a sum is. "rough tiles" may use up the slack, and so
    # have a lower degree.
    SeriesForm = Literal["sum", "tiles", "rough tiles"]


def series_allowance(segment: Segment) -> list[float]:
    """The error, beyond round-off, that a segment's series may have in each derivative when it is read."""
    if not any(isinstance(layer, SeriesLayer) for layer in segment.layers):
        return [0.0] * 3
    return list(map(allowance, segment.slack, segment.bounds))


def _new_tables(
    segment: Segment, cache: TileCache, julian: bool, form: SeriesForm
) -> list[TileTable | SeriesTable]:
    first, *others = segment.layers
    if isinstance(first, GranuleLayer) and not others:
        return [GranuleTiles(segment, julian, first)]
    if isinstance(first, RecordLayer):
        return [RecordTiles(segment, julian, first)]
    granules = [layer for layer in segment.layers if isinstance(layer, GranuleLayer)]
    series = [layer for layer in segment.layers if isinstance(layer, SeriesLayer)]
    if form != "sum" or any(len(layer.phases) for layer in series):
        from .tiles.series_tiles import SeriesTiles

        error = segment.slack if form == "rough tiles" else series_allowance(segment)
        return [SeriesTiles(segment, julian, series, error, cache)]
    table = SeriesTable(
        partial(series_evaluators, series),
        first.start,
        first.stop,
        julian,
        segment.slack,
        series_allowance(segment),
        segment.rotation,
        cache.largest_slab,
        cache.spline_only,
    )
    return [table, *(ResidualTiles(segment, julian, layer) for layer in granules)]


def segment_tables(segment: Segment, cache: TileCache, julian: bool, form: SeriesForm = "sum") -> list[Any]:
    """The tables whose sum is a segment's own layers."""
    layers = segment.layers
    key = segment, julian, (len(layers) > 1 or isinstance(layers[0], SeriesLayer)) and form
    if tables := cache.tables.get(key):
        return tables
    # If another thread makes them too, both go on with the same.
    return cache.tables.setdefault(key, _new_tables(segment, cache, julian, form))


def merged_parts(parts: Iterable[tuple[Segment, float]]) -> list[tuple[Segment, float]]:
    """Each segment once, so that the Moon about Earth costs one evaluation."""
    factors: dict[Segment, float] = {}
    for segment, factor in parts:
        factors[segment] = factors.get(segment, 0.0) + factor
    return [(segment, factor) for segment, factor in factors.items() if factor]


def piece_tables(
    pieces: Iterable[Piece], cache: TileCache, julian: bool, form: SeriesForm = "sum"
) -> list[tuple[Edge, Edge, list[tuple[Any, float]]]]:
    """The pieces as `Chains` takes them: with tables in place of segments."""

    def terms(parts: Iterable[tuple[Segment, float]]) -> list[tuple[Any, float]]:
        return [
            (table, factor)
            for segment, factor in merged_parts(parts)
            for table in segment_tables(segment, cache, julian, form)
        ]

    return [(begin, end, terms(parts)) for begin, end, parts in pieces]


def chain_runner(
    cache: TileCache, pieces: Iterable[Piece], julian: bool, form: SeriesForm = "sum", conversion: Any = None
) -> ChainRunner:
    """What evaluates one track. With `julian`, times are Julian dates."""
    return ChainRunner(cache, [piece_tables(pieces, cache, julian, form)], julian, conversion)
