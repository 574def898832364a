import pytest

from pdc_dask.datamodels.errors import ClusterError, OutputError
from pdc_dask.workflow.execution.executor import Executor
from pdc_dask.workflow.execution.graph import Graph
from pdc_dask.workflow.execution.work_queue import Work, work_through


class Bench(Executor):
    """Ends the oldest graph first, and notes which units were in flight together."""

    threads, memory = 2, 100

    def __init__(self):
        self.flying, self.companies = set(), []

    def wait(self, futures):
        return {next(iter(futures))}

    def work(self, name, error=None, **options):
        def task():
            if error:
                raise error

        def graphs():
            self.flying.add(name)
            self.companies.append(set(self.flying))
            try:
                yield Graph.of(task)
            finally:
                self.flying.remove(name)

        return Work(name, graphs, **options)


@pytest.mark.parametrize(
    ("size", "most"),
    [({}, 4), ({"blocks": 6}, 3), ({"blocks": 99}, 2), ({"memory": 40}, 2), ({"memory": 999}, 1)],
)
def test_units_in_flight_are_bounded(size, most):
    bench = Bench()
    ended = dict(work_through([bench.work(str(n), **size) for n in range(30)], bench))
    assert list(ended.values()) == [None] * 30
    assert max(map(len, bench.companies)) == most


@pytest.mark.parametrize(("memory", "sizes"), [(50, [1, 1, 1, 2, 2, 2]), (51, [2] * 6)])
def test_units_that_fit_a_worker_run_whole_until_few_are_left(memory, sizes, monkeypatch):
    def graphs():
        graph = Graph()
        graph.call(abs, graph.call(int, "-1"))
        assert (yield graph) == 1

    bench, submitted = Bench(), []
    submit = bench.submit
    monkeypatch.setattr(bench, "submit", lambda graph: submitted.append(graph) or submit(graph))
    works = [Work(str(n), graphs, blocks=5, memory=memory) for n in range(6)]
    assert [error for _, error in work_through(works, bench)] == [None] * 6
    assert [len(graph.calls) for graph in submitted] == sizes


def test_a_unit_waits_for_the_one_it_depends_on():
    bench = Bench()
    list(
        work_through(
            [bench.work("long"), bench.work("b"), bench.work("short", after="long")], bench
        )
    )
    assert bench.companies[-1] == {"b", "short"}


def test_a_failure_stops_no_other_unit():
    bench, error = Bench(), ZeroDivisionError()
    works = [bench.work(str(n), error if n == 1 else None) for n in range(9)]
    assert dict(work_through(works, bench)) == {**dict.fromkeys("02345678"), "1": error}


def test_no_unit_starts_once_output_cannot_be_written():
    bench = Bench()
    works = [bench.work(str(n), OutputError() if n == 0 else None) for n in range(9)]
    assert list(dict(work_through(works, bench))) == ["0", "1", "2", "3"]


def test_a_fault_of_the_cluster_is_not_blamed_on_a_unit():
    bench = Bench()
    with pytest.raises(ClusterError):
        list(work_through([bench.work("a", ClusterError())], bench))
