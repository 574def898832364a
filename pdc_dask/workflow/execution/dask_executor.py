"""Run graphs on a Dask cluster, and watch the cluster meanwhile so that no wait is endless."""

import asyncio
import time
import uuid
from collections import Counter
from collections.abc import Callable, Collection, Sequence
from concurrent import futures as concurrent
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import dask
import distributed
from dask.task_spec import Task, TaskRef
from distributed.protocol.pickle import dumps

from pdc_dask.datamodels.errors import ClusterError
from pdc_dask.workflow.clusters.base import Cluster
from pdc_dask.workflow.execution.executor import Executor, WorkersDiedError
from pdc_dask.workflow.execution.graph import Graph
from pdc_dask.workflow.execution.guard import (
    SAME_INSTALLATION,
    SAME_PATHS,
    Expectation,
    GuardedCall,
)

_POLL_SECONDS = 1.0
_WATCH_SECONDS = 0.25
_REPLY_SECONDS = 600  # longer than a scheduler takes to give up on a frozen worker
# More stars in flight than this, for each thread, would gain no speed.
_MOST_BYTES = 1_300_000_000


@dataclass(frozen=True)
class _Submitted:
    graph: Graph
    names: list[str]  # of its tasks
    remote: distributed.Future
    fetch: concurrent.Future[None]
    assigned: Counter[str]  # its blocks, by worker


