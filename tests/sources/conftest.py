import pytest

import compact_ephem as ce


@pytest.fixture
def compiled(tmp_path):
    """Compiles a source, and gives the report and the open file."""
    opened = []

    def compile_and_open(source, tol="1m", **options):
        report = ce.compile(source, tmp_path / f"{len(opened)}.ceph", tol, method="chebyshev", **options)
        opened.append(ce.open(report.path))
        return report, opened[-1]

    yield compile_and_open
    for ephemeris in opened:
        ephemeris.close()


@pytest.fixture
def saved(tmp_path):
    """Writes text or bytes to a file whose name tells nothing of its kind."""

    def save(content, name="source"):
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return tmp_path / name

    return save


@pytest.fixture
def spice():
    spiceypy = pytest.importorskip("spiceypy")
    yield spiceypy
    spiceypy.kclear()
