import pytest

from pdc_dask.cli import main
from tests.workflow.fixtures import *  # noqa: F403
from tests.workflow.helpers import without_cluster


@pytest.fixture
def call(capsys, tmp_path, monkeypatch):
    """Runs `pdc` in this process, checks its status, and returns all that it printed."""
    monkeypatch.chdir(tmp_path)

    def call(status, *arguments):
        with without_cluster():
            try:
                found = main(list(map(str, arguments)))
            except SystemExit as stop:
                found = stop.code
        printed = capsys.readouterr()
        assert found == status, printed
        return printed.out + printed.err

    return call
