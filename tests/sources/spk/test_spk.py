"""Kernels of the types and frames that no real file here has, written and read by SPICE."""

import base64
import gzip
import json
import pickle
import sys

import numpy as np
import pytest
from jplephem.daf import DAF
from numpy.polynomial import chebyshev

import compact_ephem as ce
from compact_ephem.sources.earth_orientation import covered_tt_seconds
from compact_ephem.sources.recognise import open_source
from tests.sources.truths import by_astropy, circle, dates, farthest, states_at

START, STEP = 6e8, 120.0
EPOCHS = START + STEP * np.arange(31)
STATES = circle(EPOCHS - START)[:, :6].copy()
PROBE, GM = -7007, 376_000.0


def head(frame="J2000", body=PROBE):
    return body, 399, frame, EPOCHS[0], EPOCHS[-1], "test"


def coefficients(columns):
    """Three granules of degree 9."""
    x = chebyshev.chebpts1(10)
    return np.array([chebyshev.chebfit(x, circle(600 * (x + k))[:, columns], 9).T.ravel() for k in (1, 3, 5)])


def write_14(spice, handle):
    spice.spk14b(handle, "test", PROBE, 399, "J2000", EPOCHS[0], EPOCHS[-1], 9)
    packets = np.column_stack([EPOCHS[5::10], np.full(3, 600), coefficients(slice(6))])
    spice.spk14a(handle, 3, packets.ravel(), EPOCHS[:-1:10].copy())
    spice.spk14e(handle)


def write_20(spice, handle):
    rates = coefficients(slice(3, 6)).reshape(3, 3, 10)
    records = np.dstack([rates, circle([600, 1800, 3000])[:, :3]])
    spice.spkw20(
        handle,
        PROBE,
        399,
        "J2000",
        START + 1,
        START + 3599,
        "test",
        1200 / 86400,
        3,
        9,
        records.ravel(),
        1.0,
        1.0,
        *dates(START),
    )


def write_13(spice, handle, frame="J2000", body=PROBE, degree=7):
    spice.spkw13(handle, *head(frame, body), degree, 31, STATES, EPOCHS)


def write_2(spice, handle, frame):
    spice.spkw02(handle, *head(frame), 1200.0, 3, 9, coefficients(slice(3)).ravel(), START)


WRITERS = {
    "2, ecliptic": lambda s, h: write_2(s, h, "ECLIPJ2000"),
    "2, B1950": lambda s, h: write_2(s, h, "B1950"),
    "5": lambda s, h: s.spkw05(h, *head(), GM, 4, STATES[::10].copy(), EPOCHS[::10].copy()),
    "8": lambda s, h: s.spkw08(h, *head(), 6, 31, STATES, START, STEP),
    "9": lambda s, h: s.spkw09(h, *head(), 7, 31, STATES, EPOCHS),
    "12": lambda s, h: s.spkw12(h, *head(), 5, 31, STATES, START, STEP),
    "13, galactic": lambda s, h: write_13(s, h, "GALACTIC"),
    "14": write_14,
    "15": lambda s, h: s.spkw15(
        h, *head(), START + 900, [0, 0.6, 0.8], [1, 0, 0], 12e3, 0.7, 0, [0, 0, 1], GM, 1e-3, 6378
    ),
    "17": lambda s, h: s.spkw17(h, *head(), START, [7e3, 0.1, 0.1, 1, 0.1, 0.2, 1e-6, 1e-3, -1e-6], 0.3, 1.2),
    "18, Hermite": lambda s, h: s.spkw18(
        h, 0, *head(), 7, np.hstack([STATES, circle(EPOCHS - START)[:, 3:]]), EPOCHS
    ),
    "18, Lagrange": lambda s, h: s.spkw18(h, 1, *head(), 7, STATES, EPOCHS),
    "20": write_20,
}


@pytest.fixture
def kernel(spice, tmp_path):
    def write(*writers):
        handle = spice.spkopn(str(tmp_path / "kernel"), "test", 0)
        for writer in writers:
            writer(spice, handle)
        spice.spkcls(handle)
        return tmp_path / "kernel"

    return write


def append(path, body, kind, words):
    with path.open("r+b") as file:
        DAF(file).add_array(b"test", (EPOCHS[0], EPOCHS[-1], body, 399, 1, kind), words)


def check_against_spice(spice, compiled, path, body=PROBE):
    probe = compiled(path, bodies=[body])[1].body(body, center="earth")
    spice.furnsh(str(path))
    times = np.linspace(START + 1, START + 3599, 331)
    truth = np.array([spice.spkgeo(body, time, "J2000", 399)[0] for time in times])
    assert farthest(probe.position(*dates(times)), truth[:, :3]) <= probe.error_bound.position <= 1e-3
    assert farthest(probe.velocity(*dates(times)), truth[:, 3:]) <= probe.error_bound.velocity


