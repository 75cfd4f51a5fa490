"""Builds the native code that the parsers reach, under AddressSanitizer and UBSan, in build/fuzz.

`FUZZ_CC` names the compiler, such as "ccache clang". With the argument `c`, only the C reader is built.
"""

import os
import subprocess
import sys
import sysconfig
from pathlib import Path
from types import ModuleType

ROOT = Path(__file__).resolve().parents[1]
BUILD = ROOT / "build" / "fuzz"
NATIVE = BUILD / "compact_ephem" / "_native"
C_READER = BUILD / "libceph.so"
PLAIN_C_READER = BUILD / "libceph-plain.so"  # for the quick phase: `c` has sanitizers enough
C_FUZZER = BUILD / "c_reader"
MAX_BYTES, MAX_MEMORY_MB = 32768, 4096  # of an input, and of a run
SLOWEST_INPUT = 10  # seconds of CPU

_COMPILER = os.environ.get("FUZZ_CC", "clang")
_EXTENSIONS = ("chain", "codec", "pieces", "series")
# Python's own flags include -fwrapv, which would hide the overflow of signed integers.
_FLAGS = [
    "-O1",
    "-g1",
    "-fno-wrapv",
    "-fsanitize=address,undefined,fuzzer-no-link",
    "-fno-sanitize-recover=all",
    # With the kernels' forced inlining and unrolling, one instrumented file takes over eight minutes.
    *("-Dalways_inline=unused", "-D_Pragma(x)=", "-Wno-builtin-macro-redefined", "-fno-inline-functions"),
    "-Wno-psabi",
]
# To tell libFuzzer of each comparison takes most of the time of a loop. Only these files compare a file's
# bytes with values that it could learn.
_COMPARING = ("ceph_bytes", "ceph_tracks")


def use_sanitized_extensions() -> None:
    """Before the package is imported. Those that no parser calls stay as they were built in place."""
    package = sys.modules["compact_ephem._native"] = ModuleType("compact_ephem._native")
    package.__path__ = [str(NATIVE), str(ROOT / "compact_ephem" / "_native")]


def _headers(source: str, folders: list[str]) -> list[str]:
    """Those that a source includes. A sanitized build is too slow to repeat for any other."""
    rule = subprocess.check_output(
        ["clang", "-MM", *(f"-I{folder}" for folder in folders), source], text=True
    )
    return [word for word in rule.split() if word.startswith(("cython_ext/", "formats/c/"))]


def _build_extensions() -> None:
    os.environ.update(COMPACT_EPHEM_CHECK_BOUNDS="1", CC=_COMPILER, LDSHARED="clang -shared")
    from setuptools import setup

    from setup import extensions

    modules = [module for name in _EXTENSIONS for module in extensions(name)]
    for module in modules:
        # Cython's vector call of a constructor adds 0 to a null pointer, at which UBSan stops.
        module.extra_compile_args += [*_FLAGS, "-DCYTHON_VECTORCALL_TPNEW=0"]
        module.depends = _headers(module.sources[0], [*module.include_dirs, sysconfig.get_path("include")])
    setup(
        ext_modules=modules, script_args=["-q", "build_ext", "-b", str(BUILD), "-t", str(BUILD / "objects")]
    )


def _object(source: Path) -> Path:
    """Compiled anew unless it is newer than the source and its headers."""
    built = BUILD / "objects" / f"{source.stem}.o"
    inputs = [source, *map(Path, _headers(str(source), ["formats/c"]))]
    if not built.exists() or built.stat().st_mtime < max(path.stat().st_mtime for path in inputs):
        built.parent.mkdir(parents=True, exist_ok=True)
        flags = [*_FLAGS, *["-fno-sanitize-coverage=trace-cmp"] * (source.stem not in _COMPARING)]
        flags += ["-include", "fuzz/weak_checksum.h"] * (source.stem == "ceph_bytes")
        command = [*_COMPILER.split(), "-std=c99", *flags, "-fPIC", "-Iformats/c", "-c", str(source)]
        subprocess.run([*command, "-o", built], check=True)
    return built


def _build_c_reader() -> None:
    sources = sorted(Path("formats/c").glob("*.c"))
    objects = [_object(source) for source in sources]
    subprocess.run(["clang", *_FLAGS, "-shared", *objects, "-o", C_READER], check=True)
    subprocess.run(
        ["clang", "-Wno-psabi", "-shared", "-fPIC", *sources, "-lm", "-o", PLAIN_C_READER], check=True
    )
    target = _object(Path("fuzz/c_reader.c"))
    subprocess.run(["clang", *_FLAGS, "-fsanitize=fuzzer", target, *objects, "-o", C_FUZZER], check=True)


if __name__ == "__main__":
    os.chdir(ROOT)
    _build_c_reader()
    if sys.argv[1:] != ["c"]:
        _build_extensions()
