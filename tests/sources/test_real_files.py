"""Every real file is compiled and checked against outside truth, or is refused for a stated reason."""

import erfa
import numpy as np
import pytest
from jplephem.spk import SPK

import compact_ephem as ce
from tests.sources.truths import dates, farthest, horizons_rows, oem_rows, text_of

NO_PATH = "the rows do not determine the path between them"
REFUSED = {
    "spk/earthstns_itrf93_050714.bsp": "in the frame ITRF93.* known only from 1962-01-01.* give a start",
    "spk/spkw05_ex.bsp": "is no real orbit",
    "de_inpop/header.405": "holds no states; name an ascp file",
    "horizons/ceres_vectors_single.txt": "line 64: a single row gives no path",
    "horizons/io_1931_2068.txt.gz": f"{NO_PATH}.* 10 days",
    "horizons/mars_observer.txt": "OBSERVER table.*EPHEM_TYPE=VECTORS",
    "oem/OEMExample1.txt": f"line 25: {NO_PATH}",
    "oem/OEMExample3.xml": f"line 54: {NO_PATH}",
}
# Long kernels are compiled over a part of their span, which holds a join where they have one.
KERNELS = {
    "CORL_DL_001_02____A__00002.BSP": (),
    "Ceres_2022.bsp": (),
    "Ryugu-01.bsp": ("2015-01-01", "2035-01-01"),
    "Ryugu-21.bsp": ("2015-01-01", "2035-01-01"),
    "de405s_bigendian.bsp": ("1997-01-02", "1997-06-01"),
    "de405s_littleendian.bsp": ("2009-06-01", "2010-01-01"),
    "de430-2015-03-02.bsp": (),
    "de441-1969.bsp": (),
    "jup310-2015-03-02.bsp": (),
    "sat060.bsp": ("2000-01-01", "2000-01-08"),
    "sat393_daphnis.bsp": ("2009-12-29", "2010-01-05"),
    "spherex.bsp": ("2025-04-01", "2025-04-02"),
    "spitzer.bsp": ("2004-01-01", "2004-06-01"),
    "spkw09_ex.bsp": (),
    "spkw13_ex.bsp": (),
    "spkw20_ex.bsp": (),
    "vgr2_jup230.bsp": (),
}
BINARIES = [
    "inpop10b_TCB_summer_1969_littleendian.dat",
    "inpop10b_TDB_summer_1969_bigendian.dat",
    "lnxp2023.430",
    "unxp0003.405",
    "unxp0007.440",
]
HORIZONS = {
    "3I_ATLAS_csv.txt": ("ATLAS (C/2025 N1)", "sun"),
    "artemis2_api.json": (-1024, "earth"),
    "ceres_elements_labelled.txt": ("ceres", "sun"),
    "ceres_elements_range.txt": ("ceres", "sun"),
    "ceres_vectors_range.txt": (2000001, "sun"),
    "halley_1986.txt": ("halley", 0),
    "pluto_1900_2099.txt": (9, "sun"),
    **{f"tess_{kind}.txt": ("tess", "earth") for kind in ("1", "3", "kmd", "kms", "nolabel")},
}
OEMS = {
    "GEO_20s.oem": "test_obj",
    "ISS.OEM_J2K_EPH.xml.gz": "iss",
    "ISS_2023-04-20.oem": "iss",
    "LEO_10s.oem": "test_obj",
    "MEO_60s.oem": "test_obj",
    "OEMExample5.txt": "iss",
}
# Long files of the other kinds are read whole, and compiled up to these dates.
STOPS = {
    "unxp0003.405": "2003-02-01",
    "unxp0007.440": "2007-02-01",
    "artemis2_api.json": "2026-04-04",
    "pluto_1900_2099.txt": "1930-01-01",
    "ISS.OEM_J2K_EPH.xml.gz": "2025-02-28",
    "ISS_2023-04-20.oem": "2023-04-19",
}
LEAP_SECONDS = [
    "DELTET/DELTA_T_A = 32.184",
    "DELTET/K = 1.657D-3",
    "DELTET/EB = 1.671D-2",
    "DELTET/M = ( 6.239996D0 1.99096871D-7 )",
    "DELTET/DELTA_AT = ( 10, @1972-JAN-1, 37, @2017-JAN-1 )",
]


def test_no_file_is_left_out(shared_data):
    folders = {"spk": KERNELS, "de_inpop": [*BINARIES, "ascp2200.405"], "horizons": HORIZONS, "oem": OEMS}
    for folder, names in folders.items():
        found = {path.name for path in shared_data(folder).iterdir()}
        assert {name for name in found if f"{folder}/{name}" not in REFUSED} == set(names)


@pytest.mark.parametrize("name", REFUSED)
def test_refusals_give_their_reason_and_write_nothing(name, shared_data, compiled, tmp_path):
    with pytest.raises(ce.InputError, match=REFUSED[name]) as refusal:
        compiled(shared_data(name))
    assert name in str(refusal.value)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("name", KERNELS)
