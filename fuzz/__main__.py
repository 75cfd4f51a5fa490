"""Fuzz the parsers, after `python -m fuzz.build`."""

import argparse
import math
import os
import platform
import re
import resource
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path
from random import Random
from typing import IO

import atheris

from . import engine, guides, quick
from .build import BUILD, C_FUZZER, MAX_BYTES, MAX_MEMORY_MB, ROOT

NAMES = ("c", *guides.NAMES)
_OPTIONS = [
    f"-max_len={MAX_BYTES}",
    f"-rss_limit_mb={MAX_MEMORY_MB}",
    "-malloc_limit_mb=2049",
    "-entropic_scale_per_exec_time=1",
]
# With the default, libFuzzer spends two fifths of the native target's time in its list of rare features.
_OPTIONS += ["-entropic_feature_frequency_threshold=8"]
_MUTANTS_OF_A_SEED = 60
# After the corpus, the thorough phase gets these shares of the quick one's inputs and seconds.
_THOROUGH_INPUTS, _THOROUGH_SECONDS = 0.001, 0.2
_COLUMNS = ("Target", "Inputs", "Accepted", "Checked", "Thorough", "CPU, s", "Inputs a second", "Branches")
# Python frees little at exit, so leaks cannot be told. An abort tells the quick phase's crash from its end.
_PYTHON_ASAN_OPTIONS = (
    "abort_on_error=1:detect_leaks=0:malloc_context_size=2:quarantine_size_mb=32:redzone=128"
)

# libFuzzer looks for a custom mutator as it is loaded, and silently does without one that comes later.
_PRELOADED = (
    Path(atheris.path()) / "asan_with_fuzzer.so",
    *Path(atheris.__file__).parent.glob("custom_mutator.*.so"),
)
_SANITIZED_PYTHON = {
    "LD_PRELOAD": " ".join(map(str, _PRELOADED)),
    "ASAN_OPTIONS": _PYTHON_ASAN_OPTIONS,
    "UBSAN_OPTIONS": "abort_on_error=1",
}


def _write_c_seeds() -> None:
    """The native target keeps the size of each field, so those of other sizes have to be among its seeds."""
    from .mutators import scrambled
    from .targets import targets

    random, target = Random(0), targets(None, BUILD)["c"]
    for number, seed in enumerate(target.seeds):
        mutants = (
            target.mutate(seed, random, partial(scrambled, random=random)) for _ in range(_MUTANTS_OF_A_SEED)
        )
        for variant, data in enumerate([seed, *target.sweep(seed), *mutants]):
            (BUILD / "corpus" / "c" / f"seed-{number}-{variant}").write_bytes(data)


def _run(command: list[str], environment: dict[str, str], log: IO[str] | None) -> int:
    with tempfile.TemporaryDirectory(dir="/dev/shm") as scratch:
        common = {"ARROW_DEFAULT_MEMORY_POOL": "system", "OPENBLAS_NUM_THREADS": "1", "TMPDIR": scratch}
        environment = os.environ | common | environment
        return subprocess.run(command, cwd=ROOT, env=environment, stdout=log, stderr=log).returncode


def _engine(name: str, arguments: list[str], log: IO[str] | None = None) -> int:
    environment = {}
    if name == "c":
        command = [str(C_FUZZER), "-timeout=30"]
        environment["ASAN_OPTIONS"] = "malloc_context_size=2:quarantine_size_mb=8"
    else:  # which limits an input's CPU time itself
        command = [sys.executable, "-m", "fuzz.engine", name, "-timeout=600", "-detect_leaks=0"]
    if name in engine.SANITIZED:
        environment = _SANITIZED_PYTHON
    return _run([*command, *_OPTIONS, *arguments], environment, log)


def _quick_phase(name: str, seconds: int, inputs: int, log: IO[str]) -> int:
    command = [sys.executable, "-m", "fuzz.quick", name, str(inputs), str(seconds)]
    environment = {}
    if name in quick.SANITIZED:  # without libFuzzer, whose record of each comparison would take half the time
        runtime = f"-print-file-name=libclang_rt.asan-{platform.machine()}.so"
        preloaded = subprocess.check_output(["clang", runtime], text=True).strip()
        environment = _SANITIZED_PYTHON | {"LD_PRELOAD": preloaded}
    status = _run(command, environment, log)
    if status < 0:
        latest = (BUILD / f"{name}.latest").read_bytes()
        path = BUILD / "findings" / f"{name}-signal-{-status}"
        path.write_bytes(latest[4 : 4 + int.from_bytes(latest[:4], "little")])
        print(f"finding: {path}", file=log, flush=True)
    return status


def _thorough_phase(name: str, seconds: int, inputs: int, log: IO[str]) -> int:
    corpus = BUILD / "corpus" / name
    if name != "c":
        seconds = math.ceil(seconds * _THOROUGH_SECONDS)
        inputs = len(list(corpus.iterdir())) + math.ceil(inputs * _THOROUGH_INPUTS)
    limits = [f"-max_total_time={seconds}", f"-runs={inputs}", "-report_slow_units=600"]
    places = [f"-artifact_prefix={BUILD}/findings/{name}-", str(corpus)]
    return _engine(name, [*limits, "-print_final_stats=1", *places], log)


def _cpu_seconds() -> float:
    return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])


def fuzz(name: str, seconds: int, inputs: int) -> bool:
    """Prints a row of the table in README.md, and gives whether nothing was found."""
    if name == "c" and not any((BUILD / "corpus" / name).iterdir()):
        _write_c_seeds()
    path, before = BUILD / f"{name}.log", _cpu_seconds()
    with path.open("w") as log:
        failed = name != "c" and _quick_phase(name, seconds, inputs, log)
        failed = _thorough_phase(name, seconds, inputs, log) or failed
    text = path.read_text(errors="replace")
    failed = failed or "found LLVMFuzzerCustomMutator" not in text
    parsed, accepted, checked, thorough, edges = (
        int([0, *re.findall(rf"{word}: (\d+)", text)][-1])
        for word in ("inputs", "accepted", "checked", "executed_units", "cov")
    )
    outcome = f"see {path}" if failed else "none"
    runs, cpu_seconds = parsed or thorough, _cpu_seconds() - before
    counts = (runs, accepted, checked, thorough, cpu_seconds, runs / cpu_seconds, edges)
    figures = (f"{count:,.0f}" if count else "" for count in counts)
    print(f"| `{name}` | {' | '.join(figures)} | {outcome} |", flush=True)
    return not failed


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("targets", nargs="*", metavar="TARGET", help=f"of {', '.join(NAMES)}; by default all")
    parser.add_argument("--seconds", type=int, default=600, help="for each target, roughly")
    parser.add_argument("--inputs", type=int, default=10**9, help="stop a target sooner, after so many")
    parser.add_argument("--replay", type=Path, help="run this one file, such as a finding")
    options = parser.parse_args()
    if unknown := set(options.targets) - set(NAMES):
        parser.error(f"there is no target {unknown.pop()}")
    names = options.targets or NAMES
    for folder in (BUILD / "findings", *(BUILD / "corpus" / name for name in names)):
        folder.mkdir(parents=True, exist_ok=True)
    if options.replay:
        return max(abs(_engine(name, [str(options.replay.resolve())])) for name in names)
    print(f"| {' | '.join(_COLUMNS)} | Findings |\n" + "| --- " * (len(_COLUMNS) + 1) + "|")
    clean = [fuzz(name, options.seconds, options.inputs) for name in names]
    return 0 if all(clean) else 1


if __name__ == "__main__":
    sys.exit(main())
