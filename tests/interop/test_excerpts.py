import numpy as np
import pytest

import compact_ephem as ce
from compact_ephem.cli.main import main

FIRST = 2451545.0 + 1.5e10 / 86400 + 1e-4


def assert_same_states(copy, original, dates):
    for code in copy.bodies:
        own = copy.body(code)
        jd = dates(own, 500)
        assert np.array_equal(own.state(*jd, order=2), original.body(code).state(*jd, order=2))
        assert np.all(np.less_equal(own.error_bound, original.body(code).error_bound))


@pytest.mark.parametrize(
    ("days", "suffix"),
    [
        ((0, 3), "ceph"),
        ((37.3, 38), "ceph"),
        ((99, 120), "parquet"),
        ((160.1, 290.7), "ceph"),
        ((390, 399.9), "ceph"),
    ],
)
def test_an_excerpt_has_the_very_same_states(mixed, tmp_path, dates, days, suffix):
    start, stop = FIRST + np.array(days)
    report = ce.extract(mixed, tmp_path / f"part.{suffix}", start=start, stop=stop)
    with ce.open(report.path) as part, ce.open(mixed) as whole:
        assert sorted(part.bodies) == sorted(whole.bodies)
        assert sorted(report.skipped) == ["@e", "z"]
        assert part.body(-77).coverage == ((start, stop),)
        assert_same_states(part, whole, dates)
        with pytest.raises(ce.CoverageError):
            part.body(301).position(stop + 1e-6)


def test_an_excerpt_that_ends_on_joins_is_mended_as_before(four_years, de440, tmp_path, dates):
    with ce.open(four_years) as whole:
        layer = whole._held.tracks(301)[0][0].segments[0].layers[0]
        joins = 2451545.0 + np.linspace(layer.start, layer.stop, layer.units.shape[0] + 1) / 86400
        report = ce.extract(whole, tmp_path / "part.ceph", start=joins[3], stop=joins[6])
        with ce.open(report.path) as part:
            assert_same_states(part, whole, dates)
    assert ce.validate(report.path, de440).ok


def test_excerpts_of_the_builtin_file_merge_and_keep_its_bounds(de440, tmp_path):
    span = {"start": "2030-01-01", "stop": "2031-01-01"}
    parts = [
        ce.extract("de440", tmp_path / f"{name}.ceph", bodies=name, **span).path for name in ("sun", "mars")
    ]
    report = ce.merge(parts, tmp_path / "both.ceph")
    jd = np.linspace(2462502.5, 2462867.5, 50)
    with ce.open(report.path) as part, ce.builtin() as whole:
        copy, original = part.body("mars", "sun"), whole.body("mars", "sun")
        assert (copy.span, copy.error_bound) == ((jd[0], jd[-1]), original.error_bound)
        # A series is expanded term by term or by FFT, as is cheaper, and the two round differently.
        assert abs(copy.position(jd) - original.position(jd)).max() < 1e-6
    assert ce.validate(report.path, de440).ok


def test_a_shorter_span_is_a_smaller_file(four_years, tmp_path, dates):
    year = ce.extract(
        four_years, tmp_path / "year.ceph", bodies="moon", start="2001-01-01", stop="2002-01-01"
    )
    month = ce.extract(year.path, tmp_path / "month.ceph", start="2001-06-01", stop="2001-07-01")
    whole = ce.extract(four_years, tmp_path / "whole.ceph", bodies="moon")
    assert month.tracks[1].size < 0.4 * year.tracks[1].size < 0.4 * 0.4 * whole.tracks[1].size
    with ce.open(month.path) as part, ce.open(four_years) as original:
        assert_same_states(part, original, dates)
        assert part.provenance[0].sources == original.provenance[0].sources
        assert part.provenance[0].options["tol"] == "1m"
        assert [step["start"] for step in part.provenance[0].options["extracted"]] == [
            "2001-01-01",
            "2001-06-01",
        ]


