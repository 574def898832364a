import json

import pytest

from pdc_dask import InputError
from pdc_dask.datamodels.units import SetAside, UnitKey
from pdc_dask.formats.run_folder import Manifest, Request, RunFolder, RunStatus


@pytest.fixture
def run(tmp_path):
    Manifest("run", {"map": {"vectors": 8}}, {}).write(tmp_path)
    return RunFolder(tmp_path)


def test_a_run_without_units_is_empty(run):
    assert run.manifest.settings == {"map": {"vectors": 8}}
    assert run.status() == RunStatus()


def test_requests_without_stores_are_pending_or_failed(run):
    run.state.mkdir()
    keys = [UnitKey("kepler", 9, 10, channel, 1765) for channel in (31, 32)]
    run.write_requests(
        [Request(keys[0], "a", False, "x"), Request(keys[1], "b", False, "y", "thin")]
    )
    run.write_set_aside([SetAside("z", "cut short")])
    run.store(keys[0].name).mkdir(parents=True)
    expected = RunStatus([], {keys[1].name: "thin"}, [keys[0].name], [SetAside("z", "cut short")])
    assert run.status() == expected


@pytest.mark.parametrize("content", [None, "", "[]", '{"format": "other"}'])
def test_another_folder_is_not_a_run(tmp_path, content):
    if content is not None:
        (tmp_path / "run.json").write_text(content)
    with pytest.raises(InputError, match="is not a run"):
        RunFolder(tmp_path)


def test_a_newer_format_asks_for_an_upgrade(run):
    manifest = run.path / "run.json"
    manifest.write_text(json.dumps(json.loads(manifest.read_text()) | {"format_version": 99}))
    with pytest.raises(InputError, match="Upgrade"):
        RunFolder(run.path)
