"""`compact-ephem convert`."""

import click


@click.command("convert")
@click.argument("file", metavar="IN")
@click.argument("output", metavar="OUT")
def command(file: str, output: str) -> None:
    """Copy a compiled file between .ceph and .parquet, without loss."""
    from ...compiler.store import convert

    convert(file, output)