@pytest.mark.parametrize("kind", WRITERS)
def test_every_type_agrees_with_spice(kind, kernel, spice, compiled):
    check_against_spice(spice, compiled, kernel(WRITERS[kind]))


def test_a_segment_in_itrf93_is_rotated_as_astropy_does(kernel, compiled):
    probe = compiled(kernel(lambda s, h: write_13(s, h, "ITRF93")))[1].body(PROBE, "earth")
    truth = by_astropy("ITRF", STATES[:, :3], EPOCHS)
    assert farthest(probe.position(*dates(EPOCHS)), truth) <= probe.error_bound.position <= 1e-3


def test_a_ground_station_within_the_iers_data(shared_data, spice, compiled):
    spice.furnsh(str(path := shared_data("spk/earthstns_itrf93_050714.bsp")))
    _, ephemeris = compiled(path, "1cm", bodies=[399014], start="2019-01-05", stop="2019-01-07")
    fixed = np.array([spice.spkgps(399014, time, "ITRF93", 399)[0] for time in EPOCHS])
    found = ephemeris.body(399014, "earth").position(*dates(EPOCHS))
    assert farthest(found, by_astropy("ITRF", fixed, EPOCHS)) < 1e-5
    source = open_source(path)
    with pytest.warns(match="is a prediction"):
        states_at(source.arcs(source.labels()[0])[-1], covered_tt_seconds()[1] - 86400)


def test_type_19_with_a_jump_between_its_intervals(kernel, spice, compiled):
    first = [*STATES[:16].ravel(), *EPOCHS[:16], 2, 4, 16]
    second = [*(STATES[15:] * 1.001).ravel(), *EPOCHS[15:], 1, 8, 16]
    trailer = [*EPOCHS[::15], 1, len(first) + 1, len(first) + len(second) + 1, 1, 2]
    append(path := kernel(write_13), -7008, 19, first + second + trailer)
    with path.open("ab") as file:
        file.write(bytes(-file.tell() % 1024))
    check_against_spice(spice, compiled, path, -7008)


@pytest.mark.parametrize(
    ("kind", "words", "reason"),
    [
        (99, [0.0] * 9, "of a type that SPICE does not read"),
        (13, [1e9] * 9, "is damaged: its number of records"),
        (21, [0.0, 7.0, 1.0], "is damaged"),
    ],
)
def test_an_unusable_segment_stops_only_its_own_body(kind, words, reason, kernel, compiled):
    append(path := kernel(write_13, lambda s, h: write_13(s, h, "IAU_EARTH", -7009)), -7008, kind, words)
    report, _ = compiled(path)
    assert [track.naif_id for track in report.tracks] == [PROBE]
    assert reason in report.skipped["-7008"]
    assert "in the frame IAU_EARTH" in report.skipped["-7009"]
    with pytest.raises(ce.InputError, match=reason):
        compiled(path, bodies=[-7008])


def test_the_users_kernel_pool_is_left_as_it_was(kernel, spice, shared_data):
    spice.furnsh(str(path := kernel(write_13)))
    spice.pdpool("DELTET/K", [1.0e-3])
    before = spice.spkgeo(PROBE, START + 50, "J2000", 399)[0]
    for source in map(open_source, (path, shared_data("spk/spherex.bsp"))):
        (arc,) = source.arcs(source.labels()[0])
        states_at(arc, arc.start + 50)
    assert (spice.ktotal("ALL"), spice.gnpool("*", 0, 9), spice.gdpool("DELTET/K", 0, 1)) == (
        1,
        ["DELTET/K"],
        1e-3,
    )
    assert (spice.spkgeo(PROBE, START + 50, "J2000", 399)[0] == before).all()


def test_round_off_does_not_send_every_state_to_spice(shared_data, spice, monkeypatch):
    source = open_source(shared_data("spk/spherex.bsp"))
    (arc,) = source.arcs(*source.labels())
    t = np.linspace(arc.start, arc.stop, 50)
    first = arc.states(t, 0 * t)
    monkeypatch.setattr(spice.cyice, "spkpvn_v", None)
    assert np.array_equal(arc.states(t, 0 * t), first)


def test_a_gzipped_kernel_is_read_and_can_be_sent_to_a_worker(kernel, saved):
    source = open_source(saved(gzip.compress(kernel(write_13).read_bytes())))
    (arc,) = pickle.loads(pickle.dumps(source.arcs(source.labels()[0])))
    assert farthest(states_at(arc, EPOCHS)[:, 0], STATES[:, :3]) < 1e-9
    assert source.origin().name == "source"


