"""The C reader, with the kernels that the package shares, cross-compiled and run under emulation."""

import os
import struct
import subprocess
from pathlib import Path

import numpy as np
import pytest

from compact_ephem.container.recognise import builtin_path
from tests.formats.c_reader import FORMATS, STATUSES, STRICT
from tests.formats.test_conformance import ROWS, V1, check
from tests.portable.wine import WINDOWS_CC, WINE_ENVIRONMENT
from tests.truth import DE440_SEGMENTS, dates, distances, spice_states

# Each has its compiler, and what runs its programs. On ARM, GCC and Clang fuse different products with sums.
MACHINES = {
    "aarch64-gcc": (["aarch64-linux-gnu-gcc"], "qemu-aarch64"),
    "aarch64-clang": (["clang", "--target=aarch64-linux-gnu", "-fuse-ld=lld"], "qemu-aarch64"),
    "windows-mingw": ([WINDOWS_CC], "wine"),
}


def bits(number):
    return struct.pack(">d", float(number)).hex()


@pytest.fixture(scope="module", params=MACHINES)
def ask(request, tmp_path_factory):
    """Gives, for each question, the status and the numbers of a single date, and then of a batch."""
    compiler, emulator = MACHINES[request.param]
    program = tmp_path_factory.mktemp(request.param) / "answer.exe"
    sources = [*FORMATS.glob("c/*.c"), Path(__file__).with_name("answer.c")]
    subprocess.run([*compiler, *STRICT, "-static", *sources, "-lm", "-o", program], check=True)

    def answers(folder, questions, batch):
        lines = "".join(
            f"{name}\t{track}\t{center}\t{bits(t)}\t{bits(t2)}\n" for name, track, center, t, t2 in questions
        )
        command = [emulator, program, folder, str(batch)]
        printed = subprocess.check_output(command, input=lines.encode(), env=os.environ | WINE_ENVIRONMENT)
        rows = [line.partition(" ") for line in printed.decode().splitlines()]
        found = [(STATUSES[int(code)], np.frombuffer(bytes.fromhex(rest), ">f8")) for code, _, rest in rows]
        return zip(found[::2], found[1::2], strict=True)

    return answers


def test_the_conformance_files(ask):
    rows = [[name, *row] for name in ROWS for row in ROWS[name]]
    for (_, *row), answers in zip(rows, ask(V1, [row[:5] for row in rows], 200), strict=True):
        for status, numbers in answers:
            if status == "ok":
                bounds = check(row, "value", numbers[:9].reshape(3, 3))
                np.testing.assert_allclose(numbers[9:], bounds, rtol=1e-15)
            else:
                check(row, status)


def test_de440_is_within_its_bounds_of_spice_by_sums_and_by_splines(ask, de440):
    seconds = np.random.default_rng(0).uniform(-1.4e10, 2e10, len(DE440_SEGMENTS)).round()
    questions = [("de440", *pair, *dates(t)) for pair, t in zip(DE440_SEGMENTS, seconds, strict=True)]
    differing = 0
    for pair, t, answers in zip(
        DE440_SEGMENTS, seconds, ask(Path(builtin_path()).parent, questions, 3000), strict=True
    ):
        wanted = spice_states(de440, *pair, [t])
        for status, numbers in answers:
            assert status == "ok"
            rounding = 1e-15 * distances(wanted, 0 * wanted)
            assert np.all(distances(numbers[None, :6], wanted) <= numbers[9:11] + rounding)
        differing += not np.array_equal(answers[0][1], answers[1][1])
    assert differing >= 10, "the last bits show that a batch took the spline"
