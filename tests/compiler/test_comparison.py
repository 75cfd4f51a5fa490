import numpy as np
import pytest

import compact_ephem as ce
from compact_ephem.cli.main import main
from tests.truth import DAY, circle, write_spk


@pytest.fixture
def compiled(tmp_path):
    ce.compile(write_spk(tmp_path / "k.bsp", {}), tmp_path / "k.ceph", "1m")
    return tmp_path / "k.ceph"


def test_a_true_file_validates(four_years, de440):
    result = ce.validate(four_years, de440)
    assert result.ok
    assert len(result.tracks) == 14
    moon = next(track for track in result.tracks if track.name == "moon")
    assert 0.7 * moon.bounds.position < moon.errors.position == moon.profile[:, 0].max()


@pytest.mark.parametrize(
    ("segments", "problem"),
    [
        (
            [{}, {"start": DAY, "records": 1, "interval": 5.0, "states": circle(7000.003)}],
            "exceeds its bounds",
        ),
        ([{"records": 15}], "does not cover all"),
        ([{"body": -6}], "does not hold it"),
    ],
)
def test_another_source_fails(compiled, tmp_path, segments, problem):
    result = ce.validate(compiled, write_spk(tmp_path / "other.bsp", *segments))
    assert not result.ok
    assert problem in result.tracks[0].problem


def test_swapped_arguments_are_explained(compiled):
    with pytest.raises(ce.InputError, match="give the compiled file first"):
        ce.validate(compiled.with_suffix(".bsp"), compiled)


def test_diff_measures_position_velocity_and_acceleration(tmp_path):
    kernels = [write_spk(tmp_path / f"{size}.bsp", {"states": circle(size)}) for size in (7000, 7002)]
    (track,) = ce.diff(*kernels).tracks
    assert track.errors == pytest.approx(2 * (2 * np.pi / DAY) ** np.arange(3), rel=1e-6)


def test_diff_about_another_centre(four_years, de440):
    (track,) = ce.diff(four_years, de440, bodies="moon", about="sun", stop="2001-01-01").tracks
    assert track.center == 10
    assert 0 < track.errors.position <= ce.open(four_years).body("moon", "sun").error_bound.position


def test_a_planet_brings_its_barycentre(four_years, de440):
    for compare in (ce.validate, ce.diff):
        planet, barycenter = compare(four_years, de440, bodies="venus").tracks
        assert (planet.center, planet.errors.position, barycenter.center) == (2, 0, 0)
        assert 1e-4 < barycenter.errors.position <= 1e-3


def test_diff_about_a_planet_that_is_its_barycentre(four_years, de440):
    tracks = ce.diff(four_years, de440, about="mars", stop="2000-02-01").tracks
    assert (len(tracks), {track.center for track in tracks}) == (13, {4})
    with pytest.raises(ce.CoverageError, match="nothing but the centre"):
        ce.diff(four_years, de440, bodies="mars", about="mars")


def test_a_planet_is_put_at_its_barycentre_as_open_does(tmp_path):
    def kernel(name, *pairs, radius=7000):
        return write_spk(
            tmp_path / name, *({"body": b, "center": c, "states": circle(radius)} for b, c in pairs)
        )

    planets = kernel("planets", (499, 10), (599, 10), (-5, 499), (-6, 599))
    barycenters = kernel("barycenters", (4, 10), (5, 10), (-5, 4), (-6, 5), radius=7002)
    for pair in [(planets, barycenters), (barycenters, planets)]:
        probe, far, mars = ce.diff(*pair).tracks
        assert (probe.errors.position, mars.errors.position) == pytest.approx((2, 2))
        assert "--planets-at-barycenters" in far.problem
        tracks = ce.diff(*pair, about="sun", planets_at_barycenters=True).tracks
        assert [track.errors.position for track in tracks] == pytest.approx([4, 4, 2, 2])
    ce.compile(kernel("same", (-5, 499), (-6, 599), radius=7002), file := tmp_path / "k.ceph", "1m")
    problems = {track.center: track.problem for track in ce.validate(file, barycenters).tracks}
    assert problems[499] == ""
    assert "--planets-at-barycenters" in problems[599]
    assert main(["validate", str(file), str(barycenters), "--planets-at-barycenters"]) == 0
