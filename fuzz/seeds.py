"""Small sound files of each kind, for mutation to start from."""

import gzip
import io
import itertools
import json
import tempfile
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from compact_ephem.container.ceph import writer
from compact_ephem.container.file import FileBytes
from compact_ephem.container.parquet.reader import read_container_table
from compact_ephem.container.recognise import open_archive
from compact_ephem.model.layers import SeriesLayer
from compact_ephem.model.tracks import BodyLabel, Bounds, Catalog, Segment, Track
from tests.truth import DAY, circle

V1 = Path(__file__).resolve().parents[1] / "formats" / "v1"
_WITHOUT_VALUES = ("newer-layer", "newer-version", "no-tracks", "own-center", "wrong-checksum")
_HOURS = range(5)
_TIMES = 3600.0 * np.array(_HOURS)
_STATES = circle(42164.0)(_TIMES)
_ACCELERATIONS = -((2 * np.pi / DAY) ** 2) * _STATES[:, :3]
_GM = 398600.4
# To follow a kernel, as more segments would: SPICE stops at the end of a file, but not at that of a segment.
LATER_SEGMENTS = np.ones(8192).tobytes()


def conformance(container: str) -> list[bytes]:
    return [
        path.read_bytes() for path in sorted(V1.glob(f"*.{container}")) if path.stem not in _WITHOUT_VALUES
    ]


def _many_terms() -> Track:
    """A series with enough slack for the quicker ways: short sines for its small terms, and the FFT."""
    number = np.arange(24)
    degrees = (number % 8 == 3) * 2
    units = np.round(3e4 * 0.7 ** np.arange((degrees + 1).sum())) * (1 + 1j) + 1
    layer = SeriesLayer(0.0, 1e6, 0.25 * number, degrees, units / 1024, step=1 / 1024, cycle_step=0.25)
    slack = Bounds(1e-2, 1e-4, 1e-6)
    segment = Segment(0.0, 1e6, (layer,), 0, bounds=Bounds(*(256 * part for part in slack)), slack=slack)
    return Track(BodyLabel(1), (segment,))


@cache
def cephs() -> list[bytes]:
    """The conformance files, and first segments of their tracks alone, which are quicker to read."""
    found = conformance("ceph")
    for track in [_many_terms(), *(track for data in found for track in open_archive(data).tracks()[:3])]:
        if track.segments[0].layers and not track.segments[0].references:
            writer.write(file := io.BytesIO(), Catalog((replace(track, segments=track.segments[:1]),)))
            found.append(file.getvalue())
    return list(dict.fromkeys(found))


def parquet_bytes(table: pa.Table) -> bytes:
    """Without compression or page checksums, so that a changed byte reaches a value."""
    sink = io.BytesIO()
    pq.write_table(table, sink, compression="none", write_statistics=False)
    return sink.getvalue()


def container_bytes(table: pa.Table) -> bytes:
    """As `parquet_bytes`, in as few pages and as short a footer as a container can have."""
    options = {"compression": "none", "write_statistics": False, "store_schema": False}
    with pq.ParquetWriter(sink := io.BytesIO(), table.schema, use_dictionary=["track"], **options) as file:
        file.write_table(table)
        file.add_key_value_metadata(table.schema.metadata)
    return sink.getvalue()


def parquets() -> list[bytes]:
    """The conformance files, and the shorter ones again without compression."""
    found = conformance("parquet")
    tables = (read_container_table(FileBytes(data)) for data in found if len(data) < 8000)
    return [*found, *map(container_bytes, tables)]


def _spk_words() -> Iterator[tuple[int, list[float]]]:
    """Segments that hold `_TIMES`, laid out as in NAIF's SPK Required Reading."""
    count, step, span = len(_TIMES), _TIMES[1], _TIMES[-1]
    states, epochs = list(_STATES.ravel()), list(_TIMES)
    for kind, components in ((2, 3), (3, 6)):
        records = [[span * place, span / 4, *[4e4, 1e3, 10] * components] for place in (0.25, 0.75)]
        yield kind, [*records[0], *records[1], 0, span / 2, len(records[0]), 2]
    for kind, terms in ((1, 15), (21, 4)):
        line = [span, *range(100, 100 * terms + 1, 100), 4e4, 1, 0, 3, 0, 0, *[1e-6] * 3 * terms, 4, 3, 3, 2]
        yield kind, [*line, span, *([terms] if kind == 21 else []), 1]
    yield 5, [*states, *epochs, _GM, count]
    for kind in (8, 12):
        yield kind, [*states, 0, step, 3, count]
    for kind in (9, 13):
        yield kind, [*states, *epochs, 2, count]
    yield 15, [0, 0, 0, 1, 1, 0, 0, 4e4, 0.1, 0, 0, 0, 1, _GM, 1e-3, 6378]
    yield 17, [0, 4e4, 0.01, 0.02, 1, 0.1, 0.2, 1e-9, 7e-5, 1e-9, 0, 1.5]
    yield 18, [*np.hstack([_STATES, _STATES[:, 3:], _ACCELERATIONS]).ravel(), *epochs, 0, 4, count]
    packets = [*states, *epochs, 1, 4, count]
    yield 19, [*packets, *packets, 0, span / 2, span, 1, len(packets) + 1, 2 * len(packets) + 1, 1, 2]
    yield 20, [*[1, 0.1, 4e4] * 6, 1, 1, 2451545, 0, 0.25, 9, 2]


