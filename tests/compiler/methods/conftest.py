import pytest

from compact_ephem.numerics.blas_threads import ONE_CORE


@pytest.fixture(autouse=True)
def one_core():
    """As in `compile`. The methods cache matrices, whose last bits depend on the threads of BLAS."""
    with ONE_CORE:
        yield
