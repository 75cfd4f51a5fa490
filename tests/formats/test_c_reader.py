"""The C reader on the built-in DE440, against SPICE, and the rest of its API."""

import json
import subprocess
import zlib
from pathlib import Path

import numpy as np
import pytest

import compact_ephem as ce
from compact_ephem.container.recognise import builtin_path
from formats.generate.anatomy import altered
from tests.formats.c_reader import EVIDENCE, FORMATS, Reader, Refusal
from tests.truth import DE440_SEGMENTS, J2000, dates, distances, spice_states


@pytest.fixture(scope="module")
def builtin(c_build):
    return Reader(c_build.library, Path(builtin_path()).read_bytes())


def conformance_reader(c_build, name, **options):
    return Reader(c_build.library, (FORMATS / "v1" / f"{name}.ceph").read_bytes(), **options)


@pytest.mark.parametrize(("target", "center"), [*DE440_SEGMENTS, (301, 399), (4, 399)])
def test_the_builtin_de440_is_within_its_bounds_of_spice(builtin, de440, target, center):
    whole = builtin.segment(0, 0)
    # Whole seconds, since SPICE subtracts a record's midpoint from one double.
    seconds = [
        whole.start,
        whole.stop,
        *np.random.default_rng(target).uniform(whole.start, whole.stop, 20).round(),
    ]
    states = [builtin.body(target, center, *date) for date in zip(*dates(seconds), strict=True)]
    values, bounds = np.array([state.values.ravel() for state in states]), np.array(states[0].bounds)
    wanted = spice_states(de440, target, center, seconds)
    rounding = 1e-15 * distances(wanted, 0 * wanted)
    assert np.all(distances(values[:, :6], wanted) <= bounds[:2] + rounding)
    assert bounds[0] <= (1e-3 if (target, center) in DE440_SEGMENTS else 3e-3)
    # SPICE gives no accelerations; the package's own are certified.
    package = ce.builtin().body(target, center).acceleration(*dates(seconds[:8]))
    assert distances(values[:8, 6:], package) <= bounds[2]


def test_the_builtin_de440_is_listed_and_ends(builtin):
    bodies = {builtin.track(number).naif_id for number in range(builtin.track_count())}
    assert bodies == {target for target, _ in DE440_SEGMENTS}
    assert json.loads(zlib.decompress(builtin.provenance()))["sources"][0]["name"] == "de440.bsp"
    with pytest.raises(Refusal, match="uncovered: nothing links body 301 to body 399"):
        builtin.body_seconds(301, 399, builtin.segment(0, 0).stop, 1e-9)


def test_the_example_program(c_build, builtin):
    def run(*words):
        return subprocess.run([c_build.example, builtin_path(), *words], capture_output=True, text=True)

    assert "body 301" in run().stdout
    printed = [line.split()[:3] for line in run("301", "399", "2460000.5", "0.25").stdout.splitlines()]
    assert np.array_equal(np.array(printed, float), builtin.body(301, 399, 2460000.5, 0.25).values)
    refused = run("301", "399", "0")
    assert (refused.returncode, refused.stdout) == (2, "")
    assert "nothing links" in refused.stderr


def test_of_two_bodies_about_each_other_the_target_gives_its_own_segment_as_in_spice(c_build):
    data = altered((FORMATS / "v1" / "chains.ceph").read_bytes(), "factor", -2.0)
    reader, jd = Reader(c_build.library, data), J2000 + 20
    there, back = (reader.body(*pair, jd).values[0] for pair in [(71, 72), (72, 71)])
    assert np.array_equal(back, -2 * there)
    np.testing.assert_allclose(ce.open(data).body(72, 71).position(jd), back, atol=1e-7)


def test_a_small_memory_limit_changes_no_value(c_build):
    roomy, tight = (conformance_reader(c_build, "chains", memory_limit=limit) for limit in (1 << 28, 5000))
    for target, center in [(3, 0), (4, 0), (10, 0), (399, 3), (71, 72)] * 2:
        assert np.array_equal(*(reader.body(target, center, J2000 + 20).values for reader in (roomy, tight)))
    with pytest.raises(Refusal, match="no memory: more memory is needed than the limit of 500 bytes"):
        conformance_reader(c_build, "chains", memory_limit=500).body(3, 0, J2000)


def test_a_chain_has_its_weakest_evidence_and_only_the_orders_asked_for(c_build):
    reader = conformance_reader(c_build, "chains")
    found = [
        EVIDENCE[reader.body(*pair, J2000).evidence]
        for pair in [(499, 4), (399, 0), (499, 399), (2**31 - 1, 4)]
    ]
    assert found == ["exact", "proved", "sampled", "unknown"]
    assert reader.body(399, 0, J2000, order=1).values.any(axis=1).tolist() == [True, True, False]


@pytest.mark.parametrize(
    ("call", "arguments", "status"),
    [
        ("body", (399, 0, np.nan), "bad argument"),
        ("body", (399, 0, J2000, 0.0, 3), "bad argument"),
        ("body", (399, 0, 1e305), "bad argument"),
        ("body", (5, 0, J2000), "uncovered"),
        ("find_body", ("vulcan",), "not found"),
        ("signal", ("plumless", 0.0), "not found"),
        ("track", (9,), "not found"),
        ("segment", (0, 1), "not found"),
    ],
)
def test_a_bad_call_is_refused_and_leaves_the_file_usable(c_build, call, arguments, status):
    reader = conformance_reader(c_build, "chains")
    with pytest.raises(Refusal, match=f"^{status}: ."):
        getattr(reader, call)(*arguments)
    assert reader.find_body("Plumless") == 71