@cache
def kernels() -> list[bytes]:
    """One for each type of segment that SPICE reads."""
    import spiceypy
    from jplephem.daf import DAF

    span, found = _TIMES[-1], []
    with tempfile.TemporaryDirectory() as folder:
        for kind in (10, 14):
            handle = spiceypy.spkopn(path := f"{folder}/{kind}.bsp", "seed", 0)
            if kind == 10:
                earth = [1.082616e-3, -2.53881e-6, -1.65597e-6, 7.43669161e-2, 120, 78, 6378.135, 1]
                elements = [
                    0,
                    0,
                    1e-4,
                    0.9,
                    1,
                    0.01,
                    2,
                    3,
                    0.06,
                    0,
                    0,
                    0,
                    1e-4,
                    0.9,
                    1,
                    0.01,
                    2,
                    3,
                    0.06,
                    span,
                ]
                spiceypy.spkw10(handle, -5, 399, "J2000", 0, span, "seed", earth, 2, elements, [0, span])
            else:
                spiceypy.spk14b(handle, "seed", -5, 399, "J2000", 0, span, 2)
                spiceypy.spk14a(handle, 1, [span / 2, span / 2, *[4e4, 1e3, 10] * 6], [0.0])
                spiceypy.spk14e(handle)
            spiceypy.spkcls(handle)
            found.append(Path(path).read_bytes())
    for kind, words in _spk_words():
        daf = DAF(file := io.BytesIO(found[0][:1024] + bytes(2048)))
        daf.free = 3 * 128 + 1
        for body, frame in [(-5, 1), (-6, 17), (-7, 2), (-8, 13000)] if kind == 2 else [(-5, 1)]:
            daf.add_array(b"seed", (0.0, span, body, 399, frame, kind), np.array(words, float))
        found.append(file.getvalue())
    return found


def long_and_short(make: Callable[[int], list[bytes]]) -> list[bytes]:
    """Texts of five rows reach more of the interpolation, and those of three are quicker to parse."""
    return make(len(_HOURS)) + make(3)


def _numbers(values: np.ndarray, between: str = " ") -> str:
    return between.join(f"{value:.9E}" for value in values)


def horizons(count: int = len(_HOURS)) -> list[bytes]:
    hours, orbit = range(count), _STATES[:count]

    def answer(target: str, kind: str, names: str, rows: list[str]) -> str:
        settings = [
            f"Target body name: {target}   {{source: made up}}",
            "Center body name: Earth (399)",
            "Center-site name: BODY CENTER",
            f"Keplerian GM    : {_GM} km^3/s^2",
            "Output units    : KM-S",
            f"Output type     : GEOMETRIC {kind}",
            "Reference frame : Ecliptic of J2000.0",
        ]
        return "\n".join(
            [*settings, names, "*" * 20, "$$SOE", *rows, "$$EOE", " [1 au= 149597870.700 km]", ""]
        )

    dates = [(f"{2457753.5 + hour / 24:.9f}", f"A.D. 2016-Dec-31 {hour:02}:00:00.0000") for hour in hours]
    commas, labelled, elements = [], [], []
    for hour, (jd, date), state in zip(hours, dates, orbit, strict=True):
        commas.append(f"{jd}, {date}, 68.1, {_numbers(state, ', ')},")
        labelled.append("{} = {} TDB\n X = {:.9E} Y = {:.9E} Z = {:.9E}".format(jd, date, *state[:3]))
        elements.append(f"{jd} = {date} TT\n 0.0 42164.0 10.0\n 20.0 30.0 {15.041 * hour}")
    heading = "JDUT, Calendar Date (UT), delta-T, X, Y, Z, VX, VY, VZ,"
    texts = [
        answer("Probe (spacecraft) (-5)", "cartesian states", heading, commas),
        answer("1 Ceres (A801 AA)", "cartesian states", "JDTDB\n X Y Z", labelled),
        answer("1P/Halley", "osculating elements", "JDTT\n EC QR IN\n OM W TA", elements),
    ]
    return [text.encode() for text in (*texts, texts[0] + texts[1], json.dumps({"result": texts[1]}))]


