import pytest

from tests.formats.c_reader import build


@pytest.fixture(scope="session")
def c_build(tmp_path_factory):
    return build(tmp_path_factory.mktemp("c"))
