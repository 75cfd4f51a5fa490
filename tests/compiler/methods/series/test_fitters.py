"""The methods poisson, drifting and template of `compile`."""

import json
from concurrent.futures import CancelledError

import numpy as np
import pyarrow as pa
import pyarrow.csv
import pytest
from numpy.polynomial import chebyshev

import compact_ephem as ce
from compact_ephem.analysis.cancelling import watched_by
from examples import la2004_signals as la2004
from tests.truth import DAY, dates, distances, spice_states

T = np.linspace(100, 500, 1601)
BETWEEN = np.append(np.random.default_rng(0).uniform(100, 500, 2000), [100, 500])
LINES = [0.31, 1.1]
METHODS = {
    "poisson": {},
    "drifting": {"frequencies": LINES, "degree": 1, "terms": 6, "window": 360, "harmonics": 2},
    "template": {"frequencies": LINES},
}
MARS = {"bodies": "mars", "start": 2451545.0, "stop": 2451545.0 + 7000}


def wave(t):
    return 3 + 2 * np.cos(0.31 * t + 1) + 0.5 * np.sin(1.1 * t)


@pytest.fixture
def compiled(tmp_path):
    """Compiles a CSV table with one signal, and gives the track's report and the open file."""
    opened = []

    def call(t, y, tol, method, output="y.ceph", **options):
        columns = {"k": y.real, "h": y.imag} if np.iscomplexobj(y) else {"y": y}
        pyarrow.csv.write_csv(pa.table({"t": t, **columns}), tmp_path / "y.csv")
        signal = "y=k+i*h" if np.iscomplexobj(y) else "y"
        report = ce.compile(
            tmp_path / "y.csv", tmp_path / output, tol, method=method, signal=signal, **options
        )
        opened.append(ce.open(tmp_path / output))
        return report.tracks[0], opened[-1]

    yield call
    for ephemeris in opened:
        ephemeris.close()


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("even", [True, False])
def test_a_signal_becomes_its_own_lines(compiled, method, even):
    t = T if even else T + np.pad(np.random.default_rng(1).uniform(-0.1, 0.1, len(T) - 2), 1)
    track, eph = compiled(t, wave(t), 1e-5, method, "y.ceph" if even else "y.parquet", **METHODS[method])
    assert np.abs(eph.signal("y")(BETWEEN) - wave(BETWEEN)).max() <= track.bounds.position <= 1e-5
    assert track.stored_as.endswith(" terms")
    terms = eph.terms("y").sort_by([("amplitude", "descending")]).to_pydict()
    assert np.abs(terms["frequency"][:3]) == pytest.approx([0, *LINES], abs=1e-4)
    assert terms["amplitude"][:3] == pytest.approx([3, 2, 0.5], abs=1e-3)


def test_a_chirp_needs_few_drifting_terms(compiled):
    def chirp(t):
        phase = 0.5 * t + 5e-4 * t**2
        return np.exp(1j * phase) + 0.1j * np.exp(-2j * phase)

    track, eph = compiled(T, chirp(T), 1e-5, "drifting")
    assert np.abs(eph.signal("y")(BETWEEN) - chirp(BETWEEN)).max() <= 1e-5
    assert track.stored_as.endswith(" terms")
    assert eph.terms("y")["multipliers"].to_pylist()[:2] == [[1], [-2]]


def test_granules_take_up_what_the_series_leaves(compiled):
    def bumped(t):
        return wave(t) + 0.01 * np.exp(-(((t - 250) / 4) ** 2))

    track, eph = compiled(T, bumped(T), 1e-5, "template", frequencies=LINES)
    assert "3 terms + " in track.stored_as
    assert np.abs(eph.signal("y")(BETWEEN) - bumped(BETWEEN)).max() <= 1e-5


def test_a_tolerance_on_the_derivative(compiled):
    _, eph = compiled(T, wave(T), 1.0, "poisson", vtol=1e-5)
    slope = 0.55 * np.cos(1.1 * BETWEEN) - 0.62 * np.sin(0.31 * BETWEEN + 1)
    assert np.abs(eph.signal("y")(BETWEEN, 1) - slope).max() <= 1e-5