@pytest.mark.parametrize(
    ("bodies", "span", "expected"),
    [
        ("earth", {}, {1, 301, 399}),
        ([199], {}, {1, 199}),
        (-77, {}, {1, 301, -77}),
        (-77, {"stop": FIRST + 50}, {1, -77}),
    ],
)
def test_centres_and_referred_bodies_come_along(mixed, tmp_path, dates, bodies, span, expected):
    report = ce.extract(mixed, tmp_path / "part.ceph", bodies=bodies, **span)
    with ce.open(report.path) as part, ce.open(mixed) as whole:
        assert set(part.bodies) == expected
        assert_same_states(part, whole, dates)


def test_signals_are_cut_on_their_own_axis(mixed, tmp_path):
    report = ce.extract(mixed, tmp_path / "part.ceph", bodies="z,@e", start=-700, stop=-600.5)
    t = np.linspace(-700, -600.5, 300)
    with ce.open(report.path) as part, ce.open(mixed) as whole:
        assert (part.bodies, part.signal("z").span) == ((), (-700, -600.5))
        for name in ("z", "@e"):
            assert np.array_equal(part.signal(name)(t, 1), whole.signal(name)(t, 1))


def test_a_merged_file_reads_as_its_parts_do_together(four_years, de440, mixed, tmp_path, dates):
    coarse = tmp_path / "coarse.ceph"
    ce.compile(
        de440, coarse, "10km", bodies="earth,moon", start="2003-01-01", stop="2005-01-01", method="chebyshev"
    )
    for files in ([four_years, coarse], [coarse, four_years]):
        report = ce.merge(files, tmp_path / "merged.ceph")
        with ce.open(report.path) as merged, ce.open(files) as together:
            assert sorted(merged.bodies) == sorted(together.bodies)
            assert merged.body("earth").coverage == ((2451544.5, 2453371.5),)
            assert_same_states(merged, together, dates)
            assert [source.name for source in merged.provenance[0].sources] == ["de440.bsp"]
            assert [made["file"] for made in merged.provenance[0].options["merged"]] == [
                f.name for f in files
            ]
    assert ce.validate(report.path, de440, bodies="earth,moon").ok
    # The second copy hides the first, which is dropped.
    assert ce.merge([mixed, mixed], tmp_path / "twice.ceph").size < 1.02 * mixed.stat().st_size


def test_signals_of_different_units_do_not_merge(mixed, tmp_path):
    ce.save(tmp_path / "other.ceph", {"z": ce.open(mixed).signal("z").series[0]}, time_unit="yr")
    with pytest.raises(ce.InputError, match="disagree on the units"):
        ce.merge([mixed, tmp_path / "other.ceph"], tmp_path / "merged.ceph")


@pytest.mark.parametrize(
    ("options", "error", "reason"),
    [
        (
            {"start": "1990-01-01", "stop": "1991-01-01"},
            ce.CoverageError,
            "held for 2000-01-01 to 2004-01-01",
        ),
        ({"stop": "2005-01-01"}, ce.CoverageError, "not covered"),
        ({"start": "2004-01-01"}, ce.CoverageError, "not covered"),
        ({"start": "2002-01-01", "stop": "2001-01-01"}, ce.InputError, "must be before"),
        ({"bodies": "titan"}, ce.CoverageError, "no 'titan'"),
        ({"bodies": []}, ce.InputError, "empty"),
    ],
)
def test_what_is_not_held_is_refused(four_years, tmp_path, options, error, reason):
    with pytest.raises(error, match=reason):
        ce.extract(four_years, tmp_path / "part.ceph", **options)
    assert not list(tmp_path.iterdir())


def test_the_commands(four_years, de440, tmp_path, capsys):
    moon, mars, both = (str(tmp_path / f"{name}.ceph") for name in ("moon", "mars", "both"))
    assert main(["extract", str(four_years), "-o", moon, "--bodies", "moon", "--stop", "2001-01-01"]) == 0
    assert main(["extract", str(four_years), "-o", mars, "--bodies", "mars", "--json"]) == 0
    assert main(["merge", moon, mars, "-o", both]) == 0
    assert ce.open(both).bodies == (3, 301, 4)
    assert main(["merge", moon, mars, "-o", moon]) == main(["merge", moon, str(de440), "-o", both]) == 2
    errors = capsys.readouterr().err
    assert "replace its own source" in errors
    assert "compiled first" in errors
