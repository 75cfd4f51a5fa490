"""The DE440 in the package, against JPL's kernel."""

import hashlib
from pathlib import Path

import numpy as np
import pytest

import compact_ephem as ce
from tests.truth import DAY, DE440_SEGMENTS, J2000, dates, distances, spice_states

SPAN = (2287184.5, 2688976.5)


def test_it_is_small_and_names_its_kernel(de440):
    assert (Path(ce.__file__).parent / "data" / "de440.ceph").stat().st_size < 400_000
    with ce.builtin() as ephemeris, de440.open("rb") as kernel:
        assert ephemeris.provenance[0].sources[0].sha256 == hashlib.file_digest(kernel, "sha256").hexdigest()


def test_every_tile_keeps_its_bounds(de440):
    comparison = ce.validate("de440", de440)
    assert comparison.ok
    assert len(comparison.tracks) == len(DE440_SEGMENTS)
    for track in comparison.tracks:
        assert np.all(np.array(track.bounds) <= 1e-3 / 3600.0 ** np.arange(3))


@pytest.mark.parametrize(("target", "center"), [(1, 0), (9, 0), (301, 3), (399, 3)])
def test_against_spice_to_both_ends(de440, target, center):
    first, last = ((jd - J2000) * DAY for jd in SPAN)
    inward = np.append(0, np.geomspace(1, (last - first) / 2, 40).round())
    seconds = np.concatenate([first + inward, last - inward])
    with ce.builtin() as ephemeris:
        body = ephemeris.body(target, center)
        assert body.span == SPAN
        errors = distances(body.state(*dates(seconds)), spice_states(de440, target, center, seconds))
    assert np.all(errors <= body.error_bound[:2])


def test_results_do_not_depend_on_the_cache():
    """One way sums the terms and evicts as it goes, and the other takes an FFT."""
    jd = J2000 + np.arange(0.3, 20_000, 3.0)
    with ce.builtin() as roomy, ce.builtin(cache_bytes=64 << 10) as cramped:
        batch = roomy.body(301, 3).state(jd, order=2)[::70]
        singles = np.array([cramped.body(301, 3).state(date, order=2) for date in jd[::70]])
        assert cramped.cache_used <= 64 << 10
    assert np.all(distances(singles, batch) <= 1e-8 / 3600.0 ** np.arange(3))
