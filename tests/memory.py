"""A cap on memory, under which a reader that trusts a count fails with `MemoryError`."""

import resource
from contextlib import contextmanager
from pathlib import Path

import pytest


@contextmanager
def memory_cap(more_bytes=96 << 20):
    """Lets the process map only so much more than it has now."""
    if not (sizes := Path("/proc/self/statm")).exists():
        pytest.skip("the cap on memory needs Linux")
    soft, hard = resource.getrlimit(resource.RLIMIT_AS)
    mapped = int(sizes.read_text().split()[0]) * resource.getpagesize()
    resource.setrlimit(resource.RLIMIT_AS, (mapped + more_bytes, hard))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_AS, (soft, hard))
