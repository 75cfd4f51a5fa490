"""The titles of STK's reports, such as `Satellite-Chandra:  J2000 Position & Velocity`."""

import re
from collections.abc import Sequence

from ...model.errors import InputError, quoted

_CLASSES = "Satellite|Missile|LaunchVehicle|Aircraft|Ship|GroundVehicle|Facility|Place|Target"
# The groups are the object's class, its name, and the coordinate system.
TITLE = re.compile(rf'^[ \t"]*({_CLASSES})-([^:\n]{{1,100}}): +([\w ]{{0,40}}?) *Position', re.I | re.M)
_LIST_OF_OBJECTS = re.compile(rf'[ \t"]*(?:{_CLASSES})-[^:,]{{1,100}}, *(?:{_CLASSES})-', re.I)
ONE_OBJECT_A_FILE = "save each object's report in a file of its own, and give the files together"


def check_titles(lines: Sequence[str], path: object) -> None:
    """Refuse a report of several objects, or in several coordinate systems."""
    first = None
    for number, line in enumerate(lines, 1):
        if _LIST_OF_OBJECTS.match(line):
            raise InputError(
                f"this report is of several objects; {ONE_OBJECT_A_FILE}", path=path, line=number
            )
        title = TITLE.match(line)
        first = first or title
        if title and first and title.groups() != first.groups():
            message = f"{quoted(title[0])} follows a report of {quoted(first[0])}; {ONE_OBJECT_A_FILE}"
            raise InputError(message, path=path, line=number)
