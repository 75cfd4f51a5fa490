"""The targets: where each starts, how it is mutated, and what reads it."""

import ctypes
import signal
import warnings
import zlib
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path
from random import Random

from erfa import ErfaWarning

from compact_ephem.sources.recognise import _reader

from . import checks, guides, mutators, seeds, sweeps
from .build import SLOWEST_INPUT
from .mutators import Scramble

_OEM_OPTIONS = ({}, {"body": "-5", "frame": "eme2000", "frame_bias": True})
_STK_OPTIONS = ({}, {"center": "earth", "epoch": "2016-12-31T22:00:00"})
_SP3_OPTIONS = ({}, {"frame": "itrf", "time_scale": "utc"})
_REPORT_OPTIONS = (
    {},
    {"body": "-5", "center": "earth", "frame": "icrf"},
    {"epoch": "2016-12-31", "time_scale": "utc"},
)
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


@contextmanager
def strictly() -> Iterator[None]:
    """Makes an exception of the timer's signal, and of any warning but the package's own to its user."""
    signal.signal(signal.SIGPROF, _too_slow)
    try:
        with warnings.catch_warnings(action="error"):
            warnings.simplefilter("ignore", UserWarning)
            warnings.simplefilter("error", ErfaWarning)
            yield
    finally:
        signal.setitimer(signal.ITIMER_PROF, 0)


@dataclass
class Target:
    """`parse` is the reader alone, with `shortcuts` taken. `check` goes on to the states."""

    make_seeds: Callable[[], list[bytes]]
    mutator: Callable[[bytes, Random, Scramble], bytes]
    parse: Callable[[bytes], int]
    check: Callable[[bytes], int]
    blind_share: float  # of the mutations, which ignore structure and checksums
    sweep: Callable[[bytes], Iterable[bytes]] = lambda seed: ()
    repeats: float = (
        0.0  # the chance of one more mutation, where a mutant is as quick to mutate as its parent
    )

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
        """Raises on a finding."""
        with strictly():
            signal.setitimer(signal.ITIMER_PROF, SLOWEST_INPUT)
            return self.check(data)


def _text_target(
    name: str, make_seeds: Callable[[], list[bytes]], kind: str, path: Path, options: Sequence[dict] = ({},)
) -> Target:
    read = _reader(kind)

    def chosen(data: bytes) -> dict:
        """The first options, which are none, are chosen three times as often as each of the others."""
        return options[max(0, zlib.crc32(data) % (len(options) + 2) - 2)]

    def parse(data: bytes) -> int:
        return checks.text_parser(data, read, **chosen(data))

    def check(data: bytes) -> int:
        """With the first options that suit it."""
        ordered = sorted(options, key=lambda own: own is not chosen(data))
        return next(filter(None, (checks.source(data, path, **own) for own in ordered)), 0)

    def mutate(data: bytes, random: Random, scramble: Scramble) -> bytes:
        return mutators.text(data, random, scramble, guides.vocabulary(name))

    return Target(make_seeds, mutate, parse, check, 0.3, repeats=0.4)


def targets(c_library: ctypes.CDLL | None, folder: Path) -> dict[str, Target]:
    """`folder` takes the inputs of readers that need a path."""
    path, parse = folder / "input", checks.container_parser
    c_reader, both_readers = (
        partial(check, library=c_library) for check in (checks.c_reader, checks.both_readers)
    )

    def kernel(data: bytes) -> int:
        return checks.container(data) + checks.source(
            data + seeds.LATER_SEGMENTS * (len(data) % 8 == 0), path
        )

    return {
        "c": Target(seeds.cephs, mutators.ceph, c_reader, c_reader, 0.02, sweeps.ceph),
        "ceph": Target(seeds.cephs, mutators.ceph, parse, both_readers, 0.02, sweeps.ceph),
        "parquet": Target(seeds.parquets, mutators.parquet, parse, checks.container, 0.2),
        "spk": Target(seeds.kernels, mutators.spk, parse, kernel, 0.05, sweeps.spk, repeats=0.4),
        "horizons": _text_target("horizons", partial(seeds.long_and_short, seeds.horizons), "horizons", path),
        "oem": _text_target("oem", partial(seeds.long_and_short, seeds.oems), "oem", path, _OEM_OPTIONS),
        "tables": _text_target(
            "tables", partial(seeds.long_and_short, seeds.tables), "table", path, _TABLE_OPTIONS
        ),
        "gmat": _text_target(
            "gmat", partial(seeds.long_and_short, seeds.reports), "table", path, _REPORT_OPTIONS
        ),
        "stk": _text_target(
            "stk", partial(seeds.long_and_short, seeds.stk_ephemerides), "stk", path, _STK_OPTIONS
        ),
        "sp3": _text_target("sp3", seeds.sp3_orbits, "sp3", path, _SP3_OPTIONS),
    }
