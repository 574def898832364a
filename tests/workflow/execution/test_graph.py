import weakref
from operator import add, neg

import numpy as np

from pdc_dask.workflow.execution.graph import Graph, evaluate


def two_blocks():
    graph = Graph()
    blocks = [graph.call_for_block(int, text) for text in ("3", "4")]
    total = graph.call(sum, blocks)
    shifted = [graph.call(add, block, total) for block in blocks]
    graph.call(list, [*(graph.call(neg, block) for block in shifted), 5])
    return graph


def test_a_graph_gives_the_same_result_when_fused():
    fused = two_blocks().fused()
    assert len(fused.calls) == 1
    assert evaluate(fused.calls) == evaluate(two_blocks().calls) == [-10, -11, 5]


def test_calls_follow_their_block_and_ensemble_calls_follow_none():
    assert two_blocks().block_numbers() == {0: 0, 1: 1, 3: 0, 4: 1, 5: 0, 6: 1}


def test_a_result_is_freed_after_its_last_use():
    graph = Graph()
    watched = graph.call(weakref.ref, graph.call(np.zeros, 3))
    graph.call(lambda reference: reference(), watched)
    assert evaluate(graph.calls) is None


def test_a_shared_argument_is_in_one_call_only():
    graph, large = Graph(), tuple(range(100))
    graph.share(large)
    graph.call(add, graph.call(len, large), graph.call(max, large))
    assert sum(large in call.arguments for call in graph.calls) == 1
    assert evaluate(graph.calls) == 199
