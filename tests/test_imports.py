"""Imports point one way, and reading a file loads NumPy and nothing heavier."""

import ast
import subprocess
import sys
from importlib.util import resolve_name
from pathlib import Path

import pytest

import compact_ephem as ce

PACKAGE = Path(ce.__file__).parent
MAY_IMPORT = {
    "model": set(),
    "container": {"model", "_native"},
    "runtime": {"model", "_native", "container"},
    "sources": {"model", "_native", "container", "runtime"},
}


def imported_parts(path):
    package = ".".join(path.relative_to(PACKAGE.parent).parts[:-1])
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.ImportFrom) and node.level:
            module = resolve_name("." * node.level + (node.module or ""), package)
            yield from (f"{module}.{alias.name}".split(".")[1] for alias in node.names)


@pytest.mark.parametrize("part", MAY_IMPORT)
def test_imports_point_one_way(part):
    imported = {name for path in (PACKAGE / part).rglob("*.py") for name in imported_parts(path)}
    assert imported - {part} <= MAY_IMPORT[part]


def test_reading_loads_numpy_and_nothing_heavier(four_years):
    code = f"""
import sys
before = set(sys.modules)
import compact_ephem as ce
for ephemeris in ce.open({str(four_years)!r}), ce.builtin():
    ephemeris.body("moon", "earth").state(2451545.0)
print(*{{name.split(".")[0] for name in set(sys.modules) - before}} - sys.stdlib_module_names)
"""
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout
    # Of jplephem only its list of NAIF's names is loaded.
    assert {name for name in loaded.split() if "cython" not in name} <= {"compact_ephem", "numpy", "jplephem"}


def test_every_public_name_loads_and_is_documented():
    reference = (PACKAGE.parent / "docs" / "reference.md").read_text()
    for name in ce.__all__:
        assert getattr(ce, name).__doc__, name
        assert f"`ce.{name}" in reference
