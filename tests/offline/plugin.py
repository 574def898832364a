"""Fail any test in which a process tries to leave loopback."""

import json
import os
import tempfile
from pathlib import Path

import pytest

from tests.offline import guard

_LOG = pytest.StashKey()


def pytest_configure(config):
    folder, patch = tempfile.TemporaryDirectory(prefix="pdc-offline-"), pytest.MonkeyPatch()
    log = Path(folder.name) / "refused"
    config.stash[_LOG] = reader = log.open("a+")
    for clean_up in (folder.cleanup, reader.close, patch.undo):
        config.add_cleanup(clean_up)
    patch.setenv(guard.VARIABLE, json.dumps(guard.loopback_rules(log)))
    patch.setenv("PYTHONPATH", guard.with_startup(os.environ)["PYTHONPATH"])
    for name in [name for name in os.environ if name.lower().endswith("_proxy")]:
        patch.delenv(name)  # a proxy on loopback would carry requests out
    guard.install()


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item):
    report = yield
    if attempts := item.config.stash[_LOG].read():
        earlier = f"\n{report.longreprtext}" if report.failed else ""
        report.outcome = "failed"
        report.longrepr = f"Tests must stay on loopback. Refused:\n{attempts}{earlier}"
    return report
