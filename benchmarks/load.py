"""Start-up, files of many bodies, batches ten times the usual size, and Ctrl-C."""

import compileall
import signal
import subprocess
import sys
import time
from functools import partial
from pathlib import Path

import numpy as np

import compact_ephem as ce
from compact_ephem.container.recognise import write_catalog
from compact_ephem.model.layers import GranuleLayer
from compact_ephem.model.tracks import BodyLabel, Catalog, Segment, Track

from .files import FOLDER, de440_files
from .measure import best_seconds, de440_path, in_new_process, publish, table

J2000 = 2451545.0
FIRST_STATE = """
import time
started = time.perf_counter()
import numpy
began = time.perf_counter()
import compact_ephem as ce
ce.open({file!r}).body("moon", 3).state(2451545.0)
print(began - started, time.perf_counter() - began)
"""
BATCH = """
import time, numpy as np, compact_ephem as ce
moon = ce.open({file!r}).body(301, 3)
jd = np.random.default_rng(0).uniform(*moon.span, {epochs})
began = time.perf_counter()
moon.state(jd)
print(time.perf_counter() - began)
"""
INTERRUPTED = """
import signal, numpy as np, compact_ephem as ce
signal.signal(signal.SIGINT, signal.default_int_handler)  # a shell's background job starts with it ignored
kernel, out = {kernel!r}, {out!r}
random = np.random.default_rng(0)
{setup}
print(flush=True)
while True:
    {call}
"""
# What is prepared, and the call that is stopped.
LONG_CALLS = {
    "`state`, cold": ("jd = random.uniform(2.3e6, 2.68e6, 10**7)", "ce.builtin().body(301, 1).state(jd)"),
    "`compile`, granules": ("ce.compile", "ce.compile(kernel, out + '.ceph', '1m', method='chebyshev')"),
    "`compile`, auto": ("ce.compile", "ce.compile(kernel, out + '.ceph', '1m')"),
    "`validate`": ("ce.validate", "ce.validate('de440', kernel)"),
    "`export`": ("ce.export", "ce.export('de440', out + '.bsp')"),
    "`naff`": ("ce.naff; t = np.arange(1e6); y = random.normal(size=len(t))", "ce.naff(t, y, terms=50)"),
    "`fit_poisson`": (
        "ce.fit_poisson; t = np.arange(2e5); y = np.sin(t / 9 + 5 * np.sin(t / 99) + 5 * np.sin(t / 977))",
        "ce.fit_poisson(t, y, terms=500, degree=3)",
    ),
    "`oort.propagate`": (
        "ce.oort; states = [1e4, 0, 0, 0, 0.02, 0.02] * random.uniform(0.9, 1.1, (10**5, 6))",
        "ce.oort.propagate(states, 1e10, method='larks')",
    ),
}
INTERRUPT_AFTER_SECONDS = (0.7, 2.3, 4.9)


def start_up(files: dict[str, str]) -> str:
    compileall.compile_dir(Path(ce.__file__).parent, quiet=1)  # as installing does
    rows = []
    for name, file in files.items():
        runs = [in_new_process(FIRST_STATE.format(file=file)).output.split() for _ in range(11)]
        rows.append(
            [name, *(f"{seconds * 1e3:.0f} ms" for seconds in np.median(np.array(runs, float), axis=0))]
        )
    return table(["File", "Importing NumPy", "Then import, open and first state"], rows)


def many_bodies() -> str:
    units = np.random.default_rng(0).integers(-1000, 1000, (20, 3, 14))
    segment = Segment(-1e6, 1e6, (GranuleLayer(-1e6, 1e6, 1e-3, units),), 0)
    calls = {}
    for count in (10, 10_000):
        path = FOLDER / f"{count}-bodies.ceph"
        write_catalog(path, Catalog(tuple(Track(BodyLabel(-1 - i), (segment,)) for i in range(count))))
        calls[f"{count:,}"] = partial(lambda file: ce.open(file).body(-7).state(J2000), path)
    rows = ([name, f"{seconds * 1e3:.2f} ms"] for name, seconds in best_seconds(calls, rounds=100).items())
    return table(["Bodies in the file", "Open and one state"], rows)


def batches(file: str) -> str:
    rows = []
    for epochs in (10**6, 10**7, 10**8):
        run = in_new_process(BATCH.format(file=file, epochs=epochs))
        beyond = run.peak_megabytes - 56 * epochs / 1e6
        rows.append([f"{epochs:,}", f"{float(run.output):.2f} s", f"{beyond:.0f} MB"])
    return table(["Random epochs, cold", "Time", "Peak memory beyond dates and result"], rows)


def seconds_to_stop(setup: str, call: str, delay: float) -> float:
    """From the signal to the end of the process, so threads that linger count too."""
    code = INTERRUPTED.format(kernel=de440_path(), out=str(FOLDER / "stopped"), setup=setup, call=call)
    with subprocess.Popen(
        [sys.executable, "-c", code], stdout=subprocess.PIPE, stderr=subprocess.PIPE
    ) as child:
        assert child.stdout is not None
        child.stdout.readline()
        time.sleep(delay)
        began = time.perf_counter()
        child.send_signal(signal.SIGINT)
        try:
            errors = child.communicate(timeout=60)[1].decode()
        finally:
            child.kill()
    assert errors.rstrip().endswith("KeyboardInterrupt"), errors
    return time.perf_counter() - began


def interrupts() -> str:
    rows = (
        [name, f"{max(seconds_to_stop(*call, delay) for delay in INTERRUPT_AFTER_SECONDS):.2f} s"]
        for name, call in LONG_CALLS.items()
    )
    return table(["Call", "From Ctrl-C to exit, worst of three"], rows)


def main() -> None:
    files = de440_files()
    publish("start-up", start_up(files))
    publish("bodies", many_bodies())
    publish("batches", batches(files["granules"]))
    publish("interrupts", interrupts())


if __name__ == "__main__":
    main()
