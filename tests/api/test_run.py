import asyncio
from concurrent.futures import ThreadPoolExecutor

import distributed
import numpy as np
import psutil
import pytest

import pdc_dask
from pdc_dask import InputError
from pdc_dask.formats.run_folder import RunFolder
from tests.workflow.fixtures import archive, reference  # noqa: F401
from tests.workflow.helpers import UNITS, assert_same_numbers, run_here


def in_a_thread(function):
    with ThreadPoolExecutor() as thread:
        return thread.submit(function).result()


def in_an_event_loop(function):
    """As a notebook runs its cells."""

    async def cell():
        return function()

    return asyncio.run(cell())


@pytest.mark.parametrize("context", [in_a_thread, in_an_event_loop])
def test_it_starts_and_stops_its_own_cluster(archive, reference, tmp_path, context):  # noqa: F811
    before = set(psutil.Process().children(recursive=True))
    result = context(lambda: pdc_dask.run(archive, tmp_path, workers=2))
    assert (result.ok, result.done, result.stars, result.path) == (True, UNITS, 72, tmp_path)
    assert_same_numbers(tmp_path, reference)
    assert set(psutil.Process().children(recursive=True)) <= before
    with pytest.raises(ValueError, match="No clients found"):
        distributed.default_client()


def test_arguments_as_people_give_them(archive, tmp_path):  # noqa: F811
    (tmp_path / "my.toml").write_text("[map]\nvectors = 3\n")
    result = run_here(
        archive.rglob("*.fits"),
        str(tmp_path / "run"),
        method="map",
        settings=tmp_path / "my.toml",
        quarters=np.int64(9),
        channels=range(32, 40),
    )
    assert result.done == UNITS[1:2]
    settings = RunFolder(result.path).manifest.settings
    assert (settings["cotrend"]["method"], settings["map"]["vectors"]) == ("map", 3)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"inputs": np.ones((3, 4))}, "pdc_dask.correct"),
        ({"quarters": "9,10"}, "whole number"),
        ({"pool": "modules"}, "pool must be"),
        ({"block_size": 0}, "block size"),
        ({"workers": 0}, "workers must be"),
        ({"workers": 2, "cluster": "slurm.toml"}, "choose one"),
        ({"client": "tcp://127.0.0.1:1"}, "distributed.Client"),
        ({"settings": {"map.vector": 3}}, "map.vectors"),
    ],
)
def test_a_wrong_argument_is_named(archive, tmp_path, arguments, message):  # noqa: F811
    with pytest.raises(InputError, match=message):
        pdc_dask.run(**{"inputs": archive, "out": tmp_path} | arguments)