def oems(count: int = len(_HOURS)) -> list[bytes]:
    hours, orbit = range(count), _STATES[:count]
    epochs = [f"2016-12-31T{hour:02}:00:00.000" for hour in hours]
    first = {
        "OBJECT_NAME": "PROBE",
        "OBJECT_ID": "-5",
        "CENTER_NAME": "EARTH",
        "REF_FRAME": "EME2000",
        "TIME_SYSTEM": "UTC",
        "START_TIME": epochs[0],
        "USEABLE_START_TIME": "2016-366T01:00:00Z",
        "STOP_TIME": epochs[-1],
        "INTERPOLATION": "HERMITE",
        "INTERPOLATION_DEGREE": "5",
    }
    second = first | {"OBJECT_ID": "2016-001A", "REF_FRAME": "TEME", "INTERPOLATION": "LAGRANGE"}
    third = first | {"REF_FRAME": "TOD", "REF_FRAME_EPOCH": epochs[0], "TIME_SYSTEM": "TCB"}

    def kvn(metadata: dict[str, str], states: np.ndarray) -> str:
        lines = ["META_START", *(f"{key} = {value}" for key, value in metadata.items()), "META_STOP"]
        lines += [f"{epoch} {_numbers(state)}" for epoch, state in zip(epochs, states, strict=True)]
        return "\n".join([*lines, "COVARIANCE_START", "1.0e-3", "COVARIANCE_STOP", ""])

    def tag(name: str, *parts: object, units: str = "") -> str:
        return f"<{name}{units}>{''.join(map(str, parts))}</{name}>\n"

    vectors = [
        tag(
            "stateVector",
            tag("EPOCH", epoch),
            *(tag(axis, value, units=' units="km"') for axis, value in zip("XYZ", state[:3], strict=True)),
            *(tag(f"{axis}_DOT", value) for axis, value in zip("XYZ", state[3:], strict=True)),
        )
        for epoch, state in zip(epochs, orbit, strict=True)
    ]
    segment = tag("segment", tag("metadata", *map(tag, first, first.values())), tag("data", *vectors))
    header = "CCSDS_OEM_VERS = 2.0\nCOMMENT made up\n"
    texts = [
        header + kvn(first, orbit),
        header + kvn(second, orbit) + kvn(third, np.hstack([orbit, _ACCELERATIONS[:count]])),
        '<?xml version="1.0"?>\n'
        + tag("oem", tag("header", tag("COMMENT", "made up")), tag("body", segment)),
    ]
    return [text.encode() for text in texts]


def tables(count: int = len(_HOURS)) -> list[bytes]:
    hours, seconds, orbit = range(count), _TIMES[:count], _STATES[:count]
    rows = list(zip(hours, orbit, strict=True))
    named = ["utc,x (km),y (km),z (km),vx_km_s,vy_km_s,vz_km_s,body,center,frame,units"]
    named += [f"2016-12-31T{hour:02}:00:00Z,{_numbers(state, ',')},-5,earth,icrf,km" for hour, state in rows]
    bare = ["# made up", *(f"{2451545 + hour / 24:.9f} {_numbers(state[:3])}" for hour, state in rows)]
    signals = ['"t [kyr]";"e";"w (deg)"']
    signals += [f"{-hour};0,01{hour}5;{(300 + 15 * hour) % 360}" for hour in hours]
    texts = ["\n".join(lines) + "\n" for lines in (named, bare, signals)]
    stamps = np.datetime64("2016-12-31", "ms") + seconds.astype("timedelta64[s]")
    columns = dict(zip("xyz", orbit.T, strict=False))
    return [
        *(text.encode() for text in (*texts, texts[1].replace("E", "D"), texts[0].replace(",", "\t"))),
        texts[2].encode("utf-16"),
        gzip.compress(texts[1].encode(), mtime=0),
        parquet_bytes(pa.table({"t": seconds, "e": orbit[:, 0], "w": list(map(str, hours))})),
        parquet_bytes(pa.table({"time": stamps, **columns})),
    ]


