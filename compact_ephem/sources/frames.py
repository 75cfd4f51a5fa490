"""Frames and units, as files and options give them."""

import re
import warnings

import erfa
import numpy as np

from ..container.spk import ECLIPTIC_TO_ICRF
from ..epochs.scales import RowError
from ..model.errors import InputError, import_extra, quoted
from ..model.names import describe_body
from ..numerics.array_types import Float64Array
from ..numerics.exact import DAY_SECONDS
from ..runtime.conversions import AU_KM
from .earth_frames import EARTH_FIXED, OF_DATE, plain_error, rotated, rotation
from .earth_orientation import warn_of_predictions

LENGTH_UNITS_KM = {"km": 1.0, "m": 1e-3, "au": AU_KM}
TIME_UNITS_SECONDS = {"s": 1.0, "sec": 1.0, "min": 60.0, "h": 3600.0, "yr": 365.25 * DAY_SECONDS}
TIME_UNITS_SECONDS |= dict.fromkeys(("d", "day", "days"), DAY_SECONDS)
_OTHER_LENGTHS = {"mm", "cm", "ft", "feet", "mi", "miles", "nm", "nmi", "pc", "kpc", "ly"}

# SPICE's built-in inertial frames, whose codes count from 1.
SPICE_FRAMES = (
    *("J2000", "B1950", "FK4", "DE-118", "DE-96", "DE-102", "DE-108", "DE-111", "DE-114", "DE-122", "DE-125"),
    *("DE-130", "GALACTIC", "DE-200", "DE-202", "MARSIAU", "ECLIPJ2000", "ECLIPB1950", "DE-140", "DE-142"),
    "DE-143",
)
# Other names of frames, as CCSDS, SANA, GMAT, STK and the IGS spell them, without spaces, "-" and "_".
_SPELLINGS = {
    "J2000": r"[IG]CR[FS]\d?|EARTHICRF|EQUATORIAL",
    "ECLIPJ2000": r"ECLIPTIC|ECLIPTICJ2000ICRF",
    "EME2000": r"EME2000|EMEJ2000|J2000A?|J2K|(EARTH)?MJ2000(EQ)?",
    "EME2000_ECLIPTIC": r"J2000ECLIPTIC|(EARTH)?MJ2000EC",
    "MARSIAU": r"MCI",
    "MOD": r"MOD(EARTH|EQ)?|MEANOFDATE",
    "MOD_ECLIPTIC": r"MODEC",
    "TOD": r"TOD(EARTH|EQ)?|TRUEOFDATE|TETE",
    "TEME": r"TEME(OFDATE)?",
    "CIRS": r"CIR[FS]",
    "ITRF": r"ITR[FS]?(\d\d|\d{4})?|(IG[SBC]|SLRF?|DTRF)(\d\d|\d{4})|ECE?F|ECR|WGS84|EARTHFIXED|FIXEDEARTH",
    "TIRS": r"TIR[FS]|PEF|EFG|GTOD|TDR|TRUEOFDATEROTATING|GRC",
}
ALIGNED = "ALIGN_EARTH"  # the axes that ITRF has at one epoch, which do not turn
# The frames of date and ITRF, held still at an epoch that has to come with them.
_OF_EPOCH = {
    "MOD": r"MOE(EARTH|EQ)?|MEANOFEPOCH",
    "TOD": r"TOE(EARTH|EQ)?|TRUEOFEPOCH",
    "TEME": r"TEMEOFEPOCH",
    ALIGNED: r"ALIGNEARTH",
}
_OF_CENTRAL_BODY = {"FIXED": "ITRF", "BODYFIXED": "ITRF", "INERTIAL": "ICRF"}  # where that is the Earth
# The mean equator and equinox of J2000 lie 23 mas from ICRF: the frame bias. SPICE ignores it.
WITHOUT_BIAS = {"EME2000": "J2000", "EME2000_ECLIPTIC": "ECLIPJ2000"}
_ICRF_TO_EME2000 = erfa.bp06(erfa.DJ00, 0.0)[0]
_EARTH, _EARTH_MOON = 399, 3


