"""The time column of a table of states."""

import re

import erfa
import numpy as np

from ...epochs.calendar import MIDNIGHT_2000_JD
from ...epochs.clock_readings import MAX_DAYS, clock_of_days, clock_of_seconds, clock_of_texts, to_tdb
from ...epochs.scales import SCALES
from ...model.errors import InputError, quoted
from ...numerics.exact import DAY_SECONDS, TwoPart, two_product, two_sum
from ..frames import TIME_UNITS_SECONDS
from ..text import split_numerals, to_number
from .columns import Columns
from .report_headings import TimeHeading, refuse_other_times, time_heading

FORMATS = ("iso", "jd", "mjd", "seconds", "days", "unix")
_FORMAT_WORDS = {"jed": "jd", "et": "seconds", **{name: name for name in ("jd", "mjd", "unix")}}
_SCALE_WORDS = {"et": "tdb", "jed": "tdb", "tdt": "tt", "gpst": "gps", **{name: name for name in SCALES}}
_TIME_WORDS = {"t", "time", "epoch", "date", "datetime", "timestamp", *_FORMAT_WORDS, *_SCALE_WORDS}
_ENDING = re.compile(r"(?:\d *(?:z|([a-z]{2,3}))|:\d\d[.\d]* ?[+-]\d\d:?\d\d)$")  # a scale or a time zone
SCALE_COLUMNS = ("time_scale", "time_system")
_UNIX_TIME_OF_2000 = 946684800


def _words(columns: Columns, number: int) -> list[str]:
    """The words in a column's heading, so that `JDTDB`, `jd_tdb` and `JD (TDB)` all give the same."""
    heading = f"{columns.names[number - 1]} {columns.units[number - 1]}".lower()
    heading = re.sub(r"modified[\s_-]*", "m", re.sub(r"julian[\s_-]*da(?:te|y)", "jd", heading))
    return re.findall(r"m?jd|ut1|[a-z]+", heading)


def find_time_column(columns: Columns) -> int:
    """The first column whose name speaks of time, or else the first of all."""
    of_scale = columns.find(*SCALE_COLUMNS)
    numbers = (n for n in range(1, len(columns.names) + 1) if n != of_scale)
    named = (n for n in numbers if _TIME_WORDS & set(_words(columns, n)[:1]) or time_heading(columns, n))
    return next(named, 1)


def find_scale(columns: Columns, number: int, given: str | None) -> str | None:
    """The time scale that is given, or that the heading or the first cell names."""
    words = _words(columns, number)
    if "ut1" in words:
        raise columns.error("the times are in UT1, which is not supported; give them in TT, TDB or UTC")
    refuse_other_times(columns, number)
    if heading := time_heading(columns, number):
        headed = heading.scale
        if given and heading.ahead_seconds:
            raise columns.error(f"the times are in A.1, but the option says {given.upper()}; leave it out")
    else:
        headed = next((_SCALE_WORDS[word] for word in words if word in _SCALE_WORDS), None)
    if given and headed not in (None, given):
        raise columns.error(f"the times are in {str(headed).upper()}, but the option says {given.upper()}")
    ending = _ENDING.search(str(columns.raw(number)[0]).lower()[-40:])
    return given or headed or (ending and _SCALE_WORDS.get(ending[1] or "utc")) or None


def find_format(columns: Columns, number: int, given: str | None) -> str | None:
    """The time format that is given, or that the heading or the first cell shows."""
    given = None if given is None else str(given).lower()
    if given not in (None, *FORMATS):
        raise InputError(f"the time format is one of {', '.join(FORMATS)}; not {quoted(str(given))}")
    if heading := time_heading(columns, number):
        if given not in (None, heading.form):
            origin = f" since JD {heading.origin_jd}" if heading.origin_jd else ""
            name = " ".join(filter(None, (columns.name(number), columns.unit(number))))
            raise columns.error(
                f"{name} is in the format {heading.form}{origin}, but the option says {given}"
            )
        return heading.form
    cells, words = columns.raw(number), _words(columns, number)
    if cells.dtype.kind not in "fiu" and to_number(str(cells[0]).replace(",", "")) is None:
        return given or "iso"
    headed = next((_FORMAT_WORDS[word] for word in words if word in _FORMAT_WORDS), None)
    if re.search(r"jd.*[-−+] ?\d", columns.name(number), re.I):  # JD-2400000 is no Julian date
        headed = None
    if given and headed not in (None, given) and "et" not in words:  # ET is a scale too
        raise columns.error(f"the times are headed {headed}, but the option says {given}")
    form, unit = given or headed, TIME_UNITS_SECONDS.get(columns.unit(number).lower())
    if form and unit not in (None, 1.0 if form in ("seconds", "unix") else DAY_SECONDS):
        raise columns.error(f"the times are in {columns.unit(number)}, and the format {form} is not")
    return form


