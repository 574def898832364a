"""Fixtures shared by every test."""

import os
from pathlib import Path

import pytest
from hypothesis import settings

pytest_plugins = ["tests.offline.plugin"]

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


def _required(folder, holding):
    """`folder`, if it has the subfolder `holding`. If not the test is skipped, or in CI fails."""
    if not (folder / holding).is_dir():
        reason = (
            f"no real archive files in {folder}; set PDC_TEST_DATA to the folder `data`, "
            "and keep `more_data` beside it"
        )
        if os.environ.get("CI"):
            pytest.fail(reason)
        pytest.skip(reason)
    return folder


@pytest.fixture(scope="session")
def real_data():
    """The folder of real archive files."""
    default = Path(__file__).resolve().parents[2] / "shared" / "data"
    return _required(Path(os.environ.get("PDC_TEST_DATA", default)), holding="kepler")


@pytest.fixture(scope="session")
def more_data(real_data):
    """The further real files beside `real_data`: other years, K2, TESS, other pipelines, tables."""
    return _required(real_data.parent / "more_data", holding="years")
