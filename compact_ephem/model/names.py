"""The names and NAIF ids of bodies.

The bodies that most programs ask for are listed here. The rest of NAIF's list is in `data/naif_names.txt`,
which is read when it is first needed.
"""

import os
from functools import cache

from .tracks import BodyLabel, Label

FIRST_MADE_UP_ID = -1_000_000_000  # from here down, ids are made from names
_EARTH = 399
# NAIF numbers an asteroid from either of these. Ida and Gaspra have a third id, from before that rule.
_ASTEROIDS, _NEW_ASTEROIDS = 2_000_000, 20_000_000
_EARLY_IDS, _DACTYL = {2431010: 2000243, 9511010: 2000951}, 2431011
_EARLY_ID_OF = {usual: early for early, usual in _EARLY_IDS.items()}
_PLANETS = ("mercury", "venus", "earth", "mars", "jupiter", "saturn", "uranus", "neptune", "pluto")
_MAJOR_NAMES = {
    **{100 * number + 99: planet for number, planet in enumerate(_PLANETS, 1)},
    **{number: f"{planet} barycenter" for number, planet in enumerate(_PLANETS, 1)},
    **{0: "solar system barycenter", 3: "earth-moon barycenter", 10: "sun", 301: "moon"},
}
_MAJOR_IDS = {name: code for code, name in _MAJOR_NAMES.items()}
_MAJOR_IDS |= {"ssb": 0, "emb": 3, "earth barycenter": 3, "earth moon barycenter": 3}


def plain_name(name: str) -> str:
    """A body's name without the differences that do not count: case, spacing and spelling."""
    return " ".join(name.lower().replace("_", " ").replace("barycentre", "barycenter").split())


def data_lines(name: str) -> list[str]:
    """The lines of a list in the package's data, without its comments."""
    # Not pathlib, which would slow the import of the package.
    path = os.path.join(os.path.dirname(__file__), os.pardir, "data", name)  # noqa: PTH118, PTH120
    with open(path, encoding="ascii") as file:  # noqa: PTH123
        return [line.strip() for line in file if not line.startswith("#")]


@cache
def _naif_list() -> tuple[dict[str, int], dict[int, str]]:
    """The id of each name, "+" included where the list has it, and the name that is shown for each id."""
    rows = [line.split("|") for line in data_lines("naif_names.txt")]
    ids = {plain_name(name): int(code) for code, *names in rows for name in names}
    return ids, {int(code): name for code, name, *_ in rows if not name.startswith("+")}


def listed_ids() -> dict[str, int]:
    """The id of each of NAIF's names."""
    return _MAJOR_IDS | {name.lstrip("+"): code for name, code in _naif_list()[0].items()}


def is_major(code: int) -> bool:
    """Whether an id is that of the Sun, the Moon, a planet or a barycentre."""
    return code in _MAJOR_NAMES


def usual_id(code: int) -> int:
    """One id for a body that NAIF numbers in several ways: 2000001 for Ceres, which is 20000001 too."""
    older = code - _NEW_ASTEROIDS + _ASTEROIDS
    if _ASTEROIDS < older < _ASTEROIDS + 1_000_000 and older not in _EARLY_IDS and older != _DACTYL:
        return older
    return _EARLY_IDS.get(code, code)


def all_ids(code: int) -> list[int]:
    """Every id of the body that has this one."""
    if code <= _ASTEROIDS:
        return [code]
    usual = usual_id(code)
    ids = [usual, _EARLY_ID_OF[usual]] if usual in _EARLY_ID_OF else [usual]
    newer = usual - _ASTEROIDS + _NEW_ASTEROIDS
    return [*ids, newer] if usual_id(newer) == usual else ids


def asteroid_number(code: int) -> int | None:
    """The Minor Planet Center's number for an id, if that is a numbered asteroid's, up to 999,999."""
    number = usual_id(code) - _ASTEROIDS
    return number if 0 < number < 1_000_000 else None


def labelling_id(name: str) -> int | None:
    """The id that a body gets when a source calls it `name`, which may be an id written as text.

    NAIF's newer names, marked "+" in the list, do not count: files that are already written gave those
    bodies ids made from their names, and the same source must keep giving the same id.
    """
    try:
        return int(name)
    except ValueError:
        if (name := plain_name(name)) in _MAJOR_IDS:
            return _MAJOR_IDS[name]
        return None if name.startswith("+") else _naif_list()[0].get(name)


def naif_id(name: str) -> int | None:
    """The id of any of NAIF's names, in any letter case, or of an id written as text."""
    code = labelling_id(name)
    return _naif_list()[0].get("+" + plain_name(name)) if code is None else code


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
    if code in _MAJOR_NAMES:
        return _MAJOR_NAMES[code]
    shown = _naif_list()[1]
    return shown.get(code) or shown.get(usual_id(code), str(code))


def track_name(label: Label) -> str:
    """The name that a track has of its own, or else NAIF's for its body."""
    return label.name or body_name(label.naif_id) if isinstance(label, BodyLabel) else label.name


def describe_body(code: int, name: str = "") -> str:
    """A body as a message names it: `mars (499)`, or `body -77001`."""
    name = name or body_name(code)
    return f"body {code}" if name == str(code) else f"{name} ({code})"


def describe(label: Label) -> str:
    """A body or a signal as a message names it."""
    return describe_body(*label) if isinstance(label, BodyLabel) else f"signal {label.name!r}"


def listing(labels: list[Label], most: int = 20) -> str:
    """Some of `labels`, for a message that says what is held."""
    more = f" and {len(labels) - most} more" if len(labels) > most else ""
    return (", ".join(map(describe, labels[:most])) or "nothing") + more
