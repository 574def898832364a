"""The interface of whatever runs graphs, and the executor that needs no cluster."""

from collections.abc import Callable, Collection, Iterable, Iterator
from concurrent.futures import Future
from itertools import islice
from typing import Any

from pdc_dask.datamodels.errors import ClusterError
from pdc_dask.workflow.execution.graph import Graph, evaluate
from pdc_dask.workflow.execution.guard import one_thread


class WorkersDiedError(Exception):
    """Every worker that took one of a graph's tasks was lost."""


class Executor:
    """Runs each graph at once, in this process."""

    is_in_process = True
    threads = 1  # how many tasks can run at a time
    memory = 0  # bytes that the workers can spare for the stars in flight
    watcher: Callable[[float], None] | None = None  # told what share of the running calls is done

    def submit(self, graph: Graph) -> Future[Any]:
        """Start a graph. Those submitted earlier go first."""
        future: Future[Any] = Future()
        try:
            with one_thread():
                future.set_result(evaluate(graph.calls))
        except Exception as error:  # raised again by whoever asks for the result
            future.set_exception(error)
        return future

    def wait(self, futures: Collection[Future[Any]]) -> set[Future[Any]]:
        """Those of `futures` that are done, once there is one."""
        return set(futures)

    def map(self, function: Callable[..., Any], calls: Iterable[tuple[Any, ...]]) -> Iterator[Any]:
        """The result of `function` for each tuple of arguments, in no fixed order."""
        waiting = iter(calls)
        running: set[Future[Any]] = set()
        while True:
            room = max(0, 3 * self.threads - len(running))
            running |= {self.submit(Graph.of(function, *call)) for call in islice(waiting, room)}
            if not running:
                return
            for future in self.wait(running):
                running.remove(future)
                if isinstance(future.exception(), WorkersDiedError):
                    raise ClusterError(
                        "workers were killed again and again while they looked at the inputs. "
                        "Give them more memory, then run the same command again."
                    ) from future.exception()
                yield future.result()