def test_a_template_uses_every_row(compiled):
    y = wave(T) + np.random.default_rng(0).normal(0, 1e-3, len(T))
    _, eph = compiled(T, y, 0.02, "template", frequencies=LINES)
    expected = np.abs(ce.fit_template(T, y, LINES).diagnostics["amplitudes"])
    step = eph.signal("y").series[0].layer.step
    assert eph.terms("y")["amplitude"].to_numpy()[:2] == pytest.approx(expected, abs=step)


def test_given_arguments_are_on_the_signals_own_axis(compiled):
    def bent(t):
        return np.cos(2 * (0.2 * t + 1e-6 * t**2) + 1)

    _, eph = compiled(T, bent(T), 1e-6, "poisson", arguments=[[0, 0.2, 1e-6]], degree=0)
    assert eph.terms("y")["multipliers"].to_pylist() == [[0], [2]]
    assert np.abs(eph.signal("y")(BETWEEN) - bent(BETWEEN)).max() <= 1e-6


def test_each_side_of_a_gap_has_its_own_series(compiled):
    t = T[(T <= 250) | (T >= 330)]
    track, eph = compiled(t, wave(t), 1e-5, "template", frequencies=LINES)
    assert (track.segments, len(eph.signal("y").series)) == (2, 2)
    assert eph.signal("y").coverage == ((100, 250), (330, 500))
    with pytest.raises(ce.CoverageError):
        eph.signal("y")(300.0)


@pytest.mark.parametrize(
    ("rows", "method", "options", "words"),
    [(20, "poisson", {}, "too short"), (1601, "template", {"frequencies": [2.0]}, "explains little")],
)
def test_where_a_series_is_of_no_use_granules_serve(compiled, rows, method, options, words):
    with pytest.warns(ce.FitWarning, match=words):
        track, eph = compiled(T[:rows], wave(T[:rows]), 1e-3, method, **options)
    assert "terms" not in track.stored_as
    assert np.abs(eph.signal("y")(T[:rows]) - wave(T[:rows])).max() <= 1e-3
    with pytest.raises(ce.InputError, match="no terms"):
        eph.terms("y")


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("level", [0.0, 7.0])
def test_a_constant(compiled, method, level):
    _, eph = compiled(T[:400], np.full(400, level), 1e-6, method, **METHODS[method])
    assert np.abs(eph.signal("y")(T[:400]) - level).max() <= 1e-6


@pytest.mark.parametrize(
    ("method", "options", "words"),
    [
        ("template", {}, "needs frequencies"),
        ("template", {"frequencies": [13.0]}, "aliasing"),
        ("drifting", {"frequencies": [13.0]}, "aliasing"),
        ("template", {"frequencies": [1e-9, 1.1]}, "too short"),
        ("drifting", {"window": 900}, "too short"),
        ("drifting", {"frequencies": LINES, "fundamentals": 2}, "not both"),
        ("poisson", {"terms": 0}, "terms must"),
        ("poisson", {"search": 1.0}, "no option search"),
    ],
)
def test_refusals_name_their_cause(compiled, tmp_path, method, options, words):
    with pytest.raises(ce.InputError, match=words):
        compiled(T, wave(T), 1e-5, method, **options)
    assert not (tmp_path / "y.ceph").exists()


def test_a_nan_is_refused_with_its_line(compiled):
    with pytest.raises(ce.InputError, match="nan") as refusal:
        compiled(T, np.where(T == 101, np.nan, wave(T)), 1e-5, "poisson")
    assert refusal.value.line == 6


def test_no_term_hides_between_the_samples():
    t = np.arange(400.0)
    y = np.cos(0.3 * t) + 0.01 * np.cos(np.pi * t) * (t / 200 - 1) ** 3
    assert np.abs(ce.fit_poisson(t, y, terms=3, degree=1)(t[1:] - 0.5)).max() < 1.02


