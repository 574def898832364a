from dataclasses import replace

import pytest

from pdc_dask.api.fetch import fetch as fetch_files
from pdc_dask.simulation.channel import simulate_channel
from tests.archive.holdings import held, kepler_field
from tests.archive.server import Archive


@pytest.fixture(scope="session")
def holdings():
    """Twelve stars in each of: Kepler's Q9-11, K2's C5, both halves of C11, and TESS's S1-2."""
    files = kepler_field(12, [9, 10, 11], days=20)
    files += held(simulate_channel(12, period=9, channel=31, days=20))
    files += held(simulate_channel(12, mission="k2", period=5, days=20))
    halves = held(simulate_channel(12, mission="k2", period=11, days=20))
    for half in (111, 112):
        files += [replace(f, name=f.name.replace("c11", f"c{half}"), period=half) for f in halves]
    for sector, channel in [(1, 14), (1, 13), (2, 14)]:
        files += held(simulate_channel(12, mission="tess", period=sector, channel=channel, days=5))
    return files


@pytest.fixture
def archive(holdings, monkeypatch):
    """The archive that every address leads to; nobody waits for it."""
    monkeypatch.setattr("pdc_dask.workflow.fetch.connection.FIRST_WAIT", 0)
    monkeypatch.setattr("pdc_dask.workflow.fetch.portal.POLL_SECONDS", 0)
    with Archive(holdings) as archive:
        for name, url in archive.variables.items():
            monkeypatch.setenv(name, url)
        yield archive


@pytest.fixture
def out(tmp_path):
    return tmp_path / "my data"


@pytest.fixture
def fetch(archive, out):
    """Fetches, and checks that the folder holds the archive's very files and nothing else."""

    def fetch(*targets, **options):
        result = fetch_files(targets, out, progress=False, **options)
        right = {file.name: file.data for file in archive.services.files}
        assert all(path.read_bytes() == right[path.name] for path in result.files)
        assert [path for path in sorted(out.parent.rglob("*")) if path.is_file()] == result.files
        return result

    return fetch
