"""UT1 and polar motion, from the IERS tables that the package `astropy-iers-data` installs.

Nothing is downloaded. The daily values are joined by straight lines, as in Astropy.
"""

import warnings
from functools import cache
from pathlib import Path
from typing import NamedTuple

import erfa
import numpy as np

from ..epochs.calendar import MIDNIGHT_2000_JD, calendar_date
from ..epochs.scales import RowError, tai_minus_utc
from ..model.errors import import_extra
from ..numerics.array_types import Float64Array
from ..numerics.exact import DAY_SECONDS, J2000_JD

_MJD_OF_2000 = MIDNIGHT_2000_JD - erfa.DJM0
_EQUATOR_METRES_PER_SECOND = 465.1
_MOST_TDB_MINUS_TT_SECONDS = 0.002
# Columns of finals2000A.all: MJD, x, y and UT1 − UTC; the last one's error; and its flag, P if predicted.
_FINALS_VALUES = (slice(7, 15), slice(18, 27), slice(37, 46), slice(58, 68))
_FINALS_UT1_ERROR, _FINALS_UT1_FLAG = slice(68, 78), 57


class _DailyValues(NamedTuple):
    """At `tt_seconds` from J2000: `values` are UT1 − TT in seconds, and the pole's x and y in radians.

    `prediction_errors` are the IERS's estimates for UT1, in seconds, and 0 where it was measured.
    """

    tt_seconds: Float64Array
    values: Float64Array
    prediction_errors: Float64Array


@cache
def _daily_values() -> _DailyValues:
    """The final series C04, and after its end the rapid values and predictions of Bulletin A."""
    data = import_extra("astropy_iers_data", "iers", "a frame that is fixed to the Earth")
    final = np.loadtxt(data.IERS_B_FILE, usecols=(4, 5, 6, 7), encoding="latin-1")
    rows, errors = final.tolist(), [0.0] * len(final)
    for line in Path(data.IERS_A_FILE).read_text("latin-1").splitlines():
        if line[_FINALS_VALUES[-1]].strip() and float(line[_FINALS_VALUES[0]]) > final[-1, 0]:
            rows.append([float(line[column]) for column in _FINALS_VALUES])
            errors.append(float(line[_FINALS_UT1_ERROR]) if line[_FINALS_UT1_FLAG] == "P" else 0.0)
    mjd, x, y, ut1_minus_utc = np.array(rows).T
    days = mjd - _MJD_OF_2000
    tt_minus_utc = tai_minus_utc(days, 0.0) + erfa.TTMTAI
    # UT1 is smooth. So a step of a whole second is a leap second that is newer than ERFA's list.
    ut1_minus_tt = np.unwrap(ut1_minus_utc - tt_minus_utc, period=1.0)
    values = np.column_stack([ut1_minus_tt, x * erfa.DAS2R, y * erfa.DAS2R])
    return _DailyValues((days - 0.5) * DAY_SECONDS + tt_minus_utc, values, np.array(errors))


def covered_tt_seconds() -> tuple[float, float]:
    """The first and the last epoch of the tables."""
    first, last = _daily_values().tt_seconds[[0, -1]]
    return float(first), float(last)


def covered_tdb_seconds() -> tuple[float, float]:
    """A span of TDB that lies within the tables."""
    first, last = covered_tt_seconds()
    return first + _MOST_TDB_MINUS_TT_SECONDS, last - _MOST_TDB_MINUS_TT_SECONDS


def last_measured_tt_seconds() -> float:
    """The epoch after which the tables are predictions."""
    epochs, _, prediction_errors = _daily_values()
    return float(epochs[prediction_errors == 0][-1])


def _day(tt_seconds: float) -> str:
    return calendar_date(J2000_JD + tt_seconds / DAY_SECONDS).partition("T")[0]


def earth_orientation(tt_seconds: Float64Array, row_error: RowError) -> tuple[Float64Array, Float64Array]:
    """UT1 − TT in seconds and the pole's x and y in radians, shape (n, 3); and their rates per second.

    A date outside the tables is refused.
    """
    epochs, values, _ = _daily_values()
    margin = 1e-6  # for the rounding of an epoch that is the tables' first or last
    if (outside := ~((tt_seconds >= epochs[0] - margin) & (tt_seconds <= epochs[-1] + margin))).any():
        row = int(outside.argmax())
        raise row_error(
            f"the Earth's orientation on {_day(tt_seconds[row])} is not known: the IERS data run from "
            f"{_day(epochs[0])} to {_day(epochs[-1])}"
            + "; a newer release of astropy-iers-data may hold it"
            * bool(tt_seconds[row] > epochs[-1]),
            row,
        )
    before = np.clip(epochs.searchsorted(tt_seconds) - 1, 0, len(epochs) - 2)
    rates = (values[before + 1] - values[before]) / (epochs[before + 1] - epochs[before])[:, None]
    return values[before] + rates * (tt_seconds - epochs[before])[:, None], rates


def warn_of_predictions(last_seconds: float) -> None:
    """Warn if dates up to this one reach the part of the tables that is predicted, not measured."""
    epochs, _, prediction_errors = _daily_values()
    last = min(int(epochs.searchsorted(last_seconds)), len(epochs) - 1)
    if error_seconds := prediction_errors[last]:
        warnings.warn(
            f"the Earth's orientation from {_day(epochs[(prediction_errors > 0).argmax()])} on is a "
            f"prediction, uncertain by {error_seconds * _EQUATOR_METRES_PER_SECOND:.2g} m or more at the "
            f"equator by {_day(epochs[last])}, which no bound includes; a newer release of astropy-iers-data "
            "may have measured values",
            stacklevel=1,
        )