def test_only_unusual_types_need_the_extra(shared_data, compiled, monkeypatch):
    monkeypatch.setitem(sys.modules, "spiceypy", None)
    report, _ = compiled(shared_data("spk/sat060.bsp"), start="2000-01-01", stop="2000-01-02")
    assert len(report.tracks) == 5
    assert "needs the 'spice' extra" in report.skipped["pan"]


def test_a_small_body_takes_its_name_from_horizons_comments(shared_data):
    assert open_source(shared_data("spk/Ryugu-21.bsp")).labels() == [(2162173, "Ryugu")]


def test_spitzers_largest_jump_is_kept(shared_data, compiled, spice):
    spice.furnsh(str(path := shared_data("spk/spitzer.bsp")))
    with path.open("rb") as file:
        ends = np.ravel([values[:2] for _, values in DAF(file).summaries()])
    sides = ends[1:-1].reshape(-1, 2) + np.array([-1e-5, 1e-5])
    truth = np.array([[spice.spkgps(-79, time, "J2000", 10)[0] for time in pair] for pair in sides])
    worst = np.linalg.norm(truth[:, 1] - truth[:, 0], axis=1).argmax()
    assert round(farthest(*truth[worst])) == 2294
    jd = 2451545 + sides[worst, 0] / 86400
    spitzer = compiled(path, start=jd - 5, stop=jd + 5)[1].body(-79, center="sun")
    assert farthest(spitzer.position(*dates(sides[worst])), truth[worst]) <= 1e-3


def test_an_unusable_segment_that_a_later_one_hides_does_not_matter(kernel, spice, compiled):
    check_against_spice(spice, compiled, kernel(lambda s, h: write_13(s, h, "IAU_EARTH"), write_13))


def straight_line(overrun_seconds):
    """A segment of type 1 with one record, of a body that moves at 1 km/s, which ends before the segment."""
    record = np.zeros(71)
    record[0], record[1:16], record[16:22], record[-4:] = EPOCHS[-1], 1.0, [7000, 1, 0, 0, 0, 0], [2, 1, 1, 1]
    return [*record, EPOCHS[-1] - overrun_seconds, 1]


def test_type_1_may_end_just_after_its_last_record(kernel, compiled):
    append(path := kernel(write_13), -7008, 1, straight_line(4e-7))
    probe = compiled(path, bodies=[-7008])[1].body(-7008, "earth")
    assert farthest(probe.position(*dates(EPOCHS[[0, -1]])), [[3400, 0, 0], [7000, 0, 0]]) < 1e-3


def test_type_1_that_ends_long_after_its_last_record_is_usable_until_then(kernel, compiled):
    append(path := kernel(write_13), -7008, 1, straight_line(600))
    with pytest.raises(ce.InputError, match="lasts longer than its records"):
        compiled(path, bodies=[-7008])
    probe = compiled(path, bodies=[-7008], stop=sum(dates(EPOCHS[20])))[1].body(-7008, "earth")
    assert farthest(probe.position(*dates(EPOCHS[10])), [4600, 0, 0]) < 1e-3


def test_tt_minus_tdb_is_a_signal(kernel, spice, compiled):
    def write(spice, handle):
        records = np.tile([1e-3, 5e-4, 2e-4, *[0.0] * 6], 3)
        spice.spkw02(handle, 1000000001, 1000000000, "J2000", 0, 6 * 86400, "t", 2 * 86400, 3, 2, records, 0)

    path = kernel(write_13, write)
    assert list(compiled(path)[0].skipped) == ["tt-tdb"]
    report, ephemeris = compiled(path, {"*": "1m", "tt-tdb": 1e-12})
    assert ephemeris.bodies == (PROBE,) and ce.validate(report.path, path).ok
    spice.furnsh(str(path))
    state = spice.spkgeo(1000000001, 1.25 * 86400, "J2000", 1000000000)[0]
    found = [ephemeris.signal("tt-tdb")(2451546.25, derivative) for derivative in (0, 1)]
    assert found == pytest.approx([state[0], state[3] * 86400], rel=1e-7)


@pytest.mark.parametrize("wrap", [lambda text: json.dumps({"spk": text}), "API VERSION: 1.2\n\n{}".format])
def test_a_kernel_inside_an_answer_of_horizons(wrap, kernel, saved):
    source = open_source(saved(wrap(base64.encodebytes(kernel(write_13).read_bytes()).decode())))
    copy = pickle.loads(pickle.dumps(source))
    assert farthest(states_at(copy.arcs(copy.labels()[0])[0], EPOCHS)[:, 0], STATES[:, :3]) < 1e-9
