"""`save` and `convert`: writing what needs no fitting."""

import os
from collections.abc import Mapping

from ..container.file import Place
from ..container.recognise import check_output, open_archive, write_catalog
from ..model.errors import InputError
from ..model.tracks import Catalog, Segment, SignalLabel, Track
from ..runtime.series import Series


def save(
    output: str | os.PathLike[str], series: Mapping[str, Series], *, unit: str = "", time_unit: str = ""
) -> None:
    """Write each series, exactly as it is, as the signal of its name in a `.ceph` or `.parquet` file.

    Such a signal has no source, and so no error bound.
    """
    if not isinstance(series, Mapping) or not series:
        raise InputError("save takes a mapping from names to series, with at least one")
    if not isinstance(unit, str) or not isinstance(time_unit, str):
        raise InputError(f"unit and time_unit are text, not {unit!r} and {time_unit!r}")
    tracks = []
    for name, fitted in series.items():
        if not isinstance(name, str) or not name or not isinstance(fitted, Series):
            raise InputError(f"save takes names and fitted series, not {name!r} and {type(fitted).__name__}")
        label = SignalLabel(name, not fitted.layer.real, unit, time_unit)
        tracks.append(Track(label, (Segment(*fitted.span, (fitted.layer,)),)))
    write_catalog(output, Catalog(tuple(tracks)))


def convert(file: Place, output: str | os.PathLike[str]) -> None:
    """Copy a compiled file, without loss, into the container that `output` names."""
    check_output(output)
    with open_archive(file) as archive:
        if archive.kind == "spk":
            raise InputError("an SPK is not converted but compiled, to a tolerance", path=archive.file.name)
        write_catalog(output, archive.catalog())