@pytest.mark.parametrize(
    ("method", "options"),
    [
        ("poisson", {}),
        ("poisson", {"arguments": "simon", "terms": 8}),
        ("drifting", {"terms": 10}),
        ("template", {"frequencies": 2 * np.pi / 686.98 * np.arange(1, 6)}),
    ],
)
def test_a_body_agrees_with_spice(de440, tmp_path, method, options):
    ce.compile(de440, tmp_path / "mars.ceph", "500km", method=method, **MARS, **options)
    seconds = np.append(np.random.default_rng(0).uniform(0, 7000, 300), [0, 7000]) * DAY
    with ce.open(tmp_path / "mars.ceph") as eph:
        mars = eph.body("mars")
        errors = distances(mars.state(*dates(seconds)), spice_states(de440, 4, 0, seconds))
        assert errors[0] <= mars.error_bound.position <= 500
        assert errors[1] <= mars.error_bound.velocity
        strongest = eph.terms("mars").sort_by([("amplitude", "descending")]).to_pylist()[0]
    assert strongest["period"] == pytest.approx(686.98, rel=0.01)
    assert strongest["amplitude"] == pytest.approx(2.27e8, rel=0.03)


def test_the_table_of_a_bodys_terms_gives_its_position(de440, tmp_path):
    ce.compile(de440, tmp_path / "mars.parquet", "5000km", method="poisson", **MARS)
    with ce.open(tmp_path / "mars.parquet") as eph:
        table = eph.terms(4)
    described, days = json.loads(table.schema.metadata[b"series"]), np.linspace(0, 7000, 50)
    assert [(series["component"], series["complete"]) for series in described] == [
        ("x + i y", True),
        ("z", True),
    ]
    sums = np.zeros((2, len(days)), complex)
    for term in table.to_pylist():
        coefficients = np.array(term["coefficients_real"]) + 1j * np.array(term["coefficients_imag"])
        amplitude = chebyshev.chebval(days / 3500 - 1, coefficients)
        sums[term["series"]] += amplitude * np.exp(1j * term["frequency"] * days)
    positions = (described[0]["rotation"] @ np.array([sums[0].real, sums[0].imag, sums[1].real])).T
    assert distances(positions, spice_states(de440, 4, 0, days * DAY)[:, :3]) <= 5000


@pytest.mark.parametrize(
    "fit",
    [
        lambda: ce.fit_poisson(T, wave(T), terms=2),
        lambda: ce.fit_drifting(T, wave(T), terms=3),
        lambda: ce.fit_template(T, wave(T), LINES),
    ],
)
def test_a_cancelled_job_stops_its_fit(fit):
    def cancelled():
        raise CancelledError

    with watched_by(cancelled), pytest.raises(CancelledError):
        fit()


def test_la2004_over_forty_million_years(shared_data, tmp_path):
    table = tmp_path / "la2004.parquet"
    t, truth = la2004.write_table(table, shared_data("laskar"))
    assert (t[0], t[-1], len(t)) == (-35_000, 5_000, 40_001)
    tol = {"eccentricity": 5e-3, "obliquity": 2e-3, "precession": 5e-3}
    report = ce.compile(table, tmp_path / "earth.ceph", tol, signal=la2004.SIGNALS, method="poisson")
    with ce.open(tmp_path / "earth.ceph") as earth:
        for name, values in truth.items():
            signal = earth.signal(name)
            assert np.abs(signal(t) - values).max() <= signal.error_bound.position <= tol[name]
            assert signal.time_unit == "kyr"
        eccentricity = earth.signal("eccentricity")(t[::10])
    with pytest.warns(ce.FitWarning, match="explains only"):  # it is the strongest of many lines
        assert 2 * np.pi / ce.naff(t[::10], eccentricity, 1).frequencies == pytest.approx(405, abs=1)
    assert report.size < 10_000


def test_a_series_leaves_room_for_its_own_round_off(de440, tmp_path):
    span = {"bodies": 9, "start": "2000-01-01", "stop": "2002-01-01", "method": "poisson", "terms": 3}
    with pytest.warns(ce.FitWarning, match="round-off"):
        report = ce.compile(de440, tmp_path / "pluto.ceph", "1cm", **span)
    assert "terms" not in report.tracks[0].stored_as
    assert ce.validate(report.path, de440).ok
