"""A kill or a full disk during a write leaves the old file whole."""

import signal
import subprocess
import sys

import pytest

import compact_ephem as ce

# The kernel's limit on file size stands in for a full disk. By default it also kills the process.
WRITER = """
import resource, signal, sys
from compact_ephem.cli.main import main
resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
resource.setrlimit(resource.RLIMIT_FSIZE, (4096, 4096))
signal.signal(signal.SIGXFSZ, signal.{handler})
sys.exit(main(sys.argv[1:]))
"""


@pytest.mark.parametrize("handler", ["SIG_DFL", "SIG_IGN"])
@pytest.mark.parametrize(
    ("command", "name"), [("convert", "old.ceph"), ("convert", "old.parquet"), ("export", "old.bsp")]
)
def test_the_old_file_stays_whole(four_years, tmp_path, handler, command, name):
    (old := tmp_path / name).write_bytes(b"precious")
    arguments = [command, four_years, *["-o"] * (command == "export"), old]
    program = [sys.executable, "-B", "-c", WRITER.format(handler=handler), *arguments]
    result = subprocess.run(program, capture_output=True, text=True, check=False)
    assert old.read_bytes() == b"precious"
    if handler == "SIG_DFL":
        assert result.returncode == -signal.SIGXFSZ
    else:
        assert (result.returncode, result.stderr.count("\n")) == (2, 1)
        assert "File too large" in result.stderr
        assert list(tmp_path.iterdir()) == [old]


def test_a_link_is_followed_and_the_mode_kept(four_years, tmp_path):
    (target := tmp_path / "target.ceph").touch(0o600)
    (link := tmp_path / "link.ceph").symlink_to(target)
    ce.convert(four_years, link)
    assert link.is_symlink()
    assert (target.read_bytes(), target.stat().st_mode & 0o777) == (four_years.read_bytes(), 0o600)


def test_an_open_file_outlives_its_replacement(four_years, tmp_path):
    ce.convert(four_years, path := tmp_path / "copy.ceph")
    ephemeris = ce.open(path)
    ce.convert(path, path)
    assert (
        ephemeris.body("moon").position(2451545.0).tolist()
        == ce.open(path).body("moon").position(2451545.0).tolist()
    )
