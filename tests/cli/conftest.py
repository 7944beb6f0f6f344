import pytest
from typer.testing import CliRunner

from cosim.cli.app import app


@pytest.fixture
def cosim(tmp_path, monkeypatch):
    """Runs the command in this process, in an empty folder: `cosim("run", "--json").stdout`."""
    monkeypatch.chdir(tmp_path)
    return lambda *args: CliRunner().invoke(app, [str(arg) for arg in args])
