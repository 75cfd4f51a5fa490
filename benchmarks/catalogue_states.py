"""Opening a catalogue and taking one state of each body, beside spicekit on the kernel that it came from."""

from pathlib import Path
from statistics import median

import compact_ephem as ce

from .catalogue import FIRST_ID, TOLERANCE_KM, write_kernel
from .files import FOLDER
from .measure import in_new_process, publish, table

BODIES, PROCESSES, REPEATS = 1000, 11, 4
# Each way opens its file anew. Its package is imported before the clock starts.
WAYS = {
    "spicekit": (
        "from spicekit import NaifSpk",
        "kernel = NaifSpk(KERNEL); [kernel.state(code, 10, 3e8) for code in codes]",
    ),
    "one group": (
        "from compact_ephem import open",
        "open(FILE).group(codes, 10).state(2451545.0, 3e8 / 86400)",
    ),
    "a body at a time": (
        "from compact_ephem import open",
        "eph = open(FILE); [eph.body(code, 10).state(2451545.0, 3e8 / 86400) for code in codes]",
    ),
}
TIMING = """
import time, numpy
{imports}
KERNEL, FILE, codes = {kernel!r}, {file!r}, range({first}, {first} + {bodies})
def work():
    {work}
for _ in range({repeats}):
    began = time.process_time()
    work()
    print(time.process_time() - began)
"""


def catalogue_files() -> tuple[Path, Path]:
    FOLDER.mkdir(parents=True, exist_ok=True)
    kernel, file = FOLDER / "catalogue.bsp", FOLDER / "catalogue.ceph"
    if not file.exists():
        kernel.unlink(missing_ok=True)
        write_kernel(kernel, BODIES)
        ce.compile(kernel, file, TOLERANCE_KM)
    return kernel, file


def main() -> None:
    kernel, file = catalogue_files()
    given = {
        "kernel": str(kernel),
        "file": str(file),
        "first": FIRST_ID,
        "bodies": BODIES,
        "repeats": REPEATS,
    }
    runs: dict[str, list[tuple[float, float]]] = {name: [] for name in WAYS}
    for _ in range(PROCESSES):
        for name, (imports, work) in WAYS.items():
            output = in_new_process(TIMING.format(imports=imports, work=work, **given)).output
            first, *later = map(float, output.split())
            runs[name].append((first, min(later)))
    seconds = {name: [median(column) for column in zip(*own, strict=True)] for name, own in runs.items()}
    rows = [
        [name]
        + [
            f"{1e3 * own:.1f} ms" + f", **{own / peer:.0f}**" * (name != "spicekit")
            for own, peer in zip(times, seconds["spicekit"], strict=True)
        ]
        for name, times in seconds.items()
    ]
    publish("catalogue-states", table(["Open, and one state of each", "In a new process", "Again"], rows))


if __name__ == "__main__":
    main()
