"""Fuzz the parsers under AddressSanitizer and UBSan, after `python -m fuzz.build`."""

import argparse
import os
import re
import resource
import subprocess
import sys
import tempfile
from pathlib import Path

import atheris

from .build import BUILD, ROOT

NAMES = ("c", "ceph", "parquet", "spk", "horizons", "oem", "tables")
_LIMITS = ["-max_len=32768", "-rss_limit_mb=4096", "-malloc_limit_mb=2049", "-timeout=600"]

# libFuzzer looks for a custom mutator as it is loaded, and silently does without one that comes later.
_PRELOADED = (
    Path(atheris.path()) / "asan_with_fuzzer.so",
    *Path(atheris.__file__).parent.glob("custom_mutator.*.so"),
)


def _engine(name: str, arguments: list[str], log: object = None) -> int:
    for folder in (BUILD / "corpus" / name, BUILD / "findings"):
        folder.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory() as scratch:
        environment = os.environ | {
            "LD_PRELOAD": " ".join(map(str, _PRELOADED)),
            # Python frees little at exit, so leaks cannot be told.
            "ASAN_OPTIONS": "detect_leaks=0:malloc_context_size=2:quarantine_size_mb=32:redzone=128",
            "ARROW_DEFAULT_MEMORY_POOL": "system",
            "OPENBLAS_NUM_THREADS": "1",
            "TMPDIR": scratch,
        }
        command = [sys.executable, "-m", "fuzz.engine", name, *_LIMITS, *arguments]
        return subprocess.run(command, cwd=ROOT, env=environment, stdout=log, stderr=log).returncode


def _cpu_seconds() -> float:
    return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])


def fuzz(name: str, seconds: int) -> bool:
    """Prints a row of the table in README.md, and gives whether nothing was found."""
    path, before = BUILD / f"{name}.log", _cpu_seconds()
    arguments = [f"-max_total_time={seconds}", "-print_final_stats=1", "-report_slow_units=600"]
    with path.open("w") as log:
        places = [f"-artifact_prefix={BUILD}/findings/{name}-", str(BUILD / "corpus" / name)]
        failed = _engine(name, arguments + places, log)
    text = path.read_text(errors="replace")
    failed = failed or "found LLVMFuzzerCustomMutator" not in text
    runs, edges = (
        [0, *re.findall(pattern, text)][-1] for pattern in (r"executed_units: (\d+)", r"cov: (\d+)")
    )
    outcome = f"see {path}" if failed else "none"
    print(
        f"| `{name}` | {_cpu_seconds() - before:.0f} | {int(runs):,} | {int(edges):,} | {outcome} |",
        flush=True,
    )
    return not failed


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("targets", nargs="*", metavar="TARGET", help=f"of {', '.join(NAMES)}; by default all")
    parser.add_argument("--seconds", type=int, default=600, help="for each target, by the clock")
    parser.add_argument("--replay", type=Path, help="run this one file, such as a finding")
    options = parser.parse_args()
    if unknown := set(options.targets) - set(NAMES):
        parser.error(f"there is no target {unknown.pop()}")
    names = options.targets or NAMES
    if options.replay:
        return max(abs(_engine(name, [str(options.replay.resolve())])) for name in names)
    print("| Target | CPU, s | Inputs | Branches reached | Findings |\n| --- | --- | --- | --- | --- |")
    clean = [fuzz(name, options.seconds) for name in names]
    return 0 if all(clean) else 1


if __name__ == "__main__":
    sys.exit(main())
