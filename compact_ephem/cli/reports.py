"""Reports and comparisons as tables or as JSON. A long table is cut to its worst rows and a total."""

import heapq
from collections import Counter
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, TypeVar

import click

from ..compiler.report import Report, TrackReport
from ..compiler.tolerance import size_text
from ..epochs.calendar import calendar_date
from ..model.tracks import Bounds
from .output import print_json, print_table, printable

if TYPE_CHECKING:
    from ..compiler.comparison.results import Comparison, Difference

_DERIVATIVES = ("position", "velocity", "acceleration")
_MOST_ROWS, _WORST_ROWS = 60, 10  # a list of more than the first is cut to the second

T = TypeVar("T")
all_option = click.option(
    "--all", "list_all", is_flag=True, help=f"List every track, even if there are more than {_MOST_ROWS}."
)


def bytes_text(size: int | None) -> str:
    """A size to three digits, in B, kB, MB or GB."""
    if size is None:
        return ""
    unit, scale = next(
        (pair for pair in (("GB", 1e9), ("MB", 1e6), ("kB", 1e3)) if size >= 0.9995 * pair[1]), ("B", 1)
    )
    return f"{size / scale:.3g} {unit}"


def _sizes(bounds: Bounds | None, is_body: bool) -> list[str]:
    return [size_text(size, order, is_body) for order, size in enumerate(bounds)] if bounds else [""] * 3


def _largest(sizes: Sequence[Bounds | None]) -> Bounds | None:
    known = [own for own in sizes if own]
    return Bounds(*map(max, zip(*known, strict=True))) if known else None


def _shown(items: Sequence[T], list_all: bool, badness: Callable[[T], Any]) -> Sequence[T]:
    """All the items in their order, or of too many the worst, worst first."""
    return items if list_all or len(items) <= _MOST_ROWS else heapq.nlargest(_WORST_ROWS, items, key=badness)


def _print_lines(lines: Sequence[str], total: int, what: str, err: bool = False) -> None:
    """The lines, and how many of the `total` they leave out."""
    for line in lines:
        click.echo(printable(line), err=err)
    if len(lines) < total:
        click.echo(f"and {total - len(lines):,} more {what}", err=err)


def _span_text(span: tuple[float, float], is_body: bool) -> str:
    return " to ".join(calendar_date(end) if is_body else f"{end:.10g}" for end in span)


def report_document(report: Report) -> dict[str, Any]:
    """A report as plain data, for JSON."""
    tracks = [vars(track) | {"bounds": track.bounds._asdict()} for track in report.tracks]
    return vars(report) | {"tracks": tracks}


def _measured_bounds(track: TrackReport) -> Bounds | None:
    return track.bounds if track.evidence in ("proved", "sampled") else None


def _report_row(track: TrackReport) -> list[str]:
    return [
        track.name,
        "" if track.naif_id is None else str(track.naif_id),
        ",".join(map(str, track.centers)),
        track.stored_as,
        bytes_text(track.size),
        *_sizes(_measured_bounds(track), track.naif_id is not None),
        track.evidence,
    ]


def _report_total(tracks: Sequence[TrackReport]) -> list[str]:
    """A row for all the tracks. Its bounds are the bodies' largest, since signals have units of their own."""
    sizes = [track.size for track in tracks if track.size is not None]
    bounds = _largest([_measured_bounds(track) for track in tracks if track.naif_id is not None])
    kinds = Counter(track.evidence for track in tracks)
    evidence = ", ".join(f"{count:,} " * (len(kinds) > 1) + kind for kind, count in kinds.most_common())
    segments = f"{sum(track.segments for track in tracks):,} segments"
    size = bytes_text(sum(sizes) if sizes else None)
    return [f"all {len(tracks):,}", "", "", segments, size, *_sizes(bounds, True), evidence]