def reports(count: int = len(_HOURS)) -> list[bytes]:
    """Those of GMAT, and two of STK."""
    hours, seconds, orbit = range(count), _TIMES[:count], _STATES[:count]
    gregorian = [f"31 Dec 2016 {hour:02}:00:00.000" for hour in hours]
    axes = ("X", "Y", "Z", "VX", "VY", "VZ")
    tables = [
        ("   ", ["Sat.UTCGregorian", *(f"Sat.EarthMJ2000Eq.{axis}" for axis in axes)], gregorian),
        (",", ["Sat.A1ModJulian", *(f"Sat.{axis}" for axis in axes[:3])], 27753.5 + seconds / DAY),
        (
            " ",
            ["Sat.TDBModJulian", *(f"Sat.EarthFixed.{axis}" for axis in axes[:3])],
            27753.5 + seconds / DAY,
        ),
        ("\t", ["Sat.ElapsedSecs", *(f"Sat.SunMJ2000Ec.{axis}" for axis in axes[:3])], seconds),
        (",", ['"Time (UTCG)"', '"x (km)"', '"y (km)"', '"z (km)"'], gregorian),
    ]
    texts = []
    for between, names, times in tables:
        rows = zip(times, orbit[:, : len(names) - 1], strict=True)
        texts.append(
            [between.join(names), *(f"{time}{between}{_numbers(state, between)}" for time, state in rows)]
        )
    texts.append(["Satellite-Probe:  Earth J2000 Position & Velocity", "", *texts[-1]])
    return ["\n".join([*lines, ""]).encode() for lines in texts]


def stk_ephemerides(count: int = len(_HOURS)) -> list[bytes]:
    hours, seconds, orbit = range(count), _TIMES[:count], _STATES[:count]

    def ephemeris(keywords: str, form: str, values: np.ndarray, times: Iterable[object] = seconds) -> bytes:
        rows = [f"{time} {_numbers(row)}" for time, row in zip(times, values, strict=True)]
        lines = ["stk.v.12.0", "BEGIN Ephemeris", *keywords.split(";"), f"Ephemeris{form}", *rows]
        return "\n".join([*lines, "END Ephemeris", ""]).encode()

    epoch, frozen = "ScenarioEpoch 31 Dec 2016 22:00:00.0", "CoordinateSystemEpoch 1 Jan 2017 0:0:0"
    boundaries = "BEGIN SegmentBoundaryTimes;0;7200;END SegmentBoundaryTimes"
    flight = np.array([[37, hour, 9e3, 0, 1 / 3600, 0] for hour in hours])
    return [
        ephemeris(
            f"{epoch};NumberOfEphemerisPoints {count};CoordinateSystem J2000;{boundaries}",
            "TimePosVel",
            orbit,
        ),
        ephemeris(
            f"{epoch};# made up;CentralBody Sun;CoordinateSystem J2000_Ecliptic;TimeScale TDB;"
            "InterpolationMethod Hermite;InterpolationSamplesM1 2;CovarianceTimePos;0 1 0 0 1 0 1",
            "TimePosVelAcc",
            np.hstack([orbit, _ACCELERATIONS[:count]]),
        ),
        ephemeris(f"{epoch};InterpolationOrder 1;BlockingFactor 20", "LLATimePosVel", flight),
        ephemeris(
            "TimeFormat JDate;CoordinateSystem Fixed", "LLRTimePos", flight[:, :3], 2457754 + seconds / DAY
        ),
        ephemeris(
            f"TimeFormat UTCG;DistanceUnit Kilometers;CoordinateSystem AlignmentAtEpoch;{frozen}",
            "TimePos",
            orbit[:, :3],
            [f"31 Dec 2016 {hour}:00:00" for hour in hours],
        ),
        ephemeris(
            f"{epoch};TimeFormat EpHr;CoordinateSystem TEMEOfEpoch;{frozen}",
            "TimePos",
            orbit[:, :3],
            hours,
        ),
    ]


def sp3_orbits() -> list[bytes]:
    def product(
        version: str, frame: str, system: str, names: list[str], hours: range, kinds: str = "P"
    ) -> str:
        lines = [
            f"#{version}{kinds[-1]}2016 12 31  0  0  0.00000000 {len(hours):7} ORBIT {frame} FIT  IGS",
            "## 1929 518400.00000000  3600.00000000 57753 0.0000000000000",
            f"+    {len(names)}   {''.join(names)}  0",
            f"%c M  cc {system}",
            "/* made up",
        ]
        for hour in hours:
            lines.append(f"*  2016 12 31 {hour:2}  0  0.00000000")
            for name, (kind, vector) in itertools.product(
                names, zip(kinds, _STATES[hour].reshape(2, 3), strict=False)
            ):
                lines.append(
                    "{}{}{:14.6f}{:14.6f}{:14.6f} 999999.999999".format(
                        kind, name, *vector * (1e4 if kind == "V" else 1)
                    )
                )
        return "\n".join([*lines, "EOF", ""])

    texts = [
        product("a", "ITR92", "ccc", ["  1"], range(3)),
        product("c", " ECEF", "UTC", ["L54"], range(3), "PV").replace("\nV", "\nEP    55\nV"),
        product("d", "IGS20", "BDT", ["G01", "C02"], range(4)).replace("9\nEOF", f"9{'M':>19}\nEOF"),
        product("c", " GCRF", "GLO", ["R01"], range(3)) + product("b", " GCRF", "GPS", ["R01"], range(2, 5)),
    ]
    return [text.encode() for text in texts]
