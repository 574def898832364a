"""The graph of a unit computes what `correct` does, however it is cut up and wherever it runs."""

import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import pdc_dask
from pdc_dask.formats.inputs.lightcurves import read_stars
from pdc_dask.formats.run_folder import RunFolder
from pdc_dask.formats.store.unit import Store
from pdc_dask.workflow.clusters.base import Cluster
from pdc_dask.workflow.execution.dask_executor import DaskExecutor
from pdc_dask.workflow.execution.graph import Graph
from pdc_dask.workflow.execution.guard import Expectation
from tests.workflow.helpers import (
    BLOCKS,
    UNITS,
    assert_close,
    assert_same_numbers,
    run_here,
    simulate,
    wait_until,
)


def assert_as_in_memory(store, method):
    grid = Store(store).grid
    stars = read_stars(Store(store).files(), grid)
    fields = (
        "flux_err",
        "quality",
        "ra",
        "dec",
        "magnitude",
        "crowding",
        "flux_fraction",
        "motion",
    )
    expected = pdc_dask.correct(
        stars.flux,
        stars.time,
        **{field: getattr(stars, field) for field in fields},
        cadence=grid.cadence,
        ids=stars.target,
        mission="Kepler",
        method=method,
    )
    assert np.isfinite(expected.flux).mean() > 0.8
    assert not np.allclose(expected.flux, stars.flux, rtol=1e-4, equal_nan=True)
    for name in ("flux", "flux_err", "filled_flux", "trend", "flags", "goodness"):
        assert_close(Store(store).read(name), expected.dataset[name].values, f"{name} in memory")


@pytest.mark.filterwarnings("ignore:.*still hold their trends")
@pytest.mark.parametrize(
    ("method", "block_size"),
    [("multiscale", 2), ("multiscale", 7), ("multiscale", None), ("map", 5), ("ls", 5)],
)
def test_same_numbers_as_correct(archive, client, tmp_path, method, block_size):
    folder = archive / "q09-ch32"
    result = pdc_dask.run(folder, tmp_path, method=method, block_size=block_size, client=client)
    store = RunFolder(result.path).store(UNITS[1])
    assert Store(store).record.block_size == (block_size or 24)
    assert_as_in_memory(store, method)


@pytest.mark.parametrize("workers", [1, 3])
def test_same_numbers_with_any_count_of_workers(pdc, archive, reference, tmp_path, workers):
    command = pdc("run", archive, "--out", "run", "--workers", workers, *BLOCKS, log=True)
    command.ends_with(0, "3 units done (72 stars)")
    assert_same_numbers(tmp_path / "run", reference)

    # Workers do all the reading and writing; ecosystem: each stored chunk has one writer.
    readers = {pid for pid, path in command.events("open") if path.endswith("llc.fits")}
    chunks = [(pid, path) for pid, path in command.events("os.rename") if "/flux/" in path]
    assert len(readers) == workers
    assert command.process.pid not in readers | {pid for pid, _ in chunks}
    assert set(Counter(path for _, path in chunks).values()) == {1}
    assert len(chunks) == 3 * (3 + 1)  # in each unit three blocks, and the array's metadata


def test_same_numbers_when_many_units_run_as_one_task_each(client, tmp_path):
    for channel in range(1, 11):
        simulate(tmp_path / "in", channel=channel, stars=12, days=4)
    inputs, options = tmp_path / "in", {"method": "map", "fits": True}
    result = pdc_dask.run(inputs, tmp_path / "run", client=client, block_size=6, **options)
    assert len(result.done) == 10
    assert_same_numbers(
        result.path, run_here(inputs, tmp_path / "here", **options).path, result.done
    )


def test_the_count_of_stored_files_follows_blocks_not_stars(tmp_path):
    counts = []
    for stars in (20, 100):
        simulate(tmp_path / f"in{stars}", stars=stars, days=4)
        run = run_here(tmp_path / f"in{stars}", tmp_path / f"run{stars}").path
        counts.append(sum(path.is_file() for path in run.rglob("*")))
    assert counts[0] == counts[1]


def test_a_users_workers_run_our_tasks_on_one_blas_thread_and_keep_their_own_setting(client):
    def threads(seconds=0):
        time.sleep(seconds)  # so that tasks on one worker overlap, and end in turn
        return {library["num_threads"] for library in threadpool_info()}

    def raise_limit():
        import scipy.linalg  # noqa: F401

        with ThreadPoolExecutor() as thread:  # a thread that lived on would own the setting
            thread.submit(threadpool_limits, 2).result()

    client.run(raise_limit)
    executor = DaskExecutor(Cluster(client, None), Expectation(None), [])
    assert list(executor.map(threads, [(n / 50,) for n in range(8)])) == [{1}] * 8
    assert list(client.run(threads).values()) == [{2}, {2}]


def test_blocks_are_dealt_evenly_and_stay_on_their_workers(client):
    def visit(trail):
        from distributed import get_worker

        return (*trail, get_worker().address)

    graph = Graph()
    blocks = [graph.call_for_block(visit, ()) for _ in range(4)]
    for _ in range(3):
        barrier = graph.call(len, blocks)
        blocks = [graph.call(lambda trail, _: visit(trail), block, barrier) for block in blocks]
    graph.call(list, blocks)
    executor = DaskExecutor(Cluster(client, None), Expectation(None), [])
    (done,) = executor.wait([executor.submit(graph)])
    assert sorted(Counter(done.result()).values()) == [2, 2]
    assert {len(set(trail)) for trail in done.result()} == {1}


def test_a_watcher_is_told_how_far_a_graph_has_come(client, tmp_path):
    def gate(_):
        while not (tmp_path / "open").exists():
            time.sleep(0.02)

    def watcher(share):
        shares.append(share)
        if share >= 0.5 or len(shares) > 100:
            (tmp_path / "open").touch()

    graph, shares = Graph(), []
    graph.call(str, graph.call(gate, graph.call(abs, graph.call(int, "-1"))))
    executor = DaskExecutor(Cluster(client, None), Expectation(None), [])
    executor.watcher = watcher
    executor.wait([executor.submit(graph)])
    assert 0.5 in shares


def test_nothing_is_left_on_a_users_cluster(archive, client, tmp_path):
    pdc_dask.run(archive, tmp_path, client=client, block_size=8, fits=True)

    def tasks(dask_scheduler):
        return len(dask_scheduler.tasks)

    wait_until(lambda: client.run_on_scheduler(tasks) == 0, "the scheduler has forgotten the run")
    assert client.submit(abs, -1).result() == 1
