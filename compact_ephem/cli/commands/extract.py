"""`compact-ephem extract`."""

from typing import Any

import click

from ..output import json_option, print_json
from ..reports import print_report, report_document


@click.command("extract")
@click.argument("file")
@click.option("-o", "--output", metavar="OUT", required=True, help="A .ceph or .parquet file.")
@click.option("--bodies", metavar="LIST", help="Names or ids, with commas. Their centres come too.")
@click.option("--start", metavar="DATE", help="A Julian date or an ISO date, in TDB.")
@click.option("--stop", metavar="DATE", help="Likewise.")
@json_option
def command(file: str, output: str, as_json: bool, **options: Any) -> None:
    """Copy some tracks or a shorter span, without loss.

    A series cannot be cut: it keeps its size. For the smallest file of a short span, use compile.
    """
    from ...interop.excerpts import extract

    report = extract(file, output, **options)
    if as_json:
        print_json(report_document(report))
    else:
        print_report(report)
