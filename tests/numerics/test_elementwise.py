import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import compact_ephem as ce
from compact_ephem.numerics import elementwise


@pytest.fixture
def by_numexpr(monkeypatch):
    """Calls a function with every array counted as large."""

    def call(function, *arguments):
        with monkeypatch.context() as patch:
            patch.setattr(elementwise, "LARGE_SIZE", 2)
            return function(*arguments)

    return call


def test_a_comets_elements_have_the_same_bits_in_a_batch_of_any_size(by_numexpr):
    odd = [[1, 0, 0, 0, 6, 0], [1, 0, 0, 0, -60, 0], [1, 2, 3, 0, 0, 0]]
    states = np.vstack([ce.oort.Sample(3000).states(), odd])
    for small, large in zip(
        ce.oort.to_elements(states), by_numexpr(ce.oort.to_elements, states), strict=True
    ):
        assert np.array_equal(small, large)


def test_large_arrays_give_the_same_elements_and_states_on_threads(by_numexpr):
    size, e, tilt, *angles = np.random.default_rng(0).random((6, 4, 2, 1500))
    longitude, perihelion, node = 2 * np.pi * np.array(angles)
    columns = 1 + size, longitude, 0.9 * e * np.exp(1j * perihelion), 0.9 * tilt * np.exp(1j * node)
    orbits = [ce.Elements(*elements, gm=3.0) for elements in zip(*columns, strict=True)]

    def there_and_back(orbit):
        return (states := orbit.states()), ce.Elements.from_states(states, 3.0)

    with ThreadPoolExecutor(4) as pool:
        results = by_numexpr(lambda: list(pool.map(there_and_back, orbits)))
    for orbit, (states, back) in zip(orbits, results, strict=True):
        assert abs(states - orbit.states()).max() < 1e-12
        for name in ("a", "mean_longitude", "z", "zeta"):
            assert abs(getattr(back, name) - getattr(orbit, name)).max() < 1e-12


@pytest.mark.parametrize(("threads", "starts"), [("2", True), ("2,1", False)])
def test_numexpr_starts_only_for_a_large_array_and_is_not_needed(threads, starts):
    code = """
import sys
import numpy as np
from compact_ephem.numerics.elementwise import LARGE_SIZE, formula
for size in 1000, LARGE_SIZE:
    assert (formula("sqrt(x**2 + y**2)", x=np.full(size, 3.0), y=4.0) == 5).all()
    print("numexpr" in sys.modules)
"""
    settings = os.environ | {"OMP_NUM_THREADS": threads, "NUMEXPR_NUM_THREADS": ""}
    run = subprocess.run([sys.executable, "-c", code], env=settings, capture_output=True, text=True)
    assert run.stdout.split() == ["False", str(starts)], run.stderr