def test_kernels_against_spice(name, shared_data, compiled, saved, spice):
    path = shared_data(f"spk/{name}")
    report, ephemeris = compiled(path, **dict(zip(("start", "stop"), KERNELS[name], strict=False)))
    data = path.read_bytes()
    spice.furnsh(str(saved(data + bytes(-len(data) % 1024))))  # SPICE reads whole records only
    spice.lmpool(LEAP_SECONDS)
    with SPK.open(path) as kernel:
        assert {track.naif_id for track in report.tracks} == {part.target for part in kernel.segments}
    for track in report.tracks:
        start, stop = (np.array(track.span) - 2451545) * 86400
        times = np.append(np.random.default_rng(0).uniform(start, stop, 200), [start + 0.01, stop - 0.01])
        truth = np.array([spice.spkgeo(track.naif_id, time, "J2000", track.centers[0])[0] for time in times])
        states = ephemeris.body(track.naif_id, center=track.centers[0]).state(*dates(times))
        assert farthest(states[:, :3], truth[:, :3]) <= track.bounds.position <= 1e-3
        assert farthest(states[:, 3:], truth[:, 3:]) <= track.bounds.velocity


@pytest.mark.parametrize("name", BINARIES)
def test_binaries_against_calceph(name, shared_data, compiled):
    calceph = pytest.importorskip("calcephpy")
    report, ephemeris = compiled(shared_data(f"de_inpop/{name}"), stop=STOPS.get(name))
    assert [track.naif_id for track in report.tracks] == [*range(1, 11), 301, 399]
    jd, own = np.divmod(np.random.default_rng(0).uniform(*report.tracks[0].span, 100), 1)
    jd2, scale = (erfa.tcbtdb(jd, own)[1], 1 - erfa.ELB) if "TCB" in name else (own, 1.0)
    truth = calceph.CalcephBin.open(str(shared_data(f"de_inpop/{name}")))
    units = calceph.Constants.UNIT_KM + calceph.Constants.UNIT_SEC + calceph.Constants.USE_NAIFID
    for track in report.tracks:
        expected = np.array(truth.compute_unit(jd, own, track.naif_id, track.centers[0], units)).T
        states = ephemeris.body(track.naif_id, center=track.centers[0]).state(jd, jd2)
        assert farthest(states[:, :3], scale * expected[:, :3]) <= track.bounds.position <= 1e-3
        assert farthest(states[:, 3:], expected[:, 3:]) <= track.bounds.velocity
    truth.close()


def test_ascii_against_its_own_coefficients(shared_data, compiled):
    path = shared_data("de_inpop/ascp2200.405")
    report, ephemeris = compiled(path)
    assert len(report.tracks) == 12
    records = np.array(text_of(path).replace("D", "e").split(), float).reshape(13, -1)[:, 2:]
    mars = records[:, 308:341].reshape(13, 3, 11)  # header.405: from word 309, 11 terms, one granule
    for x in (-1, -0.25, 0.5, 1):
        truth = np.polynomial.chebyshev.chebval(x, mars.T).T
        assert farthest(ephemeris.body("mars").position(records[:, 0], 16 * (x + 1)), truth) <= 1e-3


def check_rows(report, body, epochs, rows):
    (track,) = report.tracks
    held = np.add(*epochs) <= track.span[1] + 1e-8
    states, rows = body.state(epochs[0][held], epochs[1][held]), rows[held]
    assert farthest(states[:, :3], rows[:, 0]) <= track.bounds.position <= 0.01
    if rows.shape[1] > 1:
        assert farthest(states[:, 3:], rows[:, 1]) <= track.bounds.velocity
    assert track.path_error > 0


@pytest.mark.parametrize("name", HORIZONS)
def test_horizons_against_its_own_rows(name, shared_data, compiled, spice):
    path = shared_data(f"horizons/{name}")
    report, ephemeris = compiled(path, "10m", stop=STOPS.get(name))
    body, center = HORIZONS[name]
    check_rows(report, ephemeris.body(body, center=center), *horizons_rows(path, spice))


@pytest.mark.parametrize("name", OEMS)
def test_oems_against_their_own_rows(name, shared_data, compiled):
    path = shared_data(f"oem/{name}")
    report, ephemeris = compiled(path, "10m", stop=STOPS.get(name))
    check_rows(report, ephemeris.body(OEMS[name], center="earth"), *oem_rows(path))


@pytest.mark.parametrize(
    ("name", "tol", "most"),
    [("spk/Ryugu-21.bsp", "1m", 60_000), ("oem/ISS_2023-04-20.oem", "10m", 767_164 // 20)],
)
def test_sizes(name, tol, most, shared_data, tmp_path):
    assert ce.compile(shared_data(name), tmp_path / "small.ceph", tol).size <= most
