"""`compact-ephem diff`."""

from typing import Any

import click

from ..main import CHECK_FAILED
from ..output import json_option, progress_bar
from ..reports import all_option, print_comparison
from ..source_options import barycenters_option, source_options


@click.command("diff")
@click.argument("first", metavar="A")
@click.argument("second", metavar="B")
@click.option("--bodies", metavar="LIST", help="Names or ids, with commas.  [default: all that both hold]")
@click.option("--about", metavar="BODY", help="The centre to compare about.  [default: each body's own]")
@click.option("--start", metavar="DATE", help="A Julian date or an ISO date, in TDB.")
@click.option("--stop", metavar="DATE", help="Likewise.")
@barycenters_option
@source_options
@all_option
@json_option
def command(
    first: str, second: str, list_all: bool, as_json: bool, source_options: dict[str, Any], **options: Any
) -> int:
    """Compare two ephemerides in position, velocity and acceleration."""
    from ...compiler.comparison.diff import diff

    with progress_bar("comparing") as progress:
        comparison = diff(first, second, progress=progress, **options, **source_options)
    print_comparison(comparison, as_json, list_all)
    return 0 if any(track.errors for track in comparison.tracks) else CHECK_FAILED