def print_report(report: Report, list_all: bool = False) -> None:
    """Print a table of the tracks, then any notes on them, then the file's size."""
    spans = {key: _span_text(*key) for key in {(own.span, own.naif_id is not None) for own in report.tracks}}
    common = texts.pop() if len(texts := set(spans.values())) == 1 else ""
    shown = _shown(report.tracks, list_all, lambda track: (track.size or 0, track.bounds.position))
    headers = ["track", "id", "about", "stored as", "size", *_DERIVATIVES, "bound", "span"]
    rows = [[*_report_row(track), spans[track.span, track.naif_id is not None]] for track in shown]
    if is_cut := len(shown) < len(report.tracks):
        rows.append([*_report_total(report.tracks), ""])
    columns = slice(-1 if common else None)
    print_table(headers[columns], (row[columns] for row in rows))
    if is_cut:
        click.echo(f"Only {len(shown)} tracks are shown, the largest first. `info --all` lists every one.")

    tabled = [track for track in report.tracks if track.path_error is not None]
    lines = [
        f"{track.name}: the table's rows determine the path between them to about "
        f"{size_text(track.path_error or 0, 0, track.naif_id is not None)} (path error)"
        for track in _shown(tabled, list_all, lambda track: track.path_error)
    ]
    _print_lines(lines, len(tabled), "with no larger a path error")
    for note in report.notes:
        click.echo(printable(note))
    skipped = [f"left out {name}: {reason}" for name, reason in report.skipped.items()]
    _print_lines(
        _shown(skipped, list_all, lambda _: 0), len(skipped), "left out, which --json lists", err=True
    )
    took = f", in {report.seconds:.1f} s" if report.seconds else ""
    click.echo(printable(f"{report.path}: {bytes_text(report.size)}{common and ', '}{common}{took}"))


def _difference_document(track: "Difference") -> dict[str, Any]:
    fields = {name: getattr(track, name) for name in ("name", "center", "epochs", "problem")}
    return fields | {
        name: sizes._asdict() if (sizes := getattr(track, name)) else None for name in ("errors", "bounds")
    }


def _badness(track: "Difference") -> tuple[bool, float]:
    """A problem is worst. Then comes the largest share of a bound, or without bounds the largest distance."""
    if track.errors is None or track.bounds is None:
        return bool(track.problem), track.errors.position if track.errors else 0.0
    pairs = zip(track.errors, track.bounds, strict=True)
    return bool(track.problem), max((error / bound for error, bound in pairs if bound), default=0.0)


def print_comparison(comparison: "Comparison", as_json: bool, list_all: bool = False) -> None:
    """Print each track's errors, beside its bounds if it has any."""
    tracks = comparison.tracks
    if as_json:
        print_json({"ok": comparison.ok, "tracks": [_difference_document(track) for track in tracks]})
        return
    bounded = any(track.bounds for track in tracks)

    def sizes(errors: Bounds | None, bounds: Bounds | None, is_body: bool) -> list[str]:
        pairs = zip(_sizes(errors, is_body), _sizes(bounds, is_body), strict=True)
        return [cell for pair in pairs for cell in pair[: 1 + bounded]]

    shown = _shown(tracks, list_all, _badness)
    rows = [
        [
            track.name,
            "" if track.center is None else str(track.center),
            str(track.epochs),
            *sizes(track.errors, track.bounds, track.is_body),
        ]
        for track in shown
    ]
    if is_cut := len(shown) < len(tracks):
        bodies = [track for track in tracks if track.is_body]
        largest = _largest([body.errors for body in bodies]), _largest([body.bounds for body in bodies])
        epochs = sum(track.epochs for track in tracks)
        rows.append([f"all {len(tracks):,}", "", str(epochs), *sizes(*largest, True)])
    headers = [cell for name in _DERIVATIVES for cell in (name, "bound")[: 1 + bounded]]
    print_table(["track", "about", "epochs", *headers], rows)
    if is_cut:
        click.echo(f"Only {len(shown)} tracks are shown, the worst first. --all lists every one.")
    problems = [f"{track.name}: {track.problem}" for track in shown if track.problem]
    _print_lines(problems, sum(bool(track.problem) for track in tracks), "with a problem")