def _two_parts(columns: Columns, number: int) -> TwoPart:
    """A column of numbers as pairs of doubles, which keep every digit of its text."""
    values = columns.numbers(number)
    if (far := abs(values) > MAX_DAYS * DAY_SECONDS).any():
        raise columns.error("the epoch is too far from J2000", int(far.argmax()))
    if columns.raw(number).dtype.kind in "fiu":
        return values, np.zeros(len(values))
    numerals = columns.numerals(number).tolist()
    for row, numeral in enumerate(numerals):
        if to_number(numeral) is None:
            raise columns.error(f"{quoted(numeral)} is not an epoch", row)
    return split_numerals(numerals)


def _epoch_error(message: str, row: int) -> InputError:
    return InputError(f"epoch: {message}")


def _since_epoch(counts: TwoPart, unit_seconds: float, scale: str, epoch: str | None) -> TwoPart:
    elapsed, lost = two_product(counts[0], unit_seconds)
    start = clock_of_texts([str(epoch or "2000-01-01T12:00")], scale, _epoch_error)
    return to_tdb(start, scale, _epoch_error, (elapsed, lost + counts[1] * unit_seconds))


def _with_century(text: str) -> str:
    """STK's day of the year with a year of two digits, which are those from 1960 to 2059."""
    return re.sub(r"^(\d{3})/(\d\d) ", lambda date: f"{date[1]}/{1960 + (int(date[2]) - 60) % 100} ", text)


def _headed_epochs(
    columns: Columns, number: int, heading: TimeHeading, scale: str, epoch: str | None
) -> TwoPart:
    """The epochs in a column of GMAT or STK."""
    if epoch is None and (heading.unit_seconds or heading.is_offset_date):
        raise columns.error("the times count from an epoch which the file lacks: give --epoch")
    if heading.unit_seconds:
        return _since_epoch(_two_parts(columns, number), heading.unit_seconds, scale, epoch)
    if heading.is_offset_date:
        start, (high, low) = clock_of_texts([str(epoch)], scale, _epoch_error), _two_parts(columns, number)
        part_of_day = (start.seconds + start.fractions) / DAY_SECONDS
        clock = clock_of_days(high, low + part_of_day, MIDNIGHT_2000_JD + start.days[0])
    elif heading.origin_jd is None:
        texts = columns.texts(number)
        if spelling := heading.spelling:
            texts = [re.sub(*spelling, _with_century(text)) for text in texts]
        clock = clock_of_texts(texts, scale, columns.error)
    else:
        origin = clock_of_days(np.array([heading.origin_jd]), 0.0)
        if epoch is not None and not np.array_equal(
            clock_of_texts([str(epoch)], scale, _epoch_error), origin
        ):
            raise columns.error(f"the times count from JD {heading.origin_jd}, but the option says {epoch}")
        clock = clock_of_days(*_two_parts(columns, number), heading.origin_jd)
    return to_tdb(clock._replace(fractions=clock.fractions - heading.ahead_seconds), scale, columns.error)


def read_epochs(
    columns: Columns, number: int, second: int | None, form: str, scale: str, epoch: str | None
) -> TwoPart:
    """TDB seconds from J2000. `second` is a column to add to the first, as `jd2` is to `jd`."""
    if epoch is not None and form not in ("seconds", "minutes", "hours", "days"):
        raise InputError("epoch applies only to the time formats seconds and days")
    if heading := time_heading(columns, number):
        return _headed_epochs(columns, number, heading, scale, epoch)
    if form == "iso":
        return to_tdb(clock_of_texts(columns.texts(number), scale, columns.error), scale, columns.error)
    high, low = _two_parts(columns, number)
    if second is not None:
        other = _two_parts(columns, second)
        high, lost = two_sum(high, other[0])
        low = low + lost + other[1]
    if form in ("seconds", "days"):
        if epoch is None and scale == "utc":
            raise columns.error("a count of UTC seconds or days needs its start: give --epoch")
        return _since_epoch((high, low), DAY_SECONDS if form == "days" else 1.0, scale, epoch)
    if form == "unix":
        high, lost = two_sum(high, -_UNIX_TIME_OF_2000)
        return to_tdb(clock_of_seconds(high, low + lost), scale, columns.error)
    clock = clock_of_days(high, low, erfa.DJM0 if form == "mjd" else 0.0, is_utc=scale == "utc")
    return to_tdb(clock, scale, columns.error)
