"""Series saved as they are, and read back as signals."""

import json
import pickle

import numpy as np
import pytest

import compact_ephem as ce

T = np.linspace(-40, 60, 801)
BETWEEN = np.append(np.random.default_rng(0).uniform(-40, 60, 100), [-40, 60]).reshape(6, 17)


@pytest.fixture(scope="module")
def fitted():
    return {
        "earth.z": ce.fit_drifting(T, np.exp(1j * (2 * T + 1e-3 * T**2)), terms=2),
        "tide": ce.fit_poisson(T, (1 + 0.01 * T) * np.cos(T), terms=1),
        "λ": ce.fit_template(T, 5 * T + 2 * np.cos(0.5 * T + 1), [0.5]),
        "lines": ce.naff(T, np.exp(3j * T), 1).series,
    }


@pytest.fixture(scope="module", params=["ceph", "parquet"])
def saved(request, fitted, tmp_path_factory):
    path = tmp_path_factory.mktemp("saved") / f"series.{request.param}"
    ce.save(path, fitted, unit="rad", time_unit="yr")
    with ce.open(path) as ephemeris:
        yield ephemeris


def test_a_saved_series_comes_back_to_the_bit(saved, fitted):
    assert set(saved.signals) == set(fitted)
    for name, series in fitted.items():
        signal = saved.signal(name)
        assert (signal.unit, signal.time_unit, signal.span, signal.error_bound) == (
            "rad",
            "yr",
            (-40, 60),
            None,
        )
        assert signal.series[0].to_table() == series.to_table()
        for derivative in range(3):
            np.testing.assert_array_equal(
                signal(BETWEEN, derivative), series(BETWEEN, derivative), strict=True
            )


def test_values_and_derivatives(saved):
    signal, angle = pickle.loads(pickle.dumps(saved.signal("λ"))), 0.5 * BETWEEN + 1
    expected = 5 * BETWEEN + 2 * np.cos(angle), 5 - np.sin(angle), -0.5 * np.cos(angle)
    for derivative, values in enumerate(expected):
        np.testing.assert_allclose(signal(BETWEEN, derivative), values, atol=1e-11)
    assert (np.shape(signal(0)), signal([]).shape) == ((), (0,))


def test_the_table_of_terms(saved):
    table = saved.terms("λ")
    line = table.to_pylist()[0]
    assert [line[name] for name in ("frequency", "amplitude", "phase")] == pytest.approx([0.5, 2, 1])
    (described,) = json.loads(table.schema.metadata[b"series"])
    assert (described["span"], described["real"], described["complete"]) == ([-40, 60], True, True)
    with pytest.raises(ce.CoverageError, match="tide"):
        saved.terms("absent")


@pytest.mark.parametrize("t", [60.000001, -np.inf, np.nan])
def test_nothing_is_extrapolated(saved, fitted, t):
    for function in (saved.signal("tide"), fitted["tide"]):
        with pytest.raises(ce.CoverageError) as refusal:
            function([0, t])
        assert (refusal.value.index, refusal.value.covered) == (1, ((-40, 60),))


@pytest.mark.parametrize("arguments", [("0",), ([[0], [1, 2]],), (np.ma.masked_all(2),), (0, 3)])
def test_bad_times(saved, fitted, arguments):
    for function in (saved.signal("tide"), fitted["tide"]):
        with pytest.raises(ce.InputError):
            function(*arguments)


def test_bad_input_to_save_writes_nothing(fitted, tmp_path):
    tide = fitted["tide"]
    for series, options in [
        ({}, {}),
        (tide, {}),
        ({"": tide}, {}),
        ({"a": T}, {}),
        ({"a": tide}, {"unit": 1}),
    ]:
        with pytest.raises(ce.InputError):
            ce.save(tmp_path / "a.ceph", series, **options)
    with pytest.raises(ce.InputError, match="must end in"):
        ce.save(tmp_path / "a.csv", fitted)
    assert not list(tmp_path.iterdir())
