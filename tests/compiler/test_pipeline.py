"""`ce.compile` with granules, against SPICE."""

import hashlib
import os
import signal
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import spiceypy
from threadpoolctl import threadpool_info, threadpool_limits

import compact_ephem as ce
from compact_ephem.container.recognise import open_archive
from tests.truth import DAY, DE440_SEGMENTS, J2000, circle, dates, distances, spice_states, write_spk

YEAR = {"start": "2000-01-01", "stop": "2001-01-01", "method": "chebyshev"}


@pytest.fixture(scope="module")
def kernel(tmp_path_factory):
    return write_spk(tmp_path_factory.mktemp("kernel") / "k.bsp", {})


def joins(path, body):
    with open_archive(path) as archive:
        layers = [layer for segment in archive.find(body).segments for layer in segment.layers]
        return [t for layer in layers for t in np.linspace(layer.start, layer.stop, layer.units.shape[0] + 1)]


def errors_and_bounds(path, kernel, target, center):
    """At random epochs, joins and both ends."""
    body = ce.open(path).body(target, center)
    ends = (np.array(body.span) - J2000) * DAY
    seconds = np.array([*ends, *joins(path, target), *np.random.default_rng(0).uniform(*ends, 1500)])
    errors = distances(body.state(*dates(seconds)), spice_states(kernel, target, center, seconds))
    return errors, np.array(body.error_bound)


@pytest.mark.parametrize(("target", "center"), DE440_SEGMENTS)
def test_spice_stays_within_the_bounds(four_years, de440, target, center):
    errors, bounds = errors_and_bounds(four_years, de440, target, center)
    assert np.all(errors <= bounds[:2])
    assert np.all(bounds <= 1e-3 / 3600.0 ** np.arange(3))


def test_the_bounds_are_tight_and_hold_for_acceleration(four_years, de440):
    # Derivatives are worst at joins, and the source's acceleration jumps at its own, every four days.
    knots = np.append(J2000 + np.array(joins(four_years, 301)) / DAY, np.arange(2451544.5, 2453005, 4))
    jd = np.concatenate([np.linspace(J2000, J2000 + 1460, 400_000), knots - 1e-7, knots + 1e-7])
    jd = jd[(jd > 2451544.5) & (jd < 2453005.5)]
    moon, original = (ce.open(file).body(301, 3) for file in (four_years, de440))
    errors = distances(moon.state(jd, order=2), original.state(jd, order=2))
    assert np.all(errors <= moon.error_bound)
    assert np.all(errors >= 0.85 * np.array(moon.error_bound))


@pytest.mark.parametrize(("target", "center"), [(301, 3), (1, 0), (10, 0)])
def test_joins_are_twice_smooth(four_years, target, center):
    body, (jd, jd2) = ce.open(four_years).body(target, center), dates(joins(four_years, target)[1:-1] or [0])
    before, after = (body.state(jd, jd2 + side / DAY, order=2) for side in (-1e-6, 1e-6))
    before[:, :6] += 2e-6 * before[:, 3:]
    assert np.all(distances(after, before) < 1e-4 * np.array(body.error_bound))


def test_the_report_and_the_provenance(de440, tmp_path):
    fractions = []
    report = ce.compile(
        de440, tmp_path / "o.ceph", "10 m", bodies="earth,moon", progress=fractions.append, **YEAR
    )
    tracks = {track.naif_id: track for track in report.tracks}
    assert (set(tracks), report.size) == ({3, 301, 399}, (tmp_path / "o.ceph").stat().st_size)
    assert {track.evidence for track in report.tracks} == {"proved"}
    assert tracks[399].stored_as == "-0.0123 × moon"
    assert fractions[-1] == pytest.approx(1)
    (provenance,) = ce.open(tmp_path / "o.ceph").provenance
    with de440.open("rb") as file:
        assert provenance.sources[0].sha256 == hashlib.file_digest(file, "sha256").hexdigest()
    assert provenance.sources[0].constants["EMRAT"] == pytest.approx(81.3005682214972154)
    assert provenance.options["tol"] == "10 m"


@pytest.mark.parametrize("weights", ["position", "newhall", "ratio"])
def test_derivative_tolerances_under_each_weighting(de440, tmp_path, weights):
    path = tmp_path / "o.ceph"
    ce.compile(de440, path, "1km", vtol="0.01mm/s", atol="1e-9m/s2", bodies=301, weights=weights, **YEAR)
    errors, bounds = errors_and_bounds(path, de440, 301, 3)
    assert np.all(errors <= bounds[:2])
    assert np.all(bounds <= [1, 1e-8, 1e-12])


def test_one_centimetre_and_a_tolerance_for_each_body(de440, tmp_path):
    path = tmp_path / "o.parquet"
    ce.compile(de440, path, {"sun": "5km", "*": "1cm"}, bodies=[1, 9, 10], **YEAR)
    for target, tol in [(1, 1e-5), (9, 1e-5), (10, 5.0)]:
        errors, bounds = errors_and_bounds(path, de440, target, 0)
        assert np.all(errors <= bounds[:2])
        assert tol / 20 < bounds[0] <= tol