class DaskExecutor(Executor):
    """Runs graphs on `cluster`, whose workers must see the files `inputs` and `expected.folder`."""

    is_in_process = False

    def __init__(self, cluster: Cluster, expected: Expectation, inputs: Sequence[str]) -> None:
        self._cluster, self._client = cluster, cluster.client
        self._expected = expected
        self._paths = [*inputs, *filter(None, [expected.folder])]
        self._workers: dict[str, int] = {}  # threads, by address
        self._blocks: Counter[str] = Counter()  # in flight, by worker
        self._running: dict[concurrent.Future[Any], _Submitted] = {}
        self._topic: str | None = None
        self._ended: set[str] = set()  # tasks, while there is a watcher
        self._polled_at = self._had_workers_at = time.monotonic()
        self._check_version(
            "the scheduler", self._request(self._client.run_on_scheduler, _probe())[0]
        )
        self._poll()
        if not self._workers:
            # Our own tasks would crash a worker that lacks the package before we could say so,
            # yet an adaptive cluster starts no worker until it has some task.
            placeholder = self._request(self._client.submit, int, pure=False)
            while not self._workers:
                time.sleep(min(0.05 + (self._polled_at - self._had_workers_at) / 20, _POLL_SECONDS))
                self._poll()
            placeholder.release()

    def submit(self, graph: Graph) -> concurrent.Future[Any]:
        future: concurrent.Future[Any] = concurrent.Future()
        self._submit(future, graph, graph.block_numbers() if len(self._workers) > 1 else {})
        return future

    def wait(self, futures: Collection[concurrent.Future[Any]]) -> set[concurrent.Future[Any]]:
        done: set[concurrent.Future[Any]] = set()
        pause = _WATCH_SECONDS if self.watcher else _POLL_SECONDS
        while not done:
            done, _ = concurrent.wait(futures, pause, concurrent.FIRST_COMPLETED)
            if self.watcher and not done:
                names = [name for submitted in self._running.values() for name in submitted.names]
                if ended := sum(name in self._ended for name in names):
                    self.watcher(ended / len(names))
            if not self._workers or time.monotonic() - self._polled_at >= _POLL_SECONDS:
                self._poll()
        for future in done:
            self._cancel(future)
        return done

    def close(self) -> None:
        """Cancel whatever still runs: the cluster may be the user's, and live on."""
        for future in list(self._running):
            self._cancel(future)
        if self._topic is not None:
            with suppress(ClusterError):
                self._request(self._client.unsubscribe_topic, self._topic)

    def _subscribe(self) -> None:
        # Futures of the tasks would tell when they end too, but keep their results in memory.
        self._topic = f"pdc-dask-{uuid.uuid4().hex}"
        self._request(
            self._client.subscribe_topic, self._topic, lambda event: self._ended.add(event[1])
        )

    def _submit(self, future: concurrent.Future[Any], graph: Graph, blocks: dict[int, int]) -> None:
        if self.watcher and self._topic is None:
            self._subscribe()
        token = uuid.uuid4().hex
        keys = [
            (f"{call.function.__name__.strip('_')}-{token}", index)
            for index, call in enumerate(graph.calls)
        ]
        tasks = {}
        for key, call in zip(keys, graph.calls, strict=True):
            needs = [TaskRef(keys[index]) for index in call.needs()]
            guarded = GuardedCall(str(key), dumps(call), self._expected, self._topic)
            tasks[key] = Task(key, guarded, *needs)
        assigned = {block: self._least_busy() for block in sorted(set(blocks.values()))}
        restrictions = {
            key: [assigned[blocks[i]]] if i in blocks else [] for i, key in enumerate(keys)
        }
        # Moving a block costs about as much as a stage does, so each is assigned a worker.
        # Loosely: an idle worker may still steal, and a lost worker's blocks go elsewhere.
        with dask.annotate(workers=restrictions.__getitem__, allow_other_workers=True):
            remote = self._request(self._client.get, tasks, keys[-1], sync=False, fifo_timeout=0)
        # A result can be lost with its worker, so even fetching it must not block the watch.
        loop: Any = self._client.loop
        fetch = asyncio.run_coroutine_threadsafe(_fetch(remote, future), loop.asyncio_loop)
        self._running[future] = _Submitted(
            graph, list(map(str, keys)), remote, fetch, Counter(assigned.values())
        )

    def _cancel(self, future: concurrent.Future[Any]) -> Graph:
        submitted = self._running.pop(future)
        submitted.fetch.cancel()
        submitted.remote.release()
        self._blocks -= submitted.assigned
        return submitted.graph

    def _resubmit_stranded(self) -> None:
        # If for an instant there is no worker at all, Dask leaves an assigned task waiting
        # for that very address. Its results are then all lost anyway, so start it afresh.
        for future, submitted in list(self._running.items()):
            if (
                submitted.assigned
                and not future.done()
                and submitted.assigned.keys().isdisjoint(self._workers)
            ):
                self._submit(future, self._cancel(future), {})

    def _least_busy(self) -> str:
        address = min(self._workers, key=lambda a: self._blocks[a] / self._workers[a])
        self._blocks[address] += 1
        return address

    def _poll(self) -> None:
        workers = self._request(self._client.scheduler_info, n_workers=-1).get("workers", {})
        self._check_new_workers([address for address in workers if address not in self._workers])
        self._cluster.check_workers([str(worker["name"]) for worker in workers.values()])
        self._workers = {address: worker["nthreads"] for address, worker in workers.items()}
        self._resubmit_stranded()
        self.threads = max(sum(self._workers.values()), 1)
        self.memory = sum(
            min(worker["nthreads"] * _MOST_BYTES, (worker["memory_limit"] or 2**62) // 2)
            for worker in workers.values()
        )
        self._polled_at = time.monotonic()
        if workers:
            self._had_workers_at = self._polled_at
        elif self._polled_at - self._had_workers_at > self._cluster.worker_timeout:
            raise ClusterError(
                f"no worker arrived in {self._cluster.worker_timeout:g} s. {self._cluster.advice()}"
            )

    def _check_new_workers(self, addresses: list[str]) -> None:
        if not addresses or self._cluster.is_local:
            return
        options = {"workers": addresses, "on_error": "ignore", "callback_timeout": _REPLY_SECONDS}
        replies = self._request(self._client.run, _probe(), self._paths, **options)
        for address, (version, unseen) in replies.items():
            self._check_version(f"the worker {address}", version)
            if unseen:
                raise ClusterError(f"the worker {address} cannot see {unseen[0]}. {SAME_PATHS}")

    def _check_version(self, who: str, version: str | None) -> None:
        if version != self._expected.version:
            found = f"has pdc-dask {version}" if version else "cannot import pdc-dask"
            raise ClusterError(
                f"{who} {found}, but the driver has {self._expected.version}. {SAME_INSTALLATION}"
            )

    def _request(self, method: Callable[..., Any], *arguments: Any, **options: Any) -> Any:
        try:
            if self._client.status == "running":
                return method(*arguments, **options)
        except OSError as error:
            raise _scheduler_lost() from error
        raise _scheduler_lost()


async def _fetch(remote: distributed.Future, future: concurrent.Future[Any]) -> None:
    try:
        result = await remote
        if isinstance(result, concurrent.CancelledError):  # Dask returns some instead of raising
            raise result
        future.set_result(result)
    except distributed.KilledWorker as error:
        future.set_exception(WorkersDiedError(str(error)))
    except concurrent.CancelledError:
        future.set_exception(_scheduler_lost())
    except Exception as error:  # the task's own
        future.set_exception(error)


def _scheduler_lost() -> ClusterError:
    return ClusterError(
        "the scheduler was lost, or dropped our tasks. Finished units are kept: "
        "run the same command again."
    )


def _probe() -> Callable[..., tuple[str | None, list[str]]]:
    # A nested function travels by value, so it also runs where the package is missing.
    def probe(paths: Sequence[str] = ()) -> tuple[str | None, list[str]]:
        import os

        try:
            from pdc_dask.version import __version__
        except ImportError:
            return None, []
        return __version__, [path for path in paths if not os.access(path, os.F_OK)]

    return probe
