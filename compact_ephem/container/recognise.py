"""Opens a file by its content, and writes one by its name."""

from __future__ import annotations

import os
from collections.abc import Iterable
from contextlib import suppress

from .._native.codec import check_track
from ..model.checks import referred_segment
from ..model.errors import FormatError, InputError
from ..model.names import describe
from ..model.tracks import Catalog
from .archive import Archive, keys_of, naming
from .ceph.reader import MAGIC, CephArchive
from .file import FileBytes, Place

BUILTIN_NAMES = ("de440", "sb441-n16", "de422")


def builtin_path(name: str = "de440") -> str:
    if not isinstance(name, str) or name not in BUILTIN_NAMES:
        raise InputError(f"the built-in files are {', '.join(BUILTIN_NAMES)}, not {name!r}")
    return os.path.join(os.path.dirname(os.path.dirname(__file__)), "data", f"{name}.ceph")  # noqa: PTH118, PTH120


def locate(place: Place) -> Place:
    """The name of a built-in file means that file, unless a file of that name exists."""
    if not isinstance(place, str) or place not in BUILTIN_NAMES or os.path.isfile(place):  # noqa: PTH113
        return place
    return builtin_path(place)


def _kind(file: FileBytes) -> str | None:
    head = file.head(8)
    if head[:5] == MAGIC[:5]:
        return "ceph"
    if head.upper() in (b"DAF/SPK ", b"NAIF/DAF"):
        return "spk"
    return "parquet" if head.startswith(b"PAR1") else None


def container_kind(place: Place) -> str | None:
    """`ceph`, `spk`, or `parquet` for this package's container; None for any other file."""
    file = FileBytes(locate(place))
    try:
        kind = _kind(file)
        if kind == "parquet":
            from .parquet.reader import is_container

            with naming(file):
                return kind if is_container(file) else None
        return kind
    finally:
        file.close()


def _open(file: FileBytes) -> Archive:
    kind = _kind(file)
    if kind == "ceph":
        return CephArchive(file)
    if kind == "spk":
        from .spk import SpkArchive

        return SpkArchive(file)
    if kind == "parquet":
        from .parquet.reader import ParquetArchive

        return ParquetArchive(file)
    if not file.size:
        raise FormatError("the file is empty")
    raise FormatError(
        f"not a .ceph, Parquet or SPK ephemeris: it starts with {file.head(16)!r}. "
        "Other sources have to be compiled first"
    )


def open_archive(place: Place) -> Archive:
    file = FileBytes(locate(place))
    try:
        with naming(file):
            return _open(file)
    except BaseException:
        file.close()
        raise


def check_output(path: str | os.PathLike[str]) -> str:
    """The container that the name of an output asks for, once it is known to be writable."""
    from .atomic import check_writable

    check_writable(path)
    _, dot, kind = os.fspath(path).lower().rpartition(".")
    if not dot or kind not in ("ceph", "parquet"):
        raise InputError("the output's name must end in .ceph or .parquet", path=path)
    return kind


def refuse_overwriting(output: str | os.PathLike[str], inputs: Iterable[object]) -> None:
    for path in (path for path in inputs if isinstance(path, str | os.PathLike)):
        with suppress(OSError, ValueError):  # one of them does not exist
            if os.path.samefile(str(locate(os.fspath(path))), output):  # noqa: PTH121
                raise InputError("the output would replace its own source", path=output)


def _check_catalog(catalog: Catalog) -> None:
    by_key = {}
    for track in catalog.tracks:
        check_track(track)
        for key in keys_of(track.label):
            if key in by_key:
                raise InputError(f"two tracks would both be found as {describe(track.label)}")
            by_key[key] = track
    for segment in (segment for track in catalog.tracks for segment in track.segments):
        for link in segment.references:
            referred_segment(segment, by_key.get(link.naif_id), link.segment)


def write_catalog(path: str | os.PathLike[str], catalog: Catalog) -> int:
    """Write atomically, in the container that `path` names. Returns the size in bytes."""
    from .atomic import atomic_write

    if check_output(path) == "ceph":
        from .ceph.writer import write
    else:
        from .parquet.writer import write
    _check_catalog(catalog)
    with atomic_write(path) as file:
        write(file, catalog)
        return file.seek(0, os.SEEK_END)
