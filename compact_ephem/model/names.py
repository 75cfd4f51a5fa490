"""NAIF's names of bodies, from jplephem's copy of the list."""

from functools import cache

from .tracks import BodyLabel, Label

_EARTH = 399
# The names that most programs ask for, which then need not load the whole list.
_COMMON_IDS = {"sun": 10, "earth": _EARTH, "moon": 301}
_PREFERRED_NAMES = {0: "solar system barycenter", 3: "earth-moon barycenter"}


def plain_name(name: str) -> str:
    """A body's name without the differences that do not count: case, spacing and spelling."""
    return " ".join(name.lower().replace("_", " ").replace("barycentre", "barycenter").split())


@cache
def _tables() -> tuple[dict[str, int], dict[int, str]]:
    from jplephem.names import target_name_pairs

    ids = {name.lower().replace("_", " "): code for code, name in target_name_pairs}
    return ids, {code: name.lower() for code, name in target_name_pairs} | _PREFERRED_NAMES


def naif_id(name: str) -> int | None:
    """The id of a name in any letter case, or of an id written as text."""
    try:
        return int(name)
    except ValueError:
        return _COMMON_IDS.get(plain_name(name)) or _tables()[0].get(plain_name(name))


def meanings(name: str) -> list[int]:
    """The ids that a name may mean, best first: a planet's name falls back on its barycentre.

    Earth's does not, since nobody who asks for Earth wants a point 4,700 km from it.
    """
    code = naif_id(name)
    if code is None:
        return []
    is_planet = code % 100 == 99 and 100 < code < 1000 and code != _EARTH and not name.strip().isdigit()
    return [code, code // 100] if is_planet else [code]


def body_name(code: int) -> str:
    """NAIF's name in lower case, or the id as text."""
    return _tables()[1].get(code, str(code))


def track_name(label: Label) -> str:
    return label.name or body_name(label.naif_id) if isinstance(label, BodyLabel) else label.name


def describe_body(code: int, name: str = "") -> str:
    name = name or body_name(code)
    return f"body {code}" if name == str(code) else f"{name} ({code})"


def describe(label: Label) -> str:
    return describe_body(*label) if isinstance(label, BodyLabel) else f"signal {label.name!r}"


def listing(labels: list[Label], most: int = 20) -> str:
    """Some of `labels`, for a message that says what is held."""
    more = f" and {len(labels) - most} more" if len(labels) > most else ""
    return (", ".join(map(describe, labels[:most])) or "nothing") + more
