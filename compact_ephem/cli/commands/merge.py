"""`compact-ephem merge`."""

import click

from ..output import json_option, print_json
from ..reports import print_report, report_document


@click.command("merge")
@click.argument("files", metavar="FILE...", nargs=-1, required=True)
@click.option("-o", "--output", metavar="OUT", required=True, help="A .ceph or .parquet file.")
@json_option
def command(files: tuple[str, ...], output: str, as_json: bool) -> None:
    """Join compiled files, without loss. Where they overlap, the later wins."""
    from ...interop.excerpts import merge

    report = merge(files, output)
    if as_json:
        print_json(report_document(report))
    else:
        print_report(report)
