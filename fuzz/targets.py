"""The seven targets: where each starts, how it is mutated, and what reads it."""

import ctypes
import signal
import warnings
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path
from random import Random

from . import checks, mutators, seeds, sweeps
from .mutators import Scramble

SLOWEST_INPUT = 10  # seconds of CPU
_TABLE_OPTIONS = (
    {},
    {"body": "-5", "center": "earth", "units": "km,km/s", "frame": "icrf", "time_scale": "utc"},
    {
        "body": "-5",
        "center": "sun",
        "units": "au/day",
        "frame": "tod",
        "time_scale": "tt",
        "time_format": "jd",
    },
    {"signal": ["z=2*exp(i*3)", "w=unwrap(3)"], "decimal": ","},
)


def _too_slow(*_: object) -> None:
    raise RuntimeError(f"one input took over {SLOWEST_INPUT} s of CPU")


@dataclass
class Target:
    make_seeds: Callable[[], list[bytes]]
    mutator: Callable[[bytes, Random, Scramble], bytes]
    check: Callable[[bytes], int]
    blind_share: float  # of the mutations, which ignore structure and checksums
    sweep: Callable[[bytes], Iterable[bytes]] = lambda seed: ()

    @cached_property
    def seeds(self) -> list[bytes]:
        return self.make_seeds()

    def mutate(self, data: bytes, random: Random, scramble: Scramble) -> bytes:
        if random.random() > self.blind_share:
            for parent in (data, random.choice(self.seeds)):
                with suppress(ValueError):
                    return self.mutator(parent, random, scramble)
        return scramble(data)

    def run(self, data: bytes) -> int:
        """Raises on a finding. NumPy's warnings of overflow count as such, and so does slowness."""
        signal.signal(signal.SIGPROF, _too_slow)
        signal.setitimer(signal.ITIMER_PROF, SLOWEST_INPUT)
        try:
            with warnings.catch_warnings(action="error"):
                return self.check(data)
        finally:
            signal.setitimer(signal.ITIMER_PROF, 0)


def targets(c_library: ctypes.CDLL, folder: Path) -> dict[str, Target]:
    """`folder` takes the inputs of readers that need a path."""
    source = partial(checks.source, path=folder / "input")

    def kernel(data: bytes) -> int:
        return checks.container(data) + source(data + seeds.LATER_SEGMENTS * (len(data) % 8 == 0))

    def table(data: bytes) -> int:
        """With the first options that suit it, tried in an order of its own."""
        shuffled = Random(data).sample(_TABLE_OPTIONS, len(_TABLE_OPTIONS))
        return next(filter(None, (source(data, **options) for options in shuffled)), 0)

    ceph_seeds = partial(seeds.conformance, "ceph")
    return {
        "c": Target(
            ceph_seeds, mutators.ceph, partial(checks.c_reader, library=c_library), 0.02, sweeps.ceph
        ),
        "ceph": Target(
            ceph_seeds, mutators.ceph, partial(checks.both_readers, library=c_library), 0.02, sweeps.ceph
        ),
        "parquet": Target(partial(seeds.conformance, "parquet"), mutators.parquet, checks.container, 0.4),
        "spk": Target(seeds.kernels, mutators.spk, kernel, 0.2, sweeps.spk),
        "horizons": Target(seeds.horizons, mutators.text, source, 0.5),
        "oem": Target(seeds.oems, mutators.text, source, 0.5),
        "tables": Target(seeds.tables, mutators.text, table, 0.5),
    }