@pytest.mark.parametrize(
    "asked", [{"tol": "1nm"}, {"tol": "1m", "atol": 1e-26}, {"tol": "1m", "vtol": 1e-18}]
)
def test_an_impossible_tolerance_offers_one_that_works(de440, tmp_path, asked):
    with pytest.raises(ce.ToleranceError, match="it can meet") as caught:
        ce.compile(de440, tmp_path / "o.ceph", bodies=[9, 301], **asked, **YEAR)
    assert not list(tmp_path.iterdir())
    offer = caught.value.achievable
    report = ce.compile(de440, tmp_path / "o.ceph", bodies=[9, 301], **(asked | offer), **YEAR)
    for name, size in offer.items():
        assert all(track.bounds[["tol", "vtol", "atol"].index(name)] <= size for track in report.tracks)


def test_a_jump_between_records_becomes_a_boundary(tmp_path):
    def jumping(t):
        return circle()(t) + (t[:, None] > DAY) * [5.0, 0, 0, 0, 0, 0]

    kernel = write_spk(tmp_path / "k.bsp", {"states": jumping})
    report = ce.compile(kernel, tmp_path / "o.ceph", "1m")
    assert report.tracks[0].segments == 2
    errors, bounds = errors_and_bounds(tmp_path / "o.ceph", kernel, -5, 399)
    assert errors[0] <= bounds[0] <= 1e-3


def test_overlapping_segments_keep_their_order(tmp_path):
    kernel = write_spk(tmp_path / "k.bsp", {"kind": 3}, {"start": DAY, "records": 4, "states": circle(8000)})
    ce.compile(kernel, tmp_path / "o.ceph", "1m")
    errors, bounds = errors_and_bounds(tmp_path / "o.ceph", kernel, -5, 399)
    assert np.all(errors <= bounds[:2])


def test_an_eccentric_orbit_gets_granules_of_varying_length(tmp_path):
    elements = [7000.0, 0.97, 0.5, 1.0, 2.0, -2.0, 0.0, 398600.4]

    def orbit(t):
        return np.array([spiceypy.conics(elements, second) for second in t])

    kernel = write_spk(tmp_path / "k.bsp", {"states": orbit, "records": 1200, "interval": 600.0})
    report = ce.compile(kernel, tmp_path / "o.ceph", "1m", method="chebyshev")
    with open_archive(tmp_path / "o.ceph") as archive:
        lengths = np.diff(archive.find(-5).segments[0].layers[0].ticks)
    assert lengths.max() >= 16 * lengths.min()
    assert report.size < 3000
    assert ce.validate(tmp_path / "o.ceph", kernel).ok


def test_the_same_input_gives_the_same_bytes(de440, tmp_path):
    with ThreadPoolExecutor(3) as pool:
        for name, executor in [("a.ceph", None), ("b.ceph", pool)]:
            ce.compile(de440, tmp_path / name, "1m", executor=executor, **YEAR)
    assert (tmp_path / "a.ceph").read_bytes() == (tmp_path / "b.ceph").read_bytes()


def test_a_compiled_file_is_a_source(four_years, tmp_path):
    report = ce.compile(four_years, tmp_path / "o.ceph", "1km", bodies="moon", comments=False, **YEAR)
    assert report.size < 3000
    assert ce.validate(tmp_path / "o.ceph", four_years).ok


@pytest.mark.parametrize(
    ("arguments", "error", "cause"),
    [
        ({"tol": "1"}, ce.InputError, "has no unit"),
        ({"tol": "1Mm"}, ce.InputError, "has the unit 'Mm'"),
        ({"tol": -1.0}, ce.InputError, "positive"),
        ({"vtol": "1m"}, ce.InputError, "1mm/s"),
        ({"bodies": "io"}, ce.CoverageError, "there is no 'io'"),
        ({"bodies": []}, ce.InputError, "empty"),
        ({"start": "2002-01-01"}, ce.InputError, "must be before"),
        ({"stop": "2700-01-01"}, ce.CoverageError, "only for 1549-12-31"),
        ({"method": "magic"}, ce.InputError, "one of auto"),
        ({"weights": "heavy"}, ce.InputError, "newhall"),
        ({"tolerance": 3}, ce.InputError, "tolerance"),
        ({"tol": {"moon": "1m", 301: "1km"}}, ce.InputError, "twice for moon"),
        ({"bodies": True}, ce.CoverageError, "there is no True"),
        ({"progress": True}, ce.InputError, "must be a function"),
        ({"output": None}, ce.InputError, "must be a path"),
        ({"output": "o" * 300 + ".ceph"}, ce.InputError, "too long"),
        ({"output": "o\0.ceph"}, ce.InputError, "null"),
        ({"output": "ceph"}, ce.InputError, "must end in"),
        ({"output": "o.txt"}, ce.InputError, "must end in"),
        ({"output": "absent/o.ceph"}, ce.InputError, "folder does not exist"),
    ],
)
def test_bad_options_are_named(de440, tmp_path, monkeypatch, arguments, error, cause):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(error, match=cause):
        ce.compile(de440, **({"output": "o.ceph", "tol": "1m"} | YEAR | arguments))
    assert not list(tmp_path.iterdir())


