"""formats/c, compiled with `CC` or `cc` and called through ctypes."""

import ctypes as c
import os
import shlex
import subprocess
from pathlib import Path
from typing import NamedTuple

import numpy as np

FORMATS = Path(__file__).resolve().parents[2] / "formats"
STATUSES = ("ok", "damaged", "newer", "not found", "uncovered", "no memory", "bad argument")
EVIDENCE = ("proved", "sampled", "exact", "unknown")


class Build(NamedTuple):
    library: c.CDLL
    plain_library: c.CDLL  # as a compiler without vector types builds it
    example: Path


COMPILER = shlex.split(os.environ.get("CC", "cc"))
STRICT = ["-std=c99", "-Wall", "-Wextra", "-pedantic", "-Werror", "-O2"]


def build_library(path, *options):
    subprocess.run(
        [*COMPILER, *STRICT, *options, "-shared", "-fPIC", *FORMATS.glob("c/*.c"), "-lm", "-o", path],
        check=True,
    )


def build(directory):
    """Both libraries and the example, unless `directory` has them already."""
    library, plain, example = directory / "libceph.so", directory / "libceph-plain.so", directory / "state"
    if not example.exists():
        build_library(library)
        build_library(plain, "-DCEPH_PLAIN_C", "-O1")
        subprocess.run(
            [*COMPILER, *STRICT, FORMATS / "c/example/state.c", library, "-o", example], check=True
        )
    return Build(load(library), load(plain), example)


def load(path):
    library = c.CDLL(str(path))
    library.ceph_message.restype = c.c_char_p
    return library


class Text(c.Structure):
    _fields_ = (("bytes", c.c_void_p), ("size", c.c_size_t))

    def __bytes__(self):
        return c.string_at(self.bytes, self.size)


class Track(c.Structure):
    _fields_ = (
        ("kind", c.c_int),
        ("naif_id", c.c_int32),
        *((name, Text) for name in ("name", "unit", "time_unit")),
        ("segment_count", c.c_size_t),
    )


class Segment(c.Structure):
    _fields_ = (
        ("start", c.c_double),
        ("stop", c.c_double),
        ("bounds", c.c_double * 3),
        ("center", c.c_int32),
        ("evidence", c.c_int),
    )


class State(c.Structure):
    _fields_ = (("value", c.c_double * 3 * 3), ("bounds", c.c_double * 3), ("evidence", c.c_int))

    @property
    def values(self):
        return np.array(self.value)


class Summary(c.Structure):
    _fields_ = (("done", c.c_size_t), ("bounds", c.c_double * 3), ("evidence", c.c_int))


class Refusal(Exception):
    def __init__(self, status, message):
        super().__init__(f"{status}: {message}")
        self.status = status


class Reader:
    def __init__(self, library, data, memory_limit=1 << 28):
        self.library, self.data, self.file = library, data, c.c_void_p()
        self._check(
            self.library.ceph_open(c.byref(self.file), data, c.c_size_t(len(data)), c.c_size_t(memory_limit))
        )

    def __del__(self):
        self.library.ceph_close(self.file)

    def _check(self, status):
        if status:
            raise Refusal(STATUSES[status], self.library.ceph_message(self.file).decode(errors="replace"))

    def _ask(self, function, result, *arguments):
        self._check(getattr(self.library, f"ceph_{function}")(self.file, *arguments, c.byref(result)))
        return result

    def body(self, target, center, jd, jd2=0.0, order=2):
        return self._ask("body", State(), target, center, c.c_double(jd), c.c_double(jd2), order)

    def body_seconds(self, target, center, t, t2=0.0, order=2):
        return self._ask("body_seconds", State(), target, center, c.c_double(t), c.c_double(t2), order)

    def batch(self, target, center, jd, jd2=None, order=2, out=None):
        """The states. `self.summary` is set even if the call is refused."""
        dates = [None if part is None else np.ascontiguousarray(part, float) for part in (jd, jd2)]
        out = np.empty((len(jd), 3 * order + 3)) if out is None else out
        first, second, states = (
            None if array is None else c.c_void_p(array.ctypes.data) for array in (*dates, out)
        )
        self.summary = Summary()
        self._ask(
            "body_batch", self.summary, target, center, first, second, c.c_size_t(len(jd)), order, states
        )
        return out

    def signal(self, name, t, t2=0.0, order=2):
        return self._ask("signal", State(), name.encode(), c.c_double(t), c.c_double(t2), order)

    def find_body(self, name):
        return self._ask("find_body", c.c_int32(), name.encode()).value

    def track_count(self):
        return self._ask("track_count", c.c_size_t()).value

    def track(self, number):
        return self._ask("track_at", Track(), c.c_size_t(number))

    def segment(self, track, number):
        return self._ask("segment_at", Segment(), c.c_size_t(track), c.c_size_t(number))

    def provenance(self):
        return bytes(self._ask("provenance", Text()))
