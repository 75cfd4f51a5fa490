import pytest

from compact_ephem.cli.main import main


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    """Runs the command in an empty folder, and gives its exit code, stdout and stderr."""
    monkeypatch.chdir(tmp_path)

    def call(*arguments):
        return main([str(argument) for argument in arguments]), *capsys.readouterr()

    return call