def test_the_source_is_never_overwritten(four_years):
    with pytest.raises(ce.InputError, match="its own source"):
        ce.compile(four_years, four_years, "1km")


def test_a_planets_tolerance_is_its_barycentres_too(de440, tmp_path):
    tol = {"venus": "1m", "mercury": "1m", 1: "100m", "*": "50km"}
    ce.compile(de440, tmp_path / "o.ceph", tol, bodies="venus,mercury", **YEAR)
    ephemeris = ce.open(tmp_path / "o.ceph")
    assert ephemeris.body("venus").error_bound.position <= 1e-3
    assert 1e-3 < ephemeris.body("mercury").error_bound.position <= 0.1


@pytest.mark.parametrize("method", ["chebyshev", "auto"])
@pytest.mark.parametrize(("seconds", "tol"), [(DAY, 1e300), (DAY, "1au"), (60, "1cm"), (1e-3, "1m")])
def test_extreme_spans_and_tolerances(kernel, tmp_path, method, seconds, tol):
    path = tmp_path / "o.ceph"
    ce.compile(kernel, path, tol, start=-np.inf, stop=J2000 + seconds / DAY, method=method)
    errors, bounds = errors_and_bounds(path, kernel, -5, 399)
    assert np.all(errors <= bounds[:2])


def test_a_span_in_a_gap_is_refused_with_the_gap_shown(tmp_path):
    kernel = write_spk(tmp_path / "k.bsp", {"records": 4}, {"start": 2 * DAY})
    with pytest.raises(ce.CoverageError, match=r"2451546\.0\), .*JD 2451547\.0") as caught:
        ce.compile(kernel, tmp_path / "o.ceph", "1m", start=J2000 + 1.2, stop=J2000 + 1.8)
    assert caught.value.covered == ((J2000, J2000 + 1), (J2000 + 2, J2000 + 6))


def test_numpy_options_are_recorded_by_value(kernel, tmp_path):
    options = {"tol": {np.int64(-5): np.float32(0.5)}, "bodies": np.array([-5]), "start": np.int64(2451546)}
    ce.compile(kernel, tmp_path / "o.ceph", **options)
    recorded = ce.open(tmp_path / "o.ceph").provenance[0].options
    assert [recorded[name] for name in options] == [{"-5": 0.5}, [-5], 2451546]


@pytest.mark.parametrize("name", ["é 月.ceph", "月" * 80 + ".parquet", os.fsdecode(b"\xff.parquet")])
def test_any_name_serves_as_output_and_as_source(kernel, tmp_path, name):
    try:
        (tmp_path / name).touch()
    except OSError:
        pytest.skip("the file system takes no such name")
    ce.compile(kernel, tmp_path / name, "1m")
    assert ce.diff(tmp_path / name, kernel).tracks[0].errors.position <= 1e-3


def test_compiles_that_overlap_leave_blas_its_threads(kernel, tmp_path):
    inside, may_end = ([threading.Event() for _ in range(2)] for _ in range(2))

    def compile_one(number):
        def progress(_):
            inside[number].set()
            may_end[number].wait(60)

        ce.compile(kernel, tmp_path / f"{number}.ceph", "1m", progress=progress)

    ce.compile(kernel, tmp_path / "o.ceph", "1m")  # loads every BLAS
    with threadpool_limits(2), ThreadPoolExecutor(2) as pool:
        before, futures = threadpool_info(), []
        for number in range(2):
            futures.append(pool.submit(compile_one, number))
            inside[number].wait(60)
        for event, future in zip(may_end, futures, strict=True):
            event.set()
            future.result()
        assert threadpool_info() == before


def test_an_interrupt_stops_a_compile_and_its_threads(de440, tmp_path):
    if threading.current_thread() is not threading.main_thread():
        pytest.skip("signals reach only the main thread")
    fractions, before = [], set(threading.enumerate())

    def progress(fraction):
        fractions.append(fraction)
        if len(fractions) == 1:
            signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)

    with pytest.raises(KeyboardInterrupt):
        ce.compile(de440, tmp_path / "o.ceph", "1m", progress=progress, **YEAR | {"stop": "2050-01-01"})
    for thread in set(threading.enumerate()) - before:
        thread.join(60)
        assert not thread.is_alive()
    assert max(fractions) < 0.9
    assert not list(tmp_path.iterdir())
