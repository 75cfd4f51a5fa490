import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import compact_ephem as ce
from tests.truth import DAY, J2000, write_spk

JD = J2000 + np.random.default_rng(0).uniform(0, 1400, 1000)


@pytest.fixture(scope="module")
def ephemeris(four_years):
    with ce.open(four_years) as opened:
        yield opened


@pytest.fixture(scope="module")
def moon(ephemeris):
    return ephemeris.body("moon", "earth")


@pytest.mark.parametrize("shape", [(), (0,), (1,), (2, 1, 3)])
def test_shapes_are_never_squeezed(moon, shape):
    jd = np.full(shape, J2000)
    assert moon.position(jd).shape == moon.acceleration(jd).shape == (*shape, 3)
    assert [moon.state(jd, order=order).shape for order in range(3)] == [(*shape, n) for n in (3, 6, 9)]


def test_every_way_to_ask_gives_the_same_bits(moon):
    states = moon.state(JD, order=2)
    assert np.array_equal(np.hstack([moon.position(JD), moon.velocity(JD), moon.acceleration(JD)]), states)
    assert np.array_equal([moon.state(jd, order=2) for jd in JD], states)
    assert np.array_equal(moon.state(list(JD), order=2), states)
    assert np.array_equal(moon.state(JD.astype(">f8")[::-2], order=2), states[::-2])
    assert np.array_equal(moon.state(2451600), moon.state(2451600.0))
    crowded = np.repeat(JD, 300)
    assert np.array_equal(moon.state(crowded, order=2, threads=3)[7::300], states)
    out = np.empty((len(JD), 6))
    assert moon.state(JD, out=out) is out
    assert np.array_equal(out, states[:, :6])


@given(st.integers(0, 1400 * 2**20), st.integers(-(2**42), 2**42))
def test_a_date_may_be_split_freely(moon, ticks, moved):
    days, shift = ticks / 2**20, moved / 2**20
    assert np.array_equal(moon.state(J2000 + days - shift, shift), moon.state(J2000, days))


def test_the_second_part_resolves_a_microsecond(moon):
    moved = moon.position(J2000 + 700, 1e-6 / DAY) - moon.position(J2000 + 700)
    assert moved == pytest.approx(1e-6 * moon.velocity(J2000 + 700), abs=3e-10)


@pytest.mark.parametrize("scale", [None, "tt"])
def test_a_long_double_keeps_its_digits(moon, scale):
    dates = np.longdouble(J2000) + np.array([2.0**-35, 0.5])
    parts = (dates - J2000).astype(float)
    assert np.array_equal(moon.state(dates, 2.0, scale=scale), moon.state(J2000 + 2, parts, scale=scale))
    assert np.array_equal(moon.state(dates[0], scale=scale), moon.state(J2000, parts[0], scale=scale))
    with pytest.raises(ce.CoverageError, match="infinite"):
        moon.state(dates * np.inf, scale=scale)


def test_derivatives_are_those_of_the_position(moon):
    step = 10.0
    slopes = (moon.state(JD, step / DAY) - moon.state(JD, -step / DAY)) / (2 * step)
    assert slopes[:, :3] == pytest.approx(moon.velocity(JD), abs=1e-9)
    assert slopes[:, 3:] == pytest.approx(moon.acceleration(JD), abs=1e-14)


def test_names(ephemeris):
    assert ephemeris.body("MARS").naif_id == ephemeris.body("Mars_Barycentre").naif_id == 4
    assert (ephemeris.body("venus").naif_id, ephemeris.body("301").center) == (299, 0)
    assert not ephemeris.body("earth", 399).state(J2000).any()


@pytest.mark.parametrize("method", ["body", "terms"])
@pytest.mark.parametrize("name", [3.7, None, True])
def test_what_is_neither_name_nor_id(ephemeris, method, name):
    with pytest.raises(ce.InputError, match="by name or by NAIF id"):
        getattr(ephemeris, method)(name)


def test_bounds_add_along_the_chain(ephemeris, moon):
    parts = [ephemeris.body(body, 3).error_bound for body in (301, 399)]
    assert moon.error_bound == tuple(np.sum(parts, axis=0))


def test_both_ends_are_held_and_one_second_more_is_not(moon):
    start, stop = moon.span
    assert (start, stop) == (2451544.5, 2453005.5)
    assert np.isfinite(moon.state([start, stop])).all()
    for end, second in [(start, -1), (stop, 1)]:
        with pytest.raises(ce.CoverageError, match=r"not covered.*2000-01-01 to 2004-01-01"):
            moon.state(end, second / DAY)


@pytest.mark.parametrize(("bad", "cause"), [(np.nan, "NaN"), (np.inf, "infinite"), (0.0, "not covered")])
@pytest.mark.parametrize("threads", [None, 2])
def test_the_first_bad_epoch_is_named(moon, bad, cause, threads):
    jd = np.full(200_000, J2000)
    jd[[70_001, 190_000]] = bad
    with pytest.raises(ce.CoverageError, match=f"index 70001 is {cause}") as caught:
        moon.state(jd, threads=threads)
    assert (caught.value.index, caught.value.covered) == (70_001, moon.coverage)


def test_a_gap_is_not_bridged(tmp_path):
    body = ce.open(write_spk(tmp_path / "k.bsp", {"records": 4}, {"start": 2 * DAY})).body(-5, 399)
    assert body.coverage == ((J2000, J2000 + 1), (J2000 + 2, J2000 + 6))
    with pytest.raises(ce.CoverageError, match="index 1"):
        body.position(J2000, [0.5, 1.5, 2.5])


@pytest.mark.parametrize(
    ("name", "cause"), [("vulcan", "unknown body 'vulcan'"), ("io", r"io \(501\) is not")]
)
def test_an_unknown_body_lists_those_held(ephemeris, name, cause):
    with pytest.raises(ce.CoverageError, match=f"{cause}.*moon"):
        ephemeris.body(name)


def test_a_missing_link_says_which_centre_is_held(tmp_path):
    with pytest.raises(ce.CoverageError, match="held about earth"):
        ce.open(write_spk(tmp_path / "k.bsp", {})).body(-5)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"jd": 1j}, "real numbers"),
        ({"jd": np.ma.masked_invalid([J2000, np.nan])}, "masked"),
        ({"jd": JD.view(type("Quantity", (np.ndarray,), {"units": "s"}))}, "without units"),
        ({"jd": JD, "jd2": JD[:3]}, "do not match"),
        ({"jd": JD, "order": 3}, "order"),
        ({"jd": JD, "threads": 0}, "threads"),
        ({"jd": JD, "out": np.empty((1000, 6), np.float32)}, "float64"),
        ({"jd": JD, "out": np.empty((6, 1000)).T}, "contiguous"),
    ],
)
def test_bad_arguments_are_named(moon, arguments, cause):
    with pytest.raises(ce.InputError, match=cause):
        moon.state(**arguments)