def _spelling(name: str) -> str:
    return re.sub(r"[\s_-]", "", str(name).upper())


def known_frame(name: str) -> str | None:
    """Our name for a frame, if it has one: of `SPICE_FRAMES`, `WITHOUT_BIAS`, `OF_DATE` or `EARTH_FIXED`."""
    spelling = _spelling(name)
    spelled = (frame for frame, pattern in _SPELLINGS.items() if re.fullmatch(pattern, spelling))
    return next(spelled, None) or next(
        (frame for frame in SPICE_FRAMES if _spelling(frame) == spelling), None
    )


def frame_named(name: str, path: object = None, line: int | None = None) -> str:
    """As `known_frame`, but any other name is an error at `path` and `line`."""
    if frame := known_frame(name):
        return frame
    raise InputError(
        f"the frame {quoted(str(name))} is not supported. Use ICRF, GCRF, EME2000, ecliptic, MOD, TOD, TEME, "
        "ITRF or one of SPICE's inertial frames",
        path=path,
        line=line,
    )


def _doubt(spelling: str, center: int | None) -> str:
    """Why a name that a file gives its frame may mean several; empty if it means one."""
    if spelling == "MCI":
        return "producers differ on its pole and its node"
    if spelling == "GRC":
        return "Orekit means ITRF by it, whose pole is some 10 m away at the surface"
    if spelling == "B1950":
        return "CCSDS and STK mean FK4 by it, whose equinox is 0.525 arcseconds away"
    if spelling in ("MOD", "TOD", "MEANOFDATE", "TRUEOFDATE") and center not in (None, _EARTH, _EARTH_MOON):
        return "that is the Earth's equator, and the producer may mean the centre's own"
    return ""


def stated_frame(name: str, option: str | None, center: int | None, *, has_epoch: bool = False) -> str:
    """Our name for the frame that a file states, about `center`.

    The user's `option` settles a name that may mean several frames, and has to agree with any other.
    """
    spelling, about = _spelling(name), "" if center is None else f" about {describe_body(center)}"
    if center == _EARTH:  # SANA's, GMAT's and STK's names for the frames of any central body
        spelling = _OF_CENTRAL_BODY.get(spelling.removesuffix("CB"), spelling)
        spelling = re.sub("CB$", "EARTH", spelling)
    of_epoch = next((frame for frame, pattern in _OF_EPOCH.items() if re.fullmatch(pattern, spelling)), None)
    if of_epoch and not has_epoch:
        raise InputError(f"the frame {quoted(name)} is that of one epoch, and the file gives none")
    if spelling in ("INERTIAL", "INERTIALCB"):  # each body has its own
        if option is not None:
            return chosen_frame(option)
        raise InputError(
            f"the frame {quoted(name)}{about} may be that body's own equator, which is not supported; "
            "write the states in ICRF or J2000, or name the frame with --frame if you know it to be another"
        )
    if spelling.removesuffix("CB") in ("FIXED", "BODYFIXED"):
        raise InputError(
            f"the frame {quoted(name)}{about} turns with its body, and of such frames only the Earth's is "
            "supported; write the states in ICRF or J2000"
        )
    frame = of_epoch or known_frame(spelling) or frame_named(name)
    if doubt := _doubt(spelling, center):
        if option is not None and _spelling(option) != "MCI":
            return frame_named(option)
        taken = f"SPICE's {frame}" if frame in SPICE_FRAMES else frame
        warnings.warn(
            f"the frame {name} is taken as {taken}, but {doubt}; "
            f'say which is meant, as in frame="{frame}" or --frame {frame}',
            stacklevel=1,
        )
    elif option is not None:
        given = frame_named(option)
        if WITHOUT_BIAS.get(given, given) != WITHOUT_BIAS.get(frame, frame):
            raise InputError(f"the frame is {quoted(name)}, but the option says {option}")
    return frame


