"""`compact-ephem export`."""

from dataclasses import asdict
from typing import TYPE_CHECKING, Any

import click

from ...runtime.conversions import UNITS
from ...runtime.ephemeris import open
from ..output import json_option, print_json, print_table, printable, progress_bar
from ..reports import bytes_text
from ..source_options import barycenters_option

if TYPE_CHECKING:
    from ...interop.export.pipeline import Export


def export_document(result: "Export") -> dict[str, Any]:
    tracks = [
        asdict(track) | {"added": track.added._asdict(), "bounds": track.bounds and track.bounds._asdict()}
        for track in result.tracks
    ]
    return asdict(result) | {"tracks": tracks}


def _print(result: "Export") -> None:
    from ...interop.export.exporter import errors_text

    counted = "records" if result.path.lower().endswith((".bsp", ".spk")) else "rows"
    rows = (
        [
            track.name,
            ",".join(map(str, track.centers)),
            str(track.segments),
            str(track.count),
            *(errors_text(sizes, bool(track.centers)) for sizes in (track.added, track.bounds)),
        ]
        for track in result.tracks
    )
    print_table(["track", "about", "segments", counted, "the export adds", "from the source"], rows)
    for name, reason in result.skipped.items():
        click.echo(printable(f"left out {name}: {reason}"), err=True)
    click.echo(printable(f"{result.path}: {bytes_text(result.size)}"))


@click.command("export")
@click.argument("files", metavar="FILE...", nargs=-1, required=True)
@click.option("-o", "--output", metavar="OUT", required=True, help="A .bsp, .oem, .csv or .parquet file.")
@click.option("--bodies", metavar="LIST", help="Names or ids, with commas; one for an OEM.  [default: all]")
@click.option("--center", "--centre", metavar="BODY", help="[default: each body's own centre]")
@click.option("--start", metavar="DATE", help="A Julian date or an ISO date, in TDB.")
@click.option("--stop", metavar="DATE", help="Likewise.")
@click.option("--tol", metavar="SIZE", help="The most that the export may add to a position's error: 1m.")
@click.option("--vtol", metavar="SIZE", help="And to a velocity's: 1mm/s.")
@click.option("--step", metavar="TIME", help="Between rows: 10min, 6h, 1d.  [default: what --tol allows]")
@click.option("--spk-type", "--type", "spk_type", type=click.IntRange(2, 3), help="[default: 2]")
@click.option("--units", type=click.Choice(UNITS, False), help="Tables: km and seconds, or au and days.")
@click.option(
    "--frame", metavar="FRAME", help="icrf, itrf, teme, tod, mod; in tables, ecliptic.  [default: icrf]"
)
@barycenters_option
@json_option
def command(
    files: tuple[str, ...], output: str, as_json: bool, planets_at_barycenters: bool, **options: Any
) -> None:
    """Write an SPK, an OEM or a table, and say what that adds to the error."""
    from ...interop.export.pipeline import export

    with (
        open(files, planets_at_barycenters=planets_at_barycenters) as ephemeris,
        progress_bar("exporting") as progress,
    ):
        result = export(ephemeris, output, progress=progress, **options)
    if as_json:
        print_json(export_document(result))
    else:
        _print(result)
