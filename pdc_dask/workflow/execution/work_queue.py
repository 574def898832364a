"""Keep a bounded number of units in flight, so that memory does not grow with the run."""

from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import Future
from dataclasses import dataclass, replace
from typing import Any

from pdc_dask.datamodels.errors import ClusterError, OutputError
from pdc_dask.workflow.execution.executor import Executor, WorkersDiedError
from pdc_dask.workflow.execution.graph import Graph

# Yields one graph after another, and is sent the result of each.
Graphs = Generator[Graph, Any, None]

# While a unit waits for a stage over its whole ensemble, the blocks of others fill the workers.
_BLOCKS_FOR_A_THREAD = 8
_UNITS_FOR_A_THREAD = 2
_FEWEST_UNITS = 2
# However many workers there are, more units than this in blocks would wait for the scheduler.
MOST_UNITS_SPREAD = 32


@dataclass(frozen=True)
class Work:
    """What is to be done for one unit."""

    name: str
    graphs: Callable[[], Graphs]
    blocks: int = 1
    memory: int = 0  # bytes, on all workers together
    after: str | None = None  # a name, earlier in the queue, that must end first
    whole: bool = False  # each of its graphs runs as one task
    alone: bool = False


def work_through(
    works: Iterable[Work], executor: Executor
) -> Iterator[tuple[str, Exception | None]]:
    """Each unit's name as it ends, with its error if it failed.

    A failure stops no other unit, but once output cannot be written no more are started.
    """
    waiting = deque(works)
    running: dict[Future[Any], tuple[Work, Graphs]] = {}

    def advance(
        work: Work, graphs: Graphs, done: Future[Any] | None
    ) -> Iterator[tuple[str, Exception | None]]:
        try:
            graph = graphs.send(done.result() if done else None)
            running[executor.submit(graph.fused() if work.whole else graph)] = work, graphs
        except StopIteration:
            yield work.name, None
        except ClusterError:
            raise
        except Exception as error:  # whatever it is, it is this unit's alone
            graphs.close()
            if isinstance(error, WorkersDiedError) and not work.alone:
                # Dask blames every task on a dying worker. Alone, only the culprit fails again.
                waiting.appendleft(replace(work, alone=True, whole=False))
                return
            if isinstance(error, OutputError):
                waiting.clear()
            yield work.name, error

    while waiting or running:
        if waiting and _has_room(waiting[0], [work for work, _ in running.values()], executor):
            work = waiting.popleft()
            if _is_better_whole(work, waiting, executor):
                work = replace(work, blocks=1, whole=True)
            yield from advance(work, work.graphs(), None)
        else:
            for done in executor.wait(running):
                yield from advance(*running.pop(done), done)


def _is_better_whole(work: Work, later: Iterable[Work], executor: Executor) -> bool:
    """While other units can fill the workers, spreading this one only burdens the scheduler."""
    if work.alone or work.blocks == 1 or not 0 < work.memory * executor.threads <= executor.memory:
        return False
    enough = min(max(2 * executor.threads, 4), MOST_UNITS_SPREAD)
    return 1 + sum(other.memory > 0 for other in later) >= enough


def _has_room(work: Work, running: list[Work], executor: Executor) -> bool:
    if not running:
        return True
    if work.alone or any(other.alone or other.name == work.after for other in running):
        return False
    if work.memory + sum(other.memory for other in running) > executor.memory:
        return False
    return len(running) < _FEWEST_UNITS or (
        len(running) < _UNITS_FOR_A_THREAD * executor.threads
        and sum(other.blocks for other in running) < _BLOCKS_FOR_A_THREAD * executor.threads
    )
