import compact_ephem as ce
from examples.scipy_asteroid import misses_km


def test_the_example_follows_jpls_hygiea_for_ten_years():
    with ce.open("de440", "sb441-n16") as eph:
        unfitted, fitted = misses_km(eph, with_asteroids=True)
    assert unfitted < 60 and fitted < 3
