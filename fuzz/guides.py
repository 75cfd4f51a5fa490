"""The modules whose branches guide each target. It imports nothing of the package until it is asked to."""

import ast
import pkgutil
import re
from functools import cache
from importlib import import_module
from pathlib import Path

from .build import ROOT

_CONTAINER = ("container", "model.checks", "runtime")
_TEXT = ("sources.text", "epochs.calendar")
_OF_REPORTS = ("report_headings", "reader", "state_columns", "body_columns", "stated", "time_column")
# To count a branch costs more than to take it, so in the quick phase all other modules run at full speed.
_GUIDES = {
    "ceph": _CONTAINER,
    "parquet": _CONTAINER,
    "spk": (*_CONTAINER, "sources.spk"),
    "horizons": (*_TEXT, "sources.horizons", "sources.identity"),
    "oem": (*_TEXT, "sources.oem", "sources.identity"),
    "tables": (*_TEXT, "sources.tables"),
    "gmat": tuple(f"sources.tables.{name}" for name in _OF_REPORTS),
    "stk": ("sources.stk",),
    "sp3": ("sources.sp3",),
}
NAMES = tuple(_GUIDES)
_LONGEST_WORD = 24


def packages(name: str) -> list[str]:
    return [f"compact_ephem.{guide}" for guide in _GUIDES[name]]


def other_modules(name: str) -> set[str]:
    """Atheris takes the name of a module to mean its whole package, so the rest has to be left out."""
    paths = (path.relative_to(ROOT).with_suffix("") for path in (ROOT / "compact_ephem").rglob("*.py"))
    modules = (".".join(path.parts).removesuffix(".__init__") for path in paths)
    return {module for module in modules if not module.startswith(tuple(packages(name)))}


def import_guides(name: str) -> None:
    """All at once: libFuzzer does not count the branches of a module that is imported after it starts."""
    for guide in packages(name):
        import_module(guide)
        for module in pkgutil.walk_packages([str(ROOT / guide.replace(".", "/"))], f"{guide}."):
            if not (module.name.endswith("writer") or (name != "parquet" and "parquet" in module.name)):
                import_module(module.name)


def _words(path: Path) -> set[str]:
    """Short strings, and the words in patterns that offer a choice."""
    constants = (node.value for node in ast.walk(ast.parse(path.read_bytes())) if type(node) is ast.Constant)
    texts = {text for text in constants if isinstance(text, str)}
    choices = {word for text in texts if "|" in text for word in re.findall(r"\w{2,}", text)}
    return {text for text in texts if 0 < len(text) <= _LONGEST_WORD} | choices


@cache
def vocabulary(name: str) -> list[bytes]:
    """What a reader's source spells out. Its keywords lie in tables and patterns, which no branch shows."""
    places = [ROOT / guide.replace(".", "/") for guide in (*packages(name), "compact_ephem.sources.frames")]
    paths = (path for place in places for path in list(place.glob("*.py")) or [place.with_suffix(".py")])
    return sorted({word.encode() for path in paths for word in _words(path)})
