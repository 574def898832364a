"""Calls recorded now and made later, here or on a cluster. Knows no Dask."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True, slots=True)
class Handle:
    """Stands for the result of a recorded call."""

    index: int


@dataclass(frozen=True, slots=True)
class Step:
    """One call. An argument may be a handle, or a flat list that holds handles."""

    function: Callable[..., Any]
    arguments: tuple[Any, ...]

    def needs(self) -> Iterator[int]:
        """The steps whose results this one takes."""
        for argument in self.arguments:
            for item in argument if isinstance(argument, list) else [argument]:
                if isinstance(item, Handle):
                    yield item.index

    def run(self, results: Mapping[int, Any]) -> Any:
        """Make the call, given the results of the steps that it needs."""

        def value(item: Any) -> Any:
            return results[item.index] if isinstance(item, Handle) else item

        return self.function(
            *(list(map(value, a)) if isinstance(a, list) else value(a) for a in self.arguments)
        )


class Graph:
    """Steps in an order in which they can run. The last one gives the result."""

    def __init__(self) -> None:
        self.steps: list[Step] = []
        self._blocks: list[int] = []
        self._shared: dict[int, Handle] = {}

    @classmethod
    def of(cls, function: Callable[..., Any], *arguments: Any) -> "Graph":
        """The graph of a single call."""
        graph = cls()
        graph.call(function, *arguments)
        return graph

    def call(self, function: Callable[..., Any], *arguments: Any) -> Handle:
        """Record a call."""
        self.steps.append(Step(function, tuple(self._shared.get(id(a), a) for a in arguments)))
        return Handle(len(self.steps) - 1)

    def call_for_block(self, function: Callable[..., Any], *arguments: Any) -> Handle:
        """Record the first call on a block of stars; the later ones follow it to its worker."""
        self._blocks.append(len(self.steps))
        return self.call(function, *arguments)

    def share(self, value: Any) -> None:
        """Send a large argument once to each worker, instead of once with each step."""
        self._shared[id(value)] = self.call(_itself, value)

    def lanes(self) -> dict[int, int]:
        """For each step that works on one block, the number of that block."""
        lanes = {index: lane for lane, index in enumerate(self._blocks)}
        for index, step in enumerate(self.steps):
            for argument in step.arguments:
                if isinstance(argument, Handle) and argument.index in lanes:
                    lanes.setdefault(index, lanes[argument.index])
        return lanes

    def fused(self) -> "Graph":
        """The same work as a single step."""
        return Graph.of(evaluate, tuple(self.steps))


def evaluate(steps: Sequence[Step]) -> Any:
    """Make the calls in order, holding each result only while it is needed."""
    last_use = {need: index for index, step in enumerate(steps) for need in step.needs()}
    results: dict[int, Any] = {}
    for index, step in enumerate(steps):
        results[index] = step.run(results)
        for need in step.needs():
            if last_use[need] == index:
                results.pop(need, None)
    return results[len(steps) - 1]


def _itself(value: Any) -> Any:
    return value
