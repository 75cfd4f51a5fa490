"""`compact-ephem info`."""

from dataclasses import asdict

import click

from ...compiler.report import file_report
from ...container.recognise import open_archive
from ...runtime.ephemeris import open
from ..output import json_option, print_json, printable
from ..reports import all_option, print_report, report_document
from ..series_tables import print_terms


@click.command("info")
@click.argument("file")
@click.option("--comments", is_flag=True, help="Also print the sources' comments.")
@click.option("--terms", metavar="NAME", help="List the terms of this signal or body instead.")
@all_option
@json_option
def command(file: str, comments: bool, terms: str | None, list_all: bool, as_json: bool) -> None:
    """List what a .ceph, Parquet or SPK file holds, and where it came from."""
    if terms is not None:
        with open(file) as ephemeris:
            print_terms(ephemeris.terms(terms), as_json)
        return
    with open_archive(file) as archive:
        report, provenance = file_report(archive), archive.provenance()
    if as_json:
        document = report_document(report)
        del document["skipped"], document["seconds"]
        print_json(document | {"container": archive.kind, "provenance": asdict(provenance)})
        return
    print_report(report, list_all)
    lines = [
        f"source: {source.name}, SHA-256 {source.sha256}" for source in provenance.sources if source.sha256
    ]
    if provenance.options:
        lines.append("options: " + ", ".join(f"{name}={value}" for name, value in provenance.options.items()))
    for line in lines + [source.comments for source in provenance.sources if comments]:
        click.echo(printable(line))
