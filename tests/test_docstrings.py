"""Every public name has a docstring in NumPy's style that gives all its arguments, and its example runs.

Examples run as doctests, each in an empty folder, with `np` and `ce` already imported.
"""

import doctest
import inspect
import re
from functools import cached_property

import numpy as np
import pytest

import compact_ephem as ce
from compact_ephem.analysis.naff.results import Lines, ManyLines

# Users get these from a function and never call the class, so its arguments are private.
NOT_CONSTRUCTED = {"Body", "Ephemeris", "Group", "Series", "Signal"}
HEADING = re.compile(r"^(\w[\w ]*)\n-{3,}\n", re.MULTILINE)


def public_objects(module=ce, prefix=""):
    """Pairs of a dotted name and a function, class, method or property."""
    for name in module.__all__:
        found = getattr(module, name)
        if inspect.ismodule(found):
            yield from public_objects(found, f"{name}.")
            continue
        yield prefix + name, found
        if inspect.isclass(found):
            yield from ((f"{prefix}{name}.{member}", getattr(found, member)) for member in members(found))


def members(cls):
    """The names of the public methods and properties that this package gives a class."""
    ours = [base for base in cls.__mro__ if base.__module__.startswith("compact_ephem")]
    return {
        name: None
        for base in ours
        for name, member in vars(base).items()
        if not name.startswith("_") or name == "__call__"
        if callable(member) or isinstance(member, classmethod | property | cached_property)
    }


def sections(docstring):
    _, *parts = HEADING.split(docstring)
    return dict(zip(parts[::2], parts[1::2], strict=True))


def entries(section):
    """The names that a section describes. Each entry is a line `a, b : type` and an indented text."""
    headers = re.findall(r"^(\S.*?)(?: :.*)?\n +\S", section, re.MULTILINE)
    return {name.strip(" *\\") for header in headers for name in header.split(",")}


def arguments(found):
    if inspect.isclass(found) and issubclass(found, Exception) and not inspect.isfunction(found.__init__):
        return set()  # it takes a message, as every exception does
    return {name for name in inspect.signature(found).parameters if name != "self" and name[0] != "_"}


PUBLIC = dict(public_objects())
# The classes that `naff` returns have no public name, but their methods are public.
for kind in (Lines, ManyLines):
    PUBLIC |= {f"{kind.__name__}.{member}": getattr(kind, member) for member in members(kind)}


@pytest.mark.parametrize("name", PUBLIC)
def test_docstring_is_complete(name):
    found = PUBLIC[name]
    assert (found.__doc__ or "").strip(), "it has no docstring"
    if not callable(found):  # a property needs only a sentence
        return
    parts = sections(inspect.cleandoc(found.__doc__))
    headings = ["Parameters", "Other Parameters"] + ["Attributes"] * inspect.isclass(found)
    described = set().union(*(entries(parts.get(heading, "")) for heading in headings))
    if name not in NOT_CONSTRUCTED:
        assert not arguments(found) - described, "these arguments are not described"
    assert ">>>" in parts.get("Examples", ""), "it has no example"


@pytest.mark.parametrize("name", [name for name, found in PUBLIC.items() if ">>>" in (found.__doc__ or "")])
def test_example_runs(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text = inspect.cleandoc(PUBLIC[name].__doc__)
    example = doctest.DocTestParser().get_doctest(text, {"ce": ce, "np": np}, name, None, None)
    runner = doctest.DocTestRunner(verbose=False, optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE)
    report = []
    assert not runner.run(example, out=report.append).failed, "".join(report)
