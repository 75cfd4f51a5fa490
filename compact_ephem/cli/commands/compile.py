"""`compact-ephem compile`."""

from typing import Any

import click

from ...compiler.methods.registry import METHODS
from ...compiler.tolerance import OTHER_TRACKS, Tolerance
from ..output import json_option, print_json, progress_bar
from ..reports import all_option, print_report, report_document
from ..series_options import series_options
from ..source_options import source_options


def _tolerance(context: click.Context, option: click.Parameter, values: tuple[str, ...]) -> Tolerance:
    sizes: dict[str | int, str | float] = {}
    for value in values:
        track, _, size = value.rpartition("=")
        if (track or OTHER_TRACKS) in sizes:
            raise click.BadParameter(f"it is given twice for {track or 'all tracks'}")
        sizes[track or OTHER_TRACKS] = size
    return sizes[OTHER_TRACKS] if list(sizes) == [OTHER_TRACKS] else sizes or None


def _tolerance_option(name: str, text: str, required: bool = False) -> Any:
    return click.option(
        name, metavar="SIZE", multiple=True, required=required, callback=_tolerance, help=text
    )


@click.command("compile")
@click.argument("sources", metavar="SOURCE...", nargs=-1, required=True)
@click.option("-o", "--output", metavar="OUT", required=True, help="A .ceph or .parquet file.")
@_tolerance_option("--tol", "Greatest error of position: 1m. Repeat it as moon=1cm for one track.", True)
@_tolerance_option("--vtol", "Greatest error of velocity: 1mm/s.")
@_tolerance_option("--atol", "Greatest error of acceleration: 1e-8m/s2.")
@click.option("--bodies", metavar="LIST", help="Names or ids, with commas. Their centres come too.")
@click.option("--start", metavar="DATE", help="A Julian date or an ISO date, in TDB.")
@click.option("--stop", metavar="DATE", help="Likewise.")
@click.option("--method", type=click.Choice(list(METHODS)), default="auto", show_default=True)
@click.option("--weights", metavar="NAME", help="Fu's weighting for granules: position, newhall or ratio.")
@click.option("--comments/--no-comments", default=True, help="Keep the sources' comments and constants.")
@click.option("--scheduler", metavar="ADDRESS", help="Run on the Dask cluster whose scheduler is there.")
@series_options
@source_options
@all_option
@json_option
def command(
    sources: tuple[str, ...],
    output: str,
    list_all: bool,
    as_json: bool,
    source_options: dict[str, Any],
    **options: Any,
) -> None:
    """Compile sources to a tolerance. Where they overlap, the later wins."""
    from ...compiler.executors import dask_client
    from ...compiler.pipeline import compile

    with dask_client(options.pop("scheduler")) as executor, progress_bar("compiling") as progress:
        report = compile(sources, output, executor=executor, progress=progress, **options, **source_options)
    if as_json:
        print_json(report_document(report))
    else:
        print_report(report, list_all)
