"""`compact-ephem oort`."""

import math
from typing import Any

import click

from ...model.errors import InputError
from ..output import json_option, print_json, print_table, progress_bar

_MOST_TIMES = 10**6  # in one range; a batch holds them all for 64 comets


def _times(text: str) -> list[float]:
    """The years of a list such as "1e6,2e6:1e7:2e6"."""
    times: list[float] = []
    for item in text.split(","):
        try:
            numbers = [float(part) for part in item.split(":")]
        except ValueError:
            numbers = []
        if len(numbers) not in (1, 3):
            raise InputError(f"--times takes years, or FIRST:LAST:STEP, between commas; not {item!r}")
        if len(numbers) == 3:
            first, last, step = numbers
            steps = (last - first) / step if step else -1
            if not 0 <= steps <= _MOST_TIMES or math.isinf(step):
                raise InputError(
                    f"--times {item}: STEP must lead from FIRST to LAST, in {_MOST_TIMES:,} steps at most"
                )
            # LAST is included if only rounding keeps it off the grid.
            numbers = [first + step * count for count in range(int(steps + 1e-9) + 1)]
        times += numbers
    return times


@click.command("oort")
@click.argument("table", required=False)
@click.option("-o", "--output", metavar="OUT", required=True, help="A .parquet file.")
@click.option(
    "--sample", type=int, metavar="N", help="Draw N comets as Breiter et al. did, instead of a TABLE."
)
@click.option("--seed", type=int, help="Of the sample.  [default: 0]")
@click.option("--until", "t", type=float, metavar="YEARS", help="When to stop, in years from J2000.")
@click.option("--periods", type=float, help="Or stop each comet after so many of its first period.")
@click.option(
    "--times", metavar="LIST", help="Or write a row at each of these years: 1e6,1e7 or FIRST:LAST:STEP."
)
@click.option("--stop-q", type=float, metavar="AU", help="LARKS: stop a comet at a perihelion under this.")
@click.option("--stop-r", type=float, metavar="AU", help="LARKS: stop a comet that escapes to this distance.")
@click.option("--least-q", is_flag=True, help="LARKS: add the least perihelion reached, and its time.")
@click.option("--frame", metavar="FRAME", help="Of the table and the output: galactic, ecliptic or icrf.")
@click.option("--encoding", metavar="NAME", help="The code page of a table that is not in Unicode.")
@click.option("--method", type=click.Choice(["larks", "lpv2", "auto"]), default="larks", show_default=True)
@click.option("--q-error", type=float, help="auto: the error of q, over its first value.  [default: 0.01]")
@click.option("--steps", type=float, help="Steps in a period.  [default: 20 for LARKS, 1 for LPV2]")
@click.option("--scheme", metavar="NAME", help="LARKS: sbab1 to 4, or sbabc1 to 4.  [default: sbabc3]")
@click.option("--order", type=int, help="LPV2: 2, 4 or 6.  [default: 2]")
@click.option("--max-steps", type=int, help="Flag a comet that needs more.  [default: 100000000]")
@click.option("--indicators", is_flag=True, help="Add the Lyapunov exponent and MEGNO.")
@click.option("--g2", type=float, help="The radial tide, in 1/yr².  [default: 7.0706e-16]")
@click.option("--g3", type=float, help="The vertical tide, in 1/yr².  [default: 5.653e-15]")
@click.option("--omega", type=float, help="The Galaxy's rotation, in rad/yr.  [default: −√g2]")
@click.option("--mu", type=float, help="The Sun's GM, in au³/yr².  [default: 4π²]")
@click.option("--threads", type=int, help="[default: every core]")
@click.option("--scheduler", metavar="ADDRESS", help="Run on the Dask cluster whose scheduler is there.")
@json_option
def command(
    table: str | None,
    sample: int | None,
    seed: int | None,
    scheduler: str | None,
    as_json: bool,
    **options: Any,
) -> None:
    """Propagate comets under the Galactic tide. Run it again to resume after an interruption.

    TABLE is JPL's ELEMENTS.COMET, or CSV or Parquet with the columns x, y, z, vx, vy, vz; or a or q, e,
    i, node, peri, and mean_anomaly or t_perihelion. It may have name and t. Units are au, degrees, and
    years from J2000.
    """
    from ... import oort
    from ...compiler.executors import dask_client
    from ...container.system import core_count
    from ...integrators.stepping import EVENTS, FAILURES

    if (table is None) == (sample is None) or (sample is None and seed is not None):
        raise InputError("give either a TABLE, or --sample N with any --seed")
    if sum(options[name] is not None for name in ("t", "periods", "times")) != 1:
        raise InputError("give one of --until and --periods, or else --times")
    if options["times"] is not None:
        options["times"] = _times(options["times"])
    options = {name: value for name, value in options.items() if value is not None}
    tide = oort.Tide(**{name: options.pop(name) for name in ("g2", "g3", "omega", "mu") if name in options})
    options.setdefault("threads", core_count())
    comets = table if sample is None else oort.Sample(sample, seed or 0)
    with dask_client(scheduler) as executor, progress_bar("propagating") as progress:
        summary = oort.propagate(comets, tide=tide, executor=executor, progress=progress, **options)
    if as_json:
        print_json(summary._asdict())
        return
    counts = {f"by {name.upper()}": count for name, count in summary.methods.items()}
    for outcome, names in (("stopped", EVENTS), ("failed", FAILURES)):
        counts |= {f"{outcome}: {name}": count for name, count in summary.statuses.items() if name in names}
    counts |= {"resumed": summary.resumed} if summary.resumed else {}
    rows = {"all": summary.comets, **counts}
    print_table((summary.path, "comets"), ((name, f"{count:,}") for name, count in rows.items()))