def chosen_frame(option: str) -> str:
    """Our name for the frame that an option gives to a source which states none."""
    if _spelling(option) in ("INERTIAL", "INERTIALCB"):
        return frame_named(option)  # which refuses it
    return stated_frame(option, option, None)


def is_turning(frame: str) -> bool:
    return frame in OF_DATE or frame in EARTH_FIXED


def inertial_rotation(frame: str, frame_bias: bool = False) -> Float64Array:
    """The matrix to ICRF from a frame that does not turn."""
    if frame in WITHOUT_BIAS:
        matrix = inertial_rotation(WITHOUT_BIAS[frame])
        return _ICRF_TO_EME2000.T @ matrix if frame_bias else matrix
    if frame in ("J2000", "ECLIPJ2000"):
        return np.eye(3) if frame == "J2000" else ECLIPTIC_TO_ICRF
    return np.array(import_extra("spiceypy", "spice", f"the frame {frame}").pxform(frame, "J2000", 0.0))


def bias_distance(positions: Float64Array) -> float:
    """The farthest that the frame bias moves any of these positions."""
    return float(np.linalg.norm(positions @ _ICRF_TO_EME2000 - positions, axis=1).max())


def to_icrf(
    rows: Float64Array,
    frame: str,
    t: Float64Array,
    frozen_at_seconds: float | None = None,
    *,
    dt: Float64Array | float = 0.0,
    row_error: RowError = plain_error,
    frame_bias: bool = False,
) -> Float64Array:
    """Rotate rows of shape (n, orders, 3), at `t + dt` TDB seconds from J2000, from `frame` to ICRF.

    A frame that turns adds to the rates. One of date does not if it is frozen at one epoch. An Earth-fixed
    frame is never frozen: an epoch that comes with it is that of its stations' coordinates.
    """
    if frame == ALIGNED:
        assert frozen_at_seconds is not None
        axes = to_icrf(np.eye(3)[:, None], "ITRF", np.full(3, frozen_at_seconds), row_error=row_error)
        return rows @ axes[:, 0]
    if not is_turning(frame):
        return rows @ inertial_rotation(frame, frame_bias).T
    if frozen_at_seconds is not None and frame in OF_DATE:
        return rows @ rotation(frame, np.array([frozen_at_seconds]), 0.0, row_error)[0, 0]
    matrices = rotation(frame, t, dt, row_error)
    if frame in EARTH_FIXED:
        warn_of_predictions((t + dt).max(initial=-np.inf))
    return rotated(rows, matrices)


def from_icrf(rows: Float64Array, frame: str, t: Float64Array, dt: Float64Array | float) -> Float64Array:
    """The inverse of `to_icrf`, for a frame that turns."""
    return rotated(rows, rotation(frame, t, dt, plain_error).swapaxes(2, 3))


def unit_factor(unit: str, order: int) -> float | None:
    """What turns a length (order 0), a speed or an acceleration into km and seconds."""
    length, _, duration = re.sub(r"\s", "", unit.lower()).partition("/")
    if order == 2:
        duration = match[1] if (match := re.fullmatch(r"([a-z]+)(?:(?:\^|\*\*)?[2²]|/\1)", duration)) else ""
    if length not in LENGTH_UNITS_KM or (duration not in TIME_UNITS_SECONDS if order else duration):
        return None
    return LENGTH_UNITS_KM[length] / TIME_UNITS_SECONDS.get(duration, 1.0) ** order


def names_other_length(heading: str, unit: str) -> bool:
    """Whether a heading that is no unit of ours, such as `feet` or `m s-1`, has a length unlike `unit`'s."""
    words = re.findall("[a-z]+", re.sub("met(?:er|re)s?", "m", heading.lower().replace("kilo", "k")))
    length = next((word for word in words if word in LENGTH_UNITS_KM or word in _OTHER_LENGTHS), None)
    return length not in (None, unit.partition("/")[0].strip().lower())
