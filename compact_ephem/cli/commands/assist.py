"""`compact-ephem assist`."""

import click

from ..output import json_option, print_json, printable, progress_bar
from ..reports import bytes_text
from .export import export_document


@click.command("assist")
@click.option("-o", "--output", metavar="FOLDER", required=True, help="It is made if it does not exist.")
@click.option(
    "--start", metavar="DATE", default="1950-01-01", show_default=True, help="A Julian or ISO date, in TDB."
)
@click.option("--stop", metavar="DATE", default="2050-01-01", show_default=True, help="Likewise.")
@json_option
def command(output: str, start: str, stop: str, as_json: bool) -> None:
    """Write the two kernels that the ASSIST integrator needs.

    They are de440.bsp and sb441-n16.bsp, made from the built-in files for any span within 1550 to 2650.
    """
    from ...interop.export.assist import export_for_assist
    from ...interop.export.exporter import errors_text
    from ...interop.stretches import largest

    with progress_bar("exporting") as progress:
        kernels = export_for_assist(output, start, stop, progress)
    if as_json:
        print_json({"files": [export_document(kernel) for kernel in kernels]})
        return
    for kernel in kernels:
        bounds = errors_text(largest([track.bounds for track in kernel.tracks if track.bounds]))
        summary = f"{bytes_text(kernel.size)}, {len(kernel.tracks)} bodies within {bounds} of JPL's"
        click.echo(printable(f"{kernel.path}: {summary}"))
