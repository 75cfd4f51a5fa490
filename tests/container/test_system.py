"""The portable ways, which Windows takes. `make check-portable` runs the other tests on them too."""

import errno
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import compact_ephem as ce
from compact_ephem.container import system
from compact_ephem.container.recognise import builtin_path
from tests.truth import J2000

POSIX_ONLY = re.compile(
    r"\bos\.(pread|pwrite|fork|register_at_fork|sysconf|sched_\w+|posix_\w+|getuid|nice|O_NONBLOCK|O_CLOEXEC)\b"
    r"|\b(import|from) (fcntl|resource|pwd|termios)\b"
    r"|\bsignal\.(pthread_\w+|alarm|setitimer|SIG(PIPE|ALRM|HUP|KILL))\b"
)


@pytest.fixture
def portable(monkeypatch):
    monkeypatch.setattr(system, "IS_POSIX", False)


def test_no_other_module_makes_a_call_that_only_posix_has():
    modules = Path(ce.__file__).parent.rglob("*.py")
    assert [path.name for path in modules if POSIX_ONLY.search(path.read_text("utf-8"))] == ["system.py"]


def test_a_file_is_written_and_read_without_those_calls(tmp_path):
    code = """
import logging, os, random, sys, threading  # some of these need the fork handlers wherever there is a fork
for name in "pread", "register_at_fork", "sysconf", "O_NONBLOCK", "sched_getaffinity":
    vars(os).pop(name, None)
import compact_ephem as ce
ce.convert("de440", sys.argv[1])
print(*ce.open(sys.argv[1]).body("sun").position(2451545.0))
"""
    program = [sys.executable, "-c", code, tmp_path / "copy.ceph"]
    printed = subprocess.check_output(program, env={**os.environ, "COMPACT_EPHEM_POSIX": "0"}, text=True)
    assert np.array_equal(np.array(printed.split(), float), ce.open("de440").body("sun").position(J2000))


def test_an_open_file_can_be_replaced_and_then_says_so(portable, tmp_path):
    shutil.copy(builtin_path(), path := tmp_path / "open.ceph")
    ephemeris = ce.open(path)
    wanted = ephemeris.body("sun").position(J2000)
    ce.convert(path, path)
    with pytest.raises(ce.FormatError, match="changed while it was open"):
        ephemeris.body("moon").position(J2000)
    assert np.array_equal(ce.open(path).body("sun").position(J2000), wanted)


@pytest.mark.parametrize("is_posix", {system.IS_POSIX, False})
def test_only_a_regular_file_is_opened(monkeypatch, tmp_path, is_posix):
    monkeypatch.setattr(system, "IS_POSIX", is_posix)
    if hasattr(os, "mkfifo"):
        os.mkfifo(tmp_path / "pipe")
    for path in tmp_path, *tmp_path.iterdir():
        with pytest.raises(ce.InputError, match="not a regular file"):
            ce.open(path)


@pytest.mark.parametrize("refusals", [2, 100])
def test_a_file_in_use_is_waited_for(portable, monkeypatch, four_years, tmp_path, refusals):
    left, replace = iter(range(refusals)), os.replace

    def as_on_windows(draft, target):
        if next(left, None) is not None:
            raise PermissionError(errno.EACCES, "Access is denied")
        replace(draft, target)

    monkeypatch.setattr(os, "replace", as_on_windows)
    monkeypatch.setattr(system.time, "sleep", lambda seconds: None)
    (old := tmp_path / "old.ceph").write_bytes(b"precious")
    if refusals == 2:
        ce.convert(four_years, old)
        assert old.read_bytes() == four_years.read_bytes()
    else:
        with pytest.raises(PermissionError, match="a program has it open"):
            ce.convert(four_years, old)
        assert old.read_bytes() == b"precious"
    assert list(tmp_path.iterdir()) == [old]


def test_a_folder_has_one_holder_at_a_time(tmp_path):
    (folder := tmp_path / "parts").mkdir()
    for _ in range(2):
        with system.locked(folder) as first, system.locked(folder) as second:
            assert (first, second) == (True, False)
    assert list(tmp_path.iterdir()) == [folder]


def test_an_invalid_argument_is_a_broken_pipe_only_if_the_output_is_gone(portable, monkeypatch):
    error = OSError(errno.EINVAL, "Invalid argument")
    assert not system.is_broken_pipe(error)

    class Gone:
        def write(self, text):
            raise error

    monkeypatch.setattr(sys, "stdout", Gone())
    assert system.is_broken_pipe(error)
