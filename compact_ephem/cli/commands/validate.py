"""`compact-ephem validate`."""

from typing import Any

import click

from ..main import CHECK_FAILED
from ..output import json_option, progress_bar
from ..reports import all_option, print_comparison
from ..source_options import barycenters_option, source_options


@click.command("validate")
@click.argument("file")
@click.argument("sources", metavar="SOURCE...", nargs=-1, required=True)
@click.option("--bodies", metavar="LIST", help="Names or ids, with commas.  [default: all]")
@click.option(
    "--plot",
    "picture",
    metavar="IMAGE",
    help="Also draw the errors under their bounds: a .png, .svg or .pdf.",
)
@barycenters_option
@source_options
@all_option
@json_option
def command(
    file: str,
    sources: tuple[str, ...],
    picture: str | None,
    list_all: bool,
    as_json: bool,
    source_options: dict[str, Any],
    **options: Any,
) -> int:
    """Check a compiled file's bounds against its source, at fresh epochs."""
    from ...compiler.comparison.validate import validate

    if picture is not None:
        from ...interop.plots.plot import check_picture, plot

        check_picture(picture)
    with progress_bar("validating") as progress:
        comparison = validate(file, sources, progress=progress, **options, **source_options)
    print_comparison(comparison, as_json, list_all)
    if not as_json:
        click.echo("ok: every track is within its bounds" if comparison.ok else "FAILED")
    if picture is not None and any(track.epochs for track in comparison.tracks):
        plot(comparison, picture)
    return 0 if comparison.ok else CHECK_FAILED
