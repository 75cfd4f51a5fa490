"""The files that benchmarks read, compiled once into `build/benchmarks`."""

from pathlib import Path

import compact_ephem as ce

from .measure import ROOT, de440_path

FOLDER = ROOT / "build" / "benchmarks"


def granules_path(tol: str) -> Path:
    FOLDER.mkdir(parents=True, exist_ok=True)
    return FOLDER / f"de440-granules-{tol}.ceph"


def de440_files() -> dict[str, str]:
    """The whole of DE440 in three forms."""
    if not (granules := granules_path("1m")).exists():
        ce.compile(de440_path(), granules, "1m", method="chebyshev")
    return {"granules": str(granules), "built-in": "de440", "SPK": de440_path()}
