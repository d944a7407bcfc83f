import warnings

import pytest
from launching import ROOT, run

from commsched import AssumptionWarning
from commsched.cli import main


def pytest_ignore_collect(collection_path, config):
    """The tests in mpi/ run under the mpiexec that test_on_ranks.py starts."""
    if collection_path.name == "mpi" and not config.getoption("with_mpi"):
        return True
    return None


@pytest.fixture(autouse=True)
def no_unexpected_assumptions():
    with warnings.catch_warnings():
        warnings.simplefilter("error", AssumptionWarning)
        yield


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    """Runs a command in a scratch folder; returns its exit code, output and errors."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        try:
            code = main([str(argument) for argument in arguments])
        except SystemExit as stop:
            code = stop.code
        return code, *capsys.readouterr()

    return run


@pytest.fixture
def write(tmp_path):
    def write(content, name="input"):
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return write


@pytest.fixture(scope="session")
def namespaces():
    probe = run([ROOT / "scripts" / "cluster", "-n", 1, "true"])
    if probe.returncode == 2:
        pytest.skip(probe.stderr.strip())


def pytest_collection_modifyitems(items):
    """The longest jobs start first, so that they do not run alone at the end."""
    items.sort(key=lambda item: item.path.name != "test_on_ranks.py")
